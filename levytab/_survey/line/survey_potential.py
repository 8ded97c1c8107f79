"""The survey of a potential: its domain, walls, steps, features and stationary law."""

import math
from dataclasses import replace

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import BadLandscape, BadStart
from levytab._input.potentials import Potential
from levytab._survey import bulk, periods, power_law, scan, survey
from levytab._survey.breaks import SurveyedPotential, resolve_breaks
from levytab._survey.survey import DOMAIN_HEIGHT, Request, Survey
from levytab._survey.target import Profile, Target

_GAP_HEIGHT = 100.0  # a barrier between wells is tabulated up to this height
_OUT_OF_REACH = 60.0  # this far above every tabulated place, nothing arrives
_OFF_CENTRE = 16  # widths of the bulk
_FURTHER_IN = 1e-8  # of the last sample's distance: there a tail's power is fitted once more


def undefined(x: float, value: float) -> BadLandscape:
    return BadLandscape(
        f"Φ is {'NaN' if np.isnan(value) else value} at x={x:.6g}, within reach of the walkers; "
        "define it there (return inf to forbid a place, as with np.where). "
        "A density must not be negative"
    )


def survey_line(
    raw: Potential, eps1: float, eps2: float, request: Request
) -> tuple[Survey, SurveyedPotential]:
    """Survey a potential on the whole line."""
    phi, domain, region = SurveyedPotential(raw), request.domain, request.region
    size = bulk.size_of(raw) or min(1000 * eps1 or request.size, eps2 if eps1 == 0 else math.inf)
    length = float(np.clip(eps1 or 1e-3 * size, 1e-6 * size, size))
    x, y = _first_samples(phi, length, request)
    if y.min() == y.max():
        return _flat(size), phi

    def in_region(x: Array, y: Array) -> Array:
        return y if region is None else np.where(_inside(x, region), y, np.inf)

    def matters(x: Array, y: Array) -> Array:
        finite, own = np.isfinite(y), in_region(x, y)
        lowest = np.append(own[np.isfinite(own)].min(), phi(request.starts)).max()
        low = finite & (y <= lowest + _GAP_HEIGHT + _OUT_OF_REACH)
        return low if domain is None else finite & (low | _inside(x, domain))

    def find_bulk(x: Array, y: Array) -> tuple[float, float, float, bool]:
        middle, level, confining = survey.quartiles(x, in_region(x, y))
        if not confining and region is not None:
            if math.isinf(region[1] - region[0]):
                raise survey.not_confined()
            middle = region
        elif not confining:
            middle, level = bulk.without_target(x, y, domain, size)
        return *survey.bulk(middle), level, confining

    x, y = scan.densify(phi, x, y, matters)
    centre, scale, level, confining = find_bulk(x, y)
    if abs(centre) > _OFF_CENTRE * scale:  # look as closely there as around 0
        around = centre + scan.whole_line(1e-3 * scale, 2**20)
        x, y = scan.add_points(phi, x, y, around[np.abs(around - centre) < abs(centre)])
        x, y = scan.densify(phi, x, y, matters)
        centre, scale, level, confining = find_bulk(x, y)
    x, y, jumps = resolve_breaks(phi, x, y, matters(x, y), scale, level if confining else None)

    with np.errstate(invalid="ignore"):
        height = y - level
    start_height = np.nan_to_num(phi(request.starts) - level, posinf=0).max(initial=0)
    low = np.isfinite(in_region(x, y)) & (height < DOMAIN_HEIGHT + start_height)
    natural = survey.hull(x, low, centre, scale)
    walled_in = confining and (region is None or survey.quartiles(x, y)[2])
    barriers = (height > _GAP_HEIGHT) & np.isfinite(y) & walled_in
    barriers &= _inside(x, survey.hull(x, height < DOMAIN_HEIGHT, centre, scale))
    if region is not None:
        natural = max(natural[0], region[0]), min(natural[1], region[1])
    covered = _inside(x, domain or natural) & np.isfinite(y) & ~barriers
    top = height[covered].max() + _OUT_OF_REACH
    first, last = x[covered][[0, -1]]
    if domain is not None:  # keep the user's own ends where they are allowed places
        first, last = np.where(np.isfinite(phi(np.array(domain))), domain, (first, last))

    arrivals = np.flatnonzero((height < top) & _inside(x, (first - eps2, last + eps2)))
    reach = slice(max(arrivals[0] - 1, 0), arrivals[-1] + 2)
    _check_defined(x[reach], y[reach], (first - eps2, last + eps2))
    beside = min(eps2, scale / 4)  # a jump passes over a thin barrier, however high
    _check_defined(x, y, (first - beside, last + beside))
    if domain is not None:
        _check_defined(x, y, domain)
    phi.horizon = (
        x[reach][0] if reach.start > 0 else -math.inf,
        x[reach][-1] if reach.stop <= x.size else math.inf,
    )
    distance = _distance(jumps, x[covered])
    near = _inside(jumps, phi.horizon) | (distance < min(eps2, scale))
    breaks = jumps[near & ((distance < scale) | (_lower_side(phi, jumps) - level < top))]
    survey.check_breaks(breaks, "Φ")
    target = _target(x, height, natural) if confining else None
    width = bulk.feature_width(x, np.where(covered, y, np.inf), jumps, confining)
    result = Survey(
        domain=(float(first), float(last)),
        centre=centre,
        scale=scale,
        landmarks=survey.landmarks(x[reach], np.fmin(height[reach], top), jumps, "Φ"),
        breaks=breaks,
        cliffs=_cliffs(x[reach], height[reach], breaks, min(scale, 4 * (width or scale))),
        forbidden=scan.runs(x, y == np.inf),
        gaps=scan.runs(x, barriers),
        target=target,
        profile=None if confining else _profile(x, height, (first, last), 0),
        width=width,
        moment_limit=_moment_limit(x, y) if confining else math.inf,
    )
    return result, phi


