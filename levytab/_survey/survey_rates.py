"""The survey of a process that is given by its rates w(x, z) alone."""

from functools import partial

import numpy as np

from levytab._checks import Array, Interval, Rate
from levytab._survey import scan, survey
from levytab._survey.survey import DOMAIN_HEIGHT, Survey


def survey_rates(
    w: Rate, eps1: float, eps2: float, length: float, period: float | None, domain: Interval | None
) -> Survey:
    shortest = max(eps1, length)
    longest = min(eps2, 1e4 * shortest)
    lengths = np.geomspace(shortest, longest, 9)[1::2]
    probes = np.append(lengths, -lengths)

    def profile(z: float, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.log(np.maximum(w(x, np.full(x.shape, z)), 1e-300))

    if period is not None:
        x = np.linspace(0, period, 2**14 + 1)
        _check_period(w, period, probes)
    else:
        x = scan.whole_line(length, 2**17)
        x = x if domain is None else np.union1d(x, np.linspace(*domain, 2**14))
    profiles = np.array([profile(z, x) for z in probes])
    if (profiles == profiles[:, :1]).all() and _same_for_long_jumps(w, x[::64], longest, eps2):
        return survey.uniform(1000 * length)

    if period is not None:
        domain, centre, scale = (0.0, period), 0.0, period
    elif domain is not None:
        centre, scale = survey.bulk(domain)
    else:
        domain, centre, scale = _confined_domain(w, x[::8], shortest, longest)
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
    return Survey(domain, centre, scale, period, landmarks=landmarks, breaks=breaks)


def _same_for_long_jumps(w: Rate, x: Array, longest: float, eps2: float) -> bool:
    z = np.geomspace(longest, min(eps2, 1e6 * longest), 7)
    with np.errstate(all="ignore"):
        values = w(x[:, None], np.append(z, -z))
    return bool((values == values[0]).all())


def _check_period(w: Rate, period: float, probes: Array) -> None:
    x = period * (np.arange(101)[:, None] + 0.37) / 101
    with np.errstate(all="ignore"):
        for turns in (1, -3):
            if not np.allclose(w(x + turns * period, probes), w(x, probes), 1e-6, 0, True):
                raise ValueError(
                    f"w(x, z) does not repeat in x with period={period:.9g}; give the period to "
                    "full precision, or leave it out"
                )


def _shared(jumps: list[Array], shifts: Array, scale: float) -> Array:
    places = np.sort(np.concatenate([j + shift for j, shift in zip(jumps, shifts, strict=True)]))
    return places[1:][np.diff(places) < 1e-13 * scale]


def _confined_domain(
    w: Rate, x: Array, shortest: float, longest: float
) -> tuple[Interval, float, float]:
    """A domain from the potential that the rates imply.

    Its slope θ(x) is the root of ∫ w(x, z) (exp(θz) − 1) dz other than 0: the stationary law
    falls off as exp(−∫θ dx). Under detailed balance in a smooth Φ, θ is about Φ'.
    """
    lengths = np.geomspace(shortest, longest, 49)[1::2]
    z = np.append(lengths, -lengths)
    with np.errstate(all="ignore"):
        weight = w(x[:, None], z) * np.abs(z)
        broken = ~np.isfinite(weight).all(axis=1)
        low, high = np.full(x.size, -60.0), np.full(x.size, 60.0)
        for _ in range(30):
            middle = (low + high) / 2 + 1e-12
            theta = np.sinh(middle) * 1e-22 / shortest
            growth = (weight * np.expm1(np.minimum(theta[:, None] * z, 600))).sum(axis=1) / theta
            low, high = np.where(growth < 0, middle, low), np.where(growth < 0, high, middle)
    # Rates that overflow far out count as a steep rise, away from the places where they do not.
    if not broken.all():
        theta[broken] = np.sign(x[broken] - np.median(x[~broken])) / shortest
        rises = (theta[1:] + theta[:-1]) / 2 * np.diff(x)
        zero = x.size // 2
        phi = np.concatenate([-np.cumsum(rises[:zero][::-1])[::-1], [0], np.cumsum(rises[zero:])])
        quartiles, level, confining = survey.quartiles(x, phi)
        if confining:
            centre, scale = survey.bulk(quartiles)
            return survey.hull(x, phi - level < DOMAIN_HEIGHT, centre, scale), centre, scale
    raise ValueError(
        "the rates w(x, z) depend on x but are NaN or do not confine the walkers, so that no "
        "domain can be chosen; give domain=(low, high), or period= if they repeat"
    )
