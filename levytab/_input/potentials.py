"""Every way to give a landscape on the line, turned into one thing: a vectorised Φ(x)."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._input import costly, far_tails, formula, functions, sampled
from levytab._input.functions import name_of, vectorised
from levytab._input.params import NO_PARAMS, Params, refuse_unused

Function = Callable[[Array], Array]


def _student(power: float, x: Array) -> Array:
    return power * np.log1p(x**2)


def _locally_periodic(x: Array) -> Array:
    return np.where(abs(x) <= 2, np.sin(2 * np.pi * x) ** 2, x**2 - 4)


NAMED: dict[str, Function] = {
    "gaussian": np.square,
    "quadratic-cauchy": partial(_student, 2),
    "cauchy": partial(_student, 1),
    "locally-periodic": _locally_periodic,
    "free": np.zeros_like,
}


@dataclass(frozen=True, eq=False)
class Potential:
    function: Callable[[Array], Array]
    label: str
    hints: Array = field(default_factory=lambda: np.empty(0))  # places worth looking at
    sampled: bool = False  # then the hints are the places of the samples
    foreign: bool = False  # the function is the user's or SciPy's, and so may be slow

    def __call__(self, x: Any) -> Array:
        with np.errstate(all="ignore"):
            return self.function(np.asarray(x, dtype=float))

    def over(self, temperature: float) -> "Potential":
        label = f"{self.label}, kT={temperature:.10g}"
        return replace(self, function=partial(_divided, self.function, temperature), label=label)

    def quick(self, period: float | None) -> "Potential":
        """At its first call, a costly function is replaced by a cubic through samples of it."""
        return replace(self, function=_Quick(self, period), foreign=False) if self.foreign else self


@dataclass(eq=False)
class _Quick:
    phi: Potential
    period: float | None

    def __call__(self, x: Array) -> Array:
        return self._chosen(x)

    def __reduce__(self) -> tuple[type, tuple[Potential, float | None]]:
        return _Quick, (self.phi, self.period)

    @cached_property
    def _chosen(self) -> Function:
        phi, hints = self.phi, self.phi.hints
        seconds = costly.cost(phi, hints if hints.size else np.linspace(-2, 2, 41))
        if not costly.is_costly(seconds):  # only a distribution has hints, which are quantiles
            return far_tails.continued(phi, hints) if hints.size else phi.function
        return costly.stand_in(phi, seconds, hints, self.period) or phi.function


@dataclass(eq=False)
class _Interpolated:
    """Is pickled as its samples."""

    interpolate: Callable[..., Function]
    samples: tuple[object, ...]

    def __post_init__(self) -> None:
        self._function = self.interpolate(*self.samples)

    def __call__(self, x: Array) -> Array:
        return self._function(x)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return _Interpolated, (self.interpolate, self.samples)


def _divided(function: Function, divisor: float, x: Array) -> Array:
    return function(x) / divisor


def _of_density(density: Function, x: Array) -> Array:
    return -np.log(density(x))


def _of_distribution(law: Any, x: Array) -> Array:
    return -np.asarray(law.logpdf(x.ravel()) if x.size else x, dtype=float).reshape(x.shape)


def from_anything(source: Any, params: Params = NO_PARAMS) -> Potential:
    if isinstance(source, str):
        return _from_text(source, params)
    if hasattr(source, "logpdf"):
        return _from_distribution(source, params)
    if callable(source):
        return Potential(vectorised(source, "Φ", "x", params), name_of(source), foreign=True)
    raise TypeError(
        f"the potential {source!r:.60} is not a name ({', '.join(NAMED)}), a formula, a function "
        "or a continuous SciPy distribution; for arrays or a file use Process.from_samples"
    )


def from_density(source: Any, params: Params = NO_PARAMS) -> Potential:
    if hasattr(source, "logpdf"):
        return _from_distribution(source, params)
    density, name = functions.of(source, "the density", "x", params)
    foreign = not isinstance(source, str)
    return Potential(partial(_of_density, density), f"density {name}", foreign=foreign)


def from_force(source: Any, params: Params) -> Potential:
    """The curve is then the force itself."""
    force, name = functions.of(source, "the force", "x", params)
    return Potential(force, f"force {name.strip()}")


def from_samples(x: Array, values: Array, kind: str, period: float | None, label: str) -> Potential:
    phi, binned = sampled.as_potential(x, values, kind), kind == "density"
    if period is None:
        function = _Interpolated(sampled.on_line, (x, phi, binned))
    else:
        function = _Interpolated(sampled.on_ring, (x, phi, binned, period))
    return Potential(function, label, x, sampled=True)


def _from_text(text: str, params: Params) -> Potential:
    name = re.sub(r"[\s_]+", "-", text.strip().lower())
    if name in NAMED:
        refuse_unused(params, f"the named potential {name!r}")
        return Potential(NAMED[name], name)
    try:
        return Potential(formula.parse(text, ("x",), params), text.strip())
    except ValueError as error:
        if params:
            raise
        raise ValueError(f"{error}. The named potentials are {', '.join(NAMED)}") from None


def quantile_function(law: Any) -> tuple[Callable[[Array], Array], Array]:
    """Of a SciPy distribution, with some of its values: fewer if they are costly."""
    quantile: Any = getattr(law, "icdf", None) or getattr(law, "ppf", None)
    try:
        with np.errstate(all="ignore"):
            few = costly.is_costly(costly.cost(law.logpdf, np.ravel(quantile(0.6))))
            p = np.linspace(0.01, 0.99, 7 if few else 99)
            hints = np.asarray(quantile(p), dtype=float)
        usable = hints.shape == p.shape and bool((np.diff(hints) > 0).all())
    except (TypeError, ValueError):
        usable = False
    if not usable:
        raise ValueError(
            f"the distribution {type(law).__name__} is not one continuous law on the line; give "
            "it valid scalar parameters, as in scipy.stats.gamma(2)"
        )
    return quantile, hints


def _from_distribution(law: Any, params: Params) -> Potential:
    refuse_unused(params, "a distribution")
    label = re.sub(r"(?<=[(\[]) | (?=[)\]])", "", " ".join(str(law).split()))
    if hasattr(law, "dataset"):  # a kernel density estimate
        if len(law.dataset) != 1:
            raise ValueError(f"the density estimate has {len(law.dataset)} dimensions; give dim=2")
        label = f"{type(law).__name__} of {law.n} points"
        hints = np.unique(np.quantile(law.dataset, np.linspace(0, 1, 201), method="nearest"))
    else:
        hints = quantile_function(law)[1]
    if hasattr(law, "dist"):
        arguments = [*map(str, law.args), *(f"{k}={v}" for k, v in law.kwds.items())]
        label = f"{law.dist.name}({', '.join(arguments)})"
    elif label.startswith("<"):
        label = getattr(law, "name", type(law).__name__)
    return Potential(partial(_of_distribution, law), label, hints, foreign=True)
