"""The slowest relaxation rates, which are the eigenvalues of the equation of the CDF."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from levytab import _checks
from levytab._checks import Array
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._solver.langevin import operator
from levytab._solver.langevin.forward import Forward, cells, stationary_plan
from levytab._solver.langevin.nodes import Plan
from levytab._solver.modes import Modes, Spectrum, normalised
from levytab._survey.langevin.survey_force import field_of

_MOST_RATES = 50


def relaxation_modes(
    model: Langevin, k: int, delta: float | None, domain: Any, refine: float
) -> Modes:
    k = _checks.count("k", k)
    if k > _MOST_RATES:
        raise ValueError(f"k={k} is past the limit of {_MOST_RATES}; ask for fewer")
    field = field_of(model, domain and _checks.interval("domain", domain, finite=True))
    plan = stationary_plan(field)
    heavy = field.noise.is_heavy(0) or field.noise.is_heavy(1)
    if any(tail and tail.power <= int(heavy) for tail in field.tails):
        raise ValueError(
            "the spectrum is not discrete: walkers take ever longer to return from further out, as "
            "under Lévy noise in any U up to x²; follow solve(...).distance() instead"
        )
    law = Forward.of(plan, plan.pair(1)[0], None).target()
    found = []
    # The coarser nodes also end sooner, which only a discrete spectrum does not notice.
    for coarser, left_out in enumerate((1e-14, 1e-11)):
        ends = law.quantile(np.array([left_out, 1 - left_out]))
        ends = np.where(
            np.isin(plan.ends, plan.sharp) | plan.ring,
            plan.ends,
            ends + np.ptp(ends) * np.array([-0.2, 0.2]),
        )
        own = replace(plan, ends=tuple(ends))
        found.append(_slowest(own, own.pair(1)[coarser], delta, k))
    fine, coarse = found
    settled = np.abs(fine.rates - coarse.rates) + fine.floor < 1e-2 * fine.rates
    if not settled.all():
        raise ValueError(
            f"only the slowest {np.argmin(settled)} of these rates can be resolved: the spectrum "
            "is not discrete beyond them, or they are too slow; ask for fewer, or follow "
            "solve(...).distance()"
        )
    return Modes(Description.of(model, delta, field.moment_limit), fine, coarse)


def _slowest(plan: Plan, x: Array, delta: float | None, k: int) -> Spectrum:
    equation = Forward.of(plan, x, delta)
    inverse = operator.solver(equation.system()[:-1, :-1])(-np.eye(x.size - 2))
    values, left, right = scipy.linalg.eig(inverse, left=True)
    nearest = np.argsort(-np.abs(values))[:k]
    nearest = nearest[np.lexsort((values[nearest].imag, (1 / values[nearest]).real))]
    left, right = left[:, nearest].conj().T, right[:, nearest].T
    left /= (left * right).sum(axis=1, keepdims=True)
    # A start in a cell has a CDF of 1 at all the nodes above it.
    above = np.pad(np.cumsum(left[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    mesh, (steady,) = cells(x, equation.stationary[None], 1)
    observables = above - (left @ equation.stationary)[:, None]
    rates = (1 / values[nearest]).real
    floor = 1e-12 / plan.field.wells.time
    return Spectrum(mesh, rates, floor, *normalised(observables, cells(x, right, 1, 0)[1], steady))
