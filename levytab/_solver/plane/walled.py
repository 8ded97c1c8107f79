"""A planar landscape within a region, and its survey."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from levytab._checks import Array
from levytab._errors import BadLandscape, Unresolved
from levytab._input.formula import ARGUMENTS, Formula, Steps
from levytab._input.region import Region
from levytab._input.surfaces import Surface
from levytab._process.process import Process
from levytab._solver.whole_periods import whole_periods
from levytab._survey import periods
from levytab._survey.plane.frame import Frame, survey_plane

_WAVES = ("sin", "cos", "tan")
_MOST_HINTS = 64  # starts that the survey follows downhill
_AT_A_POLE = 0.01  # the share of places at which rounding may spoil a tangent


@dataclass(frozen=True, eq=False)
class Walled:
    """Φ within the region, and a wall elsewhere. Places are counted from the `origin`."""

    phi: Surface
    region: Region
    cell: Array  # by axis: the start and the length of the period in which the region is read
    origin: Array  # whole periods, so that Φ changes by a constant at most

    @classmethod
    def of(cls, process: Process, region: object, points: Array) -> Self:
        phi, cell = process._surface, np.zeros((2, 2))
        assert phi is not None
        if phi.patches and not phi.patches.tilt.any():
            cell = np.array([[axis.start, axis.period or 0] for axis in phi.patches.axes])
        period = [length or 0 for length in process.period or (0, 0)]
        origin = whole_periods(points[0], period) if points.size else np.zeros(2)
        return cls(phi, Region(str(region)), cell, origin)

    def inside(self, x: Array, y: Array) -> Array:
        x, y = (
            start + (at - start) % period if period else at + origin
            for at, (start, period), origin in zip((x, y), self.cell, self.origin, strict=True)
        )
        return self.region.inside(x + 1j * y)

    def __call__(self, x: Array, y: Array) -> Array:
        return np.where(self.inside(x, y), self.phi(x, y), np.inf)

    def wrapped(self, whole: Frame | None) -> Self:
        """With a cell along each axis on which both Φ and the region repeat."""
        if whole is None:
            return self
        cell = self.cell.copy()
        for axis in np.flatnonzero((whole.period > 0) & (whole.tilt == 0) & (cell[:, 1] == 0)):
            if _repeats(self.region.formula, int(axis), whole.period[axis]):
                cell[axis] = 0, whole.period[axis]
        return replace(self, cell=cell)

    def survey(self, points: Array, whole: Frame | None) -> Frame:
        hints = points[:_MOST_HINTS] @ [1, 1j]
        if whole is not None:
            places = np.add.outer(whole.mass.axes[0], 1j * whole.mass.axes[1]).ravel()
            values = np.where(self.inside(places.real, places.imag), whole.mass.values.flat, np.inf)
            hints = np.concatenate([hints, places[[np.argmin(values)]], whole.mass.places(200)])
        across, up = (period or None for period in self.cell[:, 1])
        frame = survey_plane(Surface(self, ""), (across, up), None, hints)
        if not frame.normed:
            raise Unresolved(
                f"the region {self.region} has no end in a direction in which Φ does not confine "
                "the walkers; bound it on all such sides, or use first_passage"
            )
        return frame


def survey_whole(process: Process) -> Frame | None:
    """Of all that walkers may jump to. With a finite eps2, Φ may do anything far off."""
    assert process._surface is not None
    try:
        frame = survey_plane(process._surface, process.period or (None, None), None)
    except ValueError:
        if process.eps2 == math.inf:
            raise
        return None
    if frame.tilt.any() and process.eps2 == math.inf:
        raise BadLandscape("jumps down a tilt have an infinite rate; choose a finite eps2")
    return frame


def _repeats(condition: Formula, axis: int, period: float) -> bool:
    """Whether the axis enters only through waves with this period, or not at all.

    Samples of the region itself would not do, since they can miss a small hole or a distant end.
    """
    stack = list[tuple[Steps, bool]]()  # each value, and whether it repeats
    for step in condition.steps:
        first = len(stack) - ARGUMENTS.get(step[0], 0)
        steps = (*(earlier for part, _ in stack[first:] for earlier in part), step)
        repeats = step != ("variable", axis) and all(own for _, own in stack[first:])
        if not repeats and step[0] in _WAVES:
            repeats = _has_period(Formula(steps), axis, period)
        stack[first:] = [(steps, repeats)]
    return stack[0][1]


def _has_period(wave: Formula, axis: int, period: float) -> bool:
    along = periods.places(period)
    across = np.random.default_rng(0).normal(0, period, along.size)
    copies = periods.Copies.of(lambda at: wave(*(at, across)[:: 1 - 2 * axis]), along, period)
    return bool((np.abs(copies.rises) <= periods.SLACK).all(axis=0).mean() > 1 - _AT_A_POLE)