def _first_samples(phi: SurveyedPotential, length: float, request: Request) -> tuple[Array, Array]:
    x, extra = scan.whole_line(length, 2**20), [phi.raw.hints, request.starts]
    for interval in filter(None, (request.domain, request.region)):
        ends = np.array(interval)
        finite = np.isfinite(ends)
        extra.append(np.linspace(*interval, 2**14) if finite.all() else ends[finite])
    x, y = scan.add_points(phi, x, phi(x), np.concatenate(extra))
    wrong = request.starts[phi(request.starts) == np.inf]
    if wrong.size:
        raise BadStart(
            f"x0={wrong[0]:g} lies in a wall, where Φ is not finite; choose an allowed place"
        )
    _check_anywhere_finite(x, y, request.domain or request.region)
    return x, y


def _flat(length: float) -> Survey:
    flat = survey.uniform(length)
    return replace(flat, profile=Profile(np.array(flat.domain), np.zeros(2), 0))


def survey_period(raw: Potential, period: float) -> tuple[Survey, SurveyedPotential, float]:
    """Survey one period of a potential. Also returns its tilt, Φ(x + period) − Φ(x)."""
    phi = SurveyedPotential(raw, period)
    x = np.linspace(0, period, 2**17 + 1)
    x, y = scan.add_points(phi, x, phi(x), np.append(raw.hints % period, -1e-15 * period))
    _check_anywhere_finite(x, y, None)
    tilt = periods.tilt(raw, period, "Φ")
    if y.min() == y.max():
        return _flat(period), phi, tilt
    x, y = scan.densify(phi, x, y, lambda x, y: np.isfinite(y))
    x, y, breaks = resolve_breaks(phi, x, y, np.isfinite(y), period, None)
    x, y = x[x >= 0], y[x >= 0]
    _check_defined(x, y, (0, period))
    survey.check_breaks(breaks, "Φ")
    # A break at the seam of two periods shows up at both ends; one copy, at 0, stands for both.
    seam = np.minimum(np.abs(breaks), period - breaks) < 2e-15 * period
    height = y - y.min()
    result = Survey(
        domain=(0.0, period),
        centre=0.0,
        scale=period,
        period=period,
        landmarks=survey.landmarks(
            x, np.fmin(height, height[np.isfinite(y)].max() + 1), breaks, "Φ"
        ),
        breaks=np.unique(np.where(seam, 0.0, breaks)),
        forbidden=scan.runs(x, y == np.inf),
        target=None if tilt else _target(x, height, (0, period)),
        profile=_profile(x, height, (0, period), tilt) if tilt else None,
        width=bulk.feature_width(x, y, breaks, True),
    )
    return result, phi, tilt


