"""The bias of coarsening, from the master equation with and without it on one mesh."""

import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._process.process import Coarsen, Process, check_coarsen, check_process
from levytab._solver.problem import Problem, affordable

_SMALLEST_BIAS = 1e-6
_STEPS_PER_DECADE = 10


def coarsening_bias(
    process: Process, x0: Any, times: ArrayLike, *, coarsen: Coarsen, domain: Interval | None = None
) -> Array:
    """The largest error in the CDF that `coarsen` causes at each time. `x0` is as in `solve`."""
    check_process(process)
    coarsen = check_coarsen(process, coarsen)
    return _bias_function(Problem.of(process, x0, times, domain))(coarsen)


def choose_coarsen(
    process: Process, x0: Any, times: ArrayLike, *, bias: float, domain: Interval | None = None
) -> float | None:
    """A large `coarsen` whose `coarsening_bias` is at most `bias` at all the times.

    None, which `build` takes as no coarsening, if none that saves time is good enough.
    """
    check_process(process)
    bias = _checks.positive("bias", bias)
    if bias < _SMALLEST_BIAS:
        raise ValueError(
            f"bias={bias:g} is below what the solver resolves; give {_SMALLEST_BIAS:g} or more"
        )
    problem = Problem.of(process, x0, times, domain)
    bias_of = _bias_function(problem)
    largest = min(problem.landscape.survey.scale, process.eps2) / 2
    smallest = 2 * process.eps1 or 1e-7 * largest

    def rung(step: int) -> float:
        return float(f"{10 ** (step / _STEPS_PER_DECADE):.2g}")

    # Bisection between a rung that is good, or below the ladder, and one that is not.
    bottom = good = math.ceil(_STEPS_PER_DECADE * math.log10(smallest)) - 1
    bad = math.floor(_STEPS_PER_DECADE * math.log10(largest)) + 1
    while bad - good > 1:
        step = (good + bad) // 2
        good, bad = (step, bad) if bias_of(rung(step)).max() <= bias else (good, step)
    if good == bottom and process.eps1 == 0:
        raise ValueError(
            f"no coarsen down to {smallest:.1g} keeps the bias below {bias:g} at the earliest of "
            "these times; accept more, or leave the earliest out"
        )
    return None if good == bottom else rung(good)


def _bias_function(problem: Problem) -> Callable[[Coarsen], Array]:
    exact = problem.landscape.rates(None)
    plan = problem.plan(exact)
    mesh = plan.mesh(affordable(plan, 0.7))
    law = problem.law(exact, mesh, problem.times)
    return lambda coarsen: law.largest_gap(
        problem.law(problem.landscape.rates(coarsen), mesh, problem.times).cdf
    )
