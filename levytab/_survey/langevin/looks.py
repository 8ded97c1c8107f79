"""Samples a force or its potential, with no length known beforehand.

A *look* reads the wells off the polygon through some samples. The first has samples of every size.
Each later one puts them around the wells that were seen, and where one hints at a narrow feature.
"""

from typing import NamedTuple

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import BadLandscape
from levytab._process.noise import Noise
from levytab._survey import scan, survey
from levytab._survey.cones import Cones
from levytab._survey.langevin import rooms, wells
from levytab._survey.langevin.field import Function
from levytab._survey.langevin.wells import Wells

KNOWN = 2.0**44  # widths of the bulk; further out the force is continued as a power law
_SAMPLES = 2**16  # out to there
# Within this many e-folds of the distance they lie so many times closer than further out. That is
# 2e-4 of a width apart in the bulk, and 2e-3 of the distance far from it.
_NEAR, _CLOSER = 16, 10
_LAST_BITS = 9  # of a float; places that differ only in these are too close for a difference
_MOST_LOOKS = 4  # each makes the samples in a well a thousand times denser
_AROUND_A_WELL = np.sinh(np.linspace(-6, 6, 241))  # widths
_SEEN, _SHARP = 3, 30  # samples in a width: to trust the width, and to need no samples of its own
_SPLITS, _PARTS = 4, 8  # how often an interval at a narrow feature is split, and into how many
_SAMPLES_A_FEATURE = 16  # when splitting stops, a smooth feature is about so many samples wide


class Seen(NamedTuple):
    x: Array
    wells: Wells
    detail: Cones | None
    blocked: Array  # places within the rooms where the function is not finite


def first_places(given: Array, period: float | None) -> Array:
    if period:
        return np.union1d(period * np.linspace(-0.51, 1.51, 2**15), given % period)
    half = np.geomspace(1e-30, 1e30, 40_000)
    return np.unique(np.concatenate([-half, [0], half, given]))


