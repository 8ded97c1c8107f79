"""Takes blocks of walkers from observation to observation, or follows their every jump."""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from levytab._checks import Array
from levytab._errors import BadLandscape, Unresolved
from levytab._loops import relay
from levytab._loops.block import Block, Course, positions, walkers_at
from levytab._loops.packs import once
from levytab._loops.relay import Itinerary
from levytab._loops.steps import DONE, FAULTY, LOST, Engine, Route
from levytab._table.generic import Values

Track = tuple[Array, Array]  # times and positions

_SNAPSHOTS = 2**20  # that a block takes at a time
_CHANGING = "walkers", "seen", "turns", "states"  # the arrays of a block that an engine writes
# Lanes wait for the end of their chunk, and float32 would blur a long one.
LONGEST_CHUNK, _LONGEST_BEFORE_AN_EXIT = 96, 12


class Movable(Protocol):
    """What this module needs of a kind of table."""

    @property
    def bulk_rate(self) -> float: ...
    @property
    def least_time(self) -> float:
        """A shorter leg takes a shorter δ, and so about as many jumps as this one."""

    def itinerary(self, course: Course) -> Itinerary: ...
    def check_covers(self, name: str, x: Array) -> None: ...


def events_in(kind: Movable, legs: Values) -> Values:
    """About how many a walker makes."""
    return legs.__array_namespace__().maximum(legs, kind.least_time) * kind.bulk_rate


def chunks(events: Values, longest: int = LONGEST_CHUNK) -> Values:
    """For a CPU. Each chunk costs about three events more, and the last of a leg wastes half."""
    xp = events.__array_namespace__()
    return xp.minimum(xp.floor(1 + xp.sqrt(6 * events)), longest)


def advance(
    kind: Movable, course: Course, blocks: list[Block], seconds: float, engine: Engine
) -> list[Block]:
    """Work for about `seconds`. Where the work is cut makes no difference to its result."""
    deadline = time.monotonic() + seconds
    trip = once(course, "itinerary", lambda: kind.itinerary(course))
    longest = LONGEST_CHUNK if course.region is None else _LONGEST_BEFORE_AN_EXIT
    routes = []
    for stage in trip.stages:
        best = engine.chunks(chunks(stage.events(course.legs), longest))
        plan = stage.legs(course.legs, best, course.began)
        routes.append(Route(stage.rules, plan, np.empty(0), "leg", stage.clocks))
    blocks = [_copied(block) for block in blocks]
    while waiting := [block for block in blocks if block.observed < course.times.size]:
        for block in waiting:
            if block.walkers.size == 0:
                _set_off(block, course, trip)
        with _as_one(waiting) as whole:
            _move(whole, trip, routes, course, engine, deadline)
        for block in waiting:
            if (block.walkers["state"] == DONE).all():
                _observe(block, course)
        if time.monotonic() > deadline:
            break
    return blocks


def _copied(block: Block) -> Block:
    own = {name: getattr(block, name).copy() for name in _CHANGING}
    return replace(block, snapshots=[], **own)


