"""Every way to give a landscape in the plane, turned into one thing: a vectorised Φ(x, y)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._input import formula, functions, sampled
from levytab._input.files import limits
from levytab._input.functions import name_of, vectorised
from levytab._input.params import NO_PARAMS, Params, refuse_unused
from levytab._input.patches import Patches, Periods

Function = Callable[[Array, Array], Array]

_NAMED = {"free": "0", "gaussian": "x^2 + y^2"}
_STEPS_IN_A_KERNEL = (3, 10)  # of a density estimate's grid: the fewest, and the most of use
_KERNEL_REACH = 7.0  # standard deviations
_LEAST_DENSITY = 1e-11  # of the peak; the rounding of an FFT lies well below


@dataclass(frozen=True, eq=False)
class Surface:
    function: Function
    label: str
    grid: tuple[Array, Array] | None = None  # the axes of its samples, if it has any

    def __call__(self, x: Any, y: Any) -> Array:
        with np.errstate(all="ignore"):
            return self.function(*np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float)))

    @property
    def patches(self) -> Patches | None:
        return self.function if isinstance(self.function, Patches) else None

    def over(self, temperature: float) -> "Surface":
        own = self.patches
        function = own.over(temperature) if own else partial(_over, self.function, temperature)
        return replace(self, function=function, label=f"{self.label}, kT={temperature:.10g}")

    def levelled(self, tilt: Array) -> "Surface":
        """Without its tilt."""
        if self.patches:
            return replace(self, function=replace(self.patches, tilt=np.zeros(2)))
        return replace(self, function=partial(_less, self.function, tilt)) if tilt.any() else self


def _over(function: Function, temperature: float, x: Array, y: Array) -> Array:
    return function(x, y) / temperature


def _less(function: Function, tilt: Array, x: Array, y: Array) -> Array:
    return function(x, y) - tilt[0] * x - tilt[1] * y


def _minus_log(density: Function, x: Array, y: Array) -> Array:
    return -np.log(density(x, y))


def _minus_logpdf(logpdf: Callable[[Array], Array], x: Array, y: Array) -> Array:
    return -np.reshape(logpdf(np.stack([x.ravel(), y.ravel()], axis=1)), x.shape)


def from_anything(source: Any, params: Params = NO_PARAMS) -> Surface:
    if isinstance(source, str):
        text = source.strip()
        return Surface(formula.parse(_NAMED.get(text.lower(), text), ("x", "y"), params), text)
    if hasattr(source, "logpdf"):
        return _from_distribution(source, params)
    if callable(source):
        return Surface(vectorised(source, "Φ", "xy", params), name_of(source))
    raise TypeError(
        f"the potential {source!r:.60} is not a formula in x and y, a function of both or a "
        "distribution in the plane; for arrays or a file use Process.from_samples"
    )


def from_density(source: Any, params: Params = NO_PARAMS) -> Surface:
    if hasattr(source, "logpdf"):
        return _from_distribution(source, params)
    density, name = functions.of(source, "the density", "xy", params)
    return Surface(partial(_minus_log, density), f"density {name}")


def _from_distribution(law: Any, params: Params) -> Surface:
    refuse_unused(params, "a distribution")
    if getattr(law, "d", None) == 2 and hasattr(law, "dataset"):
        return _from_estimate(law.dataset, law.weights, law.covariance)
    if getattr(law, "dim", None) != 2:
        raise ValueError(
            f"{type(law).__name__} is not a SciPy distribution in two dimensions; give one, such "
            "as multivariate_normal, or its density on a grid to Process.from_samples"
        )
    return Surface(partial(_minus_logpdf, law.logpdf), type(law).__name__.removesuffix("_frozen"))


def _from_estimate(points: Array, weights: Array, covariance: Array) -> Surface:
    """A kernel density estimate is far too costly to call, so it is summed on a grid, by FFT."""
    from scipy.signal import fftconvolve

    narrow = np.diag(np.linalg.inv(covariance)) ** -0.5  # the kernel's width along each axis
    reach = _KERNEL_REACH * np.diag(covariance) ** 0.5
    low, span = points.min(axis=1) - reach, np.ptp(points, axis=1) + 2 * reach
    step = np.maximum(narrow / _STEPS_IN_A_KERNEL[1], span / (limits.MAX_SAMPLES**0.5 - 2))
    if (step > narrow / _STEPS_IN_A_KERNEL[0]).any():
        raise ValueError(
            f"the estimate's points span {(span / narrow).max():.0f} widths of its kernel, too "
            "many for a grid; widen the kernel with bw_method, or leave the outliers out"
        )
    counts = np.zeros((span // step).astype(int) + 2)
    index, part = np.divmod((points.T - low) / step, 1)
    for corner in np.ndindex(2, 2):
        shares = np.where(corner, part, 1 - part).prod(axis=1)
        np.add.at(counts, tuple((index.astype(int) + corner).T), weights * shares)
    # Sharing a point among its four corners has spread it already.
    (a, b), (_, c) = np.linalg.inv(covariance - np.diag(step**2) / 6)
    u, v = np.ix_(*(h * np.arange(-(r // h), r // h + 1) for h, r in zip(step, reach, strict=True)))
    density = fftconvolve(counts, np.exp(-(a * u * u + c * v * v) / 2 - b * u * v), "same")
    density /= density.max()
    phi = np.where(density > _LEAST_DENSITY, -np.log(np.maximum(density, _LEAST_DENSITY)), np.inf)
    x, y = (low[i] + step[i] * np.arange(counts.shape[i]) for i in range(2))
    return Surface(Patches.of((x, y), phi, (None, None)), "gaussian_kde", (x, y))


def from_samples(places: Array, values: Array, kind: str, periods: Periods, label: str) -> Surface:
    """`places` are sorted by x and then by y, and each comes once."""
    limits.check_grid(values.size)
    axes = np.unique(places[:, 0]), np.unique(places[:, 1])
    if axes[0].size * axes[1].size != values.size or min(map(len, axes)) < 2:
        raise ValueError(
            f"the {values.size} samples do not fill a grid of their {axes[0].size} x and "
            f"{axes[1].size} y; give every pair, with Φ = inf or a density of 0 where forbidden"
        )
    phi = sampled.as_potential(places, values, kind).reshape(axes[0].size, axes[1].size)
    return Surface(Patches.of(axes, phi, periods), label, axes)
