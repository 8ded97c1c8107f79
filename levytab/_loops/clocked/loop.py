"""The clocked loop: quick events in chunks, and after each chunk exact events and observations.

Each walker passes its observations by itself, so that none waits for another until a call ends.
"""

from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from levytab._loops import bits
from levytab._loops.clocked.lanes import (
    COUNT_BITS,
    FREE,
    UNSERVED,
    Events,
    Form,
    Lanes,
    as_rows,
    exact_event,
    halves,
    leg_key,
    of_rows,
)
from levytab._loops.threefry import word_pair
from levytab._table.rows import Values

_MOST_PASSES = 64  # of exact events after one chunk
_PASSES_IN_A_CHUNK = 8  # they take about as long
# A GPU waits for the host at each turn of a loop of unknown length. It makes exact events once a
# turn, because they take as many launches as two chunks.
_CHUNKS_IN_A_GPU_TURN = 16


class Legs(NamedTuple, Generic[Values]):
    durations: Values  # float64
    chunks: Values  # int32: the quick events in a chunk of each leg


class Orders(NamedTuple):
    """What one call is to do, in int32."""

    lanes: jax.Array  # the rows of the queue that are in use
    legs: jax.Array
    chunk: jax.Array  # the longest of the legs' chunks
    turn: jax.Array  # chunks before the lanes that are done are replaced
    chunks: jax.Array  # the call ends after so many,
    enough: jax.Array  # or once no more than this many lanes are left to move


class _Tile(NamedTuple):
    lanes: Lanes[jax.Array]
    row: jax.Array  # int32: of each lane in the queue
    snapshots: jax.Array
    spent: jax.Array  # int32: chunks


def _running(events: Events, lanes: Lanes[jax.Array], end: jax.Array) -> jax.Array:
    return (lanes.t < end) & events.inside(lanes.x)


def _chunk(
    events: Events,
    form: Form,
    lanes: Lanes[jax.Array],
    end: jax.Array,
    most: jax.Array,
    length: jax.Array | int,
) -> Lanes[jax.Array]:
    """At `most` so many quick events for each lane. A `length` that is an int is unrolled."""
    apart, key, (low, high) = form.apart, leg_key(lanes), halves(lanes.counter)
    free = apart(_running(events, lanes, end) & (lanes.stall == FREE))
    most = apart(jnp.where(free, most, 0))
    chunk = events.chunk(lanes.x, end - lanes.t, most, apart)

    def event(number: jax.Array, state: Any) -> Any:
        counter = low + number.astype(jnp.uint32)
        return chunk.event(state, number, word_pair(key, high + (counter < low), counter, apart))

    state = chunk.begin()
    if isinstance(length, int):
        for number in range(length):
            state = event(jnp.int32(number), state)
    elif form.width == 1:
        _, state = lax.while_loop(
            lambda s: (s[0] < most[0]) & chunk.goes_on(s[1])[0],
            lambda s: (s[0] + 1, event(*s)),
            (jnp.int32(0), state),
        )
    else:
        state = lax.fori_loop(jnp.int32(0), length, event, state)
    x, passed, stall = chunk.finish(state)
    lanes = lanes._replace(
        x=apart(x),
        t=apart(jnp.where(free, jnp.minimum(lanes.t + passed, end), lanes.t)),
        counter=lanes.counter + most.astype(jnp.uint64),
    )
    stall = jnp.where(_running(events, lanes, end), jnp.maximum(stall, lanes.stall), FREE)
    return lanes._replace(stall=stall)


def _exact_for_all(
    events: Events, form: Form, lanes: Lanes[jax.Array], end: jax.Array
) -> Lanes[jax.Array]:
    """An exact event for every stalled lane, at the cost of one for each lane of the tile."""
    exact, stalled = exact_event(events, lanes, end, form.apart), lanes.stall != FREE
    return jax.tree.map(lambda a, b: jnp.where(stalled, a, b), exact, lanes)


