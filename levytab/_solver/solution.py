"""The result of `solve`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array
from levytab._errors import NoAnswer
from levytab._process.description import WRAPPED, Described, Description
from levytab._results import response, statistics
from levytab._results.samples import Estimate
from levytab._solver.law import Law
from levytab._solver.plane.lattice import PlanarLaw
from levytab._survey.plane.scene import Scene
from levytab._survey.target import Target

_RESOLVED = 1e-9  # of probability: the tolerance of the steps in time
_MOST_TIMES = 10_000  # the mass in every cell is kept for each


def checked_times(times: ArrayLike) -> Array:
    times = _checks.times(times)
    if times.size > _MOST_TIMES:
        raise ValueError(
            f"there are {times.size} times, past the limit of {_MOST_TIMES}; give fewer"
        )
    return times


def _compared(fine: Array, coarse: Array) -> Estimate:
    return fine, np.abs(fine - coarse)


class ResponseStatistics(statistics.Readings["Solution"]):
    def amplitude(self, since: float | None = None) -> float:
        """Of the response to a cycle, fitted to the times from `since` on, as for a run."""
        return float(self._source._response(since)[0][self._part])

    def phase(self, since: float | None = None) -> float:
        """The lag of that response, from −π to π."""
        return float(self._source._response(since)[1][self._part])


class SolutionErrors(statistics.Errors["Solution"], ResponseStatistics):
    """The errors of a solution's statistics, under the statistics' own names."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Described, statistics.Statistics["Solution"], ResponseStatistics):
    """The law of the position at each time, from the master equation.

    `solution.error` has the same statistics. It gives how much each changes when the mesh is
    made twice as coarse, which is usually about three times its error, plus the doubt about what
    lies beyond the mesh.
    """

    _description: Description
    _target: Target | None
    times: Array
    _fine: Law | PlanarLaw
    _coarse: Law | PlanarLaw
    _scene: Scene | None = None
    _target_error: float = 0.0  # of the CDF of ρ* or of its marginal, where that is solved too

    _samples = None

    @property
    def error(self) -> SolutionErrors:
        return SolutionErrors(self)

    def marginal(self, axis: str) -> Self:
        """The law of x, of y or of the distance r from the origin, as a solution on the line."""
        description = self._description.along(axis)
        fine, coarse = (law.marginal(axis) for law in self._planar)
        target = self._scene.marginals.get(axis) if self._scene else None
        return type(self)(description, target, self.times, fine, coarse, None, self._target_error)

    @property
    def _laws(self) -> tuple[Law, Law]:
        self._description.check_line()
        return cast(tuple[Law, Law], (self._fine, self._coarse))

    @property
    def _planar(self) -> tuple[PlanarLaw, PlanarLaw]:
        self._description.check_plane()
        return cast(tuple[PlanarLaw, PlanarLaw], (self._fine, self._coarse))

    def to_xarray(self) -> Any:
        """An xarray.Dataset with `density` and `cdf` by time and x, at the solver's own points.

        In the plane it has `density` by time, x and y.
        """
        if isinstance(self._fine, PlanarLaw):
            law = self._fine
            density = {"density": (("time", "x", "y"), law.mass / law.step**2)}
            return statistics.dataset(
                self._description, density, {"time": self.times, "x": law.x, "y": law.y}
            )
        x = self._fine.mesh.x
        variables = {
            "density": (("time", "x"), self.density(x)),
            "cdf": (("time", "x"), self.cdf(x)),
        }
        return statistics.dataset(self._description, variables, {"time": self.times, "x": x})

    @cached_property
    def _cdf_error(self) -> float:
        if self.dim == 2:
            return float(np.max([self.marginal(axis)._cdf_error for axis in "xy"]))
        fine, coarse = self._laws
        # A point start fills a whole cell of a lattice.
        return float(
            fine.largest_gap(coarse.cdf)[(self.times > 0) | (fine.atom > 0)].max(initial=0)
        )

    def _facts(self) -> dict[str, str]:
        law = self._fine
        if isinstance(law, PlanarLaw):
            mesh = f"{law.x.size} by {law.y.size} points, {law.step:.3g} apart"
        else:
            faces = law.mesh.faces
            mesh = f"{faces.size - 1} cells from {faces[0]:.4g} to {faces[-1]:.4g}"
        return {
            **super()._facts(),
            "times": statistics.span_of(self.times),
            "mesh": mesh,
            "error": f"about {self._cdf_error:.1g} in the CDF",
        }

    def _on_both(self, statistic: Callable[[Law], Array]) -> Estimate:
        return _compared(*map(statistic, self._laws))

    def _covariance(self) -> Estimate:
        return _compared(*(law.covariance() for law in self._planar))

    def _joint_cdf(self, points: Array) -> Estimate:
        return _compared(*(law.cdf(points) for law in self._planar))

    def _in_bins(self, x: Array, y: Array) -> Estimate:
        return _compared(*(law.in_bins(x, y) for law in self._planar))

    def _around(self, at: Array, step: Array, read: Callable[[Law, Array], Array]) -> Estimate:
        """The meshes may agree at one point by chance, so the error is the largest nearby."""
        near = (at + step * np.linspace(-1, 1, 5)[:, None]).ravel()
        value, error = self._on_both(lambda law: read(law, near).reshape(-1, 5, at.size))
        return value[:, 2], error.max(axis=1)

    def _cells(self, x: Array) -> Array:
        return np.interp(x, self._laws[0].mesh.x, self._laws[0].mesh.widths)

    def _with_doubt(self, statistic: Callable[[Law], Estimate]) -> Estimate:
        (value, doubt), (rough, _) = map(statistic, self._laws)
        with np.errstate(invalid="ignore"):
            return value, np.where(np.isinf(value), 0, np.abs(value - rough) + doubt)

    def _moment(self, order: float, absolute: bool) -> Estimate:
        description = self._description
        unconfined = self._target is None or description.period is not None
        if unconfined and order >= description.moment_limit:
            # Unconfined long jumps: the sum over a finite mesh would only measure the mesh.
            endless = np.inf if absolute or order % 2 == 0 else np.nan
            value = np.where(
                self.times > 0, endless, self._laws[0].moment(order, absolute, np.inf)[0][0]
            )
            return value, np.zeros(value.size)
        return self._with_doubt(lambda law: law.moment(order, absolute, description.moment_limit))

    def _response(self, since: float | None) -> tuple[Estimate, Estimate]:
        if self.label.startswith(WRAPPED):
            raise NoAnswer("the law of x mod period shows no response; use stationary(model)")
        self._description.check_line()
        if self._description.moment_limit <= 1:
            raise NoAnswer("these walkers have no mean position; use stationary(model)")
        return response.of_means(self._description, self.times, self._moment(1, False), since)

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
        value, error = self._on_both(lambda law: law.largest_gap(target.cdf))
        if self._target_error:  # a largest gap hides how far two lattices are apart
            fine, coarse = self._laws
            error = fine.largest_gap(coarse.cdf) + self._target_error
        return value, error
