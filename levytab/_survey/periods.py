"""Whether a function repeats with the period that it is said to have, and by how much it tilts.

It is read at many places, and again some whole periods from each. The rise over one period must be
the same everywhere: 0, or the tilt of a potential.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from levytab._checks import Array
from levytab._errors import BadLandscape

Function = Callable[[Array], Array]

# Of Φ or of ln w, in one period. No rate then changes by as much as the least `tol` can show, and
# a period with seven digits passes.
SLACK = 1e-6
_TURNS = np.array([1, -1, 7, -20])  # the far ones show a term that grows slowly
_PLACES = 1001  # in a period
_OFF_ROUND = 0.37  # of the step between two places, so that none lies on a wall or a step
_ROUNDING = 1e-13  # of the function's largest value: some hundred roundings in its formula
_NO_TILT = 1e-3  # of the scatter that passes: the median rise is far more exact than any one


def places(period: float, count: int = _PLACES) -> Array:
    """Spread evenly over the period that begins at 0."""
    return period * (np.arange(count) + _OFF_ROUND) / count


class Copies(NamedTuple):
    """The values of a function at some places, and whole periods from them."""

    period: float
    x: Array
    here: Array
    there: Array  # by turn, the first of which is one period on, and by place

    @classmethod
    def of(cls, f: Function, x: Array, period: float) -> Self:
        with np.errstate(all="ignore"):
            return cls(period, x, f(x), np.array([f(x + turns * period) for turns in _TURNS]))

    @property
    def rises(self) -> Array:
        """Over one period, like `there`."""
        with np.errstate(invalid="ignore"):
            return (self.there - self.here) / _TURNS[:, None]

    @property
    def rounding(self) -> float:
        return _ROUNDING * float(np.abs(self.here[np.isfinite(self.here)]).max(initial=0))

    def check(
        self, name: str, slack: float, rise: float = 0.0, spared: float = 0.0, axis: str = "x"
    ) -> None:
        """Refuses unless the function rises by `rise` in each period, and its walls repeat.

        `slack` has the unit of the function. A share `spared` of the places may be further off.
        """
        allowed = np.isfinite(self.here)
        with np.errstate(invalid="ignore"):
            even = np.abs(self.rises - rise) <= slack + self.rounding
        wrong = np.where(allowed, ~even, np.isfinite(self.there)).any(axis=0)
        if wrong.mean() > spared:
            raise BadLandscape(
                f"{name} does not repeat with period={self.period:.9g}, as at {axis}="
                f"{self.x[wrong][0]:.4g}; give the period to full precision, or leave it out"
            )


def check(f: Function, period: float, name: str, slack: float, spared: float = 0.0) -> None:
    """Refuses a function that does not repeat, such as a force. See `Copies.check`."""
    Copies.of(f, places(period), period).check(name, slack, spared=spared)


def tilt(f: Function, period: float, name: str, slack: float = SLACK) -> float:
    """f(x + period) − f(x) of a potential. Refuses one for which that depends on x."""
    copies = Copies.of(f, places(period), period)
    allowed = np.isfinite(copies.here)
    rise = float(np.median(copies.rises[:, allowed])) if allowed.any() else 0.0
    copies.check(name, slack, rise)
    return 0.0 if abs(rise) < _NO_TILT * (2 * slack + copies.rounding) else rise
