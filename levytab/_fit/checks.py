"""Tests of a fit. Each gives the chance of so bad a result if the model held, and a likely cause.

A step's residual is the model's CDF at its end. If the model holds, the residuals are uniform and
independent, whatever the noise and the spacing.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from levytab._checks import Array
from levytab._fit.density import stable
from levytab._fit.density.dynamics import Model
from levytab._fit.likelihood import Likelihood
from levytab._fit.search import Found
from levytab._fit.steps import Steps

LEVEL = 1e-3  # of each test; together they warn of about one sound fit in 150
LAGS = 10
_STRIDE = 4
_LEAST_STRIDED = 100  # steps
_BINS = 8  # of the start of a step, with equal counts
_RANKS = 101  # quantiles between which the rank of a start is interpolated
_BY_CHANCE = 3.0  # errors, that one of the later lags may reach
_LIKELY = 0.8  # the share of the level for the likeliest form of a defect
_LIGHTEST_MU = 1.95  # a Gaussian's score has no bound, so that one outlier would decide a test
_LAW_EDGES = np.array([0.002, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4])  # of bins, mirrored about a half
_LEAST_EXPECTED = 10  # residuals in a bin
_LATTICE_SAMPLE = 20_000
_ON_LATTICE = 0.9  # the mean cosine of the phase of the steps, if they lie on a lattice


class Check(NamedTuple):
    name: str
    chance: float
    message: str

    @property
    def failed(self) -> bool:
        return not self.chance >= LEVEL


def _tail(chi2: float | Array, freedom: int) -> float:
    return float(special.chdtrc(freedom, np.maximum(chi2, 0)))


def _either(likely: float, general: float) -> float:
    """The chance for two tests together, by Bonferroni's rule with weights."""
    return min(likely / _LIKELY, general / (1 - _LIKELY), 1)


def correlations(values: Array, track: Array) -> tuple[Array, Array]:
    """At the lags from 1 on, and their errors."""
    values = _standard(values)
    pairs = [track[lag:] == track[:-lag] for lag in range(1, LAGS + 1)]
    counts = np.maximum([own.sum() for own in pairs], 1)
    sums = [(values[lag:] * own) @ values[:-lag] for lag, own in enumerate(pairs, 1)]
    return sums / counts, 1 / np.sqrt(counts)


def of_residuals(u: Array, steps: Steps, model: Model) -> list[Check]:
    x = np.mod(steps.x, model.period) if model.period else steps.x
    assert model.mu is not None
    (pull, size), shares = _scores(u, model.mu), np.linspace(0, 1, _RANKS)
    rank = np.interp(x, np.quantile(x, shares), 2 * shares - 1)
    return [
        _law(u),
        _independence(u, pull, rank, steps.track),
        _bursts(size, steps),
        *_along_x(u, size, x, rank),
    ]


def _scores(u: Array, mu: float) -> tuple[Array, Array]:
    """Of each residual, for a shift of the law and for its scale. No other measure tells more."""
    law, z = stable.Law(min(mu, _LIGHTEST_MU)), np.geomspace(1e-4, 1e4, 400)
    of_scale, inner = -np.gradient(law.log_density(z), np.log(z)), law.cdf(z) - 0.5
    pull, size = (np.interp(np.abs(u - 0.5), inner, own) for own in (of_scale / z, of_scale))
    return np.copysign(pull, u - 0.5), size


def _standard(values: Array) -> Array:
    return (values - values.mean()) / (values.std() + 1e-300)


def _law(u: Array) -> Check:
    lower = _LAW_EDGES[_LAW_EDGES * u.size >= _LEAST_EXPECTED]
    edges = np.r_[0, lower, 0.5, 1 - lower[::-1], 1]
    counts, expected = np.histogram(u, edges)[0], u.size * np.diff(edges)
    outer = (counts[0] + counts[-1]) / (2 * expected[0])
    return Check(
        "law",
        _tail(((counts - expected) ** 2 / expected).sum(), counts.size - 1),
        f"the residuals do not follow the model's law (the outermost {200 * edges[1]:g} % hold "
        f"{outer:.2g} times their share): the noise may be skewed, have a Gaussian part or a "
        "cut-off, or not be stable; try 'beta' or 'diffusion' in free=",
    )


def _independence(u: Array, pull: Array, rank: Array, track: Array) -> Check:
    """Most defects show at the first lag, so that has tests of its own.

    Measurement noise ties a step's pull to the last one's, and memory ties it to the last step.
    What the start of the step tells of those is taken out, since the fitted force has absorbed
    that.
    """
    found, errors = correlations(u, track)
    joined, first = np.diff(track) == 0, np.zeros(2)
    if joined.any():
        now, start = _standard(pull[1:][joined]), _standard(rank[1:][joined])
        lasts = np.array([pull[:-1][joined], u[:-1][joined]])
        first = np.array([now @ _standard(own - start * (start @ own) / now.size) for own in lasts])
        first /= math.sqrt(now.size)
    z, strongest = found / errors, first[np.abs(first).argmax()]
    chance = _either(first.size * _tail(strongest**2, 1), _tail(z @ z, LAGS))
    later = np.max(np.abs(found[1:]) - _BY_CHANCE * errors[1:])
    if strongest < 0 and max(-found[0], 0) > 2 * later:  # only the first lag stands out
        cause = (
            "measurement noise is the likely cause, which widens the steps and stiffens the force"
        )
    else:
        cause = "the series has memory, as from inertia, smoothing or a hidden variable"
    return Check(
        "independence",
        chance,
        f"the residuals are correlated ({found[0]:+.2f} ± {errors[0]:.2g} at lag 1, "
        f"{found[1]:+.2f} at lag 2): {cause}; fit fewer of the observations, further apart",
    )


