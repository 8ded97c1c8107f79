"""Takes a `Process` with a `t` through stages.

Tables are built at the *nodes* that `spacing` chooses. Between two of them the rates are a mixture
of theirs, whose error falls as the square of the spacing. Walkers get that mixture by going back
and forth between the two tables, faster than they can relax, and staying ever longer with the
second. If the two differ little, one switch half way is enough.
"""

import time
from collections.abc import Callable

import numpy as np

from levytab import _progress
from levytab._builder.driven import spacing
from levytab._checks import Array
from levytab._errors import BadLandscape
from levytab._process.noise import Noise
from levytab._process.process import Process
from levytab._table.driven.timetable import Timetable
from levytab._table.table import Table

_MOST_TURNS = 2**22
_FIRST_PHASES = 0.0713, 0.3213, 0.5713, 0.8213
_LAG = 0.5  # of `tol`, in a CDF, for the time that walkers are ahead of the mixture or behind it
_LEAST_LAG = 0.03  # of `tol`, under a weak drive; below it the tables' own errors set the switches
_STEEPEST_CDF = 0.25  # the most by which a CDF in a well changes, if its flank rises by kT
_DRIFT_REACH = 4  # widths of the bulk


def sketches(model: Process, build: Callable[[Process], Table]) -> list[Table]:
    """Tables at a few times, which show the bulk."""
    return [build(model._at(phase * spacing.span_of(model))) for phase in _FIRST_PHASES]


def stages(
    model: Process,
    first: list[Table],
    times: Array,
    build: Callable[[Process], Table],
    progress: bool | None,
) -> tuple[list[Table], Timetable]:
    which = _first_alike(model, first, times)
    distinct, stage = np.unique(which, return_inverse=True)
    tables, began = [], time.monotonic()
    with _progress.bar("building", distinct.size, progress) as bar:
        for node in distinct:
            tables.append(build(model._at(float(times[node]))))
            bar.update(1)
            if len(tables) == 1 and _progress.is_wanted(progress):
                _forecast(distinct.size, time.monotonic() - began, first[0].tol)
    lags = _lag_in_the_bulk(model, first, tables, stage, times), _lag_in_wells(model, first, times)
    return tables, _timetable(times, stage, _switches(np.maximum(*lags)))


def _forecast(count: int, each: float, tol: float) -> None:
    if count * each > _progress.LONG:
        work = f"building the {count} tables of this drive will take about"
        _progress.forecast(work, count * each, [f"give a tol above {tol:g}, which needs fewer"])


def _first_alike(model: Process, first: list[Table], times: Array) -> Array:
    """For each node, the first that has the same landscape, on the whole grid of a table."""
    values = spacing.probed(model, first[0]._line.rows.x, first[0]._line.scale, times)
    slack = 1e-9 * (model.mu is not None)  # Φ has no unit
    alike = (np.isclose(values, own, 1e-9, slack, equal_nan=True).all(axis=1) for own in values)
    which = np.array([np.argmax(same) for same in alike])
    which[-1] = 0 if model.cycle else which[-1]
    return which


def _lag_in_the_bulk(
    model: Process, first: list[Table], tables: list[Table], stage: Array, times: Array
) -> Array:
    """From each node to the next: the error with one switch, over that which is allowed.

    Over a way of the length h, walkers lag behind the mixture by up to h / 8 times the difference
    of the two drifts. Times the density, that is the error of a CDF.
    """
    x, tol = spacing.in_the_bulk(first), first[0].tol
    drifts = np.array([_drift(table, x) for table in tables])
    density = np.max([_density(table, x) for table in tables], axis=0)
    gaps = np.nan_to_num(np.abs(np.diff(drifts[stage], axis=0)))
    # Long jumps carry walkers past a place from all over the bulk, so the mean counts everywhere.
    apart = (np.maximum(gaps, gaps.mean(axis=1, keepdims=True)) * density).max(axis=1)
    of_the_response = spacing.relative_tol(tol) * spacing.strength(model, first, times)
    return np.diff(times) / 8 * apart / np.clip(of_the_response, _LEAST_LAG * tol, _LAG * tol)


