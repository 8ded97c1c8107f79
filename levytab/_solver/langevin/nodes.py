"""Nodes on the line: dense at wells, breaks and starts, and wherever the terrain asks for them.

Each place has a *length* over which the solution may change. It is short at a *focus*, and grows
with the distance from there. A step between nodes is a fixed share of that length.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from levytab._checks import Array, Interval
from levytab._process.noise import Noise
from levytab._solver import driver
from levytab._solver.langevin.terrain import Terrain
from levytab._solver.mesh import Focus
from levytab._survey.cones import Cones
from levytab._survey.langevin import wells
from levytab._survey.langevin.field import Field

_STEP = 0.11  # of the length
_SHARP = 1e-6  # the core of a break or an end, as a share of its distance from the wells
_SMOOTHING = 0.2  # lengths, over which a change in the growth of the steps is spread
_LEFT_OUT = 11  # decades of probability: so few walkers get past an open end
_DECADES = 4, 20  # of the bulk's width: at least and at most so far lies an open end
# Under Lévy noise a tail is only rounding from so many decades below 1, or below the jumps' own.
_RAREST, _DIGITS = 16, 12
_WORTH_LONGER = 1.1  # times the decades of a mesh
_FURTHEST = 70  # decades, on any mesh; the square of such a distance is still a float
# Features of these weights are resolved, the faintest only if the nodes suffice. See `Features`.
_WEIGHTS = 1e-5, 1e-4, 1e-3, 1e-2, 1e-1


@dataclass(frozen=True)
class Budget:
    """Numbers of nodes, before `refine`."""

    least: int
    usual: int  # at most, in the first mesh
    most: int  # when the driver refines
    limit: int  # even with `refine`


# A dense matrix of the most nodes takes about a second, like a banded one of many more.
_DENSE, _BANDED = Budget(500, 1300, 2600, 5000), Budget(1000, 16_000, 32_000, 200_000)
_MOVING = Budget(500, 1300, 1800, 5000)  # factorised hundreds of times


@dataclass(frozen=True, eq=False)
class Plan:
    """A family of nodes from one end of a room to the other, which differ in how many they are."""

    field: Field
    room: Interval  # an infinite end is put where hardly a walker gets
    sharp: Sequence[float]  # the ends at which the solution is singular
    around: Array  # places where walkers are, apart from the wells
    foci: Sequence[Focus] = ()
    climbed: Sequence[float] = ()  # places that walkers must creep to, apart from the wells
    crept: Sequence[float] = ()  # rare places whose slopes must be resolved all the same
    spread: float = 0.0  # how far a free flight gets by the last time; 0 if there is none
    limit: float = math.inf  # the share of them beyond x falls at least as x^−limit
    ring: bool = False
    shifts: Sequence[float] = (0,)  # by which the nodes will move
    budget: Budget | None = None  # if not the usual one

    def ladder(self, refine: float) -> Iterator[float]:
        """The finenesses that the driver may try."""
        return driver.ladder(self._budget.most / self._usual, refine)

    def nodes(self, fineness: float) -> Array:
        if (size := self._usual * fineness) > self._budget.limit:
            raise driver.TooCostly(
                f"refine={fineness:g} needs {size:.0f} nodes, past the limit of "
                f"{self._budget.limit}; choose less"
            )
        count, (low, high) = self._count, self.ends(fineness)
        density, marks = size / self._needed(count), [low, *self.steps, high]
        parts = [count.nodes(a, b, density)[:-1] for a, b in itertools.pairwise(marks)]
        return np.concatenate([*parts, [high]])

    def ends(self, fineness: float) -> Interval:
        """A coarser mesh also ends sooner, so that the change shows what lies beyond."""
        low, high = self.busy
        decades = np.clip(_LEFT_OUT / max(self.limit, 1e-9), *_DECADES) * fineness**0.25
        reach = self._scale * 10 ** min(decades, _FURTHEST)
        floor, ceiling = self.room
        return (
            floor if floor > -math.inf else low - reach,
            ceiling if ceiling < math.inf else high + reach,
        )

    def longer(self) -> "Plan | None":
        """With twice as many decades up to each open end, as far as they may lie."""
        decades, most = max(_LEFT_OUT / max(self.limit, 1e-9), _DECADES[0]), float(_DECADES[1])
        if self.field.noise.strength:
            limit = self.field.moment_limit
            most = min(most, _RAREST / limit, _DIGITS / max(limit - self.field.noise.mu, 1e-9))
        if not _WORTH_LONGER * decades < most:
            return None
        return replace(self, limit=_LEFT_OUT / min(2 * decades, most))

    def doubt(self, x: Array) -> float:
        """The relative effect of the features that fall between these nodes."""
        places, lengths, weights = self.terrain.features
        steps = np.interp(places, (x[1:] + x[:-1]) / 2, np.diff(x), 0, 0)
        return float(weights[steps > lengths].max(initial=0)) / 8

    @property
    def breaks(self) -> Array:
        return np.append(self.sharp, self.steps)

    @property
    def cones(self) -> Array:
        """Places and cores that give its lengths, for a mesh that must suit other forces too."""
        x, lengths = self._count.x, self._count.lengths
        short = lengths < lengths.max()
        return np.array(
            Cones.of(np.append(x[short], self.busy), np.append(lengths[short], [self._scale] * 2))
        )

    @cached_property
    def terrain(self) -> Terrain:
        turn = np.ptp(self.room) if self.ring else 0
        room = self.room[0] - turn + min(self.shifts), self.room[1] + turn + max(self.shifts)
        return Terrain.of(self.field, room, room if self.ring else self.busy, self.spread)

    @property
    def _budget(self) -> Budget:
        if self.budget:
            return self.budget
        banded = not self.field.noise.strength
        budget = _MOVING if len(self.shifts) > 1 else _BANDED if banded else _DENSE
        # Each node of a ring is met in three periods.
        return (
            Budget(budget.least // 2, budget.usual // 2, budget.most, budget.limit)
            if self.ring and not banded
            else budget
        )

    @cached_property
    def _usual(self) -> float:
        budget = self._budget
        return float(np.clip(self._needed(self._count) / _STEP, budget.least, budget.usual))

    def _needed(self, count: "Count") -> float:
        return float(np.ptp(count.at(np.array(self.ends(1)))))

    def _images(self, places: Array) -> Array:
        """By period and place, as far as they matter."""
        period, (low, high) = self.field.period, self.room
        if not period:
            return places[None]
        return places % period + period * np.arange(low // period - 1, high // period + 2)[:, None]

    def _within(self, places: Array) -> Array:
        return (places >= self.room[0]) & (places <= self.room[1])

    @cached_property
    def _wells(self) -> Array:
        places = self._images(self.field.wells.places)
        return places[self._within(places)]

    @cached_property
    def busy(self) -> Interval:
        places = np.concatenate([self._wells, self.around, self.climbed])
        places = places if places.size else np.array(self.sharp or self.room)
        return float(places.min()), float(places.max())

    @cached_property
    def _scale(self) -> float:
        return float(max(self.field.scale, np.ptp(self.busy), self.spread))

    @cached_property
    def steps(self) -> Array:
        steps, (low, high) = np.sort(self._images(self.field.steps).ravel()), self.ends(0.25)
        margin = 16 * self.field.resolution(steps)
        return steps[(steps > low + margin) & (steps < high - margin)]

    @cached_property
    def _count(self) -> "Count":
        """With as many of the force's features as the nodes suffice for."""
        terrain = self.terrain  # first, since it refuses a room of too many periods
        fixed = np.concatenate([self._own_foci(), self._slope_foci()], axis=1)
        places, lengths, weights = terrain.features
        # The scheme's error in a feature goes as its weight times the fourth power of the step.
        cores = lengths * np.minimum(1.5 / weights**0.25, 0.5 / _STEP)
        for least in _WEIGHTS:
            own = weights > least
            moved = [[places[own] - shift, cores[own]] for shift in self.shifts]
            count = self._counted(*np.concatenate([fixed, *moved], axis=1))
            # A feature that hardly matters is not worth more than the first mesh's usual nodes.
            affordable = self._budget.usual if least < 1e-3 else self._budget.most
            if self._needed(count) / _STEP <= affordable:
                break
        return count

    def _own_foci(self) -> Array:
        """Places and cores: the given ones, the breaks, the wells, and the peaks in the wells."""
        field, own, share = self.field, self.field.wells, sharpness(self.field.noise)
        widths = np.minimum(own.widths, np.ptp(self.room))
        peaks = wells.peaks(field, field.x, field.force, field.noise.short(1, share * own.width))
        nearest = np.abs(peaks[:, None] - own.places).argmin(axis=1)
        near = np.abs(peaks - own.places[nearest]) < 30 * own.widths[nearest]
        places, cores = (
            np.append(own.places, peaks[near]),
            np.append(widths / 2, share * widths[nearest[near]]),
        )
        images = self._images(places)
        beside = Cones.of(images.ravel(), np.resize(cores, images.size))(self.breaks)
        foci = [
            *self.foci,
            *map(Focus, self.breaks, _SHARP * np.minimum(2 * beside, np.ptp(self.room))),
        ]
        given = np.reshape([focus[:2] for focus in foci], (-1, 2)).T
        return np.concatenate([given, [images.ravel(), np.resize(cores, images.size)]], axis=1)

    def _slope_foci(self) -> Array:
        climbed = self.terrain.busy if self.ring else [*self._wells, *self.climbed, *self.crept]
        if np.size(climbed) == 0:
            return np.empty((2, 0))
        x, count, ridges = self.terrain.slopes((min(climbed), max(climbed)))
        marks = np.interp(np.arange(0, count[-1], 2), count, x)  # one for each two nodes
        along = [(marks[1:] + marks[:-1]) / 2, np.diff(marks) / 2 / _STEP]
        return np.concatenate([along, ridges.T], axis=1)

    def _counted(self, places: Array, cores: Array) -> "Count":
        low, high = self.ends(math.inf)
        if self.ring:
            places, cores = (places + (high - low) * np.c_[-1:2]).ravel(), np.tile(cores, 3)
        longest = (high - low) / 8
        cones = Cones.of(places, np.minimum(cores, longest) + 1e-11 * np.abs(places))
        # Far out only power laws are left, and the steps may grow twice as fast.
        first, last = min(cones.places[0], self.busy[0]), max(cones.places[-1], self.busy[1])
        rungs = self._scale * np.expm1(np.arange(0, _FURTHEST * math.log(10), 0.5))
        parts = [
            cones.places,
            cones.crests(),
            first - rungs,
            last + rungs,
            np.linspace(low, high, 17),
        ]
        x = np.unique(np.clip(np.concatenate(parts), low, high))
        outside = np.abs(x - np.clip(x, first, last)) / self._scale
        return Count(x, np.minimum(cones(x) * np.minimum(1 + np.log1p(outside) / 6, 2), longest))


