"""The slowest relaxation rates of a confined process."""

import numpy as np

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._errors import Unresolved
from levytab._process.description import Description
from levytab._process.process import Coarsen, Process, check_coarsen
from levytab._solver import driver
from levytab._solver.line import resolution, slow_places
from levytab._solver.mesh import Focus, Plan
from levytab._solver.modes import Modes, settled_modes, slowest
from levytab._survey.line.cut_offs import warn_about_defaults
from levytab._survey.line.rates import Landscape, Rates
from levytab._survey.survey import Request, Survey

_MOST_RATES = 50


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
        raise driver.not_discrete("the process is not confined")
    if rates.capped and survey.moment_limit < np.inf:
        raise driver.not_discrete(
            "ρ* has a power-law tail, so that relaxation is slower than exponential"
        )

    ends, inward = np.array(survey.domain), np.array([1, -1])
    trim = np.where(survey.walled, 0, _trim(survey))
    if (trim < 0).any():
        raise Unresolved(f"domain={domain} cuts into ρ*; widen it, or leave it out")

    modes = _modes(landscape, rates, tuple(ends + trim * inward), k, refine)
    if wider := slow_places.wider_domain(landscape, rates, modes.rates[-1]):
        landscape = Landscape(process, Request(wider[0]))
        modes = _modes(landscape, landscape.rates(rates.delta), wider[1], k, refine)
    warn_about_defaults(landscape)
    return modes


def _modes(landscape: Landscape, rates: Rates, sooner: Interval, k: int, refine: float) -> Modes:
    """`sooner` is a shorter domain, which a discrete spectrum does not notice."""
    survey = rates.survey
    foci = [Focus(survey.centre, survey.scale)]
    plan, shorter = (Plan(rates, own, foci) for own in (survey.domain, sooner))
    return settled_modes(
        Description.of(landscape.process, rates.delta, survey.moment_limit),
        lambda fineness: slowest(rates, plan.mesh(fineness), k),
        lambda fineness: slowest(rates, shorter.mesh(fineness), k),
        resolution.ladder(plan, refine, 100 + 4 * k, first=0.5),
        driver.SETTLED_RATE / refine**2,
    )


def _trim(survey: Survey) -> Array:
    """How far each end may move in and still be a place that walkers hardly reach."""
    ends = np.array(survey.domain)
    if survey.target is None:
        return 0.15 * np.abs(ends - survey.centre)
    x = np.union1d(survey.target.x, np.linspace(survey.target.x[0], survey.target.x[-1], 1001))
    height = np.interp(x, survey.target.x, np.minimum(survey.target.phi, 100))
    return (x[height < 40][[0, -1]] - ends) * np.array([1, -1])
