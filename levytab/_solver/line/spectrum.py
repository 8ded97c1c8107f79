"""The slowest relaxation rates of a confined process."""

import numpy as np

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._process.description import Description
from levytab._process.process import Coarsen, Process, check_coarsen
from levytab._solver.line.forward import affordable
from levytab._solver.mesh import Focus, Plan
from levytab._solver.modes import Modes, slowest
from levytab._survey.line.cut_offs import warn_about_defaults
from levytab._survey.line.rates import Landscape
from levytab._survey.survey import Request, Survey

_MOST_RATES = 50
_SETTLED = 1e-4  # a relative change of the rates that needs no finer mesh


def relaxation_modes(
    process: Process, k: int, *, coarsen: Coarsen, domain: Interval | None, refine: float
) -> Modes:
    k = _checks.count("k", k)
    if k > _MOST_RATES:
        raise ValueError(f"k={k} is past the limit of {_MOST_RATES}; ask for fewer")
    coarsen, landscape = check_coarsen(process, coarsen), Landscape(process, Request(domain))
    rates = landscape.rates(coarsen)
    survey = rates.survey
    if survey.period is not None or (rates.phi is not None and survey.target is None):
        raise _not_discrete("the process is not confined")
    if rates.capped and survey.moment_limit < np.inf:
        raise _not_discrete(
            "ρ* has a power-law tail, so that relaxation is slower than exponential"
        )

    ends, inward = np.array(survey.domain), np.array([1, -1])
    trim = np.where(survey.walled, 0, _trim(survey))
    if (trim < 0).any():
        raise ValueError(f"domain={domain} cuts into ρ*; widen it, or leave it out")

    foci = [Focus(survey.centre, survey.scale)]
    plan = Plan(rates, survey.domain, foci)
    finest = affordable(plan, refine, 100 + 4 * k)
    fine = slowest(rates, plan.mesh(finest / 4), k)
    for resolution in finest / 2, finest:
        fine, coarse = slowest(rates, plan.mesh(resolution), k), fine
        if np.allclose(fine.rates, coarse.rates, rtol=_SETTLED, atol=0):
            break
    modes = Modes(Description.of(process, rates.delta, survey.moment_limit), fine, coarse)
    if fine.rates[0] < 10 * fine.floor:
        raise ValueError(
            f"the slowest rate is below {10 * fine.floor:.1g}, the least that can be resolved: a "
            "wall or a very high barrier parts the wells; lower it, or lengthen eps2"
        )
    # A discrete spectrum does not notice if the mesh ends sooner; a continuous one does.
    low, high = ends + trim * inward
    shorter = slowest(rates, Plan(rates, (low, high), foci).mesh(resolution / 2), k)
    change = modes.error.rates / modes.rates
    moved = np.abs(shorter.rates - coarse.rates) > (5e-4 + change) * fine.rates + coarse.floor
    if moved.any():
        found = int(np.argmax(moved))
        raise _not_discrete(
            f"only the slowest {found} of these rates are independent of the domain"
        )
    if change.max() > 1e-2:
        _checks.warn(f"the rates may be off by {change.max():.0%}: the mesh cannot resolve them")
    warn_about_defaults(landscape)
    return modes


def _trim(survey: Survey) -> Array:
    """How far each end may move in and still be a place that walkers hardly reach."""
    ends = np.array(survey.domain)
    if survey.target is None:
        return 0.15 * np.abs(ends - survey.centre)
    x = np.union1d(survey.target.x, np.linspace(survey.target.x[0], survey.target.x[-1], 1001))
    height = np.interp(x, survey.target.x, np.minimum(survey.target.phi, 100))
    return (x[height < 40][[0, -1]] - ends) * np.array([1, -1])


def _not_discrete(cause: str) -> ValueError:
    return ValueError(
        f"the spectrum is not discrete: {cause}; follow solve(...).distance() instead"
    )
