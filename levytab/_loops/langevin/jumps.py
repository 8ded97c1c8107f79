"""The jumps of a coarsened noise, for a δ that may shrink. The units are those of `packing`."""

from __future__ import annotations

import math
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from levytab._loops.words import half_to_the, minus_log
from levytab._table.langevin.tabulation import LangevinTabulation

if TYPE_CHECKING:
    from levytab._loops.steps import Lanes

_RAREST = 2.0**-18  # share of the events; below it a word is too coarse for the longest jumps
_MOST_PERIODS = 2.0**14  # that a quick jump passes, so that float32 resolves where it lands


class Kernel(NamedTuple):
    """For one δ."""

    delta: Lanes
    long: Lanes  # the rate of longer jumps,
    flat: Lanes  # of shorter ones,
    skew: Lanes  # and by how much more of those go right than left
    drift: Lanes  # beside that which the table has


class Jumps(NamedTuple):
    """The rates are for the table's δ."""

    mu: np.float32
    beta: np.float32
    delta: np.float32
    endless: np.float32  # the rate of longer jumps if there were no eps2,
    cut: np.float32  # and how much of it eps2 takes away
    stable: np.float32  # the rates of shorter jumps, which stand for those of the stable noise
    gaussian: np.float32  # and for the Gaussian part
    skew: np.float32
    drift: np.float32  # its change with ln δ
    rare: np.float32  # the rate of the longest jumps, which are exact events

    @classmethod
    def of(cls, flow: LangevinTabulation) -> Jumps:
        noise, delta, unit = flow.noise, flow.delta, flow.bulk_rate
        left, right, _ = noise.coarse(delta)
        endless, gaussian = noise._replace(eps2=math.inf).tail, 3 * noise.variance / delta**2
        rare = max(_RAREST * unit, noise.tail(_MOST_PERIODS * (flow.period or math.inf)))
        power = noise.beta * noise.strength * delta**-noise.mu
        drift = (power - (1 - noise.mu) * (right - left) / 2) * delta / flow.scale
        rates = endless(delta), endless(noise.eps2), left + right - gaussian, gaussian, right - left
        own = np.array([*rates, drift, min(rare, noise.tail(delta))]) / unit
        return cls._make(np.array([noise.mu, noise.beta, delta / flow.scale, *own], np.float32))

    def usual(self, none: Lanes) -> Kernel:
        numbers = self.delta, self.endless - self.cut, self.stable + self.gaussian, self.skew, 0
        return Kernel._make(none + number for number in numbers)

    def shrunk(self, xp: ModuleType, delta: Lanes) -> Kernel:
        share = delta * (1 / self.delta)
        down = minus_log(share)
        more = half_to_the(xp, down * self.mu * (-1 / math.log(2)))
        y = down * (self.mu - 1)  # the drift goes as e^y / (1 − mu), also for mu near 1
        small = xp.abs(y) < 0.05
        growth = xp.where(
            small, 1 + y * (0.5 + y * (1 / 6)), (more * share - 1) / xp.where(small, 1, y)
        )
        flat = self.stable * more + self.gaussian / (share * share)
        return Kernel(
            delta,
            self.endless * more - self.cut,
            flat,
            self.skew * more,
            -self.drift * down * growth,
        )

    def drawn(
        self, xp: ModuleType, kernel: Kernel, size: Lanes, side: Lanes
    ) -> tuple[Lanes, Lanes]:
        """A jump from two uniform numbers, and whether it is rare, and so not made."""
        rate = size * (kernel.long + kernel.flat)
        is_long = rate < kernel.long
        power = minus_log((rate + self.cut) * (1 / self.endless)) * (-1 / math.log(2) / self.mu)
        short = kernel.delta * (rate - kernel.long) / kernel.flat
        length = xp.where(is_long, self.delta * half_to_the(xp, power), short)
        right = xp.where(
            is_long, 2 * side - 1 < self.beta, (2 * side - 1) * kernel.flat < kernel.skew
        )
        return xp.where(right, length, -length), rate < self.rare

    def longest(self, xp: ModuleType, size: Lanes, side: Lanes) -> Lanes:
        """A rare jump, in float64."""
        mu, delta = self.mu.astype(np.float64), self.delta.astype(np.float64)
        length = xp.minimum(
            delta * xp.power((size * self.rare + self.cut) / self.endless, -1 / mu), 1e200
        )
        return xp.where(2 * side - 1 < self.beta, length, -length)
