"""What the builder and the solver need to know about a landscape before they integrate."""

import math
from dataclasses import dataclass, field

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import BadLandscape, BadStart, NoAnswer
from levytab._survey import scan
from levytab._survey.target import Profile, Target

# Arrivals go as exp(−Φ/2), so this far above the bulk they have fallen by 1e-14.
DOMAIN_HEIGHT = 64.0
MAX_EXTENT = 2.0**40  # of an automatic domain, in widths of the bulk
MAX_BREAKS = 200
_MAX_LANDMARKS = 20_000
_TOO_MANY = (
    "give period= if it repeats, domain= and a finite eps2 if it does not, or smooth it (and "
    "compute it in float64)"
)


def _nothing() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Survey:
    """For a periodic landscape the positions below all lie in the period [0, period]."""

    domain: Interval
    centre: float  # of the bulk; a multiple of `scale`
    scale: float  # the width of the bulk, rounded to a power of two
    period: float | None = None
    uniform: bool = False  # the rates do not depend on x, so that any period serves
    landmarks: Array = field(default_factory=_nothing)  # the rates are simple between these
    breaks: Array = field(default_factory=_nothing)  # the first float past each wall or step
    cliffs: Array = field(default_factory=_nothing)  # smooth slopes that are nearly walls or steps
    forbidden: Array = field(default_factory=_nothing)  # edges of the stretches with Φ = inf
    gaps: Array = field(default_factory=_nothing)  # edges of barriers too high to tabulate
    target: Target | None = None
    profile: Profile | None = None  # exp(−Φ), if it has no norm and so is no target
    width: float | None = None  # of the features among which walkers live, if there are any
    moment_limit: float = math.inf  # moments of this order and above do not exist

    def wrap(self, x: Array) -> Array:
        return x if self.period is None else x % self.period

    @property
    def walled(self) -> Array:
        """For each end of the domain, whether a wall stands there."""
        ends = np.array(self.domain)
        return scan.within(self.forbidden, ends + 1e-9 * (abs(ends) + self.scale) * [-1, 1])

    def check_start(self, x0: Array) -> None:
        for edges, where in (
            (self.forbidden, "in a wall, where Φ is not finite; choose an allowed place"),
            (self.gaps, "on a barrier over 100 above the wells; start lower, or cap Φ there"),
        ):
            wrong = x0[scan.within(edges, self.wrap(x0))]
            if wrong.size:
                raise BadStart(f"x0={wrong[0]:g} lies {where}")

    def between(self, points: Array, low: float, high: float) -> Array:
        """Those of `points`, and of their periodic images, that lie strictly inside (low, high)."""
        if self.period is not None and points.size:
            turns = np.arange(low // self.period, high // self.period + 1)
            points = np.unique(points + self.period * turns[:, None])
        return points[np.searchsorted(points, low, "right") : np.searchsorted(points, high)]


@dataclass(frozen=True, eq=False)
class Request:
    """Where a call needs to know the landscape."""

    domain: Interval | None = None  # the user's own
    size: float = 1.0  # a length that suits the call, for a process that has none
    region: Interval | None = None  # walkers are followed only until they leave this,
    starts: Array = field(default_factory=_nothing)  # from these places


def uniform(length: float, width: float | None = None) -> Survey:
    period = power_of_two(length)
    return Survey((0.0, period), 0.0, period, period, uniform=True, width=width)


def not_confined() -> NoAnswer:
    return NoAnswer(
        "the mean exit time is infinite, or depends on places too far away: the process is not "
        "confined on the open side of the interval; give a finite interval"
    )


def weighted_quantile(values: Array, weights: Array, p: float | list[float]) -> Array:
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order])
    return values[order][np.searchsorted(below, np.multiply(p, below[-1]))]


def power_of_two(length: float) -> float:
    # The offset keeps round numbers and their square roots away from a tie.
    return 2.0 ** math.floor(math.log2(length) + 0.51)


def quartiles(x: Array, phi: Array) -> tuple[Interval, float, bool]:
    """The quartiles of exp(−Φ), the median of Φ, and whether the mass stays within the scan."""
    finite = np.isfinite(phi)
    with np.errstate(over="ignore"):
        level = np.where(finite, phi - phi[finite].min(), np.inf)
    mass = np.exp(-np.maximum(level[:-1], level[1:])) * np.diff(x)
    if mass.sum() == 0:  # Φ falls so steeply that one sample holds everything
        return (x[0], x[-1]), float(phi[finite].min()), False
    below = np.append(0, np.cumsum(mass)) / mass.sum()
    marks = np.minimum(np.searchsorted(below, np.arange(1, 100) / 100), x.size - 1)
    ends = np.interp([x[0] / 1e6, x[-1] / 1e6], x, below)
    low, high = np.interp([0.25, 0.75], below, x)
    return (low, high), float(np.median(phi[marks])), bool(ends[0] + 1 - ends[1] < 1e-6)


def bulk(middle: Interval) -> tuple[float, float]:
    """The centre and the scale, rounded so that rounding errors in Φ cannot change them."""
    low, high = middle
    scale = power_of_two(max(high - low, 1e-14 * abs(low), 1e-300))
    return math.floor((low + high) / 2 / scale + 0.51) * scale, scale


def hull(x: Array, inside: Array, centre: float, scale: float) -> Interval:
    """The smallest interval that holds the samples `inside` and one more at each end."""
    at = np.flatnonzero(inside)
    low, high = x[max(at[0] - 1, 0)], x[min(at[-1] + 1, x.size - 1)]
    extent = MAX_EXTENT * scale
    return float(max(low, centre - extent)), float(min(high, centre + extent))


def landmarks(x: Array, y: Array, breaks: Array, name: str) -> Array:
    kept = scan.outline(x, y, 0.03, _MAX_LANDMARKS, breaks)
    if kept is None:
        raise BadLandscape(
            f"{name} has more than {_MAX_LANDMARKS} features between x={x[0]:.3g} and {x[-1]:.3g}; "
            + _TOO_MANY
        )
    return x[np.setdiff1d(kept[1:-1], scan.around(x, breaks))]


def check_breaks(breaks: Array, name: str) -> None:
    if breaks.size > MAX_BREAKS:
        raise BadLandscape(
            f"{name} has {breaks.size} walls, steps or ripples too fine to follow between x="
            f"{breaks.min():.3g} and {breaks.max():.3g}, past the limit of {MAX_BREAKS}; "
            + _TOO_MANY
        )
