"""One bound on the rate of jumps, and the cells in which it is worth using."""

import numpy as np

from levytab._checks import Array
from levytab._table import rows as rule
from levytab._table.rows import Rows

_COST_OUTSIDE = 300  # of a jump, in jumps under the bound, with the walker's stop and restart


def needs(rows: Rows, delta: float | None) -> tuple[Array, Array, Array]:
    """Per row, the rate beyond δ. Per cell of the grid, the most beyond and below it."""
    row = np.arange(2 * rows.x.size)
    beyond_delta = np.zeros(row.size)
    if delta is not None:
        beyond_delta = rule.rate_beyond(rows, row, np.full(row.size, delta), beyond_delta)
    return beyond_delta, per_cell(beyond_delta), per_cell(rule.total(rows, row) - beyond_delta)


def core(rows: Rows, weight: Array, delta: float | None) -> Array:
    """The cells of the grid that the bound on the rate will cover."""
    return choose(*needs(rows, delta)[1:], weight)[0] & (weight > 0)


def per_cell(by_row: Array) -> Array:
    by_node = by_row.reshape(-1, 2).max(axis=1)
    return np.maximum(by_node[:-1], by_node[1:])


def choose(long: Array, short: Array, weight: Array) -> tuple[Array, float, float]:
    """The cells that the bound covers: null events in them against slow jumps outside."""
    order = np.argsort(long + short, kind="stable")
    rate, weight = (long + short)[order], weight[order]
    long_bound = np.maximum.accumulate(long[order])
    short_bound = np.maximum.accumulate(short[order])
    bound = long_bound + short_bound
    median = rate[np.searchsorted(np.cumsum(weight), 0.5)]
    outside = np.append(np.cumsum((weight * np.minimum(rate, 4 * median))[::-1])[-2::-1], 0)
    chosen = bound[np.argmin(np.where(rate <= 4 * median, bound + _COST_OUTSIDE * outside, np.inf))]
    # Slack that costs little buys a wider window, for walkers that start away from the bulk.
    last = np.searchsorted(bound, 1.002 * chosen, "right") - 1
    covered = (long <= long_bound[last]) & (short <= short_bound[last])
    return covered, float(long_bound[last]), max(float(short_bound[last]), 1e-300)
