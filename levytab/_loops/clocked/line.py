"""The quick and the exact event of a walker on the line."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from levytab._checks import Array, Interval
from levytab._loops import compiled
from levytab._loops.bits import (
    GOLDEN,
    Apart,
    as_float,
    as_int,
    exponential,
    four_floats,
    fraction,
    read,
    shifted,
    together,
    two_halves,
)
from levytab._loops.block import WHOLE_LINE
from levytab._loops.clocked import cubics, packing
from levytab._loops.clocked.lanes import FREE, RARE, STOPPED, UNSERVED
from levytab._loops.clocked.packing import packed
from levytab._loops.compiled import Device
from levytab._loops.packs import once, pad
from levytab._loops.threefry import Words
from levytab._table import rows as rule
from levytab._table.rows import Rows, Values
from levytab._table.stretch import FLOAT_BIAS, MANTISSA
from levytab._table.tabulation import Tabulation


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Line:
    """The fields of `Packed`, the rows for exact events, and units. Places are in `scale`."""

    guide: jax.Array  # uint32
    outer_guide: jax.Array | None  # int32
    guide_start: jax.Array  # int32
    guide_shift: jax.Array  # int32
    cells: jax.Array  # complex128, each four float32
    alias: jax.Array  # uint32
    alias_bits: jax.Array  # uint32
    alias_mask: jax.Array  # uint32: so many ones, which a GPU would spend a launch on making
    nodes: jax.Array  # uint32: how many are packed
    shapes: jax.Array  # complex128, each four float32
    rare: jax.Array  # float64
    rows: Rows  # for quick events alone, only `forbidden` and `period`; the rest is None
    centre: jax.Array  # float64, like the rest
    scale: jax.Array
    rate_unit: jax.Array
    period: jax.Array | None  # float32, in `scale`
    region: Array | None  # a path ends once it is outside this interval
    halvings: int = dataclasses.field(metadata={"static": True})

    def inside(self, x: Values) -> Values:
        return x == x if self.region is None else (x > self.region[0]) & (x < self.region[1])

    def place(self, x: jax.Array) -> jax.Array:
        if self.period is not None:
            x = x - jnp.floor(x / self.rows.period) * self.rows.period
        return ((x - self.centre) / self.scale).astype(jnp.float32)

    def look_up(self, place: jax.Array, apart: Apart) -> tuple[jax.Array, ...]:
        """The cell at a place, and its four numbers."""
        # The exponent and mantissa of 1 + |place| spell the stretched coordinate. A sum that has
        # been rounded up is taken back, so that a place just short of a node stays in its cell.
        size = jnp.abs(place)
        spelled = as_int(size + 1) - (FLOAT_BIAS << MANTISSA) - (jnp.abs(size + 1) - 1 > size)
        coordinate = jnp.where(place < 0, ~spelled, spelled)
        bins = shifted(coordinate, self.guide_shift) - self.guide_start
        if self.outer_guide is not None:
            entry = read(self.outer_guide, bins, apart)
            bins = shifted(coordinate, entry) + (entry >> 5)
        cell = read(self.guide, bins, apart)
        return cell, *four_floats(read(self.cells, cell, apart))

    def covers(self, x: Values, apart: Apart) -> Values:
        return ~rule.is_in(x.__array_namespace__(), self.rows, self.rows.outside, x)

    def serves(self, x: jax.Array, apart: Apart) -> jax.Array:
        place = apart(self.place(x))
        _, low, high, _, _ = self.look_up(place, apart)
        return (place >= low) & (place <= high)

    def chunk(self, x: jax.Array, left: jax.Array, most: jax.Array, apart: Apart) -> "_Chunk":
        limit = apart((left * self.rate_unit).astype(jnp.float32))
        room = None
        if self.region is not None:
            room = apart(
                lax.complex(*((self.region[:, None] - x) / self.scale).astype(jnp.float32))
            )
        return _Chunk(self, x, apart(self.place(x)), limit, most, room, apart)

    def jump(
        self, node: jax.Array, to_node: jax.Array, words: Words, apart: Apart
    ) -> tuple[jax.Array, jax.Array]:
        """A jump from the rows of a node that is `to_node` away, and whether it is a rare one."""
        (first, second), bits = words, self.alias_bits & 31
        bucket = apart((node << bits) | shifted(second, 32 - bits))
        entry, mask = read(self.alias, bucket, apart), self.alias_mask
        own = (second << bits) < (entry & ~mask)
        slot = jnp.where(own, bucket, entry) & mask
        panel = slot * self.nodes + shifted(bucket, bits)
        far, span, curve, anchors = four_floats(read(self.shapes, panel, apart))
        p, q = (half * cubics.STEP for half in two_halves(as_int(curve)))
        part = cubics.cubic(fraction(first + second * jnp.uint32(GOLDEN)), p, q)
        at_far, at_near = two_halves(as_int(anchors).astype(jnp.uint32))
        anchor = (at_far + part * (at_near - at_far)) * (1 / packing.ANCHOR_STEPS)
        jump = far + part * span + anchor * to_node
        # The same either way. A value with two users costs a GPU a launch, and a CPU nothing.
        return jump, slot == 0 if apart is together else jnp.isnan(jump)

    def wait_and_jump(self, place: jax.Array, words: Words, apart: Apart) -> tuple[jax.Array, ...]:
        """A quick event. The wait is negative at a place that has none."""
        cell, low, high, rate_low, rate_high = self.look_up(place, apart)
        below, above = (high - place) * rate_low, (place - low) * rate_high
        wait = apart(exponential(words[0])) * ((high - low) / (below + above))
        wait = jnp.where((place >= low) & (place <= high), wait, -1)
        # The rates are a weighted mean of two nodes' rates, so one of the nodes makes the jump.
        up = fraction(words[0] * jnp.uint32(GOLDEN)) * (below + above) < above
        both = apart(lax.complex(wait, jnp.where(up, high - place, -(place - low))))
        node = cell + (as_int(both.imag) >= 0)  # the sign of a zero counts
        return both.real, *self.jump(node, both.imag, words, apart)

    def exact(
        self, x: Values, rare: Values, uniforms: Values, apart: Apart
    ) -> tuple[Values, Values]:
        xp, rows = x.__array_namespace__(), self.rows
        wait, choice, size, phase = uniforms
        node, weight, width = map(apart, rule.locate(xp, rows, x))
        # The four rows beside a walker are its node's left and right, then the next node's.
        beside = 2 * node + xp.arange(4, dtype=np.int32)[:, None]
        totals = apart(xp.where(rare, self.rare[beside], rule.total(rows, beside)))
        rates = [totals[i] * (weight if i > 1 else 1 - weight) for i in range(4)]
        total = rates[0] + rates[1] + rates[2] + rates[3]
        row = apart(
            2 * node + sum((choice * total >= sum(rates[:i])).astype(np.int32) for i in (1, 2, 3))
        )
        rate = apart(size * xp.where(rare, self.rare[row], rule.total(rows, row)))
        to_node = ((row >> 1) - node - weight) * width
        landed = rule.land(xp, rows, self.halvings, x, row, rate, to_node, phase)
        wait = xp.where(rare, 0, -xp.log(wait) / total)
        lost = rule.is_in(xp, rows, rows.outside, x)
        return apart(xp.where(lost, xp.nan, wait)), apart(xp.where(total > 0, landed, x))


class _Chunk(NamedTuple):
    """Its state is one array, because XLA computes an event once for each output.

    The real part is the distance moved, and the imaginary part the time that has passed. A lane
    that stops sets the sign of that time, and its last bit if a rare jump is due.
    """

    line: Line
    x: jax.Array
    place: jax.Array  # float32, at the start
    limit: jax.Array  # float32: the time left
    most: jax.Array  # int32: events
    room: jax.Array | None  # complex64: how far down and up a lane may move within the region
    apart: Apart

    def begin(self) -> jax.Array:
        return jnp.zeros(self.x.shape, jnp.complex64)

    def goes_on(self, state: jax.Array) -> jax.Array:
        return (as_int(state.imag) >= 0) & (state.imag < self.limit)

    def event(self, state: jax.Array, number: jax.Array, words: Words) -> jax.Array:
        line, moved, passed = self.line, state.real, state.imag
        place = self.place + moved
        if line.period is not None:
            place -= jnp.floor(place / line.period) * line.period
        if self.room is not None:
            place = jnp.where((moved > self.room.real) & (moved < self.room.imag), place, jnp.nan)
        wait, jump, rare = line.wait_and_jump(place, words, self.apart)
        live, then = self.goes_on(state) & (number < self.most), passed + wait
        # A snapshot holds the position before the next jump, so a jump past the end is not made.
        due = (wait >= 0) & (then < self.limit)
        then = jnp.where(due & rare, as_int(then) | STOPPED | 1, as_int(then))
        then = jnp.where(wait >= 0, then, as_int(passed) & ~1 | STOPPED)
        return lax.complex(
            jnp.where(live & due & ~rare, moved + jump, moved),
            jnp.where(live, as_float(then), passed),
        )

    def finish(self, state: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        line, rows, passed = self.line, self.line.rows, state.imag
        x = self.x + state.real.astype(jnp.float64) * line.scale
        if rows.forbidden.size:  # no row has a jump into a wall, but rounding can make one
            x = jnp.where(rule.is_in(jnp, rows, rows.forbidden, x), self.x, x)
        stopped = as_int(passed) < 0
        time = jnp.where(stopped | (passed < self.limit), jnp.abs(passed), jnp.inf)
        stall = jnp.where(stopped, jnp.where(as_int(passed) & 1, RARE, UNSERVED), FREE)
        return x, time.astype(jnp.float64) / line.rate_unit, stall


def events(table: Tabulation, device: Device | None, region: Interval, exact: bool) -> Line:
    """On a device, or with None as NumPy arrays."""

    def make() -> Line:
        line = arrays(table, 0 if device is None else 2**18, exact)
        return line if device is None else compiled.put(line, device)

    line = once(table, (Line, device, exact), make)
    return line if region == WHOLE_LINE else dataclasses.replace(line, region=np.array(region))


def arrays(table: Tabulation, least: int, exact: bool) -> Line:
    """As NumPy arrays. Tables share compiled code if they fit into the `least` size."""
    pack, rows, guide = packed(table), table.rows, packed(table).guide
    if not exact:
        rows = Rows._make(None for _ in rows)._replace(period=rows.period)
    elif least:  # no finite position reaches the padding
        x = pad(rows.x, np.inf, least >> 5)
        x[rows.x.size - 1] = np.nextafter(rows.x[-1], np.inf)  # the last node is in the last cell
        knots = {n: pad(getattr(rows, n), 0, 2 * least) for n in ("z", "tail", "bend", "anchor")}
        rows = rows._replace(x=x, start=pad(rows.start, 0, 4 * x.size), **knots)
    walls = table.rows.forbidden
    fields = {
        "rows": rows._replace(forbidden=pad(walls, np.inf, 4) if walls.size else walls),
        "halvings": max(table.halvings, 8) if exact else 0,
        "guide": pad(guide.cells.astype(np.uint32), 0, least >> 1),
        "outer_guide": None if guide.outer is None else pad(guide.outer, 0, least >> 7),
        "guide_start": np.int32(guide.start),
        "guide_shift": np.int32(guide.shift),
        "nodes": np.uint32(len(pack.alias)),
        "cells": pad(pack.cells, np.nan, least >> 3).view(np.complex128),
        "alias": pad(pack.alias, 0, least),
        "alias_bits": np.uint32(pack.alias.shape[1].bit_length() - 1),
        "alias_mask": np.uint32(pack.alias.shape[1] - 1),
        "shapes": pad(pack.shapes, 0, 4 * least).view(np.complex128),
        "rare": pad(pack.rare, 0, least >> 4) if exact else None,
        "centre": np.float64(table.centre),
        "scale": np.float64(table.scale),
        "rate_unit": np.float64(table.rate_unit),
        "period": np.float32(rows.period / table.scale) if rows.period else None,
        "region": None,
    }
    return Line(**fields)  # type: ignore[arg-type]
