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
from levytab._loops.finer import SHARE, Finer, Near
from levytab._loops.packs import once
from levytab._loops.plane import packing
from levytab._loops.steps import FREE, PAUSED, RARE
from levytab._loops.words import (
    GOLDEN,
    exponential,
    fraction,
    half_to_the,
    uniforms,
)
from levytab._table.generic import halvings_for, last_where, repeat, shared, when
from levytab._table.plane import tree as rule
from levytab._table.plane.tabulation import PlanarTabulation
from levytab._table.plane.tree import Boxes

if TYPE_CHECKING:
    from levytab._loops.steps import Clock, Draw, Lanes, Motion, Point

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
    margin: Formula  # which falls to 0 at the region's edge
    finer: Finer
    sides: int = 4  # of a walker; as a field it makes a loop, not long code

    @classmethod
    def of(cls, table: PlanarTabulation, region: Region | None, finer: bool) -> Plane:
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
            tuple(table.tilt),
            bool(boxes.period.any()),
            region is not None,
            table.wraps_regions,
            _ANYWHERE if region is None else region.formula,
            _ANYWHERE if region is None else region.margin,
            Finer.of(finer, kernel.mu, kernel.eps1 / unit if finer else 0, 2),
        )

    @property
    def dim(self) -> int:
        return 2

    def inside(self, xp: ModuleType, at: Point) -> Lanes:
        return when(self.bounded, lambda _: self.region(*self.read(xp, at)) > 0, at[0] == at[0])

    def read(self, xp: ModuleType, at: Point) -> Point:
        """A position as the region takes it."""

        def into_the_cell(at: Point) -> Point:
            offsets = self.offsets(xp, at)
            return tuple(c + a for c, a in zip(self.boxes.centre, offsets, strict=True))

        return when(self.wraps, into_the_cell, at)

    def distance(self, xp: ModuleType, at: Point) -> Lanes:
        """To the region's edge in δ, from how much the margin changes within a reach.

        The reach is bisected in its logarithm. One that is too far still bounds the distance.
        """
        here = self.margin(*self.read(xp, at))

        def within(_: int, bounds: Point) -> Point:
            low, high, reach = bounds

            def towards(_: int, now: Point) -> Point:
                most, dx, dy = now
                change = xp.abs(self.margin(*self.read(xp, (at[0] + dx, at[1] + dy))) - here)
                return xp.where(change > most, change, most), -dy, dx

            start: Point = 0 * reach, reach * self.unit, 0 * reach
            most = repeat(self.sides, towards, start)[0]
            low = xp.maximum(low, xp.where(here < most, reach * here / most, reach))
            high = xp.where(here < most, reach, high)
            return low, high, xp.sqrt(low * high)

        none = xp.zeros_like(here)
        bounds: Point = none + self.finer.finest, none + 4 / SHARE, none + 4 / SHARE
        return repeat(self.sides + 1, within, bounds)[0].astype(np.float32)

    def covers(self, xp: ModuleType, at: Point) -> Lanes:
        g, _, _, beyond = self.look_up(xp, self.place(xp, at))
        return (g > 0) & ~beyond

    def chunk(self, xp: ModuleType, at: Point, clock: Clock) -> _Chunk:
        step, period = (
            tuple((a / b).astype(np.float32) for a, b in zip(pair, self.boxes.scale, strict=True))
            for pair in ((self.unit, self.unit), self.boxes.period)
        )
        tilt = tuple((slope * self.unit).astype(np.float32) for slope in self.tilt)
        place = self.place(xp, at)

        def near_an_edge(_: tuple[Near, Lanes]) -> tuple[Near, Lanes]:
            near = self.finer.at(xp, distance := self.distance(xp, at))
            return near, xp.maximum(distance - near.margin, near.delta)

        unused = Near._make(place[:1] * 5), xp.zeros_like(place[0]) + _FURTHEST
        return _Chunk(
            xp, self, at, place, step, period, tilt, *when(self.finer.wanted, near_an_edge, unused)
        )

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
        leaf, u, v = rule.descend(
            boxes, root, pack.deeper, lambda level, i: pack.nodes[pack.starts[level] + i], cx, cy
        )
        height = rule.quadratic(pack.terms[leaf], u, v)
        return _g(xp, height), wait.view(np.float32), box, off_x | off_y

    def propose(self, xp: ModuleType, box: Lanes, choice: Lanes, share: Lanes) -> Point:
        """A length, the bound on g at it (inf if too long), whether it is below δ, and if rare."""
        pack = self.pack
        bucket = alias.bucket(box.view(np.uint32), choice, pack.shell_bits)
        entry, bounds = pack.shells[bucket]
        slot, own = alias.outcome(xp, bucket, entry, choice, pack.shell_bits)
        most = xp.where(own, bounds << 16, bounds >> 16 << 16).view(np.float32)

        t, shell = 2 * share - 1, slot.view(np.int32) - 1 - self.disc
        r = functools.reduce(lambda r, c: r * t + c, pack.lengths[1:], 0 * t + pack.lengths[0])
        r = (r.view(np.int32) + (shell << 23)).view(np.float32)  # doubled for each shell
        r = xp.where(shell < 0, xp.sqrt(share), r)
        return r, xp.where(r > self.longest, np.inf, most), shell == -1, slot == 0

    def exact(
        self, xp: ModuleType, at: Point, rare: Lanes, stream: Lanes, clock: Clock
    ) -> tuple[Lanes, Point]:
        """Only rare events come here, and walkers that have left the table."""
        own, (choice, size, turn, height, verdict) = self.rare, uniforms(stream, 5)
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
        side, bottom, wide, tall, bound = (own.cells[5 * cell + k] for k in range(5))

        x = xp.where(direct, side + wide * turn, at[0] + r * xp.cos(2 * math.pi * turn))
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


