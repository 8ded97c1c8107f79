"""The law of the position at given times.

A walker that has made only short jumps stays on one *way*, and for a small mu the law has a sharp
peak there. The nodes either are dense all along the way, or move with the peak.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._input import potentials
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._process.process import Coarsen, Process
from levytab._solver.langevin import operator
from levytab._solver.langevin.forward import Forward, cells, plan_for, stationary_plan, target_of
from levytab._solver.langevin.nodes import Plan, sharpness
from levytab._solver.law import Law
from levytab._solver.mesh import Focus
from levytab._solver.solution import Solution
from levytab._survey.langevin.field import Field
from levytab._survey.langevin.survey_force import field_of
from levytab._survey.outline import surveyed
from levytab._survey.target import Target

_CORES = 30  # along the way, at most, if the nodes stand still
_MOST_TIMES = 100  # of nodes that move
_STEP = 0.04  # in ln t, of those


def law_of(density: Any) -> Target:
    """Of a start that is spread out."""
    law = surveyed(Process(potentials.from_density(density), 1, 0, math.inf)).target
    if law is None:
        raise ValueError("the density to start from has no finite norm; give another, or a point")
    return law


def solve(
    model: Langevin, x0: Any, times: Array, delta: float | None, domain: Any, refine: float
) -> Solution:
    field = field_of(model, domain and _checks.interval("domain", domain, finite=True))
    if isinstance(x0, str) and x0 == "stationary":
        plan = stationary_plan(field)
        laws = [
            _fixed(plan, x, delta, times, Forward.of(plan, x, None).stationary)
            for x in plan.pair(refine)
        ]
    elif callable(x0) or hasattr(x0, "logpdf"):
        plan, laws = _from_a_law(field, law_of(x0), times, delta, refine)
    elif isinstance(x0, str) or np.ndim(x0) or not math.isfinite(_checks.number("x0", x0)):
        raise ValueError(f"x0={x0!r:.60} is no start; give a point, 'stationary' or a density")
    else:
        plan, laws = _from_a_point(field, float(x0), times, delta, refine)
    description = Description.of(model, delta, field.moment_limit)
    if plan.ring:
        description = replace(
            description, label=f"x mod period, of {model.label}", period=None, moment_limit=math.inf
        )
    return Solution(description, target_of(field), times, laws[0], laws[1])


def bias_function(
    model: Langevin, x0: Any, times: Array, domain: Any
) -> tuple[Callable[[Coarsen], Array], float]:
    """By δ and time, the most that coarsening changes the CDF. With the width of the wells."""
    true = solve(model, x0, times, None, domain, 0.7)._laws[0]

    def bias(coarsen: Coarsen) -> Array:
        if isinstance(coarsen, str):
            raise ValueError("coarsen='auto' depends on tol here; give the coarsen of your table")
        return true.largest_gap(solve(model, x0, times, coarsen, domain, 0.7)._laws[0].cdf)

    return bias, float(field_of(model).wells.widths.min())


def _fixed(plan: Plan, x: Array, delta: float | None, times: Array, start: Array) -> Law:
    mesh, mass = cells(x, Forward.of(plan, x, delta).evolved(start, times), 8)
    return Law(mesh, mass, 0 * times, 0)


def _from_a_law(
    field: Field, law: Target, times: Array, delta: float | None, refine: float
) -> tuple[Plan, list[Law]]:
    marks = law.quantile(np.array([1e-9, 0.05, 0.25, 0.5, 0.75, 0.95, 1 - 1e-9]))
    width, ends = float(marks[4] - marks[2]) / 2, law.x[[0, -1]]
    way = _Way(field, marks[3], times, field.room_of(marks))
    foci = [*map(Focus, marks[1:-1], np.gradient(marks[1:-1])), *way.foci(min(width, way.width))]
    foci += [Focus(end, width / 100) for end in ends[law.density(ends) * width > 1e-3]]
    plan = plan_for(field, np.append(way.places, marks[1:-1]), foci, way.spread)

    def start(x: Array) -> Array:
        if not plan.ring:
            return law.cdf(x[1:-1])
        below = np.sum(
            law.cdf(x + x[-1] * np.c_[-2000:2001]) - law.cdf(x[-1] * np.c_[-2000:2001]), 0
        )
        return (below + (1 - below[-1]) * x / x[-1])[1:-1]  # what lies further out is even

    return plan, [_fixed(plan, x, delta, times, start(x)) for x in plan.pair(refine)]


def _from_a_point(
    field: Field, x0: float, times: Array, delta: float | None, refine: float
) -> tuple[Plan, list[Law]]:
    way = _Way(field, x0, times, field.room_of(np.array([x0])))
    core = way.width * sharpness(field.noise)
    moves = (
        np.ptp(way.places) > _CORES * core and times.size <= _MOST_TIMES and not field.has_breaks
    )
    foci = (
        [Focus(x % field.period if field.period else x, core / 2) for x in way.at(times)]
        if moves
        else way.foci(core)
    )
    plan = plan_for(field, way.places, foci, way.spread)
    start = x0 % plan.ends[1] if plan.ring else x0
    if moves:
        shifts = np.linspace(way.places.min(), way.places.max(), 9) - way.places[-1]
        own = replace(plan, foci=foci[-1:], shifts=shifts.tolist()).pair(refine)
        nodes = zip(own, plan.pair(refine), _STEP / refine * np.array([1, 2]), strict=True)
        laws = [_moving(Forward.of(plan, y, delta), way, times, step, x) for y, x, step in nodes]
    else:
        laws = [_fixed(plan, x, delta, times, _step(x, start)) for x in plan.pair(refine)]
    atom = 1.0 * (times == 0)
    return plan, [Law(law.mesh, law.mass * (1 - atom[:, None]), atom, start) for law in laws]


class _Way:
    def __init__(self, field: Field, start: float, times: Array, room: Interval) -> None:
        noise, own = field.noise, field.wells
        first, last = times[times > 0][[0, -1]] if times[-1] > 0 else (own.time, own.time)
        # How far walkers have spread by the first time, and how far they may have by the last.
        self.width = float(min(noise.spread(first), own.widths.min() if field.confines else np.inf))
        self.spread, self.field = float(noise.spread(last)), field
        self.drift = noise.short(1, self.width * (sharpness(noise) if noise.mu < 1 else 1))
        self.earliest = min(first, own.time, field.scale / (abs(self.speed(start)) or 1e-300)) / 100
        self.times = np.append(0, np.geomspace(self.earliest, last, 400))
        if field.has_breaks:  # at which it may stop, so that it is only sketched
            places = [start]
            for step in np.diff(self.times):
                move = np.clip(self.speed(places[-1]) * step, -field.scale / 30, field.scale / 30)
                places.append(np.clip(places[-1] + move, *room))
            self.at: Callable[[Any], Any] = lambda t: np.interp(t, self.times, places)
        else:
            exact = {"rtol": 1e-10, "atol": 1e-8 * self.width, "dense_output": True}
            path = solve_ivp(lambda _, x: self.speed(x), (0, last), [start], "LSODA", **exact).sol
            self.at = lambda t: path(t)[0]
        self.places = self.at(self.times)

    def speed(self, x: Any) -> Any:
        return self.field(x) + self.drift

    def foci(self, core: float) -> list[Focus]:
        low, high = self.places.min(), self.places.max()
        high = min(high, low + (self.field.period or np.inf))
        core = max(core, (high - low) / _CORES)
        return [
            Focus(x, core) for x in np.linspace(low, high, 1 + math.ceil(2 * (high - low) / core))
        ]


def _moving(equation: Forward, way: _Way, times: Array, step: float, x: Array) -> Law:
    """The equation's nodes are where they stand at the last time. The law is put on the nodes x."""
    y, ring, end = equation.x, equation.plan.ring, float(way.at(times[-1]))
    ladder = np.exp(np.arange(math.log(way.earliest), math.log(times[-1]), step))
    if ring:  # a peak that runs must see each bump of the force
        laps = np.ptp(way.places) / np.ptp(y)
        ladder = np.append(ladder, np.linspace(0, times[-1], min(int(2 * laps / step), 2000)))
    u, one = (
        np.append(_step(y, end % y[-1] if ring else end) - equation.base, 1),
        np.eye(y.size - 1),
    )
    index, found = np.arange(y.size), [0 * x[1:-1]] * int(times[0] == 0)
    for before, after in itertools.pairwise(np.union1d(ladder, [0, *times])):
        h = operator.GAMMA * (after - before)
        first, second = (
            operator.solver(one - h * equation.system(at - end, way.speed(at)))
            for at in way.at([before + h, after])
        )
        u = second(u + (first(u) - u) * (1 / operator.GAMMA - 1))
        if after in times:
            at = x - (way.at(after) - end)
            turns, at = np.divmod(at, y[-1]) if ring else (0, np.clip(at, y[0], y[-1]))
            cdf = np.concatenate([[0], u[:-1] + equation.base, [1]])
            cdf = CubicSpline(index, cdf)(CubicSpline(y, index)(at)) + turns
            found.append(cdf[1:-1] - cdf[0] * ring)
    return Law(*cells(x, np.array(found), 8), 0 * times, 0)


def _step(x: Array, start: float) -> Array:
    """The CDF of a point at the inner nodes, in a form that keeps its mean and its variance."""
    index = np.arange(x.size)
    near = slice(max((at := np.searchsorted(x, start)) - 4, 0), at + 4)
    s = index[1:-1] - CubicSpline(x[near], index[near])(start)
    t = np.clip(np.abs(s), 0, 2)
    # The running sum of the weights of cubic interpolation.
    half = np.where(t < 1, t - t**2 / 4 - t**3 / 3 + t**4 / 8, 0.5 + (t * (2 - t)) ** 2 / 24)
    return 0.5 + np.sign(s) * half
