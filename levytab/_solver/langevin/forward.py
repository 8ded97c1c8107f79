"""The law of the position, from the equation of its CDF P.

That is ∂P/∂t = −f P′ + ∫ [P(x − z) − P(x)] ν(dz): the generator, with the force and the jumps
reversed. A jump that stops at a wall makes P equal to 0 below the floor and 1 above the ceiling. In
a periodic field without walls it is the law of x mod period, and P rises by 1 in each period.

The unknown is u, which is P less a unit step at the fullest well. So both tails keep their digits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline

from levytab._checks import Array
from levytab._errors import NoAnswer
from levytab._solver import propagate
from levytab._solver.chain import Chain, Pinned, Resolvent
from levytab._solver.langevin import operator
from levytab._solver.langevin.jumps import Jumps
from levytab._solver.langevin.nodes import Plan
from levytab._solver.langevin.operator import LEVELS, Generator
from levytab._solver.mesh import Focus, Mesh
from levytab._solver.propagate import Solver
from levytab._survey.langevin.field import Field


@dataclass(frozen=True, eq=False)
class Forward:
    """On the line its states are the inner nodes, and on a ring the first node too."""

    plan: Plan
    x: Array
    generator: Generator  # its last tallies are the levels of the step
    base: Array  # the step, by state
    around: Array | float = 0.0  # on a ring, the change of the step by jumps past the next period
    shift: float = 0.0  # of nodes that move,
    speed: float = 0.0  # and how fast

    @classmethod
    def of(cls, plan: Plan, x: Array, delta: float | None) -> Self:
        field, jumps = plan.field, Jumps(plan.field.noise, delta).mirrored
        if plan.ring:
            base = 1.0 * (x[:-1] > field.wells.fullest % np.ptp(x))
            generator, around = operator.on_ring(field, x, jumps, plan.breaks, base)
            return cls(plan, x, generator, base, around)
        step = operator.with_ghosts(x) > np.clip(field.wells.fullest, x[0], x[-2])
        generator = operator.on_line(field, x, jumps, plan.breaks, [step == k for k in LEVELS])
        return cls(plan, x, generator, 1.0 * step[generator.rows])

    def moved(self, shift: float, speed: float) -> Self:
        return replace(self, shift=shift, speed=speed)

    @cached_property
    def _drift(self) -> Array:
        return self.speed - self.generator.force(self.shift)

    @cached_property
    def _differences(self) -> propagate.Sparse:
        return self.generator.differences(self._drift)

    def carried(self, lifted: Array) -> Array:
        """The part of d(u, 1)/dt that the drift makes."""
        fold, u = self.generator.fold, lifted[:-1]
        beyond = np.zeros(fold.shape[1] - u.size - LEVELS.size)
        return np.append(self._differences @ (fold @ np.concatenate([u, beyond, LEVELS])), 0)

    @cached_property
    def _equation(self) -> tuple[Chain, Array]:
        """du/dt is the chain's generator applied to u, plus the source that the step makes."""
        drift = self._drift
        among, tallies = self.generator.rates(drift)
        source = ((LEVELS[:, None] - self.base) * tallies[-LEVELS.size :]).sum(axis=0)
        chain = self.generator.chain(among, tallies[: -LEVELS.size].sum(axis=0), drift)
        return chain, source + self.around

    def resolvent(self, killing: float) -> Resolvent:
        """On a ring u is known only up to a constant."""
        chain = self._equation[0]
        return Pinned(chain, killing) if self.plan.ring else chain.resolvent(killing)

    @property
    def current(self) -> float:
        """On a ring, the stationary flux. It counts the mean of the jumps below a period only."""
        chain, source = self._equation
        with np.errstate(all="ignore"):
            return -Pinned(chain, 0).level(source)

    def implicit_step(self, time: float) -> Solver:
        """Of (u, 1), or columns of those: the law after an exponential time with this mean."""
        resolvent = self.resolvent(1 / time)
        pushed = resolvent.backward(self._equation[1])

        def step(u: Array) -> Array:
            moved = resolvent.backward(u[:-1] / time) + np.multiply.outer(pushed, u[-1])
            return np.concatenate([moved, u[-1:]])

        return step

    def lifted(self, cdf: Array) -> Array:
        """(u, 1), of a CDF at the inner nodes."""
        return np.append(np.append([0] * self.plan.ring, cdf) - self.base, 1)

    def cdf(self, u: Array) -> Array:
        """At the inner nodes. The last axis holds u, or (u, 1)."""
        found = u[..., : self.base.size] + self.base
        return found[..., 1:] - found[..., :1] if self.plan.ring else found

    @cached_property
    def _settled(self) -> Array:
        with np.errstate(all="ignore"):
            return self.resolvent(0).backward(self._equation[1])

    @property
    def stationary(self) -> Array:
        return self.cdf(self._settled)

    @property
    def stationary_above(self) -> Array:
        """On the line, 1 less the CDF, with all its digits."""
        return (1 - self.base) - self._settled

    @property
    def stationary_masses(self) -> Array:
        """On the line, between the nodes: each mass, or its rounding error if that is more."""
        u = self._settled
        masses = np.diff(u, prepend=0, append=0) + np.diff(self.base, prepend=0, append=1)
        return np.abs(masses) + 1e-13 * np.abs(np.append(u, 0))

    def evolved(self, start: Array, times: Array) -> Array:
        size = self.base.size  # the tolerance of the steps is one of a sum
        return self.cdf(
            propagate.evolve(self.implicit_step, self.lifted(start) / size, times) * size
        )


