"""The quick and the exact event of a walker in the plane.

An event is a proposal, which is accepted or not. Rare shells and direct landings are exact events.
"""

from __future__ import annotations

import functools
import math
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._input.formula import Formula
from levytab._input.region import Region
from levytab._loops import alias
from levytab._loops.packs import once
from levytab._loops.plane import packing
from levytab._loops.steps import FREE, PAUSED, RARE
from levytab._loops.words import GOLDEN, ahead, exponential, fraction, half_to_the, two_words
from levytab._table import tree as rule
from levytab._table.generic import halvings_for, last_where, repeat, when
from levytab._table.planar import PlanarTabulation
from levytab._table.tree import Boxes

if TYPE_CHECKING:
    from levytab._loops.steps import Lanes, Motion, Point

_FURTHEST = 2.0**17  # shortest jumps; a lane that has moved further would blur the next ones
_ANYWHERE = Formula((("constant", 1),))


class Rare(NamedTuple):
    """What exact events need of `Bounds` and of the kernel. All of it is flat, and float64."""

    most: Array
    sill: Array
    nearest: Array
    reached: Array
    cells: Array
    below: Array
    edges: Array
    mu: np.float64
    eps2: np.float64


class Plane(NamedTuple):
    """A *place* is a position in float32, in widths of the bulk from its centre."""

    pack: packing.Packed
    boxes: Boxes  # with a pair of numbers for each field
    rare: Rare
    unit: np.float64  # of a move: the shortest jump, or δ
    rate_unit: np.float64
    longest: np.float32
    disc: np.int32  # 1 if the first shell is the flat one
    tilt: Point
    periodic: bool
    bounded: bool
    wraps: bool  # whether the region is within one cell of the periods
    region: Formula

    @classmethod
    def of(cls, table: PlanarTabulation, region: Region | None) -> Plane:
        bounds, kernel, boxes = table.bounds, table.kernel, table.tree.boxes
        unit = kernel.delta or kernel.eps1

        def rare() -> Rare:
            arrays = (np.ravel(getattr(bounds, name)).astype(float) for name in Rare._fields[:-2])
            return Rare._make([*arrays, np.float64(kernel.mu), np.float64(kernel.eps2)])

        return cls(
            packing.packed(table),
            Boxes._make(map(tuple, boxes)),
            once(table, Rare, rare),
            np.float64(unit),
            np.float64(table.bulk_rate),
            np.float32(min(kernel.eps2 / unit, 1e30)),
            np.int32(kernel.delta is not None),
            tuple(getattr(table, "tilt", np.zeros(2))),
            bool(boxes.period.any()),
            region is not None,
            bool(getattr(table, "wraps_regions", False)),
            _ANYWHERE if region is None else region.formula,
        )

    @property
    def dim(self) -> int:
        return 2

    def inside(self, xp: ModuleType, at: Point) -> Lanes:
        def into_the_cell(at: Point) -> Point:
            offsets = self.offsets(xp, at)
            return tuple(c + a for c, a in zip(self.boxes.centre, offsets, strict=True))

        def within(_: Lanes) -> Lanes:
            return self.region(*when(self.wraps, into_the_cell, at)) > 0

        return when(self.bounded, within, at[0] == at[0])

    def covers(self, xp: ModuleType, at: Point) -> Lanes:
        g, _, _, beyond = self.look_up(xp, self.place(xp, at))
        return (g > 0) & ~beyond

    def chunk(self, xp: ModuleType, at: Point) -> _Chunk:
        step, period = (
            tuple((a / b).astype(np.float32) for a, b in zip(pair, self.boxes.scale, strict=True))
            for pair in ((self.unit, self.unit), self.boxes.period)
        )
        tilt = tuple((slope * self.unit).astype(np.float32) for slope in self.tilt)
        return _Chunk(xp, self, at, self.place(xp, at), step, period, tilt)

    def offsets(self, xp: ModuleType, at: Point) -> Point:
        """From the centre, within the periods."""
        found = tuple(a - centre for a, centre in zip(at, self.boxes.centre, strict=True))
        return when(self.periodic, lambda a: _wrapped(xp, a, tuple(self.boxes.period)), found)

    def place(self, xp: ModuleType, at: Point) -> Point:
        pairs = zip(self.offsets(xp, at), self.boxes.scale, strict=True)
        return tuple(xp.clip(a / scale, -1e30, 1e30).astype(np.float32) for a, scale in pairs)

    def look_up(self, xp: ModuleType, place: Point) -> Point:
        """g at a place, the mean wait over g, the box, and whether it lies beyond the boxes."""
        boxes, pack = self.boxes, self.pack
        (cx, off_x), (cy, off_y) = (rule.coordinate(boxes, *pair) for pair in enumerate(place))
        box = rule.box_of(boxes, cx, cy)
        root, wait = pack.roots[box]

        def part(node: Lanes, wide: Lanes, tall: Lanes) -> Point:
            offset, sx, sy = rule.unpack(node)
            across, up = (cx & ((1 << wide) - 1)) >> sx, (cy & ((1 << tall) - 1)) >> sy
            return offset + (across << (tall - sy)) + up, sx, sy

        def deeper(level: Lanes, found: Point) -> Point:
            return part(pack.nodes[pack.starts[level] + found[0]], *found[1:])

        leaf, wide, tall = repeat(pack.deeper, deeper, part(root, *boxes.shift))
        height = rule.quadratic(pack.terms[leaf], rule._within(cx, wide), rule._within(cy, tall))
        return _g(xp, height), wait.view(np.float32), box, off_x | off_y

    def propose(self, xp: ModuleType, box: Lanes, words: Point) -> Point:
        """A jump's two parts, the bound on g at its landing (inf if too long), and if it's rare."""
        (choice, size, turn), pack = words, self.pack
        bucket = alias.bucket(box.view(np.uint32), choice, pack.shell_bits)
        entry, bounds = pack.shells[bucket]
        slot, own = alias.outcome(xp, bucket, entry, choice, pack.shell_bits)
        most = xp.where(own, bounds << 16, bounds >> 16 << 16).view(np.float32)

        share, shell = fraction(size), slot.view(np.int32) - 1 - self.disc
        t = 2 * share - 1
        r = functools.reduce(
            lambda r, term: r * t + term, pack.lengths[2:], pack.lengths[0] * t + pack.lengths[1]
        )
        r = (r.view(np.int32) + (shell << 23)).view(np.float32)  # doubled for each shell
        r = xp.where(shell < 0, xp.sqrt(share), r)
        most = xp.where(r > self.longest, np.inf, most)
        # One bit turns the jump round, so that z and −z are exactly as likely.
        r = (r.view(np.uint32) ^ (turn << 31)).view(np.float32)
        angle = (fraction(turn) - 0.5) * math.pi
        q = angle * angle
        sine = 1 + q * (-0.16666657 + q * (0.00833302 + q * (-1.980662e-4 + q * 2.6001e-6)))
        cosine = 1 + q * (-0.49999932 + q * (0.04166399 + q * (-1.385593e-3 + q * 2.31944e-5)))
        return r * cosine, r * angle * sine, most, slot == 0

    def exact(self, xp: ModuleType, at: Point, rare: Lanes, uniforms: Point) -> tuple[Lanes, Point]:
        """Only rare events come here, and walkers that have left the table."""
        own, (choice, size, turn, height, verdict) = self.rare, uniforms
        box, last = self.look_up(xp, self.place(xp, at))[2], own.edges.size - 1
        first, none = box * (last + 1), xp.zeros_like(box)
        # An item below `last` is a shell, and `last` a direct landing. Beyond it nothing happens.
        item = last_where(xp, none, last + 1, lambda k: self.pack.rare[first + k - 1] < choice, 6)
        shell, direct = xp.minimum(item, last - 1), item == last

        near, far = own.edges[shell], own.edges[shell + 1]
        r = near * xp.power(1 - size * (1 - xp.power(near / far, own.mu)), -1 / own.mu)
        r = xp.minimum(xp.where(near > 0, r, far * xp.sqrt(size)), 1e300)

        top = xp.maximum(own.reached[box].astype(np.int32) - 1, 0)
        goal = size * own.below[top]
        cell = last_where(
            xp, none, top, lambda i: own.below[i - 1] <= goal, halvings_for(own.below)
        )
        left, bottom, wide, tall, bound = (own.cells[5 * cell + k] for k in range(5))

        x = xp.where(direct, left + wide * turn, at[0] + r * xp.cos(2 * math.pi * turn))
        y = xp.where(direct, bottom + tall * height, at[1] + r * xp.sin(2 * math.pi * turn))
        g = self.look_up(xp, self.place(xp, (x, y)))[0].astype(np.float64)
        distance = xp.hypot(x - at[0], y - at[1])
        downhill = xp.exp((self.tilt[0] * (at[0] - x) + self.tilt[1] * (at[1] - y)) / 2)
        chance = xp.where(
            direct,
            (g - own.sill[box]) / bound * xp.power(own.nearest[box] / distance, 2 + own.mu),
            g * downhill / own.most[box * last + shell],
        )
        accepted = rare & (item <= last) & (verdict < chance) & (distance <= own.eps2)
        return xp.zeros_like(x), (xp.where(accepted, x, at[0]), xp.where(accepted, y, at[1]))


