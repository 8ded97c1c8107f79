"""A true bound on the planar rates, from which jumps are proposed and then thinned.

With g = exp(−Φ/2), the rate from x to y is K(|y − x|) g(y) / g(x). Lengths are cut into *shells*,
each twice as wide as the last. For each box and shell, g is bounded by its largest value within
reach, or by less where the shell lies beyond the wells. A proposal has a length from K within its
shell and any angle, and is accepted by g over that bound.

From far out, the wells fill a tiny angle, and few such proposals would hit them. So a box may have
a *sill*: shells then propose only min(g, sill), and the rest of g proposes landing places directly,
which are accepted by K.
"""

import math
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._process.kernel import Kernel
from levytab._table.plane import tree as rule
from levytab._table.plane.tree import Boxes, Tree
from levytab._table.stretch import MANTISSA

MOST_SHELLS = 30  # that double; one more takes all longer jumps
_LONGEST = 2.0**10  # of those, in widths of the bulk: float32 must resolve the landing place
_MARGIN = 2e-4  # of Φ, for rounding in float32
_COST_OF_A_LANDING = 30  # drawn directly, in proposals from a shell
_LEAST_SHARE = 1e-4  # of the mass, in a piece that is worth cutting
_MOST_CUTS = 400_000


class Pieces(NamedTuple):
    """The leaves, with large ones cut small enough for a tight bound."""

    low: Array  # by axis and piece, as x and y
    size: Array
    floor: Array  # no point of the piece has a lower height
    cell: Array  # by axis and piece: its index in the boxes halved `finer` times
    finer: int


class Bounds(NamedTuple):
    edges: Array  # of the shells
    doubling: int  # how many of them come before the one for all longer jumps, if there is one
    rates: Array  # of free jumps, by shell
    most: Array  # by box and shell: the bound on g, in the upper 16 bits of a float32
    sill: Array  # by box, like the next three
    nearest: Array  # no place above the sill is nearer than this
    reached: Array  # how many of the cells lie above the sill
    direct: Array  # the rate of direct proposals, times g(x)
    cells: Array  # by falling g: rows of x, y, width, height and the bound on g
    below: Array  # the running sum of that bound times the area


def pieces(tree: Tree) -> Pieces:
    boxes, leaves = tree.boxes, rule.leaf_rectangles(tree)
    finer = 2 if boxes.counts.prod() < 15_000 else 1
    shift = boxes.shift[:, None] - finer
    end = np.where(boxes.period > 0, np.rint(boxes.period / boxes.scale * 2**MANTISSA), np.inf)
    leaf = np.flatnonzero(np.isfinite(tree.leaves[:, 0]) & (end > leaves.corner.T).all(axis=1))
    parts = leaves.take(leaf)
    bits, kept, sure = np.maximum(parts.shift - shift, 0), [], 0.0
    most = leaf.size + _MOST_CUTS
    while leaf.size:
        parts, whole = parts.cut(bits)
        leaf = leaf[whole]
        own = tree.leaves[leaf].T.astype(float)
        c = leaves.take(leaf).terms_of(parts, own)
        floor = rule.least(c) - _MARGIN - 2.0**-22 * np.abs(own).sum(axis=0)
        low, size = parts.places(boxes)
        # A piece is cut again if its bound holds much mass that it may not have.
        upper, lower = np.exp([-floor, -c[0] - (c[4] + c[5]) / 12]) * size.prod(axis=0)
        loose = (upper > 4 * lower) & (upper > _LEAST_SHARE * (sure + lower.sum()))
        loose &= (parts.shift > 0).all(axis=0) & (4 * loose.sum() < most)
        most, sure = most - 4 * loose.sum(), sure + lower[~loose].sum()
        cell = (parts.corner - boxes.first[:, None]) >> shift
        kept.append([a[..., ~loose] for a in (low, size, floor, cell)])
        parts, leaf, bits = parts.take(loose), leaf[loose], np.ones((2, loose.sum()), int)
    low, size, floor, cell = (np.concatenate(a, axis=-1) for a in zip(*kept, strict=True))
    return Pieces(low, size, floor, cell, finer)


