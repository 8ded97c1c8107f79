"""A block as the arrays of a checkpoint, of this version or an older one."""

import numpy as np

from levytab._checks import Array
from levytab._loops.block import Block, Course
from levytab._loops.steps import DONE, FREE, RARE, WALKER


def arrays(block: Block) -> dict[str, Array]:
    found = {
        "x": block.x,
        "snapshots": np.concatenate([s.T for s in block.snapshots] or [np.empty(0)]),
        "walkers": block.walkers.view(np.int64),
        "seen": block.seen,
    }
    if block.turns.size:
        found |= {"turns": block.turns, "states": block.states}
    return {f"{name}_{block.index}": values for name, values in found.items()}


def block(course: Course, index: int, observed: int, stored: dict[str, Array]) -> Block:
    snapshots = stored[f"snapshots_{index}"]
    found = Block(index, stored[f"x_{index}"], observed, [snapshots.T] if snapshots.size else [])
    if f"turns_{index}" in stored:
        found.turns, found.states = stored[f"turns_{index}"], stored[f"states_{index}"]
    if f"walkers_{index}" in stored:
        found.walkers, found.seen = stored[f"walkers_{index}"].view(WALKER), stored[f"seen_{index}"]
    elif observed < course.times.size:
        _from_older(found, course, stored[f"t_{index}"], starting_with(f"flight_{index}_", stored))
    return found


def starting_with(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}


def _from_older(block: Block, course: Course, t: Array, flight: dict[str, Array]) -> None:
    """Versions 1 and 2 have the time since each walker's leg began, and 2 may have a *flight*.

    That has a queue of the walkers that were under way, through legs of the given `durations`. A
    row has the bits of: t, the walker's number times 2^50, a key, the leg times 2^32 plus 2 if a
    rare jump is due, and the position. A flight with a `goal` took only the `others` part of the
    way through their leg, to that time, on a clock of its own.
    """
    x, t, legs = block.x.copy(), t.copy(), flight["durations"].size if flight else 1
    leg, state = np.full(x.size, legs if legs > 1 else 0), np.full(x.size, FREE)
    if flight:
        queue = flight["queue"]
        who = (queue[:, 1] >> 50).astype(int)
        t[who], x[who] = queue[:, 0].view(float), queue[:, 4:].copy().view(x.dtype)[:, 0]
        leg[who], state[who] = queue[:, 3] >> 32, np.where(queue[:, 3] & 3 == 2, RARE, FREE)
    if "goal" in flight:
        others = flight["others"]
        t[others] = flight["goal"] - np.maximum(flight["durations"] - t[others], 0)
    block.x = x
    block.set_off(course, legs)
    block.seen[:] = flight.get("seen", 0)
    walkers = block.walkers
    walkers["t"], walkers["state"] = t, np.where((leg == legs) | ~course.inside(x), DONE, state)
    for name, change in ("leg", leg), ("slot", leg), ("room", -leg):
        walkers[name] += change
