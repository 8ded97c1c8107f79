"""The event of a walker under a Langevin equation: it waits, flows for so long, and jumps.

The waits have no memory. So the flow may be cut short, with no jump, wherever that suits: at an
observation, at the end of a segment or of the interval, or where its cubic would stop being right.
An exact event is the same in float64. A drive enters the Runge–Kutta step at three times.
"""

from __future__ import annotations

import math
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from levytab._checks import Array, Interval
from levytab._loops.finer import FINEST, SHARE
from levytab._loops.langevin import packing, places
from levytab._loops.langevin.drive import Phase
from levytab._loops.langevin.jumps import Jumps, Kernel
from levytab._loops.langevin.ladder import Ladder
from levytab._loops.steps import FREE, PAUSED, RARE
from levytab._loops.words import GOLDEN, Xoshiro, ahead, exponential, fraction, uniforms
from levytab._table.generic import count_up_to, when
from levytab._table.langevin.tabulation import LangevinTabulation

if TYPE_CHECKING:
    from levytab._loops.steps import Clock, Draw, Lanes, Motion, Point

# Of the way to an end of the interval, that a flow covers before δ is chosen anew. Then a short
# jump, which is at most `SHARE` of that way, cannot pass the end.
_STRIDE = 0.5
_LEAST_SHARE = 1e-15  # of δ, to which it shrinks at a break; float32 must hold its rate


