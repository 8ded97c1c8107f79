"""The power of the distance that a tail follows far out, and whether it keeps to that power.

The power is the slope of a straight line through the tail's logarithm, against that of the
distance. It is fitted to all samples of a stretch, so that ripples on the tail cancel. A second fit
further in tells a power law from a tail that only passes through that power.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from levytab._checks import Array

DECADES = 3  # of one fit; ripples that are periodic in ln x mostly cancel over so many
_SAMPLES = 2**15  # of one fit to a function; a ripple as large as the tail then leaves 0.003
_STEADY = 0.02  # of the power: the most that the next term of a power law may still change it
_LEAST_CHANGE = 0.01  # of a power near 0; a steady power is good for two decimals
_STEEPER = 1.1  # a power that has grown by this factor does not settle, as in a log-normal
_HIGHEST_ORDER = 1000  # a tail with more moments than this is no power law
_ORDER_DECIMALS = 3  # so that rounding errors cannot turn an order of 2 into 2.0000001


def fitted(distance: Array, log: Array) -> float:
    """b, if exp(log) ∝ distance^b. NaN or infinite if a sample is, or if there are too few."""
    with np.errstate(all="ignore"):
        u = np.log(distance)
        u -= u.sum() / u.size
        return float(u @ log / (u @ u))


class Power(NamedTuple):
    """That of a stretch further in, and that of the last stretch."""

    before: float
    last: float

    @classmethod
    def through(cls, distance: Array, log: Array) -> Self:
        """From three samples, in the order of their distance."""
        return cls(fitted(distance[:2], log[:2]), fitted(distance[1:], log[1:]))

    @classmethod
    def of(cls, f: Callable[[Array], Array], centre: float, end: float) -> Self:
        """Of |f| against |x − centre|, in the decades before `end` and in as many before those.

        Where f is 0 or not finite it does not count, and a power is NaN if nothing does.
        """

        def up_to(share: float) -> float:
            shares = share * np.logspace(-DECADES, 0, _SAMPLES)
            with np.errstate(all="ignore"):
                log = np.log(np.abs(f(centre + (end - centre) * shares)))
            return fitted(shares[np.isfinite(log)], log[np.isfinite(log)])

        return cls(up_to(10.0**-DECADES), up_to(1))

    @property
    def steady(self) -> float:
        """The power to two decimals, or NaN if it still changes."""
        settled = abs(self.last - self.before) < max(_STEADY * abs(self.last), _LEAST_CHANGE)
        return round(self.last, 2) if settled else math.nan

    @property
    def steepens(self) -> bool:
        """Whether it grows for ever."""
        return self.last > _STEEPER * self.before > 0


def moment_limit(power: float) -> float:
    """A density that falls as |x|^−power has moments below this order. NaN means all."""
    return round(power - 1, _ORDER_DECIMALS) if power - 1 < _HIGHEST_ORDER else math.inf
