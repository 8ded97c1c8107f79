"""The δ with which a walker climbs to an end of its interval as seldom as it should.

Against a force, short jumps gain a length dx with the chance exp(−θ dx). With Gaussian noise θ is
|f| / D, and the *height* h = ∫ θ dx is in kT. The stand-in for the short jumps has too large a
fourth moment, which lowers the height by ∫ (θδ)² dh / 20. So δ falls as a walker climbs, such that
this sum stays below `tol` for any height. That costs little, since few walkers are high up.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from levytab._checks import Array, Interval
from levytab._table.langevin.tabulation import LangevinTabulation

_HIGHEST = 30.0  # no simulation waits for e^30 attempts
_UNREACHED = 1e15  # widths; nor does any cover such a way by short jumps
_HALF_SPENT = 3.0  # the height at which half of `tol` is spent; the cost is least near it
# δ grows by this share of the distance from a climb, so that no chunk runs into one too coarsely.
_APPROACH = 0.1
_POINTS, _POINTS_A_PERIOD, _MOST_POINTS = 512, 128, 2**16  # on a route, beside the table's edges


class _Route(NamedTuple):
    """To one end."""

    x: Array
    theta: Array  # between its points, like the next; negative downhill
    height: Array  # above the lowest place so far
    from_a_well: bool


def deltas(
    flow: LangevinTabulation, region: Interval, starts: Interval
) -> tuple[Array, Array] | None:
    """The borders of stretches and the longest δ in each, or None if no climb matters."""
    routes = list(_used(flow, [_route(flow, *way) for way in _ways(flow, region, starts)]))
    if not routes:
        return None
    x = np.concatenate([route.x for route in routes])
    beside = flow.delta / _APPROACH * np.geomspace(1e-4, 1, 40)
    x = np.union1d(x, np.append(x.min() - beside, x.max() + beside))
    middles, delta = (x[1:] + x[:-1]) / 2, np.full(x.size - 1, flow.delta)
    for route in routes:
        own = _longest(flow, route)[:: 1 if route.x[-1] > route.x[0] else -1]
        own = np.pad(own, 1, constant_values=flow.delta)
        delta = np.minimum(delta, own[np.searchsorted(np.sort(route.x), middles)])
    return x, np.pad(eased(middles, delta), 1, constant_values=flow.delta)


def eased(x: Array, delta: Array) -> Array:
    """Shorter on the way to a place that needs a short one."""
    rise = _APPROACH * (x - x[np.argmin(delta)])
    upwards = np.minimum.accumulate(delta - rise) + rise
    downwards = np.minimum.accumulate((delta + rise)[::-1])[::-1] - rise
    found = np.minimum(upwards, downwards)
    return np.where(np.isclose(found, delta, 1e-3, 0), delta, found)  # or rounding would lower it


def _ways(
    flow: LangevinTabulation, region: Interval, starts: Interval
) -> Iterator[tuple[float, float, bool]]:
    """To each end: from the starts, and from the nearest and the furthest well behind them."""
    for outward, end, last in zip((-1, 1), region, starts[::-1], strict=True):
        if not abs(end - last) < _UNREACHED * flow.scale:
            continue
        wells = flow.wells[:, 0]
        if flow.period:  # a route from one period back passes every well
            wells = np.clip([last - outward * flow.period], *region)
        behind = wells[(outward * wells <= outward * last) & (wells >= region[0])]
        behind = np.sort(behind[behind <= region[1]])
        yield from ((start, end, False) for start in set(starts))
        yield from ((well, end, True) for well in {*behind[:1], *behind[-1:]})


def _route(flow: LangevinTabulation, origin: float, end: float, from_a_well: bool) -> _Route:
    outward, (low, high) = 1 if end > origin else -1, sorted((origin, end))
    periods = (high - low) / (flow.period or math.inf)
    x = np.linspace(low, high, int(min(_POINTS + _POINTS_A_PERIOD * periods, _MOST_POINTS)))
    x = np.union1d(x, flow.edges[(flow.edges > low) & (flow.edges < high)])[::outward]
    against = -outward * flow.force((x[1:] + x[:-1]) / 2)
    theta = _theta(flow, against, outward)
    level = np.append(0, np.cumsum(theta * np.abs(np.diff(x))))
    return _Route(x, theta, (level - np.minimum.accumulate(level))[1:], from_a_well)


def _theta(flow: LangevinTabulation, against: Array, outward: int) -> Array:
    """1 over the shortest length at which the jumps below it are no match for the force.

    It is infinite where they never are, as for mu < 1. Those walkers leave by long jumps.
    """
    noise = flow.noise
    if noise.eps2 < math.inf:  # skewed jumps have a mean, which adds to the force
        against = against - outward * noise.short(1, noise.eps2)
    lengths = np.geomspace(1e-60, 1e60, 961)
    speeds = np.minimum.accumulate(noise.short(2, lengths) / (2 * lengths))
    log_force = np.log(np.maximum(np.abs(against), 1e-300))
    return np.sign(against) / np.exp(np.interp(-log_force, -np.log(speeds), np.log(lengths)))


def _used(flow: LangevinTabulation, routes: list[_Route]) -> Iterator[_Route]:
    """Those by which more than `tol` of the exits may go, beside the others and the long jumps."""
    noise, margin = flow.noise, -math.log(flow.tol)
    tops = [route.height.max(initial=0) for route in routes]
    for route, top in zip(routes, tops, strict=True):
        same_origin = (h for r, h in zip(routes, tops, strict=True) if r.x[0] == route.x[0])
        easiest = min(same_origin) if route.from_a_well else top
        way = abs(route.x[-1] - route.x[0])
        if way and noise.is_heavy(int(route.x[-1] > route.x[0])):
            # Short jumps that are no more than the start of a power law climb no barrier.
            if not noise.variance:
                continue
            easiest = min(easiest, math.log(max(1 / (flow.time * noise.tail(way)), 1)))
        if 0 < top < min(easiest + margin, _HIGHEST):
            yield route


def _longest(flow: LangevinTabulation, route: _Route) -> Array:
    """The share of `tol` for each unit of height is a / (a + h)², which adds up to 1."""
    allowed = np.sqrt(20 * flow.tol * _HALF_SPENT) / (_HALF_SPENT + route.height)
    return np.minimum(allowed / np.maximum(route.theta, 1e-300), flow.delta)
