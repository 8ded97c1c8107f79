"""A planar table packed for quick events: for each box, an alias table to choose a shell."""

import itertools
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._loops import alias
from levytab._loops.packs import once
from levytab._table.plane import tree as rule
from levytab._table.plane.tabulation import PlanarTabulation

_FEWEST_WORDS = 2**15  # of a shell that is not rare; rounding then costs 2e-5 of its rate
_FEW = 5e-5  # share of the events that may be rare, to keep the alias tables small
_DEGREE = 10


class Packed(NamedTuple):
    roots: Array  # by box: its node, and the float32 mean wait over g(x), in units of the bulk's
    deeper: int  # the further levels of the tree,
    nodes: Array  # their nodes end to end,
    starts: Array  # and where each level starts
    terms: Array  # by leaf, with two more to fill a row
    # By box and bucket: the alias entry, and the 16-bit bounds on g of the bucket's own shell and
    # of its alias. Outcome 0 stands for the rare events, and k for shell k − 1.
    shells: Array
    shell_bits: np.uint32
    lengths: tuple[np.float32, ...]  # the polynomial from (−1, 1) to a length between 1 and 2
    rare: Array  # flat, by box, then by shell and for direct landings: the running share of each


def packed(table: PlanarTabulation) -> Packed:
    return once(table, Packed, lambda: _pack(table))


def _gathered(tree: rule.Tree) -> list[Array]:
    """The levels and the leaves, with the rectangles that are not cut any further at the front.

    Most walkers are in those, which would otherwise lie scattered among the fine ones along a wall.
    Equal ones are kept once.
    """
    levels = [*tree.nodes, tree.leaves]
    counts = [np.diff(rule.unpack(a)[0], append=len(b)) for a, b in itertools.pairwise(levels)]
    for k in reversed(range(len(tree.nodes))):
        nodes, parts, alone = levels[k], levels[k + 1], counts[k] == 1
        offset, is_alone = rule.unpack(nodes)[0], np.repeat(alone, counts[k])
        rows = np.ascontiguousarray(parts[is_alone]).view(f"V{parts[0].nbytes}").ravel()
        _, first, same = np.unique(rows, return_index=True, return_inverse=True)
        order = np.argsort(first)  # neighbours stay together
        offset += first.size - np.cumsum(alone)
        offset[alone] = np.argsort(order)[same]
        shifts = nodes & (2**rule.OFFSET_SHIFT - 1)
        levels[k] = offset.astype(np.uint32) << rule.OFFSET_SHIFT | shifts
        levels[k + 1] = np.concatenate([parts[is_alone][first[order]], parts[~is_alone]])
    return levels


def _pack(table: PlanarTabulation) -> Packed:
    bounds, mu = table.bounds, table.kernel.mu
    roots, *deeper, leaves = _gathered(table.tree)
    total = np.maximum(table.proposals, 1e-36 * table.bulk_rate)
    shares = np.column_stack([bounds.most * bounds.rates, bounds.direct]) / total[:, None]
    beyond = np.cumsum((table.weight @ shares)[::-1])[::-1] / table.weight.sum()
    size = 2 << max(int((beyond[: bounds.doubling] > _FEW).sum()).bit_length() - 1, 0)
    count, every = min(bounds.doubling, size - 1), np.arange(total.size)
    quick = (shares * 2**32 >= _FEWEST_WORDS) & (np.arange(shares.shape[1]) < count)
    words, most = np.zeros((total.size, size), np.int64), np.zeros((total.size, size), np.uint32)
    words[:, 1 : count + 1] = np.rint(shares * quick * 2**32)[:, :count]
    most[:, 1 : count + 1] = bounds.most[:, :count].view(np.uint32) >> 16
    # Rounded up, and thinned again in the exact event.
    words[:, 0] = np.ceil((shares * ~quick).sum(axis=1) * 2**32)
    words[every, np.argmax(words, axis=1)] += 2**32 - words.sum(axis=1)
    entries = alias.tables(words)

    def length(t: Array) -> Array:
        return (1 - (t + 1) / 2 * (1 - 2**-mu)) ** (-1 / mu)

    series = np.polynomial.Chebyshev.interpolate(length, _DEGREE)
    return Packed(
        np.stack([roots, (table.bulk_rate / total).astype(np.float32).view(np.uint32)], axis=1),
        len(deeper) or False,  # which the Numba engine knows when it compiles
        np.concatenate([roots[:0], *deeper]),
        np.cumsum([0, *map(len, deeper)], dtype=np.int32),
        np.pad(leaves, ((0, 0), (0, 2))),
        np.stack([entries, most | most[every[:, None], entries % size] << 16], 2).reshape(-1, 2),
        np.uint32(size.bit_length() - 1),
        tuple(np.polynomial.chebyshev.cheb2poly(series.coef)[::-1].astype(np.float32)),
        np.cumsum(shares * ~quick * 2**32 / np.maximum(words[:, :1], 1), axis=1).ravel(),
    )
