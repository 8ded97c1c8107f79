"""The stationary state of a process on the whole line."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from levytab._errors import NoAnswer
from levytab._process.description import Description
from levytab._process.process import Process
from levytab._results.samples import Estimate
from levytab._solver import driver
from levytab._solver.line import generator, resolution
from levytab._solver.line.forward import Problem
from levytab._solver.mesh import Focus, Plan
from levytab._solver.solution import Solution
from levytab._solver.steady.state import State
from levytab._survey.line.cut_offs import warn_about_defaults
from levytab._survey.line.rates import Landscape
from levytab._survey.survey import Request

_NOW = np.zeros(1)
DETAIL = 0.15  # the strength of a focus that has ten cells to its core at half the usual resolution


@dataclass(frozen=True, eq=False)
class LineSteady:
    solution: Solution
    landscape: Landscape
    plan: Plan
    refine: float
    period = None

    @classmethod
    def of(cls, process: Process, domain: Any, refine: float) -> Self:
        landscape = Landscape(process, Request(domain))
        rates, survey = landscape.rates(None), landscape.survey
        if survey.uniform or (landscape.phi is not None and survey.target is None):
            raise NoAnswer(
                "this process has no stationary law, since nothing holds its walkers; confine "
                "them, or give period= if the landscape repeats"
            )
        problem = Problem.settled(landscape)
        plan = problem.settled_plan(rates)
        pair = driver.refined(
            lambda resolution: problem.settled_law(rates, plan.mesh(resolution)),
            lambda fine, coarse: float(fine.largest_gap(coarse.cdf).max()),
            resolution.ladder(plan, refine),
            driver.SETTLED_CDF / refine**2,
        )
        description = Description.of(process, None, survey.moment_limit)
        solution = Solution(description, survey.target, _NOW, pair.fine, pair.coarse)
        return cls(solution, landscape, plan, refine)

    def velocity(self) -> Estimate:
        return np.zeros(()), np.zeros(())

    def meshes(self, foci: Sequence[Focus]) -> "_Meshes":
        warn_about_defaults(self.landscape)
        more = [focus._replace(strength=DETAIL) for focus in foci]
        return _Meshes(replace(self.plan, foci=[*self.plan.foci, *more]), self.refine)


@dataclass(frozen=True, eq=False)
class _Meshes:
    plan: Plan
    refine: float

    @property
    def ladder(self) -> Iterator[float]:
        return resolution.ladder(self.plan, self.refine, first=0.5)

    def state(self, fineness: float) -> State:
        mesh = self.plan.mesh(fineness)
        chain = generator.closed_chain(self.plan.rates, mesh)
        weights = generator.settled_masses(self.plan.rates, mesh, chain)
        return State(chain, mesh.x[mesh.live], mesh.widths[mesh.live], weights[mesh.live])
