"""The law of the position at given times.

The nodes are dense all along the `Way` of a point start. If the peak is too sharp for that, they
move with it instead, which costs more and blurs the wells that they pass.
"""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._process.process import Coarsen
from levytab._process.start import parse_start
from levytab._solver import driver
from levytab._solver.langevin import moving, stationary
from levytab._solver.langevin.forward import (
    Forward,
    cdf_of_a_point,
    cells,
    plan_for,
    stationary_plan,
)
from levytab._solver.langevin.nodes import Plan, sharpness
from levytab._solver.langevin.way import Way
from levytab._solver.law import Law
from levytab._solver.mesh import Focus
from levytab._solver.solution import Solution
from levytab._solver.spread import Spread, spread_of
from levytab._solver.whole_periods import whole_periods
from levytab._survey.langevin.field import Field
from levytab._survey.langevin.survey_force import field_of

_CORES = 30  # along the way, at most, if the nodes stand still
_BANDED_CORES = 300  # if the noise has no long jumps, so that more nodes cost little
_HOPELESS_CORES = 3000  # more than a dense matrix has nodes; two meshes would both miss the peak
_MOST_TIMES = 100  # of nodes that move
_STEP = 0.04  # in ln t, of those
_PARTS = 8  # cells to a step between nodes
_TURNS = 2000  # periods each way, of a start that is wrapped; what lies further out is even
_BIAS_FINENESS = 0.7  # enough for a difference of two laws on one mesh


class _Problem(NamedTuple):
    plan: Plan
    law: Callable[[float, float | None], Law]  # by fineness and δ
    limit: float = math.inf  # the order from which the start leaves the law without moments

    @classmethod
    def of(cls, field: Field, x0: Any, times: Array) -> list["_Problem"]:
        """On each family of nodes that may suit, from the cheapest."""
        start = parse_start(x0, several=False, laws="densities")
        if start.points is not None:
            return _from_a_point(field, float(start.points), times)
        if start.stationary:
            return [_from_stationary(field, times)]
        return [_from_a_law(field, spread_of(start.law), times)]


def surveyed(model: Langevin, domain: Any) -> Field:
    return field_of(model, domain and _checks.interval("domain", domain, finite=True))


def solve(
    model: Langevin, x0: Any, times: Array, delta: float | None, domain: Any, refine: float
) -> Solution:
    return solve_in(surveyed(model, domain), model, x0, times, delta, refine)


def solve_in(
    field: Field, model: Langevin, x0: Any, times: Array, delta: float | None, refine: float
) -> Solution:
    problems = _Problem.of(field, x0, times)
    settled = driver.SETTLED_CDF / refine**2
    refiners = [_refiner(own, delta, refine, settled) for own in problems]
    best = 0
    if len(problems) > 1 and not (first := refiners[0](1).change) <= settled:
        best = int(not first <= refiners[1](1).change)
    (plan, _, limit), pair = problems[best], refiners[best](None)
    if not pair.change <= pair.fine.largest_gap(pair.coarse.cdf).max():  # which the caller judges
        driver.judge_law(pair.change, refine)
    description = Description.of(model, delta, min(field.moment_limit, limit))
    description = description.wrapped() if plan.ring else description
    target, error = stationary.measured_target(field)
    return Solution(description, target, times, pair.fine, pair.coarse, None, error)


def _refiner(
    problem: _Problem, delta: float | None, refine: float, settled: float
) -> Callable[[int | None], driver.Pair[Law]]:
    """It refines for at most so many pairs of meshes. A later call solves none of them again."""
    plan, on_mesh = problem.plan, functools.cache(lambda fineness: problem.law(fineness, delta))

    def change(fine: Law, coarse: Law) -> float:
        doubt = plan.doubt(fine.mesh.faces[::_PARTS])
        return float(np.max(fine.largest_gap(coarse.cdf), initial=doubt))

    def refined(most: int | None) -> driver.Pair[Law]:
        return driver.refined(on_mesh, change, itertools.islice(plan.ladder(refine), most), settled)

    return refined


def bias_function(
    model: Langevin, x0: Any, times: Array, domain: Any
) -> tuple[Callable[[Coarsen], Array], float]:
    """By δ and time, the most that coarsening changes the CDF. With the width of the wells."""
    field = surveyed(model, domain)
    law = _Problem.of(field, x0, times)[-1].law
    true = law(_BIAS_FINENESS, None)

    def bias(coarsen: Coarsen) -> Array:
        if isinstance(coarsen, str):
            raise ValueError("coarsen='auto' depends on tol here; give the coarsen of your table")
        return true.largest_gap(law(_BIAS_FINENESS, coarsen).cdf)

    return bias, field.wells.width