def _lag_in_wells(model: Process, first: list[Table], times: Array) -> Array:
    """The same for walkers that have settled in any well, however far from the bulk."""
    found = np.zeros(times.size - 1)
    if model.mu is None:
        return found
    x, heights = spacing.open_heights(model, spacing.everywhere(first), times)
    noise = Noise(model.mu, model.sigma, 0, 0, model.eps2)
    allowed = spacing.relative_tol(first[0].tol)
    for way, (now, change) in enumerate(zip(heights, np.diff(heights, axis=0), strict=False)):
        for well in spacing.wells_in(now):
            if (flanks := _flanks(now, well)).size:
                error = _STEEPEST_CDF * np.abs(change[flanks] - change[well]).max()
                relaxing = noise.rate(max(np.ptp(x[flanks]) / 2, model.eps1))
                # Walkers that follow each table at once are off by half of the change, and no more.
                if error / 2 > allowed:
                    found[way] = max(found[way], error * relaxing / 8 / allowed)
    return found * np.diff(times)


def _flanks(heights: Array, well: int) -> Array:
    """The nearest places on both sides that lie kT higher. None, if walkers slide out before."""
    sides = np.arange(well, -1, -1), np.arange(well, heights.size)
    rises = (heights[side] - heights[well] for side in sides)
    found = np.array([s[np.argmax((r < 0) | (r > 1))] for s, r in zip(sides, rises, strict=True)])
    return found if (heights[found] > heights[well]).all() else found[:0]


def _switches(excess: Array) -> Array:
    """From each node to the next: how often walkers must change tables. The number is odd.

    With n switches they lag or lead by at most h / (4n − 2), in place of the h / 8 with one.
    """
    switches = np.where(excess > 1, 2 * np.ceil(excess - 1 / 4) + 1, 1)
    if not switches.sum() <= _MOST_TURNS:
        raise BadLandscape(
            f"the drive is too slow: it would take more than {_MOST_TURNS} switches between its "
            "stages; shorten it, or raise tol"
        )
    return switches.astype(int)


def _density(table: Table, x: Array) -> Array:
    """Of the stationary law. In a tilted lattice it is that of a period without the tilt."""
    if table._target is not None:
        return table._target.density(x)
    own, period = table._profile, table._line.period
    if own is None or not period:
        return np.full(x.size, 1 / table._line.scale)
    level = own.phi - own.tilt * own.x / period
    weights = np.exp(level.min() - level)
    return np.interp(x, own.x, weights / np.trapezoid(weights, own.x), period=period)


def _drift(table: Table, x: Array) -> Array:
    """NaN where the table has no rates."""
    own = table._line
    longest = min(table.eps2, _DRIFT_REACH * own.scale)
    z = np.append(0, np.geomspace(min(own.delta or table.eps1, longest) / 8, longest, 48))
    left, right = (own.rate_beyond(x, np.full(x.size, side), z[:, None]) for side in (0, 1))
    covered = np.searchsorted(own.rows.outside, x, "right") % 2 == 0
    return np.where(covered | bool(own.period), np.trapezoid(right - left, z, axis=0), np.nan)


def _timetable(times: Array, stage: Array, switches: Array) -> Timetable:
    """The way between two nodes is cut into even pieces, with one switch in each.

    A piece has the later table for the share of the way that is done at its middle. That table
    comes last in the even pieces, and first in the odd ones.
    """
    node = np.repeat(np.arange(switches.size), switches)
    piece, count = np.arange(node.size) - (np.cumsum(switches) - switches)[node], switches[node]
    share, odd = (piece + 0.5) / count, piece % 2
    within = np.stack([np.where(odd, share, 1 - share), np.ones(node.size)], axis=1)
    done = (piece[:, None] + within) / count[:, None]
    ends = (times[node, None] + done * np.diff(times)[node, None]).ravel()
    order = np.stack([stage[node + odd], stage[node + 1 - odd]], axis=1).ravel()
    ends[-1], last = times[-1], np.append(order[1:] != order[:-1], True)
    if last.sum() == 1:
        return Timetable.at_random([0])
    return Timetable.scheduled(order[last], ends[last])