def _turned(r: Lanes, word: Lanes) -> Point:
    """A jump of the length r. One bit turns it round, so that z and −z are exactly as likely."""
    r, angle = (r.view(np.uint32) ^ (word << 31)).view(np.float32), (fraction(word) - 0.5) * math.pi
    q = angle * angle
    sine = 1 + q * (-0.16666657 + q * (0.00833302 + q * (-1.980662e-4 + q * 2.6001e-6)))
    cosine = 1 + q * (-0.49999932 + q * (0.04166399 + q * (-1.385593e-3 + q * 2.31944e-5)))
    return r * cosine, r * angle * sine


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
    near: Near  # if a finer δ is wanted
    furthest: Lanes  # that a walker may move in this chunk

    def begin(self) -> Motion:
        g, wait, box, beyond = self.plane.look_up(self.xp, self.place)
        none = self.xp.zeros_like(g)
        return none, none, self.xp.where(beyond, np.nan, g * wait), box

    def event(self, motion: Motion, draw: Draw, left: Lanes) -> tuple[Lanes, Motion, Lanes]:
        xp, plane, (*moved, mean, box) = self.xp, self.plane, motion
        clock, choice, turn = draw(), draw(), draw()
        size = choice * GOLDEN + clock
        r, most, short, rare = plane.propose(xp, box, choice, fraction(size))

        def finer(_: Point) -> Point:
            """All events come sooner, and the longer jumps are thinned to their old rate."""
            more = self.near.total / (plane.finer.flat * (1 - plane.finer.missing))
            sooner = xp.maximum(more, 1)
            kept = fraction(draw()) * sooner < xp.where(short, more, 1)
            length = xp.where(short, plane.finer.length(xp, self.near, fraction(size), 2), r)
            return length, xp.where(kept, most, np.inf), rare & kept, mean / sooner

        coarse: Point = r, most, rare, mean
        r, most, rare, mean = when(plane.finer.wanted, finer, coarse)
        jump = _turned(shared(xp, r), turn)
        trial = moved[0] + jump[0], moved[1] + jump[1]
        place = tuple(a + b * c for a, b, c in zip(self.place, trial, self.step, strict=True))

        def on_a_lattice(both: tuple[Point, Lanes]) -> tuple[Point, Lanes]:
            rise = self.tilt[0] * jump[0] + self.tilt[1] * jump[1]
            return _wrapped(xp, place, self.period), most * _g(xp, -rise)

        place, most = when(plane.periodic, on_a_lattice, (place, most))
        g, wait, there, beyond = plane.look_up(xp, place)
        g = shared(xp, g)
        made = shared(xp, ~rare & (most * fraction(clock * GOLDEN + turn) < g))
        pause = beyond | (trial[0] * trial[0] + trial[1] * trial[1] > self.furthest * self.furthest)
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
