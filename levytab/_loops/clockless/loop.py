"""The clockless loop: many walkers, a given number of events each, all in 32 bits.

One random word makes one event. Its top bit is the side, and the other 31 are v, the rate beyond
the jump. A walker carries only how far it has moved in this call. It stops for good at an event
that no parabola serves or that would take it out of its window, and the caller makes that one.

The loop has a single array as its state, because XLA computes a step once for each output.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from levytab._loops import bits
from levytab._loops.bits import GOLDEN, as_float, as_int, shifted, two_floats
from levytab._loops.clockless.parabolas import CURVE_BITS
from levytab._loops.threefry import Words, as_complex, as_words, threefry
from levytab._table.stretch import FLOAT_BIAS, MANTISSA

_CHUNK = 16  # events whose random words are made ahead, in one pass
# Distances are in a unit that keeps them below 1, so the top bit of their exponent is free to mark
# a stop. A marked value lies outside every window, which keeps the walker stopped at no cost.
# The stop's place in its chunk replaces the last four bits: a rounding by 5e-7 of the distance.
_STOPPED = 1 << 30


class Constants(NamedTuple):
    curves: jax.Array  # uint64
    guide: jax.Array  # int32, like the next six
    packed_rows: jax.Array
    fraction_bits: jax.Array  # of v as a float: those below the band's index
    band_start: jax.Array
    guide_start: jax.Array
    guide_shift: jax.Array
    split: jax.Array | None  # None unless the kernel is coarsened
    curve_unit: jax.Array  # float32, like the rest
    delta: jax.Array  # in the unit of distance
    shortest: jax.Array
    to_place: jax.Array  # from the unit of distance to widths of the bulk


class _Lanes(NamedTuple):
    place: jax.Array  # float32: (x − centre) / scale at the start
    low: jax.Array  # float32: the window, as distances moved
    high: jax.Array
    events: jax.Array  # int32


def _read(table: jax.Array, index: jax.Array) -> jax.Array:
    return bits.read(table, index, lax.optimization_barrier)


def _stretched(place: jax.Array) -> jax.Array:
    """The stretched coordinate times 2^23: a float's exponent and mantissa, read as one integer."""
    size = as_int(jnp.abs(place) + 1) - (FLOAT_BIAS << MANTISSA)
    return jnp.where(place < 0, -size, size)


def _choose_node(constants: Constants, place: jax.Array, word: jax.Array) -> jax.Array:
    """The node left or right of a walker, at random with the weights of linear interpolation."""
    coordinate = _stretched(place)
    if constants.guide.size == 1:
        entry = constants.guide[0]
    else:
        guide_bin = shifted(coordinate - constants.guide_start, constants.guide_shift)
        entry = _read(constants.guide, guide_bin)
    shift = entry & 31
    dither = shifted(word * jnp.uint32(GOLDEN), (32 - shift).astype(jnp.uint32))
    return ((coordinate + dither.astype(jnp.int32)) >> shift) + (entry >> 5)


def jump(constants: Constants, place: jax.Array, word: jax.Array) -> jax.Array:
    """The signed jump: 0 for a null event, NaN if it must be an exact one."""
    v = (word & 0x7FFFFFFF).astype(jnp.int32)
    # As a float, v spells its octave, its band in that octave and its place in the band, in turn.
    spelled = as_int(v.astype(jnp.float32))
    band = jnp.maximum(shifted(spelled, constants.fraction_bits) - constants.band_start, 0)
    within = (spelled & ((1 << constants.fraction_bits) - 1)).astype(jnp.float32)
    row = 2 * _choose_node(constants, place, word) + (word >> 31).astype(jnp.int32)
    pair = _read(constants.curves, band * constants.packed_rows + row)
    first, slope = two_floats(pair)
    curve = (as_int(slope) << (32 - CURVE_BITS)).astype(jnp.float32)
    z = first + slope * within * (1 + curve * constants.curve_unit * within)
    shortest = constants.shortest
    if constants.split is not None:
        shortest = jnp.where(v < constants.split, constants.delta, shortest)
    z = jnp.where(z < shortest, 0, z)
    return as_float(as_int(z) ^ (~as_int(word) & -(2**31)))  # negative unless the top bit is set


def _word(pairs: jax.Array, number: jax.Array) -> jax.Array:
    return jnp.where(number & 1 == 0, *as_words(pairs))


def _tile(
    constants: Constants, periodic: bool, key: Words, ids: jax.Array, lanes: _Lanes
) -> jax.Array:
    def chunk(index: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        marked, chunks_begun = state
        numbers = index * (_CHUNK // 2) + jnp.arange(_CHUNK // 2, dtype=jnp.int32)[:, None]
        pairs = as_complex(threefry(key, ids, numbers))
        events = lanes.events - index * _CHUNK

        def event(number: jax.Array, marked: jax.Array) -> jax.Array:
            # Without its mark a stopped walker reads where it is, which is kind to the cache.
            place = lanes.place + as_float(marked & ~_STOPPED) * constants.to_place
            place = place - jnp.floor(place) if periodic else place
            word = _word(pairs[(number >> 1).astype(jnp.uint32)], number)
            moved = as_float(marked) + jump(constants, place, word)
            # A NaN fails these comparisons too, and so does a walker that is marked already.
            taken = (moved > lanes.low) & (moved < lanes.high) & (number < events)
            mark = (marked & -_CHUNK) | (number | _STOPPED)
            return jnp.where(taken, as_int(moved), jnp.where(marked & _STOPPED == 0, mark, marked))

        after = lax.fori_loop(jnp.int32(0), jnp.int32(_CHUNK), event, marked)
        return after, chunks_begun + (marked & _STOPPED == 0)

    zeros = jnp.zeros(ids.shape, jnp.int32)
    chunks = lanes.events[0] // _CHUNK + 1
    marked, chunks_begun = lax.fori_loop(jnp.int32(0), chunks, chunk, (zeros, zeros))
    cut = marked & ~_STOPPED & -_CHUNK
    done = (chunks_begun - 1) * _CHUNK + (marked & (_CHUNK - 1))
    moved = jnp.where(cut & 0x7FFFFFFF == 0, 0, cut | _CHUNK // 2)
    return jnp.stack([moved, done, as_int(_word(as_complex(threefry(key, ids, done >> 1)), done))])


def advance(constants: Constants, work: jax.Array, *, width: int, periodic: bool) -> jax.Array:
    """Run tiles of `width` lanes, which come sorted by falling `events`.

    All goes in and out as the bits of one int32 array, since each transfer has a fixed cost.
    `work` has a row for each field of `_Lanes`, and a last one with the key and then the number of
    tiles. The result has rows for the distance moved, the events made and the next event's word.
    """
    key = work[-1, 0].astype(jnp.uint32), work[-1, 1].astype(jnp.uint32)

    def one_tile(tile: jax.Array, results: jax.Array) -> jax.Array:
        first = tile * width
        place, low, high, events, _ = lax.dynamic_slice_in_dim(work, first, width, axis=1)
        lanes = _Lanes(as_float(place), as_float(low), as_float(high), events)
        outcome = _tile(constants, periodic, key, first + jnp.arange(width, dtype=jnp.int32), lanes)
        return lax.dynamic_update_slice_in_dim(results, outcome, first, axis=1)

    results = jnp.zeros((3, work.shape[1]), jnp.int32)
    return lax.fori_loop(jnp.int32(0), work[-1, 2], one_tile, results)
