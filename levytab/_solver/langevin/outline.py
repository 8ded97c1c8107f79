"""The potential of a Langevin equation where it is worth looking at, with its stationary law."""

from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._process.langevin import Langevin
from levytab._solver.langevin.stationary import target_of
from levytab._survey.langevin.survey_force import field_of


def outline(model: Langevin, domain: Any = None) -> tuple[Array, Array, Array | None]:
    """Places, U, and ρ* if there is one. Samples are shown whole, and a lattice in two periods."""
    field = field_of(model, domain)
    target, wells = target_of(field), field.wells
    low, high = (wells.places - 2 * wells.widths).min(), (wells.places + 2 * wells.widths).max()
    if model.period:
        low, high = field.centre + model.period * np.array([-0.5, 1.5])
    elif model._curve.sampled:
        low, high = model._curve.hints[[0, -1]]
    low, high = domain or (low, high)
    x = np.linspace(1.03 * low - 0.03 * high, 1.03 * high - 0.03 * low, 2001)
    within = field.centre + (x - field.centre) % model.period if model.period else x
    height = model._curve(x)
    if model._given != "potential":
        allowed = np.searchsorted(field.rooms.ravel(), within) % 2 == 1
        height = -np.append(0, np.cumsum(np.diff(x) * field((x[1:] + x[:-1]) / 2)))
        height = np.where(allowed, height - height[allowed].min(), np.inf)
    if target is None:
        return x, height, None
    if model.period:
        within = target.x[0] + (x - target.x[0]) % model.period
    step = x[1] - x[0]
    return x, height, (target.cdf(within + step / 2) - target.cdf(within - step / 2)) / step