def bounds(boxes: Boxes, parts: Pieces, kernel: Kernel, finest: float, tilt: float) -> Bounds:
    """`finest` is the least width of the bulk, and `tilt` the size of the mean slope."""
    first = kernel.delta or kernel.eps1
    count = math.ceil(math.log2(min(kernel.eps2 / first, _LONGEST * finest / first, 1e30)) - 1e-9)
    edges = first * 2.0 ** np.arange(np.clip(count, 1, MOST_SHELLS - 1) + 1)
    edges = np.append(0, edges) if kernel.delta else edges
    doubling = edges.size - 1
    edges = np.append(edges, kernel.eps2) if kernel.eps2 > edges[-1] else edges
    rates = kernel.rates(edges)

    g = np.zeros(boxes.counts << parts.finer, np.float32)
    np.maximum.at(g, tuple(parts.cell), _rounded_up(np.exp(-parts.floor / 2)))
    reach = _Reach(boxes, g, parts.finer)
    most = np.stack([reach.largest(r) for r in np.minimum(edges[1:], kernel.eps2)], axis=1)
    if tilt:
        downhill = np.exp(tilt * np.minimum(edges[1:], kernel.eps2) / 2)
        most = np.where(most > 0, _rounded_up(most * downhill), most)
    sides = [boxes.edges(axis, parts.finer) for axis in range(2)]
    rim = max(g[[0, -1]].max(), g[:, [0, -1]].max())
    across = math.hypot(*(np.ptp(side) for side in sides))
    if not boxes.period.any():  # beyond the boxes, Φ is that at their edge
        levels = np.maximum(g.max() * 0.25 ** np.r_[1:8, np.inf], rim).astype(np.float32)
        most = np.minimum(most, reach.beyond(edges[:-1], levels))

    order = np.argsort(-g, axis=None, kind="stable")
    i, j = np.unravel_index(order, g.shape)
    widths = [np.diff(side) for side in sides]
    cells = np.array([sides[0][i], sides[1][j], widths[0][i], widths[1][j], g[i, j]])
    below = np.cumsum(cells[2] * cells[3] * cells[4])
    sill, nearest = np.full(len(most), np.inf, np.float32), np.full(len(most), first)
    reached, direct, cost = np.zeros(len(most), np.int32), np.zeros(len(most)), most @ rates
    r = max(first, min(w.min() for w in widths))
    while r < min(across, kernel.eps2) and not boxes.period.any():
        level = reach.largest(r)
        above = np.searchsorted(-cells[4], -level)
        rate = np.append(0, below)[above] * kernel.strength * r ** (-2 - kernel.mu)
        trial = np.minimum(most, level[:, None]) @ rates + _COST_OF_A_LANDING * rate
        # What lies beyond the boxes is not proposed directly, so it must lie below the sill.
        better = (trial < 0.8 * cost) & (level >= rim) & (level > 0)
        for array, value in (sill, level), (reached, above), (direct, rate), (cost, trial):
            array[better] = value[better]
        nearest[better] = r
        r *= 1.5
    used = max(reached.max(), 1)
    most = np.minimum(most, sill[:, None])
    return Bounds(
        edges,
        doubling,
        rates,
        most,
        sill,
        nearest,
        reached,
        direct,
        cells[:, :used].T,
        below[:used],
    )


def _rounded_up(values: Array) -> Array:
    return ((values.astype(np.float32).view(np.uint32) + 2**16) >> 16 << 16).view(np.float32)


class _Reach:
    """The largest g in the rectangle that reaches a distance beyond each box on all sides."""

    def __init__(self, boxes: Boxes, g: Array, finer: int) -> None:
        self.boxes, self.g, self.finer = boxes, g, finer
        self.along_x = self._doubled(g, 0)

    def _doubled(self, g: Array, axis: int) -> Array:
        """By k and then like g: the largest of 2^k rows from this one on."""
        levels = [np.tile(g, (3, 1)) if self.boxes.period[axis] else g]
        while 2 ** len(levels) <= len(levels[0]):
            step, last = 2 ** (len(levels) - 1), levels[-1]
            levels.append(np.maximum(last, np.roll(last, -step, axis=0)))
        return np.array(levels)

    def _over(self, levels: Array, axis: int, r: float) -> Array:
        boxes, period = self.boxes, self.boxes.period[axis]
        own, sides = boxes.edges(axis), boxes.edges(axis, self.finer)
        if period:  # the last box may go on beyond it
            own, sides = (np.minimum(a, boxes.centre[axis] + period) for a in (own, sides))
            sides = np.concatenate([sides[:-1] - period, sides[:-1], sides + period])
        r = r * (1 + 1e-5) + 1e-6 * (boxes.scale[axis] + np.abs(own - boxes.centre[axis]))
        low = np.maximum(np.searchsorted(sides, (own - r)[:-1], "right") - 1, 0)
        high = np.minimum(np.searchsorted(sides, (own + r)[1:]), sides.size - 1)
        k = np.log2(high - low).astype(int)
        return np.maximum(levels[k, low], levels[k, high - (1 << k)])

    def largest(self, r: float) -> Array:
        by_x = self._over(self.along_x, 0, r)
        return self._over(self._doubled(np.ascontiguousarray(by_x.T), 1), 1, r).T.ravel()

    def beyond(self, lengths: Array, levels: Array) -> Array:
        """By box and length: the least of the levels such that longer jumps pass all above it."""
        boxes = self.boxes
        found = np.full((boxes.counts.prod(), lengths.size + 1), np.inf, np.float32)
        for level in levels:
            above, furthest = self.g > level, []
            for axis in range(2):
                own, rows = boxes.edges(axis), above.any(axis=1 - axis)
                ends = boxes.edges(axis, self.finer)[[rows.argmax(), -1 - rows[::-1].argmax()]]
                furthest.append(np.maximum(own[1:] - ends[0], ends[1] - own[:-1]))
            first = np.searchsorted(lengths, 1.001 * np.hypot.outer(*furthest).ravel())
            found[np.arange(len(found)), first] = level
        return np.minimum.accumulate(found[:, :-1], axis=1)