class Curve(NamedTuple):
    function: Function
    name: str  # "U" for a potential
    noise: Noise
    rooms: Array
    window: Interval  # outside which it need not make sense
    period: float | None
    given: Array  # places that are worth a look

    def settled(self, first: Array) -> Seen:
        """Looks again until the samples resolve the wells that they show."""
        x = self._allowed(first)
        found = self._wells(x, self._at(x))
        for _ in range(_MOST_LOOKS):
            trusted = _resolves(x, found, _SEEN).all()
            x, y, narrow = self._closer(self._around(found, first), found)
            in_a_room = scan.within(self.rooms.ravel(), x) & ~np.isin(x, self.rooms)
            blocked = x[~np.isfinite(y) & in_a_room & (not self.period)]
            if blocked.size:
                break
            if trusted and narrow.places.size == 0:
                break
            before, found = found, self._wells(x, y)
            if _resolves(x, found, _SEEN).all() and _alike(before, found):
                break
        places, cores = (
            np.append(narrow.places, found.places),
            np.append(narrow.cores, found.widths),
        )
        sharp = cores < (found.scale + np.abs(places - found.centre)) / 100
        if self.period:
            places = places % self.period + self.period * np.c_[-1:2]
        places, cores = (a[..., sharp].ravel() for a in np.broadcast_arrays(places, cores))
        return Seen(x, found, Cones.of(places, cores) if sharp.any() else None, blocked)

    def _at(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.function(x)

    def _allowed(self, x: Array) -> Array:
        """Sorted, with some in each room however narrow, and none too close for a difference."""
        edges = np.clip(self.rooms, *self.window)
        edges = edges[np.isfinite(edges).all(axis=1)]
        x = np.union1d(x, np.linspace(edges[:, 0], edges[:, 1], 201)[1:-1])
        x = x[(x > self.window[0]) & (x < self.window[1])]
        x = x if self.period else x[scan.within(self.rooms.ravel(), x)]
        return x[np.sort(np.unique(x.view(np.int64) >> _LAST_BITS, return_index=True)[1])]

    def _around(self, found: Wells, first: Array) -> Array:
        x, reach = first, np.arcsinh(KNOWN)
        if not self.period:
            u = np.linspace(-reach, reach, _SAMPLES)
            # The steps shrink smoothly towards the bulk, so that no seam looks like a feature.
            u -= (1 - 1 / _CLOSER) * _NEAR * np.tanh(u / _NEAR)
            x = found.centre + found.scale * np.sinh(u * reach / u[-1])
            x = np.union1d(x, self.given)
        own = ~_resolves(x, found, _SHARP)
        x = self._allowed(
            np.append(x, found.places[own, None] + np.outer(found.widths[own], _AROUND_A_WELL))
        )
        # Where two families of places meet, a tiny step would show the rounding of the function.
        steps = np.diff(x)
        return x[np.append(True, steps > 1e-3 * np.minimum(np.roll(steps, 1), np.roll(steps, -1)))]

    def _closer(self, x: Array, found: Wells) -> tuple[Array, Array, Cones]:
        """More places, their values, and the narrow features that asked for them."""
        y, size = self._at(x), found.speed * (found.width if self.name == "U" else 1)
        places, cores = [x[:0]], [x[:0]]
        for _ in range(_SPLITS):
            at, steps = rooms.abrupt(x, y, size), np.diff(x)
            at = np.unique(np.clip(at[:, None] + np.arange(-2, 2), 0, steps.size - 1))
            at = at[steps[at] > 1e-11 * np.abs(x[at])]
            if not 0 < at.size < 10 * survey.MAX_BREAKS:  # more are noise, and no single features
                break
            places.append(x[at] + steps[at] / 2)
            cores.append(steps[at] / _PARTS * _SAMPLES_A_FEATURE)
            new = x[at, None] + steps[at, None] * np.arange(1, _PARTS) / _PARTS
            x, y = scan.add_points(self._at, x, y, new)
        return x, y, Cones(np.concatenate(places), np.concatenate(cores))

    def _wells(self, x: Array, y: Array) -> Wells:
        force = y
        if self.name == "U":
            with np.errstate(all="ignore"):
                fall = np.where(np.abs(np.diff(y)) <= 2.0**-49 * np.abs(y[1:]), 0, -np.diff(y))
                x, force = (x[1:] + x[:-1]) / 2, fall / np.diff(x)
        x, force = x[np.isfinite(force)], np.clip(force[np.isfinite(force)], -1e250, 1e250)
        if x.size < 2:
            raise rooms.nowhere_finite(self.name)
        if np.count_nonzero(np.diff(np.sign(force[np.abs(x) > 1e29]))) > 9:
            raise BadLandscape(
                f"{self.name} goes up and down without end; give period= if it repeats"
            )

        def polygon(at: Array) -> Array:
            return np.interp(at, x, force)

        ground = wells.Ground(polygon, x, self.rooms, self.window, self.period, _at_kinks(x, force))
        return wells.find(ground, force, self.noise)


def _at_kinks(x: Array, force: Array) -> Function:
    """The blur of the polygon: a few samples where the force steps, and elsewhere 0."""

    def blur(places: Array) -> Array:
        near: Array = np.searchsorted(x, places)[:, None] + np.array([-6, -2, 1, 5])
        near = near.clip(0, x.size - 1)
        inner, outer = (np.abs(force[near[:, i]] - force[near[:, -1 - i]]) for i in (1, 0))
        return np.where(inner > 0.7 * outer, x[near[:, 3]] - x[near[:, 0]], 0)

    return blur


def _resolves(x: Array, found: Wells, samples: int) -> Array:
    after = np.clip(np.searchsorted(x, found.places), 1, x.size - 1)
    return found.widths > samples * (x[after] - x[after - 1])


def _alike(before: Wells, after: Wells) -> bool:
    moved = abs(before.centre - after.centre) / after.scale
    return moved < 2 and 1 / 4 < before.scale / after.scale < 4
