"""The survey of a potential in the plane: its bulk, its domain and the width of its features."""

import math
from dataclasses import dataclass

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input.surfaces import Periods, Surface
from levytab._survey import survey
from levytab._survey.survey import DOMAIN_HEIGHT, MAX_EXTENT

_SIZES = np.geomspace(1e-12, 1e12, 300)
_POINTS = 385  # along an axis
_MOST_WELLS = 64
_HIGHEST_START = 140.0  # with a domain of the user's own; exp(−Φ/2) must fit into float32


@dataclass(frozen=True, eq=False)
class Frame:
    """Each array has an entry for x and one for y."""

    domain: Array  # by axis, its two ends; one period if there is one
    centre: Array
    scale: Array  # the width of the bulk as a power of two, or the period
    period: Array  # 0 if there is none
    flat: Array  # whether Φ does not depend on this axis; then any period serves
    window: Array  # like `domain`: what a picture should show
    slope: Array  # the mean of |∂Φ| where walkers are
    lowest: float  # of Φ
    ceiling: float  # places up to this height above `lowest` are tabulated within `tol`
    normed: bool  # whether exp(−Φ) has a finite norm, within the periods
    width: float | None  # of the features among which walkers live, if there are any
    moment_limit: float
    wells: Array  # by well, the deepest first: x and y


def survey_plane(phi: Surface, periods: Periods, domain: object) -> Frame:
    period = np.array([p or 0.0 for p in periods])
    given = None if domain is None else _checked(domain, period)
    sizes = np.concatenate([-_SIZES[::-1], _SIZES * 1.003])
    axes = _with_known(phi, [sizes, sizes], period, given)
    values = _sample(phi, axes, given)
    _check_periods(phi, period, axes, values)
    flat = np.array([(values == values.take([0], axis)).all() for axis in (0, 1)]) & (period == 0)
    period, wells = np.where(flat, 1.0, period), _wells(phi, axes, values, given)
    centre, scale = wells[0], np.maximum(np.abs(wells[0]) * 1e-3, 1e-12)
    for step in range(12):
        if step:
            axes = _with_known(phi, _stretched(centre, scale, None), period, given)
            values = _sample(phi, axes, given)
        mass, normed = _mass(axes, values, period, given)
        before, (centre, scale) = scale, _bulk(axes, mass, period)
        if step and (np.abs(np.log(scale / before)) < 1).all():
            break
    wells = np.vstack([wells, _wells(phi, axes, values, given)])
    lowest = float(min(phi(*wells.T).min(), values.min()))
    wells = wells[phi(*wells.T) < lowest + DOMAIN_HEIGHT]
    ends = given if given is not None else _hull(axes, values < lowest + DOMAIN_HEIGHT, wells)
    ends = _within(ends, centre, scale, period)

    axes = _with_known(phi, _stretched(centre, scale, ends), period, given)
    values = _sample(phi, axes, given)
    wells = np.vstack([wells, _wells(phi, axes, values, given)])
    lowest = float(min(phi(*wells.T).min(), values.min()))
    wells = wells[np.argsort(phi(*wells.T), kind="stable")]
    wells = wells[phi(*wells.T) < lowest + DOMAIN_HEIGHT]
    mass = _mass(axes, values, period, given, normed)[0]
    centre, scale = _bulk(axes, mass, period)
    if given is None:
        ends = _hull(axes, values < lowest + DOMAIN_HEIGHT, wells)
        ends = _widened(phi, _within(ends, centre, scale, period), centre, scale, period, lowest)
    slope, width = _steepness(axes, values, mass, normed, flat)
    if not flat.all():  # a flat axis takes the other one's length
        period = np.where(flat, scale[~flat].max(), period)
        scale = np.where(flat, period, scale)
    ends = _within(ends, centre, scale, period)
    window = np.array(
        [
            survey.weighted_quantile(a, m, [1e-4, 0.02, 0.98, 1 - 1e-4])
            for a, m in zip(axes, _shares(mass), strict=True)
        ]
    )
    reach = (window[:, 2] - window[:, 1] + 0.1 * scale)[:, None] * [-0.7, 0.7]
    window = np.clip(window[:, ::3] + reach / 4, *(window[:, 1:3] + reach).T[:, :, None])
    window = np.where(period[:, None] > 0, ends, window)
    ceiling = DOMAIN_HEIGHT if given is None else _HIGHEST_START
    limit = _moment_limit(phi, centre, scale, period) if normed else math.inf
    facts = lowest, ceiling, normed and not flat.any(), width, limit
    return Frame(ends, centre, scale, period, flat, window, slope, *facts, wells)


