"""Where the knots of a row go before refinement, and how each one is anchored."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levytab._checks import Array
from levytab._survey.rates import Rates

_RAMP = 4.0  # an anchor goes from 0 to 1 over this factor in jump length
_FLAT_START = 1e-9  # of δ: knots are logarithmic, so a flat kernel starts just above 0
_MAX_LANDMARKS = 30_000
# A pin saves nodes, but the lockstep loop cannot make the jumps anchored to it. So a cliff gets
# one only if it would otherwise need more than about 10,000 nodes. This is its slope at tol=1e-3.
_STEEPEST_UNPINNED = 500


@dataclass(frozen=True, eq=False)
class Layout:
    rates: Rates
    cuts: Array  # jump lengths at which the kernel starts, breaks or ends
    pins: Array  # positions at which the landscape breaks
    resolved: float  # the landscape is followed up to this jump length
    ladder: Array

    @classmethod
    def of(cls, rates: Rates, far: float | None, tol: float) -> "Layout":
        survey = rates.survey
        shortest = rates.shortest or _FLAT_START * (rates.delta or 0)
        cuts = np.array([c for c in (shortest, rates.delta, far, rates.longest) if c is not None])
        resolved = far or rates.longest
        if survey.period and survey.landmarks.size * resolved / survey.period > _MAX_LANDMARKS:
            raise ValueError(
                f"jumps span {resolved / survey.period:.3g} periods, too many to resolve; "
                "choose a smaller eps2"
            )
        start = rates.delta or shortest
        rungs = min(math.ceil(math.log(rates.longest / start, 3)), 60)
        ladder = np.geomspace(start, min(rates.longest, start * 3.0**60), rungs + 1)
        if rates.delta:
            ladder = np.append(rates.delta * np.array([1e-6, 1e-4, 3e-3, 0.03, 0.25]), ladder)
        sheer = survey.cliff_slopes > _STEEPEST_UNPINNED * math.sqrt(min(tol / 1e-3, 1))
        pins = np.union1d(survey.breaks, survey.cliffs[sheer])
        return cls(rates, cuts, pins, resolved, ladder)

    @cached_property
    def extent(self) -> float:
        """With a jump's length, bounds the size of the numbers that place it beside a pin."""
        return float(np.abs(self.pins).max(initial=0)) + (self.rates.survey.period or 0)

    def anchors(self, x: float, side: int) -> tuple[Array, Array]:
        """Corners (length, anchor) of the polygon that gives each knot its anchor."""
        cuts, survey = self.cuts, self.rates.survey
        pinned = self._pin_lengths(x, side)
        far = max(survey.scale, 0.9 * abs(x - survey.centre), _RAMP * cuts[-2])
        if survey.period is None and not self.rates.capped:
            pinned += [min(far, cuts[-1] / 2)]
        elif survey.period is None and far < cuts[-1] / _RAMP:
            pinned += [far, cuts[-1] / _RAMP]
        if not pinned:
            return cuts, np.zeros(cuts.size)
        corners = dict.fromkeys(cuts.tolist(), 0.0)
        lengths = np.array(sorted(pinned))
        for low, high in itertools.pairwise(cuts):
            inner = lengths[(lengths > low) & (lengths < high)]
            if inner.size == 0:
                continue
            # Under a flat kernel a wall can be arbitrarily near: the whole stretch must scale.
            if inner[0] / _RAMP > low and high != self.rates.delta:
                corners[inner[0] / _RAMP] = 0.0
            corners |= dict.fromkeys(inner.tolist(), 1.0)
            if high == cuts[-1] and not self.rates.capped:
                corners[high] = 1.0
            elif inner[-1] * _RAMP < high:
                corners[inner[-1] * _RAMP] = 0.0
        at = sorted(corners)
        return np.array(at), np.array([corners[z] for z in at])

    def panels(self, x: Array, side: Array, corners: list[Array]) -> tuple[Array, Array, Array]:
        """(row, near, far) of the first panels: short enough that no feature hides inside one."""
        rows = np.arange(x.size)
        # A panel is sampled at 17 points, which see a feature that spans a few landmarks.
        marks = self.rates.survey.landmarks[::3]
        marks = self.rates.survey.between(marks, x.min() - self.resolved, x.max() + self.resolved)
        first, stop = np.searchsorted(marks, np.sort([x, x + side * self.resolved], axis=0))
        counts = stop - first
        marked = np.repeat(rows, counts)
        at = np.arange(marked.size) + np.repeat(stop - np.cumsum(counts), counts)
        cornered = np.repeat(rows, [c.size for c in corners])
        row = np.concatenate([cornered, marked, np.repeat(rows, self.ladder.size)])
        z = np.concatenate([*corners, np.abs(marks[at] - x[marked]), np.tile(self.ladder, x.size)])
        order = np.lexsort((z, row))
        row, z, corner = row[order], z[order], order < cornered.size
        close = np.abs(np.diff(z)) < 2.0**-40 * z[1:]
        crowded = np.append(False, close) | np.append(close & corner[1:], False)
        kept = corner | (~crowded & (z > self.cuts[0]) & (z < self.cuts[-1]))
        row, z = row[kept], z[kept]
        inner = row[:-1] == row[1:]
        return row[:-1][inner], z[:-1][inner], z[1:][inner]

    def _pin_lengths(self, x: float, side: int) -> list[float]:
        if self.pins.size == 0:
            return []
        ends = sorted([x + side * self.cuts[0], x + side * self.resolved])
        return (side * (self.rates.survey.between(self.pins, *ends) - x)).tolist()
