"""Where a curve over x is drawn: its range, and bins that show its peak above the noise."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from levytab._checks import Array
from levytab._plots import wrapping
from levytab._results.half_width import find_peak
from levytab._results.run import Run
from levytab._results.samples import moved

if TYPE_CHECKING:
    from levytab._solver.solution import Solution

_MOST_BINS = 20_000


def span(result: "Run | Solution", chosen: Sequence[int]) -> Array:
    """The two ends of the x axis."""
    if wrapping.is_wrapped(result) and result.period:
        return np.array([0, result.period])
    p = [0.001, 0.1, 0.25, 0.75, 0.9, 0.999]
    if isinstance(result, Run):
        marks = np.quantile(result.positions[:, chosen], p, axis=0)
    else:
        marks = result.quantile(p)[list(chosen)].T
    low, left, lower, upper, right, high = marks
    # A heavy tail must not squeeze the bulk.
    reach = np.minimum(1.2 * (right - left), 3 * (upper - lower) + 0.1 * (right - left))
    middle = np.clip([left, right], lower - reach, upper + reach)
    low, high = np.maximum(low, middle[0] - reach).min(), np.minimum(high, middle[1] + reach).max()
    spare = 0.05 * (high - low) or 1.0
    return np.array([low - spare, high + spare])


def with_features(ends: Array, features: Array) -> Array:
    inside = features[(features > ends[0]) & (features < ends[-1])]
    return np.union1d(np.linspace(ends[0], ends[-1], 801), inside)


def solved(solution: "Solution", ends: Array) -> Array:
    """An even grid, and the solver's own points, which crowd where the law has detail."""
    return with_features(ends, solution._laws[0].mesh.x)


def bins(result: "Run | Solution", time: int, ends: Array) -> Array:
    if not isinstance(result, Run):
        return solved(result, ends)
    x, (low, high) = moved(result.positions[:, time]), ends
    if x.size < 100:
        return np.linspace(low, high, 21)
    peak, count = find_peak(x)
    # This balances the noise against the rounding of the peak, on which one bin is centred.
    width = np.clip(1.8 * peak.width * (count + 1) ** -0.2, (high - low) / _MOST_BINS, None)
    width = min(width, (high - low) / 20)
    first, last = np.floor((low - peak.place) / width), np.ceil((high - peak.place) / width)
    return peak.place + width * np.arange(first, last + 1)