def _checked(domain: object, period: Array) -> Array:
    ends = _checks.floats("domain", domain)
    if (
        ends.shape != (2, 2)
        or not (ends[:, 0] < ends[:, 1]).all()
        or np.isinf(ends[period == 0]).any()
    ):
        raise ValueError(
            f"domain={domain!r:.80} is not a rectangle; give ((x_low, x_high), (y_low, y_high))"
        )
    return np.where(period[:, None] > 0, period[:, None] * [0, 1], ends)


def _stretched(centre: Array, scale: Array, ends: Array | None) -> list[Array]:
    """Even near the centre and geometric further out, and off all round numbers."""
    reach = (
        np.full((2, 2), MAX_EXTENT) * [-1, 1]
        if ends is None
        else (ends.T - centre).T / scale[:, None]
    )
    points = _POINTS if ends is None else 2 * _POINTS
    steps = [np.linspace(a, b, points) + 1.37e-7 for a, b in np.arcsinh(reach)]
    return [c + s * np.sinh(u) for c, s, u in zip(centre, scale, steps, strict=True)]


def _with_known(phi: Surface, axes: list[Array], period: Array, given: Array | None) -> list[Array]:
    for i in range(2):
        if period[i]:
            axes[i] = (np.arange(_POINTS) + 0.37) * period[i] / _POINTS
        elif given is not None or phi.grid is not None:
            low, high = given[i] if given is not None else phi.grid[i][[0, -1]]  # type: ignore[index]
            axes[i] = np.union1d(axes[i], low + (high - low) * (np.arange(256) + 0.37) / 256)
    return axes


def _sample(phi: Surface, axes: list[Array], given: Array | None) -> Array:
    """With inf for what is not defined. The builder refuses that where it matters."""
    values = _defined(phi, axes[0][:, None], axes[1], given)
    if np.isinf(values).all():
        raise ValueError(
            "Φ is not finite at any place that was tried; if the allowed region is small and far "
            "from 0, give domain=((x_low, x_high), (y_low, y_high)) around it"
        )
    return values


def _defined(phi: Surface, x: Array, y: Array, given: Array | None) -> Array:
    values = np.maximum(np.nan_to_num(phi(x, y), nan=np.inf, posinf=np.inf), -1e300)
    if given is not None:
        inside = (x >= given[0, 0]) & (x <= given[0, 1]) & (y >= given[1, 0]) & (y <= given[1, 1])
        values = np.where(inside, values, np.inf)
    return values


