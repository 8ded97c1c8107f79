"""Φ in the plane as a tree of rectangles, with a quadratic on each leaf, and the rule to read it.

The roots are the *boxes*: an even grid in the stretched coordinates of x and y. Each level of the
tree cuts each rectangle into 2^m by 2^n, which may be 1 by 1. The process is exactly that of this
Φ, which need not be continuous.

Functions here work in 32 bits, and the engines use them too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._table.generic import Values, repeat
from levytab._table.stretch import FLOAT_BIAS, MANTISSA, unstretch

SHIFT_BITS = 5
OFFSET_SHIFT = 2 * SHIFT_BITS
MOST_LEAVES = 2**22 - 1  # so that an offset fits into a node


class Boxes(NamedTuple):
    """Each field has an entry for x and one for y. Coordinates are stretched, and times 2^23."""

    centre: Array
    scale: Array
    period: Array  # 0 if there is none; else at most the scale, and one starts at the centre
    shift: Array  # int32, like the rest: a box is 2^shift wide
    first: Array  # the coordinate at which the first box starts
    counts: Array

    def place(self, axis: int, coordinate: Array) -> Array:
        return unstretch(coordinate / 2**MANTISSA, self.centre[axis], self.scale[axis])

    def edges(self, axis: int, finer: int = 0) -> Array:
        """Of the boxes, each halved `finer` times."""
        steps = np.arange((int(self.counts[axis]) << finer) + 1)
        return self.place(axis, self.first[axis] + (steps << (self.shift[axis] - finer)))


class Tree(NamedTuple):
    boxes: Boxes
    # For each level and rectangle, a uint32: the index of its first part, and the two shifts that
    # give the parts' widths. Parts are listed by x and then by y, like the boxes.
    nodes: tuple[Array, ...]
    # float32 by leaf: the height is c0 + c1 u + c2 v + c3 u v + c4 u² + c5 v², where u and v run
    # from −½ to ½. In a forbidden leaf c0 is inf.
    leaves: Array


class Rectangles(NamedTuple):
    corner: Array  # by axis and rectangle: its least coordinate
    shift: Array

    def cut(self, bits: Array) -> tuple["Rectangles", Array]:
        """Into 2^bits parts along each axis. Also gives the rectangle that each part is from."""
        counts = 1 << bits.sum(axis=0)
        whole = np.repeat(np.arange(counts.size), counts)
        number = np.arange(whole.size) - np.repeat(np.cumsum(counts) - counts, counts)
        shift = (self.shift - bits)[:, whole]
        within = np.array([number >> bits[1, whole], number & ((1 << bits[1, whole]) - 1)])
        return Rectangles(self.corner[:, whole] + (within << shift), shift), whole

    def number(self, bits: Array, whole: Array, at: Array) -> Array:
        """Among the parts that `cut` gives, of those that hold coordinates `at` in `whole`."""
        counts = 1 << bits.sum(axis=0)
        across, up = (at - self.corner[:, whole]) >> (self.shift - bits)[:, whole]
        return (np.cumsum(counts) - counts)[whole] + (across << bits[1, whole]) + up

    def take(self, which: Array | slice) -> "Rectangles":
        return Rectangles(self.corner[:, which], self.shift[:, which])

    def places(self, boxes: Boxes) -> tuple[Array, Array]:
        """By axis and rectangle: the least x and y, and the sides."""
        low, high = (
            np.array([boxes.place(i, ends[i]) for i in range(2)])
            for ends in (self.corner, self.corner + (1 << self.shift))
        )
        return low, high - low

    def terms_of(self, parts: "Rectangles", c: Array) -> Array:
        """The same quadratics, by term and rectangle, in the u and v of a part of each."""
        a, b = size = 0.5 ** (self.shift - parts.shift)
        u, v = (parts.corner - self.corner) * 0.5**self.shift + size / 2 - 0.5
        across, up = c[1] + c[3] * v + 2 * c[4] * u, c[2] + c[3] * u + 2 * c[5] * v
        curved = c[3] * a * b, c[4] * a * a, c[5] * b * b
        return np.array([quadratic(c, u, v), across * a, up * b, *curved])


def roots(boxes: Boxes) -> Rectangles:
    index = np.indices(boxes.counts.tolist()).reshape(2, -1)
    shift = np.broadcast_to(boxes.shift[:, None].astype(int), index.shape)
    return Rectangles(boxes.first[:, None] + (index << shift), shift)


def leaf_rectangles(tree: Tree) -> Rectangles:
    """Raises if the levels do not fit together, since the loops trust their indices."""
    found = roots(tree.boxes)
    for nodes in tree.nodes:
        if nodes.shape != found.shift.shape[1:]:
            raise ValueError("the levels of its tree disagree")
        offset, *shift = unpack(nodes)
        bits = found.shift - np.array(shift)
        counts = 1 << np.clip(bits.sum(axis=0), 0, 30)
        if (
            (bits < 0).any()
            or counts.sum() > MOST_LEAVES
            or (offset != np.cumsum(counts) - counts).any()
        ):
            raise ValueError("the levels of its tree disagree")
        found = found.cut(bits)[0]
    if tree.leaves.shape != (found.shift.shape[1], 6):
        raise ValueError("its leaves do not fit its tree")
    return found


def unpack(node: Values) -> tuple[Values, Values, Values]:
    parts = node >> OFFSET_SHIFT, (node >> SHIFT_BITS) & 31, node & 31
    return parts[0].astype(np.int32), parts[1].astype(np.int32), parts[2].astype(np.int32)


def to_place(boxes: Boxes, position: Values) -> tuple[Values, Values]:
    """From x + iy to float32, in `scale` from the centre and within the periods."""
    xp, found = position.__array_namespace__(), []
    for axis, value in enumerate((position.real, position.imag)):
        place = (value - boxes.centre[axis]) / boxes.scale[axis]
        wraps = boxes.period[axis] > 0
        turn = xp.where(wraps, boxes.period[axis] / boxes.scale[axis], 1)
        place = xp.where(wraps, place - turn * xp.floor(place / turn), xp.clip(place, -1e30, 1e30))
        found.append(place.astype(np.float32))
    return found[0], found[1]


def coordinate(boxes: Boxes, axis: int, place: Values) -> tuple[Values, Values]:
    """Counted from the first box. Beyond the boxes it is that of their edge, and that is told."""
    xp = place.__array_namespace__()
    spelled = (xp.abs(place) + 1).view(np.int32) - (FLOAT_BIAS << MANTISSA)
    whole = xp.where(place < 0, -spelled, spelled) - boxes.first[axis]
    kept = xp.minimum(xp.maximum(whole, 0), (boxes.counts[axis] << (boxes.shift[axis] & 31)) - 1)
    return kept, (kept != whole) & (boxes.period[axis] == 0)


def box_of(boxes: Boxes, cx: Values, cy: Values) -> Values:
    return (cx >> (boxes.shift[0] & 31)) * boxes.counts[1] + (cy >> (boxes.shift[1] & 31))


def descend(
    boxes: Boxes, root: Values, depth: int, node: Callable[[int, Values], Values], *at: Values
) -> tuple[Values, Values, Values]:
    """From a box's node to the leaf, and (u, v) in it. `node` reads each of the further levels."""
    cx, cy = at

    def part(entry: Values, wide: Values, tall: Values) -> tuple[Values, Values, Values]:
        offset, sx, sy = unpack(entry)
        across, up = (cx & ((1 << wide) - 1)) >> sx, (cy & ((1 << tall) - 1)) >> sy
        return offset + (across << (tall - sy)) + up, sx, sy

    first = part(root, *boxes.shift)
    leaf, wide, tall = repeat(depth, lambda k, at: part(node(k, at[0]), at[1], at[2]), first)
    return leaf, _within(cx, wide), _within(cy, tall)


