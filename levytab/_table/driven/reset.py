"""How often walkers are reset, and where to."""

import math
from typing import NamedTuple

import numpy as np

from levytab._checks import Array

# A law is kept as its quantiles at even steps of the log-odds ln(p / (1 − p)), and is a polygon
# between them. So its tails are as right as its bulk, out to the last of 52 random bits.
FURTHEST = 37.0
STEPS = 256  # for each unit of the log-odds; across a gap in the law, 1 in 1000 draws is misplaced


class Reset(NamedTuple):
    rate: float
    point: Array  # by axis; of a law it is the median
    quantiles: Array  # empty unless there is a law

    @classmethod
    def never(cls, dim: int) -> "Reset":
        return cls(0.0, np.zeros(dim), np.empty(0))

    @property
    def places(self) -> Array:
        """As positions, which in the plane are x + iy."""
        if self.quantiles.size:
            return self.quantiles
        return self.point if self.point.size == 1 else self.point.view(complex)

    def check(self, dim: int) -> None:
        if not (
            0 <= self.rate < math.inf
            and self.point.shape == (dim,)
            and self.quantiles.shape in ((0,), log_odds().shape)
            and self.point.dtype == self.quantiles.dtype == float
            and np.isfinite(self.places).all()
        ):
            raise ValueError("its resets are out of range")


def log_odds() -> Array:
    return np.linspace(-FURTHEST, FURTHEST, round(2 * FURTHEST * STEPS) + 1)
