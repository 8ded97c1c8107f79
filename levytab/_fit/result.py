"""What a fit gives."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from levytab import _archive, _checks
from levytab._checks import Array
from levytab._errors import NoAnswer
from levytab._fit import stored
from levytab._fit.density.dynamics import Dynamics, Frame, Model
from levytab._fit.density.nodes import Extent
from levytab._input.params import Params

_RANGES = {"mu": (0, 2), "beta": (-1, 1), "diffusion": (0, math.inf)}
_NUDGE = 0.01  # of an error, for the derivative of the force
_WIDTH = 100  # of the printed text


class Comparison(NamedTuple):
    """Of a fit with another to the same data."""

    better: "Fit"  # the one with the lower AIC
    aic: float  # by which that is lower
    error: float  # of that difference, from its scatter along the data

    def __repr__(self) -> str:
        verdict = (
            "is clearly better" if self.aic > max(2 * self.error, 4) else "is not clearly better"
        )
        return (
            f"{self.better._title} {verdict}: its AIC is lower by {self.aic:.1f} ± {self.error:.1f}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A model that was fitted to a series. `lt.fit` makes it, and `lt.load` reads a saved one."""

    _model: Model | None  # None in a stored fit whose landscape was a function
    _record: dict[str, Any]  # plain data
    _arrays: dict[
        str, Array
    ]  # "axes" has a row for each parameter, and axes @ axes.T is the covariance

    @property
    def model(self) -> Model:
        """The model with the fitted numbers, for `build`, `solve` and the rest."""
        if self._model is None:
            raise NoAnswer(
                "a file does not keep a landscape that was a function or samples; make the model "
                "again, and take model.replace(**fit.params)"
            )
        return self._model

    @property
    def params(self) -> Mapping[str, float]:
        """The estimates of the free parameters."""
        return Params(self._record["estimates"])

    @property
    def error(self) -> "FitErrors":
        return FitErrors(self)

    @property
    def covariance(self) -> Array:
        """In the order of `params`."""
        return self._arrays["axes"] @ self._arrays["axes"].T

    @property
    def log_likelihood(self) -> float:
        return float(self._arrays["logs"].sum())

    @property
    def aic(self) -> float:
        return 2 * len(self.params) - 2 * self.log_likelihood

    @property
    def steps(self) -> int:
        return self._record["steps"]

    @property
    def reading(self) -> str:
        """What was used of the data, and what was left out."""
        return self._record["reading"]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why the fit does not hold. It is empty if every check has passed."""
        return tuple(self._record["warnings"])

    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval. That of mu comes from the profile of the likelihood near 2."""
        if name not in self.params:
            raise ValueError(f"{name!r} was not fitted; choose from {', '.join(self.params)}")
        z = ndtri((1 + float(_checks.probabilities("level", level))) / 2) * np.array([-1, 1])
        value, error = self.params[name], self.error.params[name]
        if name == "mu" and "profile" in self._arrays:
            mus, roots = self._arrays["profile"]
            ends = np.interp(z, roots, mus)
        elif name == "sigma":
            ends = value * np.exp(np.clip(z * error / value, -700, 700))
        else:
            ends = np.clip(value + z * error, *_RANGES.get(name, (-math.inf, math.inf)))
        return float(ends[0]), float(ends[1])

    def force(self, x: ArrayLike) -> Array:
        """The fitted force. For a `Process` it is −Φ′."""
        return self._force(self.model, x)

    def compare(self, other: "Fit") -> Comparison:
        """Which of two fits to the same data is the better one, and by how much."""
        if not isinstance(other, Fit):
            raise TypeError(f"other is a {type(other).__name__}; give a Fit")
        if other._record["data"] != self._record["data"]:
            raise ValueError(
                "the two fits are to different data; fit both models to the same series"
            )
        gaps = self._arrays["logs"] - other._arrays["logs"]
        better = self if self.aic <= other.aic else other
        return Comparison(
            better, abs(self.aic - other.aic), 2 * math.sqrt(gaps.size) * float(gaps.std())
        )

    def save(self, path: _archive.PathLike) -> None:
        """As an .npz, without the series itself."""
        _archive.write(path, "fit", self._record, self._arrays)

    @classmethod
    def _restore(cls, meta: dict[str, Any], arrays: dict[str, Array]) -> Self:
        return cls(stored.rebuilt(meta["fitted"]), meta, arrays)

    def _force(self, model: Model, x: ArrayLike) -> Array:
        frame = Frame(Extent(*self._record["extent"]), 1.0, self._record["difference"])
        with np.errstate(all="ignore"):
            return Dynamics(model, frame).bare_force(_checks.floats("x", x))[()]

    @property
    def _title(self) -> str:
        fitted = self._record["fitted"]
        held = [
            f"{name}={value:g}"
            for name, value in fitted["noise"].items()
            if value and name not in self.params
        ]
        return f"{fitted['model']}({', '.join([repr(fitted['label']), *held])})"

    def __repr__(self) -> str:
        rows = [("", "estimate", "error", "95 % interval")]
        for name, value in self.params.items():
            error = self.error.params[name]
            low, high = (_rounded(end, error) for end in self.interval(name))
            rows.append((name, _rounded(value, error), f"{error:.2g}", f"{low} to {high}"))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        notes = [
            f"log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}",
            *[f"force: {self._record['smooth']}"] * bool(self._record["smooth"]),
            f"data: {self.reading}",
            *([f"warning: {text}" for text in self.warnings] or ["every check has passed"]),
        ]
        wrapped = [
            textwrap.fill(note, _WIDTH, initial_indent="  ", subsequent_indent="    ")
            for note in notes
        ]
        return "\n".join(
            [f"levytab fit of {self._title} to {self.steps:,} steps", *table, *wrapped]
        )


class FitErrors(NamedTuple):
    """The standard errors of a fit, under the names of its values."""

    fit: Fit

    @property
    def params(self) -> Mapping[str, float]:
        errors = np.linalg.norm(self.fit._arrays["axes"], axis=1)
        return Params(zip(self.fit.params, map(float, errors), strict=True))

    def force(self, x: ArrayLike) -> Array:
        fit, model = self.fit, self.fit.model
        force = fit.force(x)
        variance = np.zeros(np.shape(force))
        for axis in fit._arrays["axes"].T:
            moved = zip(fit.params.items(), _NUDGE * axis, strict=True)
            other = model.replace(
                **{name: value + way for (name, value), way in moved if name in model.params}
            )
            variance += ((fit._force(other, x) - force) / _NUDGE) ** 2
        return np.sqrt(variance)[()]

    def __repr__(self) -> str:
        return f"FitErrors(params={self.params})"


def _rounded(value: float, error: float) -> str:
    """To the second digit of the error."""
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return f"{value:.4g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(max(digits, 2), 15)}g}".replace(".e", "e").rstrip(".")
