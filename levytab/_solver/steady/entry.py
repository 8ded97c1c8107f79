"""The public call for the stationary state."""

from typing import Any

import numpy as np

from levytab import _checks
from levytab._errors import BadStart, NoAnswer, Unresolved
from levytab._process.langevin import Langevin
from levytab._process.process import check_process
from levytab._process.resetting import AnyModel, is_plain
from levytab._solver import driver
from levytab._solver.driven.steady import DrivenSteady
from levytab._solver.langevin.steady import LangevinSteady
from levytab._solver.line.ring import RingSteady
from levytab._solver.line.steady import LineSteady
from levytab._solver.solve import solve
from levytab._solver.steady.result import Stationary
from levytab._solver.steady.state import Steady


def stationary(model: AnyModel, *, domain: Any = None, refine: float = 1.0) -> Stationary:
    """The state that a model settles into: its law, its current and its fluctuations.

    In a periodic landscape it is the law of x mod period, and has a `velocity()`. A model that
    never settles raises `NoAnswer`. Under a cycle it is the state that repeats: its statistics are
    the means over a cycle, and `at(times)` gives the law at each phase.

    Args:
        domain: as in `build`. Rarely needed.
        refine: as in `solve`.
    """
    refine = _checks.positive("refine", refine)
    if not is_plain(model):
        return _judged(DrivenSteady.of(model, domain, refine), model, refine)
    if isinstance(model, Langevin):
        return _judged(LangevinSteady.of(model, domain, refine), model, refine)
    check_process(model)
    if model.dim == 2:
        if model.period is not None:
            raise Unresolved(
                "the law of a periodic landscape is solved only on the line; in the plane, "
                "simulate from a point until run.wrapped() has settled"
            )
        try:
            solution = solve(model, "stationary", np.zeros(1), domain=domain, refine=refine)
        except BadStart as cause:
            raise NoAnswer("exp(−Φ) has no finite norm, so there is no stationary law") from cause
        return Stationary(solution, None, False)
    method = LineSteady.of if model.period is None else RingSteady.of
    return _judged(method(model, domain, refine), model, refine)


def _judged(steady: Steady, model: AnyModel, refine: float) -> Stationary:
    driver.judge_law(steady.solution._cdf_error, refine)
    return Stationary(steady.solution, steady, model.period is not None, refine)
