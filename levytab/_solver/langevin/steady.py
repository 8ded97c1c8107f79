"""The current and the fluctuations of a Langevin equation in its stationary state."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse

from levytab._checks import Array
from levytab._process.langevin import Langevin
from levytab._results.samples import Estimate
from levytab._solver import driver
from levytab._solver.langevin import evolution, operator, stationary
from levytab._solver.langevin.backward import End, LangevinBackward, reading
from levytab._solver.langevin.forward import Forward, stationary_plan
from levytab._solver.langevin.jumps import Jumps
from levytab._solver.langevin.nodes import Plan
from levytab._solver.mesh import Focus
from levytab._solver.solution import Solution
from levytab._solver.steady.state import State


@dataclass(frozen=True, eq=False)
class LangevinSteady:
    solution: Solution
    plan: Plan
    refine: float

    @classmethod
    def of(cls, model: Langevin, domain: Any, refine: float) -> Self:
        field = evolution.surveyed(model, domain)
        solution = evolution.solve_in(field, model, "stationary", np.zeros(1), None, refine)
        return cls(solution, stationary_plan(field), refine)

    @property
    def period(self) -> float | None:
        return self.plan.field.period if self.plan.ring else None

    def velocity(self) -> Estimate:
        plan, field = self.plan, self.plan.field
        if not plan.ring:  # no walker passes a wall
            return np.zeros(()), np.zeros(())
        return driver.settled_velocity(
            lambda fineness: _velocity(plan, plan.nodes(fineness)),
            plan.ladder(self.refine),
            self.refine,
            float(np.abs(field.force).max()) + field.wells.speed,
        )

    def meshes(self, foci: Sequence[Focus]) -> "_Meshes":
        return _Meshes(replace(self.plan, foci=foci), self.refine)


def _velocity(plan: Plan, x: Array) -> tuple[float, float]:
    """From the current, which keeps its digits where the mean force is a small difference.

    With the relative effect of features between the nodes.
    """
    noise, period = plan.field.noise, float(np.ptp(x))
    if not noise.strength:
        return stationary.brownian_velocity(plan, x), 0.0
    mean_force = Forward.of(plan, x, None).current * period - noise.short(1, period)
    return float(
        mean_force + (noise.short(1, noise.eps2) if noise.eps2 < math.inf else 0)
    ), plan.doubt(x)


@dataclass(frozen=True, eq=False)
class _Meshes:
    plan: Plan
    refine: float

    @property
    def ladder(self) -> Iterator[float]:
        return self.plan.ladder(self.refine)

    def longer(self) -> "_Meshes | None":
        plan = self.plan.longer()
        return replace(self, plan=plan) if plan else None

    def state(self, fineness: float) -> State:
        plan, x = self.plan, self.plan.nodes(fineness)
        law, jumps = stationary.law_on(plan, x), Jumps(plan.field.noise, None)
        if plan.ring:
            generator, _ = operator.on_ring(plan.field, x, jumps, plan.breaks, np.zeros(x.size - 1))
            force, count = generator.force(), x.size - 1
            chain = generator.chain(generator.rates(force)[0], np.zeros(count), force)
            turns, states = np.divmod(np.arange(-3, count + 4), count)
            wider = x[states] + turns * np.ptp(x)
            weights = np.bincount(states[1:-1], law.mass[0] @ reading(wider, law.mesh.x))
            return State(chain, x[:-1], np.gradient(wider)[3:-4], weights)
        walls: tuple[End, End] = "wall", "wall"
        nobody = scipy.sparse.csr_array((0, x.size - 2))
        chain = LangevinBackward.of(plan, x, jumps, walls, nobody, np.zeros(2)).chain
        weights, (floor, ceiling) = law.mass[0] @ reading(x, law.mesh.x), plan.room
        is_open = math.isinf(floor), math.isinf(ceiling)
        return State(chain, x[1:-1], np.gradient(x)[1:-1], weights, is_open)