class LangevinRules(NamedTuple):
    """A *place* is a position in widths of the bulk from its centre."""

    pack: packing.Packed
    jumps: Jumps
    ladder: Ladder
    covered: Array
    centre: np.float64
    scale: np.float64
    rate_unit: np.float64
    origin: np.float64
    periodic: bool
    wraps: bool  # whether a chunk may pass from one period into the next
    stops: bool  # whether there is any break, or an end of the interval or of a domain
    shrinks: bool  # whether δ does, near breaks and the ends of the interval
    ends: bool  # whether it does, and the interval has an end
    mirrors: np.float32  # 1 if short jumps are mirrored at a wall
    finest: np.float32  # the share of δ that is left at a break
    furthest: np.float32  # move in a chunk, over the length that float32 must still resolve
    region: tuple[Any, ...]
    landing: tuple[Any, ...]  # the furthest places at which a walker can leave it

    @classmethod
    def of(
        cls, flow: LangevinTabulation, region: Interval, automatic: bool, ladder: Ladder
    ) -> LangevinRules:
        pack = packing.packed(flow)
        width = 1 if pack.narrow else flow.wells[:, 1].min() / flow.scale
        finest, mirrors = _at_a_break(flow)
        stops = flow.has_breaks or any(map(math.isfinite, region))
        return cls(
            pack,
            Jumps.of(flow),
            ladder,
            flow.covered,
            np.float64(flow.centre),
            np.float64(flow.scale),
            np.float64(flow.bulk_rate),
            np.float64(flow.origin),
            bool(flow.period),
            bool(flow.period and not flow.has_breaks),
            stops or not (flow.period or np.ptp(flow.edges) > 2.0**99 * flow.scale),
            automatic and stops,
            automatic and any(map(math.isfinite, region)),
            np.float32(automatic and mirrors),
            np.float32(finest if flow.has_breaks else np.inf),
            np.float32(np.clip(2**20 * flow.tol * width, 4, 1024)),
            tuple(np.array(region)),
            tuple(landings(flow, np.array(region), automatic)),
        )

    @property
    def dim(self) -> int:
        return 1

    def within(self, piece: Lanes, region: Point, ends: Point) -> LangevinRules:
        return self._replace(region=region, landing=ends)

    def inside(self, xp: ModuleType, at: Point) -> Lanes:
        return (at[0] > self.region[0]) & (at[0] < self.region[1])

    def covers(self, xp: ModuleType, at: Point) -> Lanes:
        within = at[0] - self.shift(xp, at[0])
        return when(
            self.wraps, lambda _: at[0] == at[0], count_up_to(xp, self.covered, within) & 1 == 1
        )

    def shift(self, xp: ModuleType, x: Lanes) -> Lanes:
        """The whole periods in x."""
        return when(
            self.periodic, lambda _: xp.floor((x - self.origin) / self.scale) * self.scale, 0 * x
        )

    def chunk(self, xp: ModuleType, at: Point, clock: Clock, kind: type = np.float32) -> _Chunk:
        (x,), shift = at, self.shift(xp, at[0])
        segment = count_up_to(xp, self.pack.borders, x - shift)
        low, high, floor, ceiling, below, above, first, last = self.pack.segments[segment]
        jumps = self.ladder.jumps(xp, self.jumps, x, clock)

        def way_to(position: Lanes) -> Lanes:
            return xp.clip((position - x) * (1 / self.scale), -_FAR[kind], _FAR[kind]).astype(kind)

        def side(outward: int, end: Lanes, wall: Lanes, beyond: Lanes) -> _Side:
            leaving, landing = self.region[outward > 0], self.landing[outward > 0]
            # A walker that goes on is put a little past the end, and so in the next segment.
            past = outward * (xp.abs(x) + xp.abs(end) + self.scale) * 2.0**-48
            stop = end + shift + xp.where(outward * beyond > -np.inf, past, 0)
            leaves = outward * leaving <= outward * stop
            stop, wall = xp.where(leaves, leaving, stop), wall + shift
            beyond = xp.where(leaves, outward * np.inf, beyond).astype(np.float32)
            finest = xp.where(leaves, np.float32(FINEST), self.finest)
            mirror = way_to(xp.where(leaves | (self.mirrors == 0), outward * np.inf, wall))
            wall = xp.where(outward * landing < outward * wall, landing, wall)
            least = xp.where(leaves, FINEST * jumps.delta, np.float32(np.inf))
            return _Side(stop, way_to(stop), wall, way_to(wall), mirror, beyond, finest, least)

        place = xp.where(self.covers(xp, at), (x - shift - self.centre) * (1 / self.scale), np.nan)
        sides = side(-1, low, floor, below), side(1, high, ceiling, above)
        cells = first.astype(np.int32), last.astype(np.int32)
        own = (
            jumps,
            SHARE / jumps.delta,
            x,
            place.astype(kind),
            (place - place.astype(kind)).astype(kind),
        )
        phase = self.pack.drive.phase(xp, clock.time, segment, kind) if self.pack.drive else None
        return _Chunk(xp, self, *own, *sides, cells, kind is np.float64, phase)

    def exact(
        self, xp: ModuleType, at: Point, rare: Lanes, stream: Lanes, clock: Clock
    ) -> tuple[Lanes, Point]:
        left = clock.left
        chunk, most = self.chunk(xp, at, clock, np.float64), left * self.rate_unit
        wait, (moved, *_), state = chunk.event(chunk.begin(), Xoshiro.seeded(stream), most)
        moved = xp.where(rare, 0, moved)
        jump = chunk.jumps.longest(xp, *uniforms(ahead(stream, 2), 2))
        moved = xp.where(rare | (state == RARE), chunk.within_walls(moved + jump), moved)
        wait = xp.where(wait < most, xp.minimum(wait / self.rate_unit, left), left)
        return xp.where(rare, 0, wait), chunk.finish((moved,))


def landings(flow: LangevinTabulation, ends: Array, automatic: bool) -> Array:
    """On a side with no jumps a walker leaves at the very end, whatever stands in for them."""
    halts = [automatic and not flow.noise.has_jumps(side) for side in (0, 1)]
    return np.where(halts, ends, [-np.inf, np.inf])


def _at_a_break(flow: LangevinTabulation) -> tuple[float, bool]:
    """The share of δ that is left there, and whether short jumps are mirrored at a wall.

    Walkers linger at a break, so that δ shrinks there only as far as `tol` needs. Where the
    Gaussian part rules, mirrored jumps need less still.
    """
    noise, widths = flow.noise, flow.wells[:, 1]
    least = flow.tol * widths[~places.too_narrow(flow)].min(initial=widths.max())
    trial = np.geomspace(least, max(flow.delta / 4, least), 50)
    delta = trial[noise.short(2, trial) < 2 * noise.variance].max(initial=least)
    return max(delta / flow.delta, _LEAST_SHARE), bool(delta > least)


