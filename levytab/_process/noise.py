"""The noise of a Langevin equation, sigma dL + √(2 diffusion) dW, as its jumps and its variance.

L is stable, in SciPy's default form: its jumps have a mean of 0 for mu > 1, and are not compensated
for mu < 1. `eps2` drops the longer jumps and changes nothing else.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from levytab._checks import Array

_MOST_EVENTS = 1e8  # in a flight; Gaussian noise, which needs most, then has a bias below 1e-9


class Coarse(NamedTuple):
    """In place of the Gaussian part and the jumps below δ, with the same first three moments."""

    left: float  # the rate of jumps that are spread evenly between −δ and 0
    right: float
    drift: float


class Noise(NamedTuple):
    mu: float
    sigma: float
    beta: float
    diffusion: float
    eps2: float

    @property
    def strength(self) -> float:
        """Jumps of the length z have the rate strength / z^(1+mu), and (1 + beta) / 2 go right."""
        mu = self.mu
        return (
            2
            * self.sigma**mu
            * math.gamma(1 + mu)
            * math.sin(math.pi * mu / 2)
            / math.pi
            * (mu < 2)
        )

    @property
    def variance(self) -> float:
        """Of the Gaussian part, in a unit of time."""
        return 2 * (self.diffusion + self.sigma**2 * (self.mu == 2))

    def has_jumps(self, side: int) -> bool:
        """Whether any go to the left (0) or right (1)."""
        return self.strength * (1 + (2 * side - 1) * self.beta) > 0

    def is_heavy(self, side: int) -> bool:
        """Whether jumps of any length go to the left (0) or right (1)."""
        return self.eps2 == math.inf and self.has_jumps(side)

    def avoids(self, side: int) -> bool:
        """Whether it never moves a walker to the left (0) or right (1)."""
        return self.mu < 1 and self.diffusion == 0 and self.beta == 1 - 2 * side

    def tail(self, z: Any) -> Any:
        """The rate of longer jumps, on both sides together."""
        return self.strength * np.maximum(z**-self.mu - self.eps2**-self.mu, 0) / self.mu

    def short(self, order: int, z: Any) -> Any:
        """The moment, in a unit of time, of all that is shorter than z. The first is a drift."""
        z, power = np.minimum(z, self.eps2), order - self.mu
        size = self.strength * (self.beta if order % 2 else 1)
        if size == 0:
            return 0 * z + self.variance * (order == 2)
        if power == 0:
            return size * (np.log(z / self.sigma) + np.euler_gamma - 1)
        return size * z**power / power + self.variance * (order == 2)

    def rate(self, length: Any) -> Any:
        """About 1 over the time in which the noise moves a walker so far."""
        return self.short(2, length) / length**2 + self.tail(length)

    def spread(self, t: Any) -> Any:
        """The inverse of `rate`."""
        lengths = np.geomspace(1e60, 1e-60, 961)
        return np.exp(np.interp(-np.log(t), np.log(self.rate(lengths)), np.log(lengths)))

    def coarse(self, delta: Any) -> Coarse:
        both, more = 3 * self.short(2, delta) / delta**2, 4 * self.short(3, delta) / delta**3
        return Coarse((both - more) / 2, (both + more) / 2, self.short(1, delta) - more * delta / 2)

    def events(self, delta: float) -> float:
        """The rate of all jumps after coarsening."""
        return float(sum(self.coarse(delta)[:2]) + self.tail(delta))

    def bias(self, delta: float, t: float) -> float:
        """About the most that coarsening changes the CDF of a free flight, by Fourier inversion."""
        return self._bias_in_time(delta)(t)

    def earliest(self, delta: float, bias: float) -> float:
        """The time from which `bias` holds, to half a per cent. Fewer have made no jump by then."""
        bias_at, low = self._bias_in_time(delta), max(-math.log(bias), 1) / self.events(delta)
        high = _MOST_EVENTS * low
        while high > 1.005 * low:
            middle = math.sqrt(low * high)
            low, high = (middle, high) if bias_at(middle) > bias else (low, middle)
        return high

    def _bias_in_time(self, delta: float) -> Callable[[float], float]:
        u, mu = np.geomspace(1e-4, 1e4, 4001), self.mu
        step, k = math.log(u[1] / u[0]), u / delta

        def up_to(y: Array) -> Array:
            """∫ (1 − cos kz) over the jumps with kz < y."""
            if mu == 2:
                return 0 * y
            each = np.where(u < 300, 2 * np.sin(u / 2) ** 2, 1) * u**-mu
            sums = (np.cumsum(each) - (each + each[0]) / 2) * step + each[0] / (2 - mu)
            further = np.maximum(u[-1] ** -mu - y**-mu, 0) / mu
            return self.strength * k**mu * (np.interp(np.log(y), np.log(u), sums) + further)

        short = up_to(u) + self.variance * k**2 / 2
        longer = up_to(k * min(self.eps2, 1e100)) - up_to(u)
        flat = sum(self.coarse(delta)[:2]) * (1 - np.sinc(u / np.pi))
        short, longer, flat = (part[u < 30] for part in (short, longer, flat))

        def bias_at(t: float) -> float:
            gap = np.exp(-t * longer) * np.abs(np.exp(-t * flat) - np.exp(-t * short))
            return float(gap.sum() * step / np.pi)

        return bias_at


def check_noise(noise: Noise) -> None:
    for name, holds, wanted in (
        ("mu", 0 < noise.mu <= 2, "0 < mu ≤ 2"),
        ("sigma", 0 <= noise.sigma < 1e30, "0 ≤ sigma < 1e30"),
        ("beta", abs(noise.beta) <= 1, "a skew from −1 to 1"),
        ("diffusion", 0 <= noise.diffusion < 1e60, "0 ≤ diffusion < 1e60"),
        ("eps2", noise.eps2 > 0, "a length above 0, or inf"),
        ("sigma", noise.sigma > 1e-30 or noise.diffusion > 1e-60, "sigma > 0 or diffusion > 0"),
    ):
        if not holds:
            raise ValueError(f"{name}={getattr(noise, name):g} is out of range; choose {wanted}")