def _inside(x: Array, interval: Interval) -> Array:
    return (x >= interval[0]) & (x <= interval[1])


def _distance(points: Array, others: Array) -> Array:
    """From each of `points` to the nearest of the sorted `others`."""
    padded = np.concatenate([[-np.inf], others, [np.inf]])
    at = np.searchsorted(padded, points)
    return np.minimum(points - padded[at - 1], padded[at] - points)


def _lower_side(phi: SurveyedPotential, breaks: Array) -> Array:
    return np.fmin(phi(breaks), phi(np.nextafter(breaks, -np.inf)))


def _check_anywhere_finite(x: Array, y: Array, domain: Interval | None) -> None:
    here = y if domain is None else y[_inside(x, domain)]
    if np.isnan(here).all():
        raise undefined(0.0 if domain is None else domain[0], np.nan)
    if not np.isfinite(here).any():
        raise BadLandscape(
            "Φ is not finite at any place that was tried; if the allowed region is narrow and far "
            "from 0, give domain=(low, high) around it"
        )


def _check_defined(x: Array, y: Array, region: Interval) -> None:
    wrong = np.flatnonzero((np.isnan(y) | (y == -np.inf)) & _inside(x, region))
    if wrong.size:
        nearest = wrong[np.argmin(np.abs(x[wrong]))]
        raise undefined(x[nearest], y[nearest])


def _cliffs(x: Array, height: Array, breaks: Array, scale: float) -> Array:
    """Where Φ climbs from the bulk almost like a wall or a step.

    A climb that goes on is marked where it leaves the bulk, and one that ends at both its ends.
    """
    low = height < DOMAIN_HEIGHT / 3
    with np.errstate(invalid="ignore", over="ignore"):
        slope = np.abs(np.diff(height)) / np.diff(x) * scale
    steep = (slope > 100) & (low[:-1] | low[1:])
    first, stop = np.flatnonzero(np.diff(np.r_[False, steep, False])).reshape(-1, 2).T
    ends = low[first] & low[stop]
    places = np.concatenate([np.where(low[first], stop - 1 + ends, first), first[ends]])
    return x[places][_distance(x[places], breaks) > scale / 1000]


def _target(x: Array, height: Array, region: Interval) -> Target | None:
    at = np.flatnonzero(_inside(x, region))
    beside = height[max(at[0] - 1, 0) : at[-1] + 2]
    if np.isnan(beside).any():
        return None
    x, height = x[at], height[at]
    capped = np.minimum(height, 2 * DOMAIN_HEIGHT)
    tolerance = np.minimum(2e-6 * np.exp(np.maximum(capped, 0) / 3), 1e-2)
    kept = scan.outline(x, capped, tolerance, x.size + 2, np.empty(0))
    return Target(x[kept], height[kept])


def _profile(x: Array, height: Array, domain: Interval, tilt: float) -> Profile:
    """Equally accurate at all heights, since an interval may hold only a high well."""
    at = np.flatnonzero(_inside(x, domain))
    beside = np.array([max(at[0] - 1, 0), min(at[-1] + 1, x.size - 1)])
    at = np.union1d(at, beside[height[beside] == np.inf])
    x, height = x[at], np.nan_to_num(height[at], nan=np.inf, posinf=np.inf)
    kept = scan.outline(x, np.minimum(height, 700), 2e-5, x.size + 2, np.empty(0))
    return Profile(x[kept], height[kept], tilt)


def _moment_limit(x: Array, y: Array) -> float:
    """With ρ* ~ |x|^−α far out, moments exist below the order α − 1."""

    def up_to(end: float) -> float:
        within = (x / end > 10.0**-power_law.DECADES) & (x / end <= 1) & np.isfinite(y)
        return power_law.fitted(x[within] / end, y[within])

    open_ends = x[[0, -1]][np.isfinite(y[[0, -1]])]
    powers = [power_law.Power(up_to(_FURTHER_IN * end), up_to(end)) for end in open_ends]
    limits = [power_law.moment_limit(power.last) for power in powers if not power.steepens]
    return min(limits, default=math.inf)
