"""Runs of a Langevin equation, where a position is a float."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._kinds.kind import Draw, overreach
from levytab._kinds.linear import Between, Linear, ends_of
from levytab._loops.block import Course
from levytab._loops.langevin.events import LangevinRules
from levytab._table.langevin.tabulation import LangevinTabulation


@dataclass(frozen=True)
class LangevinKind(Linear):
    data: LangevinTabulation

    def rules(self, region: Any) -> LangevinRules:
        return LangevinRules.of(self.data, ends_of(region), self.table._automatic)

    def region(self, given: Any) -> Between:
        low, high = interval = _checks.interval("interval", given, finite=False)
        floor, ceiling = self.data.rooms.ravel()[[0, -1]]
        if not (self.data.period or (-math.inf < low >= floor) or (math.inf > high <= ceiling)):
            raise ValueError(
                f"no walker can leave interval={interval}: walls stop it; move an end inwards"
            )
        return Between(interval)

    def stationary(self, course: Course) -> Draw:
        if self.table._target is None:
            raise ValueError(
                "x0='stationary' needs one stationary law, which this equation lacks: its force is "
                "too weak far out (U = |x|^c needs c > 2 − mu), or walls part the line; give "
                "positions or a distribution"
            )
        return super().stationary(course)

    def early_bias(self, t: float) -> float:
        return self.data.noise.bias(self.data.delta, t) if t < self.data.time else 0.0

    def exit_exponent(self, region: Any, x0: Any) -> float | None:
        ends = np.isinf(ends_of(region))
        if self.data.period and ends.any():
            return None
        found = self.data.exponents[ends].min(initial=math.inf) - isinstance(x0, str)
        return (
            None
            if math.isnan(found) or (found > 1 and ends.any() and hasattr(x0, "logpdf"))
            else float(found)
        )

    def exit_bias(self, region: Any, starts: Array, landings: Array) -> float:
        """From how the mean grows with each end: as a free flight's, and with the force."""
        if self.table._automatic:
            return 0.0
        noise, delta, growth = self.data.noise, self.data.delta, 0.0
        mu = 2 if noise.variance > noise.short(2, delta) / 2 else noise.mu
        for outward, end in zip((-1, 1), ends_of(region), strict=True):
            if share := np.mean(outward * landings >= outward * end):
                inward = max(-outward * float(self.data.force(np.array([end]))[0]), 0)
                slope = min(2 * inward / noise.short(2, delta), 1 / delta) * (mu == 2)
                growth += share * (mu / np.median(np.abs(end - starts)) + slope)
        return float(growth * overreach(mu) * delta)
