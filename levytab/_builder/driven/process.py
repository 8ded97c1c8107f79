"""Takes a `Process` with a `t` through stages.

Tables are built at evenly spaced times, the *nodes*. Between two of them the rates are a mixture of
theirs, whose error falls as the square of the spacing. Walkers get that mixture by going back and
forth between the two tables, faster than they can relax, and staying ever longer with the second.
"""

import math
from collections.abc import Callable

import numpy as np

from levytab import _progress
from levytab._checks import Array
from levytab._errors import BadLandscape
from levytab._input.timed import Timed
from levytab._process.process import Process
from levytab._table.driven.timetable import Timetable
from levytab._table.table import Table

MOST_NODES, _MOST_TURNS = 256, 2**22
_FIRST_PHASES = 0.0713, 0.3213, 0.5713, 0.8213
_PLACES = 64  # in the bulk of each of those
_CHECKS = 2**12  # times
_MEAN_MISS = 1  # of `tol`, in a rate. A CDF changes by up to as much, if the miss is a wave in x.
_DRIFT_REACH = 4  # widths of the bulk


def sketches(model: Process, build: Callable[[Process], Table]) -> list[Table]:
    """Tables at a few times, which show the bulk."""
    return [build(model._at(phase * _span(model))) for phase in _FIRST_PHASES]


def nodes(model: Process, first: list[Table]) -> Array:
    """As few as will do, from 0 to the end of the cycle or to `until`."""
    x, span, tol = _in_the_bulk(first), _span(model), first[0].tol
    if model.cycle:
        model._landscape.check_cycle(x)
    rng = np.random.default_rng(0)
    z = rng.permutation(x) - x
    z = np.copysign(np.clip(np.abs(z), max(model.eps1, 1e-3 * np.ptp(x)), model.eps2), z)
    t = (np.arange(_CHECKS) + 0.5) / _CHECKS
    t = np.append(t, _pulses(model, span * t) / span)
    true, count = _rates(model, x, z, span * t), 2
    while count <= MOST_NODES:
        at_nodes = _rates(model, x, z, np.linspace(0, span, count + 1))
        node, share = (t * count).astype(int), (t * count % 1)[:, None]
        mixed = (1 - share) * at_nodes[node] + share * at_nodes[node + 1]
        with np.errstate(all="ignore"):
            misses = np.nan_to_num(np.abs(mixed - true) / np.maximum(mixed, true)).mean(axis=1)
        if misses.max() <= _MEAN_MISS * tol:
            return np.linspace(0, span, count + 1)
        count += 2 * math.ceil(count / 16)  # even, so that a cosine passes each table twice
    raise BadLandscape(
        f"the drive has too much detail in time for {MOST_NODES} stages, as near t="
        f"{span * t[np.argmax(misses)]:.4g}. For a landscape that changes suddenly use Switching; "
        "for one that repeats give its shortest cycle=; otherwise shorten until=, or raise tol"
    )


def stages(
    model: Process,
    first: list[Table],
    times: Array,
    build: Callable[[Process], Table],
    progress: bool | None,
) -> tuple[list[Table], Timetable]:
    which = _first_alike(model, first, times)
    distinct, stage = np.unique(which, return_inverse=True)
    tables = []
    with _progress.bar("building", distinct.size, progress) as bar:
        for node in distinct:
            tables.append(build(model._at(float(times[node]))))
            bar.update(1)
    return tables, _timetable(times, stage, _swings(tables, stage, times, _in_the_bulk(first)))


def _span(model: Process) -> float:
    return model.cycle or model.until or math.nan


def _pulses(model: Process, t: Array) -> Array:
    curve = model._landscape.curve
    assert isinstance(curve, Timed)
    return curve.pulses(t, 2 if model.mu is None else 1)


def _in_the_bulk(tables: list[Table]) -> Array:
    found = []
    for table in tables:
        own, shares = table._line, (np.arange(_PLACES) + 0.5) / _PLACES
        if table._target is not None:
            found.append(table._target.quantile(shares))
        else:
            found.append(np.interp(shares, np.append(0, np.cumsum(own.weight)), own.rows.x))
    return np.concatenate(found)


def _rates(model: Process, x: Array, z: Array, t: Array) -> Array:
    """By time and jump, but for a factor that does not change."""
    if model.mu is None:
        return model._in_time(x, z, t[:, None])
    with np.errstate(all="ignore"):
        fall = model._in_time(x, t[:, None]) - model._in_time(x + z, t[:, None])
        return np.exp(np.minimum(fall / 2, 300))


def _first_alike(model: Process, first: list[Table], times: Array) -> Array:
    """For each node, the first that has the same landscape, on the whole grid of a table."""
    x = first[0]._line.rows.x
    jumps = np.resize([-0.7, -0.013, 0.011, 0.6], x.size) * min(first[0]._line.scale, model.eps2)
    values = model._in_time(*((x, jumps) if model.mu is None else (x,)), times[:, None])
    slack = 1e-9 * (model.mu is not None)  # Φ has no unit
    alike = (np.isclose(values, own, 1e-9, slack, equal_nan=True).all(axis=1) for own in values)
    which = np.array([np.argmax(same) for same in alike])
    which[-1] = 0 if model.cycle else which[-1]
    return which


def _swings(tables: list[Table], stage: Array, times: Array, x: Array) -> Array:
    """From each node to the next: how often walkers must go back and forth.

    Within a swing of the length h they run ahead of the mixture or behind it, by up to h / 8 times
    the difference of the two drifts. Times the density, that is the error of a CDF.
    """
    drifts = np.array([_drift(table, x) for table in tables])
    density = np.max([_density(table, x) for table in tables], axis=0)
    gaps = np.nan_to_num(np.abs(np.diff(drifts[stage], axis=0)))
    # Long jumps carry walkers past a place from all over the bulk, so the mean counts everywhere.
    apart = (np.maximum(gaps, gaps.mean(axis=1, keepdims=True)) * density).max(axis=1)
    swings = np.maximum(np.ceil(np.diff(times) * apart / 8 / (tables[0].tol / 2)), 1)
    if not 2 * swings.sum() <= _MOST_TURNS:
        raise BadLandscape(
            f"the drive is too slow: it would take more than {_MOST_TURNS} switches between its "
            "stages; shorten it, or raise tol"
        )
    return swings.astype(int)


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


def _timetable(times: Array, stage: Array, swings: Array) -> Timetable:
    """Each swing has the later table in its middle, for the share of the way that is done."""
    node = np.repeat(np.arange(swings.size), swings)
    share = (np.arange(node.size) - (np.cumsum(swings) - swings)[node] + 0.5) / swings[node]
    half = np.stack([-share, share, np.ones(node.size)], axis=1) / 2 / swings[node, None]
    ends = (times[node, None] + (share[:, None] + half) * np.diff(times)[node, None]).ravel()
    order = np.stack([stage[node], stage[node + 1], stage[node]], axis=1).ravel()
    ends[-1], last = times[-1], np.append(order[1:] != order[:-1], True)
    if last.sum() == 1:
        return Timetable.at_random([0])
    return Timetable.scheduled(order[last], ends[last])
