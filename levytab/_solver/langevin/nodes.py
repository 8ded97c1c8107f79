"""Nodes on the line, dense at wells, breaks, ends and the start, and where the force bends."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levytab._checks import Array, Interval
from levytab._process.noise import Noise
from levytab._solver.mesh import Focus
from levytab._survey.langevin import wells
from levytab._survey.langevin.field import Field

_GROWTH = 0.11  # of a step, as a share of the distance from a focus
_NODES = 500, 1300  # at least and at most; a ring has half as many
_MOST_REFINED = 5000
_FAST = 1e3  # times the speed of the noise: where the flow is faster, walkers hardly stay
_SHARP = 1e-6  # the core of a break or an end, in widths


@dataclass(frozen=True, eq=False)
class Plan:
    """Families of nodes from one end to the other, which differ only in how many they are."""

    field: Field
    ends: Interval
    sharp: Sequence[float]  # the ends at which the solution is singular
    foci: Sequence[Focus] = ()
    ring: bool = False
    shifts: Sequence[float] = (0,)  # by which the nodes will move

    def pair(self, refine: float) -> tuple[Array, Array]:
        """The fine nodes, and about half as many."""
        needed = self._count[1][-1]
        most = np.clip(needed / _GROWTH, *np.divide(_NODES, 1 + self.ring)) * refine
        if most > _MOST_REFINED:
            raise ValueError(
                f"refine={refine:g} needs {most:.0f} nodes, past the limit of {_MOST_REFINED}; "
                "choose less"
            )
        return self._nodes(most / needed), self._nodes(most / needed / 2)

    def _nodes(self, density: float) -> Array:
        x, count = self._count
        marks = np.interp(np.concatenate([x[:1], self._steps, x[-1:]]), x, count)
        parts = (
            np.linspace(a, b, max(round((b - a) * density), 4), endpoint=False)
            for a, b in itertools.pairwise(marks)
        )
        return np.interp(np.concatenate([*parts, count[-1:]]), count, x)

    def _images(self, places: Array) -> Array:
        """By period and place, as far as they matter."""
        period, (low, high) = self.field.period, self.ends
        if not period:
            return places[None]
        if high - low > 200 * period:
            raise ValueError("the interval spans over 200 periods; shorten it, or simulate")
        turns = np.arange(low // period - 1, high // period + 2)[:, None]
        return places % period + period * turns

    @property
    def breaks(self) -> Array:
        return np.append(self.sharp, self._steps)

    @cached_property
    def _steps(self) -> Array:
        steps, (low, high) = np.sort(self._images(self.field.steps).ravel()), self.ends
        margin = 16 * self.field.resolution(steps)
        return steps[(steps > low + margin) & (steps < high - margin)]

    @cached_property
    def _count(self) -> tuple[Array, Array]:
        """Places, and the running count of lengths over which the solution may change."""
        field, (low, high), own = self.field, self.ends, self.field.wells
        width = min(own.widths.min(), high - low)
        core = sharpness(field.noise)
        peaks = wells.zeros(field, field.x, field.noise.short(1, core * width))
        peaks = peaks[(np.abs(peaks[:, None] - own.places) < 30 * own.widths).any(axis=1)]
        foci = [*self.foci, *(Focus(p, _SHARP * width) for p in self.breaks)]
        foci += [Focus(p, core * width) for p in self._images(peaks).ravel()]
        foci += [
            Focus(p, w / 2)
            for row in self._images(own.places)
            for p, w in zip(row, own.widths, strict=True)
        ]
        if self.ring:
            foci += [Focus(f.place + k * (high - low), f.core) for f in foci for k in (-1, 1)]
        places, cores = np.array([focus[:2] for focus in foci]).T
        cores = np.minimum(cores, (high - low) / 8) + 1e-11 * np.abs(places)
        rungs = np.sinh(np.arange(0, 70, 0.03 + 2e-4 * places.size))
        x = places[:, None] + cores[:, None] * np.append(-rungs, rungs)
        x = np.union1d(x[(x > low) & (x < high)], np.linspace(low, high, 2001))
        x = x[np.append(np.diff(x) > 1e-13 * np.abs(x[1:]), True)]
        x[0], length = low, np.full(x.size, (high - low) / 8)
        for place, size in zip(places, cores, strict=True):
            length = np.minimum(length, size + np.abs(x - place))
        outside = np.maximum(np.maximum(places.min() - x, x - places.max()), 0)
        outside /= max(field.scale, np.ptp(places), cores.max())
        rarity = (1 + outside) ** field.noise.mu
        bends = np.min([self._bends(x + shift, length) for shift in self.shifts], axis=0)
        length = np.minimum(length, bends * (rarity**0.25 + (rarity / 300) ** 2))
        # A length grows no faster than the distance, which keeps neighbouring steps alike.
        for order in slice(None), slice(None, None, -1):
            along, gaps = length[order], np.abs(np.diff(x[order])).tolist()
            along[:] = list(
                itertools.accumulate(
                    zip(along[1:].tolist(), gaps, strict=True), _grown, initial=along[0]
                )
            )
        density = 1 / (length * np.minimum(1 + np.log1p(outside) / 6, 2))
        return x, np.append(0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2))

    def _bends(self, x: Array, longest: Array) -> Array:
        """The shortest length over which the force departs from a line by as much as it matters."""
        found, here = longest.copy(), self.field(x)
        for k in range(2, 12):
            h = longest / 2**k
            bend = np.abs(self.field(x - h) + self.field(x + h) - 2 * here)
            size = np.abs(here) + np.maximum(h * self.field.noise.rate(h), self.field.wells.speed)
            bend *= np.abs(here) < _FAST * (
                longest * self.field.noise.rate(longest) + self.field.wells.speed
            )
            found = np.where(bend > size / 6, 2 * h, found)
        return found


def sharpness(noise: Noise) -> float:
    """The share of a peak's width that must be resolved. At a small mu its top is very narrow."""
    return 0.1 ** (1 / noise.mu) if noise.variance == 0 else 0.3


def _grown(before: float, own: tuple[float, float]) -> float:
    return min(own[0], before + own[1])


def closed(field: Field, room: Interval, around: Array, spread: float = 0) -> Interval:
    """Each open side ends where hardly a walker gets."""
    places = np.append(field.wells.places, around)
    scale = max(field.scale, np.ptp(places), spread)
    limit = min(field.moment_limit, field.noise.mu if spread else np.inf)
    reach = scale * 10 ** np.clip(11 / limit, 4, 20)
    return max(room[0], places.min() - reach), min(room[1], places.max() + reach)