def _set_off(block: Block, course: Course, trip: Itinerary) -> None:
    size, timetable = block.x.size, trip.timetable
    block.set_off(course, min(course.times.size - block.observed, max(_SNAPSHOTS // size, 1)))
    if not trip.switches:
        return
    block.walkers["state"] = trip.first_state
    if not timetable.is_random:
        block.turns = np.full(size, timetable.turn_at(course.began[block.observed]))
        return
    block.turns = timetable.stage(block.turns) if block.turns.size else np.zeros(size, np.int64)
    if course.keeps_states and not block.states.size:
        block.states = np.full((size, course.times.size), -1, np.int8)
        block.states[:, block.observed] = block.turns


@contextlib.contextmanager
def _as_one(blocks: list[Block]) -> Iterator[Block]:
    """One block with the walkers of all, which get them back afterwards."""
    if len(blocks) == 1:
        yield blocks[0]
        return
    parts = {name: [getattr(block, name) for block in blocks] for name in _CHANGING}
    joined: dict[str, Any] = {
        name: np.concatenate([array.ravel() for array in some]) for name, some in parts.items()
    }
    whole = replace(blocks[0], **joined)
    whole.states = whole.states.reshape(whole.walkers.size, -1)
    first_slots = np.cumsum([0, *(block.seen.size for block in blocks[:-1])])
    offsets = np.repeat(first_slots, [block.x.size for block in blocks])
    whole.walkers["slot"] += offsets
    yield whole
    whole.walkers["slot"] -= offsets
    for name, some in parts.items():
        pieces = np.split(joined[name], np.cumsum([a.size for a in some[:-1]]))
        for block, before, now in zip(blocks, some, pieces, strict=True):
            setattr(block, name, now.reshape(before.shape))


def _move(
    block: Block, trip: Itinerary, routes: list[Route], course: Course, engine: Engine, until: float
) -> None:
    """For at least a moment, and then until the clock says so or a walker cannot go on."""
    routes = [route._replace(seen=block.seen.view(float).ravel()) for route in routes]
    walkers, states = block.walkers, block.states if block.states.size else None
    while True:
        relay.move(trip.timetable, routes, walkers, block.turns, engine, course.paths, states)
        _check(trip, walkers, block.x)
        if time.monotonic() > until or not relay.under_way(walkers).any():
            return


def _observe(block: Block, course: Course) -> None:
    """A first passage has two snapshots: where each walker has ended, and when it has left."""
    walkers, block.x = block.walkers, positions(block.walkers, block.x)
    block.observed += block.seen.shape[1]
    if course.region is not None:
        block.seen = np.stack([block.x, np.where(walkers["room"], walkers["t"], np.inf)], axis=1)
    block.snapshots.append(block.seen)
    if block.states.size and block.observed == course.times.size:
        states = block.states[:, np.argmax(block.states[0] >= 0) :]  # from where this run began
        block.snapshots.append(relay.filled(states).astype(block.x.dtype))
    block.walkers, block.seen = walkers[:0].copy(), np.empty(0)


def _check(trip: Itinerary, walkers: Array, like: Array) -> None:
    if (faulty := walkers["state"] == FAULTY).any():
        raise BadLandscape(
            f"at x={positions(walkers[faulty], like)[0]:g} the sink is negative or not finite, or "
            "rises too suddenly to be followed; give a smoother one. For a place that absorbs at "
            "once, leave it out of the region"
        )
    if (off := walkers["state"] == LOST).any():
        lost = positions(walkers[off], like)
        try:
            for check in filter(None, (stage.check_covers for stage in trip.stages)):
                check("a walker at x", lost)
        except ValueError as error:
            if trip.switches:
                raise Unresolved(
                    "a switch has left a walker where the next landscape cannot take it. Give all "
                    "the same walls, and a domain= that holds their walkers; where a landscape is "
                    f"too steep for that, put walls around all: {error}"
                ) from None
            raise Unresolved(str(error)) from None
        raise Unresolved(f"a walker at x={lost[0]:g} has left the table; widen its domain")


def follow(
    kind: Movable,
    course: Course,
    x: Array,
    keys: Array,
    engine: Engine,
    report: Callable[[float], None],
) -> list[Track]:
    """Every jump of the paths from x. `report` hears of the time covered."""
    end, trip, covered = course.times[0], kind.itinerary(course), 0.0
    dim, turns = trip.stages[0].rules.dim, np.zeros(x.size, np.int64)
    room = int(min(64 + 1.2 * events_in(kind, course.legs)[0], 64 + _SNAPSHOTS / x.size))
    walkers = walkers_at(x, keys, 0, room)
    plan = trip.stages[0].legs(course.legs, np.ones(1), course.began)
    parts = [[np.array([[*(start.real, start.imag)[:dim], 0]])] for start in x]
    while (going := np.flatnonzero(walkers["leg"] == 0)).size:
        some, seen = walkers[going], np.empty((going.size, room, dim + 1))
        some["slot"], some["room"] = np.arange(going.size) * room, room
        some["state"], own = trip.first_state, turns[going]
        routes = [Route(s.rules, plan, seen.ravel(), "jump", s.clocks) for s in trip.stages]
        while relay.under_way(some).any():
            relay.move(trip.timetable, routes, some, own, engine, course.paths)
            _check(trip, some, x)
            walkers[going], turns[going] = some, own
            before, covered = covered, np.where(walkers["leg"], end, walkers["t"]).sum()
            report(covered - before)
        for path, rows, left in zip(going, seen, some["room"], strict=True):
            parts[path].append(rows[: room - left])
    return [
        (
            np.concatenate([rows[:, -1] for rows in path]),
            np.concatenate([rows[:, :-1] for rows in path]).view(x.dtype)[:, 0],
        )
        for path in parts
    ]
