"""A potential in the stretch that is worth looking at, and its deepest well."""

from typing import Any, NamedTuple

import numpy as np

from levytab._checks import Array, Interval
from levytab._process.langevin import Langevin
from levytab._process.process import Process
from levytab._survey.langevin.field import Field
from levytab._survey.langevin.survey_force import field_of
from levytab._survey.line import survey_potential
from levytab._survey.plane.frame import survey_plane
from levytab._survey.survey import Request, Survey
from levytab._survey.target import Profile, Target


def surveyed(process: Process, domain: Interval | None = None) -> Survey:
    if process._phi is None:
        raise ValueError("a process given by rates has no Φ to show; plot table.rates(x) instead")
    if process.period is not None:
        return survey_potential.survey_period(process._phi, process.period)[0]
    return survey_potential.survey_line(process._phi, process.eps1, process.eps2, Request(domain))[
        0
    ]


class Sketch(NamedTuple):
    deepest: Array | float | None
    facts: list[str]


def sketch(process: Process | Langevin, domain: Any, interval: Interval | None = None) -> Sketch:
    """A landscape in a few words. On the line the deepest point lies within the interval."""
    if isinstance(process, Langevin):
        return _of_force(field_of(process, domain), interval or (-np.inf, np.inf))
    if process._surface is not None:
        frame = survey_plane(process._surface, process.period or (None, None), domain)
        if frame.width is None:
            return Sketch(frame.wells[0], [])
        where = "deepest at ({:.6g}, {:.6g})".format(*frame.wells[0])
        return Sketch(frame.wells[0], [where, f"features about {frame.width:.2g} wide"])
    found, facts = surveyed(process, domain), []
    law = found.target or found.profile
    x = None if law is None else deepest(law, interval or (-np.inf, np.inf))
    if x is not None and not found.uniform:
        facts.append(f"deepest at x = {x:.6g}")
    if found.period and found.profile is not None and found.profile.tilt:
        facts.append(f"tilted by {found.profile.tilt:.4g} kT a period")
    if found.width is not None:
        facts.append(f"features about {found.width:.2g} wide; {found.breaks.size} walls and steps")
    return Sketch(x, facts)


def _of_force(field: Field, interval: Interval) -> Sketch:
    own = field.wells
    middles = np.nan_to_num(np.clip(field.rooms, *interval) / 2).sum(axis=1)
    places = np.append(own.places[np.argsort(-own.shares, kind="stable")], middles)
    places = places[(places > interval[0]) & (places < interval[1])]
    facts = [
        f"walkers gather within about {field.wells.scale:.2g} of x = {field.wells.centre:.6g}",
        f"{np.isfinite(field.rooms).sum()} walls, and {field.steps.size} steps of the force",
        "one stationary law" if field.confines else "no one stationary law",
    ]
    return Sketch(float(places[0]) if places.size else None, facts)


def outline(process: Process, domain: Interval | None = None) -> tuple[Array, Array, Array | None]:
    """Places, Φ, and ρ* if there is one. Samples are shown whole, and a lattice in two periods."""
    found, phi = surveyed(process, domain), process._phi
    assert phi is not None
    target = found.target
    if process.period is not None:
        low, high = (phi.hints[0] if phi.sampled else 0) + process.period * np.array([-0.5, 1.5])
    elif domain is not None or phi.sampled:
        low, high = domain or phi.hints[[0, -1]]
    elif target is not None:
        low, left, right, high = target.quantile(np.array([1e-4, 0.02, 0.98, 1 - 1e-4]))
        low, high = max(low, left - (right - left) / 2), min(high, right + (right - left) / 2)
    else:
        low, high = found.centre + 6 * found.scale * np.array([-1, 1])
        low, high = np.clip([low, high], *found.domain) if not found.uniform else (low, high)
        if found.profile is not None and not found.uniform:  # not far up a repulsive core
            lower = found.profile.x[found.profile.phi < found.profile.phi.min() + 15]
            low, high = max(low, lower[0]), min(high, lower[-1])
    # Room to show walls, but none further up a repulsive core.
    spare = 0.03 * (high - low) * (process.period is None and (phi.sampled or target is not None))
    features = np.concatenate([found.landmarks, found.breaks, np.nextafter(found.breaks, -np.inf)])
    features = found.between(np.unique(features), low - spare, high + spare)
    x = np.union1d(np.linspace(low - spare, high + spare, 2001), features)
    return x, phi(x), None if target is None else target.density(found.wrap(x))


def deepest(law: Target | Profile, interval: Interval) -> float | None:
    """The middle of the lowest stretch of a polygon within an open interval."""
    x = np.union1d(law.x, (law.x[1:] + law.x[:-1]) / 2)
    x = x[(x > interval[0]) & (x < interval[1])]
    phi = np.interp(x, law.x, np.minimum(law.phi, 1e300))
    if not (phi < 1e200).any():
        return None
    lowest = np.append(phi <= phi.min() + 1e-9, False)
    first = int(np.argmax(lowest))
    best = float(x[first + (np.argmin(lowest[first:]) - 1) // 2])
    # The roundest number that is as good.
    near = np.array([float(f"{best:.{digits}g}") for digits in range(1, 18)])
    good = np.interp(near, x, phi, np.inf, np.inf) <= phi.min() + 1e-4
    return float(near[np.argmax(good)])