class Count:
    """The running count of lengths, where the length is a polygon through some places."""

    def __init__(self, x: Array, lengths: Array) -> None:
        self.x, self.lengths = x, lengths
        slopes = np.diff(lengths) / np.diff(x)
        self.slopes = np.where(np.abs(slopes) < 1e-100, 1e-100, slopes)
        # Each piece is measured from its shorter end, where the digits are needed.
        self.anchors = np.arange(slopes.size) + (self.slopes < 0)
        steepness = np.abs(self.slopes)
        pieces = np.log1p(steepness * np.diff(x) / lengths[self.anchors]) / steepness
        self.counts = np.append(0, np.cumsum(pieces))

    def at(self, x: Array) -> Array:
        piece = np.clip(np.searchsorted(self.x, x) - 1, 0, self.slopes.size - 1)
        at, slope = self.anchors[piece], self.slopes[piece]
        return self.counts[at] + np.log1p(slope * (x - self.x[at]) / self.lengths[at]) / slope

    def nodes(self, low: float, high: float, density: float) -> Array:
        """From `low` to `high`, so many to a length."""
        first, last = self.at(np.array([low, high]))
        counts = np.linspace(first, last, max(round((last - first) * density), 4) + 1)
        piece = np.clip(np.searchsorted(self.counts, counts) - 1, 0, self.slopes.size - 1)
        at, slope = self.anchors[piece], self.slopes[piece]
        x = self.x[at] + self.lengths[at] * np.expm1(slope * (counts - self.counts[at])) / slope
        x[[0, -1]] = low, high
        return _smoothed(x, _SMOOTHING * density)


def _smoothed(x: Array, nodes: float) -> Array:
    """Averaged over about so many neighbours, which the order of the scheme needs.

    The average narrows towards the ends, so that those and the growth of the steps there stay.
    """
    reach = min(math.ceil(3 * nodes), x.size // 2 - 1)
    offsets, index = np.arange(-reach, reach + 1), np.arange(x.size)[:, None]
    to_an_end = np.minimum(index, index[::-1])
    widths = nodes * np.tanh((to_an_end / (4 * nodes)) ** 2) + 1e-9
    weights = np.exp(-((offsets / widths) ** 2) / 2) * (np.abs(offsets) <= to_an_end)
    ways = x[np.clip(index + offsets, 0, x.size - 1)] - x[:, None]
    return x + (weights * ways).sum(axis=1) / weights.sum(axis=1)


def sharpness(noise: Noise) -> float:
    """The share of a peak's width that must be resolved. At a small mu its top is very narrow."""
    return 0.1 ** (1 / noise.mu) if noise.variance == 0 else 0.3
