"""Finds the walls around the data, and refuses data that lie beyond one or feel it."""

import math

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import BadLandscape, Unresolved
from levytab._fit.density.dynamics import Dynamics
from levytab._fit.steps import Steps
from levytab._process.process import Process

_PROBES = np.geomspace(1e-3, 1e3, 61)  # distances from the data, in their own extents
_HALVINGS = 30
_SOFT = 1e100  # a landscape that is so high before it overflows has no hard wall
_CLEARANCE = 5  # steps of a difference quotient that are kept between the force and a wall
_BESIDE = 3.0  # a step of a process feels a wall within so many scales
_MOST_TOUCHES = (
    0.1  # steps that feel a wall, over √steps; they move an estimate by about 0.1 errors
)


def room(dynamics: Dynamics, steps: Steps) -> Interval:
    """The stretch around the data in which the landscape is finite."""
    for x in steps.x, steps.y:
        if (beyond := ~np.isfinite(dynamics.height(x))).any():
            raise BadLandscape(
                f"the data reach x={x[beyond][0]:.6g}, which lies beyond a wall of the model, or "
                "where its landscape is undefined; move the wall, or check the unit of the data"
            )
    extent = dynamics.frame.extent
    span = extent.high - extent.low + extent.width
    low, high = (
        _wall(dynamics, end + outward * span * np.r_[0, _PROBES], outward)
        for end, outward in ((extent.low, -1), (extent.high, 1))
    )
    return low, high


def _wall(dynamics: Dynamics, probes: Array, outward: int) -> float:
    finite = np.isfinite(dynamics.height(probes))
    if finite.all():
        return outward * math.inf
    inside, outside = probes[finite.argmin() - 1 : finite.argmin() + 1]
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        inside, outside = (
            (middle, outside) if np.isfinite(dynamics.height(middle)) else (inside, middle)
        )
    if isinstance(dynamics.model, Process) and abs(dynamics.height(inside)) > math.log(_SOFT):
        return outward * math.inf  # a density that has underflowed
    if abs(dynamics.height(inside)) > _SOFT:
        return outward * math.inf
    return float(
        inside - outward * _CLEARANCE * dynamics.frame.difference * dynamics.length(inside)
    )


def refuse_if_felt(dynamics: Dynamics, steps: Steps) -> None:
    """The densities of a step know nothing of walls."""
    for wall, outward in zip(dynamics.frame.room, (-1, 1), strict=True):
        if math.isinf(wall):
            continue
        scale, _, share = dynamics.kick(np.tile(steps.t, (dynamics.powers.size, 1)))
        z = (wall - steps.x) / scale
        if isinstance(dynamics.model, Process):
            touches = np.sum(outward * z < _BESIDE)
        else:
            touches = np.abs((outward > 0) - dynamics.law.cdf(z, share)).sum()
        if touches > max(1, _MOST_TOUCHES * math.sqrt(steps.size)):
            raise Unresolved(
                f"about {touches:.0f} steps would feel the wall at x={wall:.3g}, and the "
                "likelihood does not follow walkers at a wall; give a landscape that is finite "
                "there, such as a steep power of x"
            )
