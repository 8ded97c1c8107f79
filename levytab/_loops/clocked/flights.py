"""Feeds the clocked loop. A *flight* takes some walkers of a block through one or more legs.

Its walkers stand in a queue. A call takes the first ones, and those that have not arrived go to
the back. So all advance together, and calls are short enough for the cores to share the work.
"""

from dataclasses import dataclass, replace

import numpy as np

from levytab._checks import Array
from levytab._loops import bits, compiled
from levytab._loops.block import MAX_BLOCK, TILE, Block, Course
from levytab._loops.choice import FEW_PATHS
from levytab._loops.clocked import events, loop
from levytab._loops.clocked.lanes import (
    COUNT_BITS,
    Events,
    Form,
    Lanes,
    as_rows,
    exact_event,
    of_rows,
)
from levytab._loops.compiled import Device
from levytab._table.table import Tabulated

WIDE = Form(1536, 20 * TILE, 2**18)
NARROW = Form(128, 768, 2**15)
SINGLE = Form(1, FEW_PATHS, 2**15)
MOST_GPU_LANES = 16 * MAX_BLOCK

_MOST_LEGS = 4096
_EVENTS_A_CALL = 3 * 2**20
# Exact events on the device take a second to compile. That pays where this share of events stall.
_MANY_STALLS = 2e-4


def gpu_form(paths: int) -> Form:
    width = TILE
    while width < min(paths, MOST_GPU_LANES):
        width *= 4
    # Up to six events, XLA makes two launches for each; with more it makes three.
    return Form(width, width, 2**22, exact_width=width, unrolled=6)


def start(block: Block, walkers: Array, t: Array, durations: Array, key: np.uint64) -> None:
    """Set some of a block's walkers off, with their clocks at t."""
    leg, stall = np.zeros((2, walkers.size), np.int32)
    count = walkers.astype(np.uint64) << COUNT_BITS
    lanes = Lanes(block.x[walkers], t, leg, count, np.full(walkers.size, key), stall)
    block.flight = {"queue": as_rows(lanes), "durations": durations}
    if durations.size > 1:
        block.flight["seen"] = np.empty((block.t.size, durations.size), block.x.dtype)


def time_left(block: Block) -> float:
    """Summed over the walkers of a block's flight."""
    lanes, ends = of_rows(block.flight["queue"]), block.flight["durations"][::-1].cumsum()
    return float((ends[::-1][lanes.leg] - lanes.t).sum())


@dataclass(frozen=True, eq=False)
class Clocked:
    table: Tabulated
    course: Course
    device: Device
    on_gpu: bool

    def form(self, lanes: int) -> Form:
        """The wide and the narrow form give the same bits, so the choice between them is free."""
        if self.on_gpu:
            return gpu_form(self.course.paths)
        form = (
            SINGLE if self.course.paths <= FEW_PATHS else NARROW if lanes <= NARROW.room else WIDE
        )
        if events.stalls(self.table) > _MANY_STALLS:
            return replace(form, exact_width=min(form.width, 32))
        return form

    def most_legs(self) -> int:
        """In one flight."""
        form = self.form(self.course.paths)
        lanes = form.width if self.on_gpu else min(self.course.paths, 4 * form.width)
        return min(form.snapshots // lanes, _MOST_LEGS)

    def events(self, form: Form) -> Events:
        return events.events(self.table, self.device, self.course.region, form.exact_width > 0)

    def fly(self, blocks: list[Block]) -> None:
        """One call of the loop, for blocks whose flights have the same legs."""
        durations = blocks[0].flight["durations"]
        queues, legs = [block.flight["queue"] for block in blocks], durations.size
        waiting = sum(map(len, queues))
        form = self.form(waiting)
        count = min(waiting, form.room, form.snapshots // legs)
        form = form if legs > 1 else replace(form, snapshots=0)
        borders = np.minimum(np.cumsum([0, *map(len, queues)]), count)
        queue = np.empty((form.room, queues[0].shape[1]), np.uint64)
        np.concatenate(
            [q[:n] for q, n in zip(queues, np.diff(borders), strict=True)], out=queue[:count]
        )
        orders = self._orders(form, durations, count, waiting)
        moved, taken, seen, _ = compiled.call(
            loop.advance, self.device, self.events(form), queue, *orders, form=form
        )
        moved, seen = moved[:taken].copy(), seen[: taken * legs].reshape(-1, legs)
        if not form.exact_width:
            stalled = np.flatnonzero(of_rows(moved).stall)
            if stalled.size:
                few = of_rows(moved[stalled])
                moved[stalled] = as_rows(self.exact_events(few, durations[few.leg]))
        for block, first, stop in zip(blocks, borders, borders[1:], strict=False):
            if first < taken:
                self._requeue(block, moved[first:stop], seen[first:stop])

    def _orders(
        self, form: Form, durations: Array, count: int, waiting: int
    ) -> tuple[loop.Legs[Array], Array]:
        legs = loop.Legs(
            *(np.zeros(_MOST_LEGS if form.snapshots else 1, kind) for kind in (float, np.int32))
        )
        legs.durations[: durations.size] = durations
        # Each chunk ends with a look at the observations, which costs as much as two events.
        best = 1 + 2 * np.sqrt(durations * self.table.bulk_rate)
        best = np.minimum(best, 20 if self.course.first_passage else 96)
        legs.chunks[: durations.size] = form.unrolled or np.maximum(
            best, 256 if form.width == 1 else 2
        )
        chunk = int(legs.chunks.max())
        turn = max(min(durations.size // 8, 64), 1)
        chunks = 2**14 if form.width == 1 else _EVENTS_A_CALL // WIDE.width // chunk
        # A call ends before the tile runs empty if other lanes wait, or a narrower tile can go on.
        enough = (
            form.width - 1 if waiting > count else NARROW.room if form.width == WIDE.width else 0
        )
        orders = [count, durations.size, chunk, turn, chunks, 0 if self.on_gpu else enough]
        return legs, np.array(orders, np.int32)

    def _requeue(self, block: Block, moved: Array, seen: Array) -> None:
        flight, lanes, count = block.flight, of_rows(moved), len(moved)
        legs = flight["durations"].size
        self.check(lanes)
        walkers = (lanes.counter >> COUNT_BITS).astype(np.intp)
        block.x[walkers], block.t[walkers] = lanes.x, lanes.t
        if legs > 1:
            before = of_rows(flight["queue"][:count]).leg
            begun = np.flatnonzero(before)
            earlier = flight["seen"][walkers[begun]]
            flight["seen"][walkers] = seen
            fresh = np.arange(legs) >= before[begun, None]
            flight["seen"][walkers[begun]] = np.where(fresh, seen[begun], earlier)
        running = lanes.leg < legs if legs > 1 else lanes.t < flight["durations"][0]
        if self.course.first_passage:
            running &= self.course.inside(lanes.x)
        flight["queue"] = np.concatenate([flight["queue"][count:], moved.compress(running, axis=0)])

    def exact_events(self, lanes: Lanes[Array], end: Array) -> Lanes[Array]:
        on_host = events.events(self.table, None, self.course.region, True)
        with np.errstate(all="ignore"):
            return exact_event(on_host, lanes, end, bits.together)

    def check(self, lanes: Lanes[Array]) -> None:
        lost = np.isnan(lanes.t)
        if lost.any():
            self.table.check_covers("a walker at x", lanes.x[lost])
