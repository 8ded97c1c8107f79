"""The places that the flow of a Langevin equation runs into, and which of them walkers visit.

A *well* is a minimum of U. It may lie at a wall that the force pushes into. Its *width* is the
distance at which force and noise are equally strong. A *ridge* is the top between two wells.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levytab._checks import Array, Interval
from levytab._process.noise import Noise
from levytab._survey import scan
from levytab._survey.langevin import climbs

Function = Callable[[Array], Array]

_LENGTHS = np.geomspace(1e-30, 1e30, 601)
_MOST = 200  # wells; of more, the deepest are kept
_VISITED = 1e-4  # of the fullest well's walkers: fewer cannot show at the default `tol`
_FELT = 0.02  # of the noise's speed: ripples of a weaker force change a rate by under 2e-4
_ROUNDING = 1e-5  # of a force that is the difference quotient of a U
_SAMPLES_A_PEAK = 4  # over a shorter way the samples do not show how the force grows
_SECTIONS, _ROUNDS = 32, 8  # narrow a bracket by 2^40, in few calls of the force
_OFF_ROUND = 0.00137
_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Wells:
    """In the order of their places. A field without any has one made up, where it bends most."""

    places: Array
    widths: Array
    times: Array  # in which each forgets its start
    shares: Array  # roughly, of the walkers in the long run, as a part of the fullest well's
    depths: Array  # e-folds by which the easier way out is rare
    drift: float  # of the jumps that are shorter than a usual width

    @cached_property
    def visited(self) -> Array:
        """These alone set the scales."""
        return self.shares >= _VISITED

    @cached_property
    def centre(self) -> float:
        return float(self.places[self.visited][[0, -1]].mean())

    @cached_property
    def scale(self) -> float:
        visited = self.visited
        return float(max(np.ptp(self.places[visited]) / 2, np.median(self.widths[visited])))

    @cached_property
    def width(self) -> float:
        return float(self.widths[self.visited].min())

    @cached_property
    def time(self) -> float:
        return float(self.times[self.visited].min())

    @property
    def speed(self) -> float:
        return self.width / self.time

    @property
    def fullest(self) -> float:
        return float(self.places[np.lexsort((self.depths, self.shares))[-1]])


class Ground(NamedTuple):
    """Where wells are sought. Walkers leave at an end of the window, so that is no wall."""

    force: Function
    x: Array
    rooms: Array
    window: Interval
    period: float | None
    blur: Function = np.zeros_like  # the length below which the force around a place is not known


class _Slopes(NamedTuple):
    """The force with the noise's drift at many places. Each wall is one, and pushes inwards."""

    x: Array
    force: Array
    walls: Array  # indices

    @classmethod
    def of(cls, ground: Ground, force: Array) -> "_Slopes":
        edges, (low, high) = ground.rooms.ravel(), ground.window
        kept = scan.within(edges, ground.x) & (force != 0) & ~np.isin(ground.x, edges)
        real = np.isfinite(edges) & (edges >= low) & (edges <= high)
        x, pushes = np.append(ground.x[kept], edges[real]), np.resize([_TINY, -_TINY], edges.size)
        order = np.argsort(x, kind="stable")
        force = np.append(force[kept], pushes[real])[order]
        return cls(x[order], force, np.flatnonzero(order >= kept.sum()))

    @property
    def means(self) -> Array:
        return (self.force[1:] + self.force[:-1]) / 2

    @property
    def works(self) -> Array:
        return np.diff(self.x) * self.means

    def spacing(self, places: Array) -> Array:
        return np.interp(places, self.x[1:], np.diff(self.x))

    def work_from(self, origin: float) -> Function:
        summed = scan.summed_from(self.works, int(np.searchsorted(self.x[:-1], origin)))
        return lambda x: np.interp(x, self.x, summed)

    def turns(self) -> tuple[Array, Array]:
        """The samples just below the wells, and just below the ridges between them."""
        turns = np.flatnonzero(np.diff(self.force > 0))
        inwards = np.flatnonzero(self.force[turns] > 0)
        if inwards.size == 0:
            return inwards, inwards
        turns = turns[inwards[0] : inwards[-1] + 1]
        if inwards.size <= _MOST:
            return turns[::2], turns[1::2]
        height = np.append(0, -np.cumsum(np.add.reduceat(self.works[: turns[-1]], turns[:-1])))
        kept = scan.deepest_minima(height, _MOST)
        tops = [a + np.argmax(height[a:b]) for a, b in itertools.pairwise(kept)]
        return turns[kept], turns[np.array(tops, int)]


