"""The law of the position, from the equation of its CDF P.

That is ∂P/∂t = −f P′ + ∫ [P(x − z) − P(x)] ν(dz): the generator, with the force and the jumps
reversed. A jump that stops at a wall makes P equal to 0 below the floor and 1 above the ceiling. In
a periodic field without walls it is the law of x mod period.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline

from levytab import _checks
from levytab._checks import Array
from levytab._solver.langevin import operator
from levytab._solver.langevin.nodes import Plan, closed
from levytab._solver.langevin.operator import Generator, Jumps
from levytab._solver.mesh import Focus, Mesh
from levytab._survey.langevin.field import Field
from levytab._survey.target import Target


@dataclass(frozen=True, eq=False)
class Forward:
    """At the inner nodes P is `base` plus u, so that both tails keep their digits."""

    plan: Plan
    x: Array
    generator: Generator
    base: Array

    @classmethod
    def of(cls, plan: Plan, x: Array, delta: float | None) -> Self:
        method = operator.on_ring if plan.ring else operator.on_line
        base = (x[1:-1] - x[0]) / np.ptp(x) if plan.ring else 1.0 * (x[1:-1] > plan.field.centre)
        return cls(plan, x, method(x, Jumps(plan.field.noise, delta).mirrored, plan.breaks), base)

    def system(self, shift: float = 0, speed: float = 0) -> Array:
        """The matrix that gives the change of (u, 1), for nodes that are shifted and moving."""
        drift = speed - self.plan.field(self.generator.x[self.generator.rows] + shift)
        whole, base = self.generator.matrix(drift), self.base
        if self.plan.ring:  # P is 0 at the first node
            whole = np.column_stack([whole[:, 1:], drift / np.ptp(self.x)])
            whole = whole[1:] - whole[0]
        else:
            lower, upper = whole @ np.append(1 - base, [1, 0]), whole @ np.append(base, [0, 1])
            whole = np.column_stack([whole[:, :-2], np.where(base, -lower, upper)])
        return np.pad(whole, ((0, 1), (0, 0)))

    @cached_property
    def stationary(self) -> Array:
        system = self.system()[:-1]
        return self.base - operator.solver(system[:, :-1])(system[:, -1])

    def evolved(self, start: Array, times: Array) -> Array:
        given = np.append(start - self.base, 1), times, self.plan.field.wells.time
        return self.base + operator.evolved(self.system(), *given)[:, :-1]

    def target(self) -> Target:
        mesh, (mass,) = cells(self.x, self.stationary[None], 4)
        # Beside an atom the CDF swings a little. Its running bounds from both sides are averaged.
        below = np.append(0, np.cumsum(mass))
        rising = np.maximum.accumulate(below) + np.minimum.accumulate(below[::-1])[::-1]
        mass = np.diff(np.clip(rising / 2, 0, 1))
        with np.errstate(divide="ignore"):
            phi = -np.log(np.where(mass > 1e-15, mass, 0) / mesh.widths)
        held = np.flatnonzero(np.isfinite(phi))
        faces, phi = mesh.faces[held[0] : held[-1] + 2], phi[held[0] : held[-1] + 1]
        return Target(np.repeat(faces, 2)[1:-1], np.repeat(phi, 2))


def cells(x: Array, inner: Array, parts: int, top: float = 1) -> tuple[Mesh, Array]:
    """Each step cut into parts, and their masses, for CDFs at the inner nodes by row."""
    index = np.arange(x.size)
    finer = np.arange(parts * index[-1] + 1) / parts
    faces = CubicSpline(index, x)(finer)
    faces[::parts] = x
    cdf = np.pad(inner, ((0, 0), (1, 1)), constant_values=((0, 0), (0, top)))
    mesh = Mesh(faces, np.ones(finer.size - 1, bool), np.ones(finer.size - 2, bool))
    ends = cdf[:, np.floor(finer).astype(int)], cdf[:, np.ceil(finer).astype(int)]
    between = np.clip(CubicSpline(index, cdf, axis=1)(finer), np.minimum(*ends), np.maximum(*ends))
    return mesh, np.diff(between)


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
