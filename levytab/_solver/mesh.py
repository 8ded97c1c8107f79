"""Cells on the line, fine where the landscape or the solution asks for it."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from levytab._checks import Array, Interval
from levytab._survey import scan
from levytab._survey.line.rates import Rates

_CELLS_PER_LANDMARK = 0.25  # times the resolution
_BREAK_STRENGTH = 0.15
_MOST_PERIODS = 3000


class Focus(NamedTuple):
    """Cells grow in proportion to `core` plus their distance from `place`."""

    place: float
    core: float
    strength: float = 1.0


@dataclass(frozen=True, eq=False)
class Mesh:
    faces: Array
    live: Array  # per cell: whether walkers can be there
    joined: Array  # per inner face: whether the solution is smooth across it

    @classmethod
    def smooth(cls, faces: Array) -> "Mesh":
        """With no wall and no step."""
        return cls(faces, np.ones(faces.size - 1, bool), np.ones(faces.size - 2, bool))

    @property
    def x(self) -> Array:
        return (self.faces[:-1] + self.faces[1:]) / 2

    @property
    def widths(self) -> Array:
        return np.diff(self.faces)


@dataclass(frozen=True, eq=False)
class Plan:
    """A family of meshes that differ only in resolution, the cells per e-fold of distance."""

    rates: Rates
    extent: Interval
    foci: Sequence[Focus]
    weight: Callable[[Array], Array] = np.ones_like  # 1 where accuracy matters, less elsewhere
    cuts: Sequence[float] = ()  # further places where the solution breaks
    start: float | None = None  # a place that should be the centre of a cell

    def mesh(self, resolution: float) -> Mesh:
        survey = self.rates.survey
        followed = self._followed()
        breaks = np.union1d(survey.between(survey.breaks, *followed), self.cuts)
        x, density = self._density(breaks, followed)
        density *= resolution
        count = np.append(0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2))
        pins = np.union1d(breaks, self.extent)
        # A break that lies a rounding error from an end would leave a cell without an inside.
        pins = pins[np.diff(pins, prepend=-np.inf) > 1e-13 * (np.abs(pins) + survey.scale)]
        centred = np.empty(0)
        if self.start is not None:
            half = 0.5 / np.interp(self.start, x, density)
            if np.abs(pins - self.start).min() > 4 * half:
                centred = self.start + np.array([-half, half])
        ends = np.union1d(pins, centred)
        pieces = [ends]
        for low, high in itertools.pairwise(ends):
            first, last = np.interp([low, high], x, count)
            inner = np.linspace(first, last, max(round(last - first), 1) + 1)[1:-1]
            pieces.append(np.interp(inner, count, x))
        faces = np.unique(np.concatenate(pieces))
        place = survey.wrap((faces[:-1] + faces[1:]) / 2)
        live = ~scan.within(survey.forbidden, place) & ~scan.within(survey.gaps, place)
        return Mesh(faces, live, live[:-1] & live[1:] & ~np.isin(faces[1:-1], pins))

    def _followed(self) -> Interval:
        """Where the features of the landscape are followed; a periodic one has too many."""
        period = self.rates.survey.period
        if period is None:
            return self.extent
        reach = period * (_MOST_PERIODS if self.rates.capped else 20)
        middle = self.foci[0].place
        return max(self.extent[0], middle - reach), min(self.extent[1], middle + reach)

    def _density(self, breaks: Array, followed: Interval) -> tuple[Array, Array]:
        rates, (low, high) = self.rates, self.extent
        survey = rates.survey
        core = max((rates.delta or rates.shortest) / 4, 1e-6 * survey.scale)
        core = min(core, 1e-3 * survey.scale)
        marks = survey.between(survey.landmarks, *followed)
        points = [np.array(self.extent), marks, (marks[1:] + marks[:-1]) / 2]
        for focus in self.foci:
            points.append(
                focus.place + _spread(focus.core, max(high - focus.place, focus.place - low))
            )
        points.append((breaks[:, None] + _spread(core, survey.scale)).ravel())
        x = np.unique(np.clip(np.concatenate(points), low, high))

        # Adding in quadrature keeps the density smooth, which the order of the scheme needs.
        squares = np.zeros(x.size)
        for focus in self.foci:
            squares = np.hypot(
                squares, (focus.strength / np.hypot(x - focus.place, focus.core)) ** 2
            )
        if breaks.size:
            beside = np.concatenate([[-np.inf], breaks, [np.inf]])
            at = np.searchsorted(beside, x)
            distance = np.minimum(x - beside[at - 1], beside[at] - x)
            squares = np.hypot(squares, (_BREAK_STRENGTH / (distance + core)) ** 2)
        density = np.sqrt(squares)
        if marks.size > 1:
            spacing = np.interp(x, marks, np.gradient(marks))
            beyond = np.maximum(marks[0] - x, 0) + np.maximum(x - marks[-1], 0)
            density = np.hypot(density, _CELLS_PER_LANDMARK / _gentle(x, spacing + beyond))
        return x, density * self.weight(x)


def _spread(core: float, reach: float) -> Array:
    top = math.asinh(reach / core)
    return core * np.sinh(np.linspace(-top, top, 2 * math.ceil(top * 24) + 1))


def _gentle(x: Array, size: Array, slope: float = 0.25) -> Array:
    """The largest function below `size` that is nowhere steeper than `slope`."""
    size = size.tolist()
    steps = (slope * np.diff(x)).tolist()
    for i, step in enumerate(steps):
        size[i + 1] = min(size[i + 1], size[i] + step)
    for i in reversed(range(len(steps))):
        size[i] = min(size[i], size[i + 1] + steps[i])
    return np.array(size)
