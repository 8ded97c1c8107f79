"""The slowest relaxation rates of a confined process."""

import warnings

import numpy as np
import scipy.sparse.linalg

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._process.process import Process, check_coarsen, check_process
from levytab._solver import generator, propagate
from levytab._solver.mesh import Focus, Plan
from levytab._solver.problem import affordable
from levytab._survey.rates import Landscape
from levytab._survey.survey import Survey

_MOST_RATES = 50


def relaxation_rates(
    process: Process, k: int, *, coarsen: float | None = None, domain: Interval | None = None
) -> Array:
    """The k smallest non-zero rates λ at which modes of the master equation decay, as exp(−λt).

    Without detailed balance these are the real parts of the k eigenvalues nearest to 0.
    A continuous spectrum is an error. `coarsen` and `domain` are as in `solve`.
    """
    check_process(process)
    k = _checks.count("k", k)
    if k > _MOST_RATES:
        raise ValueError(f"k={k} is past the limit of {_MOST_RATES}; ask for fewer")
    rates = Landscape(process, domain).rates(check_coarsen(process, coarsen))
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
    resolution = affordable(plan, 1, 100 + 4 * k)
    fine, coarse = _slowest(plan, resolution, k), _slowest(plan, resolution / 2, k)
    # A discrete spectrum does not notice if the mesh ends sooner; a continuous one does.
    low, high = ends + trim * inward
    shorter = _slowest(Plan(rates, (low, high), foci), resolution / 2, k)
    change = np.abs(fine - coarse) / fine
    moved = np.abs(shorter - coarse) / fine > 5e-4 + change
    if moved.any():
        found = int(np.argmax(moved))
        raise _not_discrete(
            f"only the slowest {found} of these rates are independent of the domain"
        )
    if change.max() > 1e-2:
        warnings.warn(
            f"the rates may be off by {change.max():.0%}: the mesh or float64 cannot resolve them",
            UserWarning,
            stacklevel=2,
        )
    return fine


def _trim(survey: Survey) -> Array:
    """How far each end may move in and still be a place that walkers hardly reach."""
    ends = np.array(survey.domain)
    if survey.target is None:
        return 0.15 * np.abs(ends - survey.centre)
    x = np.union1d(survey.target.x, np.linspace(survey.target.x[0], survey.target.x[-1], 1001))
    height = np.interp(x, survey.target.x, np.minimum(survey.target.phi, 100))
    return (x[height < 40][[0, -1]] - ends) * np.array([1, -1])


def _slowest(plan: Plan, resolution: float, k: int) -> Array:
    rates = plan.rates
    mesh = plan.mesh(resolution)
    matrix, _ = generator.generator(rates, mesh)
    size = matrix.shape[0]
    if size < 2 * k + 4:
        raise ValueError(f"k={k} is too many for this landscape's mesh; ask for fewer")
    # Long against the time to cross the bulk, so that the slow modes dominate the resolvent.
    x = mesh.x[mesh.live]
    bulk = np.argsort(np.abs(x - rates.survey.centre))[: size // 4]
    moves = abs(matrix).T @ np.minimum(np.abs(x - x[bulk[0]]) / rates.survey.scale, 1) ** 2
    shift = 1 / moves[bulk[0]]
    solve = propagate.resolvent(matrix, shift)
    operator = scipy.sparse.linalg.LinearOperator(matrix.shape, solve, dtype=float)
    start = solve(np.random.default_rng(0).random(size))
    values = scipy.sparse.linalg.eigs(operator, k + 1, v0=start, return_eigenvectors=False)
    return np.abs(np.sort(((1 / values - 1) / shift).real)[1:])


def _not_discrete(cause: str) -> ValueError:
    return ValueError(
        f"the spectrum is not discrete: {cause}; follow solve(...).distance() instead"
    )
