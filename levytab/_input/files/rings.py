"""Whether a period suits the samples: what their file declares, and how their two ends meet."""

import math

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input import sampled

_ROUGH_PERIOD = 3  # digits, as in 6.28: with fewer a period is not a rounded one, but another
_NEARBY = 3  # third differences at each end, which show how well the samples can be continued
_FAR = 5  # times those, the median one and the last digit: further than noise or curvature go
_FEWEST = 6  # samples, so that the two ends are continued from different ones


def check_declared(label: str, x: Array, declared: float | None, period: float | None) -> None:
    """Refuses another period than the file's. A header that x does not span is out of date."""
    if not (declared and period and 0 < declared < math.inf and sampled.spans(x, declared)):
        return
    half_a_step = np.ptp(x) / (x.size - 1) / 2  # the usual mistake is a whole step
    if abs(period - declared) > half_a_step and not sampled.rounds(declared, period, _ROUGH_PERIOD):
        raise ValueError(
            f"{label}: period={period:.9g} contradicts the file, which declares a period of "
            f"{declared:.12g}; give that, as with period={declared:.12g}"
        )


def warn_of_a_cliff(label: str, axis: str, x: Array, phi: Array, period: float) -> None:
    """Without the end point, a tilt looks like a step. `phi` has a column for each line along x."""
    if x.size < _FEWEST or not sampled.spans(x, period) or sampled.closes(x, period):
        return
    if not (phi := phi[:, np.isfinite(phi[[0, 1, 2, -3, -2, -1]]).all(axis=0)]).size:
        return
    with np.errstate(all="ignore"):
        if _cliffs(x, phi, period - (x[-1] - x[0])).mean() <= 0.5:
            return
        tilt = float(np.median(_smoothest_tilts(x, phi, period)))
    end = f"{axis}={x[0] + period:.12g}"
    if phi.shape[1] == 1:
        remedy = (
            f"add a sample at {end}: for a tilt with its own value, which is about "
            f"{phi[0, 0] + tilt:.9g}, and for a step with the first value, {phi[0, 0]:.12g}"
        )
    else:
        remedy = f"add samples at {end}: for a tilt their own values, and for a step the first ones"
    _checks.warn(
        f"{label}: the samples stop at {axis}={x[-1]:.9g}, short of the end of the period, so the "
        f"ring is closed with a step of {-tilt:.3g} and has no tilt; {remedy}"
    )


def _smoothest_tilts(x: Array, phi: Array, period: float) -> Array:
    """For each line, that which puts the last three samples and the first three on one quartic."""
    at = np.append(x[-3:], x[:3] + period)
    weights = 1 / (at[:, None] - at + np.eye(at.size)).prod(axis=1)  # of the fifth difference
    return -(weights @ np.vstack([phi[-3:], phi[:3]])) / weights[3:].sum()


def _cliffs(x: Array, phi: Array, gap: float) -> Array:
    """For each line, whether its two ends surely miss each other.

    A parabola continues each end over the gap. A corner in the gap puts the rise between theirs.
    """
    ahead, ahead_reach = _continued(x[:-4:-1], phi[:-4:-1], gap)
    back, back_reach = _continued(x[:3], phi[:3], -gap)
    tilts = np.array([ahead - phi[0], phi[-1] - back])
    third = phi
    for order in 1, 2, 3:
        third = np.diff(third, axis=0) / (x[order:] - x[:-order])[:, None]
    third = np.where(np.isfinite(third), np.abs(third), 0)
    nearby = np.vstack([third[:_NEARBY], third[-_NEARBY:]]).max(axis=0)
    error = np.maximum(nearby, np.median(third, axis=0)) * max(ahead_reach, back_reach)
    error = np.maximum(error, sampled.last_digit(phi[np.isfinite(phi)]))
    return np.maximum(tilts.min(axis=0), -tilts.max(axis=0)) > _FAR * error


def _continued(x: Array, phi: Array, by: float) -> tuple[Array, float]:
    """The parabola through three samples at x[0] + by, and its error per third divided difference.

    The error is that of a whole step at least, since noise does not shrink with the gap.
    """
    slopes = np.diff(phi, axis=0) / np.diff(x)[:, None]
    bend = (slopes[1] - slopes[0]) / (x[2] - x[0])
    reach = np.prod(max(abs(by), abs(x[1] - x[0])) + np.abs(x - x[0]))
    return phi[0] + by * (slopes[0] + bend * (x[0] + by - x[1])), float(reach)
