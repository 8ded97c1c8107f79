"""The survey of a process that is given by its rates w(x, z) alone."""

import math
from functools import partial

import numpy as np

from levytab._checks import Array, Interval, Rate
from levytab._errors import BadLandscape
from levytab._survey import periods, scan, survey
from levytab._survey.survey import DOMAIN_HEIGHT, Request, Survey

_LENGTHS = np.geomspace(1e-30, 1e30, 601)
_PLACES = 101  # at which a period is checked; more would come close to the zeros of w


def survey_rates(
    w: Rate, eps1: float, eps2: float, period: float | None, request: Request
) -> Survey:
    domain, own = request.domain, _kernel_length(w, eps2)
    length = max(eps1, 1e-3 * (own or 0)) or 1e-3 * min(eps2, period or request.size)
    shortest, longest = length, min(eps2, max(1e4 * length, 100 * (own or 0)))
    lengths = np.geomspace(shortest, longest, 9)[1::2]
    probes = np.append(lengths, -lengths)

    def profile(z: float, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.log(np.maximum(w(x, np.full(x.shape, z)), 1e-300))

    if period is not None:
        x = np.linspace(0, period, 2**14 + 1)
        for z in probes:
            copies = periods.Copies.of(partial(profile, z), periods.places(period, _PLACES), period)
            copies.check("w(x, z)", periods.SLACK)
    else:
        x = scan.whole_line(length, 2**17)
        x = x if domain is None else np.union1d(x, np.linspace(*domain, 2**14))
    profiles = np.array([profile(z, x) for z in probes])
    if (profiles == profiles[:, :1]).all() and _same_for_long_jumps(w, x[::64], longest, eps2):
        return survey.uniform(1000 * length, own)

    if period is not None:
        domain, centre, scale = (0.0, period), 0.0, period
    elif domain is not None:
        centre, scale = survey.bulk(domain)
    else:
        domain, centre, scale = _confined_domain(w, x[::16], shortest, longest, eps2)
    width = min(scale / (2 if request.domain is None and period is None else 16), own or math.inf)
    here = (x >= domain[0] - scale) & (x <= domain[1] + scale)
    x, profiles = x[here], np.nan_to_num(profiles[:, here], nan=700, posinf=700)
    jumps = [
        scan.find_jumps(partial(profile, z), x, y, np.isfinite(y))[1]
        for z, y in zip(probes, profiles, strict=True)
    ]
    # A step stays in place when z changes: as the origin of a jump, or as its landing point.
    breaks = np.append(_shared(jumps, 0 * probes, scale), _shared(jumps, probes, scale))
    breaks = np.sort(breaks if period is None else breaks % period)
    breaks = breaks[np.diff(breaks, prepend=-np.inf) > 1e-13 * scale]
    survey.check_breaks(breaks, "w")
    outlines = [
        survey.landmarks(x, np.maximum(y, np.median(y) - 2 * DOMAIN_HEIGHT), own, "w")
        for y, own in zip(profiles, jumps, strict=True)
    ]
    # Probes of all lengths see the same features; the one that sees the most stands for all.
    landmarks = max(outlines, key=len)
    return Survey(domain, centre, scale, period, landmarks=landmarks, breaks=breaks, width=width)


def _kernel_length(w: Rate, eps2: float) -> float | None:
    """The jump length at which w(0, z) stops being the power of |z| that it is for short jumps."""
    with np.errstate(all="ignore"):
        level = np.log(w(np.zeros(1), _LENGTHS) + w(np.zeros(1), -_LENGTHS))
        slope = np.diff(level) / np.diff(np.log(_LENGTHS))
    known = np.flatnonzero(np.isfinite(slope))
    if known.size == 0:
        return None
    changed = known[0] or np.argmax(~(np.abs(slope - slope[0]) < 0.5))
    return (
        survey.power_of_two(_LENGTHS[changed]) if changed > 0 and _LENGTHS[changed] < eps2 else None
    )


def shortest_that_counts(w: Rate, found: Survey, eps2: float) -> float:
    """For eps1 = 0: a length below which jumps are negligibly rare, or 0 if they never are."""
    x = np.append(np.linspace(*found.domain, 33), found.centre)[:, None]
    z = min(found.scale, eps2) * 2.0 ** np.arange(-150, 1)
    with np.errstate(all="ignore"):
        below = np.cumsum((w(x, z) + w(x, -z)) * z, axis=1)
    rare = (below <= 1e-9 * below[:, -1:]).all(axis=0) & np.isfinite(below).all()
    return float(z[rare][-1] / 2) if rare[20] else 0.0


def pushes_back(w: Rate, far: Array, outward: int, shortest: float, longest: float) -> bool:
    """Whether walkers at the distances `far` on one side come back in a finite mean time."""
    theta, known = _implied_slope(w, outward * far, shortest, longest)
    return bool((~known | (outward * theta * far > 1.5)).all())


def _same_for_long_jumps(w: Rate, x: Array, longest: float, eps2: float) -> bool:
    z = np.geomspace(longest, min(eps2, 1e6 * longest), 7)
    with np.errstate(all="ignore"):
        values = w(x[:, None], np.append(z, -z))
    return bool((values == values[0]).all())


def _shared(jumps: list[Array], shifts: Array, scale: float) -> Array:
    places = np.sort(np.concatenate([j + shift for j, shift in zip(jumps, shifts, strict=True)]))
    return places[1:][np.diff(places) < 1e-13 * scale]


def _implied_slope(w: Rate, x: Array, shortest: float, longest: float) -> tuple[Array, Array]:
    """θ(x), and where the rates are finite and not all 0, so that it is known.

    It is the root of ∫ w(x, z) (exp(θz) − 1) dz other than 0: the stationary law falls off as
    exp(−∫θ dx). Under detailed balance in a smooth Φ, θ is about Φ'.
    """
    lengths = np.geomspace(shortest, longest, 97)[1::2]
    z = np.append(lengths, -lengths)
    with np.errstate(all="ignore"):
        weight = w(x[:, None], z) * np.abs(z)
        known = np.isfinite(weight).all(axis=1) & weight.any(axis=1)
        right, left = np.split(weight, 2, axis=1)
        low, high = np.full(x.size, -60.0), np.full(x.size, 60.0)
        for _ in range(30):
            middle = (low + high) / 2 + 1e-12
            theta = np.sinh(middle) * 1e-22 / shortest
            # The odd and the even part apart, so that rates without a drift give exactly 0.
            half = np.clip(theta[:, None] * lengths / 2, -300, 300)
            sinh = np.sinh(half)
            both = sinh * ((right - left) * np.cosh(half) + (right + left) * sinh)
            apart = right * np.expm1(2 * half) + left * np.expm1(-2 * half)
            growth = np.where(np.abs(half) < 1, 2 * both, apart).sum(axis=1) / theta
            low, high = np.where(growth < 0, middle, low), np.where(growth < 0, high, middle)
    return theta, known


def _confined_domain(
    w: Rate, x: Array, shortest: float, longest: float, eps2: float
) -> tuple[Interval, float, float]:
    """A domain from the potential that the rates imply."""
    theta, known = _implied_slope(w, x, shortest, longest)
    if not known.any():
        raise BadLandscape(
            "the rates w(x, z) are NaN, infinite or 0 at every x that was tried; check the "
            "formula, and use abs(z) in powers"
        )
    # Rates that overflow or vanish far out count as a steep rise, away from where they do not.
    theta[~known] = np.sign(x[~known] - np.median(x[known])) * DOMAIN_HEIGHT / shortest
    rises = (theta[1:] + theta[:-1]) / 2 * np.diff(x)
    zero = int(np.argmin(np.where(known, np.abs(x), np.inf)))
    phi = np.concatenate([-np.cumsum(rises[:zero][::-1])[::-1], [0], np.cumsum(rises[zero:])])
    quartiles, level, confining = survey.quartiles(x, phi)
    if not confining:
        raise BadLandscape(
            "the rates w(x, z) depend on x but do not confine the walkers, so that no domain can "
            "be chosen; give domain=(low, high), or period= if they repeat"
        )
    centre, scale = survey.bulk(quartiles)
    low = (phi - level < DOMAIN_HEIGHT) & known
    ends = list(survey.hull(x, low, centre, scale))

    def moving(x: Array) -> Array:
        return np.where(_implied_slope(w, x, shortest, longest)[1], 0.0, np.inf)

    # Where the rates end at once, walkers stay for good wherever their last jump takes them.
    for side, outward in enumerate((-1, 1)):
        pair = np.sort([x[low][-side], ends[side]])
        for edge in scan.find_jumps(moving, pair, moving(pair), np.ones(2, bool))[side]:
            ends[side] = edge + outward * min(eps2, survey.MAX_EXTENT * scale)
    return (ends[0], ends[1]), centre, scale
