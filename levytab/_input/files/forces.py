"""From samples of a force to those that a model needs: closed on a ring, or integrated."""

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import BadLandscape
from levytab._input import sampled

_ROUNDING = 1e-4  # of the largest force: values with fewer digits, such as 1 and -2, may be exact
_MARGIN = 2  # the difference of two rules of integration is only about the error of the worse one
_SLIGHT = 1e-3  # of the range of Φ: the cubic between samples is seldom better than this


def ends_merged(x: Array, force: Array, period: float, label: str) -> tuple[Array, list[str]]:
    """And a note. The two ends of a period are one place, and a force has no tilt."""
    if not sampled.closes(x, period) or force[0] == force[-1] or np.isinf(force[[0, -1]]).any():
        return force, []
    gap, merged = abs(force[-1] - force[0]), force.copy()
    merged[[0, -1]] = (force[0] + force[-1]) / 2
    note = f"the two ends of the period differ by {gap:.2g}, and are merged into their mean"
    if gap > np.abs(np.diff(force[np.isfinite(force)])).max():
        _checks.warn(f"{label}: {note}; that is more than any other step, so check the period")
    return merged, [note]


def integrated(
    x: Array, force: Array, period: float | None, label: str
) -> tuple[Array, Array, list[str]]:
    """The places, the potential there, and notes. It is the integral of the force's cubic."""
    from scipy.interpolate import PchipInterpolator

    if period and not sampled.closes(x, period):
        x, force = np.append(x, x[0] + period), np.append(force, force[0])
    allowed = np.flatnonzero(np.isfinite(force))
    if allowed.size < 2 or np.ptp(allowed) >= allowed.size or (period and allowed.size < x.size):
        raise BadLandscape(
            "a slope does not tell how Φ changes across a forbidden stretch; interpolate across "
            "empty bins with missing='skip', or give the potential"
        )
    phi = np.full(x.size, np.inf)
    if not period:
        phi[allowed] = -PchipInterpolator(x[allowed], force[allowed]).antiderivative()(x[allowed])
        return x, phi - phi.min(), []
    around = np.r_[x[-2] - period, x, x[1] + period], np.r_[force[-2], force, force[1]]
    phi = -PchipInterpolator(*around).antiderivative()(x)
    tilt = phi[-1] - phi[0]
    rounding, unevenness = _rounding(x, force), _unevenness(x, force, phi)
    if abs(tilt) > rounding + unevenness:
        return x, phi - phi.min(), [f"the integral over a period is a tilt of {tilt:.3g}"]
    note = f"a tilt of {tilt:.2g} is within the error of the integral, and is removed"
    if abs(tilt) > max(rounding, _SLIGHT * np.ptp(phi)):
        _checks.warn(f"{label}: {note}; if it is real, give even steps of x, or the potential")
    phi -= tilt * (x - x[0]) / (x[-1] - x[0])
    phi[-1] = phi[0]
    return x, phi - phi.min(), [note] if abs(tilt) > rounding else []


def _rounding(x: Array, force: Array) -> float:
    """What the printed digits of the force and of x can add to the integral over a period."""
    of_force = min(sampled.last_digit(force), _ROUNDING * np.abs(force).max())
    of_x = min(sampled.last_digit(x[:-1]), np.ptp(np.diff(x)), _ROUNDING * np.ptp(x))
    return float(of_force * np.ptp(x) + of_x * np.abs(np.diff(force)).sum()) / 2


def _unevenness(x: Array, force: Array, phi: Array) -> float:
    """The error of the tilt, from two other rules. With even steps, all give the mean force."""
    from scipy.interpolate import CubicSpline

    misses = np.diff(phi) + np.diff(x) * (force[1:] + force[:-1]) / 2  # of the trapezoids
    spline = CubicSpline(x, force, bc_type="periodic").integrate(x[0], x[-1])
    estimate = _MARGIN * max(abs(misses.sum()), abs(phi[-1] - phi[0] + spline))
    return float(min(estimate, np.abs(misses).sum()))  # a spline overshoots at a step of the force
