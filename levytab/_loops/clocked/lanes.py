"""The state of walkers in the clocked loop, and what the loop needs to know of a table.

A walker's random words are addressed by its key, its leg and the number of words it has used in
that leg. So they depend neither on the walkers beside it, nor on the form of the loop, nor on
where a call ends.
"""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol

import jax
import numpy as np
from jax import lax

from levytab._loops import bits
from levytab._loops.bits import Apart
from levytab._loops.threefry import Words, uniform
from levytab._table.rows import Values

COUNT_BITS = 50  # of a counter; the bits above them tell the walkers under one key apart
_EXACT_DRAWS = 4


# Why a walker waits for an exact event: its place has no quick ones, or it has drawn a rare jump.
FREE, UNSERVED, RARE = np.arange(3, dtype=np.int32)
STOPPED = np.int32(-(2**31))  # the sign of a float32 clock, which marks a lane that has stopped


class Chunk(Protocol):
    """Quick events of some lanes, which count distance and time in float32 from their start."""

    def begin(self) -> Any: ...
    def event(self, state: Any, number: jax.Array, words: Words) -> Any: ...
    def goes_on(self, state: Any) -> jax.Array: ...
    def finish(self, state: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The new x, the time that has passed (inf if all that was left), and the stall."""


class Events(Protocol):
    """The events of one table, and the region that ends a path.

    An event is a wait and then a jump. A *quick* one is made in float32, from packed arrays. Where
    those cannot keep `tol`, the walker *stalls* until it gets an *exact* event, by the table's own
    rule in float64. `inside` and `exact` run under NumPy too.
    """

    def inside(self, x: Values) -> Values: ...
    def covers(self, x: Values, apart: Apart) -> Values: ...
    def serves(self, x: jax.Array, apart: Apart) -> jax.Array: ...
    def chunk(self, x: jax.Array, left: jax.Array, most: jax.Array, apart: Apart) -> Chunk:
        """For lanes with the time `left`, which make at `most` so many events."""

    def exact(
        self, x: Values, rare: Values, uniforms: Values, apart: Apart
    ) -> tuple[Values, Values]:
        """The wait until the next jump (0 for a rare one, NaN off the table), and its landing."""


class Lanes(NamedTuple, Generic[Values]):
    x: Values  # float64, or in the plane complex128
    t: Values  # float64, since the leg began; NaN once the walker is off the table
    leg: Values  # int32
    counter: Values  # uint64: of the next random words
    key: Values  # uint64
    stall: Values  # int32


@dataclass(frozen=True)
class Form:
    """The shape of a compiled loop. No form changes the words that a walker draws."""

    width: int  # lanes in the tile, which move in lockstep
    room: int  # lanes in a call
    snapshots: int  # the most in a call; with 0 there is one leg, at whose end the lanes rest
    exact_width: int = 0  # exact events made at once on the device; with 0 the caller makes them
    unrolled: int = 0  # for a GPU: the events of a chunk, as straight code

    @property
    def apart(self) -> Apart:
        return bits.together if self.unrolled or self.width == 1 else lax.optimization_barrier


def leg_key(lanes: Lanes[Values]) -> tuple[Values, Values]:
    low, high = halves(lanes.key)
    return lanes.leg.astype(np.uint32) + low, high


def as_rows(lanes: Lanes[Values]) -> Values:
    """One row of uint64 for each lane, so that lanes are moved about whole. Also for NumPy."""
    xp = lanes.x.__array_namespace__()
    small = lanes.leg.astype(np.uint64) << 32 | lanes.stall.astype(np.uint64)
    columns: list[Values] = [lanes.t, lanes.counter, lanes.key, small, lanes.x.real]
    columns += [lanes.x.imag] if lanes.x.dtype.kind == "c" else []
    return xp.stack([column.view(np.uint64) for column in columns], axis=1)


def of_rows(rows: Values) -> Lanes[Values]:
    t, counter, key, small, x = (rows[:, i] for i in range(5))
    x = x.view(np.float64)
    if rows.shape[1] > 5:
        x = x + 1j * rows[:, 5].view(np.float64)
    leg, stall = (small >> 32).astype(np.int32), small.astype(np.int32)
    return Lanes(x, t.view(np.float64), leg, counter, key, stall)


def halves(value: Values) -> tuple[Values, Values]:
    return value.astype(np.uint32), (value >> 32).astype(np.uint32)


def exact_event(events: Events, lanes: Lanes[Values], end: Values, apart: Apart) -> Lanes[Values]:
    """Lanes after one exact event each. It runs under NumPy too."""
    xp = lanes.x.__array_namespace__()
    low, high = halves(lanes.counter + np.arange(_EXACT_DRAWS, dtype=np.uint64)[:, None])
    uniforms = apart(uniform(leg_key(lanes), high, low))
    wait, landed = events.exact(lanes.x, lanes.stall == RARE, uniforms, apart)
    t = apart(lanes.t + wait)
    # A snapshot holds the position before the next jump, so a jump past the end is not made.
    x = apart(xp.where(t < end, landed, lanes.x))
    count = lanes.counter + np.uint64(_EXACT_DRAWS)
    return lanes._replace(x=x, t=t, counter=count, stall=xp.zeros_like(lanes.stall))
