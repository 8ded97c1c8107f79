"""A planar table packed for the clocked loop: for each box, an alias table to choose a shell."""

from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._loops.clocked import alias
from levytab._loops.packs import once
from levytab._table.planar import PlanarTabulation

_FEWEST_WORDS = 2**15  # of a shell that is not rare; rounding then costs 2e-5 of its rate
_DEGREE = 13


class Packed(NamedTuple):
    # By box and bucket, a uint64: the alias entry, and the 16-bit bounds on g of the bucket's own
    # shell and of its alias. Outcome 0 stands for the rare events, and k for shell k − 1.
    shells: Array
    waits: Array  # float32 by box: the mean wait over g(x), in units of the bulk's
    lengths: Array  # the polynomial from (−1, 1) to a length between 1 and 2
    rare: Array  # by box, and by shell and then for direct landings: the share of rare events
    stalls: float  # roughly the share of events that must be exact


def packed(table: PlanarTabulation) -> Packed:
    return once(table, Packed, lambda: _pack(table))


def _pack(table: PlanarTabulation) -> Packed:
    bounds, mu = table.bounds, table.kernel.mu
    total = np.maximum(table.proposals, 1e-36 * table.bulk_rate)
    shares = np.column_stack([bounds.most * bounds.rates, bounds.direct]) / total[:, None]
    quick = (shares * 2**32 >= _FEWEST_WORDS) & (np.arange(shares.shape[1]) < bounds.doubling)
    size, every = 1 << bounds.doubling.bit_length(), np.arange(total.size)
    words, most = np.zeros((total.size, size), np.int64), np.zeros((total.size, size), np.uint64)
    words[:, 1 : bounds.doubling + 1] = np.rint(shares * quick * 2**32)[:, : bounds.doubling]
    most[:, 1 : bounds.doubling + 1] = bounds.most[:, : bounds.doubling].view(np.uint32) >> 16
    # Rounded up, and thinned again in the exact event.
    words[:, 0] = np.ceil((shares * ~quick).sum(axis=1) * 2**32)
    words[every, np.argmax(words, axis=1)] += 2**32 - words.sum(axis=1)
    entries = alias.tables(words)
    shells = entries | most << 32 | most[every[:, None], entries % size] << 48
    rare = shares * ~quick * 2**32 / np.maximum(words[:, :1], 1)

    def length(t: Array) -> Array:
        return (1 - (t + 1) / 2 * (1 - 2**-mu)) ** (-1 / mu)

    series = np.polynomial.Chebyshev.interpolate(length, _DEGREE)
    lengths = np.polynomial.chebyshev.cheb2poly(series.coef)[::-1].astype(np.float32)
    stalls = float(table.weight @ words[:, 0]) / 2**32 / table.bulk_rate
    return Packed(shells, (table.bulk_rate / total).astype(np.float32), lengths, rare, stalls)
