"""A distribution's power-law tail, continued beyond where its formula runs out of digits.

Some of SciPy's densities subtract nearly equal numbers far out. Their logarithm then turns into a
staircase, whose steps a survey would take for features of the landscape.
"""

from collections.abc import Callable

import numpy as np

from levytab._checks import Array

Function = Callable[[Array], Array]

_DISTANCES = 2.0 ** np.arange(3, 60)  # in widths of the bulk
_CLOSE = 1 + 1e-4 * np.arange(-3, 4)  # so close that a smooth tail has no fourth difference
_NOISE, _ROUNDING = 1e-7, 1e-12  # of −ln ρ: the most that passes, absolute and relative
_STEADY = 0.01  # the relative change of the power from one octave to the next


def continued(phi: Function, bulk: Array) -> Function:
    """`phi` is −ln ρ, and `bulk` holds some of its quantiles. A sound one is returned as it is."""
    centre, width = float(np.median(bulk)), float(np.ptp(bulk)) / 4
    tails = [tail for side in (-1, 1) if (tail := _tail(phi, centre, side * width))]
    if not tails:
        return phi

    def function(x: Array) -> Array:
        found = phi(x)
        for way, level, power in tails:
            ratio = (x - centre) / way
            found = np.where(ratio > 1, level + power * np.log(np.maximum(ratio, 1)), found)
        return found

    return function


def _tail(phi: Function, centre: float, width: float) -> tuple[float, float, float] | None:
    """The way to the last sound place, the value there and the power, if it is a power law."""
    with np.errstate(all="ignore"):
        values = phi(centre + width * _DISTANCES[:, None] * _CLOSE)
        level, noise = values[:, _CLOSE.size // 2], np.abs(np.diff(values, 4)).max(axis=1)
        noisy = noise > _NOISE + _ROUNDING * np.abs(level)
    last = int(np.argmax(noisy)) - 1
    if last < 2:
        return None
    before, power = np.diff(level[last - 2 : last + 1]) / np.log(2)
    if not abs(power - before) < _STEADY * power:
        return None
    # The next term of the tail falls as 1 / distance, so it halves from one octave to the next.
    return width * _DISTANCES[last], level[last], 2 * power - before