def cdf_of_a_point(x: Array, start: float) -> Array:
    """At the inner nodes, in a form that keeps its mean and its variance."""
    index = np.arange(x.size)
    near = slice(max((at := np.searchsorted(x, start)) - 4, 0), at + 4)
    s = index[1:-1] - CubicSpline(x[near], index[near])(start)
    t = np.clip(np.abs(s), 0, 2)
    # The running sum of the weights of cubic interpolation.
    half = np.where(t < 1, t - t**2 / 4 - t**3 / 3 + t**4 / 8, 0.5 + (t * (2 - t)) ** 2 / 24)
    return 0.5 + np.sign(s) * half


def subdivided(x: Array, parts: int) -> Array:
    """Each step cut into parts that grow as the steps do."""
    index = np.arange(x.size)
    finer = np.arange(parts * index[-1] + 1) / parts
    faces, even = CubicSpline(index, x)(finer), np.interp(finer, index, x)
    faces[::parts] = x
    # Where the steps change abruptly, as between two breaks that lie close, a spline may turn.
    turned = np.repeat((np.diff(faces) <= 0).reshape(-1, parts).any(axis=1), parts)
    return np.where(np.append(turned, False), even, faces)


def cells(x: Array, inner: Array, parts: int, top: float = 1) -> tuple[Mesh, Array]:
    """Each step cut into parts, and their masses, for CDFs at the inner nodes by row."""
    index, faces = np.arange(x.size), subdivided(x, parts)
    finer = np.arange(faces.size) / parts
    cdf = np.pad(inner, ((0, 0), (1, 1)), constant_values=((0, 0), (0, top)))
    if not np.isfinite(cdf).all():
        return Mesh.smooth(faces), np.full((len(cdf), faces.size - 1), np.nan)
    ends = cdf[:, np.floor(finer).astype(int)], cdf[:, np.ceil(finer).astype(int)]
    between = np.clip(CubicSpline(index, cdf, axis=1)(finer), np.minimum(*ends), np.maximum(*ends))
    return Mesh.smooth(faces), np.diff(between)


def plan_for(field: Field, around: Array, foci: Sequence[Focus] = (), spread: float = 0) -> Plan:
    """For the room that holds the places `around`, or for the only one."""
    room = field.room_of(around) if around.size else (field.rooms[0, 0], field.rooms[0, 1])
    if field.period and math.isinf(room[0]):
        seam = np.abs((field.steps / field.period + 0.5) % 1 - 0.5).min(initial=1) < 1e-3
        foci = [Focus(focus.place % field.period, focus.core) for focus in foci]
        return Plan(
            field, (0, field.period), [0] * int(seam), around % field.period, foci, ring=True
        )
    walls = [end for end in room if math.isfinite(end)]
    limit = min(field.moment_limit, field.noise.mu if spread else math.inf)
    return Plan(field, room, walls, around, foci, spread=spread, limit=limit)


def stationary_plan(field: Field) -> Plan:
    if not field.confines:
        cause = (
            "walls part the line into several stretches, each with a law of its own"
            if len(field.rooms) > 1
            else "the force is too weak far out to bring walkers back (U = |x|^c needs c > 2 − mu)"
        )
        raise NoAnswer(f"this equation has no one stationary law: {cause}; start from a point")
    return plan_for(field, np.empty(0))
