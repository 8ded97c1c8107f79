"""A δ that shrinks near the edge of a region, so that exits are those of the true noise.

Coarsening keeps the variance of the jumps below δ, but not their reach across an edge. So for each
chunk a walker near one takes the kernel of a finer δ, a `SHARE` of its distance from the edge.

Lengths here are in units of the table's δ, and rates in those of a power law with the factor 1.
"""

from __future__ import annotations

import math
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from levytab._loops.words import half_to_the, minus_log
from levytab._table.generic import wherever

if TYPE_CHECKING:
    from levytab._loops.steps import Lanes

SHARE = 0.2
_MARGIN = 0.7  # of the distance at which a chunk began
FINEST = 2.0**-16  # float32 must still tell such a step from the chunk's others


class Finer(NamedTuple):
    wanted: bool
    mu: np.float32
    finest: np.float32
    flat: np.float32  # the rate below δ if eps1 is 0,
    missing: np.float32  # and the share of it that eps1 takes away

    @classmethod
    def of(cls, wanted: bool, mu: float, eps1: float, dim: int) -> Finer:
        numbers = mu, max(eps1, FINEST), (1 + 2 / dim) / (2 - mu), eps1 ** (2 - mu)
        return cls._make([wanted, *np.array(numbers, np.float32)])

    def at(self, xp: ModuleType, distance: Lanes) -> Near:
        delta = xp.clip(SHARE * distance, self.finest, 1)
        margin, none = xp.where(delta > self.finest, delta * (_MARGIN / SHARE), 0), 0 * delta

        def rates() -> tuple[Lanes, Lanes, Lanes]:
            steep = _power(xp, delta, -self.mu)
            flat = self.flat * xp.maximum(steep - self.missing / (delta * delta), 0)
            total = flat + (steep - 1) / self.mu
            return flat / total, total / flat, total

        usual = none + 1, none + 1, none + self.flat * (1 - self.missing)
        return Near(delta, *wherever(xp, delta < 1, rates, usual), margin)

    def length(self, xp: ModuleType, near: Near, share: Lanes, dim: int) -> Lanes:
        """Of the short jump that this share of them do not exceed."""
        part = share * near.per_flat
        longer = _power(xp, 1 + xp.maximum(1 - share, 0) * near.total * self.mu, -1 / self.mu)
        return xp.where(
            share < near.flat, near.delta * (xp.sqrt(part) if dim > 1 else part), longer
        )


class Near(NamedTuple):
    """The kernel of one chunk."""

    delta: Lanes
    flat: Lanes  # the share of the short jumps that lie below that
    per_flat: Lanes  # 1 over that
    total: Lanes  # their rate
    margin: Lanes  # the chunk ends when a walker may be so near to the edge


def _power(xp: ModuleType, base: Lanes, exponent: np.float32) -> Lanes:
    return half_to_the(xp, minus_log(base) * (exponent / math.log(2)))
