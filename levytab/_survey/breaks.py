"""The walls, steps and singularities of a potential."""

import math
from dataclasses import dataclass, field

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import BadLandscape
from levytab._input.potentials import Potential
from levytab._survey import scan, survey

_SINGULAR_MARGIN = 1e-11  # relative to the scale or to |x|, whichever is larger


@dataclass(eq=False)
class SurveyedPotential:
    """Φ as the builder and the solver see it: inf where the survey found that nothing arrives."""

    raw: Potential
    period: float | None = None
    banned: Array = field(default_factory=lambda: np.empty(0))
    horizon: Interval = (-math.inf, math.inf)

    def __call__(self, x: Array) -> Array:
        phi = self.raw(x)
        if self.banned.size:
            place = x if self.period is None else x % self.period
            phi = np.where(scan.within(self.banned, place), np.inf, phi)
        if self.horizon != (-math.inf, math.inf):
            phi = np.where((x < self.horizon[0]) | (x > self.horizon[1]), np.inf, phi)
        return phi


def resolve_breaks(
    phi: SurveyedPotential, x: Array, y: Array, live: Array, scale: float, level: float | None
) -> tuple[Array, Array, Array]:
    """Find walls and steps to the last bit, and ban a sliver around each singularity of Φ."""
    left, right = scan.find_jumps(phi, x, y, live)
    margin = _SINGULAR_MARGIN * np.maximum(np.abs(left), scale)
    singular = np.zeros(left.size, dtype=bool)
    with np.errstate(invalid="ignore"):
        for edge, inward in ((left, -margin), (right, margin)):
            beside = phi(edge + inward)
            singular |= np.isfinite(beside) & ~(np.abs(phi(edge) - beside) < 1e-3)
    # Where Φ turns into NaN nothing is banned: that is an error if walkers can get there.
    singular &= ~np.isnan(phi(left - margin)) & ~np.isnan(phi(right + margin))
    if singular.any() and left.size <= 10 * survey.MAX_BREAKS:
        places, margin = left[singular], margin[singular]
        apart = np.append(True, np.diff(places) > 4 * margin[1:])
        places, margin = places[apart], margin[apart]
        phi.banned = np.stack([places - margin, places + margin], axis=1).ravel()
        steps = margin[:, None] * np.geomspace(1, 1e11, 8000)
        around = np.concatenate([places[:, None] - steps, places[:, None] + steps], axis=1).ravel()
        y = np.where(scan.within(phi.banned, x), np.inf, y)
        live_before, x_before = live, x
        x, y = scan.add_points(
            phi, x, y, np.append(around[(around >= x[0]) & (around <= x[-1])], places)
        )
        live = np.interp(x, x_before, live_before) > 0
        if level is not None:
            _check_banned_mass(phi, places, margin, scale, level)
        left, right = scan.find_jumps(phi, x, y, live)
    x, y = scan.add_points(phi, x, y, np.append(left, right))
    return x, y, right


def _check_banned_mass(
    phi: SurveyedPotential, places: Array, margin: Array, scale: float, level: float
) -> None:
    beside = np.fmin(phi(places - 2 * margin), phi(places + 2 * margin))
    heavy = level - beside + np.log(margin / scale) > math.log(3e-5)
    if heavy.any():
        raise BadLandscape(
            f"ρ* is too singular at x={places[heavy][0]:.6g}: a share of its mass lies closer to "
            "that point than can be resolved; soften the singularity"
        )
