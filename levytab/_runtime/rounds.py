"""Moves one block of walkers forward in rounds, with the absolute time and position in float64.

With a bound Λ on the rate, a walker has Poisson(Λ Δt) events in a time Δt, some of them null, and
their times do not matter. If it stops at event k of n, that event's time is the k-th smallest of
n uniform ones: Δt · Beta(k, n − k + 1). The process is Markov, so it may start afresh from there.
"""

import math
import time
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._runtime import clocked
from levytab._runtime.engine import Engine, draw_key, engine_for
from levytab._runtime.job import LONGEST_BURST, TILE, Block, Job, inside
from levytab._runtime.lockstep import GOLDEN
from levytab._table import rows as rule
from levytab._table.cells import ROUNDING
from levytab._table.table import Table

_SHORTEST_BURST = 32


def advance(table: Table, job: Job, block: Block, seconds: float, device: Any) -> Block:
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
    rng = job.random(block.index, block.observed, block.round)
    low, high = _windows(engine.table, block.x[lanes], limits)
    fast = (low < 0) & (high > 0)
    unsure = lanes[~fast]
    if unsure.size:
        block.x[unsure], block.t[unsure] = engine.run_clocked(
            rng, limits, block.x[unsure], block.t[unsure]
        )
        lanes, low, high = lanes[fast], low[fast], high[fast]
    # Walkers that would leave most of a tile idle wait for a later round, if one is to come.
    spare = lanes.size % TILE if lanes.size > TILE else 0
    if 0 < spare < 0.9 * TILE and engine.bound * (limits.end - block.t[lanes].min()) > block.burst:
        behind = np.argsort(block.t[lanes], kind="stable")[:-spare]
        lanes, low, high = lanes[behind], low[behind], high[behind]
    if lanes.size:
        unsure = np.append(unsure, _burst(engine, job, rng, block, lanes, low, high, limits.end))
    check_walkers(engine.table, block.x[unsure][inside(block.x[unsure], job.interval)])


def check_walkers(table: Table, x: Array) -> None:
    table._check_covers("a walker at x", x)


def _windows(table: Table, x: Array, limits: clocked.Limits) -> tuple[Array, Array]:
    """How far down and up each walker may move in the lockstep loop; empty if it may not."""
    cells = table._cells
    here = rule.wrap(table._rows, x)
    at = np.searchsorted(cells.windows, here, "right")
    margin = ROUNDING * (table._scale + np.abs(here - table._centre))
    low, high = cells.safe_low[at] - here + margin, cells.safe_high[at] - here - margin
    if math.isfinite(limits.low) or math.isfinite(limits.high):
        low, high = np.maximum(low, limits.low - x), np.minimum(high, limits.high - x)
    tiny = 2.0**-80 * cells.length_unit  # a narrower window would underflow in the loop's unit
    low[(low > -tiny) | (high < tiny)] = 0
    return np.maximum(low, -cells.length_unit / 2), np.minimum(high, cells.length_unit / 2)


def _burst(
    engine: Engine,
    job: Job,
    rng: np.random.Generator,
    block: Block,
    lanes: Array,
    low: Array,
    high: Array,
    end: float,
) -> Array:
    """One call of the lockstep loop. Returns the lanes that it stopped early."""
    table, bound = engine.table, engine.bound
    remaining = end - block.t[lanes]
    bursts = np.maximum(np.ceil(remaining * (bound / block.burst)), 1)
    duration = remaining / bursts
    alike = duration.min() == duration.max()  # NumPy draws faster from one mean than from many
    events = rng.poisson(bound * (duration[0] if alike else duration), lanes.size).astype(np.int16)
    # Sorted by their counts, the lanes of a tile finish together and none sits idle.
    order = np.argsort(-events, kind="stable")
    lanes, events, duration = lanes[order], events[order], duration[order]
    x, t = block.x[lanes], block.t[lanes]
    long_job = job.blocks > 2 or block.observed >= 4 or block.round >= 8
    place = (rule.wrap(table._rows, x) - table._centre) / table._scale
    outcome = engine.run_lockstep(draw_key(rng), place, low[order], high[order], events, long_job)

    x += outcome.moved
    then = np.where(bursts[order] == 1, end, t + duration)
    stopped = np.flatnonzero(outcome.done < events)
    if stopped.size:
        done = outcome.done[stopped]
        share = rng.beta(done + 1, events[stopped] - done)
        then[stopped] = np.minimum(t[stopped] + duration[stopped] * share, end)
        x[stopped] = general_event(table, rng, x[stopped], outcome.word[stopped])
    block.x[lanes], block.t[lanes] = x, then
    block.burst = _next_burst(lanes.size, stopped.size, float(outcome.done.sum()))
    return lanes[stopped]


def general_event(table: Table, rng: np.random.Generator, x: Array, word: Array) -> Array:
    """The event that `word` stands for, by the general rule. Fresh bits refine the word's own."""
    rows, cells = table._rows, table._cells
    node, weight, width = rule.locate(np, rows, x)
    up = weight + (word * np.uint32(GOLDEN)) * 2.0**-32 >= 1
    row = 2 * (node + up) + (word >> 31)
    refinement, phase = 1 - rng.random((2, x.size))
    rate = cells.draws.rate((word & 0x7FFFFFFF) + refinement, cells.beyond_seam[row])
    return rule.land(np, rows, table._halvings, x, row, rate, (up - weight) * width, phase)


def _next_burst(lanes: int, stops: int, events: float) -> int:
    """Balance the events that stopped lanes sit out against the cost of a round, in events."""
    cost_per_lane = 40 + 1e5 / lanes
    best = math.sqrt(2 * cost_per_lane * (events + 1) / (stops + 0.1))
    return int(min(max(best, _SHORTEST_BURST), LONGEST_BURST))