def _bursts(size: Array, steps: Steps) -> Check:
    found, errors = correlations(size, steps.track)
    z = (found / errors).sum() / math.sqrt(LAGS)
    return Check(
        "steadiness",
        _tail(z**2, 1),
        f"large residuals come together (their sizes have a correlation of {found[0]:+.2f} at lag "
        "1): the strength of the noise changes in time or between tracks; fit the parts by "
        "themselves",
    )


def _along_x(u: Array, size: Array, x: Array, rank: Array) -> list[Check]:
    """Smooth changes are likeliest, so a slope and a bend have a test of their own."""
    edges = np.unique(np.quantile(x, np.linspace(0, 1, _BINS + 1)[1:-1]))
    bins = np.searchsorted(edges, x)
    counts = np.bincount(bins)
    shapes = _standard(rank), _standard(rank**2)

    def tested(values: Array) -> tuple[float, Array]:
        values = _standard(values)
        means = np.bincount(bins, values)[counts > 0] / counts[counts > 0]
        smooth = _tail(sum((shape @ values) ** 2 for shape in shapes) / x.size, len(shapes))
        return _either(smooth, _tail(counts[counts > 0] @ means**2, max(means.size - 1, 1))), means

    (of_size, sizes), (of_mean, _) = tested(size), tested(u)
    where = np.median(x[bins == np.flatnonzero(counts)[sizes.argmax()]])
    return [
        Check(
            "even noise",
            of_size,
            f"the noise depends on x: the residuals are largest near x={where:.3g}; fit a "
            "function of the values in which it is even, such as their logarithm",
        ),
        Check(
            "landscape",
            of_mean,
            "the mean of the residuals depends on x, so the landscape has another shape; give the "
            "model more parameters, or fit without a model",
        ),
    ]


def rounding(found: Found) -> Check:
    """Rounding to q adds the variance q² / 6 to a step. That is weighed against its width."""
    steps, model = found.likelihood.steps, found.model
    ways = np.abs(steps.y - steps.x)
    some = ways[:: 1 + ways.size // _LATTICE_SAMPLE]
    moved = np.sort(some[some > 1e-9 * np.median(some)])
    short = moved[: max(moved.size * 9 // 10, 1)]
    quantum = float(short[0]) if short.size else 0.0
    on_lattice = quantum and np.cos(2 * np.pi * short / quantum).mean() > _ON_LATTICE
    assert model.mu is not None
    usual, still = steps.usual_time(), float(np.mean(ways == 0))
    peak = model.sigma * usual ** (1 / model.mu) * stable.core(model.mu)
    peak += math.sqrt(getattr(model, "diffusion", 0) * usual)
    # Steps of 0 tell the quantum also where a function of the rounded values was taken.
    quantum = quantum if on_lattice else still * math.pi * peak * (still * ways.size > 5)
    shift = (quantum / peak) ** 2 / 12 * math.sqrt(ways.size)
    return Check(
        "rounding",
        0.0 if shift > 1 else 1.0,
        f"the values are rounded or held ({100 * still:.2g} % of the steps are 0, and they move by "
        f"about {quantum:.2g}), which distorts the noise; use more digits, or observations "
        "further apart",
    )


def approximation(likelihood: Likelihood) -> float:
    """About how many errors the estimates are moved by densities that are not resolved."""
    return float(likelihood.doubts.sum() / math.sqrt(likelihood.steps.size))


def at_longer_stride(found: Found) -> Check:
    """Whether the same numbers also fit the series with only one observation in four."""
    steps = found.likelihood.steps.strided(_STRIDE)
    if steps.size < _LEAST_STRIDED:
        return Check("stride", 1.0, "")
    likelihood, vector = Likelihood(steps, found.model), found.summit.vector
    if not approximation(likelihood) <= 1:
        return Check("stride", 1.0, "")
    enough = special.chdtri(vector.size, LEVEL) / 2
    summit = found.climber.climb(
        likelihood, vector, found.summit.axes * math.sqrt(_STRIDE), enough, 0
    )
    if summit.gain >= enough:
        summit = found.climber.climb(likelihood, vector, summit.axes, 1.0, 4)
    moved = np.abs(summit.vector - vector) / np.linalg.norm(summit.axes, axis=1)
    name = found.parameters.names[int(moved.argmax())]
    here, there = (found.parameters.values(own)[name] for own in (vector, summit.vector))
    return Check(
        "stride",
        _tail(2 * (summit.risen + summit.gain), vector.size),
        f"with one observation in {_STRIDE} the fit is another ({name} goes from {here:.3g} to "
        f"{there:.3g}), so the model does not hold on all scales of time: measurement noise or "
        "memory is likely; trust a stride from which on the estimates stay",
    )
