"""Finds the cell of a place with one load, or with two where the grid is very uneven.

The guide is only a hint: an event checks that a place lies in the cell that it was given.
"""

import math
from types import ModuleType
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._table.generic import Values, when
from levytab._table.stretch import FLOAT_BIAS, MANTISSA

_MOST_BINS = 2**16  # with more, misses of the cache cost as much as a second load
_MOST_HALVINGS = 12
_COST_OF_A_BIN = 1e-10  # as a share of events that miss their cell


class Guide(NamedTuple):
    """With c the stretched coordinate times 2^23, the bin is (c >> shift) − start.

    If the grid is `uneven`, that is an index into `outer` instead. Its entry is
    (offset << 5) | shift, and the bin is (c >> shift) + offset, modulo 2^27.
    """

    cells: Array  # per bin: the cell at its middle
    start: np.int32
    shift: np.int32
    uneven: bool
    outer: Array

    def cell_at(self, xp: ModuleType, place: Values) -> Values:
        # A sum that has been rounded up is taken back, so that a place just short of a node stays
        # in its cell.
        size = xp.abs(place)
        spelled = coordinate(xp, place, xp.abs(size + 1) - 1 > size)

        def finer(bins: Values) -> Values:
            entry = self.outer[bins]
            return ((spelled >> (entry & 31)) + (entry >> 5)) & (2**27 - 1)

        return self.cells[when(self.uneven, finer, (spelled >> self.shift) - self.start)]


def coordinate(xp: ModuleType, place: Values, lowered: Values | bool = False) -> Values:
    """The stretched one times 2^23, which the exponent and the mantissa of 1 + |place| spell."""
    spelled = (xp.abs(place) + 1).view(np.int32) - (FLOAT_BIAS << MANTISSA)
    spelled = xp.where(lowered, spelled - 1, spelled)
    return xp.where(place < 0, ~spelled, spelled)


def to_cells(s: Array, weight: Array, few: float) -> Guide:
    """For stretched edges s. `weight` is each cell's share of the events, and `few` may miss."""
    density = weight / np.maximum(np.diff(s), 1e-300)

    def missed(bits: int) -> Array:
        """What lies between an inner node and the nearest border of a bin gets the wrong cell."""
        off = (np.rint(s * 2**bits) / 2**bits - s)[1:-1]
        wrong = np.where(off > 0, off * density[1:], -off * density[:-1])
        return np.minimum(wrong, np.where(off > 0, weight[1:], weight[:-1]))

    def cells_at(middles: Array) -> Array:
        return np.clip(np.searchsorted(s, middles, "right") - 1, 0, s.size - 2)

    most = min(math.floor(math.log2((_MOST_BINS - 2) / (s[-1] - s[0] + 1e-9))), MANTISSA)
    bits = next((bits for bits in range(most) if missed(bits).sum() <= few), most)
    even = missed(bits).sum() <= 10 * few
    bits = bits if even else max(bits - 6, 0)
    start, shift = math.floor(s[0] * 2**bits), MANTISSA - bits
    bins = np.arange(start, math.floor(s[-1] * 2**bits) + 1)
    head = np.int32(start), np.int32(shift)
    if even:
        return Guide(cells_at((bins + 0.5) / 2**bits), *head, False, np.empty(0, np.int32))

    home = np.floor(s[1:-1] * 2**bits).astype(int) - start
    choices = np.arange(min(_MOST_HALVINGS, shift) + 1)
    misses = np.array([np.bincount(home, missed(bits + int(k)), bins.size) for k in choices])
    halvings = np.argmin(misses + _COST_OF_A_BIN * 2.0 ** choices[:, None], axis=0)
    counts = 1 << halvings
    offset = np.cumsum(counts) - counts - (bins << halvings)
    middles = np.arange(counts.sum()) - np.repeat(offset, counts) + 0.5
    cells = cells_at(middles / np.repeat(counts * 2.0**bits, counts))
    outer = (offset << 5 | shift - halvings).astype(np.int32)
    return Guide(cells, *head, True, outer)
