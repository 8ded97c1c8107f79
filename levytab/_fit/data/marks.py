"""Values that would pass for long jumps: marks for a missing value, and wrapped angles."""

import re

import numpy as np

from levytab._checks import Array
from levytab._fit.data.table import Observations
from levytab._fit.steps import Steps

_USUAL_MARK = re.compile(
    r"-?9{2,}\.9+|-?([89])\1+\.0|-999\.25|-?(3276[78]|6553[56]|214748364[78])\.0"
)
_NO_JUMP = 1e12  # times the range of all other values; even at mu = 0.3 one series in 4,000 has it
_APART = 20.0  # usual steps, from a value that stands alone to the nearest other one
_COARSEST = 0.01  # of its distance from the median; values of few digits may be so far apart
_NO_CHANCE = 3  # so often such a value is not met by chance, even if the values are rounded
_FILLED = 0.75, 1.01  # the share of a period that wrapped angles span, with room for rounding
_CROWDED = 10  # values near each end of the range, if no outliers have set it
_ACROSS = 0.9  # the share of the range of the data that a step across a cut spans


def refuse_marks(found: Observations, tracks: Array) -> None:
    if (mark := _mark(found.values, tracks)) is not None:
        rows = np.flatnonzero(found.values == mark)
        often = f", as have {rows.size - 1:,} more" * (rows.size > 1)
        raise ValueError(
            f"{found.place(int(rows[0]))} has {mark:g}{often}, far from all other values. Does "
            "that mark a missing one? Then write nan in its place, and otherwise change each by "
            "another small amount"
        )


def _mark(values: Array, tracks: Array) -> float | None:
    """A value that stands alone, and repeats or is a usual mark."""
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    if distinct.size < 3:
        return None
    unreached = values[np.isfinite(values) & _no_step_leads_to(values, tracks)]
    np.subtract.at(counts, np.searchsorted(distinct, unreached), 1)
    ways = np.abs(np.diff(values[np.isfinite(values)]))
    usual = np.quantile(ways[ways > 0], 0.25)  # up to half of the steps may touch a mark
    gaps = np.diff(distinct)
    nearest = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    alone = nearest > np.maximum(_APART * usual, _COARSEST * np.abs(distinct - np.median(distinct)))
    if (certain := alone & (counts >= _NO_CHANCE)).any():
        return float(distinct[certain][0])
    repeats = alone & (counts > 1)
    for end in 0, -1:
        others = distinct[~repeats & (distinct != distinct[end])]
        if others.size > 1:
            likely = repeats[end] or _USUAL_MARK.fullmatch(repr(float(distinct[end])))
            if nearest[end] > np.ptp(others) * (1 if likely else _NO_JUMP):
                return float(distinct[end])
    return None


def _no_step_leads_to(values: Array, tracks: Array) -> Array:
    """Tracks may all start in one place, and some may be stuck at the edge of a picture."""
    _, first, track = np.unique(tracks, return_index=True, return_inverse=True)
    moves = np.bincount(track, np.isfinite(values) & (values != values[first][track])) > 0
    found = ~moves[track]
    found[first] = True
    return found


def of_wrapping(steps: Steps, period: float | None) -> list[str]:
    """A warning if the values fill one period, or if steps go from end to end of their range."""
    ways = np.abs(steps.y - steps.x)
    low, high = min(steps.x.min(), steps.y.min()), max(steps.x.max(), steps.y.max())
    span = high - low
    long, across = np.count_nonzero(ways > span / 2), np.count_nonzero(ways > _ACROSS * span)
    fills = period is not None and _FILLED[0] < span / period < _FILLED[1]
    at_ends = (np.count_nonzero(np.abs(steps.y - end) > _ACROSS * span) for end in (low, high))
    cut = across >= _NO_CHANCE and across > long / 2 and min(at_ends) >= _CROWDED
    if not (cut or (fills and long)):
        return []
    length = f"{period:.8g}" if fills else "..."
    return [
        f"the values seem to be wrapped into a range of {span:.3g}, and {long:,} steps across its "
        f"ends count as long jumps; if so, give np.unwrap(values, period={length}) of each track, "
        "without its missing values"
    ]
