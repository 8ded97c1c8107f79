"""The law of the position at given times.

The nodes either are dense all along the `Way` of a point start, or move along it with the peak.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from levytab import _checks
from levytab._checks import Array
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._process.process import Coarsen
from levytab._process.start import parse_start
from levytab._solver import driver
from levytab._solver.langevin import stationary
from levytab._solver.langevin.forward import Forward, cells, plan_for, stationary_plan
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
_MOST_TIMES = 100  # of nodes that move
_STEP = 0.04  # in ln t, of those
# Of a step in time with two implicit stages. It is of second order, and damps what is too fast.
_GAMMA = 1 - math.sqrt(0.5)
_PARTS = 8  # cells to a step between nodes
_TURNS = 2000  # periods each way, of a start that is wrapped; what lies further out is even
_BIAS_FINENESS = 0.7  # enough for a difference of two laws on one mesh


class _Problem(NamedTuple):
    plan: Plan
    law: Callable[[float, float | None], Law]  # by fineness and δ
    limit: float = math.inf  # the order from which the start leaves the law without moments

    @classmethod
    def of(cls, field: Field, x0: Any, times: Array) -> "_Problem":
        start = parse_start(x0, several=False, laws="densities")
        if start.points is not None:
            return _from_a_point(field, float(start.points), times)
        if start.stationary:
            return _from_stationary(field, times)
        return _from_a_law(field, spread_of(start.law), times)


def surveyed(model: Langevin, domain: Any) -> Field:
    return field_of(model, domain and _checks.interval("domain", domain, finite=True))


def solve(
    model: Langevin, x0: Any, times: Array, delta: float | None, domain: Any, refine: float
) -> Solution:
    return solve_in(surveyed(model, domain), model, x0, times, delta, refine)


def solve_in(
    field: Field, model: Langevin, x0: Any, times: Array, delta: float | None, refine: float
) -> Solution:
    plan, law, limit = _Problem.of(field, x0, times)

    def change(fine: Law, coarse: Law) -> float:
        return float(
            np.max(fine.largest_gap(coarse.cdf), initial=plan.doubt(fine.mesh.faces[::_PARTS]))
        )

    pair = driver.refined(
        lambda fineness: law(fineness, delta),
        change,
        plan.ladder(refine),
        driver.SETTLED_CDF / refine**2,
    )
    if not pair.change <= pair.fine.largest_gap(pair.coarse.cdf).max():  # which the caller judges
        driver.judge_law(pair.change, refine)
    description = Description.of(model, delta, min(field.moment_limit, limit))
    description = description.wrapped() if plan.ring else description
    target, error = stationary.measured_target(field)
    return Solution(description, target, times, pair.fine, pair.coarse, None, error)


def bias_function(
    model: Langevin, x0: Any, times: Array, domain: Any
) -> tuple[Callable[[Coarsen], Array], float]:
    """By δ and time, the most that coarsening changes the CDF. With the width of the wells."""
    field = surveyed(model, domain)
    law = _Problem.of(field, x0, times).law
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


def _from_a_point(field: Field, x0: float, times: Array) -> _Problem:
    field.room_of(np.array([x0]))
    origin = _origin(field, x0)
    way = Way(field, x0 - origin, times)
    core = way.width * sharpness(field.noise)
    cores = _CORES if field.noise.strength else _BANDED_CORES
    # Nodes that stand still need cover only one period, but a sharp peak takes long to go round.
    length = np.ptp(way.places)
    length = length if field.noise.strength else min(length, field.period or math.inf)
    moves = length > cores * core and times.size <= _MOST_TIMES and way.free
    foci = [Focus(x, core / 2) for x in way.at(times)] if moves else way.foci(core, cores)
    still = plan_for(field, way.places, foci, way.spread)
    shifts = np.linspace(way.places.min(), way.places.max(), 9) - way.places[-1]
    plan = replace(still, foci=still.foci[-1:], shifts=shifts.tolist()) if moves else still
    start, atom = (x0 - origin) % plan.room[1] if plan.ring else x0 - origin, 1.0 * (times == 0)

    def law(fineness: float, delta: float | None) -> Law:
        x = still.nodes(fineness)
        if moves:
            equation = Forward.of(plan, plan.nodes(fineness), delta)
            found = _moving(equation, way, times, _STEP / fineness, x)
        else:
            found = _fixed(plan, x, delta, times, _step(x, start))
        found = Law(found.mesh, found.mass * (1 - atom[:, None]), atom, start)
        return found.moved(0 if plan.ring else origin)

    return _Problem(plan, law)


def _moving(equation: Forward, way: Way, times: Array, step: float, x: Array) -> Law:
    """The equation's nodes are where they stand at the last time. The law is put on the nodes x."""
    y, ring, end = equation.x, equation.plan.ring, float(way.at(times[-1]))
    ladder = np.exp(np.arange(math.log(way.earliest), math.log(times[-1]), step))
    if ring:  # a peak that runs must see each bump of the force
        laps = np.ptp(way.places) / np.ptp(y)
        ladder = np.append(ladder, np.linspace(0, times[-1], min(int(2 * laps / step), 2000)))
    u = equation.lifted(_step(y, end % y[-1] if ring else end))
    index, found = np.arange(y.size), [0 * x[1:-1]] * int(times[0] == 0)
    for before, after in itertools.pairwise(np.union1d(ladder, [0, *times])):
        h = _GAMMA * (after - before)
        first, second = (
            equation.moved(at - end, float(way.speed(at))).implicit_step(h)
            for at in way.at([before + h, after])
        )
        u = second(u + (first(u) - u) * (1 / _GAMMA - 1))
        if after in times:
            at = x - (way.at(after) - end)
            turns, at = np.divmod(at, y[-1]) if ring else (0, np.clip(at, y[0], y[-1]))
            cdf = np.concatenate([[0], equation.cdf(u), [1]])
            cdf = CubicSpline(index, cdf)(CubicSpline(y, index)(at)) + turns
            found.append(cdf[1:-1] - cdf[0] * ring)
    return Law(*cells(x, np.array(found), _PARTS), 0 * times, 0)


def _step(x: Array, start: float) -> Array:
    """The CDF of a point at the inner nodes, in a form that keeps its mean and its variance."""
    index = np.arange(x.size)
    near = slice(max((at := np.searchsorted(x, start)) - 4, 0), at + 4)
    s = index[1:-1] - CubicSpline(x[near], index[near])(start)
    t = np.clip(np.abs(s), 0, 2)
    # The running sum of the weights of cubic interpolation.
    half = np.where(t < 1, t - t**2 / 4 - t**3 / 3 + t**4 / 8, 0.5 + (t * (2 - t)) ** 2 / 24)
    return 0.5 + np.sign(s) * half
