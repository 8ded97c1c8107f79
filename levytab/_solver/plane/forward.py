"""Chooses the lattice for a process in the plane, and solves on it and on a coarser one."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import BadLandscape, BadStart, Unresolved
from levytab._input.surfaces import Surface
from levytab._process import coarsening
from levytab._process.description import Description
from levytab._process.kernel import Kernel
from levytab._process.process import Coarsen, Process
from levytab._process.start import parse_start
from levytab._solver import driver
from levytab._solver.plane import lattice
from levytab._solver.plane.lattice import Cells, PlanarLaw
from levytab._solver.solution import Solution
from levytab._solver.whole_periods import whole_periods
from levytab._survey.line.cut_offs import warn_about_cut_offs
from levytab._survey.plane import scene
from levytab._survey.plane.frame import Frame, survey_plane
from levytab._survey.plane.scene import Scene

# A lattice twice as fine takes about ten times as long. So it is tried once, and only for an
# answer that would warn.
LADDER = (1.0, 2.0)
ROUGH = 0.03  # the relative error of a time or a rate that warns; a region's edge causes 1 %
_MOST_TERMS = 12_000  # of the series in time: a minute or two on the usual lattice
_POINTS = 130_000  # of the lattice, at the default `refine`
_PILOT_POINTS = 12_000
_STEPS_IN_A_WIDTH = (4, 24)  # the fewest that will do, and the most that are of use
_HIGHEST_START = 30.0
_INSTANT = 2e-4  # of the first time
_EMPTY = 1e-8  # probability that may lie beyond the lattice
_MOST_LOST = 2e-3  # in its outer part, if a heavy tail goes on beyond it
_LOWEST = -30.0  # of a tilted Φ; the FFT would drown the places far above it
_MOST_MISSED = 0.1  # of the mass of ρ*, between the points of the lattice


@dataclass(frozen=True, eq=False)
class PlanarProblem:
    phi: Surface
    frame: Frame
    kernel: Kernel
    times: Array
    point: Array | None  # the start, unless it is stationary
    base: float  # heights are counted from this
    top: float  # higher places are left out
    confined: bool
    origin: Array  # in a lattice, positions are counted from these whole periods

    @classmethod
    def of(
        cls, process: Process, x0: object, times: Array, coarsen: Coarsen, domain: object
    ) -> Self:
        phi, mu = process._surface, process.mu
        assert phi is not None
        assert mu is not None
        point, origin = parse_start(x0, dim=2, several=False, laws="none").points, np.zeros(2)
        if point is not None:
            origin = whole_periods(point, [length or 0 for length in process.period or (0, 0)])
            point = point - origin
        hints = None if point is None else point.view(complex)
        frame = survey_plane(phi, process.period or (None, None), domain, hints)
        delta = coarsening.chosen(process, coarsen, frame.width)
        confined = frame.normed and not frame.period.any()
        if not confined and process.eps2 == math.inf:
            raise unresolved(
                "without confinement, jumps of any length leave every lattice; choose a finite eps2"
            )
        if point is None and not confined:
            raise BadStart("x0='stationary' needs ρ* with a finite norm in the plane; give a point")
        base = frame.lowest + (0 if point is None else frame.tilt @ point)
        start = 0 if point is None else start_heights(phi, point[None], base)[0]
        late = max(math.log(times[-1] * process._pace / (frame.width or 1) ** mu + 1e-300), 0)
        kernel = Kernel(mu, process.sigma, process.eps1, process.eps2, delta)
        top = max(start + 10, 18 + late)
        return cls(phi, frame, kernel, times, point, base, top, confined, origin)

    @property
    def first(self) -> float:
        return float(self.times[self.times > 0].min(initial=np.inf))

    def plan(self, refine: float) -> tuple[Array, float, bool]:
        """The box, the step before `refine`, and whether a tail goes on beyond the box."""
        # The lattice must resolve the landscape, and the peak of the walkers at the first time.
        kernel, length = self.kernel, self.frame.width or math.inf
        if self.point is None:  # nothing moves, and cells hold whatever is finer than they are
            length = max(length, np.ptp(self.frame.window, axis=1).max() / 40)
        else:
            spread = (self.first * kernel.second_moment(kernel.eps2)) ** 0.5
            length = min(length, kernel.sigma * self.first ** (1 / kernel.mu), spread)
        length = length if length < math.inf else float(self.frame.scale.min())
        box, cut = _box(self, length)
        step = max(_step(box, _POINTS), length / _STEPS_IN_A_WIDTH[1] * (self.point is not None))
        if step > length / _STEPS_IN_A_WIDTH[0] * refine * 2:
            raise unresolved(
                f"the law is {np.ptp(box).max():.2g} wide and has details of {length:.2g}; choose "
                "times that are closer together, raise refine"
            )
        _check_memory(box, step, refine)
        return box, step, cut

    def instant(self, refine: float) -> float:
        return _INSTANT * min(self.first, max(self.times[-1], 1)) / refine**2

    def law(
        self,
        box: Array,
        step: float,
        times: Array,
        instant: float,
        pilot: bool = False,
        most_terms: int = _MOST_TERMS,
    ) -> PlanarLaw:
        """A `pilot` takes the mean over each cell, so that it overlooks no narrow well."""
        origin = self.frame.centre + step / 2 if self.point is None else self.point
        ends = (box - origin[:, None]) / step
        x, y = (
            o + step * np.arange(math.floor(a), math.ceil(b) + 1)
            for o, (a, b) in zip(origin, ends, strict=True)
        )
        _checks.memory(f"{times.size} times", 24.0 * times.size * x.size * y.size, "ask for fewer")
        if self.point is None:
            mass = self._means(x, y, 1)
            return PlanarLaw(x, y, np.tile(mass / mass.sum(), (times.size, 1, 1)))
        height = heights(self.phi, x, y, self.base, self.top)
        if pilot:
            height = -2 * np.log(self._means(x, y, 0.5) + 1e-300)
        elif height.min() < _LOWEST:
            raise unresolved("walkers slide too far down the tilt; choose earlier times")
        height = np.where(height < self.top, height, np.inf)
        start = np.outer(x == origin[0], y == origin[1]) * 1.0
        mass = lattice.evolve(self.kernel, step, height, start, times, instant, most_terms)
        return PlanarLaw(x, y, mass)

    def _means(self, x: Array, y: Array, power: float) -> Array:
        """Of exp(−height) to a power, over the cells around these points."""
        cells = Cells([lattice.faces_of(x), lattice.faces_of(y)], 3, self.frame.mass.axes)
        height = np.maximum(self.phi(cells.x, cells.y) - self.base, _LOWEST)
        return cells.integral(np.nan_to_num(np.exp(-power * height))) / (x[1] - x[0]) ** 2

    def check_resolved(self, law: PlanarLaw) -> None:
        if self.point is not None and self.confined:
            found = np.exp(-heights(self.phi, law.x, law.y, self.base, self.top)).sum()
            check_norm(found / self._means(law.x, law.y, 1).sum())


def solve_plane(
    process: Process, x0: object, times: Array, coarsen: Coarsen, domain: object, refine: float
) -> Solution:
    problem = PlanarProblem.of(process, x0, times, coarsen, domain)
    frame, point = problem.frame, problem.point
    box, step, cut = problem.plan(refine)
    description = Description.in_plane(process, problem.kernel.delta, frame.moment_limits)
    # Where a tail is cut off, the coarse lattice is smaller too, so that the error shows it.
    middle = box.mean(axis=1, keepdims=True) if point is None else point[:, None]
    smaller = middle + 0.7 * (box - middle) if cut else box

    def on_lattice(fineness: float) -> PlanarLaw:
        _check_memory(box, step, refine * fineness)
        law = problem.law(
            smaller if fineness < 1 else box,
            step / (refine * fineness),
            times,
            problem.instant(refine) / fineness,
            most_terms=int(_MOST_TERMS / max(fineness, 1) ** 3),
        )
        if fineness >= 1:
            problem.check_resolved(law)
        if fineness >= 1 and domain is not None:
            _check_contained(problem, law)
        return law

    def change(fine: PlanarLaw, coarse: PlanarLaw) -> float:
        return Solution(description, None, times, fine, coarse)._cdf_error

    pair = driver.refined(on_lattice, change, LADDER[:1] if cut else LADDER, driver.ROUGH_CDF)
    warn_about_cut_offs(process, frame.width)
    fine, coarse = pair.fine.moved(problem.origin), pair.coarse.moved(problem.origin)
    return Solution(description, None, times, fine, coarse, *_scene(problem, pair.fine))


def _check_memory(box: Array, step: float, refine: float) -> None:
    size = 300.0 * np.ptp(box, axis=1).prod() * (refine / step) ** 2
    _checks.memory(f"refine={refine:g}", size, "lower it")


def heights(phi: Surface, x: Array, y: Array, base: float, top: float) -> Array:
    """On a lattice, with inf from `top` on."""
    height = phi(x[:, None], y) - base
    beside = [np.roll(height < top, n, (0, 1)) for n in ((0, 1), (0, -1), (1, 0), (-1, 0))]
    for i, j in np.argwhere(np.isnan(height) & np.any(beside, axis=0))[:1]:
        raise BadLandscape(
            f"Φ is NaN at ({x[i]:.6g}, {y[j]:.6g}), where walkers go; define it there"
        )
    return np.where(height < top, height, np.inf)


def check_norm(ratio: float) -> float:
    """Of the norm of exp(−Φ) on a lattice to the true one. Gives the share that is amiss."""
    if not abs(ratio - 1) < _MOST_MISSED:
        raise unresolved("a well or a room is narrower than the lattice's step; widen it")
    return abs(ratio - 1)


def start_heights(phi: Surface, points: Array, base: float) -> Array:
    found = phi(*points.T) - base
    for x, y in points[~(found < _HIGHEST_START)][:1]:
        raise BadStart(
            f"x0=({x:g}, {y:g}) lies in a wall or over {_HIGHEST_START:g} above the lowest Φ, from "
            "where the planar solver cannot start; start lower, or simulate"
        )
    return found


def _step(box: Array, points: int) -> float:
    return math.sqrt(np.ptp(box, axis=1).prod() / points)


def _box(problem: PlanarProblem, length: float) -> tuple[Array, bool]:
    """Where the probability goes, on the way too. Also tells whether a tail goes on beyond it."""
    frame, kernel, point = problem.frame, problem.kernel, problem.point
    times, confined = problem.times, problem.confined
    middle = (frame.centre if point is None else point)[:, None]
    box = np.where(frame.period[:, None] > 0, [-np.inf, np.inf], frame.domain)
    if point is not None and kernel.eps2 < math.inf and not confined:
        reach = 5 * math.sqrt(times[-1] * kernel.second_moment(kernel.eps2)) + 5 * kernel.eps2
        reach += 2 * times[-1] * kernel.second_moment(kernel.eps2) * np.abs(frame.tilt).max()
        box = np.clip(box, middle - reach, middle + reach)
    if confined and frame.moment_limit < math.inf:  # no lattice reaches the end of a heavy tail
        most = length / _STEPS_IN_A_WIDTH[0] * math.sqrt(_POINTS) / 2
        known = np.hstack([frame.window, middle, frame.mass.marks([5e-4, 1 - 5e-4])])
        box = np.clip(box.T, known.min(axis=1) - most, known.max(axis=1) + most).T
    box = np.hstack([np.minimum(box[:, :1], middle), np.maximum(box[:, 1:], middle)])
    on_the_way, cut = np.union1d(times[[0]], times[-1] * np.linspace(0, 1, 6)), False
    for _ in range(4):
        before, instant = box, _INSTANT * 10 * (times[-1] or 1)
        law = problem.law(box, _step(box, _PILOT_POINTS), on_the_way, instant, pilot=True)
        laws = [law.marginal(axis) for axis in "xy"]
        ends = np.array([own.quantile(np.array([_EMPTY, 1 - _EMPTY])) for own in laws])
        box = np.stack([ends[:, :, 0].min(axis=1), ends[:, :, 1].max(axis=1)], axis=1)
        box = np.clip(box + 3 * law.step * np.array([-1, 1]), before[:, :1], before[:, 1:])
        if np.ptp(box, axis=1).prod() > 0.5 * np.ptp(before, axis=1).prod():
            break
    if frame.moment_limit < math.inf or not confined:
        excess = _step(box, _POINTS) * _STEPS_IN_A_WIDTH[0] / length
        box = middle + (box - middle) / max(excess, 1) if confined else box
        inner = middle + 0.7 * (box - middle)
        lost = sum(1 - np.diff(own.cdf(ends)).min() for own, ends in zip(laws, inner, strict=True))
        if not lost <= _MOST_LOST:
            raise unresolved("too much of the law lies far out in a tail; choose earlier times")
        cut = lost > 100 * _EMPTY
    return box, cut


def _check_contained(problem: PlanarProblem, law: PlanarLaw) -> None:
    """The lattice turns jumps back at its edge, which is right only at a wall or if none come."""
    x, y = (np.pad(axis, 1, "reflect", reflect_type="odd") for axis in (law.x, law.y))
    beyond = problem.phi(x[:, None], y) < problem.base + problem.top
    beyond[1:-1, 1:-1] = False
    beside = beyond[:-2, 1:-1] | beyond[2:, 1:-1] | beyond[1:-1, :-2] | beyond[1:-1, 2:]
    if not law.mass[:, beside].sum(axis=1).max() <= 100 * _EMPTY:
        raise Unresolved(
            "probability reaches the edge of the domain; give a wider domain= or earlier times"
        )


def _scene(problem: PlanarProblem, law: PlanarLaw) -> tuple[Scene, float]:
    """With the error of its marginals."""
    frame, marginals, error = problem.frame, {}, 0.0
    if problem.confined:
        marginals, rough = (scene.marginals(*frame.cloud(count)) for count in (2**20, 2**17))
        gaps = (np.abs(t.cdf(t.x) - rough[axis].cdf(t.x)).max() for axis, t in marginals.items())
        error = float(max(gaps)) + scene.CDF_ERROR
    height = problem.phi(law.x[:, None], law.y) - problem.base
    return Scene(law.x + problem.origin[0], law.y + problem.origin[1], height, marginals), error


def unresolved(cause: str) -> Unresolved:
    return Unresolved(f"the planar solver cannot resolve this: {cause}, or simulate")
