"""The short jumps of a walker near an end of its interval, where δ shrinks.

They take the place of the table's jumps below δ. Each is proposed from the finer kernel and thinned
by g = exp(−Φ/2), which is kept as fine steps around each end, so a step of Φ at an end is exact.
"""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from levytab._checks import Array
from levytab._loops.finer import SHARE, Finer, Near
from levytab._loops.words import fraction
from levytab._table.generic import wherever

if TYPE_CHECKING:
    from levytab._loops.steps import Lanes, Point

STEPS = 128  # in a δ
_ZONE = round(1 / SHARE) + 1  # in δ: the chunk of a walker near an end stays within this of it
_HALF = (_ZONE + 1) * STEPS


class Ends(NamedTuple):
    finer: Finer
    at: tuple[Any, ...]  # infinite where δ does not shrink
    delta: np.float64
    rate: np.float32  # the unit of the finer kernel's rates, for both sides
    steps: Any  # by end and step: g, and how many times greater it is at most within δ

    @classmethod
    def of(
        cls, finer: Finer, at: Array, delta: float, rate: float, phi: Callable[[Array], Array]
    ) -> Ends:
        """`at` has the two ends of each piece of the region, in one row."""
        steps = np.ones((at.size, 2 * _HALF, 2), np.float32)
        for end in np.flatnonzero(np.isfinite(at)):
            height = phi(at[end] + (np.arange(-_HALF, _HALF) + 0.5) * delta / STEPS)
            # Taken from the height just inside. A walker in a step that holds a wall must get out.
            g = np.exp(np.clip((height[_HALF - end % 2] - height) / 2, -40, 40))
            most = sliding_window_view(np.pad(g, STEPS), 2 * STEPS + 1).max(axis=1)
            steps[end] = np.stack([g, np.where(height < np.inf, most / g, 1)], 1)
        numbers = tuple(at[:2]), np.float64(delta), np.float32(rate)
        return cls(finer, *numbers, steps.reshape(-1, 2))

    def of_piece(self, piece: Lanes, at: Point) -> Ends:
        return self._replace(at=at, steps=_From(self.steps, piece * (4 * _HALF)))

    def beside(self, xp: ModuleType, x: Lanes) -> tuple[Beside, Lanes, Lanes]:
        """Also gives how far down and up, in δ, the chunk may take the walker."""
        low, high = (((end - x) * (1 / self.delta)).astype(np.float32) for end in self.at)
        upper, near = high < -low, self.finer.at(xp, xp.minimum(-low, high))
        down, up, within = low + near.margin, high - near.margin, near.delta < 1
        down = xp.where(within & upper, xp.maximum(down, high - _ZONE), down)
        up = xp.where(within & ~upper, xp.minimum(up, low + _ZONE), up)
        middle = xp.where(upper, np.float32(3 * _HALF), _HALF)
        return Beside(near, -xp.where(upper, high, low), middle), down, up

    def event(
        self,
        xp: ModuleType,
        own: Beside,
        delta: Lanes,
        moved: Lanes,
        mean: Lanes,
        jump: Lanes,
        words: Point,
    ) -> tuple[Lanes, Lanes]:
        """The mean wait and the jump, from the table's own. `moved` is in δ.

        Jumps have the unit of `delta`. The last two words may be those of the table's jump, since
        only one of the two is made.
        """

        def step_at(moved: Lanes) -> Lanes:
            step = xp.floor(xp.clip((own.offset + moved) * STEPS, -_HALF, _HALF - 1))
            return self.steps[(own.middle + step).astype(np.int32)]

        def finer() -> tuple[Lanes, Lanes]:
            (choice, size, verdict), (g, more) = words, step_at(moved)
            sooner = 1 + self.rate * own.near.total * more * mean
            length = self.finer.length(xp, own.near, fraction(size), 1)
            short = (length.view(np.uint32) ^ (size << 31)).view(np.float32)
            short = xp.where(fraction(verdict) * more * g < step_at(moved + short)[0], short, 0)
            long = xp.where(xp.abs(jump) < delta, 0, jump)
            return mean / sooner, xp.where(fraction(choice) * sooner < 1, long, short * delta)

        return wherever(xp, own.near.delta < 1, finer, (mean, jump))


class _From:
    """The rows of an array from a first one on, which differs by lane."""

    def __init__(self, rows: Array, first: Lanes) -> None:
        self.rows, self.first = rows, first

    def __getitem__(self, index: Lanes) -> Any:
        return self.rows[self.first + index]


class Beside(NamedTuple):
    """The nearer end, for one chunk."""

    near: Near
    offset: Lanes  # of the walker from it, in δ
    middle: Lanes  # its place in `steps`
