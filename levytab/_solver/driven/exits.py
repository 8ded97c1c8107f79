"""The end of a walk: by leaving a region of several pieces, or in a sink, for any model."""

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._errors import BadStart, NoAnswer, Unresolved
from levytab._input import pieces
from levytab._input.absorption import Sink
from levytab._input.pieces import Pieces
from levytab._process.langevin import Langevin
from levytab._process.process import Coarsen, Process
from levytab._process.resetting import AnyModel, check_until, is_plain, states_of
from levytab._process.start import parse_start
from levytab._solver import driver
from levytab._solver.backward import Backward
from levytab._solver.driven import laws, march, motion
from levytab._solver.driven.equation import Equation
from levytab._solver.driven.grid import foci
from levytab._solver.driven.problem import MARKS, Problem, check_line
from levytab._solver.driven.result import Search
from levytab._solver.driven.space import Demand
from levytab._solver.langevin import stationary
from levytab._solver.spread import law_of
from levytab._survey.langevin.survey_force import field_of
from levytab._survey.line.rates import Landscape
from levytab._survey.survey import Request
from levytab._survey.target import Target

_LEAST_MASS = 1e-12  # of a density in the region
_ASTRAY = 1e-3  # of the mean; if walkers spend more near an open end, it rests on the mesh
_LEFT = 1e-6  # the share of walkers that may outlast `until`, for a mean
_SETTLED = 1e-3  # the change in a mean; its error is some times smaller
_RARE = 1e6  # times that walkers take to cross a well
_FEW_PIECES = 10  # for which the nodes suffice
_ENDLESS = (
    "the mean time is infinite, or depends on places too far away: nothing brings walkers back on "
    "an open side; follow survival(t), or bound the region, or add resets"
)


@dataclass(frozen=True, eq=False)
class Ending:
    """On one mesh. Each answer is by start."""

    problem: Problem
    equation: Equation
    starts: Array  # by state and start

    @cached_property
    def _first(self) -> motion.Passage:
        """The first cycle, or all the time up to `until`."""
        return motion.Passage.of(self.equation, march.steps(self.equation, self.starts))

    @cached_property
    def _cycle(self) -> motion.Cycle | None:
        left = self._first.end.sum(axis=1)
        if not (self.equation.cycle and np.abs(left).sum() > _LEAST_MASS):
            return None
        return motion.Cycle(self.equation, lambda: left)

    @cached_property
    def _later(self) -> Array:
        """The masses at the beginnings of all later cycles, summed."""
        if self._cycle is None:
            return 0 * self.starts
        return self._cycle.chain.resolvent(0).forward(self._first.end)

    @cached_property
    def spent(self) -> Array:
        """By state and start: the mean time there."""
        with np.errstate(all="ignore"):
            if not self.equation.stages:
                return self.equation.chain.resolvent(0).forward(self.starts)
            later = self._cycle.passage.spent @ self._later if self._cycle else 0
            return self._first.spent + later

    @property
    def mean(self) -> Array:
        return self.spent.sum(axis=0)

    def share_in(self, states: Array) -> float:
        """The largest share of the mean that is spent in these states of the space."""
        with np.errstate(all="ignore"):
            return float(np.max(np.abs(self.equation.everywhere(states) @ self.spent / self.mean)))

    @property
    def doubt(self) -> float:
        """The relative error that no second mesh shows."""
        space, (low, high) = self.equation.space, self.problem.layout.faithful
        averaged = self.problem.sink.doubt(space.cells) if self.problem.sink else 0
        astray = (space.x < low) | (space.x > high)
        return space.doubt + averaged + (self.share_in(astray) if astray.any() else 0)

    @property
    def outlasting(self) -> float:
        """The largest share of walkers that is left at `until`."""
        return float(self._first.end.sum(axis=0).max()) if self.problem.model.until else 0.0

    @cached_property
    def decay_rate(self) -> float:
        if not self.equation.stages:
            return Backward(self.equation.chain, self.starts.T, np.zeros(0)).decay_rate
        if self._cycle is None or self.equation.cycle is None:
            raise NoAnswer("no walkers last for a whole cycle; follow survival(t) instead")
        lost = Backward(self._cycle.chain, self.starts.T, np.zeros(0)).decay_rate
        if not lost < 1 - _LEFT:
            raise NoAnswer("too few walkers last for a whole cycle; follow survival(t) instead")
        return -math.log1p(-lost) / self.equation.cycle

    def survival(self, times: Array) -> Array:
        """By start and time. The far ends turn walkers back, so that none escapes."""
        check_until(self.problem.model, times[-1])
        equation = replace(self.equation, escapes=False) if self.equation.escapes else self.equation
        if not equation.stages:
            return Backward(equation.chain, self.starts.T, np.zeros(0)).survival(times)
        return np.clip(motion.evolved(equation, self.starts, times).sum(axis=1).T, 0, 1)

    def landed(self, y: Array) -> Array:
        """By start and y: the probability to leave the region to y or below."""
        equation = self.equation
        if not equation.stages:
            return self.spent.T @ equation.landing(y)
        both = np.hstack([self.starts, self._later])
        found = motion.gathered(equation, both, lambda *when: equation.landing(y, *when))
        return np.add(*np.split(found, 2))

    def absorbed(self, y: Array) -> Array:
        """By start and y: the probability to end in the sink at y or below."""
        equation = self.equation
        low, high = equation.space.cells.T[:, :, None]
        below = equation.sink[:, None] * np.clip((y - low) / (high - low), 0, 1)
        return self.spent.T @ equation.everywhere(below)

    def overshoot(self, distances: Array) -> tuple[Array, Array]:
        """By start, side and distance, with its doubt."""
        low, high = self.equation.space.demand.region.hull
        # A walker that lands on an end has left, though by no distance.
        above = np.where(distances > 0, high + distances, np.nextafter(high, -np.inf))
        below, within, whole = np.split(
            self.landed(np.concatenate([low - distances, above, [np.inf]])),
            [distances.size, 2 * distances.size],
            axis=1,
        )
        found = np.clip(np.stack([below, whole - within], axis=1), 0, 1)
        return found, 0 * found