def _exact_pass(
    events: Events, form: Form, lanes: Lanes[jax.Array], end: jax.Array
) -> Lanes[jax.Array]:
    """An exact event for one stalled lane in each column of the tile, laid out as a matrix."""
    apart, index = form.apart, jnp.arange(form.width, dtype=jnp.int32)
    stalled = lanes.stall != FREE
    chosen = apart(jnp.where(stalled, index, 0).reshape(-1, form.exact_width).max(axis=0))
    few, end = jax.tree.map(lambda a: a.at[chosen].get(mode="promise_in_bounds"), (lanes, end))
    few = exact_event(events, jax.tree.map(apart, few), end, apart)
    again = _running(events, few, end) & ~events.serves(few.x, apart)
    few = few._replace(stall=apart(jnp.where(again, UNSERVED, FREE)))

    def spread(values: jax.Array) -> jax.Array:
        return jnp.tile(values, form.width // form.exact_width)

    served = apart(stalled & (index == spread(chosen)))
    changed = ("x", "t", "counter", "stall")
    return lanes._replace(
        **{n: jnp.where(served, spread(getattr(few, n)), getattr(lanes, n)) for n in changed}
    )


def _exact_passes(
    events: Events, form: Form, lanes: Lanes[jax.Array], end: jax.Array
) -> tuple[jax.Array, Lanes[jax.Array]]:
    """Also gives their number."""
    if not form.exact_width or form.unrolled:
        return jnp.int32(0), lanes
    return lax.while_loop(
        lambda state: (state[0] < _MOST_PASSES) & state[1].stall.any(),
        lambda state: (state[0] + 1, _exact_pass(events, form, state[1], end)),
        (jnp.int32(0), lanes),
    )


def _observe(tile: _Tile, arrived: jax.Array, legs: jax.Array) -> _Tile:
    """Take the snapshots of the lanes that have arrived, and start their next legs."""
    lanes = tile.lanes
    slot = jnp.where(arrived, tile.row * legs + lanes.leg, tile.snapshots.size)
    snapshots = tile.snapshots.at[slot].set(lanes.x, mode="drop", wrap_negative_indices=False)
    lanes = lanes._replace(
        t=jnp.where(arrived, 0, lanes.t),
        leg=lanes.leg + arrived,
        counter=jnp.where(arrived, lanes.counter >> COUNT_BITS << COUNT_BITS, lanes.counter),
    )
    return tile._replace(lanes=lanes, snapshots=snapshots)


def advance(
    events: Events, queue: jax.Array, legs: Legs[jax.Array], orders: jax.Array, *, form: Form
) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
    """Move the lanes in the rows of `queue` through their legs.

    The tile starts with the first lanes, and replaces each that is done by the next in the queue.
    Gives the new rows, how many of them were taken up, the snapshots and the number of chunks.
    Snapshots are by row and then by leg, and only those of this call are filled in.
    """
    given, apart = Orders(*orders), form.apart

    def leg_of(lanes: Lanes[jax.Array]) -> tuple[jax.Array, jax.Array]:
        """Its end, and the events in its chunks."""
        if not form.snapshots:
            return legs.durations[0], legs.chunks[0]
        end, most = (bits.read(a, lanes.leg, bits.together) for a in legs)
        return apart(jnp.where(lanes.leg < given.legs, end, jnp.nan)), most

    def chunk(_: jax.Array, tile: _Tile) -> _Tile:
        end, most = leg_of(tile.lanes)
        lanes = _chunk(events, form, tile.lanes, end, most, form.unrolled or given.chunk)
        passes, lanes = _exact_passes(events, form, lanes, jnp.broadcast_to(end, form.width))
        spent = tile.spent + 1 + lax.div(passes, jnp.int32(_PASSES_IN_A_CHUNK))
        tile = tile._replace(lanes=lanes, spent=spent)
        return _observe(tile, apart(lanes.t >= end), given.legs) if form.snapshots else tile

    def turn(
        state: tuple[_Tile, jax.Array, jax.Array, jax.Array],
    ) -> tuple[_Tile, jax.Array, jax.Array, jax.Array]:
        tile, queue, taken, _ = state
        chunks = _CHUNKS_IN_A_GPU_TURN if form.unrolled else given.turn
        tile = lax.fori_loop(jnp.int32(0), jnp.int32(chunks), chunk, tile)
        lanes = tile.lanes
        if form.unrolled:
            lanes = _exact_for_all(events, form, lanes, leg_of(lanes)[0])
            tile = tile._replace(lanes=lanes)
        end = (
            jnp.where(lanes.leg < given.legs, jnp.inf, jnp.nan)
            if form.snapshots
            else legs.durations[0]
        )
        busy = _running(events, lanes, end)
        busy = apart(busy if form.exact_width else busy & (lanes.stall == FREE))
        if form.room == form.width:
            return tile, queue, taken, busy.sum(dtype=jnp.int32)
        rows = apart(as_rows(lanes))
        queue = queue.at[tile.row].set(rows, mode="drop", wrap_negative_indices=False)
        ahead = apart(jnp.cumsum(~busy, dtype=jnp.int32))
        row = apart(jnp.where(busy, tile.row, jnp.minimum(taken + ahead - 1, form.room)))
        rows = queue.at[row].get(mode="clip", wrap_negative_indices=False)
        lanes = of_rows(apart(rows))
        tile = tile._replace(
            row=row, lanes=lanes._replace(t=jnp.where(row < given.lanes, lanes.t, jnp.nan))
        )
        left = form.width - ahead[-1] + given.lanes - taken
        return tile, queue, jnp.minimum(taken + ahead[-1], given.lanes), left

    def goes_on(state: tuple[_Tile, jax.Array, jax.Array, jax.Array]) -> jax.Array:
        return (state[0].spent < given.chunks) & (state[3] > given.enough)

    row = jnp.arange(form.width, dtype=jnp.int32)
    lanes = of_rows(queue[: form.width])
    lanes = lanes._replace(t=jnp.where(row < given.lanes, lanes.t, jnp.nan))
    tile = _Tile(lanes, row, jnp.zeros(form.snapshots, lanes.x.dtype), jnp.int32(0))
    state = tile, queue, jnp.minimum(form.width, given.lanes), given.enough + 1
    tile, queue, taken, _ = lax.while_loop(goes_on, turn, state)
    return (
        as_rows(tile.lanes) if form.room == form.width else queue,
        taken,
        tile.snapshots,
        tile.spent,
    )


def record(
    events: Events, lanes: Lanes[jax.Array], end: jax.Array, length: jax.Array, *, form: Form
) -> tuple[Lanes[jax.Array], jax.Array, jax.Array, jax.Array]:
    """Up to `length` events for the lanes of one tile, until the time `end`.

    Also gives how many each lane made, and by lane and event where and when each ended.
    """
    State = tuple[jax.Array, Lanes[jax.Array], jax.Array, jax.Array, jax.Array]

    def free(lanes: Lanes[jax.Array]) -> jax.Array:
        return (lanes.t < end) & (lanes.stall == FREE)

    def event(state: State) -> State:
        row, lanes, made, where, when = state
        lanes = _chunk(events, form, lanes, end, jnp.int32(1), 1)
        if form.exact_width:
            lanes = _exact_for_all(events, form, lanes, end)
        put = lax.dynamic_update_index_in_dim
        return (
            row + 1,
            lanes,
            made + free(lanes),
            put(where, lanes.x, row, 0),
            put(when, lanes.t, row, 0),
        )

    def goes_on(state: State) -> jax.Array:
        return (state[0] < length) & free(state[1])[0] if form.width == 1 else state[0] < length

    shape = form.snapshots // form.width, form.width
    logs = jnp.zeros(shape, lanes.x.dtype), jnp.zeros(shape)
    state = jnp.int32(0), lanes, jnp.zeros_like(lanes.leg), *logs
    _, lanes, made, where, when = lax.while_loop(goes_on, event, state)
    return lanes, made, where.T, when.T