def zeros(force: Function, low: Array, high: Array) -> Array:
    """Where the force turns from right to left in each bracket: the middle of where it is 0."""
    if low.size == 0:
        return low
    first, low, high = low, np.array([low, low]), np.array([high, high])
    for _ in range(_ROUNDS):  # the first row seeks where the force reaches 0, and the second passes
        x = np.linspace(low, high, _SECTIONS + 1)
        values = force(x[1:-1].ravel()).reshape(x[1:-1].shape)
        past = np.stack([values[:, 0] <= 0, values[:, 1] < 0], axis=1)
        before = np.where(past.any(axis=0), past.argmax(axis=0), _SECTIONS - 1)[None]
        low, high = (np.take_along_axis(x, before + k, axis=0)[0] for k in (0, 1))
    return np.mean(np.where(low == first, low, high), axis=0)


def peaks(force: Function, x: Array, values: Array, drift: float) -> Array:
    """The wells' places under another drift. `values` is the force at the places x."""
    values = values + drift
    x, values = x[values != 0], values[values != 0]
    at = np.flatnonzero((values[:-1] > 0) & (values[1:] < 0))
    at = at[:: 1 + at.size // _MOST]
    return zeros(lambda x: force(x) + drift, x[at], x[at + 1])


def find(ground: Ground, force: Array, noise: Noise) -> Wells:
    """`force` is that at the ground's places."""
    drift = 0.0

    def drifted(x: Array) -> Array:
        return ground.force(x) + drift

    for _ in range(4 if noise.beta else 1):  # skewed short jumps move a well
        slopes = _Slopes.of(ground, force + drift)
        below, tops = slopes.turns()
        places = zeros(drifted, slopes.x[below], slopes.x[below + 1])
        widths = _widths(ground._replace(force=drifted), slopes, places, noise)
        if real := bool(np.isfinite(widths).any()):
            widths = np.minimum(widths, widths[np.isfinite(widths)].max())
        else:
            places, widths = _made_up(ground, force, noise)
        widths = np.minimum(widths, (ground.period or np.inf) / 4)
        drift = float(noise.short(1, np.median(widths)))
    times = 1 / np.maximum(_stiffness(ground.force, places, widths), noise.rate(widths))
    if not real:
        return Wells(places, widths, times, np.ones(1), np.zeros(1), drift)
    shares, depths = _shares(slopes, below, tops, times, widths, noise)
    return _of_a_lattice(Wells(places, widths, times, shares, depths, drift), ground)


def _of_a_lattice(found: Wells, ground: Ground) -> Wells:
    """Those of one period. Walkers go through them all, whatever the tilt."""
    if not ground.period:
        return found
    own = np.ones(found.places.size, bool)
    if not np.isfinite(ground.rooms).any():
        # The samples reach half a period further each way. No round place lies on this seam.
        seam = -_OFF_ROUND * ground.period
        own = (found.places > seam) & (found.places < seam + ground.period)
    places, widths, times = (values[own] for values in (found.places, found.widths, found.times))
    return Wells(places, widths, times, np.ones(places.size), found.depths[own], found.drift)


def _widths(ground: Ground, slopes: _Slopes, places: Array, noise: Noise) -> Array:
    """inf for a well that has no length of its own."""
    if places.size == 0:
        return places
    room = np.searchsorted(ground.rooms[:, 0], places, "right") - 1
    floor, ceiling = ground.rooms[room].T[:, :, None]
    lengths = _LENGTHS[_LENGTHS.searchsorted(1e-13 * np.abs(places).min()) :]
    lengths = lengths[lengths < (ground.period or np.inf)]
    below, above = places[:, None] - lengths, places[:, None] + lengths
    known = lengths > (ground.blur(places) + 1e-12 * np.abs(places))[:, None]
    known &= (below >= np.maximum(floor, ground.window[0])) | (
        above <= np.minimum(ceiling, ground.window[1])
    )

    def strength(from_below: Array, from_above: Array) -> Array:
        """Of the force on the weaker side, against the speed of the noise. A wall is stronger."""
        sides = (
            np.where(below < floor, np.inf, from_below),
            np.where(above > ceiling, np.inf, -from_above),
        )
        return np.where(known, np.minimum(*sides) / (lengths * noise.rate(lengths)), np.nan)

    with np.errstate(all="ignore"):
        ratio = strength(ground.force(below), ground.force(above))
        matched = np.where(np.diff(ratio > 1) & known[:, 1:] & known[:, :-1], lengths[:-1], np.inf)
        # Where the force is the stronger at every length, the width is where it is least so.
        least, most = np.fmin.reduce(ratio, axis=1), np.fmax.reduce(ratio, axis=1)
        stronger = ((least > 1) & (most > 2 * least))[:, None] & (ratio == least[:, None])
        matched = np.where(stronger[:, :-1], lengths[:-1], matched)
        # Averaged over the outer half of the way, so that fine ripples do not pose as wide ones.
        work = slopes.work_from(float(np.median(places)))
        outer = [
            (work(at) - work((at + places[:, None]) / 2)) / (lengths / 2) for at in (below, above)
        ]
        ratio = strength(-outer[0], outer[1])
        # As far as the noise spreads while the force would carry a walker over the length.
        ratio[lengths < _SAMPLES_A_PEAK * slopes.spacing(places)[:, None]] = np.nan
        apparent = np.where(_peaks(ratio), noise.spread(1 / (ratio * noise.rate(lengths))), np.inf)
    widths = np.minimum(matched.min(axis=1), np.where(ratio > _FELT, apparent, np.inf).min(axis=1))
    if np.isinf(widths).all():
        widths = apparent.min(axis=1)
    return np.minimum(widths, np.maximum(places - floor[:, 0], ceiling[:, 0] - places))


def _peaks(ratio: Array) -> Array:
    """Where a force falls off again before it has matched the noise, as in a shallow well."""
    later = np.fmin.accumulate(ratio[:, ::-1], axis=1)[:, ::-1]
    padded = np.pad(ratio, ((0, 0), (1, 1)), constant_values=np.nan)
    highest = (ratio > 1.001 * padded[:, :-2]) & (ratio >= padded[:, 2:])
    return highest & (ratio > 0) & (ratio < 1) & (later < ratio / 2)


def _made_up(ground: Ground, force: Array, noise: Noise) -> tuple[Array, Array]:
    """Where the force bends most among the places that it does not sweep walkers out of.

    That is the top of a barrier, a bottleneck, or the foot of a repulsive core. An even force has
    no such place, and then the window or a unit of time gives the length.
    """
    x, (low, high) = ground.x, np.clip(ground.rooms[0], *ground.window)
    change, size = np.abs(np.diff(force)), np.abs(force[1:]) + np.abs(force[:-1])
    with np.errstate(all="ignore"):
        slope = change / np.diff(x)
        lengths = noise.spread(1 / slope)
        slow = (size / 2 < slope * lengths) & (change > _ROUNDING * size) & (np.diff(x) < lengths)
    longest = (ground.period or np.inf) / 4 if np.isinf(high - low) else (high - low) / 2
    if slow.any() and lengths[slow].min() < longest:
        best = np.flatnonzero(slow)[np.argmin(lengths[slow])]
        return x[best, None], lengths[best, None]
    if np.isfinite(high - low):
        return np.array([(low + high) / 2]), np.array([longest])
    place = low if np.isfinite(low) else high if np.isfinite(high) else 0.0
    return np.array([place]), np.array([longest if ground.period else noise.spread(1.0)])


def _stiffness(force: Function, places: Array, widths: Array) -> Array:
    """The usual slope of the force within a width, on the softer side."""
    around = places[:, None] + widths[:, None] * np.linspace(-1, 1, 9)
    slopes = np.abs(np.diff(force(around))).reshape(-1, 2, 4) / (widths / 4)[:, None, None]
    return np.median(slopes, axis=2).min(axis=1)


def _shares(
    slopes: _Slopes, wells: Array, ridges: Array, times: Array, widths: Array, noise: Noise
) -> tuple[Array, Array]:
    """With the depths. Each well is in balance with its neighbours, or fed by the fullest one."""
    marks = np.append(np.stack([wells[:-1], ridges], axis=1).ravel(), wells[-1])
    creep, leap = climbs.between(noise, slopes.x, slopes.means, marks)
    walled = np.isin(ridges, slopes.walls)
    efolds = np.minimum(np.where(creep > 0, creep, np.inf), leap)
    efolds = np.where(np.isfinite(efolds), efolds, 0)  # no noise goes that way: keep both wells
    right, left = np.where(walled, np.inf, efolds.reshape(-1, 2).T)
    depths = np.minimum(np.append(right, np.inf), np.append(np.inf, left))
    edges, shares = np.concatenate([[-np.inf], slopes.x[ridges], [np.inf]]), []
    for room in np.split(np.arange(wells.size), np.flatnonzero(walled) + 1):
        log = np.append(0, np.cumsum(left[room[:-1]] - right[room[:-1]]))
        # A creeping walker fills a well by its width, and a leaping one by its time.
        log = np.maximum(*(own - own.max() for own in log + np.log([widths[room], times[room]])))
        best = room[np.argmax(log)]
        ways = (
            np.abs(np.array([edges[room], edges[room + 1]]) - slopes.x[wells[best]]) + widths[best]
        )
        with np.errstate(divide="ignore"):
            fed = np.log(np.abs(np.diff(noise.tail(ways), axis=0))[0] * times[room] / 2)
        fed += np.where(room == best, 0, depths[room])
        shares.append(np.exp(np.clip(fed, log, 0)))
    return np.concatenate(shares), depths