def solve_exits(
    model: AnyModel, x0: Any, given: Any, sink: Any, coarsen: Coarsen, refine: float
) -> Search:
    check_line(model)
    region = pieces.of(given, sink=sink is not None)
    absorbing = None if sink is None else Sink(sink)
    start, shape = _start_of(model, x0, region)
    places = _within(start, region) if isinstance(start, Target) else start
    demand = Demand(places, model.until or 0, region=region, leaving=True)
    problem = Problem.of(model, demand, coarsen, absorbing)
    problem = problem.with_foci(foci(places, min(problem.layout.width, problem.grid.scale) / 2))

    @lru_cache(maxsize=2)
    def on_mesh(fineness: float) -> Ending:
        equation = problem.equation(fineness)
        return Ending(problem, equation, equation.start(start).T)

    def change(fine: Ending, coarse: Ending) -> float:
        return (
            0.0 if _no_mean(fine) else driver.relative_change(fine.mean, coarse.mean) + fine.doubt
        )

    _check_ends(on_mesh(laws.PILOT / 2).equation, region)
    ladder, settled = list(problem.grid.ladder(refine)), problem.settled(_SETTLED, refine)
    fine, coarse, changed, fineness = driver.refined(on_mesh, change, ladder, settled)
    if fineness == ladder[0] and ladder[1:] and _is_rare(fine):
        with contextlib.suppress(MemoryError, driver.TooCostly):
            fine, coarse, changed, _ = driver.refined(on_mesh, change, ladder[1:], settled)
    if (no_mean := _no_mean(fine)) is None:
        _check_pieces(problem, region, changed)
        driver.judge_exits(changed)
    elif no_mean == _ENDLESS:
        fine, coarse = (
            replace(own, equation=replace(own.equation, escapes=True)) for own in (fine, coarse)
        )
    discrete = bool(problem.reset_rate) or not fine.equation.far.any() or _steep(problem)
    description = problem.description(math.inf)
    return Search(
        description,
        region.hull,
        shape,
        fine,
        coarse,
        discrete,
        region,
        absorbing.label if absorbing else None,
        _no_mean=no_mean,
    )


def _is_rare(ending: Ending) -> bool:
    """A high barrier magnifies errors of both signs, so the first meshes may agree by chance."""
    layout = ending.problem.layout
    width = min(layout.width, ending.problem.grid.scale)
    crossings = ending.mean.max() * min(float(noise.rate(width)) for noise in layout.noises)
    return bool(crossings > _RARE) and _no_mean(ending) is None


def _check_pieces(problem: Problem, region: Pieces, change: float) -> None:
    count = len(region.intervals)
    if not change < driver.HOPELESS and count > _FEW_PIECES and problem.grid.is_starved:
        raise Unresolved(
            f"the solver has too few nodes for the {count} pieces of the region {region}; bound it "
            f"to about {_FEW_PIECES} pieces around the start, or use first_passage"
        )


def _steep(problem: Problem) -> bool:
    """Whether walkers come back from afar in a time that has all moments."""
    return problem.layout.moment_limit > max(noise.mu for noise in problem.layout.noises)


def _no_mean(ending: Ending) -> str | None:
    if (left := ending.outlasting) > _LEFT:
        return (
            f"a share {left:.2g} of the walkers is left at until={ending.problem.model.until:g}, "
            "so the mean time is not known; raise until, or follow survival(t)"
        )
    if ending.problem.model.until or not ending.equation.far.any():
        return None
    return _ENDLESS if ending.share_in(ending.equation.far) > _ASTRAY else None


def _check_ends(equation: Equation, region: Pieces) -> None:
    levels = (equation.level(stage, t) for stage in equation.stages for t in stage.marks[:-1])
    if not any(level.exits.any() for level in (levels if equation.stages else [equation.level()])):
        raise NoAnswer(
            f"no walker can leave the region {region}: walls stop it, and nothing absorbs it; move "
            "an end inwards"
        )


def _start_of(model: AnyModel, x0: Any, region: Pieces) -> tuple[Array | Target, tuple[int, ...]]:
    """With the shape of a result."""
    start = parse_start(x0, several=True, laws="densities")
    if start.points is not None:
        if not region.inside(start.points).all():
            raise BadStart(f"x0 is not inside the region {region}; start there")
        return start.points.ravel(), start.points.shape
    if not start.stationary:
        return law_of(start.law), ()
    law = _stationary_law(states_of(model)[0]) if is_plain(model) and not model.period else None
    if law is None:
        raise laws.no_stationary_start()
    return law, ()


def _stationary_law(model: Process | Langevin) -> Target | None:
    if isinstance(model, Langevin):
        return stationary.target_of(field_of(model))
    return Landscape(model, Request()).survey.target


def _within(law: Target, region: Pieces) -> Array:
    """Some places where walkers start."""
    shares = law.cdf(np.array(region.intervals))
    shares = shares[np.diff(shares).ravel() > _LEAST_MASS]
    if not shares.size:
        raise BadStart(f"the start has no mass in the region {region}; give a point")
    return law.quantile((shares[:, :1] + np.diff(shares) * MARKS).ravel())
