"""Every way to give a landscape, turned into one thing: a vectorised Φ(x)."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input import formula

NAMED: dict[str, Callable[[Array], Array]] = {
    "gaussian": lambda x: x**2,
    "quadratic-cauchy": lambda x: 2 * np.log1p(x**2),
    "cauchy": lambda x: np.log1p(x**2),
    "locally-periodic": lambda x: np.where(abs(x) <= 2, np.sin(2 * np.pi * x) ** 2, x**2 - 4),
    "free": np.zeros_like,
}


@dataclass(frozen=True, eq=False)
class Potential:
    function: Callable[[Array], Array]
    label: str
    hints: Array = field(default_factory=lambda: np.empty(0))  # places worth looking at

    def __call__(self, x: Any) -> Array:
        with np.errstate(all="ignore"):
            return self.function(np.asarray(x, dtype=float))


def from_anything(source: Any) -> Potential:
    if isinstance(source, Potential):
        return source
    if isinstance(source, str):
        return _from_text(source)
    if hasattr(source, "logpdf"):
        return _from_distribution(source)
    if callable(source):
        return Potential(vectorised(source, "Φ", 1), name_of(source))
    raise TypeError(
        f"the potential {source!r:.60} is not a name ({', '.join(NAMED)}), a formula, a function "
        "or a continuous SciPy distribution; for arrays or a file use Process.from_samples"
    )


def from_density(source: Any) -> Potential:
    if hasattr(source, "logpdf"):
        return _from_distribution(source)
    if isinstance(source, str):
        density, label = formula.parse(source), source
    else:
        density, label = vectorised(source, "the density", 1), name_of(source)
    return Potential(lambda x: -np.log(density(x)), f"density {label}")


def from_samples(x: Any, values: Any, kind: str, period: float | None, label: str) -> Potential:
    """Φ through the samples by a shape-preserving cubic, with hard walls beyond the last ones."""
    from scipy.interpolate import PchipInterpolator

    x, values = _checks.vector("x", x), _checks.vector("the samples", values)
    if x.size != values.size or x.size < 2:
        raise ValueError(f"there are {x.size} x and {values.size} samples; give two or more pairs")
    if x[0] > x[-1]:
        x, values = x[::-1], values[::-1]
    x = _checks.increasing("x", x)
    wrong = (values < 0) | np.isinf(values) if kind == "density" else values == -np.inf
    if wrong.any():
        raise ValueError(
            f"the {kind} sample at x={x[wrong][0]:g} is {values[wrong][0]:g}; a density is finite "
            "and not negative, and Φ is finite or +inf"
        )
    if kind == "density":
        with np.errstate(divide="ignore"):
            values = -np.log(values)
    runs = np.flatnonzero(np.diff(np.r_[0, np.isfinite(values), 0])).reshape(-1, 2)
    pieces = [PchipInterpolator(x[a:b], values[a:b]) for a, b in runs if b - a > 1]
    if not pieces:
        raise ValueError("no two neighbouring samples are allowed places; add samples")

    def phi(y: Array) -> Array:
        result = np.full(y.shape, np.inf)
        for piece in pieces:
            inside = (y >= piece.x[0]) & (y <= piece.x[-1])
            result[inside] = piece(y[inside])
        return result

    if period is None:
        return Potential(phi, label, x)
    if abs(x[-1] - x[0] - period) > 1e-6 * period or not np.isfinite(values[[0, -1]]).all():
        raise ValueError(
            f"the samples span {x[-1] - x[0]:.9g}, but period={period:.9g}; give exactly one "
            "period with both its ends, at places where Φ is finite"
        )

    def tiled(y: Array) -> Array:
        turns, rest = np.divmod(y - x[0], period)
        return phi(np.minimum(x[0] + rest, x[-1])) + turns * (values[-1] - values[0])

    return Potential(tiled, label, x % period)


def _from_text(text: str) -> Potential:
    name = re.sub(r"[\s_]+", "-", text.strip().lower())
    if name in NAMED:
        return Potential(NAMED[name], name)
    try:
        return Potential(formula.parse(text), text.strip())
    except ValueError as error:
        raise ValueError(f"{error}. The named potentials are {', '.join(NAMED)}") from None


def quantile_function(law: Any) -> Callable[[Array], Array]:
    """Of a SciPy distribution, which is checked on the way."""
    quantile: Any = getattr(law, "icdf", None) or getattr(law, "ppf", None)
    try:
        with np.errstate(all="ignore"):
            hints = np.asarray(quantile(np.linspace(0.01, 0.99, 99)), dtype=float)
        usable = hints.shape == (99,) and bool((np.diff(hints) > 0).all())
    except (TypeError, ValueError):
        usable = False
    if not usable:
        raise ValueError(
            f"the distribution {type(law).__name__} is not one continuous law on the line; give "
            "it valid scalar parameters, as in scipy.stats.gamma(2)"
        )
    return quantile


def _from_distribution(law: Any) -> Potential:
    hints = np.asarray(quantile_function(law)(np.linspace(0.01, 0.99, 99)), dtype=float)
    label = str(law).splitlines()[0]
    if hasattr(law, "dist"):
        arguments = [*map(str, law.args), *(f"{k}={v}" for k, v in law.kwds.items())]
        label = f"{law.dist.name}({', '.join(arguments)})"
    elif label.startswith("<"):
        label = getattr(law, "name", type(law).__name__)
    return Potential(lambda x: -np.asarray(law.logpdf(x), dtype=float), label, hints)


def name_of(function: Callable[..., Any]) -> str:
    name = getattr(function, "__name__", type(function).__name__)
    return "function" if name == "<lambda>" else name


def vectorised(function: Callable[..., Any], name: str, arity: int) -> Callable[..., Array]:
    """`function` made to take arrays of any shape, even if it was written for scalars."""
    if not callable(function):
        raise TypeError(f"{name} is {function!r:.60}, which is not a function; give one")

    def one_by_one(*arrays: Array) -> Array:
        return np.fromiter(map(scalar, *(a.tolist() for a in arrays)), float, arrays[0].size)

    def scalar(*point: float) -> Any:
        try:
            return function(*point)
        except (ArithmeticError, ValueError):  # where NumPy would have returned NaN or inf
            return np.nan

    probe = [np.array([-0.71, 0.33, 0.52, 1.37])] * arity
    with np.errstate(all="ignore"):
        try:
            takes_arrays = np.shape(function(*(p.copy() for p in probe))) == probe[0].shape
        except Exception:
            takes_arrays = False
        evaluate = function if takes_arrays else one_by_one
        try:
            if np.iscomplexobj(evaluate(*(p.copy() for p in probe))):
                raise TypeError("it returned complex values")
        except Exception as error:
            raise TypeError(
                f"{name} failed on arrays and on single numbers ({error!r}); write it to take "
                f"{'x' if arity == 1 else 'x and z'} and return one real number per point"
            ) from error

    def on_arrays(*arguments: Array) -> Array:
        arrays = np.broadcast_arrays(*arguments)
        values = evaluate(*(a.flatten() for a in arrays))
        return np.asarray(values, dtype=float).reshape(arrays[0].shape)

    return on_arrays
