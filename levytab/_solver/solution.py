"""The result of `solve`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._process.description import Described, Description
from levytab._results import statistics
from levytab._results.half_width import highest_peak
from levytab._results.samples import Estimate
from levytab._solver import tails
from levytab._solver.mesh import Mesh
from levytab._survey.target import Target

_RESOLVED = 1e-9  # of probability: the tolerance of the steps in time
_TIE = 1e-3  # peaks whose heights differ by a smaller share may be equally high


@dataclass(frozen=True, eq=False)
class Law:
    """The law of the position at each time: mass in cells, and an atom at a point start."""

    mesh: Mesh
    mass: Array  # (times, cells), without the atom
    atom: Array  # (times,)
    start: float

    @cached_property
    def _below(self) -> Array:
        return np.maximum.accumulate(np.cumsum(np.insert(self.mass, 0, 0, axis=1), axis=1), axis=1)

    def moment(self, order: float, absolute: bool, limit: float) -> Estimate:
        """With the tails beyond the mesh, and the doubt about those."""
        parts = [tails.moment(self.mesh, mass, order, absolute, limit) for mass in self.mass]
        spread, doubt = np.array(parts).T
        return spread + self.atom * statistics.power(np.array(self.start), order, absolute), doubt

    def cdf(self, x: Array) -> Array:
        spread = np.array([np.interp(x, self.mesh.faces, below) for below in self._below])
        return np.clip(spread + self.atom[:, None] * (x >= self.start), 0, 1)

    def density(self, x: Array, width: float | None) -> Array:
        if width is not None:
            return (self.cdf(x + width / 2) - self.cdf(x - width / 2)) / width
        mesh = self.mesh
        cell = np.searchsorted(mesh.faces, x, "right")
        allowed = np.concatenate([[False], mesh.live, [False]])[cell]
        values = np.maximum(self.mass, 0) / mesh.widths
        return np.array([np.interp(x, mesh.x, row) for row in values]) * allowed

    def quantile(self, p: Array) -> Array:
        x = np.sort(np.append(self.mesh.faces, [self.start, np.nextafter(self.start, -np.inf)]))
        return np.array([np.interp(p, below, x) for below in self.cdf(x)])

    def half_width(self) -> Estimate:
        """With the difference from any other peak that is as high."""
        widths, rivals = np.zeros((2, len(self.mass)))
        for i in np.flatnonzero(self.atom < 1):
            peak, rivals[i] = highest_peak(self.mesh.x, self.mass[i] / self.mesh.widths, _TIE)
            widths[i] = peak.width
        return widths, rivals

    def largest_gap(self, other: Callable[[Array], Array]) -> Array:
        """Per time, the largest difference from another CDF."""
        x = np.append(self.mesh.faces, [self.start, np.nextafter(self.start, -np.inf)])
        return np.abs(self.cdf(x) - other(x)).max(axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Described, statistics.Statistics["Solution"]):
    """The law of the position at each time, from the master equation.

    `solution.error` has the same statistics. It gives how much each changes when the mesh is
    made twice as coarse, which is usually about three times its error, plus the doubt about what
    lies beyond the mesh.
    """

    _description: Description
    _target: Target | None
    times: Array
    _fine: Law
    _coarse: Law

    _samples = None

    @property
    def error(self) -> statistics.Errors["Solution"]:
        return statistics.Errors(self)

    def to_xarray(self) -> Any:
        """An xarray.Dataset with `density` and `cdf` by time and x, at the solver's own points."""
        x = self._fine.mesh.x
        variables = {
            "density": (("time", "x"), self.density(x)),
            "cdf": (("time", "x"), self.cdf(x)),
        }
        return statistics.dataset(self._description, variables, {"time": self.times, "x": x})

    @cached_property
    def _cdf_error(self) -> float:
        return float(self._fine.largest_gap(self._coarse.cdf).max())

    def _facts(self) -> dict[str, str]:
        faces = self._fine.mesh.faces
        return {
            **super()._facts(),
            "times": statistics.span_of(self.times),
            "mesh": f"{faces.size - 1} cells from {faces[0]:.4g} to {faces[-1]:.4g}",
            "error": f"about {self._cdf_error:.1g} in the CDF",
        }

    def _on_both(self, statistic: Callable[[Law], Array]) -> Estimate:
        value = statistic(self._fine)
        return value, np.abs(value - statistic(self._coarse))

    def _around(self, at: Array, step: Array, read: Callable[[Law, Array], Array]) -> Estimate:
        """The meshes may agree at one point by chance, so the error is the largest nearby."""
        near = (at + step * np.linspace(-1, 1, 5)[:, None]).ravel()
        value, error = self._on_both(lambda law: read(law, near).reshape(-1, 5, at.size))
        return value[:, 2], error.max(axis=1)

    def _cells(self, x: Array) -> Array:
        return np.interp(x, self._fine.mesh.x, self._fine.mesh.widths)

    def _with_doubt(self, statistic: Callable[[Law], Estimate]) -> Estimate:
        (value, doubt), (rough, _) = statistic(self._fine), statistic(self._coarse)
        with np.errstate(invalid="ignore"):
            return value, np.where(np.isinf(value), 0, np.abs(value - rough) + doubt)

    def _moment(self, order: float, absolute: bool) -> Estimate:
        description = self._description
        unconfined = self._target is None or description.period is not None
        if unconfined and order >= description.moment_limit:
            # Unconfined long jumps: the sum over a finite mesh would only measure the mesh.
            endless = np.inf if absolute or order % 2 == 0 else np.nan
            value = np.where(
                self.times > 0, endless, self._fine.moment(order, absolute, np.inf)[0][0]
            )
            return value, np.zeros(value.size)
        return self._with_doubt(lambda law: law.moment(order, absolute, description.moment_limit))

    def _cdf(self, x: Array) -> Estimate:
        value, error = self._around(x, self._cells(x), Law.cdf)
        return value, error + _RESOLVED

    def _density(self, x: Array, width: float | None) -> Estimate:
        return self._around(x, self._cells(x), lambda law, at: law.density(at, width))

    def _quantile(self, p: Array) -> Estimate:
        far = p[np.minimum(p, 1 - p) < 10 * _RESOLVED]
        if far.size:
            _checks.warn(f"the quantile p={far[0]:g} lies beyond what the solver resolves")
        return self._around(p, np.minimum(p, 1 - p) / 30, Law.quantile)

    @cached_property
    def _half_width(self) -> Estimate:
        return self._with_doubt(Law.half_width)

    def _distance(self, target: Target) -> Estimate:
        return self._on_both(lambda law: law.largest_gap(target.cdf))
