"""What the heavy tail of a start adds to a mean exit time.

A start's law is known only so far out. Beyond, each further stretch of ln x adds a fixed share of
what the one before it added.
"""

from typing import NamedTuple, Self

import numpy as np

from levytab._checks import Array
from levytab._solver.propagate import Sparse
from levytab._survey.target import Target

_HEAVY = 1e3  # widths: a law that ends sooner has a tail too light to matter
_TRUSTED = 1e-11  # the least probability in a tail that has digits enough
_INFINITE = 0.97  # a share from which the sum is infinite, or rests on places too far away
_DOUBT = 0.02  # of what is added, times the stretches that it takes: the tail is no pure power


class FarStarts(NamedTuple):
    """Three places on the open side, which lie in even ratios from the start's median."""

    marks: Array
    outward: int

    @classmethod
    def of(cls, law: Target, side: int) -> Self | None:
        low, middle, high, last = law.quantile(np.array([0.25, 0.5, 0.75, abs(side - _TRUSTED)]))
        # The law's end bends its tail, so the last tenfold of the distance is not used.
        way = min(abs(last - middle), abs(law.x[-side] - middle) / 10)
        if way < _HEAVY * (high - low) / 10:
            return None
        ratio, outward = min(10, (way / (high - low)) ** 0.25), 2 * side - 1
        return cls(middle + outward * way / ratio ** np.array([2, 1, 0]), outward)

    def parts(self, x: Array, mass: Array, reading: Sparse) -> Array:
        """Of the cells at x: the weights of the inner stretch, the outer one, and all beyond."""
        stretch = np.searchsorted(self.outward * self.marks, self.outward * x)
        return np.array([mass * (stretch == k) for k in (1, 2, 3)]) @ reading


def added(inner: float, outer: float, beyond: float, mean: float) -> tuple[float, float]:
    """From what the three parts add on the mesh: the change of the mean, and the doubt about it."""
    if not outer > 1e-9 * mean:
        return 0.0, 0.0
    share = outer / inner
    if not 0 < share < _INFINITE:
        return np.inf, 0.0
    rest = outer * share / (1 - share)
    return rest - beyond, _DOUBT * rest / (1 - share)