def _check_periods(phi: Surface, period: Array, axes: list[Array], values: Array) -> None:
    low = np.argwhere(values < values.min() + DOMAIN_HEIGHT)
    low = low[:: 1 + len(low) // 997]
    x, y, here = axes[0][low[:, 0]], axes[1][low[:, 1]], values[tuple(low.T)]
    for name, step in zip("xy", np.diag(period), strict=True):
        for turns in (1, -7) if step.any() else ():
            if (
                np.mean(
                    ~np.isclose(phi(x + turns * step[0], y + turns * step[1]), here, 1e-9, 1e-5)
                )
                > 0.01
            ):
                raise ValueError(
                    f"Φ does not repeat along {name} with period={step.max():.9g}, and a tilt "
                    "exists only on the line; give the period to full precision, or leave it out"
                )


def _wells(phi: Surface, axes: list[Array], values: Array, given: Array | None) -> Array:
    """The lowest samples without a lower neighbour, followed downhill. The deepest first."""
    padded, dips = np.pad(values, 1, constant_values=np.inf), np.isfinite(values)
    for i, j in np.ndindex(3, 3):
        beside = padded[i : i + values.shape[0], j : j + values.shape[1]]
        dips &= values < beside if (i, j) < (1, 1) else values <= beside
    found = np.argwhere(dips)[np.argsort(values[dips], kind="stable")[:_MOST_WELLS]]
    place = np.array([axis[at] for axis, at in zip(axes, found.T, strict=True)])
    step = np.array([np.gradient(axis)[at] for axis, at in zip(axes, found.T, strict=True)])
    offsets = np.array(sorted(np.ndindex(7, 7), key=lambda ij: ij != (3, 3))).T[:, None] / 3 - 1
    for _ in range(28):
        trial = place[:, :, None] + step[:, :, None] * offsets
        best = np.argmin(_defined(phi, trial[0], trial[1], given), axis=1)
        place, step = trial[:, np.arange(best.size), best], step * 0.55
    return place.T[np.argsort(phi(*place), kind="stable")]


def _mass(
    axes: list[Array], values: Array, period: Array, given: Array | None, normed: bool | None = None
) -> tuple[Array, bool]:
    """Per sample, that of exp(−Φ); or, if it has no norm, how much exp(−Φ) changes there."""
    factor = np.exp(values.min() - values)
    mass = factor * np.outer(*map(np.gradient, axes))
    if normed is None:
        far = [
            np.abs(a) > np.abs(a).max() / 1e3 if not p and given is None else a != a
            for a, p in zip(axes, period, strict=True)
        ]
        outer = far[0][:, None] | far[1]
        normed = bool(mass[outer].sum() < 1e-5 * mass.sum())
        if values[~outer].min() - values.min() > 1 and not normed:
            raise ValueError(
                "Φ falls without bound, so that walkers run away and no domain can be chosen; "
                "give domain=((x_low, x_high), (y_low, y_high))"
            )
    if normed:
        return mass, True
    return np.abs(np.gradient(factor, axis=0)) + np.abs(np.gradient(factor, axis=1)) + 1e-300, False


def _shares(mass: Array) -> tuple[Array, Array]:
    return mass.sum(axis=1), mass.sum(axis=0)


def _bulk(axes: list[Array], mass: Array, period: Array) -> tuple[Array, Array]:
    found = []
    for axis, share, length in zip(axes, _shares(mass), period, strict=True):
        below = np.cumsum(share) - share / 2
        low, high = np.interp(np.array([0.25, 0.75]) * share.sum(), below, axis)
        found.append((0.0, length) if length else survey.bulk((low, high)))
    centre, scale = np.array(found).T
    return centre, scale


def _hull(axes: list[Array], low: Array, wells: Array) -> Array:
    ends = []
    for i, axis in enumerate(axes):
        at = np.append(np.flatnonzero(low.any(axis=1 - i)), np.searchsorted(axis, wells[:, i]))
        ends.append(axis[np.clip([at.min() - 1, at.max() + 1], 0, axis.size - 1)])
    return np.array(ends)


def _within(ends: Array, centre: Array, scale: Array, period: Array) -> Array:
    limits = (centre + sign * MAX_EXTENT * scale for sign in (-1, 1))
    return np.where(period[:, None] > 0, period[:, None] * [0, 1], np.clip(ends.T, *limits).T)


def _widened(
    phi: Surface, ends: Array, centre: Array, scale: Array, period: Array, lowest: float
) -> Array:
    """A valley may be too narrow for the grid, so each side is searched closely for a way out."""
    for _ in range(100):
        before = ends.copy()
        for axis, side in np.ndindex(2, 2):
            other = 1 - axis
            span = np.arcsinh((ends[other] - centre[other]) / scale[other])
            along = centre[other] + scale[other] * np.sinh(np.linspace(span[0], span[1], 8192))
            place = (along, ends[1, side]) if axis else (ends[0, side], along)
            if (phi(*place) < lowest + DOMAIN_HEIGHT).any():
                ends[axis, side] += (
                    (2 * side - 1) * 0.3 * max(abs(ends[axis, side] - centre[axis]), scale[axis])
                )
        ends = _within(ends, centre, scale, period)
        if (ends == before).all():
            break
    return ends


def _steepness(
    axes: list[Array], values: Array, mass: Array, normed: bool, flat: Array
) -> tuple[Array, float | None]:
    if flat.all():
        return np.zeros(2), None
    with np.errstate(all="ignore"):
        slopes = np.abs([np.gradient(values, axis, axis=i) for i, axis in enumerate(axes)])
        steepness = np.hypot(*np.nan_to_num(slopes, posinf=0))
    slopes, weights = np.nan_to_num(slopes, posinf=0), mass.ravel()
    counted = weights > 1e-9 * weights.max()
    typical = [survey.weighted_quantile(s.ravel()[counted], weights[counted], 0.6) for s in slopes]
    # A flat room has the width of its narrower side.
    spans = [
        np.ptp(survey.weighted_quantile(a, m, [0.25, 0.75]))
        for a, m in zip(axes, _shares(mass), strict=True)
    ]
    room = min(span for span, is_flat in zip(spans, flat, strict=True) if not is_flat) / 2
    steep = float(survey.weighted_quantile(steepness.ravel()[counted], weights[counted], 0.8))
    steep = max(steep, 1 / room if room else 0)
    return np.array(typical), 1 / steep if steep else None


def _moment_limit(phi: Surface, centre: Array, scale: Array, period: Array) -> float:
    """With ρ* ~ r^−α far out in d open directions, moments exist below the order α − d."""
    angle, open_axes = np.arange(64) * np.pi / 32, period == 0
    way = np.round([np.cos(angle), np.sin(angle)], 12) * (scale * open_axes)[:, None]
    way = way[:, way.any(axis=0)]
    near, far = (phi(*(centre[:, None] + r * way)) for r in (1e8, 1e9))
    with np.errstate(invalid="ignore"):
        powers = np.nan_to_num((far - near) / math.log(10), nan=np.inf, posinf=np.inf)
    limit = powers.min(initial=np.inf) - open_axes.sum()
    return round(float(limit), 3) if limit < 1000 else math.inf
