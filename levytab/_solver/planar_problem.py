"""Chooses the lattice for a process in the plane, and solves on it and on a coarser one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input.surfaces import Surface
from levytab._process import coarsening
from levytab._process.description import Description
from levytab._process.kernel import Kernel
from levytab._process.process import Coarsen, Process
from levytab._solver import lattice
from levytab._solver.lattice import PlanarLaw
from levytab._solver.solution import Solution
from levytab._survey import scene
from levytab._survey.cut_offs import warn_about_cut_offs
from levytab._survey.plane import Frame, survey_plane
from levytab._survey.scene import Scene

_POINTS = 130_000  # of the lattice, at the default `refine`
_PILOT_POINTS = 12_000
_STEPS_IN_A_WIDTH = (4, 24)  # the fewest that will do, and the most that are of use
_HIGHEST_START = 30.0
_INSTANT = 2e-4  # of the first time
_EMPTY = 1e-8  # probability that may lie beyond the lattice
_MOST_LOST = 2e-3  # in its outer part, if a heavy tail goes on beyond it


@dataclass(frozen=True, eq=False)
class _Problem:
    phi: Surface
    frame: Frame
    kernel: Kernel
    point: Array | None  # the start, unless it is stationary
    top: float  # higher places are left out

    def law(self, box: Array, step: float, times: Array, instant: float) -> PlanarLaw:
        origin = self.frame.centre + step / 2 if self.point is None else self.point
        ends = (box - origin[:, None]) / step
        x, y = (
            o + step * np.arange(math.floor(a), math.ceil(b) + 1)
            for o, (a, b) in zip(origin, ends, strict=True)
        )
        _checks.memory(f"{times.size} times", 24.0 * times.size * x.size * y.size, "ask for fewer")
        height = self.phi(x[:, None], y) - self.frame.lowest
        undefined = np.isnan(height) & np.any(
            [np.roll(height < self.top, n, (0, 1)) for n in ((0, 1), (0, -1), (1, 0), (-1, 0))],
            axis=0,
        )
        if undefined.any():
            i, j = np.argwhere(undefined)[0]
            raise ValueError(
                f"Φ is NaN at ({x[i]:.6g}, {y[j]:.6g}), where walkers go; define it there"
            )
        height = np.where(height < self.top, np.maximum(height, -20), np.inf)
        start = np.exp(-height)
        if self.point is not None:
            start = np.outer(x == origin[0], y == origin[1]) * 1.0
        return PlanarLaw(x, y, lattice.evolve(self.kernel, step, height, start, times, instant))


def solve_plane(
    process: Process, x0: Any, times: Array, coarsen: Coarsen, domain: Any, refine: float
) -> Solution:
    phi, mu = process._surface, process.mu
    assert phi is not None
    assert mu is not None
    frame = survey_plane(phi, process.period or (None, None), domain)
    kernel = Kernel(
        mu, process.eps1, process.eps2, coarsening.chosen(process, coarsen, frame.width)
    )
    confined = frame.normed and not frame.period.any()
    if not confined and process.eps2 == math.inf:
        raise _unresolved(
            "without confinement, jumps of any length leave every lattice; choose a finite eps2"
        )
    point, start_height = _start(phi, frame, x0, confined)
    top = max(
        start_height + 10, 18 + max(math.log(times[-1] / (frame.width or 1) ** mu + 1e-300), 0)
    )
    problem = _Problem(phi, frame, kernel, point, top)

    # The lattice must resolve the landscape, and the peak of the walkers at the first time.
    first = times[times > 0].min(initial=np.inf)
    length = (
        math.inf
        if point is None
        else min(first ** (1 / mu), (first * kernel.second_moment(process.eps2)) ** 0.5)
    )
    length = min(length, frame.width or math.inf)
    length = length if length < math.inf else float(frame.scale.min())
    box, cut = _box(problem, times, length, confined)
    step = max(_step(box, _POINTS), length / _STEPS_IN_A_WIDTH[1])
    if step > length / _STEPS_IN_A_WIDTH[0] * refine * 2:
        raise _unresolved(
            f"the law is {np.ptp(box).max():.2g} wide and has details of {length:.2g}; choose "
            "times that are closer together, raise refine"
        )
    _checks.memory(
        f"refine={refine:g}", 300.0 * np.ptp(box, axis=1).prod() * (refine / step) ** 2, "lower it"
    )
    instant = _INSTANT * min(first, max(times[-1], 1)) / refine**2
    fine = problem.law(box, step / refine, times, instant)
    if domain is not None:
        _check_contained(problem, fine)
    # Where a tail is cut off, the coarse lattice is smaller too, so that the error shows it.
    middle = box.mean(axis=1, keepdims=True) if point is None else point[:, None]
    coarse = problem.law(
        middle + (0.7 if cut else 1) * (box - middle), 2 * step / refine, times, 2 * instant
    )
    warn_about_cut_offs(process, frame.width)
    description = Description.of(process, kernel.delta, frame.moment_limit)
    return Solution(description, None, times, fine, coarse, _scene(problem, fine, confined))


def _start(phi: Surface, frame: Frame, x0: Any, confined: bool) -> tuple[Array | None, float]:
    if isinstance(x0, str) and x0 == "stationary":
        if not confined:
            raise ValueError(
                "x0='stationary' needs ρ* with a finite norm in the plane; give a point"
            )
        return None, 0.0
    if isinstance(x0, str) or callable(x0) or np.shape(x0) != (2,):
        raise ValueError(f"x0={x0!r:.60} is no start in the plane; give (x, y) or 'stationary'")
    point = _checks.floats("x0", x0)
    height = float(phi(*point[:, None])[0]) - frame.lowest
    if not (height < _HIGHEST_START and np.isfinite(point).all()):
        raise ValueError(
            f"x0=({point[0]:g}, {point[1]:g}) lies in a wall or over {_HIGHEST_START:g} above the "
            "lowest Φ, from where the planar solver cannot start; start lower, or simulate"
        )
    return point, height


def _step(box: Array, points: int) -> float:
    return math.sqrt(np.ptp(box, axis=1).prod() / points)


def _box(problem: _Problem, times: Array, length: float, confined: bool) -> tuple[Array, bool]:
    """Where the probability goes, on the way too. Also tells whether a tail goes on beyond it."""
    frame, kernel, point = problem.frame, problem.kernel, problem.point
    middle = (frame.centre if point is None else point)[:, None]
    box = np.where(frame.period[:, None] > 0, [-np.inf, np.inf], frame.domain)
    if point is not None and kernel.eps2 < math.inf and not confined:
        reach = 5 * math.sqrt(times[-1] * kernel.second_moment(kernel.eps2)) + 5 * kernel.eps2
        box = np.clip(box, middle - reach, middle + reach)
    # No lattice reaches the end of a heavy tail.
    most = length / _STEPS_IN_A_WIDTH[0] * math.sqrt(_POINTS) / 2
    limit = np.hstack(
        [
            np.minimum(frame.window[:, :1], middle) - most,
            np.maximum(frame.window[:, 1:], middle) + most,
        ]
    )
    box = np.clip(box, limit[:, :1], limit[:, 1:]) if confined else box
    box = np.hstack([np.minimum(box[:, :1], middle), np.maximum(box[:, 1:], middle)])
    on_the_way, cut = np.union1d(times[[0]], times[-1] * np.linspace(0, 1, 6)), False
    for _ in range(4):
        before, law = (
            box,
            problem.law(
                box, _step(box, _PILOT_POINTS), on_the_way, _INSTANT * 10 * (times[-1] or 1)
            ),
        )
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
        if lost > _MOST_LOST:
            raise _unresolved("too much of the law lies far out in a tail; choose earlier times")
        cut = lost > 100 * _EMPTY
    return box, cut


def _check_contained(problem: _Problem, law: PlanarLaw) -> None:
    """The lattice turns jumps back at its edge, which is right only at a wall or if none come."""
    x, y = (np.pad(axis, 1, "reflect", reflect_type="odd") for axis in (law.x, law.y))
    beyond = problem.phi(x[:, None], y) < problem.frame.lowest + problem.top
    beyond[1:-1, 1:-1] = False
    beside = beyond[:-2, 1:-1] | beyond[2:, 1:-1] | beyond[1:-1, :-2] | beyond[1:-1, 2:]
    if law.mass[:, beside].sum(axis=1).max() > 100 * _EMPTY:
        raise ValueError(
            "probability reaches the edge of the domain; give a wider domain= or earlier times"
        )


def _scene(problem: _Problem, law: PlanarLaw, confined: bool) -> Scene:
    phi, frame, marginals = problem.phi, problem.frame, {}
    if confined:
        ends = np.arcsinh((frame.domain.T - frame.centre) / frame.scale).T
        u = ends[:, :1] + np.ptp(ends, axis=1)[:, None] * scene.even_points()[:2]
        x, y = frame.centre[:, None] + frame.scale[:, None] * np.sinh(u)
        weights = np.nan_to_num(np.exp(frame.lowest - phi(x, y))) * np.cosh(u).prod(axis=0)
        marginals = scene.marginals(x + 1j * y, weights)
    return Scene(law.x, law.y, phi(law.x[:, None], law.y) - frame.lowest, marginals)


def _unresolved(cause: str) -> ValueError:
    return ValueError(f"the planar solver cannot resolve this: {cause}, or simulate")
