"""Where the knots of a row go before refinement, and how each one is anchored."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levytab._checks import Array
from levytab._survey.line.rates import Rates

_RAMP = 4.0  # an anchor goes from 0 to 1 over this factor in jump length
_FLAT_START = 1e-9  # of δ: knots are logarithmic, so a flat kernel starts just above 0
_MAX_LANDMARKS = 30_000
_FELT = 8.0  # a rise of Φ over a jump, from which anchors save nodes


@dataclass(frozen=True, eq=False)
class Layout:
    rates: Rates
    cuts: Array  # jump lengths at which the kernel starts, breaks or ends
    pins: Array  # positions at which the landscape breaks
    resolved: float  # the landscape is followed up to this jump length
    ladder: Array

    @classmethod
    def of(cls, rates: Rates, far: float | None) -> "Layout":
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
        pins = np.union1d(survey.breaks, survey.cliffs)
        return cls(rates, cuts, pins, resolved, ladder)

    @cached_property
    def extent(self) -> float:
        """With a jump's length, bounds the size of the numbers that place it beside a pin."""
        return float(np.abs(self.pins).max(initial=0)) + (self.rates.survey.period or 0)

    def anchors(self, nodes: Array) -> list[tuple[Array, Array]]:
        """Per row: corners (length, anchor) of the polygon that gives each knot its anchor."""
        lengths = np.maximum(self._own_lengths(nodes), _RAMP * self.cuts[-2])
        pairs = zip(nodes.tolist(), lengths.tolist(), strict=True)
        return [self._corners(x, side, far) for x, far in pairs for side in (-1, 1)]

    def _corners(self, x: float, side: int, far: float) -> tuple[Array, Array]:
        cuts, survey = self.cuts.tolist(), self.rates.survey
        pinned = self._pin_lengths(x, side)
        if survey.period is None and not self.rates.capped:
            pinned += [min(far, cuts[-1] / 2)]
        elif survey.period is None and far < cuts[-1] / _RAMP:
            pinned += [far, cuts[-1] / _RAMP]
        if not pinned:
            return self.cuts, np.zeros(self.cuts.size)
        corners = dict.fromkeys(cuts, 0.0)
        for low, high in itertools.pairwise(cuts):
            inner = sorted(z for z in pinned if low < z < high)
            if not inner:
                continue
            # Under a flat kernel a wall can be arbitrarily near: the whole stretch must scale.
            if inner[0] / _RAMP > low and high != self.rates.delta:
                corners[inner[0] / _RAMP] = 0.0
            corners |= dict.fromkeys(inner, 1.0)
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

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """Places where walkers may land, and how steep Φ is there."""
        x, phi = self.rates.survey.landmarks, self.rates.phi
        if phi is None or x.size < 2:
            return np.zeros(1), np.zeros(1)
        with np.errstate(invalid="ignore"):
            slopes = np.abs(np.diff(phi(x))) / np.diff(x)
        return (x[1:] + x[:-1]) / 2, np.nan_to_num(slopes, posinf=0)

    def _own_lengths(self, x: Array) -> Array:
        """Shorter jumps from x meet no slope that is much steeper than the walker's own."""
        survey, (places, slopes) = self.rates.survey, self._slopes
        steeper = np.maximum(slopes - np.interp(x, places, slopes)[:, None], 1e-300)
        felt = np.maximum(0.9 * np.abs(x[:, None] - places), _FELT / steeper).min(axis=1)
        return np.minimum(felt, np.maximum(survey.scale, 0.9 * np.abs(x - survey.centre)))

    def _pin_lengths(self, x: float, side: int) -> list[float]:
        if self.pins.size == 0:
            return []
        ends = sorted([x + side * self.cuts[0], x + side * self.resolved])
        return (side * (self.rates.survey.between(self.pins, *ends) - x)).tolist()
