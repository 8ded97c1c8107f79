"""A region of the line in several pieces. For each chunk a walker's own piece is its interval."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from levytab._checks import Array
from levytab._loops.steps import Chunk, Rules, Uneven
from levytab._table.generic import count_up_to

if TYPE_CHECKING:
    from levytab._loops.steps import Clock, Lanes, Point


class Bounded(Rules, Protocol):
    def within(self, piece: Lanes, region: Point, ends: Point) -> Rules:
        """With an interval for each lane, and with what these rules keep of its two `ends`."""


class InPieces(NamedTuple):
    rules: Bounded
    borders: Array  # the low ends, but for the first
    pieces: Array  # rows of `region` and `ends`

    @classmethod
    def of(cls, rules: Bounded, intervals: Array, ends: Array) -> Rules:
        """The rules are already those of a single piece."""
        if len(intervals) == 1:
            return rules
        return cls(rules, intervals[1:, 0].copy(), np.column_stack([intervals, ends]))

    @property
    def dim(self) -> int:
        return 1

    @property
    def rate_unit(self) -> float:
        return self.rules.rate_unit

    @property
    def uneven(self) -> bool:
        return isinstance(self.rules, Uneven) and self.rules.uneven

    def around(self, xp: ModuleType, at: Point) -> Any:
        piece = count_up_to(xp, self.borders, at[0])
        row = self.pieces[piece]
        return self.rules.within(piece, row[:2], row[2:])

    def costs_more(self, xp: ModuleType, at: Point) -> Lanes:
        return self.around(xp, at).costs_more(xp, at)

    def inside(self, xp: ModuleType, at: Point) -> Lanes:
        return self.around(xp, at).inside(xp, at)

    def covers(self, xp: ModuleType, at: Point) -> Lanes:
        return self.rules.covers(xp, at)

    def chunk(self, xp: ModuleType, at: Point, clock: Clock) -> Chunk:
        return self.around(xp, at).chunk(xp, at, clock)

    def exact(
        self, xp: ModuleType, at: Point, rare: Lanes, stream: Lanes, clock: Clock
    ) -> tuple[Lanes, Point]:
        return self.around(xp, at).exact(xp, at, rare, stream, clock)
