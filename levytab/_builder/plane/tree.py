"""Lays the boxes, and files leaves under them as a tree of few levels."""

import numpy as np

from levytab._builder.plane.leaves import Leaves, too_many
from levytab._checks import Array
from levytab._survey.plane.frame import Frame
from levytab._table.plane import tree as rule
from levytab._table.plane.tree import MOST_LEAVES, Boxes, Rectangles, Tree
from levytab._table.stretch import MANTISSA, stretch

_MOST_BOXES = 40_000
_RISE_IN_A_BOX = 0.16  # of Φ along each axis, in the bulk: about 1 proposal in 10 is then refused


def lay_boxes(frame: Frame) -> Boxes:
    ends = np.array(
        [stretch(*axis) for axis in zip(frame.domain, frame.centre, frame.scale, strict=True)]
    )
    # A flat room has no slope to go by.
    slope = np.where(frame.slope > 0, frame.slope, 0.5 / (frame.width or np.inf))
    bits = np.rint(np.log2(np.maximum(slope * frame.scale / _RISE_IN_A_BOX, 8))).astype(int)
    bits = np.where(frame.flat, 0, np.minimum(bits, 12))
    while True:
        first, stop = np.floor(ends[:, 0] * 2.0**bits), np.ceil(ends[:, 1] * 2.0**bits - 1e-9)
        if (stop - first).prod() <= _MOST_BOXES:
            break
        bits[np.argmax((stop - first) * (bits > 0))] -= 1
    shift = MANTISSA - bits
    whole = (a.astype(np.int32) for a in (shift, first * 2.0**shift, stop - first))
    return Boxes(frame.centre, frame.scale, frame.period, *whole)


def halved(boxes: Boxes) -> Boxes:
    bits = (boxes.counts > 1).astype(np.int32)
    counts = boxes.counts << bits
    # The last box of a period must begin within it.
    needed = np.ceil(boxes.period / boxes.scale * 2.0 ** (MANTISSA - boxes.shift + bits) - 1e-9)
    counts = np.where(boxes.period > 0, needed, counts).astype(np.int32)
    return boxes._replace(shift=boxes.shift - bits, counts=counts)


def assemble(boxes: Boxes, leaves: Leaves, first: Array | int = 4) -> tuple[Tree, Array]:
    """Also gives, for each leaf of the tree, the one of `leaves` that it is a part of.

    A node is cut as finely as its smallest leaf, but at the first level into at most 2^first parts
    a side, and later into 8, or 4 if leaves are many.
    """
    here, nodes = rule.roots(boxes), list[Array]()
    parts, source = leaves.parts.cut(np.maximum(leaves.shift - boxes.shift[:, None], 0))
    index = (parts.corner - boxes.first[:, None]) >> boxes.shift[:, None]
    kept = ((index >= 0) & (index < boxes.counts[:, None])).all(axis=0)
    parts, source = parts.take(kept), source[kept]
    owner = np.ravel_multi_index(tuple(index[:, kept]), boxes.counts.tolist())
    later = 3 if source.size < MOST_LEAVES / 10 else 2
    while not nodes or source.size > here.shift.shape[1]:
        finest = here.shift.copy()
        for axis in range(2):
            np.minimum.at(finest[axis], owner, parts.shift[axis])
        bits = np.minimum(here.shift - finest, later if nodes else np.reshape(first, (-1, 1)))
        shift, counts = here.shift - bits, 1 << bits.sum(axis=0)
        cuts = np.maximum(parts.shift - shift[:, owner], 0)
        if (1 << cuts.sum(axis=0)).sum() > MOST_LEAVES:
            raise too_many()
        offset = np.cumsum(counts) - counts
        node = offset << rule.OFFSET_SHIFT | shift[0] << rule.SHIFT_BITS | shift[1]
        nodes.append(node.astype(np.uint32))
        parts, whole = parts.cut(cuts)
        source, owner = source[whole], here.number(bits, owner[whole], parts.corner)
        here = here.cut(bits)[0]
    source[owner] = source.copy()
    terms = np.empty((source.size, 6), np.float32)
    for batch in np.array_split(np.arange(source.size), 1 + source.size // 2**16):
        own = source[batch]
        whole_leaves: Rectangles = leaves.parts.take(own)
        terms[batch] = whole_leaves.terms_of(here.take(batch), leaves.terms[:, own]).T
    return Tree(boxes, tuple(nodes), terms), source
