"""Takes blocks of walkers from observation to observation, or follows their every jump."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np

from levytab._checks import Array
from levytab._errors import Unresolved
from levytab._loops.block import Block, Course, positions, walkers_at
from levytab._loops.packs import once
from levytab._loops.steps import DONE, FREE, LOST, Engine, Route, Rules
from levytab._table.generic import Values

Track = tuple[Array, Array]  # times and positions

_SNAPSHOTS = 2**20  # that a block takes at a time
# Lanes wait for the end of their chunk, and float32 would blur a long one.
LONGEST_CHUNK, _LONGEST_BEFORE_AN_EXIT = 96, 12


class Movable(Protocol):
    """What this module needs of a kind of table."""

    @property
    def bulk_rate(self) -> float: ...
    @property
    def least_time(self) -> float:
        """A shorter leg takes a shorter δ, and so about as many jumps as this one."""

    def rules(self, course: Course) -> Rules: ...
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
    rules = once(course, "rules", lambda: kind.rules(course))
    longest = LONGEST_CHUNK if course.region is None else _LONGEST_BEFORE_AN_EXIT
    best = chunks(events_in(kind, course.legs), longest)
    plan = np.stack([course.legs, engine.chunks(best)], 1)
    blocks = [
        replace(b, snapshots=[], walkers=b.walkers.copy(), seen=b.seen.copy()) for b in blocks
    ]
    while waiting := [block for block in blocks if block.observed < course.times.size]:
        for block in waiting:
            if block.walkers.size == 0:
                most = max(_SNAPSHOTS // block.x.size, 1)
                block.set_off(course, min(course.times.size - block.observed, most))
        _move(waiting, Route(rules, plan, waiting[0].seen, "leg"), course, engine)
        for block in waiting:
            if (block.walkers["state"] == DONE).all():
                _observe(block, course)
            else:
                _check(kind, block.walkers, block.x)
        if time.monotonic() > deadline:
            break
    return blocks


def _move(blocks: list[Block], route: Route, course: Course, engine: Engine) -> None:
    if len(blocks) == 1:
        seen = blocks[0].seen.view(float).ravel()
        return engine.move(route._replace(seen=seen), blocks[0].walkers, course.paths)
    walkers = np.concatenate([block.walkers for block in blocks])
    seen = np.concatenate([block.seen.ravel() for block in blocks])
    sizes, ends = [b.x.size for b in blocks], np.cumsum([0, *(b.seen.size for b in blocks)])
    walkers["slot"] += np.repeat(ends[:-1], sizes)
    engine.move(route._replace(seen=seen.view(float)), walkers, course.paths)
    walkers["slot"] -= np.repeat(ends[:-1], sizes)
    parts = np.split(walkers, np.cumsum(sizes[:-1])), np.split(seen, ends[1:-1])
    for block, own, snapshots in zip(blocks, *parts, strict=True):
        block.walkers, block.seen = own, snapshots.reshape(block.seen.shape)


def _observe(block: Block, course: Course) -> None:
    """A first passage has two snapshots: where each walker has ended, and when it has left."""
    walkers, block.x = block.walkers, positions(block.walkers, block.x)
    block.observed += block.seen.shape[1]
    if course.region is not None:
        block.seen = np.stack([block.x, np.where(walkers["room"], walkers["t"], np.inf)], axis=1)
    block.snapshots.append(block.seen)
    block.walkers, block.seen = walkers[:0].copy(), np.empty(0)


def _check(kind: Movable, walkers: Array, like: Array) -> None:
    if (off := walkers["state"] == LOST).any():
        lost = positions(walkers[off], like)
        try:
            kind.check_covers("a walker at x", lost)
        except ValueError as error:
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
    end, rules, covered = course.times[0], kind.rules(course), 0.0
    room = int(min(64 + 1.2 * events_in(kind, course.legs)[0], 64 + _SNAPSHOTS / x.size))
    walkers, plan = walkers_at(x, keys, 0, room), np.array([[end, 1]])
    parts = [[np.array([[*(start.real, start.imag)[: rules.dim], 0]])] for start in x]
    while (going := np.flatnonzero(walkers["leg"] == 0)).size:
        some, seen = walkers[going], np.empty((going.size, room, rules.dim + 1))
        some["slot"], some["room"], some["state"] = np.arange(going.size) * room, room, FREE
        while (some["state"] < DONE).any():
            engine.move(Route(rules, plan, seen.ravel(), "jump"), some, course.paths)
            _check(kind, some, x)
            walkers[going] = some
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
