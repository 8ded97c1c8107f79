"""The law in time of a driven, switching or resetting model."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import BadStart, Unresolved
from levytab._process.process import Coarsen
from levytab._process.resetting import AnyModel, check_until
from levytab._process.start import parse_start
from levytab._solver import driver
from levytab._solver.driven import motion
from levytab._solver.driven.equation import Equation
from levytab._solver.driven.grid import foci
from levytab._solver.driven.problem import Problem, check_line, places_of
from levytab._solver.driven.space import Demand
from levytab._solver.law import Law
from levytab._solver.solution import Solution
from levytab._solver.spread import law_of
from levytab._survey.target import Target

PILOT = 0.5  # the fineness of a first look at where walkers go
_SNAPSHOTS = 24  # that it takes
_SHARES = np.array([0.01, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.99])  # quantiles that get nodes,
_SPACINGS = 2.0  # with cores of so many times their spacing
_FINEST = 0.01  # of the law's width; a narrower peak lies at a start or a break, and has its nodes
# Two meshes differ by some times the error of the finer, and by more for a method of higher order.
SETTLED = 2.5 * driver.SETTLED_CDF


class Solved(NamedTuple):
    """On one mesh."""

    law: Law
    doubt: float  # in the CDF, which no second mesh shows
    far: float  # the share of walkers close to an open end

    @classmethod
    def of(cls, problem: Problem, equation: Equation, mass: Array) -> "Solved":
        """From masses by time and state."""
        mass, space = equation.summed(mass), equation.space
        mass = mass / mass.sum(axis=1, keepdims=True)
        low, high = problem.layout.faithful
        astray = np.abs(mass @ ((space.x < low) | (space.x > high))).max()
        far = float(np.abs(mass @ equation.far).max())
        return cls(space.law(mass), float(np.max([space.doubt, astray])), far)

    def change(self, coarse: "Solved") -> float:
        return float(np.max(self.law.largest_gap(coarse.law.cdf), initial=self.doubt))


def solve(
    model: AnyModel, x0: Any, times: Array, coarsen: Coarsen, domain: Any, refine: float
) -> Solution:
    check_line(model)
    check_until(model, times[-1])
    start = start_of(x0)
    points = () if isinstance(start, Target) else (float(start[0]),)
    last = float(times[-1]) or model.cycle or model.until or 1.0
    first = float(times[times > 0].min(initial=last))
    demand = Demand(places_of(start), last, first, points, domain=checked_domain(domain))
    problem = Problem.of(model, demand, coarsen).starting(start, first)

    def solved(problem: Problem, fineness: float, times: Array) -> Solved:
        equation = problem.equation(fineness)
        mass = motion.evolved(equation, equation.start(start).T, times)[:, :, 0]
        return Solved.of(problem, equation, mass)

    looks = np.union1d(np.geomspace(first, last, _SNAPSHOTS // 2), _phases(model, last))
    problem = adapted(problem, lambda own: solved(own, PILOT, looks).law)
    pair = driver.refined(
        lambda fineness: _with_start(solved(problem, fineness, times), times, points, problem),
        Solved.change,
        problem.grid.ladder(refine),
        problem.settled(SETTLED, refine),
    )
    if not pair.fine.far < driver.SETTLED_CDF:
        raise Unresolved(
            f"by t={last:g} walkers get further than the solver follows them; ask for earlier "
            "times, or simulate. In a periodic landscape, stationary(model) gives the velocity"
        )
    judge_doubt(pair.fine, pair.coarse, refine)
    description = problem.description(problem.layout.moment_limit)
    return Solution(description, None, times, pair.fine.law, pair.coarse.law)


def checked_domain(domain: Any) -> tuple[float, float] | None:
    return None if domain is None else _checks.interval("domain", domain, finite=True)


def start_of(x0: Any) -> Array | Target:
    start = parse_start(x0, several=False, laws="densities")
    if start.stationary:
        raise no_stationary_start()
    return law_of(start.law) if start.points is None else start.points.reshape(1)


def no_stationary_start() -> BadStart:
    return BadStart(
        "x0='stationary' needs a plain model with a stationary law on the whole line; give a point "
        "or a density. For the state that this model settles into, call stationary(model)"
    )


def _phases(model: AnyModel, last: float) -> Array:
    """Times that show the whole way, or the whole of the last cycle."""
    return last - min(model.cycle or math.inf, last) * np.arange(_SNAPSHOTS // 2) / _SNAPSHOTS * 2


def adapted(problem: Problem, pilot: Callable[[Problem], Law]) -> Problem:
    """With nodes wherever a rough solution has its walkers. A drive takes them out of the wells."""
    law = pilot(problem)
    if not np.isfinite(law.mass).all():
        return problem
    marks = law.quantile(_SHARES)
    spacing = np.maximum(
        np.gradient(marks, axis=1), _FINEST * np.ptp(marks[:, 1:-1], axis=1)[:, None]
    )
    held = spacing > 0
    return problem.with_foci(foci(marks[held], _SPACINGS * spacing[held]))


def _with_start(
    solved: Solved, times: Array, points: tuple[float, ...], problem: Problem
) -> Solved:
    """At t = 0 all walkers are exactly at a point start."""
    if not (points and times[0] == 0):
        return solved
    law, now = solved.law, times == 0
    place = points[0] % problem.grid.room[1] if problem.grid.ring else points[0]
    atom = np.where(now, 1, law.atom)
    return solved._replace(law=replace(law, mass=law.mass * ~now[:, None], atom=atom, start=place))


def judge_doubt(fine: Solved, coarse: Solved, refine: float) -> None:
    """The caller judges the change between the meshes."""
    if not fine.doubt <= fine.law.largest_gap(coarse.law.cdf).max():
        driver.judge_law(fine.doubt, refine)
