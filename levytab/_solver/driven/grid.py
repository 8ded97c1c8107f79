"""Nodes that suit several landscapes at once: wherever one of them needs short steps, they are."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from levytab._checks import Array, Interval
from levytab._solver import driver
from levytab._solver.langevin.nodes import Count
from levytab._survey.cones import Cones

_LONGEST = 1 / 8  # of the whole mesh
_ROUNDING = 1e-11  # of a place: the shortest length there
_FAR = 0.75  # of the decades to an open end; walkers that get further have as good as escaped
_LEAST_STEPS = 6, 8  # between two pins, so that a cubic fits there; and times the fineness
_OUTSIDE = 1 / 3  # of the usual density of nodes, where they only collect the exits


class Budget(NamedTuple):
    """Numbers of nodes, before `refine`."""

    step: float  # as a share of the length, if the nodes suffice
    least: float
    usual: float  # at most, in the first mesh
    most: float  # when the driver refines
    limit: float  # even with `refine`

    def shared(self, models: int) -> Self:
        """If so many models stand side by side in one matrix."""
        most, limit = self.most / models, self.limit / models
        usual = min(self.usual, most)
        return self._replace(least=min(self.least, usual), usual=usual, most=most, limit=limit)


def foci(places: Array | float, cores: Array | float) -> Array:
    """Two rows. The length at a place is its core, and grows by the distance from there."""
    return np.array(np.broadcast_arrays(np.ravel(places), cores), float).reshape(2, -1)


@dataclass(frozen=True, eq=False)
class Grid:
    room: Interval  # an infinite end is put where hardly a walker gets
    busy: Interval  # where most walkers are
    scale: float
    decades: float  # of scales, from the busy stretch to an open end
    foci: Array
    pins: Array  # places that must be nodes
    budget: Budget
    followed: Array  # the ends of the stretches in which walkers are followed
    ring: bool = False
    # Breaks at which the solution is only mildly singular, and how fast the length grows from them.
    mild: Array = field(default_factory=lambda: np.empty((2, 0)))
    slope: float = 1.0

    def with_foci(self, more: Array) -> Self:
        return replace(self, foci=np.hstack([self.foci, more]))

    def ends(self, fineness: float) -> Interval:
        """A coarser mesh also ends sooner, so that the change shows what lies beyond."""
        return self._out_to(self.decades * min(fineness, 4) ** 0.25)

    def is_far(self, x: Array, fineness: float) -> Array:
        """Whether each place lies close to an open end."""
        low, high = self._out_to(_FAR * self.decades * min(fineness, 4) ** 0.25)
        return (x < low) | (x > high)

    def _out_to(self, decades: float) -> Interval:
        reach, (floor, ceiling) = self.scale * 10**decades, self.room
        return (
            floor if floor > -math.inf else self.busy[0] - reach,
            ceiling if ceiling < math.inf else self.busy[1] + reach,
        )

    def ladder(self, refine: float) -> Iterator[float]:
        """The finenesses that the driver may try."""
        return driver.ladder(self.budget.most / self._usual, refine)

    @property
    def is_starved(self) -> bool:
        """Whether even the finest mesh has longer steps than the foci ask for."""
        return self._needed / self.budget.step > self.budget.most

    def stretches(self, fineness: float) -> list[Array]:
        """The nodes from each pin to the next, with both."""
        if (size := self._usual * fineness) > self.budget.limit:
            raise driver.TooCostly(
                f"refine={fineness:g} needs {size:.0f} nodes, past the limit of "
                f"{self.budget.limit:.0f} for this model; choose less"
            )
        marks, density = self._marks(fineness), size / self._needed
        counts, inside = np.diff(self._count.at(marks)), self._inside(marks)
        least = np.maximum(_LEAST_STEPS[0], _LEAST_STEPS[1] * fineness * inside)
        densities = np.maximum(np.where(inside, 1, _OUTSIDE) * density, least / counts)
        pairs = zip(itertools.pairwise(marks), densities, strict=True)
        return [self._count.nodes(low, high, own) for (low, high), own in pairs]

    def _marks(self, fineness: float) -> Array:
        low, high = self.ends(fineness)
        marks = np.unique(np.clip(np.append(self.pins, [low, high]), low, high))
        # Two pins within a rounding error would leave a step without an inside.
        close = np.diff(marks) < 16 * _ROUNDING * np.abs(marks[1:])
        return np.delete(marks, np.minimum(np.flatnonzero(close) + 1, marks.size - 2))

    def _inside(self, marks: Array) -> Array:
        return np.searchsorted(self.followed, (marks[1:] + marks[:-1]) / 2) % 2 == 1

    @cached_property
    def _needed(self) -> float:
        marks = self._marks(1)
        return float(np.diff(self._count.at(marks)) @ self._inside(marks))

    @cached_property
    def _usual(self) -> float:
        budget = self.budget
        return float(np.clip(self._needed / budget.step, budget.least, budget.usual))

    @cached_property
    def _count(self) -> Count:
        low, high = self.ends(math.inf)
        longest = _LONGEST * (high - low)
        cones = self._cones(np.hstack([self.foci, foci(sum(self.busy) / 2, longest)]), longest)
        rungs = self.scale * np.expm1(np.arange(0, 100, 0.5))
        parts = [cones.places, cones.crests(), self.busy[0] - rungs, self.busy[1] + rungs]
        parts.append(np.linspace(low, high, 17))
        if self.mild.size:
            mild = self._cones(self.mild, longest)
            away = mild.cores[:, None] * np.expm1(np.arange(0, 40, 0.5))
            parts += [(mild.places[:, None] + sign * away).ravel() for sign in (-1, 1)]
        x = np.unique(np.clip(np.concatenate(parts), low, high))
        # Far out only power laws are left, and the steps may grow twice as fast.
        outside = np.abs(x - np.clip(x, *self.busy)) / self.scale
        to_a_focus = np.abs(x[:, None] - cones.places).min(axis=1) / self.scale
        lengths = cones(x) * np.minimum(1 + np.log1p(np.minimum(outside, to_a_focus)) / 6, 2)
        if self.mild.size:
            lengths = np.minimum(lengths, self.slope * mild(x))
        return Count(x, np.minimum(lengths, longest))

    def _cones(self, given: Array, longest: float) -> Cones:
        places, cores = given
        if self.ring:
            period = self.room[1]
            places, cores = (places % period + period * np.c_[-1:2]).ravel(), np.tile(cores, 3)
        return Cones.of(places, np.minimum(cores, longest) + _ROUNDING * np.abs(places))
