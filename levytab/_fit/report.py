"""Checks a maximum, and gathers all that a `Fit` keeps of it."""

import numpy as np
from scipy.special import ndtr, ndtri

from levytab._checks import Array
from levytab._fit import checks, search, spread, stored
from levytab._fit.data.marks import of_wrapping
from levytab._fit.density import stable
from levytab._fit.likelihood import Likelihood
from levytab._fit.parameters import chosen
from levytab._fit.result import Fit

_BLOCKS = 1000  # sums of the steps' log-likelihoods that are kept, to compare two fits
_QUANTILES = 201  # of the data and of the residuals that are kept, for the plot
_UNCONVERGED = 0.5  # a larger gain in log-likelihood is a move by more than one error
_MOST_BIAS = 2.0  # errors by which the approximation may move an estimate in silence


def fit_of(found: search.Found, reading: str, smooth: str) -> Fit:
    steps, model, parameters = found.likelihood.steps, found.model, found.parameters
    final = Likelihood(steps, model)  # as `log_likelihood` would choose it
    final.refuse_walls(model)
    logs, u = final.logs(model), np.nan_to_num(final.residuals(model), nan=0.5)
    profile = spread.profile_of_mu(found)
    tests = [checks.rounding(found), *checks.of_residuals(u, steps, model)]
    tests.append(checks.at_longer_stride(found))
    warnings = of_wrapping(steps, model.period)
    warnings += _of_the_search(found, final, logs, probed=not smooth)
    warnings += [test.message for test in tests if test.failed]

    order = [parameters.names.index(name) for name in chosen(model, parameters.names)]
    estimates = list(parameters.values(found.summit.vector).items())
    axes = parameters.jacobian(found.summit.vector) @ _widened(found, profile)
    shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    scores = np.linspace(-1, 1, _QUANTILES) * ndtri(1 - 1 / u.size)
    arrays = {
        "axes": axes[order],
        "logs": np.add.reduceat(logs, np.unique(np.arange(_BLOCKS) * logs.size // _BLOCKS)),
        "places": np.quantile(np.mod(steps.y, model.period) if model.period else steps.y, shares),
        "residuals": np.array([scores, np.quantile(u, ndtr(scores))]),
        "correlations": np.array(checks.correlations(u, steps.track)),
    }
    record = {
        "fitted": stored.described(model),
        "estimates": dict(estimates[k] for k in order),
        "steps": steps.size,
        "data": steps.fingerprint(),
        "reading": reading,
        "smooth": smooth,
        "warnings": warnings,
        "chances": {test.name: test.chance for test in tests},
        "extent": list(final.frame.extent),
        "difference": final.frame.difference,
    }
    return Fit(model, record, arrays if profile is None else arrays | {"profile": profile})


def _widened(found: search.Found, profile: Array | None) -> Array:
    """The axes, with an error of mu that spans the longer side of its profile."""
    axes = found.summit.axes.copy()
    if profile is not None:
        ends = np.interp([-2, 2], profile[1], profile[0])
        axes[0] *= np.abs(ends - found.summit.vector[0]).max() / 2 / np.linalg.norm(axes[0])
    return axes


def _of_the_search(found: search.Found, final: Likelihood, logs: Array, probed: bool) -> list[str]:
    warnings = []
    if not found.summit.gain < _UNCONVERGED or not np.isfinite(logs).all():
        warnings.append(
            "the optimiser has not converged, so the estimates and their errors may be far off; "
            "start from better numbers, or fit fewer parameters"
        )
    if names := spread.loose(found, probed):
        warnings.append(
            f"the data do not determine {', '.join(names)}, so such an error means little; leave "
            "the parameter out of free=, or give data that feel it"
        )
    if "mu" in found.parameters.names and found.summit.vector[0] <= stable.LEAST_MU:
        warnings.append(
            f"mu has reached {stable.LEAST_MU}, the least that a fit takes; look for values that "
            "are held or rounded"
        )
    if not (bias := checks.approximation(final)) <= _MOST_BIAS:
        warnings.append(approximate(f"the estimates may be off by {bias:.0f} errors or more"))
    return warnings


def approximate(effect: str) -> str:
    return (
        "the landscape bends within a step, on a scale that the likelihood cannot resolve, and "
        f"{effect}; give period= if it repeats, or observations that are closer in time"
    )
