"""The quick and the exact event of a walker on the line."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from levytab._checks import Interval
from levytab._loops import alias
from levytab._loops.finer import Finer, Near
from levytab._loops.line import cubics, packing
from levytab._loops.steps import FREE, PAUSED, RARE
from levytab._loops.words import GOLDEN, ahead, exponential, fraction, two_halves, two_words
from levytab._table import rows as rule
from levytab._table.generic import when
from levytab._table.rows import Rows
from levytab._table.stretch import FLOAT_BIAS, MANTISSA
from levytab._table.tabulation import Tabulation

if TYPE_CHECKING:
    from levytab._loops.steps import Lanes, Motion, Point


class Line(NamedTuple):
    """A *place* is a position in float32, in widths of the bulk from its centre."""

    pack: packing.Packed
    rows: Rows
    halvings: int
    centre: np.float64
    scale: np.float64
    rate_unit: np.float64
    period: np.float32  # as a place
    region: tuple[np.float64, ...]
    finer: Finer
    edges: tuple[np.float64, ...]  # the ends near which δ shrinks
    delta: np.float32  # as a place

    @classmethod
    def of(cls, table: Tabulation, region: Interval, finer: Finer, edges: Interval) -> Line:
        return cls(
            packing.packed(table),
            table.rows,
            max(table.halvings, 10),  # so that tables share compiled code
            np.float64(table.centre),
            np.float64(table.scale),
            np.float64(table.rate_unit),
            np.float32(table.rows.period / table.scale),
            tuple(np.array(region)),
            finer,
            tuple(np.array(edges)),
            np.float32((table.delta or 1) / table.scale),
        )

    @property
    def dim(self) -> int:
        return 1

    def inside(self, xp: ModuleType, at: Point) -> Lanes:
        return (at[0] > self.region[0]) & (at[0] < self.region[1])

    def covers(self, xp: ModuleType, at: Point) -> Lanes:
        return ~rule.is_in(xp, self.rows, self.rows.outside, at[0])

    def chunk(self, xp: ModuleType, at: Point) -> _Chunk:
        (x,), period = at, self.rows.period
        within = when(period > 0, lambda x: x - xp.floor(x / period) * period, x)

        def narrow(*lengths: Lanes) -> Point:
            return tuple((a * (1 / self.scale)).astype(np.float32) for a in lengths)

        place, down, up = narrow(within - self.centre, self.region[0] - x, self.region[1] - x)

        def near_an_edge(_: tuple[Near, Lanes, Lanes]) -> tuple[Near, Lanes, Lanes]:
            low, high = narrow(self.edges[0] - x, self.edges[1] - x)
            near = self.finer.at(xp, xp.minimum(-low, high) / self.delta)
            margin = near.margin * self.delta
            return near, xp.maximum(down, low + margin), xp.minimum(up, high - margin)

        rest = when(self.finer.wanted, near_an_edge, (Near._make([place] * 6), down, up))
        return _Chunk(xp, self, x, place, *rest)

    def cell_at(self, xp: ModuleType, place: Lanes) -> Lanes:
        # The exponent and mantissa of 1 + |place| spell the stretched coordinate. A sum that has
        # been rounded up is taken back, so that a place just short of a node stays in its cell.
        guide, size = self.pack.guide, xp.abs(place)
        spelled = (size + 1).view(np.int32) - (FLOAT_BIAS << MANTISSA)
        spelled = xp.where(xp.abs(size + 1) - 1 > size, spelled - 1, spelled)
        coordinate = xp.where(place < 0, ~spelled, spelled)

        def finer(bins: Lanes) -> Lanes:
            entry = guide.outer[bins]
            return ((coordinate >> (entry & 31)) + (entry >> 5)) & (2**27 - 1)

        return guide.cells[when(guide.uneven, finer, (coordinate >> guide.shift) - guide.start)]

    def jump(self, xp: ModuleType, node: Lanes, to_node: Lanes, word: Lanes, share: Lanes) -> Lanes:
        """From the rows of a node that is `to_node` away. A rare jump is NaN."""
        pack = self.pack
        bucket = alias.bucket(node, word, pack.alias_bits)
        slot, _ = alias.outcome(xp, bucket, pack.alias[bucket], word, pack.alias_bits)
        far, span, curve, anchors = pack.shapes[slot * pack.nodes + node]
        p, q = (half * cubics.STEP for half in two_halves(curve.view(np.int32)))
        part = cubics.cubic(share, p, q)
        at_far, at_near = two_halves(anchors)
        anchor = (at_far + part * (at_near - at_far)) * (1 / packing.ANCHOR_STEPS)
        return far.view(np.float32) + part * span.view(np.float32) + anchor * to_node

    def exact(self, xp: ModuleType, at: Point, rare: Lanes, uniforms: Point) -> tuple[Lanes, Point]:
        (x,), rows, (wait, choice, size, phase, _) = at, self.rows, uniforms
        node, weight, width = rule.locate(xp, rows, x)

        def total_of(row: Lanes) -> Lanes:
            return xp.where(rare, self.pack.rare[row], rule.total(rows, row))

        # The four rows beside a walker are its node's left and right, then the next node's.
        rates = [total_of(2 * node + i) * (weight if i > 1 else 1 - weight) for i in range(4)]
        total, row = sum(rates), 2 * node
        for i in (1, 2, 3):
            row += (choice * total >= sum(rates[:i])).astype(np.int32)
        to_node = (((row >> 1) - node).astype(np.float64) - weight) * width
        landed = rule.land(xp, rows, self.halvings, x, row, size * total_of(row), to_node, phase)
        return xp.where(rare, 0, -xp.log(wait) / total), (xp.where(total > 0, landed, x),)


class _Chunk(NamedTuple):
    """Its motion is the distance moved."""

    xp: ModuleType
    line: Line
    x: Lanes
    place: Lanes  # at the start
    near: Near  # if a finer δ is wanted
    down: Lanes  # how far a walker may move in this chunk
    up: Lanes

    def begin(self) -> Motion:
        return (self.xp.zeros_like(self.place),)

    def event(self, motion: Motion, stream: Lanes) -> tuple[Lanes, Motion, Lanes]:
        xp, line, (moved,), (first, second) = self.xp, self.line, motion, two_words(stream)
        place, period = self.place + moved, line.period
        place = when(line.rows.period > 0, lambda p: p - xp.floor(p / period) * period, place)

        # W₁ + W₂ is a weighted mean of the rates at the two ends of the cell, and sets the wait.
        cell = line.cell_at(xp, place)
        low, high, rate_low, rate_high = line.pack.cells[cell]
        below, above = (high - place) * rate_low, (place - low) * rate_high
        wait = exponential(first) * ((high - low) / (below + above))
        wait = xp.where((place >= low) & (place <= high), wait, np.nan)

        # So one of the two nodes makes the jump, by inverting its law.
        upper = fraction(first * GOLDEN) * (below + above) < above
        node, to_node = xp.where(upper, cell + 1, cell), xp.where(upper, high, low) - place
        jump = line.jump(xp, node, to_node, second, fraction(first + second * GOLDEN))

        wait, jump = when(line.finer.wanted, lambda made: self.finer(*made, stream), (wait, jump))
        rare = jump != jump
        moved = xp.where(rare, moved, moved + jump)
        state = xp.where((moved > self.down) & (moved < self.up), FREE, PAUSED)
        return wait, (moved,), xp.where(rare, RARE, state)

    def finer(self, wait: Lanes, jump: Lanes, stream: Lanes) -> tuple[Lanes, Lanes]:
        """The slope of Φ favours one side in proportion to a short jump's length.

        So a jump that is shortened keeps its side only so often that this stays true.
        """
        xp, line, (chance, side) = self.xp, self.line, map(fraction, two_words(ahead(stream, 1)))
        size = xp.abs(jump) * (1 / line.delta)
        length = line.finer.length(xp, self.near, size, 1)
        turned = (jump < 0) ^ ((2 * side - 1) * size > length)
        jump = xp.where(size < 1, xp.where(turned, -line.delta, line.delta) * length, jump)
        return wait / self.near.sooner, xp.where(self.near.keeps(xp, size < 1, chance), jump, 0)

    def finish(self, motion: Motion) -> Point:
        xp, rows = self.xp, self.line.rows
        x = self.x + motion[0].astype(np.float64) * self.line.scale
        # No row has a jump into a wall, but rounding can make one.
        return (xp.where(rule.is_in(xp, rows, rows.forbidden, x), self.x, x),)
