"""The first exit from a region of the plane, without sampling."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array
from levytab._errors import BadStart
from levytab._input.region import Region
from levytab._input.surfaces import Surface
from levytab._process import coarsening
from levytab._process.description import Described, Description
from levytab._process.kernel import Kernel
from levytab._process.process import Coarsen, Process, check_coarsen
from levytab._results.samples import Estimate
from levytab._solver.exit_solution import ExitSolution
from levytab._solver.plane.backward import PlanarBackward
from levytab._solver.plane.forward import check_norm, start_heights, unresolved
from levytab._solver.plane.sites import Sites, low_box
from levytab._solver.plane.surroundings import Surroundings
from levytab._survey.line.cut_offs import warn_about_cut_offs
from levytab._survey.plane.frame import Frame, survey_plane

_POINTS = 100_000
_TOPS = (12.0, 18.0, 26.0, 36.0, 50.0)  # heights up to which walkers are followed, tried in turn
_SETTLED = 3e-4  # refused jumps for each walker
_ROUGH, _HOPELESS = 0.03, 0.5  # relative errors


@dataclass(frozen=True, eq=False, repr=False)
class PlanarExitSolution(ExitSolution):
    """The law of the first exit from a region, from the backward equation.

    The edge of the region causes an error in proportion to the lattice's step, which is taken out
    by comparing with two lattices twice as coarse. `error` gives the larger change from those.
    """

    _shifted: PlanarBackward
    _doubt: float  # relative: of what no lattice shows
    _rough = _ROUGH

    def survival(self, t: ArrayLike) -> Array:
        """The probability not to have left by each time t, in the shape of x0 and then of t."""
        return np.minimum(super().survival(t), 1)

    def _on_both(self, statistic: Callable[[Any], Array]) -> Estimate:
        fine, *coarse = (statistic(own) for own in (self._fine, self._coarse, self._shifted))
        error = np.abs(fine - coarse).max(axis=0) + self._doubt * fine
        # As a factor, so that no probability comes out negative.
        ratio = np.divide(fine, np.mean(coarse, axis=0) + 1e-300)
        return fine * np.clip(ratio, 0.5, 2), error

    def _facts(self) -> dict[str, str]:
        own = {"region": str(self.interval)}
        if not self._shape:
            own["mean"] = f"{self.mean():.6g} ± {self.error.mean():.2g}"
        return Described._facts(self) | own


@dataclass(frozen=True, eq=False)
class _Walled:
    """Φ within the region, and a wall elsewhere."""

    phi: Surface
    region: Region
    cell: Array  # by axis: the start and the length of the period in which the region is read

    def inside(self, x: Array, y: Array) -> Array:
        x, y = (
            start + (at - start) % period if period else at
            for at, (start, period) in zip((x, y), self.cell, strict=True)
        )
        return self.region.inside(x + 1j * y)

    def __call__(self, x: Array, y: Array) -> Array:
        return np.where(self.inside(x, y), self.phi(x, y), np.inf)


def solve_exits(
    process: Process, x0: object, region: object, *, coarsen: Coarsen, refine: float
) -> ExitSolution:
    phi, mu, coarsen = process._surface, process.mu, check_coarsen(process, coarsen)
    assert phi is not None
    assert mu is not None
    cell = np.zeros((2, 2))
    if phi.patches and not phi.patches.tilt.any():
        cell = np.array([[axis.start, axis.period or 0] for axis in phi.patches.axes])
    walled = _Walled(phi, Region(str(region)), cell)
    points, shape = _points(x0, walled)
    whole = _whole(process, phi)
    frame = _within(walled, points, whole)
    width = frame.width if whole is None else whole.width
    kernel = Kernel(mu, process.eps1, process.eps2, coarsening.chosen(process, coarsen, width))
    highest = start_heights(phi, points, frame.lowest).max(initial=0)

    def height(x: Array, y: Array) -> Array:
        return phi(x, y) - frame.lowest

    def equation(top: float, box: Array, count: float, offset: float) -> PlanarBackward:
        sites, known = Sites.of(frame, kernel, top, box, count * refine**2, offset), whole or frame
        around = Surroundings(height, walled.inside, top, known.mass.axes, known.domain)
        starts = sites.reading(points) if points.size else _stationary(sites)
        if not starts.sum(axis=1).all():
            raise unresolved("x0 is within a step of the lattice from an edge; start further in")
        leaving, dropped = around.rates(sites)
        return PlanarBackward(sites, leaving, dropped, starts)

    for top in (top for top in _TOPS if top > highest + 8):
        box = low_box(frame, top)
        coarse = equation(top, box, _POINTS / 4, 0.25)
        if coarse.can_leave and coarse.refused < _SETTLED:
            break
        if coarse.can_leave and coarse.sites.steps.max() > (frame.width or math.inf):
            break  # a wider lattice would be too coarse
    if not (coarse.can_leave and (coarse.mean > 0).all() and coarse.rounding < _ROUGH):
        raise ValueError(
            "the mean exit time is infinite or too long to be resolved: a wall or a very high "
            "barrier is in the way; move the region's edge, or lengthen eps2"
        )
    fine, shifted = equation(top, box, _POINTS, 0.5), equation(top, box, _POINTS / 4, 0.75)
    doubt = check_norm(fine.sites.norm / frame.cloud(2**18)[1].sum())
    solution = PlanarExitSolution(
        *(Description.of(process, kernel.delta, math.inf), walled.region.text, shape, fine, coarse),  # type: ignore[arg-type]
        _discrete=frame.moment_limit == math.inf,
        _shifted=shifted,
        _doubt=doubt + coarse.refused + fine.rounding + 1e-4,
    )
    error = np.max(solution.error.mean() / solution.mean())
    if not 0 <= error < _HOPELESS:
        raise unresolved("the region is far wider than its details; choose a smaller one")
    if error > _ROUGH:
        _checks.warn(f"the mean exit time may be off by {error:.0%}")
    warn_about_cut_offs(process, frame.width)
    return solution


def _points(x0: object, walled: _Walled) -> tuple[Array, tuple[int, ...]]:
    """By start, x and y, and none if it is stationary; and the shape of the results."""
    if isinstance(x0, str) and x0 == "stationary":
        return np.empty((0, 2)), ()
    given = np.empty(0) if isinstance(x0, str) or callable(x0) else _checks.floats("x0", x0)
    if given.shape[-1:] != (2,) or not given.size or np.isinf(given).any():
        raise ValueError(
            f"x0={x0!r:.60} is no start in the plane; give (x, y), a list of those, or 'stationary'"
        )
    points = given.reshape(-1, 2)
    for x, y in points[~walled.inside(*points.T)][:1]:
        raise BadStart(f"x0=({x:g}, {y:g}) is not inside the region {walled.region}; start there")
    return points, given.shape[:-1]


def _stationary(sites: Sites) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(sites.g[None] ** 2 / (sites.g @ sites.g))


def _whole(process: Process, phi: Surface) -> Frame | None:
    """The survey of all that walkers may jump to. With a finite eps2, Φ may do anything far off."""
    try:
        frame = survey_plane(phi, process.period or (None, None), None)
    except ValueError:
        if process.eps2 == math.inf:
            raise
        return None
    if frame.tilt.any() and process.eps2 == math.inf:
        raise ValueError("jumps down a tilt have an infinite rate; choose a finite eps2")
    return frame


def _within(walled: _Walled, points: Array, whole: Frame | None) -> Frame:
    hints = points[:64] @ [1, 1j]
    if whole is not None:
        places = np.add.outer(whole.mass.axes[0], 1j * whole.mass.axes[1]).ravel()
        values = np.where(walled.inside(places.real, places.imag), whole.mass.values.flat, np.inf)
        hints = np.concatenate([hints, places[[np.argmin(values)]], whole.mass.places(200)])
    across, up = (period or None for period in walled.cell[:, 1])
    frame = survey_plane(Surface(walled, ""), (across, up), None, hints)
    if not frame.normed:
        raise ValueError(
            f"the region {walled.region} has no end in a direction in which Φ does not confine "
            "the walkers; bound it on all such sides, or use first_passage"
        )
    return frame
