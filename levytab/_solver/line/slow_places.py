"""Places beyond the domain where a slow mode may live, as on a shoulder of Φ far above the wells.

With ρ* divided out, the master equation is a Schrödinger equation. A mode lives only where its
potential V is below the mode's rate.
"""

import numpy as np

from levytab._checks import Array, Interval
from levytab._survey.line.rates import Landscape, Rates
from levytab._survey.survey import DOMAIN_HEIGHT

_WAYS = np.sinh(np.linspace(-10, 10, 4001))  # from the centre, in widths of the bulk
_LENGTHS = 40
_FAINT = 30.0  # e-folds below the bulk's own: a smaller share of a spectrum does not count
_MARGIN = 2  # for the roughness of V


def wider_domain(
    landscape: Landscape, rates: Rates, fastest: float
) -> tuple[Interval, Interval] | None:
    """If such places exist: a domain that holds them, and a shorter one that does too."""
    if landscape.phi is None:
        return None
    survey, phi = rates.survey, landscape.phi.raw
    x, (low, high) = survey.centre + survey.scale * _WAYS, survey.domain
    height = phi(x)
    outside = np.isfinite(height) & ((x < low) | (x > high))
    slow = x[outside][_potential(landscape, rates, x[outside]) < _MARGIN * fastest]
    if slow.size == 0:
        return None

    def up_to(rise: float) -> Interval:
        held = x[height < phi(slow).max() + rise]
        return min(held[0], low), max(held[-1], high)

    return up_to(DOMAIN_HEIGHT), up_to(0.6 * DOMAIN_HEIGHT)


def domain_with_traps(landscape: Landscape, rates: Rates) -> Interval | None:
    """If a well beyond the domain holds its few walkers long enough to count in a spectrum.

    At the height h, behind a barrier of the height b, it holds exp(−h) for a time of exp(b − h).
    """
    if landscape.phi is None:
        return None
    survey = rates.survey
    x, (low, high) = survey.centre + survey.scale * _WAYS, survey.domain
    height, middle = landscape.phi.raw(x), _WAYS.size // 2
    height = height - np.nanmin(height)
    sides = np.fmax.accumulate(height[middle::-1])[:0:-1], np.fmax.accumulate(height[middle:])
    traps = ((x < low) | (x > high)) & (np.concatenate(sides) + _FAINT > 2 * height)
    wider = wider_domain(landscape, rates, 0.0) if traps.any() else None
    return wider and wider[0]


def _potential(landscape: Landscape, rates: Rates, x: Array) -> Array:
    """V: the rate of all jumps from x, less that of a free flight."""
    assert landscape.phi is not None
    assert rates.kernel is not None
    phi, survey = landscape.phi.raw, rates.survey
    shortest = rates.shortest or 1e-4 * min(rates.longest, survey.width or survey.scale)
    edges = np.geomspace(shortest, rates.longest, _LENGTHS + 1)
    z, here, way = np.sqrt(edges[1:] * edges[:-1]), phi(x)[:, None], np.abs(x - survey.centre)
    with np.errstate(all="ignore"):
        gains = sum(np.expm1((here - phi(x[:, None] + side * z)) / 2) for side in (-1, 1))
        # Those lengths may all miss the bulk.
        home = np.exp((here[:, 0] - phi(np.array(survey.centre))) / 2) * rates.kernel(way)
        found = gains @ (rates.kernel(z) * np.diff(edges))
        return np.nan_to_num(
            found + np.where(way < rates.longest, home * survey.scale, 0), nan=np.inf
        )
