"""Moves one block of walkers forward in rounds, with the absolute time and position in float64.

With a bound Λ on the rate, a walker has Poisson(Λ Δt) events in a time Δt, some of them null, and
their times do not matter. If it stops at event k of n, that event's time is the k-th smallest of
n uniform ones: Δt · Beta(k, n − k + 1). The process is Markov, so it may start afresh from there.
"""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._loops import cells as packing
from levytab._loops import clocked
from levytab._loops.cells import ROUNDING, Cells
from levytab._loops.lockstep import GOLDEN, Lanes
from levytab._runs.engine import NARROW, Engine, draw_key, engine_for
from levytab._runs.job import LONGEST_BURST, TILE, Block, Job, inside
from levytab._table import rows as rule
from levytab._table.tabulation import Tabulation

_SHORTEST_BURST = 32


class _Group(NamedTuple):
    """Walkers that one set of cells can move, and how far down and up each may go."""

    cells: Cells
    lanes: Array
    low: Array
    high: Array

    def take(self, which: Array) -> "_Group":
        return _Group(self.cells, self.lanes[which], self.low[which], self.high[which])


def advance(table: Tabulation, job: Job, block: Block, seconds: float, device: Any) -> Block:
    """Work for about `seconds`. Where the work is cut makes no difference to its result.

    The block that comes back holds only the snapshots that were taken in this call.
    """
    engine = engine_for(table, block.index, device)
    deadline = time.monotonic() + seconds
    block = Block(
        block.index, block.x.copy(), block.t.copy(), block.observed, block.round, block.burst
    )
    while block.observed < job.times.size:
        end = job.times[block.observed] - (job.times[block.observed - 1] if block.observed else 0)
        running = block.t < end
        if job.first_passage:
            running &= inside(block.x, job.interval)
        if running.any():
            _round(engine, job, block, np.flatnonzero(running), clocked.Limits(end, *job.interval))
            block.round += 1
            if time.monotonic() > deadline:
                break
            continue
        block.snapshots.append(block.x.copy())
        if job.first_passage:
            block.snapshots.append(np.where(inside(block.x, job.interval), np.inf, block.t))
        block.t[:] = 0
        block.observed += 1
        block.round, block.burst = 0, Block.burst
    return block


def _round(engine: Engine, job: Job, block: Block, lanes: Array, limits: clocked.Limits) -> None:
    table, rng = engine.table, job.random(block.index, block.observed, block.round)
    inner, lost = _group(table, packing.of(table), block, lanes, limits)
    groups = [inner]
    if lost.size and lanes.size <= NARROW:  # one call then does for all
        outer, rest = _group(table, engine.outer_cells, block, lanes, limits)
        inner, lost = _group(table, packing.of(table), block, rest, limits)
        groups = [inner, outer]
    elif lost.size:
        outer, lost = _group(table, engine.outer_cells, block, lost, limits)
        groups = [inner, outer]
    if lost.size:
        block.x[lost], block.t[lost] = engine.run_clocked(rng, limits, block.x[lost], block.t[lost])
    bursts = [
        _burst(engine, job, rng, block, _in_full_tiles(group, block, limits.end), limits.end)
        for group in groups
        if group.lanes.size
    ]
    if bursts:
        walkers, stopped, events = zip(*bursts, strict=True)
        block.burst = _next_burst(sum(walkers), sum(map(len, stopped)), sum(events))
        lost = np.concatenate([lost, *stopped])
    if lost.size:
        check_walkers(table, block.x[lost][inside(block.x[lost], job.interval)])


def check_walkers(table: Tabulation, x: Array) -> None:
    table.check_covers("a walker at x", x)


