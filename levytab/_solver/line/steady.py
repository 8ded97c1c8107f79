"""The stationary state of a process on the whole line."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from levytab._checks import Array
from levytab._errors import NoAnswer
from levytab._process.description import Description
from levytab._process.process import Process
from levytab._results.samples import Estimate
from levytab._solver import driver
from levytab._solver.line import generator, resolution, slow_places
from levytab._solver.line.forward import Problem
from levytab._solver.mesh import Focus, Plan
from levytab._solver.solution import Solution
from levytab._solver.steady.state import State
from levytab._survey.line.cut_offs import warn_about_defaults
from levytab._survey.line.rates import Landscape
from levytab._survey.survey import Request

_NOW = np.zeros(1)
_WELLS_RESOLUTION = 16.0  # four cells to a landmark, which miss no well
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
        plan = replace(self.plan, foci=[*self.plan.foci, *more])
        if wider := slow_places.domain_with_traps(self.landscape, plan.rates):
            plan = replace(
                plan, rates=Landscape(self.landscape.process, Request(wider)).rates(None)
            )
        return _Meshes(_with_rare_places(plan), self.refine)


def _with_rare_places(plan: Plan) -> Plan:
    """The law can do without them. A spectrum cannot, if walkers stay there for long."""
    rates = plan.rates
    whole = replace(plan, extent=rates.survey.domain)
    mesh = replace(whole, weight=np.ones_like).mesh(_WELLS_RESOLUTION)
    x = mesh.x[mesh.live]
    wells = x[generator.homes(rates, x, -np.abs(x - rates.survey.centre))]

    def weight(x: Array) -> Array:
        outside = np.abs(x - np.clip(x, wells.min(), wells.max()))
        return np.maximum(plan.weight(x), np.exp(-outside / rates.survey.scale))

    return replace(whole, weight=weight)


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
        below, above = ~self.plan.rates.survey.walled
        x, widths = mesh.x[mesh.live], mesh.widths[mesh.live]
        return State(chain, x, widths, weights[mesh.live], (below, above))
