"""Whether an exit time has a mean and a variance.

A survival curve that ends as t^−α has a mean only if α > 1, and a variance only if α > 2. The
landscape often fixes α. A sample can suggest it, but cannot show that a power law goes on for ever.
"""

import math

import numpy as np

from levytab._checks import Array, Interval
from levytab._process.description import Description
from levytab._process.start import Start
from levytab._survey.power_law import Power
from levytab._survey.target import Profile, Target

_MOST_FITTED = 100  # exits; more would reach back to before the curve's last decay
_EVIDENCE = 3.0  # ln of how much likelier than an exponential a power law must be
_OUTWARD = np.array([1e-4, 1e-2, 1])  # shares of the way to the polygon's end, where Φ is read
_CUT_OFF = 600.0  # a plateau above this height is where the polygon was cut off, and not one of Φ


def of_landscape(
    process: Description, law: Target | Profile | None, interval: Interval | str, start: Start
) -> float | None:
    """The most that α can be, given Φ as a polygon. None if it leaves open whether α > 1."""
    if law is None or isinstance(interval, str):
        return None
    if math.isfinite(interval[1] - interval[0]):
        return math.inf
    most = _on_half_line(process, law, interval, stationary=start.stationary)
    # A distribution may start walkers so far out that they alone make the mean infinite.
    return None if start.law is not None and most is not None and most > 1 else most


def _on_half_line(
    process: Description, law: Target | Profile, interval: Interval, stationary: bool
) -> float | None:
    outward = 1 if interval[1] == math.inf else -1
    normed, capped = isinstance(law, Target) and not process.period, process.eps2 < math.inf
    unsettled = math.inf if normed else None
    ahead = outward * (law.x - interval[outward < 0]) > 0
    if capped and np.isinf(law.phi[ahead | bool(process.period)]).any():
        return unsettled  # a wall may keep walkers from the far side
    if isinstance(law, Profile) and law.tilt:
        return math.inf if outward * law.tilt > 0 else 0.0
    if process.period or not (normed or law.phi.any()):
        return 0.5  # Sparre Andersen's law
    power, behind = _power(law, outward), _power(law, -outward)
    if math.isnan(power):
        return unsettled
    if capped:  # far out, this is diffusion with a drift ∝ 1/x
        return (power - 1 if stationary else power + 1) / 2
    # Jumps arrive beyond x at a rate ∝ x^−(mu + power/2), and walkers stay for a time ∝ x^stay.
    assert process.mu is not None
    arrive, stay = process.mu + power / 2, process.mu - max(power - np.fmin(behind, 2), 0) / 2
    most = min(arrive, power - 1 if stationary else math.inf) / stay if stay > 0 else math.inf
    return float(most) if most <= 1 or power > 1 else None


def _power(law: Target | Profile, outward: int) -> float:
    """b, if exp(−Φ) ends as |x|^−b on that side. Else NaN."""
    middle = law.x[np.argmin(law.phi)] if isinstance(law, Target) else np.clip(0, *law.x[[0, -1]])
    x = middle + (law.x[-1 if outward > 0 else 0] - middle) * _OUTWARD
    heights = np.interp(x, law.x, law.phi)
    if x[0] == x[-1] or not heights[-1] < _CUT_OFF:
        return math.nan
    return Power.through(_OUTWARD, heights).steady


def of_sample(times: Array, t_max: float) -> tuple[float, float]:
    """Hill's estimate of α from the latest exits, and its error. inf if they show no power law."""
    exits = np.sort(times[np.isfinite(times)])
    count = min(math.isqrt(exits.size), _MOST_FITTED)
    if count < 2:
        return math.inf, 0.0
    start = exits[-count - 1] if exits.size == times.size else min(exits[-count - 1], t_max / 8)
    late, seen = np.minimum(times[times > start], t_max) / start, exits[exits > start] / start
    if seen.size == 0:
        return math.inf, 0.0
    alpha, rate = seen.size / np.log(late).sum(), seen.size / (late - 1).sum()
    if np.log(alpha / seen / rate).sum() < _EVIDENCE:
        return math.inf, 0.0
    return float(alpha), float(alpha / math.sqrt(seen.size))
