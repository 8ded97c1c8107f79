"""The start of an exit problem on the line, with its interval, for either model."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._errors import BadStart
from levytab._process.start import parse_start
from levytab._solver.spread import spread_of
from levytab._survey.target import Target

HEAVY_START = (
    "the mean exit time is infinite, or depends on places too far away: the start's tail holds "
    "walkers that take too long to come back; start from a point, or give a finite interval"
)
_LEAST_MASS = 1e-12  # in the interval; a CDF near 1 has few digits below this
_MARKS = np.array([1e-7, 0.5, 1 - 1e-7])  # quantiles that stand for a density's walkers


@dataclass(frozen=True, eq=False)
class ExitStart:
    interval: Interval
    places: Array  # the points; or the ends and the middle of a density; or none, if stationary
    shape: tuple[int, ...] = ()  # of a result
    law: Target | None = None  # of a density, which is taken within the interval

    @classmethod
    def of(cls, x0: Any, interval: Any, eps1: float = 0, eps2: float = math.inf) -> Self:
        """The cut-offs hint at the scale of a density."""
        low, high = interval = _checks.interval("interval", interval, finite=False)
        start = parse_start(x0, several=True, laws="densities")
        if start.points is not None:
            if not ((start.points > low) & (start.points < high)).all():
                raise BadStart(f"x0 is not inside interval={interval}; start between its ends")
            return cls(interval, start.points.ravel(), start.points.shape)
        if start.stationary:
            return cls(interval, np.empty(0))
        law = spread_of(start.law, eps1, eps2).law
        below, above = law.cdf(np.array(interval))
        if not above - below > _LEAST_MASS:
            raise BadStart(
                f"the density to start from has no mass in interval={interval}; give a point or "
                "another density"
            )
        return cls(interval, law.quantile(below + (above - below) * _MARKS), law=law)

    @property
    def stationary(self) -> bool:
        return self.places.size == 0

    @property
    def ends(self) -> list[float]:
        """Those that are finite."""
        return [end for end in self.interval if math.isfinite(end)]

    @property
    def across(self) -> float:
        """The interval's width. On a half-line, twice the longest way to its end, if known."""
        if len(self.ends) == 2:
            return self.interval[1] - self.interval[0]
        return 2 * float(np.abs(self.places - self.ends[0]).max(initial=0)) or math.inf

    def moved(self, by: float) -> Self:
        law = self.law and Target(self.law.x + by, self.law.phi)
        interval = self.interval[0] + by, self.interval[1] + by
        return replace(self, interval=interval, places=self.places + by, law=law)
