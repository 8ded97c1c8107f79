"""The inner loop: many walkers, a given number of events each, no clock, all in 32 bits.

One random word makes one event. Its top bit is the side, and the other 31 are v, the rate beyond
the jump. A walker carries only how far it has moved in this call. It stops for good at an event
that the cells cannot serve or that would take it out of its window, and the caller makes that one.

The loop has a single array as its state, because XLA computes a step once for each output.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from levytab._loops.curves import CURVE_BITS
from levytab._loops.threefry import threefry
from levytab._table.stretch import FLOAT_BIAS, MANTISSA

GOLDEN = 0x9E3779B9

_CHUNK = 16  # events whose random words are made ahead, in one pass
# Distances are in a unit that keeps them below 1, so the top bit of their exponent is free to mark
# a stop. A marked value lies outside every window, which keeps the walker stopped at no cost.
# The stop's place in its chunk replaces the last four bits: a rounding by 5e-7 of the distance.
_STOPPED = 1 << 30
# A look-up gets a loop of its own: three short loops beat one in which arithmetic waits for loads.
_apart = lax.optimization_barrier


class Constants(NamedTuple):
    curves: Any
    guide: Any
    packed_rows: Any
    fraction_bits: Any  # of v as a float: those below the cell's index
    curve_unit: Any
    cell_start: Any
    guide_start: Any
    guide_shift: Any
    split: Any  # None unless the kernel is coarsened
    delta: Any
    shortest: Any
    to_place: Any  # from the unit of distance to widths of the bulk


class Lanes(NamedTuple):
    place: Any  # (x − centre) / scale at the start
    low: Any  # the window, as distances moved
    high: Any
    events: Any


class Outcome(NamedTuple):
    moved: Any
    done: Any  # events taken
    word: Any  # of the event that comes next


def _bits(value: Any) -> Any:
    return lax.bitcast_convert_type(value, jnp.int32)


def _float(bits: Any) -> Any:
    return lax.bitcast_convert_type(bits, jnp.float32)


def _shifted(value: Any, bits: Any) -> Any:
    return value >> (bits & 31)  # the mask spares XLA a test for a shift past the word


def _read(table: Any, index: Any) -> Any:
    # The size is a power of two. An idle lane may have a wild index, and its value goes unused.
    index = _apart(index.astype(jnp.uint32)) & (table.size - 1)
    return _apart(table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False))


def _stretched(place: Any) -> Any:
    """The stretched coordinate times 2^23: a float's exponent and mantissa, read as one integer."""
    size = _bits(jnp.abs(place) + 1) - (FLOAT_BIAS << MANTISSA)
    return jnp.where(place < 0, -size, size)


def _choose_node(constants: Constants, place: Any, word: Any) -> Any:
    """The node left or right of a walker, at random with the weights of linear interpolation.

    Over all words, (v, word · GOLDEN mod 2^32) is a Fibonacci-like lattice in the unit square.
    It fills the square more evenly than independent draws, so one word serves for both.
    """
    coordinate = _stretched(place)
    if constants.guide.size == 1:
        entry = constants.guide[0]
    else:
        guide_bin = _shifted(coordinate - constants.guide_start, constants.guide_shift)
        entry = _read(constants.guide, guide_bin)
    shift = entry & 31
    dither = _shifted(word * jnp.uint32(GOLDEN), (32 - shift).astype(jnp.uint32))
    return ((coordinate + dither.astype(jnp.int32)) >> shift) + (entry >> 5)


def jump(constants: Constants, place: Any, word: Any) -> Any:
    """The signed jump: 0 for a null event, NaN if the general rule must make it."""
    v = (word & 0x7FFFFFFF).astype(jnp.int32)
    # As a float, v spells its octave, its cell in that octave and its place in the cell, in turn.
    spelled = _bits(v.astype(jnp.float32))
    cell = jnp.maximum(_shifted(spelled, constants.fraction_bits) - constants.cell_start, 0)
    within = (spelled & ((1 << constants.fraction_bits) - 1)).astype(jnp.float32)
    row = 2 * _choose_node(constants, place, word) + (word >> 31).astype(jnp.int32)
    pair = _read(constants.curves, cell * constants.packed_rows + row)
    first, slope = _float(pair.astype(jnp.int32)), _float((pair >> 32).astype(jnp.int32))
    curve = (_bits(slope) << (32 - CURVE_BITS)).astype(jnp.float32)
    z = first + slope * within * (1 + curve * constants.curve_unit * within)
    shortest = constants.shortest
    if constants.split is not None:
        shortest = jnp.where(v < constants.split, constants.delta, shortest)
    z = jnp.where(z < shortest, 0, z)
    return _float(_bits(z) ^ (~_bits(word) & -(2**31)))  # negative unless the top bit is set