def _within(c: Values, shift: Values) -> Values:
    """The last `shift` bits of c become the first ones of a float between 1 and 2."""
    bits = (c << ((MANTISSA - shift) & 31)) & (2**MANTISSA - 1) | (FLOAT_BIAS << MANTISSA)
    return bits.astype(np.int32).view(np.float32) - 1.5


def quadratic(c: Any, u: Values, v: Values) -> Values:
    """`c` has an array for each of the six terms."""
    return c[0] + u * (c[1] + c[3] * v + c[4] * u) + v * (c[2] + c[5] * v)


def least(c: Array) -> Array:
    """The lowest value of each quadratic on its rectangle: on a side, or at its vertex."""

    def lowest_at(slope: Array, curve: Array) -> Array:
        return np.clip(-slope / np.maximum(2 * curve, np.abs(slope) + 1e-300), -0.5, 0.5)

    determinant = 4 * c[4] * c[5] - c[3] ** 2
    vertex = lowest_at(2 * c[5] * c[1] - c[3] * c[2], determinant / 2)
    found, half = np.full(c.shape[1], np.inf), np.array(0.5)
    for u in -half, vertex, half:
        found = np.minimum(found, quadratic(c, u, lowest_at(c[2] + c[3] * u, c[5])))
    for v in -half, half:
        found = np.minimum(found, quadratic(c, lowest_at(c[1] + c[3] * v, c[4]), v))
    return found


def find(tree: Tree, position: Any) -> tuple[Any, ...]:
    """The leaf of x + iy, its u and v there, its box, and whether it lies beyond the boxes."""
    boxes = tree.boxes
    (cx, off_x), (cy, off_y) = (
        coordinate(boxes, *pair) for pair in enumerate(to_place(boxes, position))
    )
    box = box_of(boxes, cx, cy)
    roots, *deeper = tree.nodes
    found = descend(boxes, roots[box], len(deeper), lambda level, i: deeper[level][i], cx, cy)
    return *found, box, off_x | off_y


def look_up(tree: Tree, position: Values) -> tuple[Values, Values, Values]:
    """The height of Φ at x + iy, the box, and whether the place lies beyond the boxes."""
    leaf, u, v, box, beyond = find(tree, position)
    return quadratic(tree.leaves[leaf].T, u, v), box, beyond
