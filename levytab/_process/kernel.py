"""The factor of the planar rates that depends on the length of a jump alone."""

import math
from typing import NamedTuple

import numpy as np

from levytab._checks import Array


class Kernel(NamedTuple):
    mu: float
    sigma: float
    eps1: float
    eps2: float
    delta: float | None

    @property
    def strength(self) -> float:
        """C, in K = C / r^(2+mu). It holds the factor sigma^mu."""
        mu = self.mu
        return (
            (2 * self.sigma) ** mu * math.gamma(1 + mu / 2) / (math.pi * abs(math.gamma(-mu / 2)))
        )

    def at(self, r: Array) -> Array:
        """K, without cut-offs or coarsening."""
        return self.strength * r ** (-2 - self.mu)

    def second_moment(self, r: float) -> float:
        """∫ K |z|² over the jumps up to r, which is not below δ. Coarsening keeps it."""
        power = 2 - self.mu
        return 2 * math.pi * self.strength * max(r**power - self.eps1**power, 0) / power

    def rates(self, edges: Array) -> Array:
        """Of free jumps between the edges. With coarsening the first shell is the flat disc."""
        with np.errstate(divide="ignore"):
            found = -np.diff(edges**-self.mu) * 2 * math.pi * self.strength / self.mu
        if self.delta:
            found[0] = 2 * self.second_moment(self.delta) / self.delta**2
        return found
