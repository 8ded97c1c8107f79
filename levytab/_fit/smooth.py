"""A fit without a model: the force is a spline, with as many knots as the data pay for."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from levytab._checks import Array
from levytab._fit import search
from levytab._fit.density.nodes import Extent
from levytab._fit.steps import Steps
from levytab._process.langevin import Langevin

_KNOTS = 2, 4, 6, 8, 11, 15  # that are tried; the first two make a line and a cubic
_PATIENCE = 2  # numbers of knots in a row that do not lower the AIC end the search
_STEPS_PER_KNOT = 25
_OUTER_SHARE = 0.3  # of the knots that follow the logarithm of the distance, and not the data


@dataclass(frozen=True)
class SplineForce:
    """A cubic spline through the forces f0, f1, … at the knots.

    Beyond the end knots it follows its tangent if that turns inwards, and is otherwise constant.
    """

    knots: tuple[float, ...]
    __name__ = "spline"

    def __call__(self, x: Array, **forces: float) -> Array:
        values = tuple(forces[f"f{k}"] for k in range(len(self.knots)))
        spline, left, right = _spline(self.knots, values)
        within = np.minimum(np.maximum(x, self.knots[0]), self.knots[-1])
        return spline(within) + np.where(x < within, left, right) * (x - within)


@functools.lru_cache(maxsize=4)
def _spline(
    knots: tuple[float, ...], forces: tuple[float, ...]
) -> tuple[CubicSpline, float, float]:
    """With the slopes beyond its two ends."""
    spline = CubicSpline(knots, forces)
    left, right = np.minimum(spline([knots[0], knots[-1]], 1), 0)
    return spline, left, right


def _knots(steps: Steps, count: int) -> tuple[float, ...]:
    """From the least to the greatest value, and mostly at quantiles."""
    centre, width, low, high = Extent.of(steps)
    x = np.unique(np.r_[low, np.quantile(steps.thinned(100_000).x, np.linspace(0, 1, 201)), high])
    far = np.arcsinh((x - centre) / width)
    place = (1 - _OUTER_SHARE) * np.linspace(0, 1, x.size) + _OUTER_SHARE * (far - far[0]) / np.ptp(
        far
    )
    inner = centre + width * np.sinh(np.interp(np.linspace(0, 1, count)[1:-1], place, far))
    return low, *map(float, inner), high


def first_model(steps: Steps) -> Langevin:
    scale = float(np.mean(np.abs(steps.y - steps.x))) / steps.usual_time() ** (1 / 1.5)
    return Langevin.from_force(SplineForce(_knots(steps, 2)), 1.5, scale, params={"f0": 0, "f1": 0})


def _with_knots(model: Langevin, knots: tuple[float, ...]) -> Langevin:
    forces = {f"f{k}": force for k, force in enumerate(model._curve(np.array(knots)))}
    noise = model.mu, model.sigma, model.beta, model.diffusion
    return Langevin.from_force(SplineForce(knots), *noise, params=forces)


def best(steps: Steps, noise: Sequence[str], tick: Callable[[], None]) -> tuple[search.Found, str]:
    """The fit with the lowest AIC, and an account of the choice."""
    fits: list[tuple[float, search.Found]] = []
    model = first_model(steps)
    for count in _KNOTS:
        if fits and count * _STEPS_PER_KNOT > steps.size:
            break
        model = _with_knots(model, _knots(steps, count))
        found = search.maximum(
            steps, model, [*noise, *model.params], tick, search.ROUGH, anew=count <= 4
        )
        fits.append((2 * count - 2 * (found.summit.logs.sum() + found.summit.gain), found))
        chosen = min(range(len(fits)), key=lambda k: fits[k][0])
        model = fits[chosen][1].model  # type: ignore[assignment]
        if len(fits) - 1 - chosen >= _PATIENCE:
            break
    found = fits[chosen][1]
    summit = found.summit
    found = search.climbed(steps, found.climber, summit.vector, summit.axes, search.FINE)
    knots = model._landscape.source.knots
    return found, (
        f"a cubic spline through f0 to f{len(knots) - 1} at x = "
        f"{', '.join(f'{x:.4g}' for x in knots)}; it has the lowest AIC of "
        f"{', '.join(map(str, _KNOTS[: len(fits)]))} knots; beyond the data it follows its "
        "tangent if that turns inwards, and is otherwise constant"
    )
