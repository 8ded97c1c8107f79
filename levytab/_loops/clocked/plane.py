"""The quick and the exact event of a walker in the plane, whose position is x + iy.

An event is a proposal, which is accepted or not. Rare shells and direct landings are exact events.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from levytab._checks import Array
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
    two_floats,
)
from levytab._loops.block import Condition
from levytab._loops.clocked import planar_packing
from levytab._loops.clocked.lanes import FREE, RARE, STOPPED, UNSERVED
from levytab._loops.compiled import Device
from levytab._loops.packs import once, pad
from levytab._loops.threefry import Words
from levytab._table import rows
from levytab._table import tree as rule
from levytab._table.planar import PlanarTabulation
from levytab._table.rows import Values
from levytab._table.tree import Boxes

_FURTHEST = 2.0**17  # shortest jumps; a lane that has moved further would blur the next ones
State = tuple[jax.Array, jax.Array, jax.Array]


class Rare(NamedTuple):
    """What exact events need: the fields of `Tree` and of `Bounds`, and the kernel."""

    nodes: tuple[Array, ...]
    leaves: Array
    shares: Array  # by box, and by shell and then for direct landings: the share of rare events
    most: Array
    sill: Array
    nearest: Array
    reached: Array
    cells: Array
    below: Array
    edges: Array
    mu: Array
    eps2: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Plane:
    """The fields of `Packed`, the tree, and units. Moves are in `unit`, the shortest jump or δ."""

    boxes: Boxes
    roots: jax.Array  # uint64: a box's node, and the float32 mean wait over g
    nodes: tuple[jax.Array, ...]  # uint32: the further levels
    terms: jax.Array  # complex128: the first four float32 of a leaf
    squares: jax.Array  # uint64: its last two
    shells: jax.Array  # uint64
    shell_bits: jax.Array  # uint32
    lengths: jax.Array  # float32, like the next two
    longest: jax.Array
    to_place: jax.Array  # by axis
    unit: jax.Array  # float64, like the next
    rate_unit: jax.Array
    rare: Rare | None
    periodic: tuple[bool, bool] = dataclasses.field(metadata={"static": True})
    disc: bool = dataclasses.field(metadata={"static": True})  # the first shell is the flat one
    region: Condition | None = dataclasses.field(metadata={"static": True})

    def inside(self, x: Values) -> Values:
        return x == x if self.region is None else self.region.inside(x)

    def look_up(self, px: jax.Array, py: jax.Array, apart: Apart) -> tuple[jax.Array, ...]:
        """g at a place, the mean wait over g, the box, and whether it lies beyond the boxes."""
        boxes = self.boxes
        (cx, off_x), (cy, off_y) = rule.coordinate(boxes, 0, px), rule.coordinate(boxes, 1, py)
        both = apart(lax.complex(as_float(cx), as_float(cy)))
        cx, cy = as_int(both.real), as_int(both.imag)
        box = apart(rule.box_of(boxes, cx, cy))
        node, wait = two_floats(read(self.roots, box, apart))
        deeper: list[Callable[[jax.Array], jax.Array]]
        deeper = [partial(read, nodes, apart=apart) for nodes in self.nodes]
        leaf, u, v = rule.descend(boxes, as_int(node).astype(jnp.uint32), deeper, cx, cy)
        first, last = read(self.terms, leaf, apart), read(self.squares, leaf, apart)
        height = rule.quadratic((*four_floats(first), *two_floats(last)), u, v)
        return jnp.exp(height * -0.5), wait, box, off_x | off_y

    def at(self, x: Values, apart: Apart) -> tuple[Values, Values, Values]:
        """g, the box, and whether x lies beyond the boxes, by the table's own rule."""
        assert self.rare is not None
        height, box, beyond = rule.look_up(
            rule.Tree(self.boxes, self.rare.nodes, self.rare.leaves), x
        )
        return apart(x.__array_namespace__().exp(height * -0.5)), box, beyond

    def covers(self, x: Values, apart: Apart) -> Values:
        g, _, beyond = self.at(x, apart)
        return (g > 0) & ~beyond

    def serves(self, x: jax.Array, apart: Apart) -> jax.Array:
        px, py = rule.to_place(self.boxes, x)
        return ~(rule.coordinate(self.boxes, 0, px)[1] | rule.coordinate(self.boxes, 1, py)[1])

    def chunk(self, x: jax.Array, left: jax.Array, most: jax.Array, apart: Apart) -> "_Chunk":
        limit = apart((left * self.rate_unit).astype(jnp.float32))
        return _Chunk(
            self, x, apart(lax.complex(*rule.to_place(self.boxes, x))), limit, most, apart
        )

    def propose(self, box: jax.Array, words: Words, apart: Apart) -> tuple[jax.Array, jax.Array]:
        """A jump, and the g that it needs at its landing: inf if too long, and NaN if rare."""
        (first, second), bits = words, self.shell_bits & 31
        bucket = apart((box.astype(jnp.uint32) << bits) | shifted(first, 32 - bits))
        both, mask = read(self.shells, bucket, apart), (jnp.uint32(1) << bits) - 1
        entry, bounds = both.astype(jnp.uint32), (both >> 32).astype(jnp.uint32)
        own = (first << bits) < (entry & ~mask)
        slot = as_int(jnp.where(own, bucket, entry) & mask)
        most = as_float(as_int(jnp.where(own, bounds << 16, bounds & jnp.uint32(0xFFFF0000))))

        share = fraction(_mixed(first + second * jnp.uint32(GOLDEN)))
        r, t = self.lengths[0], 2 * share - 1
        for k in range(1, self.lengths.size):
            r = r * t + self.lengths[k]
        r = as_float(as_int(r) + ((slot - 1 - self.disc) << 23))  # doubled for each shell
        r = jnp.where(slot == 1, jnp.sqrt(share), r) if self.disc else r
        needs = most * fraction(_mixed(second + first * jnp.uint32(0x85EBCA6B)))
        needs = jnp.where(slot == 0, jnp.nan, jnp.where(r > self.longest, jnp.inf, needs))
        pair = apart(lax.complex(r, needs))
        # One bit turns the jump round, so that z and −z are exactly as likely.
        r = as_float(as_int(pair.real) ^ as_int(second << 31))
        angle = (fraction(second) - 0.5) * math.pi
        q = angle * angle
        sine = angle * (
            1 + q * (-0.16666657 + q * (0.00833302 + q * (-1.980662e-4 + q * 2.6001e-6)))
        )
        cosine = 1 + q * (-0.49999932 + q * (0.04166399 + q * (-1.385593e-3 + q * 2.31944e-5)))
        return lax.complex(r * cosine, r * sine), pair.imag

    def exact(
        self, x: Values, rare: Values, uniforms: Values, apart: Apart
    ) -> tuple[Values, Values]:
        """Only rare events come here, and walkers that have left the table."""
        assert self.rare is not None
        xp, own = x.__array_namespace__(), self.rare
        choice, size, turn, verdict = uniforms
        _, box, lost = self.at(x, apart)
        item = (xp.cumsum(own.shares[box], axis=1) < choice[:, None]).sum(axis=1)
        last = own.edges.size - 1  # the number of direct landings; beyond it nothing happens
        shell = apart(xp.minimum(item, last - 1))

        near, far = own.edges[shell], own.edges[shell + 1]
        r = near * (1 - size * (1 - (near / far) ** own.mu)) ** (-1 / own.mu)
        r = xp.minimum(xp.where(near > 0, r, far * xp.sqrt(size)), 1e300)
        ring = x + r * xp.cos(2 * math.pi * turn) + 1j * (r * xp.sin(2 * math.pi * turn))

        top = xp.maximum(own.reached[box] - 1, 0)
        goal = size * own.below[top]
        halvings = int(own.below.size).bit_length()
        cell = rows.last_where(xp, 0 * top, top, lambda i: own.below[i - 1] <= goal, halvings)
        left, bottom, width, height, bound = own.cells[apart(cell)].T
        landing = left + width * turn + 1j * (bottom + height * (turn * 2**26 % 1))

        landed = apart(xp.where(item == last, landing, ring))
        g, distance = self.at(landed, apart)[0], xp.abs(landed - x)
        kernel = (own.nearest[box] / distance) ** (2 + own.mu)
        chance = xp.where(
            item == last, (g - own.sill[box]) / bound * kernel, g / own.most[box, shell]
        )
        accepted = rare & (item <= last) & (verdict < chance) & (distance <= own.eps2)
        return apart(xp.where(lost, xp.nan, 0.0)), apart(xp.where(accepted, landed, x))


