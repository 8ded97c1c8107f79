"""The state that a driven, switching or resetting model settles into. Under a cycle it repeats."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from levytab._checks import Array
from levytab._errors import NoAnswer, Unresolved
from levytab._process.resetting import AnyModel
from levytab._results.samples import Estimate
from levytab._solver import driver
from levytab._solver.driven import laws, march, motion
from levytab._solver.driven.equation import Equation
from levytab._solver.driven.laws import Solved
from levytab._solver.driven.problem import Problem, check_line
from levytab._solver.driven.space import Demand
from levytab._solver.law import Law
from levytab._solver.mesh import Focus
from levytab._solver.solution import Solution
from levytab._solver.steady.state import Meshes

_PHASES = 12  # at which a first look takes the law
_ESCAPED = 1e-3  # the share of walkers near an open end from which they are not confined
_SETTLED_SHARE = 2e-3  # the change in a velocity or a response; their error is some times smaller
_NO_CURRENT = 1e-5  # of the speed to and fro: a smaller change needs no finer mesh


class _State(NamedTuple):
    """On one mesh."""

    equation: Equation
    start: Array  # the masses at the beginning of a cycle
    mean: Solved  # over a cycle
    velocity: float
    speed: float  # of the motion to and fro
    response: complex  # amplitude · exp(i phase)

    @classmethod
    def of(cls, problem: Problem, fineness: float) -> "_State":
        equation = problem.equation(fineness)
        if not equation.cycle:
            start = mean = equation.chain.stationary()
            speeds, response = equation.level().speed, 0j
            velocity = mean @ speeds
        else:
            cycle = motion.Cycle(equation, lambda: _probe(equation))
            start, passage = cycle.chain.stationary(), cycle.passage
            mean, velocity = passage.spent @ start, passage.travelled @ start / equation.cycle
            response, rocking = 2 * passage.harmonics @ start / equation.cycle
            if problem.grid.ring:  # x on the whole line follows its velocity, and the resets
                response = rocking / (problem.reset_rate - 2j * math.pi / equation.cycle)
            speeds = equation.level(equation.stages[0], 0).speed
        speed = np.abs(speeds) @ np.abs(mean) / mean.sum()
        solved = Solved.of(problem, equation, mean[None])
        return cls(equation, start, solved, float(velocity), float(speed), complex(response))

    def at(self, problem: Problem, times: Array) -> Solved:
        equation = self.equation
        if not equation.cycle:
            return Solved.of(problem, equation, np.tile(self.start, (times.size, 1)))
        mass = motion.within_a_cycle(equation, self.start[:, None], times % equation.cycle)[0]
        return Solved.of(problem, equation, mass[:, :, 0])


def _probe(equation: Equation) -> Array:
    """Walkers from every well, after a cycle."""
    mass = np.zeros((equation.size, 1))
    mass[equation.homes] = 1 / equation.homes.size
    for step in march.steps(equation, mass, np.zeros(1)):  # with no control of the error
        mass = step.end
    return mass[:, 0]


@dataclass(frozen=True, eq=False)
class DrivenSteady:
    problem: Problem
    solution: Solution  # the mean over a cycle
    refine: float
    states: Callable[[float], _State]
    fineness: float

    @classmethod
    def of(cls, model: AnyModel, domain: Any, refine: float) -> Self:
        check_line(model)
        if model.until:
            raise NoAnswer("a landscape that does not repeat has no stationary state; use solve")
        demand = Demand(np.empty(0), 0, settled=True, domain=laws.checked_domain(domain))
        problem = laws.adapted(Problem.of(model, demand, None), _first_look)
        states = functools.cache(functools.partial(_State.of, problem))
        pair = driver.refined(
            lambda fineness: states(fineness).mean,
            Solved.change,
            problem.grid.ladder(refine),
            problem.settled(laws.SETTLED, refine),
        )
        _check_confined(pair.fine)
        laws.judge_doubt(pair.fine, pair.coarse, refine)
        description = problem.description(problem.layout.moment_limit)
        solution = Solution(description, None, np.zeros(1), pair.fine.law, pair.coarse.law)
        return cls(problem, solution, refine, states, pair.fineness)

    @property
    def period(self) -> float | None:
        return self.problem.model.period if self.problem.grid.ring else None

    @property
    def _ladder(self) -> list[float]:
        return [own for own in self.problem.grid.ladder(self.refine) if own >= self.fineness]

    def at(self, times: Array) -> Solution:
        """The law at one phase may need a finer mesh than its mean does."""
        fine, coarse, change, _ = driver.refined(
            lambda fineness: self.states(fineness).at(self.problem, times),
            Solved.change,
            self._ladder,
            self.problem.settled(laws.SETTLED, self.refine),
        )
        driver.judge_law(change, self.refine)
        return Solution(self.solution._description, None, times, fine.law, coarse.law)

    def velocity(self) -> Estimate:
        if self.problem.reset_rate or not self.problem.grid.ring:  # walkers get nowhere
            return np.zeros(()), np.zeros(())
        state = self.states(self.fineness)
        return self._settled("velocity", lambda own: own.velocity, _NO_CURRENT * state.speed)

    def response(self) -> Estimate:
        """amplitude · exp(i phase), and the size of its error."""
        width = np.ptp(self.solution._laws[0].quantile(np.array([0.25, 0.75])))
        return self._settled("response", lambda own: own.response, _NO_CURRENT * width)

    def _settled(self, name: str, read: Callable[[_State], complex], nothing: float) -> Estimate:
        def error(fine: _State, coarse: _State) -> float:
            return abs(read(fine) - read(coarse)) + fine.mean.doubt * abs(read(fine))

        def change(fine: _State, coarse: _State) -> float:
            size, miss = abs(read(fine)), error(fine, coarse)
            return 0.0 if size + miss <= nothing else miss / max(size, miss)

        pair = driver.refined(self.states, change, self._ladder, _SETTLED_SHARE / self.refine**2)
        driver.judge_share(name, pair.change)
        miss = error(pair.fine, pair.coarse) + _NO_CURRENT * (nothing + abs(read(pair.fine)))
        return np.array(read(pair.fine)), np.array(miss)

    def meshes(self, foci: Sequence[Focus]) -> Meshes:
        raise Unresolved(
            "the solver gives correlations and spectra only for a plain model; take them from a run"
        )


def _first_look(problem: Problem) -> Law:
    state, cycle = _State.of(problem, laws.PILOT), problem.model.cycle
    _check_confined(state.mean)
    return state.at(problem, (cycle or 0) * np.arange(_PHASES if cycle else 1) / _PHASES).law


def _check_confined(solved: Solved) -> None:
    if math.isnan(solved.far):
        raise NoAnswer("some places are never left, so there is no one stationary law; use solve")
    if solved.far > _ESCAPED:
        raise NoAnswer(
            "this model has no stationary law, or one with a tail too heavy to follow: walkers "
            "keep spreading; use solve, or add a confining term or resets"
        )
