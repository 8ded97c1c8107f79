"""The inner loop: many walkers, a given number of events each, no clock, all in 32 bits.

One random word makes one event. Its top bit is the side, and the other 31 are v, the rate beyond
the jump. A walker carries only how far it has moved in this call. It stops for good at an event
that the cells cannot serve, or once it has left its window; the caller sees to both.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from levytab._runtime.threefry import threefry
from levytab._table.cells import FLOAT_BIAS, MANTISSA

# The distance moved is kept in a unit that makes it smaller than MOVE_LIMIT. The two top bits of
# its exponent are then 0, and can mark a stop without losing the distance. A marked value is also
# outside every window, which keeps the walker stopped at no further cost.
MOVE_LIMIT = 2.0**-64
_STOPPED = 1 << 30
_AT_SECOND = 1 << 29

GOLDEN = 0x9E3779B9


class Constants(NamedTuple):
    lines: Any
    guide: Any
    packed_rows: Any
    fraction_bits: Any  # of v as a float: those below the cell's index
    cell_start: Any
    guide_start: Any
    guide_shift: Any
    split: Any
    seam: Any
    shortest: Any
    to_move: Any  # from a length to the unit of the distance moved
    to_place: Any  # from that unit to widths of the bulk


class Lanes(NamedTuple):
    place: Any  # (x − centre) / scale at the start
    low: Any  # the window, as distances moved
    high: Any
    events: Any


class Outcome(NamedTuple):
    moved: Any
    done: Any  # events taken
    left: Any  # whether the last of them took the walker out of its window
    word: Any  # of the event that comes next


def _bits(value: Any) -> Any:
    return lax.bitcast_convert_type(value, jnp.int32)


def _float(bits: Any) -> Any:
    return lax.bitcast_convert_type(bits, jnp.float32)


def _read(table: Any, index: Any) -> Any:
    # The size is a power of two. A stopped walker has a wild index, and its value goes unused.
    index = index.astype(jnp.uint32) & (table.size - 1)
    return table.at[index].get(mode="promise_in_bounds")


def stretched(place: Any) -> Any:
    """The stretched coordinate times 2^23: a float's exponent and mantissa, read as one integer."""
    size = _bits(jnp.abs(place) + 1) - (FLOAT_BIAS << MANTISSA)
    return jnp.where(place < 0, -size, size)


def choose_node(constants: Constants, place: Any, word: Any) -> Any:
    """The node left or right of a walker, at random with the weights of linear interpolation.

    Over all words, (v, word · GOLDEN mod 2^32) is a Fibonacci-like lattice in the unit square.
    It fills the square more evenly than independent draws, so one word serves for both.
    """
    coordinate = stretched(place)
    if constants.guide.size == 1:
        entry = constants.guide[0]
    else:
        entry = _read(constants.guide, (coordinate - constants.guide_start) >> constants.guide_shift)
    shift = entry & 31
    dither = (word * jnp.uint32(GOLDEN)) >> (32 - shift).astype(jnp.uint32)
    return ((coordinate + dither.astype(jnp.int32)) >> shift) + (entry >> 5)


def length(constants: Constants, place: Any, word: Any) -> Any:
    """The length of the jump: 0 for a null event, NaN if the general rule must make it."""
    v = (word & 0x7FFFFFFF).astype(jnp.int32)
    # As a float, v spells its octave, its cell in that octave and its place in the cell, in turn.
    spelled = _bits(v.astype(jnp.float32))
    cell = jnp.maximum((spelled >> constants.fraction_bits) - constants.cell_start, 0)
    within = (spelled & ((1 << constants.fraction_bits) - 1)).astype(jnp.float32)
    row = 2 * choose_node(constants, place, word) + (word >> 31).astype(jnp.int32)
    at = 2 * (cell * constants.packed_rows + row)
    z = _read(constants.lines, at) + _read(constants.lines, at + 1) * within
    return jnp.where(z < jnp.where(v < constants.split, constants.seam, constants.shortest), 0, z)


def _event(
    constants: Constants, periodic: bool, lanes: Lanes, moved: Any, index: Any, word: Any
) -> tuple[Any, Any]:
    place = lanes.place + moved * constants.to_place
    z = length(constants, place - jnp.floor(place) if periodic else place, word)
    taken = (moved > lanes.low) & (moved < lanes.high) & (index < lanes.events) & ~jnp.isnan(z)
    # The word's top bit is set for a jump to the right; flipping the sign bit of −to_move by it
    # gives the signed unit.
    unit = _float(_bits(-constants.to_move) ^ (_bits(word) & -(2**31)))
    return jnp.where(taken, moved + z * unit, moved), taken


def _tile(constants: Constants, periodic: bool, key: Any, ids: Any, lanes: Lanes) -> tuple[Any, Any]:
    def two_events(pair: Any, state: tuple[Any, Any]) -> tuple[Any, Any]:
        marked, pairs_begun = state
        first, second = threefry(key, ids, pair)
        moved, took_one = _event(constants, periodic, lanes, _float(marked), 2 * pair, first)
        after, took_two = _event(constants, periodic, lanes, moved, 2 * pair + 1, second)
        took_two &= took_one
        mark = jnp.where(took_two, 0, jnp.where(took_one, _STOPPED | _AT_SECOND, _STOPPED))
        # The count reads the old state only. Were it to need this step's result, XLA would make
        # a second loop that computes the whole step again.
        return (
            _bits(jnp.where(took_two, after, moved)) | mark.astype(jnp.int32),
            pairs_begun + (marked & _STOPPED == 0),
        )

    zeros = jnp.zeros(ids.shape, jnp.int32)
    return lax.fori_loop(jnp.int32(0), lanes.events[0] // 2 + 1, two_events, (zeros, zeros))


def advance(
    constants: Constants, key: Any, lanes: Lanes, tiles: Any, *, widths: tuple[int, ...], periodic: bool
) -> Outcome:
    """Run `tiles[i]` tiles of `widths[i]` lanes each. Lanes come sorted by falling `events`."""
    size = lanes.place.size
    results = (jnp.zeros(size, jnp.int32), jnp.zeros(size, jnp.int32))
    start = jnp.int32(0)
    for kind, width in enumerate(widths):

        def one_tile(tile: Any, results: Any, width: int = width, start: Any = start) -> Any:
            first = start + tile * width
            part = Lanes(*(lax.dynamic_slice_in_dim(a, first, width) for a in lanes))
            new = _tile(constants, periodic, key, first + jnp.arange(width, dtype=jnp.int32), part)
            return tuple(
                lax.dynamic_update_slice_in_dim(old, part, first, 0)
                for old, part in zip(results, new, strict=True)
            )

        results = lax.fori_loop(jnp.int32(0), tiles[kind], one_tile, results)
        start += tiles[kind] * width
    marked, pairs_begun = results
    moved = _float(marked & ~(_STOPPED | _AT_SECOND))
    at_second = marked & _AT_SECOND != 0
    first, second = threefry(key, jnp.arange(size, dtype=jnp.int32), pairs_begun - 1)
    return Outcome(
        moved=moved,
        done=2 * (pairs_begun - 1) + at_second,
        left=(moved <= lanes.low) | (moved >= lanes.high),
        word=jnp.where(at_second, second, first),
    )
