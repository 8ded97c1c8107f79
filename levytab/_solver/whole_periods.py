"""A start far out in a lattice is solved near 0, where a position has all its digits."""

import numpy as np
from numpy.typing import ArrayLike

from levytab._checks import Array


def whole_periods(x: ArrayLike, period: ArrayLike) -> Array:
    """The whole periods between 0 and x, as a length. It is 0 where the period is 0.

    It lies within a factor of 2 of x or is 0, so taking it from x and adding it again is exact.
    """
    return np.trunc(np.divide(x, np.where(period, period, np.inf))) * period