def _word_pairs(key: Any, ids: Any, pair: Any) -> Any:
    """Both words of a Threefry call, as the bits of one complex number.

    XLA would run Threefry once for each of two arrays, and halve its vectors for a uint64.
    """
    even, odd = threefry(key, ids, pair)
    return lax.complex(_float(even), _float(odd))


def _word(pairs: Any, number: Any) -> Any:
    chosen = jnp.where(number & 1 == 0, _bits(pairs.real), _bits(pairs.imag))
    return chosen.astype(jnp.uint32)


def _tile(constants: Constants, periodic: bool, key: Any, ids: Any, lanes: Lanes) -> Outcome:
    def chunk(index: Any, state: tuple[Any, Any]) -> tuple[Any, Any]:
        marked, chunks_begun = state
        numbers = index * (_CHUNK // 2) + jnp.arange(_CHUNK // 2, dtype=jnp.int32)[:, None]
        pairs = _word_pairs(key, ids, numbers)
        events = lanes.events - index * _CHUNK

        def event(number: Any, marked: Any) -> Any:
            # Without its mark a stopped walker reads where it is, which is kind to the cache.
            place = lanes.place + _float(marked & ~_STOPPED) * constants.to_place
            place = place - jnp.floor(place) if periodic else place
            word = _word(pairs[(number >> 1).astype(jnp.uint32)], number)
            moved = _float(marked) + jump(constants, place, word)
            # A NaN fails these comparisons too, and so does a walker that is marked already.
            taken = (moved > lanes.low) & (moved < lanes.high) & (number < events)
            mark = (marked & -_CHUNK) | (number | _STOPPED)
            return jnp.where(taken, _bits(moved), jnp.where(marked & _STOPPED == 0, mark, marked))

        after = lax.fori_loop(jnp.int32(0), jnp.int32(_CHUNK), event, marked)
        return after, chunks_begun + (marked & _STOPPED == 0)

    zeros = jnp.zeros(ids.shape, jnp.int32)
    chunks = lanes.events[0] // _CHUNK + 1
    marked, chunks_begun = lax.fori_loop(jnp.int32(0), chunks, chunk, (zeros, zeros))
    cut = marked & ~_STOPPED & -_CHUNK
    done = (chunks_begun - 1) * _CHUNK + (marked & (_CHUNK - 1))
    moved = jnp.where(cut & 0x7FFFFFFF == 0, 0, cut | _CHUNK // 2)
    return Outcome(moved, done, _bits(_word(_word_pairs(key, ids, done >> 1), done)))


def advance(constants: Constants, work: Any, *, width: int, periodic: bool) -> Any:
    """Run tiles of `width` lanes, which come sorted by falling `events`.

    All goes in and out as the bits of one int32 array, since each transfer has a fixed cost.
    `work` has a row for each field of `Lanes`, and a last one with the key and then the number of
    tiles. The result has a row for each field of `Outcome`.
    """
    key = lax.bitcast_convert_type(work[-1, :2], jnp.uint32)

    def one_tile(tile: Any, results: Any) -> Any:
        first = tile * width
        place, low, high, events, _ = lax.dynamic_slice_in_dim(work, first, width, axis=1)
        lanes = Lanes(_float(place), _float(low), _float(high), events)
        outcome = _tile(constants, periodic, key, first + jnp.arange(width, dtype=jnp.int32), lanes)
        return lax.dynamic_update_slice_in_dim(results, jnp.stack(outcome), first, axis=1)

    results = jnp.zeros((len(Outcome._fields), work.shape[1]), jnp.int32)
    return lax.fori_loop(jnp.int32(0), work[-1, 2], one_tile, results)