def _mixed(word: jax.Array) -> jax.Array:
    """Each bit depends on all of the word's, so that two random words can serve five choices."""
    word = (word ^ (word >> 16)) * jnp.uint32(0x7FEB352D)
    word = (word ^ (word >> 15)) * jnp.uint32(0x846CA68B)
    return word ^ (word >> 16)


class _Chunk(NamedTuple):
    """Its state is the distance moved, the clock and the box.

    The clock's real part is the time that has passed, and its imaginary part the mean wait. A lane
    that stops sets the sign of that time, and its last bit if a rare event is due.
    """

    plane: Plane
    x: jax.Array
    place: jax.Array  # complex64, at the start
    limit: jax.Array  # float32: the time left
    most: jax.Array  # int32: events
    apart: Apart

    def begin(self) -> State:
        g, wait, box, beyond = self.plane.look_up(self.place.real, self.place.imag, self.apart)
        passed = as_float(jnp.where(beyond, STOPPED, 0))
        return jnp.zeros(self.x.shape, jnp.complex64), lax.complex(passed, g * wait), box

    def goes_on(self, state: State) -> jax.Array:
        return (as_int(state[1].real) >= 0) & (state[1].real < self.limit)

    def position(self, moved: jax.Array) -> jax.Array:
        step = (part.astype(jnp.float64) * self.plane.unit for part in (moved.real, moved.imag))
        return self.x + lax.complex(*step)

    def event(self, state: State, number: jax.Array, words: Words) -> State:
        plane, apart, (moved, clock, box) = self.plane, self.apart, state
        jump, needs = plane.propose(box, words, apart)
        trial = apart(moved + jump)
        px, py = (
            start + step * scale
            for start, step, scale in zip(
                (self.place.real, self.place.imag),
                (trial.real, trial.imag),
                plane.to_place,
                strict=True,
            )
        )
        px, py = (
            p - jnp.floor(p) if wraps else p
            for p, wraps in zip((px, py), plane.periodic, strict=True)
        )
        g, wait, there, beyond = plane.look_up(px, py, apart)

        live = self.goes_on(state) & (number < self.most)
        then = clock.real + exponential(_mixed(words[0] ^ words[1])) * clock.imag
        # A snapshot holds the position before the next jump, so a jump past the end is not made.
        due = live & (then < self.limit)
        made = due & (needs < g)
        pause = beyond | (jnp.maximum(jnp.abs(trial.real), jnp.abs(trial.imag)) > _FURTHEST)
        if plane.region is not None:
            pause |= ~plane.region.inside(self.position(trial))
        marked = jnp.where(made & pause, as_int(then) & ~1 | STOPPED, as_int(then))
        marked = jnp.where(due & jnp.isnan(needs), marked | STOPPED | 1, marked)
        # The sign of the mean wait tells the other two parts of the state whether the jump is made.
        passed, mean = (
            jnp.where(live, as_float(marked), clock.real),
            jnp.where(made, -(g * wait), clock.imag),
        )
        clock = apart(lax.complex(passed, mean))
        made = as_int(clock.imag) < 0
        return (
            jnp.where(made, trial, moved),
            lax.complex(clock.real, jnp.abs(clock.imag)),
            jnp.where(made, there, box),
        )

    def finish(self, state: State) -> tuple[jax.Array, jax.Array, jax.Array]:
        plane, passed = self.plane, state[1].real
        x = self.apart(self.position(state[0]))
        beyond = ~plane.serves(x, self.apart)
        if plane.nodes:  # as beside any wall. No jump goes into one, but rounding can
            px, py = rule.to_place(plane.boxes, x)
            x = jnp.where(
                plane.look_up(self.apart(px), self.apart(py), self.apart)[0] > 0, x, self.x
            )
        stopped = as_int(passed) < 0
        time = jnp.where(stopped | (passed < self.limit), jnp.abs(passed), jnp.inf)
        stall = jnp.where(
            beyond, UNSERVED, jnp.where(stopped & (as_int(passed) & 1 == 1), RARE, FREE)
        )
        return x, time.astype(jnp.float64) / plane.rate_unit, stall


