"""The first exit from a region of the plane, without sampling."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from levytab._checks import Array
from levytab._errors import BadStart
from levytab._process import coarsening
from levytab._process.description import Described, Description
from levytab._process.kernel import Kernel
from levytab._process.process import Coarsen, Process, check_coarsen
from levytab._process.start import parse_start
from levytab._results.samples import Estimate
from levytab._solver import driver
from levytab._solver.exit_solution import ExitSolution
from levytab._solver.plane.backward import PlanarBackward
from levytab._solver.plane.forward import LADDER, ROUGH, check_norm, start_heights, unresolved
from levytab._solver.plane.sites import Sites
from levytab._solver.plane.surroundings import Surroundings
from levytab._solver.plane.walled import Walled, survey_whole
from levytab._survey.line.cut_offs import warn_about_cut_offs
from levytab._survey.plane.frame import Frame

_POINTS = 100_000
_TOPS = (12.0, 18.0, 26.0, 36.0, 50.0)  # heights up to which walkers are followed, tried in turn
_ABOVE_THE_START = 8.0  # the least height of a top: exp(−8) is about the error that has settled
_LEAST_ERROR = 1e-4  # relative: lattices may agree better than this by chance


@dataclass(frozen=True, eq=False, repr=False)
class PlanarExitSolution(ExitSolution):
    """The law of the first exit from a region, from the backward equation.

    The edge of the region causes an error in proportion to the lattice's step, which is taken out
    by comparing with two lattices twice as coarse. `error` gives the larger change from those.
    """

    _shifted: PlanarBackward
    _doubt: float  # relative: of what no lattice shows
    _rough = ROUGH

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
class _Problem:
    walled: Walled
    frame: Frame  # the survey within the region,
    known: Frame  # and of all that walkers may jump to, if there is one
    kernel: Kernel
    points: Array  # by start, x and y; none if it is stationary

    def equation(self, top: float, fineness: float, offset: float) -> PlanarBackward:
        frame, count = self.frame, _POINTS * fineness**2
        sites = Sites.of(frame, self.kernel, top, count, offset)
        starts = sites.reading(self.points) if self.points.size else _stationary(sites)
        if not starts.sum(axis=1).all():
            raise unresolved("x0 is within a step of the lattice from an edge; start further in")
        known = self.known
        around = Surroundings(self._height, self.walled.inside, top, known.mass.axes, known.domain)
        leaving, dropped = around.rates(sites)
        return PlanarBackward(sites, leaving, dropped, starts)

    def _height(self, x: Array, y: Array) -> Array:
        return self.walled.phi(x, y) - self.frame.lowest


def solve_exits(
    process: Process, x0: object, region: object, *, coarsen: Coarsen, refine: float
) -> ExitSolution:
    assert process.mu is not None
    coarsen, given = (
        check_coarsen(process, coarsen),
        parse_start(x0, dim=2, several=True, laws="none").points,
    )
    points, shape = (
        (np.empty((0, 2)), ()) if given is None else (given.reshape(-1, 2), given.shape[:-1])
    )
    walled = Walled.of(process, region, points)
    for x, y in points[~walled.inside(*(points - walled.origin).T)][:1]:
        raise BadStart(f"x0=({x:g}, {y:g}) is not inside the region {walled.region}; start there")
    whole, points = survey_whole(process), points - walled.origin
    walled = walled.wrapped(whole)
    frame = walled.survey(points, whole)
    delta = coarsening.chosen(process, coarsen, (whole or frame).width)
    kernel = Kernel(process.mu, process.sigma, process.eps1, process.eps2, delta)
    equation = functools.cache(_Problem(walled, frame, whole or frame, kernel, points).equation)
    highest = start_heights(walled.phi, points, frame.lowest).max(initial=0)
    top = _top(lambda top: equation(top, refine / 2, 0.25), highest, frame)

    @functools.cache
    def solution(fineness: float) -> PlanarExitSolution:
        fine = equation(top, fineness, 0.5)
        coarse, shifted = (equation(top, fineness / 2, offset) for offset in (0.25, 0.75))
        missed = check_norm(fine.sites.norm / frame.cloud(2**18)[1].sum())
        return PlanarExitSolution(
            *(Description.of(process, delta, math.inf), walled.region.text, shape, fine, coarse),  # type: ignore[arg-type]
            _discrete=frame.moment_limit == math.inf,
            _shifted=shifted,
            _doubt=missed + coarse.refused + fine.rounding + _LEAST_ERROR,
        )

    # A solution holds its own coarser lattices, so the driver compares finenesses.
    pair = driver.refined(
        lambda fineness: refine * fineness, lambda fine, _: _error(solution(fine)), LADDER, ROUGH
    )
    driver.judge_exits(pair.change, ROUGH)
    warn_about_cut_offs(process, frame.width)
    return solution(pair.fine)


def _top(pilot: Callable[[float], PlanarBackward], highest: float, frame: Frame) -> float:
    """The height up to which walkers must be followed, from the `highest` start on."""
    for top in (top for top in _TOPS if top > highest + _ABOVE_THE_START):
        found = pilot(top)
        if found.can_leave and found.refused < driver.SETTLED_TIME:
            break
        if found.can_leave and found.sites.steps.max() > (frame.width or math.inf):
            break  # a wider lattice would be too coarse
    if not (found.can_leave and (found.mean > 0).all() and found.rounding < ROUGH):
        driver.judge_exits(math.nan)
    return top


def _error(solution: PlanarExitSolution) -> float:
    mean = np.asarray(solution.mean())
    return driver.relative_change(mean, mean + solution.error.mean())


def _stationary(sites: Sites) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(sites.g[None] ** 2 / (sites.g @ sites.g))
