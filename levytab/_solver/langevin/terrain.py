"""What a mesh must resolve in a force: its features, and the slopes that walkers creep up.

Two meshes that miss the same ripples agree with each other. So a mesh is held against the survey's
own samples of the force, which lie far closer than its nodes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import Unresolved
from levytab._survey import scan
from levytab._survey.langevin import climbs
from levytab._survey.langevin.field import Field

_MOST_PERIODS, _MOST_SAMPLES = 200, 2**18
_FAINTEST = 1e-6  # the weight of a feature that no mesh is asked to see
_FINEST = 1e-10  # of the narrowest well; between closer samples the rounding of U shows
_NODES_AN_EFOLD = 3.3  # the scheme then errs by 1e-4 in each e-fold of a climb
# E-folds by which leaping must win, for creeping not to count. A node for each e-fold of the leap
# then keeps the mesh from leaking more than the jumps do.
_MARGIN = 8
_HIGHEST, _NO_LEAK = (
    700,
    60,
)  # a higher climb underflows, and only gets nodes enough to hold walkers
_BARRIER = 2  # e-folds up to a ridge that needs nodes of its own


class Features(NamedTuple):
    """Over a length, the force departs from a line by a share ε of itself and the noise's speed."""

    places: Array
    lengths: Array
    weights: Array  # ε² times the share of walkers that get there; 8 times the effect on an answer


@dataclass(frozen=True, eq=False)
class Terrain:
    field: Field
    x: Array
    work: Array  # ∫ f dx up to each place
    busy: Interval  # walkers are in here, or must cross it
    spread: float  # of a free flight by the last time, or 0 if there is none

    @classmethod
    def of(cls, field: Field, room: Interval, busy: Interval, spread: float) -> Self:
        x, work = field.x, field.summed
        if period := field.period:
            turns = np.arange(room[0] // period, room[1] // period + 1)[:, None]
            if turns.size > _MOST_PERIODS + 1:
                raise Unresolved(
                    f"the interval spans over {_MOST_PERIODS} periods; shorten it, or simulate"
                )
            own = np.flatnonzero((x >= 0) & (x < period))
            own = own[:: 1 + own.size * turns.size // _MOST_SAMPLES]
            x, work = (x[own] + period * turns).ravel(), (work[own] + field.lap * turns).ravel()
        apart = np.diff(x, prepend=-np.inf) > _FINEST * field.wells.widths.min()
        kept = (x > room[0]) & (x < room[1]) & apart
        if kept.sum() < 8:  # a room far narrower than the survey's steps
            x = np.linspace(*room, 10)[1:-1]
            return cls(field, x, np.append(0, np.cumsum(field.work(x))), busy, spread)
        return cls(field, x[kept], work[kept], busy, spread)

    @cached_property
    def _force(self) -> Array:
        """The mean in each step, with the drift of the short jumps."""
        return np.diff(self.work) / np.diff(self.x) + self.field.wells.drift

    @cached_property
    def rarity(self) -> tuple[Array, Array]:
        """By place: the e-folds of creeping there from the busy stretch, and of leaping."""
        x, noise, force = self.x, self.field.noise, self._force
        edge = np.clip(x, *self.busy)
        rises = -np.sign(force) * climbs.steepness(noise, force) * np.diff(x)
        height = scan.summed_from(
            np.clip(rises, -_HIGHEST, _HIGHEST), int(x[:-1].searchsorted(self.busy[0]))
        )
        creep = np.maximum(height - np.interp(edge, x, height), 0)
        way = np.sign(x - edge) * (np.abs(x - edge) + self.field.scale)
        against = np.maximum(np.interp(edge, x, self.work) - self.work, 0)
        leap = climbs.leap(noise, way, against / (np.abs(way) + 1e-300))
        return (creep if rises.any() else np.inf + creep), np.where(x == edge, 0, leap)

    @cached_property
    def features(self) -> Features:
        """From the mean force in three neighbouring stretches, whose length doubles in turn."""
        noise, own, found = self.field.noise, self.field.wells, []
        slowest = (own.widths / own.times).min()
        x, work, reached = self.x, self.work, np.exp(-np.minimum(*self.rarity))
        if self.spread:  # few get much further than a free flight
            outside = np.abs(x - np.clip(x, *self.busy))
            reached = np.minimum(
                reached, (1 + outside / (self.spread + self.field.scale)) ** -noise.mu
            )
        while x.size >= 4:
            lengths = np.diff(x)
            means, gaps = np.diff(work) / lengths, lengths[1:] + lengths[:-1]
            bend = np.abs(np.diff(np.diff(means) / gaps)) / (1 / gaps[1:] + 1 / gaps[:-1])
            length, size = (
                lengths[1:-1],
                np.max(np.abs([means[:-2], means[1:-1], means[2:]]), axis=0),
            )
            size += np.maximum(length * noise.rate(length), slowest)
            weights = (bend / size) ** 2 * np.maximum(reached[1:-2], reached[2:-1])
            found.append(np.array([x[1:-2] + length / 2, length, weights])[:, weights > _FAINTEST])
            x, work, reached = x[::2], work[::2], reached[::2]
        return Features(*np.concatenate(found, axis=1))

    def slower_than(self, rate: float) -> Array:
        """The places that a creeping walker leaves more slowly: f² / 4D < rate, if Brownian."""
        steepness = climbs.steepness(self.field.noise, self._force)
        return self.x[1:][(steepness > 0) & (steepness * np.abs(self._force) / 4 < rate)]

    def slopes(self, stretch: Interval) -> tuple[Array, Array, Array]:
        """Within a stretch: places, the count of nodes that creeping needs up to each, and ridges.

        A ridge is a row of its place and its width.
        """
        first, stop = np.searchsorted(self.x, stretch)
        if stop - first < 3:
            return np.array(stretch), np.zeros(2), np.empty((0, 2))
        x, force, noise = self.x[first:stop], self._force[first : stop - 1], self.field.noise
        turns = np.flatnonzero(np.diff(force > 0)) + 1
        marks = np.concatenate([[0], turns, [force.size]])
        creep, leap = climbs.between(noise, x, force, marks)
        leaping = np.minimum(leap + _MARGIN, creep)
        nodes = np.where(creep > leaping, leaping, _NODES_AN_EFOLD * creep)
        nodes = np.where(leaping > _HIGHEST, _NO_LEAK, nodes)
        rises = np.abs(force) * np.diff(x)
        each = nodes / (np.add.reduceat(rises, marks[:-1]) + 1e-300)
        count = np.append(0, np.cumsum(rises * np.repeat(each, np.diff(marks))))

        depth = np.minimum(np.where(creep > 0, creep, np.inf), leap)
        tops = turns[(force[turns] > 0) & (np.maximum(depth[1:], depth[:-1]) > _BARRIER)]
        widths = noise.spread((x[tops + 1] - x[tops - 1]) / 2 / (force[tops] - force[tops - 1]))
        share = force[tops] / (force[tops] - force[tops - 1])
        places = (x[tops] + x[tops + 1] - share * (x[tops + 1] - x[tops - 1])) / 2
        return x, count, np.stack([places, widths], axis=1)
