"""The law of the position, from the equation of its CDF P.

That is ∂P/∂t = −f P′ + ∫ [P(x − z) − P(x)] ν(dz): the generator, with the force and the jumps
reversed. A jump that stops at a wall makes P equal to 0 below the floor and 1 above the ceiling. In
a periodic field without walls it is the law of x mod period.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.interpolate import CubicSpline

from levytab import _checks
from levytab._checks import Array
from levytab._input import potentials
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._process.process import Process
from levytab._solver.langevin import operator
from levytab._solver.langevin.nodes import Plan, closed
from levytab._solver.langevin.operator import Jumps
from levytab._solver.law import Law
from levytab._solver.mesh import Focus, Mesh
from levytab._solver.solution import Solution
from levytab._survey.force import Field, field_of
from levytab._survey.outline import surveyed
from levytab._survey.target import Target

_PATH_CORES = 30  # along the way of a point start, at most


@dataclass(frozen=True, eq=False)
class Forward:
    """P is `base` plus a solution of u′ = matrix @ u + source, so that both tails keep digits."""

    x: Array
    matrix: Array
    source: Array
    base: Array  # at the inner nodes, like the two before

    @classmethod
    def of(cls, plan: Plan, x: Array, delta: float | None) -> Self:
        field = plan.field
        jumps, force = Jumps(field.noise, delta).mirrored, field(x)
        if plan.ring:  # P is 0 at the first node
            matrix, source = operator.on_ring(x, -force[:-1], jumps), -force[:-1] / np.ptp(x)
            base = (x[1:-1] - x[0]) / np.ptp(x)
            return cls(x, matrix[1:, 1:] - matrix[0, 1:], source[1:] - source[0], base)
        matrix, left, right = operator.on_line(x, -force[1:-1], jumps)
        upper = x[1:-1] > field.centre
        source = np.where(upper, -left - matrix @ ~upper, right + matrix @ upper)
        return cls(x, matrix, source, upper.astype(float))

    @cached_property
    def stationary(self) -> Array:
        return self.base - operator.solved(self.matrix, self.source)

    def evolved(self, start: Array, times: Array, quickest: float) -> Array:
        matrix = np.pad(np.column_stack([self.matrix, self.source]), ((0, 1), (0, 0)))
        found = operator.evolved(matrix, np.append(start - self.base, 1), times, quickest)
        return self.base + found[:, :-1]

    def cells(self, inner: Array, parts: int, top: float = 1) -> tuple[Mesh, Array]:
        """Each step cut into parts, and their masses, for CDFs at the inner nodes by row."""
        index = np.arange(self.x.size)
        finer = np.arange(parts * index[-1] + 1) / parts
        faces = CubicSpline(index, self.x)(finer)
        faces[::parts] = self.x
        cdf = np.pad(inner, ((0, 0), (1, 1)), constant_values=((0, 0), (0, top)))
        mesh = Mesh(faces, np.ones(finer.size - 1, bool), np.ones(finer.size - 2, bool))
        return mesh, np.diff(CubicSpline(index, cdf, axis=1)(finer))

    def target(self) -> Target:
        mesh, (mass,) = self.cells(self.stationary[None], 4)
        # Beside an atom the CDF swings a little. Its running bounds from both sides are averaged.
        below = np.append(0, np.cumsum(mass))
        rising = np.maximum.accumulate(below) + np.minimum.accumulate(below[::-1])[::-1]
        mass = np.diff(np.clip(rising / 2, 0, 1))
        with np.errstate(divide="ignore"):
            phi = -np.log(np.where(mass > 1e-15, mass, 0) / mesh.widths)
        held = np.flatnonzero(np.isfinite(phi))
        faces, phi = mesh.faces[held[0] : held[-1] + 2], phi[held[0] : held[-1] + 1]
        return Target(np.repeat(faces, 2)[1:-1], np.repeat(phi, 2))


def plan_for(field: Field, around: Array, foci: list[Focus], spread: float = 0) -> Plan:
    """For the room that holds the places `around`, or for the only one."""
    room = field.room_of(around) if around.size else tuple(field.rooms[0])
    if field.period and math.isinf(room[0]):
        seam = np.abs((field.steps / field.period + 0.5) % 1 - 0.5).min(initial=1) < 1e-3
        foci = [Focus(focus.place % field.period, focus.core) for focus in foci]
        return Plan(field, (0, field.period), [0] * int(seam), foci, ring=True)
    walls = [end for end in room if math.isfinite(end)]
    return Plan(field, closed(field, room, around, spread), walls, foci)


def stationary_plan(field: Field) -> Plan:
    if not field.confines:
        cause = (
            "walls part the line into several stretches, each with a law of its own"
            if len(field.rooms) > 1
            else "the force is too weak far out to bring walkers back (U = |x|^c needs c > 2 − mu)"
        )
        raise ValueError(f"this equation has no one stationary law: {cause}; start from a point")
    return plan_for(field, np.empty(0), [])


def target_of(field: Field) -> Target | None:
    if not field.confines:
        return None
    plan = stationary_plan(field)
    fine, coarse = (Forward.of(plan, x, None).target() for x in plan.pair(1))
    x = fine.quantile(np.linspace(0.005, 0.995, 199))
    x = x[
        np.minimum(np.diff(x, prepend=-np.inf), np.diff(x, append=np.inf))
        > 1e-5 * field.wells.widths.min()
    ]
    if (gap := np.abs(fine.cdf(x) - coarse.cdf(x)).max(initial=0)) > 4e-3:
        _checks.warn(
            f"the force is too rough for the solver, so the stationary law may be off by {gap:.1g} "
            "in its CDF; start from points, and run until the law has settled"
        )
    return fine


def stationary_bias(field: Field) -> Callable[[float], float]:
    """As a function of δ: the most that coarsening changes the stationary CDF."""
    plan = stationary_plan(field)
    x = plan.pair(1)[1]
    true = Forward.of(plan, x, None).stationary
    return lambda delta: float(np.abs(Forward.of(plan, x, delta).stationary - true).max())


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
    noise, point, law = field.noise, None, None
    later = np.append(times[times > 0], field.wells.time)[: max(np.sum(times > 0), 1)]
    if isinstance(x0, str) and x0 == "stationary":
        plan = stationary_plan(field)
    else:
        if callable(x0) or hasattr(x0, "logpdf"):
            law = law_of(x0)
            around = law.quantile(np.array([1e-9, 0.05, 0.25, 0.5, 0.75, 0.95, 1 - 1e-9]))
            foci = [
                Focus(p, size)
                for p, size in zip(around[1:-1], np.gradient(around[1:-1]), strict=True)
            ]
            foci += [
                Focus(end, foci[2].core / 100)
                for end in law.x[[0, -1]]
                if law.density(end) * foci[2].core > 1e-3
            ]
        elif (
            isinstance(x0, str)
            or np.ndim(x0)
            or not math.isfinite(point := _checks.number("x0", x0))
        ):
            raise ValueError(f"x0={x0!r:.60} is no start; give a point, 'stationary' or a density")
        else:
            around, foci = np.array([point]), []
        room = field.room_of(around)
        foci += _along_the_flow(field, float(np.median(around)), later, room, law is None)
        places = np.clip([focus.place for focus in foci], *room)
        plan = plan_for(field, places, foci, float(noise.spread(later[-1])))
    start = 0.0 if point is None else point % plan.ends[1] if plan.ring else point

    def solved(x: Array) -> Law:
        equation = Forward.of(plan, x, delta)
        if point is not None:
            first = _step(x, start)
        elif law is not None:
            turns = np.ptp(x) * np.arange(-2000, 2001)[:, None] if plan.ring else np.zeros((1, 1))
            first = (law.cdf(x[1:-1] + turns) - law.cdf(x[0] + turns) * plan.ring).sum(axis=0)
            first += (
                plan.ring * equation.base * (1 - np.ptp(law.cdf(turns[[0, -1], 0] + x[[0, -1]])))
            )
        else:
            first = (Forward.of(plan, x, None) if delta else equation).stationary
        mesh, mass = equation.cells(equation.evolved(first, times, field.wells.time), 8)
        atom = (times == 0) * float(point is not None)
        return Law(mesh, mass * (1 - atom[:, None]), atom, start)

    description = Description.of(model, delta, field.moment_limit)
    if plan.ring:
        description = replace(
            description, label=f"x mod period, of {model.label}", period=None, moment_limit=math.inf
        )
    return Solution(description, target_of(field), times, *map(solved, plan.pair(refine)))


def _step(x: Array, start: float) -> Array:
    """The CDF of a point at the inner nodes, in a form that keeps its mean and its variance."""
    index = np.arange(x.size)
    near = slice(max((at := np.searchsorted(x, start)) - 4, 0), at + 4)
    s = index[1:-1] - CubicSpline(x[near], index[near])(start)
    t = np.clip(np.abs(s), 0, 2)
    # The running sum of cubic interpolation's weights.
    half = np.where(
        t < 1, t - t**3 / 3 + t**4 / 8 - t**2 / 4, 0.5 + (t * (2 - t)) ** 2 / 24 + 0 * t
    )
    return 0.5 + np.sign(s) * half


def _along_the_flow(
    field: Field, start: float, times: Array, room: tuple[float, float], sharp: bool
) -> list[Focus]:
    """The way of a walker whose noise is only the drift of its short jumps."""
    noise, width = field.noise, field.wells.widths.min()
    x, t, way, when = start, 0.0, [start], [times[0]]
    while t < times[-1] and len(way) < 400:
        size = float(min(noise.spread(max(t, times[0])), width if field.confines else np.inf))
        speed = float(field(np.array(x)) + noise.short(1, size))
        length = max(size / 8, abs(x - start) / 30, np.abs(x - field.wells.places).min() / 30)
        step = min(length / (abs(speed) or 1e-300), times[-1] - t)
        t, moved = t + step, float(np.clip(x + speed * step, *room))
        if (
            (moved - x) * (x - way[-2:][0]) < 0
            or moved == x
            or abs(x - start) > (field.period or np.inf)
        ):
            break
        way.append(x := moved)
        when.append(max(t, times[0]))
    share = 0.1 ** (1 / noise.mu) if noise.variance == 0 else 0.3
    cores = np.minimum(noise.spread(np.array(when)), width if field.confines else np.inf)
    cores = np.maximum(cores * (share if sharp else 1), np.ptp(way) / _PATH_CORES)
    kept, last = [], -math.inf
    for place, core in zip(way, cores, strict=True):
        if abs(place - last) > core / 2:
            kept.append(Focus(last := place, core))
    return kept
