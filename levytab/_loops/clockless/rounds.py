"""Feeds the clockless loop, in rounds, with the absolute time and position in float64.

With a bound Λ on the rate, a walker has Poisson(Λ Δt) events in a time Δt, some of them null, and
their times do not matter. If it stops at event k of n, that event's time is the k-th smallest of
n uniform ones: Δt · Beta(k, n − k + 1). The process is Markov, so it may start afresh from there.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._loops import compiled
from levytab._loops.bits import GOLDEN
from levytab._loops.block import MAX_BLOCK, TILE, Block, Course, draw_key
from levytab._loops.clockless import loop
from levytab._loops.clockless.packing import ROUNDING, Packed
from levytab._loops.clockless.parabolas import CURVE_BITS
from levytab._loops.compiled import Device
from levytab._loops.packs import once
from levytab._table import rows as rule
from levytab._table.stretch import FLOAT_BIAS, MANTISSA
from levytab._table.tabulation import Tabulation

_ROUND_LENGTHS = (32, 4096)
_NARROW = TILE // 16
_FEW = 6 * _NARROW  # up to this many lanes, narrow tiles beat a wide one


class Group(NamedTuple):
    """Walkers in a window, and how far down and up each may go."""

    lanes: Array
    low: Array
    high: Array

    def take(self, which: Array) -> "Group":
        return Group(self.lanes[which], self.low[which], self.high[which])


@dataclass(frozen=True, eq=False)
class Clockless:
    table: Tabulation
    packed: Packed
    course: Course
    device: Device

    def round(self, block: Block, lanes: Array, end: float, rng: np.random.Generator) -> Array:
        """Move those of `lanes` that are in a window towards the time `end`. Returns the others."""
        group, others = self._in_windows(block, lanes)
        if group.lanes.size:
            self._move(block, self._in_full_tiles(group, block, end), end, rng)
        return others

    def round_length(self, block: Block) -> int:
        return block.round_length or (256 if self.course.first_passage else 1024)

    def _in_windows(self, block: Block, lanes: Array) -> tuple[Group, Array]:
        table, packed, x = self.table, self.packed, block.x[lanes]
        here = rule.wrap(table.rows, x)
        at = np.searchsorted(packed.windows, here, "right")
        margin = ROUNDING * (table.scale + np.abs(here - table.centre))
        low, high = packed.safe_low[at] - here + margin, packed.safe_high[at] - here - margin
        if self.course.first_passage and isinstance(self.course.region, tuple):
            lowest, highest = self.course.region
            low, high = np.maximum(low, lowest - x), np.minimum(high, highest - x)
        tiny = 2.0**-80 * packed.length_unit  # a narrower window would underflow in the loop's unit
        fits, most = (low <= -tiny) & (high >= tiny), packed.length_unit / 2
        group = Group(lanes, np.maximum(low, -most), np.minimum(high, most))
        return (group, lanes[:0]) if fits.all() else (group.take(fits), lanes[~fits])

    def _in_full_tiles(self, group: Group, block: Block, end: float) -> Group:
        """Walkers that would leave most of a tile idle wait for a later round, if one comes."""
        spare = group.lanes.size % TILE if group.lanes.size > TILE else 0
        if 0 < spare < 0.9 * TILE:
            t = block.t[group.lanes]
            if self.packed.draws.bound * (end - t.min()) > self.round_length(block):
                return group.take(np.argsort(t, kind="stable")[:-spare])
        return group

    def _move(self, block: Block, group: Group, end: float, rng: np.random.Generator) -> None:
        bound, remaining = self.packed.draws.bound, end - block.t[group.lanes]
        rounds = np.maximum(np.ceil(remaining * (bound / self.round_length(block))), 1)
        duration = remaining / rounds
        alike = duration.min() == duration.max()  # NumPy draws faster from one mean than from many
        mean = bound * (duration[0] if alike else duration)
        events = rng.poisson(mean, duration.size).astype(np.int16)
        # Sorted by their counts, the lanes of a tile finish together and none sits idle.
        order = np.argsort(-events, kind="stable")
        group, events, duration = group.take(order), events[order], duration[order]
        x, t = block.x[group.lanes], block.t[group.lanes]
        # Narrow tiles take half a second to compile, which a short job would not get back.
        long_job = self.course.paths >= 12_000 or block.observed >= 4 or block.round >= 8
        moved, done, word = self.run(draw_key(rng), x, group, events, long_job)

        x += moved
        then = np.where(rounds[order] == 1, end, t + duration)
        stopped = np.flatnonzero(done < events)
        if stopped.size:
            share = rng.beta(done[stopped] + 1, events[stopped] - done[stopped])
            then[stopped] = np.minimum(t[stopped] + duration[stopped] * share, end)
            x[stopped] = landed = self.exact_event(rng, x[stopped], word[stopped])
            self.table.check_covers("a walker at x", landed[self.course.inside(landed)])
        block.x[group.lanes], block.t[group.lanes] = x, then
        # Balance the events that stopped lanes sit out against the cost of a round, in events.
        cost_per_lane = 40 + 3e5 / x.size
        best = math.sqrt(2 * cost_per_lane * (float(done.sum()) + 1) / (stopped.size + 0.1))
        block.round_length = int(np.clip(best, *_ROUND_LENGTHS))

    def run(
        self, key: np.uint64, x: Array, group: Group, events: Array, long_job: bool
    ) -> tuple[Array, Array, Array]:
        """For lanes sorted by falling `events`: the distance moved, events made and next word."""
        table, count, unit = self.table, events.size, self.packed.length_unit
        width, room = (_NARROW, _FEW) if long_job and count <= _FEW else (TILE, MAX_BLOCK)
        work = np.empty((5, room), np.int32)
        floats, tiles = work.view(np.float32), -(-count // width)
        floats[0, :count] = (rule.wrap(table.rows, x) - table.centre) / table.scale
        floats[1, :count], floats[2, :count] = group.low / unit, group.high / unit
        work[3, :count] = events
        work[:4, count : tiles * width] = 0
        work[4, :3] = *np.array([key]).view(np.int32), tiles
        on_device = once(
            self.packed, self.device, lambda: compiled.put(self.constants(), self.device)
        )
        static = {"width": width, "periodic": bool(table.rows.period)}
        result = compiled.call(loop.advance, self.device, on_device, work, **static)
        moved, done, word = result[:, :count]
        return moved.view(np.float32) * np.float64(unit), done, word.view(np.uint32)

    def constants(self) -> loop.Constants:
        packed, draws, unit = self.packed, self.packed.draws, self.packed.length_unit
        fraction_bits = MANTISSA - draws.bits
        fields = {
            "curves": packed.curves,
            "guide": packed.guide,
            "packed_rows": np.int32(packed.packed_rows),
            "fraction_bits": np.int32(fraction_bits),
            "band_start": np.int32(((FLOAT_BIAS + draws.first_octave) << draws.bits) - 1),
            "guide_start": np.int32(packed.guide_start),
            "guide_shift": np.int32(packed.guide_shift),
            "split": np.int32(draws.split) if draws.delta else None,
            "curve_unit": np.float32(draws.curve_step / 2.0 ** (fraction_bits + 32 - CURVE_BITS)),
            "delta": np.float32(draws.delta / unit),
            "shortest": np.float32(draws.shortest / unit),
            "to_place": np.float32(unit / self.table.scale),
        }
        return loop.Constants(**fields)  # type: ignore[arg-type]

    def exact_event(self, rng: np.random.Generator, x: Array, word: Array) -> Array:
        """The event that `word` stands for, by the table's rule. Fresh bits refine the word's."""
        rows, packed = self.table.rows, self.packed
        node, weight, width = rule.locate(np, rows, x)
        up = weight + (word * np.uint32(GOLDEN)) * 2.0**-32 >= 1
        row = 2 * (node + up) + (word >> 31)
        refinement, phase = 1 - rng.random((2, x.size))
        rate = packed.draws.rate((word & 0x7FFFFFFF) + refinement, packed.beyond_delta[row])
        return rule.land(np, rows, self.table.halvings, x, row, rate, (up - weight) * width, phase)