def _squared(value: Lanes) -> Lanes:
    return value * value


_FAR: dict[type, float] = {np.float32: 1e37, np.float64: 1e150}


class _Side(NamedTuple):
    """What lies below or above the start of a chunk."""

    stop: Lanes  # the end of the segment or of the interval, as a position,
    to_stop: Lanes  # and as a move
    wall: Lanes
    to_wall: Lanes
    to_mirror: Lanes
    beyond: Lanes  # the force past the stop
    finest: Lanes  # the share of δ that is left at the stop
    stride: Lanes  # that a flow to the stop may always make; without limit unless it is an end


class _Chunk(NamedTuple):
    """Its motion is the distance moved, and with a drive also the time that has passed."""

    xp: ModuleType
    rules: LangevinRules
    jumps: Jumps
    shrinking: Lanes  # the share of δ that a walker has, for each unit of its way to a stop
    x: Lanes
    place: Lanes  # at the start,
    rest: Lanes  # and what rounding has taken from it
    low: _Side
    high: _Side
    cells: tuple[Lanes, Lanes]  # the first and the last of the segment
    exact: bool
    phase: Phase | None

    def begin(self) -> Motion:
        return (self.xp.zeros_like(self.place),) * (2 if self.phase else 1)

    def event(self, motion: Motion, draw: Draw, left: Lanes) -> tuple[Lanes, Motion, Lanes]:
        xp, jumps, moved, first, second = self.xp, self.jumps, motion[0], draw(), draw()
        low, high = self.low, self.high

        def near_a_stop(_: Kernel) -> Kernel:
            ways = (moved - low.to_stop, low.finest), (high.to_stop - moved, high.finest)
            # δ must change smoothly, since a kink in it would show in the density.
            own = [xp.sqrt(_squared(self.shrinking * way) + _squared(end)) for way, end in ways]
            least = xp.minimum(xp.minimum(*own), 1)
            a, b, c = _squared(least / own[0]), _squared(least / own[1]), _squared(least)
            share = least / xp.sqrt(xp.sqrt(a * a + b * b + c * c))
            return jumps.shrunk(xp, share.astype(np.float32))

        kernel = when(self.rules.shrinks, near_a_stop, jumps.usual(xp.zeros_like(low.finest)))
        wait = exponential(first) / (kernel.long + kernel.flat)
        time, moved, passes, length = self.flow(motion, xp.minimum(wait, left), kernel.drift)
        jump, rare = jumps.drawn(xp, kernel, fraction(second), fraction(first * GOLDEN + second))
        jumped = time == wait
        moved = xp.where(jumped & ~rare, moved + jump, moved)

        def within_the_stops(now: Point) -> Point:
            past = now[0] - xp.clip(now[0], low.to_mirror, high.to_mirror)
            moved = self.within_walls(now[0] - xp.where(xp.abs(jump) < kernel.delta, 2 * past, 0))
            # Near a stop, float32 must go on resolving the short jumps.
            far = xp.where(kernel.delta < 0.9 * jumps.delta, 4096 * kernel.delta, now[1])
            within = (moved >= low.to_stop) & (moved <= high.to_stop) & (passes == 0)
            return moved, xp.where(within, far, 0)

        unbounded: Point = moved, self.rules.furthest * length
        moved, far = when(self.rules.stops, within_the_stops, unbounded)
        return (
            time,
            (moved, motion[1] + time) if self.phase else (moved,),
            xp.where(jumped & rare, RARE, xp.where(xp.abs(moved) < far, FREE, PAUSED)),
        )

    def flow(self, motion: Motion, time: Lanes, drift: Lanes) -> Point:
        """For `time` or less. Gives how long, how far, 1 if it passes a stop, and a length.

        The rounding of a move must stay small beside that length.
        """
        xp, low, high, moved = self.xp, self.low, self.high, motion[0]
        turns = when(self.rules.wraps, lambda _: xp.floor(self.place + moved), xp.zeros_like(moved))
        start = self.place - turns
        middle, half, haste, c0, c1, c2, c3, longest = self.row(cell := self.cell(start + moved))
        push = self.phase.push(xp, cell, motion[1], self.exact) if self.phase else None
        u = off_the_middle = start - middle + moved
        if narrow := not self.exact and self.rules.pack.narrow:
            u = self.place - (middle + turns) + (moved + self.rest)
            off_the_middle = u - narrow.middles[cell]
        c0 = c0 + drift * longest

        def force(by: Lanes, weights: Point) -> Lanes:
            at_rest = c0 + by * (c1 + by * (c2 + by * c3))
            return push.added(at_rest, weights, by) if push else at_rest

        def beyond(side: int) -> Lanes:
            at_rest = (low, high)[side].beyond + drift
            return push.added_beyond(at_rest, now, side) if push else at_rest

        def short_of_an_end(time: Lanes) -> Lanes:
            down = _STRIDE * (moved - low.to_stop) + low.stride
            up = _STRIDE * (high.to_stop - moved) + high.stride
            return xp.minimum(time, xp.where(k1 > 0, up, down) * longest / xp.abs(k1))

        now = midway = last = push.weights() if push else ()
        k1 = force(u, now)
        time = when(self.rules.ends, short_of_an_end, time)
        step = xp.minimum(time * haste, 1)
        if push:  # a walker that rests at a stop asks in each slab whether the drive lets it go
            time = xp.minimum(time, push.phase.drive.waits_a_slab)
            midway, last = (push.weights(part * xp.minimum(time, longest)) for part in (0.5, 1))
        k2 = force(u + 0.5 * step * k1, midway)
        k3 = force(u + 0.5 * step * k2, midway)
        k4 = force(u + step * k3, last)
        whole = (k1 + k4 + 2 * (k2 + k3)) * (step * (1 / 6))

        def stopping(free: Point) -> Point:
            """At a stop a walker either rests until its jump, or goes on at once."""
            up, (spent, after, _) = whole > 0, free
            stop = xp.where(up, high.to_stop, low.to_stop)
            stopped = xp.where(up, after >= stop, after <= stop) & (whole != 0)
            passes = stopped & xp.where(up, beyond(1) > 0, beyond(0) < 0)
            part = (stop - moved) * (over := 1 / whole)
            part = xp.clip(part * (1 + (1 - part) * (k4 - k1) * step * over * 0.5), 1e-4, 0.99999)
            spent = xp.where(passes, part * spent, xp.where(stopped, time, spent))
            return spent, xp.where(stopped, stop, after), passes.astype(whole.dtype)

        free: Point = xp.minimum(longest, time), moved + whole, xp.zeros_like(whole)
        spent, after, passes = when(self.rules.stops, stopping, free)
        length = narrow.width + xp.abs(u + whole) if narrow else 1 + xp.abs(start + after)
        return xp.where(xp.abs(off_the_middle) <= half, spent, np.nan), after, passes, length

    def cell(self, place: Lanes) -> Lanes:
        xp, pack = self.xp, self.rules.pack
        if self.exact:
            cell = count_up_to(xp, pack.edges, self.rules.centre + place * self.rules.scale) - 1
        else:
            cell = pack.guide.cell_at(xp, place)
        return xp.clip(cell, *self.cells)

    def row(self, cell: Lanes) -> Point:
        return (self.rules.pack.rows if self.exact else self.rules.pack.quick)[cell]

    def within_walls(self, moved: Lanes) -> Lanes:
        return self.xp.clip(moved, self.low.to_wall, self.high.to_wall)

    def finish(self, motion: Motion) -> Point:
        xp, moved = self.xp, motion[0]
        x = self.x + moved.astype(np.float64) * self.rules.scale
        for side in self.low, self.high:
            x = xp.where(moved == side.to_stop, side.stop, x)
            x = xp.where(moved == side.to_wall, side.wall, x)
        return (xp.clip(x, self.low.wall, self.high.wall),)
