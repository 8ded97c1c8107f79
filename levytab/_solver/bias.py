"""The bias of coarsening, from the master equation with and without it on one mesh."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array
from levytab._process import coarsening
from levytab._process.kernel import Kernel
from levytab._process.langevin import Langevin
from levytab._process.process import Coarsen, Process, check_coarsen, check_process
from levytab._solver.langevin import evolution
from levytab._solver.line.forward import Problem, affordable
from levytab._solver.plane import lattice
from levytab._solver.plane.forward import PlanarProblem
from levytab._solver.solution import checked_times

_SMALLEST_BIAS = 1e-6
_STEPS_PER_DECADE = 10
_REFINE = 0.7
_RESOLVED = 3.0  # steps of a lattice: the shortest δ that it can show
Bias = Callable[[Coarsen], Array]


def coarsening_bias(
    process: Process | Langevin, x0: Any, times: ArrayLike, *, coarsen: Coarsen, domain: Any = None
) -> Array:
    """The largest error in the CDF that `coarsen` causes at each time. `x0` is as in `solve`.

    In the plane it is that of the joint CDF.
    """
    check_process(process)
    coarsen = check_coarsen(process, coarsen)
    return _bias_function(process, x0, times, domain)[0](coarsen)


def choose_coarsen(
    process: Process | Langevin,
    x0: Any,
    times: ArrayLike,
    *,
    bias: float = 1e-4,
    domain: Any = None,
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
    bias_of, scale = _bias_function(process, x0, times, domain)
    largest = min(scale, process.eps2) / 2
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


def _bias_function(
    process: Process | Langevin, x0: object, times: ArrayLike, domain: Any
) -> tuple[Bias, float]:
    """With the width of the bulk."""
    if isinstance(process, Langevin):
        return evolution.bias_function(process, x0, checked_times(times), domain)
    if process.dim == 2:
        planar = PlanarProblem.of(process, x0, checked_times(times), None, domain)
        return _in_plane(process, planar), float(planar.frame.scale.min())
    problem = Problem.of(process, x0, times, domain)
    return _on_line(problem), problem.landscape.survey.scale


def _in_plane(process: Process, exact: PlanarProblem) -> Bias:
    """A δ too short for the lattice has the bias of a longer one, scaled by the fourth moments."""
    box, step, _ = exact.plan(_REFINE)
    step, kernel = step / _REFINE, exact.kernel

    def cdf(own: Kernel) -> Array:
        law = replace(exact, kernel=own).law(box, step, exact.times, exact.instant(_REFINE))
        exact.check_resolved(law)
        return law.mass.cumsum(axis=1).cumsum(axis=2)

    @functools.cache
    def gap(delta: float) -> Array:
        return np.abs(cdf(kernel._replace(delta=delta)) - unbiased).max(axis=(1, 2))

    def bias(coarsen: Coarsen) -> Array:
        delta = coarsening.chosen(process, coarsen, exact.frame.width)
        shown = min(_RESOLVED * step, kernel.eps2)
        if delta is None or delta >= shown:
            return np.zeros(exact.times.size) if delta is None else gap(delta).copy()
        rates = [
            lattice.weights(own, np.full(2, step), (6, 6))
            for own in (kernel._replace(delta=shown), kernel)
        ]
        r = step * np.hypot(*np.mgrid[-6:7, -6:7])
        power = 4 - kernel.mu
        fourth = 2 * math.pi * kernel.strength * (delta**power - kernel.eps1**power) / power
        added = 2 / 3 * delta**2 * kernel.second_moment(delta) - fourth
        return gap(shown) * abs(added / ((rates[0] - rates[1]) * r**4).sum())

    unbiased = cdf(kernel)
    return bias


def _on_line(problem: Problem) -> Bias:
    exact = problem.landscape.rates(None)
    plan = problem.plan(exact)
    mesh = plan.mesh(affordable(plan, _REFINE))
    law = problem.law(exact, mesh, problem.times)
    return lambda coarsen: law.largest_gap(
        problem.law(problem.landscape.rates(coarsen), mesh, problem.times).cdf
    )
