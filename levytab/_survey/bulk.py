"""Where in a potential the walkers live, and how wide its features are. No unit is assumed."""

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import BadLandscape
from levytab._input.potentials import Potential
from levytab._survey import scan, survey

_SIZES = np.geomspace(1e-30, 1e30, 6001)


def size_of(phi: Potential) -> float | None:
    """Roughly how far from 0 the mass of exp(−Φ) lies, or else where exp(−Φ) changes."""
    x = np.union1d(np.append(-_SIZES, _SIZES), phi.hints)
    y = phi(x)
    if not np.isfinite(y).any() or y[np.isfinite(y)].min() < -1e15:  # or it falls without bound
        return None
    factor, size = _boltzmann(y), np.maximum(np.abs(x[1:]), np.abs(x[:-1]))
    for weights in (factor[1:] + factor[:-1]) * np.diff(x), np.abs(np.diff(factor)):
        low, found, high = survey.weighted_quantile(size, weights, [0.25, 0.5, 0.75])
        if 1e5 * _SIZES[0] < found < 1e-5 * _SIZES[-1] and high < 1e6 * low:
            return survey.power_of_two(found)
    return None


def without_target(
    x: Array, y: Array, domain: Interval | None, width: float
) -> tuple[Interval, float]:
    """Where the features are, and the level to measure heights from, if exp(−Φ) has no norm.

    They are where exp(−Φ) changes: in a well beside a plateau, and not deep in a repulsive core.
    """
    finite = np.isfinite(y)
    if domain is not None:
        return domain, float(y[finite & (x >= domain[0]) & (x <= domain[1])].min())
    lowest = float(y[finite].min())
    if y[finite & (np.abs(x) < np.abs(x).max() / 1e6)].min(initial=np.inf) - lowest > 1:
        raise BadLandscape(
            "Φ falls without bound, so that walkers run away and no domain can be chosen; give "
            "domain=(low, high), or period= for a tilted periodic or a linear Φ"
        )
    low, high = survey.weighted_quantile(x[1:], np.abs(np.diff(_boltzmann(y))), [0.25, 0.75])
    # A single wall or step has no width of its own.
    return (low, high if high > low else low + width), lowest


def feature_width(x: Array, y: Array, breaks: Array, normed: bool) -> float | None:
    """The length over which Φ rises by 1 where it is steep for a walker, or that of a flat room."""
    factor, widths = _boltzmann(y), np.diff(x)
    with np.errstate(invalid="ignore", over="ignore"):
        steepness = np.abs(np.diff(y)) / widths
    weights = np.minimum(factor[1:], factor[:-1]) * widths if normed else np.abs(np.diff(factor))
    if normed and weights.any():
        steepness = np.maximum(steepness, 4 * factor[1:] / weights.sum())
    counted = np.isfinite(steepness) & (weights > 1e-12 * weights.max())
    counted[scan.around(x[:-1], breaks)] = False
    if not counted.any():
        return None
    return 1 / float(survey.weighted_quantile(steepness[counted], weights[counted], 0.9))


def _boltzmann(y: Array) -> Array:
    finite = np.isfinite(y)
    with np.errstate(over="ignore"):
        return np.exp(-np.where(finite, y - y[finite].min(), np.inf))
