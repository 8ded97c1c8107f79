"""What a loop is asked to do, and how far one block of walkers has got. Both are plain data."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from levytab._checks import Array, Interval
from levytab._table.rows import Values

TILE = 1024  # lanes that a CPU moves together; large blocks are whole tiles
MAX_BLOCK = 16 * TILE
WHOLE_LINE = (-math.inf, math.inf)


class Condition(Protocol):
    """A part of the plane. Its positions are complex, in NumPy or JAX arrays."""

    def inside(self, position: Values) -> Values: ...


Region = Interval | Condition


@dataclass(frozen=True, eq=False)
class Course:
    """With the table and the starts, all that the bits of a result depend on."""

    seed: int
    paths: int
    times: Array
    region: Region = WHOLE_LINE  # a path ends when it leaves this

    @property
    def first_passage(self) -> bool:
        return self.region != WHOLE_LINE

    @cached_property
    def legs(self) -> Array:
        """The time from each observation, or from the start, to the next."""
        return np.diff(self.times, prepend=0)

    def inside(self, x: Array) -> Array:
        if not self.first_passage:
            return np.ones(x.shape, bool)
        if not isinstance(self.region, tuple):
            return self.region.inside(x)
        return (x > self.region[0]) & (x < self.region[1])

    def random(self, *address: int) -> np.random.Generator:
        """A stream of its own for each address."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=address))


@dataclass(eq=False)
class Block:
    """Walkers on their way from one observation to the next."""

    index: int
    x: Array  # in the plane, x + iy
    t: Array  # per walker, since its leg began
    observed: int = 0
    round: int = 0  # of the clockless loop, in this leg
    round_length: int = 0  # its events per walker; 0 until the first round has shown what is best
    snapshots: list[Array] = field(default_factory=list)  # each by walker and then by time
    done: float = 0  # the mean time that its walkers have reached
    flight: dict[str, Array] = field(default_factory=dict)  # the clocked loop's state, if it runs


def draw_key(rng: np.random.Generator) -> np.uint64:
    return rng.integers(2**64, dtype=np.uint64)
