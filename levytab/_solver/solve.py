"""The solver's entry point."""

from typing import Any

from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Interval
from levytab._process.description import Description
from levytab._process.process import Coarsen, Process, check_coarsen, check_process
from levytab._solver.problem import Problem, affordable
from levytab._solver.solution import Solution
from levytab._survey.cut_offs import warn_about_defaults


def solve(
    process: Process,
    x0: Any,
    times: ArrayLike,
    *,
    coarsen: Coarsen = None,
    domain: Interval | None = None,
    refine: float = 1.0,
) -> Solution:
    """Solve the master equation: ρ(x, t), moments and the CDF without sampling.

    Args:
        x0: the start: a point, "stationary", or a density (a function at any norm, or a SciPy
            distribution).
        coarsen: solve the process that `build(..., coarsen=...)` tabulates.
        domain: as in `build`. Rarely needed.
        refine: multiplies the number of cells. The error falls as its square.
    """
    check_process(process)
    coarsen, refine = check_coarsen(process, coarsen), _checks.positive("refine", refine)
    problem = Problem.of(process, x0, times, domain)
    rates = problem.landscape.rates(coarsen)
    plan = problem.plan(rates)
    resolution = affordable(plan, refine)
    fine, coarse = (
        problem.law(rates, plan.mesh(r), problem.times) for r in (resolution, resolution / 2)
    )
    description = Description.of(process, rates.delta, rates.survey.moment_limit)
    solution = Solution(description, rates.survey.target, problem.times, fine, coarse)
    if solution._cdf_error > 2e-3:
        _checks.warn(
            f"the solution is rough: its CDF may be off by {solution._cdf_error:.1g}; raise refine"
        )
    warn_about_defaults(problem.landscape)
    return solution
