"""The survey of a potential in the plane: its wells, its bulk, its domain and its tails."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import BadLandscape
from levytab._input.patches import HIGHEST, Patches, Periods
from levytab._input.surfaces import Surface
from levytab._survey import power_law
from levytab._survey.periods import SLACK, Copies
from levytab._survey.plane import search
from levytab._survey.plane.mass import Mass
from levytab._survey.plane.scene import even_points
from levytab._survey.plane.search import Search
from levytab._survey.survey import DOMAIN_HEIGHT, MAX_EXTENT

_SIZES = np.geomspace(1e-12, 1e12, 300)
_FURTHEST = 1e30
_POINTS = 385  # along an axis
_AROUND_A_WELL = np.array([0.2, 0.45, 0.7, 1, 1.4, 2, 3, 5])  # in distances of a rise by 1
_OUTWARD = np.array([0, 0.03, 0.1, 0.2, 0.35, 0.6, 1, 2, 3, 5, 8, 13])
_SLACK = 2 * SLACK  # the places lie where Φ is low, so the rise that they show may be off as well
_ON_AN_EDGE = 0.01  # the share of places that rounding may put on either side of a slanting wall
_FAR = np.array([1e6, 1e7])  # in sizes of the wells: where the power of a marginal is read
_LEAST_ORDER = 0.005  # a marginal that falls as |x|^−1 within this has no norm


@dataclass(frozen=True, eq=False)
class Frame:
    """Each array has an entry for x and one for y."""

    phi: Surface  # without the tilt, like all else here
    tilt: Array  # the mean slope of Φ along a period
    domain: Array  # by axis, its two ends; one period if there is one
    centre: Array  # of the bulk, or the start of the period
    scale: Array  # the width of the bulk as a power of two, or the period
    period: Array  # 0 if there is none
    flat: Array  # whether Φ does not depend on this axis; then any period serves
    window: Array  # like `domain`: what a picture should show
    slope: Array  # a typical |∂Φ| where walkers are
    lowest: float  # of Φ
    ceiling: float  # places up to this height above `lowest` are tabulated within `tol`
    normed: bool  # whether exp(−Φ) has a finite norm, within the periods
    width: float | None  # of the features among which walkers live, if there are any
    moment_limits: Array
    wells: Array  # by well, the deepest first: x and y
    mass: Mass
    searched: str  # how far and how finely
    search: Search | None  # None if the domain is fixed

    @property
    def moment_limit(self) -> float:
        return float(self.moment_limits.min())

    def cloud(self, count: int) -> tuple[Array, Array]:
        """Evenly spread places x + iy, and the integral of exp(−height) that each stands for."""
        places, area = self.mass.points(*even_points(count)[:2])
        factor = np.nan_to_num(np.exp(self.lowest - self.phi(places.real, places.imag)))
        return places, factor * area / count

    def below(self, height: float) -> Array:
        """Like `domain`, around the places up to this height."""
        if self.search is None:
            return self.domain
        top, axes = self.lowest + height, self.mass.axes
        return _hull(self.search, top, axes, self.centre, self.scale, self.period)


def survey_plane(
    phi: Surface, periods: Periods, domain: object, hints: Array | None = None
) -> Frame:
    """`hints` are places x + iy that are known to matter."""
    period = np.array([p or 0.0 for p in periods])
    given = None if domain is None else _checked(domain, period)
    if phi.patches and [axis.period for axis in phi.patches.axes] == list(periods):
        return _of_samples(phi, phi.patches, period, given)
    limits = np.full((2, 2), _FURTHEST) * [-1, 1] if given is None else given
    found = Search(phi, np.where(period[:, None] > 0, [-np.inf, np.inf], limits))
    sizes = np.concatenate([-_SIZES[::-1], _SIZES * 1.003])
    axes = _with_known([sizes, sizes], period, given)
    values = found.on(axes[0][:, None], axes[1])
    tilt = _tilt(phi, period, axes, values)
    phi = found.phi = phi.levelled(tilt)
    flat = np.array([(values == values.take([0], axis)).all() for axis in (0, 1)]) & (period == 0)
    _find_a_well(found, axes, _in_periods(limits, np.zeros(2), period), period, hints)
    flat &= np.isfinite(values).any()
    period = np.where(flat, 1.0, period)

    def weigh(rough: bool) -> tuple[Mass, Array]:
        moment_limits = _moment_limits(found, period)
        normed = given is not None or bool((moment_limits > 0).all())
        mass = _weighed(found, axes, period, given, normed, rough)
        return mass, np.where(normed & (moment_limits > 0), moment_limits, np.inf)

    axes = _with_known(axes, period, given)
    centre, scale = weigh(rough=True)[0].bulk(period)
    ends = _in_periods(limits, np.zeros(2), period)
    # A second room is as likely to be round as to have the shape of the bulk.
    units = [scale, np.full(2, scale.min())][: 1 + (scale.max() > 2 * scale.min())]
    for unit in units:
        found.cast(search.nets(centre, unit, ends, period))
    searched = search.extent(centre, scale)
    if given is not None or period.all():
        searched = "the whole domain, at 768 by 768 points and more closely in the bulk"
    mass, moment_limits = weigh(rough=False)
    found.cast([mass.axes])

    centre, scale = mass.bulk(period)
    if not flat.all():  # a flat axis takes the other one's length
        period = np.where(flat, scale[~flat].max(), period)
        scale = np.where(flat, period, scale)
    depths = found.at(found.wells)
    lowest = float(depths[0])
    wells = found.wells[depths <= lowest + DOMAIN_HEIGHT]
    if given is None:
        ends = _hull(found, lowest + DOMAIN_HEIGHT, mass.axes, centre, scale, period)
    ends = _within(ends, centre, scale, period)
    slope, width = (np.zeros(2), None) if flat.all() else mass.steepness()
    return Frame(
        *(phi, tilt, ends, centre, scale, period, flat),
        window=np.where(period[:, None] > 0, ends, mass.window(scale)),
        slope=slope,
        lowest=lowest,
        ceiling=DOMAIN_HEIGHT if given is None else HIGHEST,
        normed=mass.normed and not flat.any(),
        width=width,
        moment_limits=moment_limits,
        wells=np.stack([wells.real, wells.imag], axis=1),
        mass=mass,
        searched=searched,
        search=found if given is None else None,
    )


def _of_samples(phi: Surface, patches: Patches, period: Array, given: Array | None) -> Frame:
    """Nothing hides between samples, so there is nothing to search for."""
    phi, start = phi.levelled(patches.tilt), np.array([axis.start for axis in patches.axes])
    ends = np.array([axis.points[[0, -1]] for axis in patches.axes])
    # The walls at the grid's edge belong to the domain.
    ends += np.array([np.diff(axis.points)[[0, -1]] for axis in patches.axes]) * [-1, 1]
    ends = _in_periods(ends if given is None else given, start, period)
    axes = []
    for axis, (low, high) in zip(patches.axes, ends, strict=True):
        points = low + (axis.points - low) % axis.period if axis.period else axis.points
        points = points[(points >= low) & (points <= high)]
        even = low + (high - low) * (np.arange(_POINTS) + 0.37) / _POINTS
        axes.append(Mass.merged(points, even))
    values = phi(axes[0][:, None], axes[1])
    if np.isinf(values).all():
        raise BadLandscape("no allowed sample lies within the domain; widen it, or leave it out")
    mass = Mass(axes, values, True)
    centre, scale = mass.bulk(period)
    i, j = np.unravel_index(values.argmin(), values.shape)
    slope, width = mass.steepness()
    return Frame(
        *(phi, patches.tilt, ends, np.where(period > 0, start, centre), scale, period),
        flat=np.zeros(2, bool),
        window=np.where(period[:, None] > 0, ends, mass.window(scale)),
        slope=slope,
        lowest=float(values.min()),
        ceiling=HIGHEST,
        normed=True,
        width=width,
        moment_limits=np.full(2, np.inf),
        wells=np.array([[axes[0][i], axes[1][j]]]),
        mass=mass,
        searched="every sample",
        search=None,
    )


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
    return _in_periods(ends, np.zeros(2), period)


def _in_periods(ends: Array, start: Array, period: Array) -> Array:
    return np.where(period[:, None] > 0, start[:, None] + period[:, None] * [0, 1], ends)


def _within(ends: Array, centre: Array, scale: Array, period: Array) -> Array:
    limits = (centre + sign * MAX_EXTENT * scale for sign in (-1, 1))
    return _in_periods(np.clip(ends.T, *limits).T, centre, period)


def _stretched(centre: float, scale: float, ends: Sequence[float] | Array, count: int) -> Array:
    """Even near the centre and geometric further out, and off all round numbers."""
    low, high = np.arcsinh((np.asarray(ends) - centre) / scale)
    return centre + scale * np.sinh(np.linspace(low, high, count) + 1.37e-7)


def _with_known(axes: list[Array], period: Array, given: Array | None) -> list[Array]:
    even, found = (np.arange(_POINTS) + 0.37) / _POINTS, list(axes)
    for i in range(2):
        if period[i]:
            found[i] = even * period[i]
        elif given is not None:
            low, high = given[i]
            inside = axes[i][(axes[i] > low) & (axes[i] < high)]
            found[i] = Mass.merged(inside, low + (high - low) * even)
    return found


def _tilt(phi: Surface, period: Array, axes: list[Array], values: Array) -> Array:
    low = np.argwhere(values < values.min() + DOMAIN_HEIGHT)
    low, tilt = low[:: 1 + len(low) // 997], np.zeros(2)
    x, y = axes[0][low[:, 0]], axes[1][low[:, 1]]
    along = partial(phi, y=y), partial(phi, x)
    for i in np.flatnonzero(period).tolist() if low.size else ():
        copies = Copies.of(along[i], (x, y)[i], period[i])
        rise = np.sort(copies.rises[0])[x.size // 2]
        copies.check("Φ", _SLACK, rise, _ON_AN_EDGE, "xy"[i])
        tilt[i] = rise / period[i] if abs(rise) > _SLACK else 0
    return tilt


def _find_a_well(
    found: Search, axes: list[Array], ends: Array, period: Array, hints: Array | None
) -> None:
    found.cast([axes])
    if hints is not None and hints.size:
        found.descend(hints, 1e-6 * (np.abs(hints) + 1e-6) * (1 + 1j))
    if not found.wells.size:
        origin = np.clip(0, ends[:, 0], ends[:, 1])
        found.cast(search.nets(origin, np.full(2, 0.125), ends, period))
    if not found.wells.size:
        raise BadLandscape(
            "Φ is not finite at any place that was tried; if the allowed region is small and far "
            "from 0, give domain=((x_low, x_high), (y_low, y_high)) around it"
        )
    x, y = (axis[np.abs(axis) < _SIZES[-1] / 1e3] for axis in axes)
    if np.abs(ends).max() < _FURTHEST or abs(found.wells[0]) < _SIZES[-1] / 1e3:
        return
    if found.at(found.wells[:1])[0] + 1 < found.on(x[:, None], y).min(initial=np.inf):
        raise BadLandscape(
            "Φ falls without bound, so that walkers run away and no domain can be chosen; "
            "give domain=((x_low, x_high), (y_low, y_high))"
        )


def _weighed(
    found: Search, axes: list[Array], period: Array, given: Array | None, normed: bool, rough: bool
) -> Mass:
    """On a grid that is drawn again, closer where the last one has shown mass."""
    wells, reach = found.distinct(found.at(found.wells[:1])[0] + DOMAIN_HEIGHT / 2)
    offsets = (reach * [-1, 1])[:, :, :, None] * _AROUND_A_WELL
    around = (wells[:, :, None, None] + offsets).reshape(2, -1)
    closer, scale = [np.empty(0)] * 2, np.zeros(2)
    for step in range(12):
        for i in range(2) if normed else ():
            more = np.append(around[i], closer[i])
            more = more % period[i] if period[i] else more.clip(*found.limits[i])
            axes = [*axes[:i], Mass.merged(axes[i], more), *axes[i + 1 :]]
        mass = Mass(axes, found.on(axes[0][:, None], axes[1]), normed)
        before, (centre, scale) = scale, mass.bulk(period)
        if (rough and normed) or (step > normed and (np.abs(np.log(scale / before)) < 1).all()):
            break
        closer = mass.quantiles()
        axes = [
            _stretched(c, s, (c - s * MAX_EXTENT, c + s * MAX_EXTENT), _POINTS * (2 - normed))
            for c, s in zip(centre, scale, strict=True)
        ]
        axes = _with_known(axes, period, given)
    return mass


def _hull(
    found: Search, top: float, axes: list[Array], centre: Array, scale: Array, period: Array
) -> Array:
    """A rectangle around all that is known to lie below `top`, with no way out through a side."""
    low = np.append(found.wells, found.seen)
    low = low[found.at(low) <= top]
    ends = np.array([[part.min(), part.max()] for part in (low.real, low.imag)])
    ends = _within(ends + 1e-3 * scale[:, None] * [-1, 1], centre, scale, period)
    for _ in range(60):
        before = ends.copy()
        for axis in np.flatnonzero(period == 0).tolist():
            c, s, span = centre[1 - axis], scale[1 - axis], ends[1 - axis]
            span = span if period[1 - axis] else span + np.ptp(span) * np.array([-3, 3])
            nodes = Mass.merged(_stretched(c, s, span, 1024), axes[1 - axis])
            far = np.maximum(np.abs(ends[axis] - centre[axis]), scale[axis]) * [-1, 1]
            trial = ends[axis, :, None] + far[:, None] * _OUTWARD
            closed = found.lowest_on_lines(axis, trial.ravel(), nodes)[1].reshape(2, -1) >= top
            closed[:, -1] = True
            ends[axis] = trial[[0, 1], closed.argmax(axis=1)]
        ends = _within(ends, centre, scale, period)
        if (ends == before).all():
            break
    return ends


def _moment_limits(found: Search, period: Array) -> Array:
    """If the marginal of ρ* falls as x^−α, its moments exist below the order α − 1. Else 0."""
    lowest = found.at(found.wells[:1])[0]
    wells, reach = found.distinct(lowest + DOMAIN_HEIGHT)
    size = np.maximum(reach[:, 0].max(axis=1), np.ptp(wells, axis=1))[period == 0].max(initial=0)
    whole, limits = Search(found.phi, np.full((2, 2), np.inf) * [-1, 1]), np.full(2, np.inf)
    for axis in np.flatnonzero(period == 0).tolist():
        other = 1 - axis
        at = wells[axis, 0] + size * np.append(_FAR, -_FAR)
        nodes = _stretched(0, 1, (-1e22, 1e22), 5000) * min(reach[other, 0].min(), size)
        nodes = nodes / nodes[-1] * max(nodes[-1], 1e12 * size)
        lines = np.tile(np.linspace(0, period[other], _POINTS), (4, 1))
        if not period[other]:
            lines = whole.lowest_on_lines(axis, at, wells[other, 0] + nodes)[0][:, None] + nodes
        values = whole.on_lines(axis, at[:, None], lines)
        least = values.min(axis=1)
        with np.errstate(all="ignore"):
            sums = np.trapezoid(np.exp(least[:, None] - values), lines)
            sides = (least - np.log(sums)).reshape(2, 2)
        orders = np.array([power_law.moment_limit(power_law.fitted(_FAR, side)) for side in sides])
        # A plateau that no walker climbs to does not count.
        reached = least[1::2] < lowest + DOMAIN_HEIGHT
        limits[axis] = np.where(orders > _LEAST_ORDER, orders, np.where(reached, 0, np.inf)).min()
    return limits
