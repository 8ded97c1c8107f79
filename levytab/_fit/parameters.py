"""The numbers that a fit moves, and the model that they stand for.

They are the model's own, but for the strengths of the noise. sigma and mu are nearly degenerate if
the unit of time is far from a step, so the fit moves the logarithm of a usual step's scale,
sigma dt^(1/mu). The diffusion is counted in the square of that scale over dt.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._fit.density import stable
from levytab._fit.density.dynamics import Model
from levytab._process.process import Process

NOISE = "mu", "beta", "diffusion", "sigma"  # in this order, few differences need a new law
_MOST_MU_OF_PROCESS = 1.999
_MOST_DIFFUSION = 1e4  # the stable part is then lost in the Gaussian one


def chosen(model: Model, free: Any) -> tuple[str, ...]:
    """The names to fit, as they are printed."""
    of_noise = ["mu", "sigma"] + ["beta", "diffusion"] * (not isinstance(model, Process))
    known = [*of_noise, *model.params]
    if free is None:
        free = ["mu", "sigma", *model.params]
    free = [free] if isinstance(free, str) else list(free)
    for name in free:
        if name not in known:
            raise ValueError(
                f"free has {name!r}, which this model has not; choose from {', '.join(known)}"
            )
    if not free:
        raise ValueError("free is empty; name a parameter, or use log_likelihood")
    if not model.sigma and "sigma" not in free:
        raise ValueError(
            "the model has sigma=0; for Gaussian noise give it mu=2, and leave mu out of free="
        )
    return tuple(name for name in known if name in free)


def value_of(model: Model, name: str) -> float:
    return getattr(model, name) if name in NOISE else model.params[name]


class Parameters:
    def __init__(self, base: Model, names: Iterable[str], usual: float) -> None:
        self.base, self.usual, names = base, usual, list(names)
        self.names = [name for name in NOISE if name in names] + [
            n for n in names if n not in NOISE
        ]
        ranges = {
            "mu": (stable.LEAST_MU, _MOST_MU_OF_PROCESS if isinstance(base, Process) else 2),
            "beta": (-stable.MOST_SKEW, stable.MOST_SKEW),
            "diffusion": (0, _MOST_DIFFUSION),
        }
        self.low, self.high = np.array(
            [ranges.get(n, (-np.inf, np.inf)) for n in self.names], float
        ).T

    def vector(self, model: Model) -> Array:
        own = {name: value_of(model, name) for name in self.names}
        scale = model.sigma * self.usual ** (1 / value_of(model, "mu"))
        if "sigma" in own:
            own["sigma"] = math.log(scale)
        if "diffusion" in own:
            own["diffusion"] *= self.usual / scale**2
        return np.clip(list(own.values()), self.low, self.high)

    def values(self, vector: Array) -> dict[str, float]:
        own = dict(zip(self.names, map(float, vector), strict=True))
        spread = self.usual ** (1 / own.get("mu", value_of(self.base, "mu")))
        if "sigma" in own:
            own["sigma"] = math.exp(own["sigma"]) / spread
        if "diffusion" in own:
            own["diffusion"] *= (own.get("sigma", self.base.sigma) * spread) ** 2 / self.usual
        return own

    def model(self, vector: Array) -> Model:
        return self.base.replace(**self.values(vector))

    def jacobian(self, vector: Array) -> Array:
        """Of the model's numbers by the fit's."""
        found, own, at = np.eye(len(self.names)), self.values(vector), self.names.index
        by_mu = math.log(self.usual) / own["mu"] ** 2 if "mu" in own else 0
        if "sigma" in own:
            found[at("sigma"), at("sigma")] = own["sigma"]
            if "mu" in own:
                found[at("sigma"), at("mu")] = own["sigma"] * by_mu
        if "diffusion" in own:
            row, unit = at("diffusion"), vector.copy()
            unit[row] = 1
            found[row, row] = self.values(unit)["diffusion"]
            if "sigma" in own:
                found[row, at("sigma")] = 2 * own["diffusion"]
            elif "mu" in own:
                found[row, at("mu")] = -2 * own["diffusion"] * by_mu
        return found
