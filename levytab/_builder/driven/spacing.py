"""Chooses the *nodes* of a `Process` with a `t`: the evenly spaced times at which it gets a table.

Between two nodes a walker feels a mixture of their tables. Three things must be right in that
mixture: the rates in the bulk, the course of the drive at every place, and the odds of rare events.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._errors import BadLandscape
from levytab._input.timed import Timed
from levytab._process.process import Process
from levytab._survey import scan
from levytab._table.table import Table

MOST_NODES = 256
_CHECKS, _SPARSER = 2**12, 4  # times; the gauges that cover all places take one in so many
_IN_THE_BULK = 64  # places of each sketch
_MOST_PLACES, _MOST_WELLS = 400, 8  # beyond the bulk; more would take longer than a table
_TIMES_FOR_WELLS = 16  # at which they are looked for, since they may come and go
_ROUNDING = 1e-9  # of Φ or of a rate; a smaller change is no drive
_HIGHEST = 20.0  # kT; no simulation sees a rarer event
_DOUBLED_AT = 8.0  # kT; an event so rare may have twice the relative error, which saves tables


class _Gauge(NamedTuple):
    """Some numbers that the drive changes."""

    values: Callable[[Array], Array]  # by time and number
    times: Array  # at which they are checked
    excess: Callable[[Array, Array], Array]  # of the mixed and the true ones; by time, 1 is allowed


def relative_tol(tol: float) -> float:
    """For what `tol` alone would let vanish: a weak drive, or a rare event. By default 1 %."""
    return math.sqrt(tol / 10)


def span_of(model: Process) -> float:
    return model.cycle or model.until or math.nan


def nodes(model: Process, sketches: list[Table]) -> Array:
    """As few as will do, from 0 to the end of the cycle or to `until`."""
    span, tol, count = span_of(model), sketches[0].tol, 2
    if model.cycle:
        model._landscape.check_cycle(in_the_bulk(sketches))
    t = span * (np.arange(_CHECKS) + 0.5) / _CHECKS
    pulses, x = _pulses(model, t), everywhere(sketches)
    fewer = np.append(t[::_SPARSER], pulses)
    gauges = [_rates_in_the_bulk(model, sketches, np.append(t, pulses))]
    gauges.append(_course(model, x, sketches[0]._line.scale, fewer, relative_tol(tol)))
    if model.mu is not None:
        gauges.append(_odds(model, x, fewer, relative_tol(tol)))
    for gauge in gauges:
        count = _enough(gauge, span, count)
    return np.linspace(0, span, count + 1)


def _enough(gauge: _Gauge, span: float, count: int) -> int:
    """Intervals between nodes, from `count` up."""
    true, t = gauge.values(gauge.times), gauge.times / span
    while count <= MOST_NODES:
        at_nodes = gauge.values(np.linspace(0, span, count + 1))
        node, share = (t * count).astype(int), (t * count % 1)[:, None]
        with np.errstate(all="ignore"):
            excess = gauge.excess((1 - share) * at_nodes[node] + share * at_nodes[node + 1], true)
        if excess.max() <= 1:
            return count
        count += 2 * math.ceil(count / 16)  # even, so that a cosine passes each table twice
    raise BadLandscape(
        f"the drive has too much detail in time for {MOST_NODES} stages, as near t="
        f"{gauge.times[np.argmax(excess)]:.4g}. For a landscape that changes suddenly use "
        "Switching; for one that repeats give its shortest cycle=; otherwise shorten until=, or "
        "raise tol"
    )


def strength(model: Process, sketches: list[Table], times: Array) -> float:
    """By what share the drive changes a rate in the bulk, on average."""
    rates = _rates_in_the_bulk(model, sketches, times).values(times)
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.ptp(rates, axis=0) / rates.max(axis=0)).mean())


def _rates_in_the_bulk(model: Process, sketches: list[Table], t: Array) -> _Gauge:
    """Their mean miss is within `tol`. A CDF changes by up to as much, if it is a wave in x."""
    x, tol = in_the_bulk(sketches), sketches[0].tol
    z = np.random.default_rng(0).permutation(x) - x
    z = np.copysign(np.clip(np.abs(z), max(model.eps1, 1e-3 * np.ptp(x)), model.eps2), z)

    def rates(t: Array) -> Array:
        """But for a factor that does not change."""
        if model.mu is None:
            return model._in_time(x, z, t[:, None])
        with np.errstate(all="ignore"):
            fall = model._in_time(x, t[:, None]) - model._in_time(x + z, t[:, None])
            return np.exp(np.minimum(fall / 2, 300))

    def excess(mixed: Array, true: Array) -> Array:
        return np.nan_to_num(np.abs(mixed - true) / np.maximum(mixed, true)).mean(axis=1) / tol

    return _Gauge(rates, t, excess)


def _course(model: Process, x: Array, scale: float, t: Array, allowed: float) -> _Gauge:
    """Φ, or a rate, at each place. It is right to a share of its swing, however small that is."""
    raw = probed(model, x, scale, t)
    known = np.isfinite(raw).all(axis=0)
    sizes, lowest = np.abs(raw[:, known]).max(axis=0), np.argmin(raw[:, known].mean(axis=0))

    def levels(t: Array) -> Array:
        found = probed(model, x, scale, t)[:, known]
        return found / np.maximum(sizes, 1e-300) if model.mu is None else found - found[:, [lowest]]

    course = levels(t)
    swings = np.abs(course - np.median(course, axis=0)).mean(axis=0)
    # The skirts of a bump count as little as they are high, beside its top or beside kT.
    swings = np.maximum(swings, min(swings.max(), 1))
    rounding = _ROUNDING * (1 if model.mu is None else 1 + sizes + sizes[lowest])

    def excess(mixed: Array, true: Array) -> Array:
        """The mean at the worst place, so that a kink may pass. It is put at the worst time."""
        misses = np.abs(mixed - true) / (allowed * swings + rounding)
        worst = misses[:, np.argmax(misses.mean(axis=0))]
        return np.where(worst == worst.max(), worst.mean(), 0)

    return _Gauge(levels, t, excess)


def _odds(model: Process, x: Array, t: Array, allowed: float) -> _Gauge:
    """1 / (1 + exp ΔΦ), from each well to each place, to a share of its largest value.

    For the top of a barrier that is as the rate of escape, and for another well it is its share.
    """
    x, heights = open_heights(model, x, t)
    found = [wells_in(now) for now in _spread(heights, _TIMES_FOR_WELLS)]
    wells = _spread(np.unique(np.concatenate(found)), _MOST_WELLS)
    least = np.array([(heights - heights[:, [well]]).min(axis=0) for well in wells])
    origin, target = np.nonzero(least < _HIGHEST)
    least = least[origin, target]

    def odds(t: Array) -> Array:
        now = model._in_time(x, t[:, None])
        return _fermi(now[:, target] - now[:, wells[origin]])

    slack = allowed * (1 + np.maximum(least, 0) / _DOUBLED_AT) * _fermi(least)
    return _Gauge(odds, t, lambda mixed, true: (np.abs(mixed - true) / slack).max(axis=1))


def _fermi(rise: Array) -> Array:
    return 1 / (1 + np.exp(np.minimum(rise, 300)))


def open_heights(model: Process, x: Array, t: Array) -> tuple[Array, Array]:
    """The places that never lie in a wall, and Φ by time and by such a place."""
    heights = model._in_time(x, t[:, None])
    known = np.isfinite(heights).all(axis=0)
    return x[known], heights[:, known]


def wells_in(heights: Array) -> Array:
    return scan.deepest_minima(heights, heights.size)


def probed(model: Process, x: Array, scale: float, t: Array) -> Array:
    """By time and place: Φ, or the rate of one jump. The jumps differ from place to place."""
    if model.mu is not None:
        return model._in_time(x, t[:, None])
    jumps = np.resize([-0.7, -0.013, 0.011, 0.6], x.size) * min(scale, model.eps2)
    return model._in_time(x, jumps, t[:, None])


def in_the_bulk(tables: list[Table]) -> Array:
    found = []
    for table in tables:
        own, shares = table._line, (np.arange(_IN_THE_BULK) + 0.5) / _IN_THE_BULK
        if table._target is not None:
            found.append(table._target.quantile(shares))
        else:
            found.append(np.interp(shares, np.append(0, np.cumsum(own.weight)), own.rows.x))
    return np.concatenate(found)


def everywhere(tables: list[Table]) -> Array:
    """Some of their grids, which are dense where Φ has detail. A period is taken twice."""
    x = _spread(np.unique(np.concatenate([table._line.rows.x for table in tables])), _MOST_PLACES)
    period = tables[0]._line.period
    return np.append(x[:-1:2], x[::2] + period) if period else x


def _spread(values: Array, most: int) -> Array:
    return values[:: math.ceil(len(values) / most)]


def _pulses(model: Process, t: Array) -> Array:
    curve = model._landscape.curve
    assert isinstance(curve, Timed)
    return curve.pulses(t, 2 if model.mu is None else 1)