def _group(
    table: Tabulation, cells: Cells, block: Block, lanes: Array, limits: clocked.Limits
) -> tuple[_Group, Array]:
    """Those of `lanes` that lie in a window of `cells`, and the rest."""
    x = block.x[lanes]
    here = rule.wrap(table.rows, x)
    at = np.searchsorted(cells.windows, here, "right")
    margin = ROUNDING * (table.scale + np.abs(here - table.centre))
    low, high = cells.safe_low[at] - here + margin, cells.safe_high[at] - here - margin
    if math.isfinite(limits.low) or math.isfinite(limits.high):
        low, high = np.maximum(low, limits.low - x), np.minimum(high, limits.high - x)
    tiny = 2.0**-80 * cells.length_unit  # a narrower window would underflow in the loop's unit
    fits, most = (low <= -tiny) & (high >= tiny), cells.length_unit / 2
    group = _Group(cells, lanes, np.maximum(low, -most), np.minimum(high, most))
    return (group, lanes[:0]) if fits.all() else (group.take(fits), lanes[~fits])


def _in_full_tiles(group: _Group, block: Block, end: float) -> _Group:
    """Walkers that would leave most of a tile idle wait for a later round, if one is to come."""
    spare = group.lanes.size % TILE if group.lanes.size > TILE else 0
    if 0 < spare < 0.9 * TILE:
        t = block.t[group.lanes]
        if group.cells.draws.bound * (end - t.min()) > block.burst:
            return group.take(np.argsort(t, kind="stable")[:-spare])
    return group


def _burst(
    engine: Engine, job: Job, rng: np.random.Generator, block: Block, group: _Group, end: float
) -> tuple[int, Array, float]:
    """One call of the lockstep loop: how many lanes ran, which stopped early, and their events."""
    table, cells, bound = engine.table, group.cells, group.cells.draws.bound
    remaining = end - block.t[group.lanes]
    bursts = np.maximum(np.ceil(remaining * (bound / block.burst)), 1)
    duration = remaining / bursts
    alike = duration.min() == duration.max()  # NumPy draws faster from one mean than from many
    mean = bound * (duration[0] if alike else duration)
    events = rng.poisson(mean, duration.size).astype(np.int16)
    # Sorted by their counts, the lanes of a tile finish together and none sits idle.
    order = np.argsort(-events, kind="stable")
    (_, lanes, low, high), events, duration = group.take(order), events[order], duration[order]
    x, t = block.x[lanes], block.t[lanes]
    long_job = job.blocks > 2 or block.observed >= 4 or block.round >= 8
    place = (rule.wrap(table.rows, x) - table.centre) / table.scale
    outcome = engine.run_lockstep(cells, draw_key(rng), Lanes(place, low, high, events), long_job)

    x += outcome.moved
    then = np.where(bursts[order] == 1, end, t + duration)
    stopped = np.flatnonzero(outcome.done < events)
    if stopped.size:
        done = outcome.done[stopped]
        share = rng.beta(done + 1, events[stopped] - done)
        then[stopped] = np.minimum(t[stopped] + duration[stopped] * share, end)
        x[stopped] = general_event(table, cells, rng, x[stopped], outcome.word[stopped])
    block.x[lanes], block.t[lanes] = x, then
    return lanes.size, lanes[stopped], float(outcome.done.sum())


def general_event(
    table: Tabulation, cells: Cells, rng: np.random.Generator, x: Array, word: Array
) -> Array:
    """The event that `word` stands for, by the general rule. Fresh bits refine the word's own."""
    rows = table.rows
    node, weight, width = rule.locate(np, rows, x)
    up = weight + (word * np.uint32(GOLDEN)) * 2.0**-32 >= 1
    row = 2 * (node + up) + (word >> 31)
    refinement, phase = 1 - rng.random((2, x.size))
    rate = cells.draws.rate((word & 0x7FFFFFFF) + refinement, cells.beyond_delta[row])
    return rule.land(np, rows, table.halvings, x, row, rate, (up - weight) * width, phase)


def _next_burst(lanes: int, stops: int, events: float) -> int:
    """Balance the events that stopped lanes sit out against the cost of a round, in events."""
    cost_per_lane = 40 + 3e5 / lanes
    best = math.sqrt(2 * cost_per_lane * (events + 1) / (stops + 0.1))
    return int(min(max(best, _SHORTEST_BURST), LONGEST_BURST))
