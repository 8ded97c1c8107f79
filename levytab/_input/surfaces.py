"""Every way to give a landscape in the plane, turned into one thing: a vectorised Φ(x, y)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._input import formula, sampled
from levytab._input.functions import name_of, vectorised

Periods = tuple[float | None, float | None]
Function = Callable[[Array, Array], Array]

MAX_SAMPLES = 1_000_000
_NAMED = {"free": "0", "gaussian": "x^2 + y^2"}


@dataclass(frozen=True, eq=False)
class Surface:
    function: Function
    label: str
    grid: tuple[Array, Array] | None = None  # the axes of its samples, if it has any

    def __call__(self, x: Any, y: Any) -> Array:
        with np.errstate(all="ignore"):
            return self.function(*np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float)))

    def over(self, temperature: float) -> "Surface":
        label = f"{self.label}, kT={temperature:.10g}"
        return replace(self, function=lambda x, y: self.function(x, y) / temperature, label=label)


def from_anything(source: Any) -> Surface:
    if isinstance(source, Surface):
        return source
    if isinstance(source, str):
        text = source.strip()
        return Surface(formula.parse(_NAMED.get(text.lower(), text), ("x", "y")), text)
    if hasattr(source, "logpdf"):
        return _from_distribution(source)
    if callable(source):
        return Surface(vectorised(source, "Φ", "xy"), name_of(source))
    raise TypeError(
        f"the potential {source!r:.60} is not a formula in x and y, a function of both or a "
        "distribution in the plane; for arrays or a file use Process.from_samples"
    )


def from_density(source: Any) -> Surface:
    if hasattr(source, "logpdf"):
        return _from_distribution(source)
    typed = isinstance(source, str)
    density = (
        formula.parse(source, ("x", "y")) if typed else vectorised(source, "the density", "xy")
    )
    label = f"density {source if typed else name_of(source)}"
    return Surface(lambda x, y: -np.log(density(x, y)), label)


def _from_distribution(law: Any) -> Surface:
    if getattr(law, "dim", None) != 2:
        raise ValueError(
            f"{type(law).__name__} is not a SciPy distribution in two dimensions; give one, such "
            "as multivariate_normal, or its density on a grid to Process.from_samples"
        )

    def phi(x: Array, y: Array) -> Array:
        return -np.reshape(law.logpdf(np.stack([x.ravel(), y.ravel()], axis=1)), x.shape)

    return Surface(phi, type(law).__name__.removesuffix("_frozen"))


def as_rows(source: Any) -> Any:
    """(x, y, values) with values by x and then y, or three meshed arrays, as a row for each."""
    if not (isinstance(source, tuple | list) and len(source) == 3 and np.ndim(source[2]) == 2):
        return source
    x, y, values = (np.asarray(part) for part in source)
    _check_size(values.size)
    if x.shape + y.shape == values.shape:
        x, y = np.meshgrid(x, y, indexing="ij")
    if not x.shape == y.shape == values.shape:
        raise ValueError(
            f"x, y and the values have the shapes {x.shape}, {y.shape} and {values.shape}; give "
            "values[i, j] at x[i] and y[j], or three arrays of one shape"
        )
    return x.ravel(), y.ravel(), values.ravel()


def _check_size(count: int) -> None:
    if count > MAX_SAMPLES:
        raise ValueError(
            f"the grid has {count:,} samples, past the limit of {MAX_SAMPLES:,}; thin them out"
        )


def from_samples(places: Array, values: Array, kind: str, periods: Periods, label: str) -> Surface:
    """`places` are sorted by x and then by y, and each comes once."""
    _check_size(values.size)
    axes = np.unique(places[:, 0]), np.unique(places[:, 1])
    if axes[0].size * axes[1].size != values.size or min(map(len, axes)) < 2:
        raise ValueError(
            f"the {values.size} samples do not fill a grid of their {axes[0].size} x and "
            f"{axes[1].size} y; give every pair, with Φ = inf or a density of 0 where forbidden"
        )
    phi = sampled.as_potential(places, values, kind).reshape(axes[0].size, axes[1].size)
    x, phi = _wrapped(axes[0], phi, periods[0])
    y, phi = _wrapped(axes[1], phi.T, periods[1])
    cubic = _bicubic(x, y, phi.T)

    def function(*at: Array) -> Array:
        ranges = zip(at, axes, periods, strict=True)
        return cubic(
            *(axis[0] + (a - axis[0]) % period if period else a for a, axis, period in ranges)
        )

    return Surface(function, label, axes)


def _wrapped(x: Array, phi: Array, period: float | None) -> tuple[Array, Array]:
    """With two more samples on each side, if the first axis is periodic."""
    if period is None:
        return x, phi
    if sampled.closes(x, period):
        with np.errstate(invalid="ignore"):
            rise = np.abs(np.nan_to_num(phi[-1] - phi[0], posinf=0, neginf=0)).max()
        if rise > 0.01:
            raise ValueError(
                f"the samples at the two ends of period={period:g} differ by up to {rise:.2g}, but "
                "a tilt exists only on the line; leave the last ones out, or check the period"
            )
        x, phi = x[:-1], np.concatenate([np.minimum(phi[:1], phi[-1:]), phi[1:-1]])
    turns, index = np.divmod(np.arange(-2, x.size + 3), x.size)
    return x[index] + period * turns, phi[index]


def _bicubic(x: Array, y: Array, phi: Array) -> Function:
    """Shape-preserving along the grid's lines. Each allowed sample keeps its bin."""
    from scipy.interpolate import PchipInterpolator
    from scipy.ndimage import distance_transform_edt

    walls = np.isinf(phi)
    phi = phi[tuple(distance_transform_edt(walls, return_distances=False, return_indices=True))]
    along_x, along_y = PchipInterpolator(x, phi)(x, 1), PchipInterpolator(y, phi, axis=1)(y, 1)
    twist = (np.gradient(along_x, y, axis=1) + np.gradient(along_y, x, axis=0)) / 2
    corners = [[phi.ravel(), along_y.ravel()], [along_x.ravel(), twist.ravel()]]

    def hermite(nodes: Array, at: Array) -> tuple[Array, Array, list[list[Array]]]:
        i = np.clip(np.searchsorted(nodes, at, "right") - 1, 0, nodes.size - 2)
        width = nodes[i + 1] - nodes[i]
        t = np.clip((at - nodes[i]) / width, 0, 1)
        up, both = t * t * (3 - 2 * t), width * t * (1 - t)
        return i, i + (t > 0.5), [[1 - up, both * (1 - t)], [up, -both * t]]

    def function(a: Array, b: Array) -> Array:
        (i, nearest_x, u), (j, nearest_y, v) = hermite(x, a), hermite(y, b)
        total = np.zeros(a.shape)
        for di, dj in np.ndindex(2, 2):
            at = (i + di) * y.size + j + dj
            for weight, (value, slope) in zip(u[di], corners, strict=True):
                total += weight * (v[dj][0] * value[at] + v[dj][1] * slope[at])
        inside = (a >= x[0]) & (a <= x[-1]) & (b >= y[0]) & (b <= y[-1])
        return np.where(inside & ~walls[nearest_x, nearest_y], total, np.inf)

    return function
