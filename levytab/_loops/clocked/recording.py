"""Feeds the clocked loop for whole paths, and sorts its log out by path."""

from collections.abc import Callable

import numpy as np

from levytab._checks import Array
from levytab._loops import compiled
from levytab._loops.block import TILE, draw_key
from levytab._loops.clocked import loop
from levytab._loops.clocked.flights import Clocked
from levytab._loops.clocked.lanes import COUNT_BITS, Form, Lanes

Track = tuple[Array, Array]  # times and positions


def paths_at_once(clocked: Clocked) -> int:
    return min(clocked.form(clocked.course.paths).width, TILE // 2)


def follow(clocked: Clocked, first: int, x: Array, report: Callable[[float], None]) -> list[Track]:
    """Every jump of the paths from number `first` on. `report` hears of the time covered."""
    size, width, end = x.size, paths_at_once(clocked), clocked.course.times[0]
    exact = not clocked.on_gpu and clocked.form(size).exact_width
    form = Form(width, width, 2**14 if width == 1 else 2**17, width if exact else 0)
    # Ensembles use other addresses, so these streams are apart from theirs.
    key = draw_key(clocked.course.random(first, 0))
    count = np.arange(width, dtype=np.uint64) << COUNT_BITS
    leg, stall = np.zeros((2, width), np.int32)
    t = np.where(np.arange(width) < size, 0, end)
    lanes = Lanes(np.resize(x, width), t, leg, count, np.full(width, key), stall)
    times, positions = [[np.zeros(1)] for _ in x], [[start] for start in x[:, None]]
    while (lanes.t < end).any():
        before = np.minimum(lanes.t, end)
        expected = clocked.table.bulk_rate * (end - before.min())
        length = np.int32(min(16 + 1.5 * expected, form.snapshots // form.width))
        arguments = clocked.events(form), lanes, end, length
        lanes, made, where, when = compiled.call(loop.record, clocked.device, *arguments, form=form)
        lanes = Lanes(*(a.copy() for a in lanes))
        for lane, number in enumerate(made[:size].tolist()):
            times[lane].append(when[lane, :number])
            positions[lane].append(where[lane, :number])
        if lanes.stall.any():
            stalled = np.flatnonzero(lanes.stall)
            few = clocked.exact_events(Lanes(*(a[stalled] for a in lanes)), end)
            for whole, part in zip(lanes, few, strict=True):
                whole[stalled] = part
            for lane in stalled[few.t < end]:
                times[lane].append(lanes.t[[lane]])
                positions[lane].append(lanes.x[[lane]])
        clocked.check(lanes)
        report(float((np.minimum(lanes.t, end) - before).sum()))
    return [
        _jumps(np.concatenate(t), np.concatenate(x)) for t, x in zip(times, positions, strict=True)
    ]


def _jumps(t: Array, x: Array) -> Track:
    """Without the events that left the walker where it was."""
    moved = np.append(True, x[1:] != x[:-1])
    return (t, x) if moved.all() else (t[moved], x[moved])
