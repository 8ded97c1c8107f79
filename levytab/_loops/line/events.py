"""The quick and the exact event of a walker on the line."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from levytab._checks import Interval
from levytab._loops import alias
from levytab._loops.finer import SHARE
from levytab._loops.line import cubics, packing
from levytab._loops.line.ends import Beside, Ends
from levytab._loops.steps import FREE, PAUSED, RARE
from levytab._loops.words import (
    GOLDEN,
    Xoshiro,
    ahead,
    exponential,
    fraction,
    two_halves,
    uniforms,
)
from levytab._table.generic import shared, when
from levytab._table.line import rows as rule
from levytab._table.line.rows import Rows
from levytab._table.line.tabulation import Tabulation

if TYPE_CHECKING:
    from levytab._loops.steps import Clock, Draw, Lanes, Motion, Point


class Line(NamedTuple):
    """A *place* is a position in float32, in widths of the bulk from its centre."""

    pack: packing.Packed
    rows: Rows
    halvings: int
    centre: np.float64
    scale: np.float64
    rate_unit: np.float64
    walled: bool
    periodic: bool
    period: np.float32  # as a place
    region: tuple[Any, ...]
    ends: Ends

    @classmethod
    def of(cls, table: Tabulation, region: Interval, ends: Ends) -> Line:
        return cls(
            packing.packed(table),
            table.rows,
            max(table.halvings, 10),  # so that tables share compiled code
            np.float64(table.centre),
            np.float64(table.scale),
            np.float64(table.rate_unit),
            bool(table.rows.forbidden.size),
            bool(table.rows.period),
            np.float32(table.rows.period / table.scale),
            tuple(np.array(region)),
            ends,
        )

    @property
    def dim(self) -> int:
        return 1

    @property
    def uneven(self) -> bool:
        return self.ends.finer.wanted

    def within(self, piece: Lanes, region: Point, ends: Point) -> Line:
        return self._replace(region=region, ends=self.ends.of_piece(piece, ends))

    def costs_more(self, xp: ModuleType, at: Point) -> Lanes:
        low, high = self.ends.at
        return xp.minimum(at[0] - low, high - at[0]) < self.ends.delta / SHARE

    def inside(self, xp: ModuleType, at: Point) -> Lanes:
        return (at[0] > self.region[0]) & (at[0] < self.region[1])

    def covers(self, xp: ModuleType, at: Point) -> Lanes:
        return ~rule.is_in(xp, self.rows, self.rows.outside, at[0])

    def chunk(self, xp: ModuleType, at: Point, clock: Clock) -> _Chunk:
        (x,), period = at, self.rows.period
        within = when(self.periodic, lambda x: x - xp.floor(x / period) * period, x)
        ends, length = (end - x for end in self.region), xp.zeros_like(x) + self.ends.delta
        lengths: Point = within - self.centre, *ends, length
        place, down, up, delta = ((a * (1 / self.scale)).astype(np.float32) for a in lengths)

        beside = None
        if self.ends.finer.wanted:
            beside, low, high = self.ends.beside(xp, x)
            down, up = xp.maximum(down, low * delta), xp.minimum(up, high * delta)
        return _Chunk(xp, self, x, place, delta, 1 / delta, beside, down, up)

    def jump(self, xp: ModuleType, node: Lanes, to_node: Lanes, word: Lanes, share: Lanes) -> Lanes:
        """From the rows of a node that is `to_node` away. A rare jump is NaN."""
        pack = self.pack
        bucket = alias.bucket(node, word, pack.alias_bits)
        slot, _ = alias.outcome(xp, bucket, pack.alias[bucket], word, pack.alias_bits)
        far, span, curve, anchors = pack.shapes[slot * pack.nodes + node]
        part = cubics.cubic(share, *two_halves(curve.view(np.int32)))

        def towards_the_node(panel: Point) -> Point:
            (at_far, at_near), step = two_halves(anchors), to_node * (1 / packing.ANCHOR_STEPS)
            return panel[0] + at_far * step, panel[1] + (at_near - at_far) * step

        panel: Point = far.view(np.float32), span.view(np.float32)
        far, span = when(pack.anchored, towards_the_node, panel)
        return far + part * span

    def exact(
        self, xp: ModuleType, at: Point, rare: Lanes, stream: Lanes, clock: Clock
    ) -> tuple[Lanes, Point]:
        (x,), rows, (wait, choice, size, phase) = at, self.rows, uniforms(stream, 4)
        node, weight, width = rule.locate(xp, rows, x)

        def total_of(row: Lanes) -> Lanes:
            return xp.where(rare, self.pack.rare[row], rule.total(rows, row))

        # The four rows beside a walker are its node's left and right, then the next node's.
        rates = [total_of(2 * node + i) * (weight if i > 1 else 1 - weight) for i in range(4)]
        total, row = rates[0] + sum(rates[1:]), 2 * node
        for i in (1, 2, 3):
            row += (choice * total >= sum(rates[:i])).astype(np.int32)
        to_node = (((row >> 1) - node).astype(np.float64) - weight) * width
        landed = rule.land(xp, rows, self.halvings, x, row, size * total_of(row), to_node, phase)

        mean, landed = 1 / total, xp.where(total > 0, landed, x)
        if self.ends.finer.wanted:
            beside, draw = self.ends.beside(xp, x)[0], Xoshiro.seeded(ahead(stream, 4))
            given = 0 * x, self.rate_unit * mean, landed - x, (draw(), draw(), draw())
            mean, jump = self.ends.event(xp, beside, 0 * x + self.ends.delta, *given)
            kept = xp.where(rule.is_in(xp, rows, rows.forbidden, x + jump), x, x + jump)
            mean, landed = mean / self.rate_unit, xp.where(rare, landed, kept)
        return xp.where(rare, 0, -xp.log(wait) * mean), (landed,)


class _Chunk(NamedTuple):
    """Its motion is the distance moved."""

    xp: ModuleType
    line: Line
    x: Lanes
    place: Lanes  # at the start
    delta: Lanes  # as a place
    per_delta: Lanes
    beside: Beside | None  # if δ shrinks near the ends
    down: Lanes  # how far a walker may move in this chunk
    up: Lanes

    def begin(self) -> Motion:
        return (self.xp.zeros_like(self.place),)

    def event(self, motion: Motion, draw: Draw, left: Lanes) -> tuple[Lanes, Motion, Lanes]:
        xp, line, (moved,), first, second = self.xp, self.line, motion, draw(), draw()
        place, period = self.place + moved, line.period
        place = when(line.periodic, lambda p: p - xp.floor(p / period) * period, place)

        # W₁ + W₂ is a weighted mean of the rates at the two ends of the cell, and sets the wait.
        node, weight, width, (rate_low, rate_high) = line.pack.grid.at(xp, place)
        rate = (above := weight * rate_high) + (1 - weight) * rate_low

        # So one of the two nodes makes the jump, by inverting its law.
        upper = fraction(first * GOLDEN) * rate < above
        node, to_node = (
            xp.where(upper, node + 1, node),
            xp.where(upper, 1 - weight, -weight) * width,
        )
        wait, mean = exponential(first), 1 / rate
        jump = line.jump(xp, node, to_node, second, fraction(share := first + second * GOLDEN))

        if self.beside:
            given = self.delta, moved * self.per_delta, mean, jump, (draw(), second, share)
            mean, jump = line.ends.event(xp, self.beside, *given)
        jump = shared(xp, jump)
        rare = jump != jump
        moved = xp.where(rare, moved, moved + jump)
        state = xp.where((moved > self.down) & (moved < self.up), FREE, PAUSED)
        return wait * mean, (moved,), xp.where(rare, RARE, state)

    def finish(self, motion: Motion) -> Point:
        xp, rows = self.xp, self.line.rows
        x = self.x + motion[0].astype(np.float64) * self.line.scale
        # No row has a jump into a wall, but rounding can make one.
        if self.line.walled:
            x = xp.where(rule.is_in(xp, rows, rows.forbidden, x), self.x, x)
        return (x,)
