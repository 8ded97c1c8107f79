"""From samples of a force to those that a model needs: closed on a ring, or integrated."""

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import BadLandscape
from levytab._input import sampled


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


def integrated(x: Array, force: Array, period: float | None) -> tuple[Array, Array, list[str]]:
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
    # The cubic and the trapezoid differ by about the error of the integral.
    error = np.abs(np.diff(phi) + np.diff(x) * (force[1:] + force[:-1]) / 2).sum()
    if abs(tilt) > error:
        return x, phi - phi.min(), [f"the integral over a period is a tilt of {tilt:.3g}"]
    phi -= tilt * (x - x[0]) / (x[-1] - x[0])
    phi[-1] = phi[0]
    return x, phi - phi.min(), []
