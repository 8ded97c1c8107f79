"""The force of a Langevin equation as the builder and the solver see it.

A *room* is a stretch between walls, which no walker leaves. A *break* is a wall or a step of the
force, and a *segment* the stretch between two breaks.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import BadStart
from levytab._process.noise import Noise
from levytab._survey import scan
from levytab._survey.cones import Cones
from levytab._survey.langevin.wells import Wells

Function = Callable[[Array], Array]

_FASTEST = 1e15  # times the bulk's rate; a flow that is faster still is slowed to this
_RESOLUTION = 2.0**-17  # of the distance from the centre plus the scale
_BESIDE_DETAIL = 2.0**-10  # and at most this of the distance from a narrow feature plus its width
_GAUSS = np.polynomial.legendre.leggauss(3)
LINE = -math.inf, math.inf


class Tail(NamedTuple):
    """Far out on an open side the force is `force` at `place`, times a power of the distance."""

    place: float
    force: float
    power: float


@dataclass(frozen=True, eq=False)
class Field:
    noise: Noise
    curve: Function  # U, or the force
    is_potential: bool
    period: float | None
    window: Interval  # one period, a domain that walkers may not leave, or the whole line
    rooms: Array  # by room: its floor and its ceiling; in a periodic field, those in the window
    wells: Wells
    detail: Cones | None  # narrow features, whether walkers visit them or not
    least_step: float  # of a difference quotient, so that rounding in U does not matter
    steps: Array
    tails: tuple[Tail | None, ...]
    x: Array  # many places, which show every feature that was found

    @property
    def centre(self) -> float:
        return self.window[0] if self.period else self.wells.centre

    @property
    def scale(self) -> float:
        return self.period or self.wells.scale

    @cached_property
    def segments(self) -> Array:
        """Within the window, like `rooms`."""
        edges = np.unique(np.clip(np.append(self.rooms, self.steps), *self.window))
        pairs = np.stack([edges[:-1], edges[1:]], axis=1)
        return pairs[scan.within(self.rooms.ravel(), edges[:-1])]

    @property
    def has_breaks(self) -> bool:
        return bool(self.steps.size or np.isfinite(self.rooms).any())

    def resolution(self, x: Array) -> Array:
        """Features of the force below this length are not followed. It is a power of two."""
        length = _RESOLUTION * (self.wells.scale + np.abs(x - self.centre) * (not self.period))
        if self.detail:
            within = x % self.period if self.period else x
            length = np.minimum(length, _BESIDE_DETAIL * self.detail(within))
        return 2.0 ** np.ceil(np.log2(length + self.least_step + 2.0**-44 * np.abs(x)))

    def blur(self, x: Array) -> Array:
        """At a step, the length over which it is smeared, and elsewhere 0."""
        length = 16 * self.resolution(x)
        return length * (np.abs(x[:, None] - self.steps) < length[:, None]).any(axis=1)

    def __call__(self, x: Array) -> Array:
        """Finite everywhere. Close to a break, and in a wall, it is that of the nearest place."""
        x = np.asarray(x, float)
        if self.period and self.has_breaks:
            x = self.window[0] + (x - self.window[0]) % self.period
        at = x
        if self.has_breaks or not self.period:
            own = np.maximum(np.searchsorted(self.segments[:, 0], x, "right") - 1, 0)
            low, high = self.segments[own, 0], self.segments[own, 1]
            known = [
                tail.place if tail else end for tail, end in zip(self.tails, LINE, strict=True)
            ]
            at = np.clip(x, known[0], known[1])
            margin = np.minimum(4 * self.resolution(at), (high - low) / 2)
            at = np.clip(at, low + margin, high - margin)
        with np.errstate(all="ignore"):
            force = self.raw(at)
            for outward, tail in zip((-1, 1), self.tails, strict=True):
                if tail:
                    ratio = np.minimum((x - self.centre) / (tail.place - self.centre), 1e200)
                    far = tail.force * np.minimum(ratio**tail.power, 1e300)
                    force = np.where(outward * (x - tail.place) > 0, far, force)
        most = self._fastest(x)
        return np.clip(force, -most, most)

    def _fastest(self, x: Array) -> Array:
        return _FASTEST * (np.abs(x - self.centre) + self.scale) / self.wells.time

    def raw(self, x: Array) -> Array:
        if not self.is_potential:
            return self.curve(x)
        h = self.resolution(x)
        a, b, c, d = (self.curve(x + k * h) for k in (-2, -1, 1, 2))
        fall = 8 * (b - c) - (a - d)
        return np.where(np.abs(fall) <= 2.0**-49 * np.abs(b), 0, fall) / (12 * h)

    @cached_property
    def force(self) -> Array:
        """At the places `x`."""
        return self(self.x)

    @cached_property
    def summed(self) -> Array:
        """∫ f dx from the centre to each of the places `x`."""
        origin = int(np.searchsorted(self.x[:-1], self.centre))
        return scan.summed_from(self._in_one_go(self.x[:-1], self.x[1:]), origin)

    @cached_property
    def lap(self) -> float:
        """∫ f dx over a period."""
        return float(np.diff(self._summed_to(np.array([0, self.period])))[0])

    def work(self, x: Array) -> Array:
        """∫ f dx from each of the sorted places to the next, with every ripple in between."""
        found = self._in_one_go(x[:-1], x[1:])
        if self.is_potential:
            return found
        turns, within = np.divmod(x, self.period) if self.period else (0 * x, x)
        sampled = (within > self.x[0]) & (within < self.x[-1])
        summed = self._summed_to(within) + (turns * self.lap if self.period else 0)
        # A difference of the running sum is better only over several samples, and with its digits.
        long = np.abs(np.diff(np.searchsorted(self.x, within))) > 2
        long &= sampled[1:] & sampled[:-1] & (np.abs(np.diff(summed)) > 1e-7 * np.abs(summed[1:]))
        return np.where(long, np.diff(summed), found)

    def _summed_to(self, x: Array) -> Array:
        before = np.maximum(np.searchsorted(self.x, x) - 1, 0)
        return self.summed[before] + self._in_one_go(self.x[before], x)

    def _in_one_go(self, low: Array, high: Array) -> Array:
        """∫ f dx, as a fall of U, or else by Gauss's rule."""
        middle, half = (low + high) / 2, (high - low) / 2
        found, sound = np.empty(half.size), np.zeros(half.size, bool)
        if self.is_potential:
            with np.errstate(all="ignore"):
                found = self.curve(low) - self.curve(high)
            # A step below the resolution would show the rounding of U.
            sound = (np.abs(found) < half * self._fastest(middle)) & (
                half > self.resolution(middle)
            )
        places = middle[~sound, None] + half[~sound, None] * _GAUSS[0]
        found[~sound] = self(places) @ _GAUSS[1] * half[~sound] if places.size else 0
        return found

    def room_of(self, x: Array) -> Interval:
        """The one that holds all of x, which is a start."""
        shift = (x.min() - self.window[0]) // self.period * self.period if self.period else 0
        for low, high in self.rooms + shift:
            if low <= x.min() and x.max() <= high:
                return float(low), float(high)
        raise BadStart(
            f"x0={x.min():g} lies in a wall, or walls part the starts; start in one allowed stretch"
        )

    @cached_property
    def limits(self) -> Array:
        """By side: the order from which moments do not exist, or 0 or less if nothing confines."""
        found, noise = np.full(2, math.inf), self.noise
        for side, tail in enumerate(self.tails):
            if tail is None:
                found[side] *= 1 if np.isfinite(self.rooms.ravel()[-side]) else -1
                continue
            # Far out, all but the heavy jumps amount to a drift and a diffusion.
            distance, heavy = abs(tail.place - self.centre), noise.is_heavy(0) | noise.is_heavy(1)
            drift = 0 if heavy else noise.short(1, distance)
            inward = (1 - 2 * side) * (tail.force + drift)
            power = tail.power if abs(tail.force) > abs(drift) else 0
            if noise.avoids(side) and (1 - 2 * side) * tail.force >= 0:
                continue
            if inward <= 0:
                found[side] = 0
            elif heavy:
                limit = power + noise.mu - 1
                found[side] = limit if limit <= 0 or noise.is_heavy(side) else math.inf
            elif power <= -1:
                found[side] = (2 * inward * distance / noise.short(2, distance) - 1) * (power == -1)
        return found.round(6)

    def exit_exponent(self, side: int) -> float:
        """α, if the survival curve ends as t^−α where this side is open. NaN if not known."""
        tail, limit, noise = self.tails[side], self.limits[side], self.noise
        if limit <= 0:
            pulled = tail is None or (1 - 2 * side) * tail.force > 0 or noise.beta
            return math.nan if pulled else 0.5
        # Walkers beyond x are a share ∝ x^−limit, and stay there for a time ∝ x^(1 − power).
        return 1 + limit / (1 - tail.power) if tail and tail.power < 1 else math.inf

    @property
    def confines(self) -> bool:
        """Whether there is one stationary law: on the line, or of the place within a period."""
        return len(self.rooms) == 1 and bool(self.period or self.limits.min() > 0)

    @property
    def moment_limit(self) -> float:
        free = [self.noise.mu if self.noise.is_heavy(side) else math.inf for side in (0, 1)]
        return float(np.where(self.limits > 0, self.limits, free).min())
