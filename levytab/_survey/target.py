"""The stationary law ρ* ∝ exp(−Φ), as data that needs no Python function."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from levytab._checks import Array, Interval

_MOST_POINTS = 2e7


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


@dataclass(frozen=True, eq=False)
class Profile:
    """Φ as a polygon, where exp(−Φ) has no norm on the line but may have one in an interval."""

    x: Array
    phi: Array
    tilt: float  # Φ(x + period) − Φ(x), if the polygon is one period

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array]) -> Self | None:
        if "profile_x" not in arrays:
            return None
        return cls(arrays["profile_x"], arrays["profile_phi"], float(arrays["profile_tilt"]))

    def arrays(self) -> dict[str, Array]:
        return {"profile_x": self.x, "profile_phi": self.phi, "profile_tilt": np.array(self.tilt)}

    def over(self, interval: Interval, period: float) -> Target | None:
        """A law that is exp(−Φ) throughout the interval, or None if it has no norm there."""
        x, phi, (low, high) = self.x, self.phi, interval
        if period:
            if (high - low) / period * x.size > _MOST_POINTS:
                return None
            turns = np.arange(low // period, high // period + 2)[:, None]
            x, phi = (x[:-1] + period * turns).ravel(), (phi[:-1] + self.tilt * turns).ravel()
            x, distinct = np.unique(x, return_index=True)
            phi = phi[distinct]
        kept = slice(max(np.searchsorted(x, low, "right") - 1, 0), np.searchsorted(x, high) + 1)
        x, phi = x[kept], phi[kept]
        if not np.isfinite(phi[1:] + phi[:-1]).any():
            return None
        law = Target(x, phi)
        ends = x[[0, -1]][[low < x[0], high > x[-1]]]
        lost = law.density(ends) * np.abs(ends - law.quantile(np.array(0.5)))
        return None if (lost > 1e-6).any() else law