def _g(xp: ModuleType, height: Lanes) -> Lanes:
    return half_to_the(xp, height * (0.5 / math.log(2)))


def _wrapped(xp: ModuleType, at: Point, periods: Point) -> Point:
    """A period of 0 stands for none."""
    pairs = zip(at, periods, strict=True)
    return tuple(a - xp.floor(a * xp.where(p > 0, 1 / p, 0)) * p for a, p in pairs)


class _Chunk(NamedTuple):
    """Its motion is the move along x and y, the mean wait there and the box."""

    xp: ModuleType
    plane: Plane
    at: Point
    place: Point  # at the start
    step: Point  # of a place, for a move of 1
    period: Point  # as places
    tilt: Point  # for a move of 1

    def begin(self) -> Motion:
        g, wait, box, beyond = self.plane.look_up(self.xp, self.place)
        none = self.xp.zeros_like(g)
        return none, none, self.xp.where(beyond, np.nan, g * wait), box

    def event(self, motion: Motion, stream: Lanes) -> tuple[Lanes, Motion, Lanes]:
        xp, plane, (*moved, mean, box) = self.xp, self.plane, motion
        clock, *words = *two_words(stream), *two_words(ahead(stream, 1))
        *jump, most, rare = plane.propose(xp, box, tuple(words))
        trial = moved[0] + jump[0], moved[1] + jump[1]
        place = tuple(a + b * c for a, b, c in zip(self.place, trial, self.step, strict=True))

        def on_a_lattice(both: tuple[Point, Lanes]) -> tuple[Point, Lanes]:
            rise = self.tilt[0] * jump[0] + self.tilt[1] * jump[1]
            return _wrapped(xp, place, self.period), most * _g(xp, -rise)

        place, most = when(plane.periodic, on_a_lattice, (place, most))
        g, wait, there, beyond = plane.look_up(xp, place)
        made = ~rare & (most * fraction(clock * GOLDEN + words[1]) < g)
        pause = beyond | (xp.maximum(xp.abs(trial[0]), xp.abs(trial[1])) > _FURTHEST)
        pause = when(plane.bounded, lambda p: p | ~plane.inside(xp, self.position(trial)), pause)
        after = zip((*trial, g * wait, there), motion, strict=True)
        state = xp.where(rare, RARE, xp.where(made & pause, PAUSED, FREE))
        return exponential(clock) * mean, tuple(xp.where(made, *pair) for pair in after), state

    def position(self, motion: Motion) -> Point:
        pairs = zip(self.at, motion, strict=False)
        return tuple(a + moved.astype(np.float64) * self.plane.unit for a, moved in pairs)

    def finish(self, motion: Motion) -> Point:
        xp, plane, to = self.xp, self.plane, self.position(motion)
        allowed = plane.look_up(xp, plane.place(xp, to))[0] > 0  # rounding can end in a wall
        return tuple(xp.where(allowed, *pair) for pair in zip(to, self.at, strict=True))
