"""The survey of a potential: its domain, walls, steps, features and stationary law."""

import math

import numpy as np

from levytab._checks import Array, Interval
from levytab._input.potentials import Potential
from levytab._survey import scan, survey
from levytab._survey.breaks import SurveyedPotential, resolve_breaks
from levytab._survey.survey import DOMAIN_HEIGHT, Survey
from levytab._survey.target import Target

_GAP_HEIGHT = 100.0  # a barrier between wells is tabulated up to this height
_OUT_OF_REACH = 60.0  # this far above every tabulated place, nothing arrives


def undefined(x: float, value: float) -> ValueError:
    return ValueError(
        f"Φ is {'NaN' if np.isnan(value) else value} at x={x:.6g}, within reach of the walkers; "
        "define it there (return inf to forbid a place, as with np.where). "
        "A density must not be negative"
    )


def survey_line(
    raw: Potential, length: float, eps2: float, domain: Interval | None
) -> tuple[Survey, SurveyedPotential]:
    """Survey a potential on the whole line. `length` is about the shortest jump."""
    phi = SurveyedPotential(raw)
    x = scan.whole_line(length, 2**20)
    extra = raw.hints if domain is None else np.append(raw.hints, np.linspace(*domain, 2**14))
    x, y = scan.add_points(phi, x, phi(x), extra)
    _check_anywhere_finite(x, y, domain)
    if y.min() == y.max():
        return survey.uniform(1000 * length), phi

    def matters(x: Array, y: Array) -> Array:
        finite = np.isfinite(y)
        low = finite & (y <= y[finite].min() + _GAP_HEIGHT + _OUT_OF_REACH)
        return low if domain is None else finite & (low | _inside(x, domain))

    x, y = scan.densify(phi, x, y, matters)
    middle, level, confining = survey.quartiles(x, y)
    if not confining:
        middle, level = _bulk_without_target(x, y, domain, 1000 * length)
    centre, scale = survey.bulk(middle)
    x, y, jumps = resolve_breaks(phi, x, y, matters(x, y), scale, level if confining else None)

    with np.errstate(invalid="ignore"):
        height = y - level
    low = np.isfinite(y) & (height < DOMAIN_HEIGHT)
    natural = survey.hull(x, low, centre, scale)
    barriers = (height > _GAP_HEIGHT) & np.isfinite(y) & _inside(x, natural) & confining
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
    cliffs, cliff_slopes = _cliffs(x[reach], height[reach], breaks, scale)
    result = Survey(
        domain=(float(first), float(last)),
        centre=centre,
        scale=scale,
        landmarks=survey.landmarks(x[reach], np.fmin(height[reach], top), jumps, "Φ"),
        breaks=breaks,
        cliffs=cliffs,
        cliff_slopes=cliff_slopes,
        forbidden=scan.runs(x, y == np.inf),
        gaps=scan.runs(x, barriers),
        target=target,
        moment_limit=_moment_limit(x, y) if confining else math.inf,
    )
    return result, phi


def survey_period(
    raw: Potential, length: float, period: float
) -> tuple[Survey, SurveyedPotential, float]:
    """Survey one period of a potential. Also returns its tilt, Φ(x + period) − Φ(x)."""
    phi = SurveyedPotential(raw, period)
    x = np.linspace(0, period, 2**17 + 1)
    x, y = scan.add_points(phi, x, phi(x), np.append(raw.hints % period, -1e-15 * period))
    _check_anywhere_finite(x, y, None)
    tilt = _tilt(raw, period)
    if y.min() == y.max():
        return survey.uniform(1000 * length), phi, tilt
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
        raise ValueError(
            "Φ is not finite at any place that was tried; if the allowed region is narrow and far "
            "from 0, give domain=(low, high) around it"
        )


def _check_defined(x: Array, y: Array, region: Interval) -> None:
    wrong = np.flatnonzero((np.isnan(y) | (y == -np.inf)) & _inside(x, region))
    if wrong.size:
        nearest = wrong[np.argmin(np.abs(x[wrong]))]
        raise undefined(x[nearest], y[nearest])


def _bulk_without_target(
    x: Array, y: Array, domain: Interval | None, width: float
) -> tuple[Interval, float]:
    """Where the features are, and the level to measure heights from, if exp(−Φ) has no norm."""
    finite = np.isfinite(y)
    if domain is not None:
        here = y[finite & _inside(x, domain)]
        return domain, float(here.min())
    x, y = x[finite], y[finite]
    if y[np.abs(x) < np.abs(x).max() / 1e6].min(initial=np.inf) - y.min() > 1:
        raise ValueError(
            "Φ falls without bound, so that walkers run away and no domain can be chosen; give "
            "domain=(low, high), or period= for a tilted periodic or a linear Φ"
        )
    capped = np.minimum(y, y.min() + DOMAIN_HEIGHT)
    marks = survey.landmarks(x, capped, np.empty(0), "Φ")
    near = marks[np.argsort(np.abs(marks), kind="stable")[:20]]
    if near.size == 0:
        near = x[[0 if abs(x[0]) < abs(x[-1]) else -1]]
    low, high = np.quantile(near, [0.25, 0.75])
    # A single wall or step has no width of its own.
    return (low, high if high - low > 1e-3 * width else low + width), float(y.min())


def _cliffs(x: Array, height: Array, breaks: Array, scale: float) -> tuple[Array, Array]:
    """Where Φ climbs out of the bulk almost like a wall, and its slope per width of the bulk."""
    crossing = np.flatnonzero(np.diff(height < DOMAIN_HEIGHT / 3))
    with np.errstate(invalid="ignore", over="ignore"):
        slope = np.abs(height[crossing + 1] - height[crossing]) / np.diff(x)[crossing]
    steep = (slope * scale > 100) & (_distance(x[crossing], breaks) > scale / 8)
    return x[crossing[steep]], slope[steep] * scale


def _tilt(raw: Potential, period: float) -> float:
    x = period * (np.arange(1001) + 0.37) / 1001
    y = raw(x + period * np.array([0, 1, -1, 7, -20])[:, None])
    with np.errstate(invalid="ignore"):
        rises = (y[1:] - y[0]) / np.array([1, -1, 7, -20])[:, None]
    allowed = np.isfinite(y[0])
    tilt = float(np.median(rises[:, allowed])) if allowed.any() else 0.0
    slack = 1e-6 + 1e-13 * np.abs(y[0][allowed]).max(initial=0)
    wrong = np.where(allowed, ~(np.abs(rises - tilt) <= slack), np.isfinite(y[1:])).any(axis=0)
    if wrong.any():
        raise ValueError(
            f"Φ does not repeat with period={period:.9g}: Φ(x + period) − Φ(x) is not the same at "
            f"x={x[wrong][0]:.4g} as elsewhere; give the period to full precision, or leave it out"
        )
    return 0.0 if abs(tilt) < slack / 1000 + 1e-9 else tilt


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


def _moment_limit(x: Array, y: Array) -> float:
    """With ρ* ~ |x|^−α far out, moments exist below the order α − 1."""
    limit = math.inf
    for end, inner in ((0, 2000), (-1, -2001)):
        if np.isfinite(y[[end, inner]]).all():
            limit = min(limit, (y[end] - y[inner]) / math.log(x[end] / x[inner]) - 1)
    return round(float(limit), 3) if limit < 1000 else math.inf
