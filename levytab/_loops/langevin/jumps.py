"""The jumps of a coarsened noise, for a δ that may shrink. The units are those of `packing`."""

from __future__ import annotations

import math
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._loops.langevin.packing import drift_in_rows
from levytab._loops.words import half_to_the, minus_log
from levytab._table.langevin.tabulation import LangevinTabulation

if TYPE_CHECKING:
    from levytab._loops.steps import Lanes

_RAREST = 2.0**-18  # share of the events; below it a word is too coarse for the longest jumps
_TINY = 1e-37  # in place of a rate of 0, with an inverse in float32
_MOST_PERIODS = 2.0**14  # that a quick jump passes, so that float32 resolves where it lands


class Kernel(NamedTuple):
    """For one δ."""

    delta: Lanes
    long: Lanes  # the rate of longer jumps,
    flat: Lanes  # of shorter ones,
    skew: Lanes  # and by how much more of those go right than left
    drift: Lanes  # beside that which the packed rows have


class Jumps(NamedTuple):
    """For the δ of a chunk. From `delta` on, each is one number or has one for each lane."""

    mu: np.float32
    beta: np.float32
    cut: np.float32  # the rate of the jumps that eps2 drops
    delta: Any
    endless: Any  # the rate of longer jumps if there were no eps2
    stable: Any  # the rates of shorter jumps, which stand for those of the stable noise
    gaussian: Any  # and for the Gaussian part
    skew: Any
    drift: Any
    bend: Any  # the change of the drift with ln δ
    per_endless: Any
    rare: Any  # the rate of the longest jumps, which are exact events

    @classmethod
    def of(cls, flow: LangevinTabulation) -> Jumps:
        """For the table's δ."""
        noise, ((row,), (rare,)) = flow.noise, cls.rows(flow, np.array([flow.delta]))
        cut = noise._replace(eps2=math.inf).tail(noise.eps2) / flow.bulk_rate
        return cls._make([*np.array([noise.mu, noise.beta, cut], np.float32), *row, rare])

    @staticmethod
    def rows(flow: LangevinTabulation, delta: Array) -> tuple[Array, Array]:
        """For each δ: the fields from `delta` to `per_endless`, and `rare`."""
        noise, unit = flow.noise, flow.bulk_rate
        left, right, drift = noise.coarse(delta)
        flat, skew, long = left + right, right - left, noise.tail(delta)
        endless, gaussian = noise._replace(eps2=math.inf).tail(delta), 3 * noise.variance / delta**2
        bend = (noise.beta * noise.strength * delta**-noise.mu - (1 - noise.mu) * skew / 2) * delta
        speeds = (drift - drift_in_rows(flow)) / flow.scale, bend / flow.scale
        rates = np.array([endless, np.maximum(flat - gaussian, 0), gaussian, skew, *speeds]) / unit
        rows = np.column_stack([delta / flow.scale, *rates, 1 / np.maximum(rates[0], _TINY)])
        too_far = noise.tail(_MOST_PERIODS * (flow.period or math.inf))
        rare = np.minimum(np.maximum(_RAREST * (flat + long), too_far), long) / unit
        return np.ascontiguousarray(rows, np.float32), rare.astype(np.float32)

    def with_row(self, row: tuple[Lanes, ...], rare: Lanes) -> Jumps:
        return Jumps._make([self.mu, self.beta, self.cut, *row, rare])

    def usual(self, none: Lanes) -> Kernel:
        rates = self.endless - self.cut, self.stable + self.gaussian, self.skew
        return Kernel._make(none + number for number in (self.delta, *rates, self.drift))

    def shrunk(self, xp: ModuleType, share: Lanes) -> Kernel:
        """For this share of δ."""
        down = minus_log(share)
        more = half_to_the(xp, down * self.mu * (-1 / math.log(2)))
        y = down * (self.mu - 1)  # the drift goes as e^y / (1 − mu), also for mu near 1
        small = xp.abs(y) < 0.05
        growth = xp.where(
            small, 1 + y * (0.5 + y * (1 / 6)), (more * share - 1) / xp.where(small, 1, y)
        )
        flat = self.stable * more + self.gaussian / (share * share)
        return Kernel(
            share * self.delta,
            self.endless * more - self.cut,
            flat,
            self.skew * more,
            self.drift - self.bend * down * growth,
        )

    def drawn(
        self, xp: ModuleType, kernel: Kernel, size: Lanes, side: Lanes
    ) -> tuple[Lanes, Lanes]:
        """A jump from two uniform numbers, and whether it is rare, and so not made."""
        rate = size * (kernel.long + kernel.flat)
        is_long = rate < kernel.long
        power = minus_log((rate + self.cut) * self.per_endless) * (-1 / math.log(2) / self.mu)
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