def events(
    table: PlanarTabulation, device: Device | None, region: Condition | None, exact: bool
) -> Plane:
    """On a device, or with None as NumPy arrays."""

    def make() -> Plane:
        plane = arrays(table, 0 if device is None else 2**16, exact)
        return plane if device is None else compiled.put(plane, device)

    return dataclasses.replace(once(table, (Plane, device, exact), make), region=region)


def arrays(table: PlanarTabulation, least: int, exact: bool) -> Plane:
    """As NumPy arrays. Tables share compiled code if they fit into the `least` size."""
    tree, bounds, kernel, pack = (
        table.tree,
        table.bounds,
        table.kernel,
        planar_packing.packed(table),
    )
    unit = kernel.delta or kernel.eps1
    rare = Rare(
        tree.nodes,
        tree.leaves,
        pack.rare,
        bounds.most,
        bounds.sill,
        bounds.nearest,
        bounds.reached,
        bounds.cells,
        bounds.below,
        bounds.edges,
        np.array(kernel.mu),
        np.array(kernel.eps2),
    )
    roots = np.stack([tree.nodes[0], pack.waits.view(np.uint32)], axis=1)
    fields = {
        "boxes": tree.boxes,
        "roots": pad(roots.view(np.uint64), 0, least),
        "nodes": tuple(pad(nodes, 0, 4 * least) for nodes in tree.nodes[1:]),
        "terms": pad(tree.leaves[:, :4].copy().view(np.complex128), 0, 4 * least),
        "squares": pad(tree.leaves[:, 4:].copy().view(np.uint64), 0, 4 * least),
        "shells": pad(pack.shells, 0, 16 * least),
        "shell_bits": np.uint32(pack.shells.shape[1].bit_length() - 1),
        "lengths": pack.lengths,
        "longest": np.float32(min(kernel.eps2 / unit, 1e30)),
        "to_place": (unit / tree.boxes.scale).astype(np.float32),
        "unit": np.float64(unit),
        "rate_unit": np.float64(table.bulk_rate),
        "rare": rare if exact else None,
        "periodic": tuple((tree.boxes.period > 0).tolist()),
        "disc": kernel.delta is not None,
        "region": None,
    }
    return Plane(**fields)  # type: ignore[arg-type]
