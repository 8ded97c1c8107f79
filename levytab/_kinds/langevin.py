"""Runs of a Langevin equation, where a position is a float."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import NoAnswer
from levytab._kinds.kind import Draw, overreach
from levytab._kinds.linear import Between, Linear, ends_of
from levytab._loops.block import Course
from levytab._loops.finer import FINEST
from levytab._loops.langevin import ladder, places
from levytab._loops.langevin.events import LangevinRules
from levytab._loops.langevin.ladder import Ladder
from levytab._process.start import Start
from levytab._table.langevin.tabulation import LangevinTabulation


@dataclass(frozen=True)
class LangevinKind(Linear):
    data: LangevinTabulation

    @property
    def least_time(self) -> float:
        return self.data.time if self.table._automatic else 0.0

    def rules(self, course: Course) -> LangevinRules:
        ends, automatic = ends_of(course.region), self.table._automatic
        own = self._ladder(course) if automatic else Ladder.unwanted()
        return LangevinRules.of(self.data, ends, automatic, own)

    def _ladder(self, course: Course) -> Ladder:
        flow, ends, starts = self.data, ends_of(course.region), course.extent
        by_place = places.soonest(flow, ends, starts), places.highest(flow, ends, starts)
        return Ladder.of(flow, course.shortest_leg, *by_place)

    def region(self, given: Any) -> Between:
        low, high = interval = _checks.interval("interval", given, finite=False)
        floor, ceiling = self.data.rooms.ravel()[[0, -1]]
        if not (self.data.period or (-math.inf < low >= floor) or (math.inf > high <= ceiling)):
            raise NoAnswer(
                f"no walker can leave interval={interval}: walls stop it; move an end inwards"
            )
        return Between(interval)

    def stationary(self, course: Course) -> Draw:
        if self.table._target is None:
            raise NoAnswer(
                "x0='stationary' needs one stationary law, which this equation lacks: its force is "
                "too weak far out (U = |x|^c needs c > 2 − mu), or walls part the line; give "
                "positions or a distribution"
            )
        return super().stationary(course)

    def earliest(self, bias: float) -> float:
        """δ follows the time, until float32 could not hold it."""
        return self.data.noise.earliest(float(ladder.deltas(self.data)[0]), bias)

    def exit_exponent(self, region: Any, start: Start) -> float | None:
        ends = np.isinf(ends_of(region))
        if self.data.period and ends.any():
            return None
        found = self.data.exponents[ends].min(initial=math.inf) - start.stationary
        return (
            None
            if math.isnan(found) or (found > 1 and ends.any() and start.law is not None)
            else float(found)
        )

    def exit_bias(self, region: Any, starts: Array, landings: Array, mean: float) -> float:
        """From how the mean grows with each end: as a free flight's, and with the force."""
        noise, delta, growth = self.data.noise, self.data.delta, 0.0
        if self.table._automatic:  # it matters only where float32 keeps it from shrinking
            way = np.median(np.abs(starts[:, None] - ends_of(region)).min(axis=1))
            return float(min(ladder.deltas(self.data)[0] * FINEST / way, 1))
        mu = 2 if noise.variance > noise.short(2, delta) / 2 else noise.mu
        for outward, end in zip((-1, 1), ends_of(region), strict=True):
            if share := np.mean(outward * landings >= outward * end):
                inward = max(-outward * float(self.data.force(np.array([end]))[0]), 0)
                slope = min(2 * inward / noise.short(2, delta), 1 / delta) * (mu == 2)
                growth += share * (mu / np.median(np.abs(end - starts)) + slope)
        return float(growth * overreach(mu) * delta)
