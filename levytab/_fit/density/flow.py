"""Follows dx/dt = f(x) from many places at once, with the slope of the flow.

A step is the exponential Rosenbrock method exprb43 (Hochbruck, Ostermann and Schweitzer, SIAM J.
Numer. Anal. 47 (2009) 786). It is exact for a linear force. That matters, because one walker far
out in a harmonic well can fix the stiffness to eight digits. The lengths of the steps are
continuous in the parameters, and so is the result.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from levytab._checks import Array
from levytab._fit.density.dynamics import Dynamics

_PACE = 0.08  # a step over the time in which the force bends; the flow then errs by about 1e-7
LONGEST_PACE = 0.5  # where the rest of the flow will shrink the error anyway
_STRIDE = 0.3  # the weight of a walker's speed over its length scale, among the rates of bending
MOST_STEPS = 300  # a flow that needs more is stuck at a kink, or on its way to infinity
GONE = 1e7  # a walker whose length scale has grown so many times has left for good
_SERIES = [1 / math.factorial(n) for n in range(11, 3, -1)]  # of φ₄, for small arguments


class State(NamedTuple):
    x: Array
    force: Array
    slope: Array
    bend: Array

    @classmethod
    def at(cls, dynamics: Dynamics, x: Array) -> "State":
        return cls(x, *dynamics.local(x))

    def only(self, kept: Array) -> "State":
        return State(*(part[..., kept] for part in self))

    def rate(self, dynamics: Dynamics) -> Array:
        """1 over the time in which a linear force stops describing the flow."""
        speed = np.abs(self.force)
        return np.sqrt(speed * np.abs(self.bend)) + _STRIDE * speed / dynamics.length(self.x)


def _phi(z: Array) -> tuple[Array, Array, Array]:
    """φ₁, φ₃ and φ₄, where φ₀ = exp and φₙ₊₁(z) = (φₙ(z) − 1/n!) / z."""
    small, first = np.abs(z) < 0.2, exprel(z)
    safe = np.where(small, 1, z)
    fourth = np.where(
        small, np.polyval(_SERIES, z), (((first - 1) / safe - 0.5) / safe - 1 / 6) / safe
    )
    return first, fourth * z + 1 / 6, fourth


def step(dynamics: Dynamics, now: State, h: Array) -> tuple[Array, State, Array, Array]:
    """The middle and the end of a step, and the logarithms of the slopes of its two halves."""

    def beyond_linear(way: Array) -> Array:
        return dynamics.force(now.x + way) - now.force - now.slope * way

    first, third, fourth = _phi(h * now.slope)
    half = h / 2 * exprel(h * now.slope / 2)
    early = beyond_linear(half * now.force)
    late = beyond_linear(h * first * (now.force + early))
    rest = (16 * third - 48 * fourth) * early + (12 * fourth - 2 * third) * late
    middle = now.x + half * (now.force + early / 3)
    both = State.at(dynamics, np.stack([middle, now.x + h * (first * now.force + rest)]))
    end, between = State(*(part[1] for part in both)), 8 * both.slope[0]
    halves = (
        h / 24 * (5 * a + between - b) for a, b in ((now.slope, end.slope), (end.slope, now.slope))
    )
    return middle, end, *halves  # type: ignore[return-value]


def flow(
    dynamics: Dynamics, x: Array, t: Array, totals: Array | None = None, pace: float = _PACE
) -> tuple[Array, Array]:
    """Where x is after the time t, which may be negative, and the logarithm of the slope of that.

    `totals` is advanced in place. It has, for each of the dynamics' powers, the integral over past
    times of that power of the slope from then to now. A walker that has left gets NaN.
    """
    ends, logs, left = np.array(x, float), np.zeros(x.size), np.abs(t) + np.zeros(x.size)
    sign, powers = (-1 if np.min(t) < 0 else 1), dynamics.powers[:, None]
    moving, now, limit = np.arange(x.size), State.at(dynamics, x), GONE * dynamics.length(x)
    care = dynamics.frame.care
    most = round(MOST_STEPS / care)
    for count in range(most + 1):
        rate = now.rate(dynamics) + _STRIDE * np.maximum(sign * now.slope, 0)
        shrinking = np.maximum(-sign * now.slope, 0) * left
        own = care * np.minimum(pace * np.sqrt(1 + shrinking), LONGEST_PACE)
        h = left if count == most else np.minimum(left, own / (rate + 1e-300))
        _, now, early, late = step(dynamics, now, sign * h)
        if totals is not None:
            added = exprel(powers * early) * np.exp(powers * late) + exprel(powers * late)
            totals[:, moving] = totals[:, moving] * np.exp(powers * (early + late)) + h / 2 * added
        here = dynamics.length(now.x) < limit[moving]
        ends[moving] = np.where(here, now.x, np.nan)
        logs[moving] += np.where(here, early + late, np.nan)
        going = here & (h < left)
        if not going.any():
            break
        moving, now, left = moving[going], now.only(going), (left - h)[going]
    return ends, logs