def _fixed(plan: Plan, x: Array, delta: float | None, times: Array, start: Array) -> Law:
    return Law(*cells(x, Forward.of(plan, x, delta).evolved(start, times), _PARTS), 0 * times, 0)


def _from_stationary(field: Field, times: Array) -> _Problem:
    plan = stationary_plan(field)

    def law(fineness: float, delta: float | None) -> Law:
        steady = stationary.law_on(plan, x := plan.nodes(fineness))
        if delta is not None:
            return _fixed(plan, x, delta, times, np.cumsum(steady.mass)[_PARTS - 1 : -1 : _PARTS])
        mass = np.broadcast_to(steady.mass, (times.size, steady.mass.size))
        return Law(steady.mesh, mass, 0 * times, 0)

    return _Problem(plan, law)


def _from_a_law(field: Field, spread: Spread, times: Array) -> _Problem:
    origin = _origin(field, spread.survey.centre)
    start = spread.moved(-origin).law
    marks = start.quantile(np.array([1e-9, 0.05, 0.25, 0.5, 0.75, 0.95, 1 - 1e-9]))
    field.room_of(marks)
    width, ends, way = float(marks[4] - marks[2]) / 2, start.x[[0, -1]], Way(field, marks[3], times)
    foci = [*map(Focus, marks[1:-1], np.gradient(marks[1:-1]))]
    foci += way.foci(min(width, way.width), _CORES)
    foci += [Focus(end, width / 100) for end in ends[start.density(ends) * width > 1e-3]]
    plan = plan_for(field, np.append(way.places, marks[1:-1]), foci, way.spread)
    plan = replace(plan, limit=min(plan.limit, limit := spread.survey.moment_limit))
    # A force that grows faster than the distance brings every walker back in a finite time.
    if times[0] > 0 and all(tail is None or tail.power > 1 for tail in field.tails):
        limit = math.inf

    def cdf(x: Array) -> Array:
        if not plan.ring:
            return start.cdf(x[1:-1])
        first, last = np.clip(marks[[0, -1]] // x[-1], -_TURNS, _TURNS)
        below = sum(start.cdf(x + turn * x[-1]) for turn in np.arange(first, last + 1))
        below = below - np.asarray(below)[0]
        return (below + (1 - below[-1]) * x / x[-1])[1:-1]

    def law(fineness: float, delta: float | None) -> Law:
        x = plan.nodes(fineness)
        return _fixed(plan, x, delta, times, cdf(x)).moved(0 if plan.ring else origin)

    return _Problem(plan, law, limit)


def _origin(field: Field, x: float) -> float:
    return float(whole_periods(x, field.period or 0))


def _from_a_point(field: Field, x0: float, times: Array) -> list[_Problem]:
    field.room_of(np.array([x0]))
    origin = _origin(field, x0)
    way, atom = Way(field, x0 - origin, times), 1.0 * (times == 0)
    core = way.width * sharpness(field.noise)
    cores, most = core * way.widening(), _CORES if field.noise.strength else _BANDED_CORES
    standing = plan_for(field, way.places, way.foci(cores, most), way.spread)
    start = (x0 - origin) % standing.room[1] if standing.ring else x0 - origin

    def with_the_start(found: Law) -> Law:
        found = Law(found.mesh, found.mass * (1 - atom[:, None]), atom, start)
        return found.moved(0 if standing.ring else origin)

    def on_standing_nodes(fineness: float, delta: float | None) -> Law:
        x = standing.nodes(fineness)
        return with_the_start(_fixed(standing, x, delta, times, cdf_of_a_point(x, start)))

    # Nodes that stand still need cover only one period, but a sharp peak takes long to go round.
    count, length = way.cores_passed(cores)[-1], np.ptp(way.places)
    if field.period and length > field.period:
        count = (length if field.noise.strength else field.period) / core
    if count <= most or times.size > _MOST_TIMES or not way.free:
        return [_Problem(standing, on_standing_nodes)]

    shown = plan_for(field, way.places, [Focus(x, core / 2) for x in way.at(times)], way.spread)
    shifts = np.linspace(way.places.min(), way.places.max(), 9) - way.places[-1]
    plan = replace(shown, foci=shown.foci[-1:], shifts=shifts.tolist())

    def on_moving_nodes(fineness: float, delta: float | None) -> Law:
        equation, x = Forward.of(plan, plan.nodes(fineness), delta), shown.nodes(fineness)
        cdf = moving.cdf(equation, way, times, _STEP / fineness, x)
        return with_the_start(Law(*cells(x, cdf, _PARTS), 0 * times, 0))

    problems = [_Problem(standing, on_standing_nodes), _Problem(plan, on_moving_nodes)]
    return problems[1:] if count > _HOPELESS_CORES else problems
