"""Finds the two nodes beside a place, and their rates. A grid has one of two forms for that."""

from types import ModuleType
from typing import Generic, NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._loops.line import guide
from levytab._loops.line.guide import Guide
from levytab._table.generic import Values
from levytab._table.stretch import MANTISSA, stretch

_NODE = np.uint32(2**MANTISSA - 1)  # the bits that are 0 in a float32 power of 2
_OFF_THE_GRID = 1e-7  # of a bin: an edge so near to a border differs by rounding alone
_FEW = 1e-4  # share of the events that may be exact ones to spare a load. They cost 1 %.


class Between(NamedTuple, Generic[Values]):
    node: Values  # the lower one
    weight: Values  # of the upper one; NaN where there are no quick events
    width: Values
    rates: tuple[Values, Values]  # W₁ + W₂ at each


class Cells(NamedTuple):
    """For any grid, with two or three loads."""

    guide: Guide
    rows: Array  # by cell, float32 (low, high, W at low, W at high); NaN without quick events

    def at(self, xp: ModuleType, place: Values) -> Between[Values]:
        cell = self.guide.cell_at(xp, place)
        low, high, rate_low, rate_high = self.rows[cell]
        weight = xp.where((place >= low) & (place <= high), (place - low) / (high - low), np.nan)
        return Between(cell, weight, high - low, (rate_low, rate_high))


class Bins(NamedTuple):
    """With one load, for a grid that was made by halving alone. Each cell is some whole bins."""

    start: np.int32
    shift: np.int32
    # By bin, float32 of its cell: the low end, 1 / width with the node in its mantissa, and both W
    rows: Array

    def at(self, xp: ModuleType, place: Values) -> Between[Values]:
        """A place that is rounded into the next cell gets a weight just outside 0 to 1."""
        row = self.rows[(guide.coordinate(xp, place) >> self.shift) - self.start]
        low, both, rates = row[0], row[1].view(np.uint32), (row[2], row[3])
        per_width = (both & ~_NODE).view(np.float32)
        return Between(both & _NODE, (place - low) * per_width, 1 / per_width, rates)


def quickest(cells: Cells, plain: Array, weight: Array) -> Cells | Bins:
    """By cell, whether it ends at its nodes with no step there, and its share of the events."""
    found, (low, high) = cells.guide, cells.rows[:, :2].T.astype(float)
    edges = stretch(np.array([low, high]), 0, 1) * 2.0 ** (MANTISSA - found.shift)
    whole = plain & (np.abs(edges - np.rint(edges)) < _OFF_THE_GRID).all(axis=0)
    whole &= np.frexp(high - low)[0] == 0.5
    if found.uneven or weight[~whole].sum() > _FEW:
        return cells
    rows = np.where(whole[:, None], cells.rows, np.float32(np.nan))
    rows[:, 1] = 1 / np.where(whole, high - low, 1)
    rows.view(np.uint32)[:, 1] |= np.arange(len(rows), dtype=np.uint32)
    rows, cell, bins = rows[found.cells], found.cells, found.start + np.arange(found.cells.size)
    rows[~((bins + 0.5 > edges[0, cell]) & (bins + 0.5 < edges[1, cell])), 0] = np.nan
    # A place beyond the bins is given the last.
    return Bins(found.start, found.shift, np.vstack([rows, rows[-1:] * np.float32(np.nan)]))
