"""The stationary law ρ* ∝ exp(−Φ), as data that needs no Python function."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from levytab._checks import Array


@dataclass(frozen=True, eq=False)
class Target:
    """Φ is linear between the points `x`. A stretch with an infinite end holds no mass."""

    x: Array
    phi: Array

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> Self | None:
        return cls(arrays["target_x"], arrays["target_phi"]) if "target_x" in arrays else None

    def arrays(self) -> dict[str, Array]:
        return {"target_x": self.x, "target_phi": self.phi}

    @cached_property
    def _pieces(self) -> tuple[Array, Array, Array]:
        """Per stretch: the density at its left end and the rise of Φ. Per point: the CDF."""
        allowed = np.isfinite(self.phi[:-1]) & np.isfinite(self.phi[1:])
        level = np.minimum(self.phi - self.phi.min(), 700)
        rise = np.where(allowed, np.diff(level), 1)
        rise[rise == 0] = 1e-100
        left = np.where(allowed, np.exp(-level[:-1]), 0)
        below = np.append(0, np.cumsum(left * np.diff(self.x) * -np.expm1(-rise) / rise))
        return left / below[-1], rise, below / below[-1]

    def _place(self, x: Array) -> tuple[Array, Array]:
        piece = np.clip(np.searchsorted(self.x, x, "right") - 1, 0, self.x.size - 2)
        low, high = self.x[piece], self.x[piece + 1]
        return piece, (np.clip(x, low, high) - low) / (high - low)

    def density(self, x: Array) -> Array:
        left, rise, _ = self._pieces
        piece, part = self._place(x)
        inside = (x >= self.x[0]) & (x <= self.x[-1])
        return np.where(inside, left[piece] * np.exp(-rise[piece] * part), 0)

    def cdf(self, x: Array) -> Array:
        _, rise, below = self._pieces
        piece, part = self._place(x)
        share = np.expm1(-rise[piece] * part) / np.expm1(-rise[piece])
        return below[piece] + share * (below[piece + 1] - below[piece])

    def quantile(self, p: Array) -> Array:
        _, rise, below = self._pieces
        piece = np.searchsorted(below, p, "right") - 1
        share = (p - below[piece]) / (below[piece + 1] - below[piece])
        part = -np.log1p(share * np.expm1(-rise[piece])) / rise[piece]
        low, high = self.x[piece], self.x[piece + 1]
        return np.clip(low + part * (high - low), low, high)
