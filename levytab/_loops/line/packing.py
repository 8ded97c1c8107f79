"""A table packed for quick events: each node's panels, and an alias table to choose one.

The far end of each row, where 32 bits are too few for `tol`, is set apart as *rare* and left to
exact events. So is every event in a cell that float32 cannot resolve. That costs time and never
accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._loops import alias
from levytab._loops.line import cubics, guide, lookup
from levytab._loops.line.cubics import Panels
from levytab._loops.packs import once
from levytab._table.line import rows as rule
from levytab._table.line.tabulation import LOOP_SHARE, Tabulation
from levytab._table.stretch import stretch

_ROUNDING = 2.0**-23  # of a jump's length or a position, after two steps in float32
ANCHOR_STEPS = 2**16 - 1
_RANGE = 1e15  # of lengths in widths of the bulk, and of rates in the bulk's rate
_NARROWEST_CELL = 2.0**-17  # relative to its distance from the centre
_MOST_PANELS = 2**22
_FEW = 2e-6  # share of the events that may go to the float64 rule to keep an array small


class Packed(NamedTuple):
    """Lengths are in widths of the bulk, and rates in the bulk's rate."""

    grid: lookup.Cells | lookup.Bins
    nodes: np.uint32
    alias: Array  # flat, by node and bucket
    alias_bits: np.uint32
    # By panel and then by node, so that the common panels lie together: float32 far and near − far
    # with the jump's sign, int16 p and q, and uint16 anchors at the far and the near end. A node's
    # first panel is NaN, and stands for its rare jumps.
    shapes: Array
    anchored: bool  # whether any anchor is above 0
    rare: Array  # per row of the table: the rate of its rare jumps


def packed(table: Tabulation) -> Packed:
    return once(table, Packed, lambda: _pack(table))


def _pack(table: Tabulation) -> Packed:
    rows = table.rows
    totals = rule.total(rows, np.arange(2 * rows.x.size)).reshape(-1, 2).sum(axis=1)
    place, rate = (rows.x - table.centre) / table.scale, totals / table.rate_unit
    fits = (np.abs(place) < _RANGE) & (rate < _RANGE) & ((rate > 1 / _RANGE) | (rate == 0))
    served = fits[:-1] & fits[1:] & ~rule.is_in(np, rows, rows.outside, _middles(rows.x))
    served &= np.diff(place) > _NARROWEST_CELL * np.abs(place[1:]) + 1 / _RANGE
    # The share of all events in each cell.
    weight = table.weight * np.minimum(_middles(rate), 4) + 1e-300
    weight /= weight.sum()

    rank = np.argsort(np.argsort(-weight * served, kind="stable"))
    served &= rank < _MOST_PANELS * rows.x.size / rows.z.size

    # Half of the loop's share of `tol` is for the cubics, and a quarter for each kind of rounding.
    budget = LOOP_SHARE * table.tol
    panels = cubics.of(rows, _ends_of(served))
    rare = _rare_rates(table, panels, totals, budget / 4)
    panels, curves = cubics.fit(cubics.shorter_than(panels, rare), budget / 2)
    order = np.lexsort((-panels.most, panels.row // 2))
    panels, curves = panels.take(order), curves[:, order]
    slot = 1 + np.arange(order.size) - np.searchsorted(panels.row // 2, panels.row // 2)
    size = _choose_size(panels, slot, totals, weight * served)
    np.maximum.at(rare, panels.row[slot >= size], panels.most[slot >= size])
    served &= rank < _MOST_PANELS // size
    packed = _ends_of(served)
    packed[0] |= not served.any()
    number = np.maximum(np.cumsum(packed) - 1, 0).astype(np.uint32)
    kept = (slot < size) & packed[panels.row // 2]
    panels, at = panels.take(kept), (number[panels.row[kept] // 2], slot[kept])
    words = np.zeros((number[-1] + 1, size), np.int64)
    # Rounding the rate beyond each end keeps the rate of longer jumps right to half a word.
    per_rate = 2.0**32 / totals[panels.row // 2]
    words[at] = np.rint(panels.most * per_rate) - np.rint(panels.least * per_rate)
    words[:, 0] = 2**32 - words.sum(axis=1)
    shapes = np.full((size, len(words), 4), np.nan, np.float32)
    shapes[at[::-1]] = _shapes(panels, curves[:, kept], table.scale)

    low, high = _borders(table, place, served, budget)
    cells = np.where(served, [low, high, rate[:-1], rate[1:]], np.nan).T.astype(np.float32)
    cells = np.vstack([cells, np.full((1, 4), np.nan, np.float32)])[packed]
    found = guide.to_cells(stretch(rows.x, table.centre, table.scale), weight * served, _FEW)
    plain = (low == place[:-1]) & (high == place[1:]) & _are_float32(place, np.diff(place))
    by_cell = (np.append(values, False)[packed] for values in (plain, weight * served))
    return Packed(
        lookup.quickest(lookup.Cells(found._replace(cells=number[found.cells]), cells), *by_cell),
        np.uint32(len(words)),
        alias.tables(words).ravel(),
        np.uint32(size.bit_length() - 1),
        shapes.reshape(-1, 4).view(np.uint32),
        bool(panels.far_anchor.any() or panels.near_anchor.any()),
        rare,
    )


def _borders(table: Tabulation, place: Array, served: Array, budget: float) -> tuple[Array, Array]:
    """The ends of the cells. A place that rounds onto a wall or a step may lie on either side."""
    low, high = place[:-1].copy(), place[1:].copy()
    cell = np.flatnonzero(served)
    last, first = cell + 1, np.roll(cell, -1)  # the nodes on the two sides of each border
    margin = 2 * _ROUNDING * np.abs(place) + 1e-30
    sides = table.rows.tail[table.rows.start[:-1]].reshape(-1, 2)
    gap = place[first] - place[last] + (first < last) * table.rows.period / table.scale
    smooth = (np.abs(sides[first] - sides[last]) <= budget * sides[last]).all(axis=1)
    smooth &= np.abs(gap) <= np.maximum(margin[last], 2.0**-36)
    # Two nodes astride a kink share one border, and a round one, since walkers may start there.
    shift = np.where(gap == 0, 0, np.round((place[last] + gap / 2) * 2**34) / 2**34 - place[last])
    high[cell] += np.where(smooth, shift, -margin[last])
    low[first] += np.where(smooth, shift - gap, margin[first])
    return low, high


def _are_float32(place: Array, width: Array) -> Array:
    """By cell, whether rounding moves neither of its ends by more than it blurs a weight."""
    off = np.abs(np.clip(place, -_RANGE, _RANGE).astype(np.float32) - place)
    return np.maximum(off[:-1], off[1:]) <= _ROUNDING * width


def _ends_of(cells: Array) -> Array:
    return np.append(cells, False) | np.append(False, cells)


def _middles(values: Array) -> Array:
    return (values[:-1] + values[1:]) / 2


def _rare_rates(table: Tabulation, panels: Panels, totals: Array, budget: float) -> Array:
    """Per row, the rate beyond which a rounding in the loop would be an error above `budget`."""
    rows, most, least = table.rows, panels.most, panels.least
    widths = np.diff(rows.x, prepend=rows.x[0], append=rows.x[-1])
    off_node = np.maximum(widths[:-1], widths[1:])[panels.row // 2]
    ramps = (panels.near_anchor != panels.far_anchor) | (panels.far_anchor % 1 != 0)
    # The rate that an error in z moves is about linear in the rate beyond z, within a panel.
    with np.errstate(all="ignore"):
        blur = ramps * off_node / (4 * ANCHOR_STEPS)
        per_ln_z = panels.bend / panels.span * (most - least) / -np.expm1(-panels.bend) / budget
        at_far = per_ln_z * (_ROUNDING + blur / panels.far)
        at_near = per_ln_z * np.exp(-panels.bend) * (_ROUNDING + blur / panels.near)
        crossing = least + (most - least) * (at_far - least) / (at_far - least + most - at_near)
    longest = min(float(rows.far) or math.inf, _RANGE * table.scale)
    whole = (at_near >= most) | (panels.far > longest)
    rare = np.repeat(totals, 2) * 2.0**-33 / budget  # the alias table counts in words
    np.maximum.at(rare, panels.row, np.where(whole, most, np.where(at_far > least, crossing, 0)))
    return np.minimum(rare, rows.tail[rows.start[:-1]])


def _choose_size(panels: Panels, slot: Array, totals: Array, weight: Array) -> int:
    """Few buckets a node, which is kind to the cache. The panels beyond them become rare."""
    node = panels.row // 2
    share = (panels.most - panels.least) / totals[node] * _middles(np.pad(weight, 1))[node]
    beyond = np.cumsum(np.bincount(slot, share, minlength=2)[::-1])[::-1]
    return 1 << max(int((beyond > _FEW).sum()) - 1, 1).bit_length()


def _shapes(panels: Panels, curves: Array, scale: float) -> Array:
    shapes, side = np.empty((panels.row.size, 4), np.float32), 2 * (panels.row % 2) - 1
    shapes[:, 0] = side * panels.far / scale
    shapes[:, 1] = side * panels.near / scale - shapes[:, 0]
    shapes.view(np.int16)[:, 4:6] = curves.T
    anchors = np.stack([panels.far_anchor, panels.near_anchor], axis=1)
    shapes.view(np.uint16)[:, 6:] = np.rint(anchors * ANCHOR_STEPS)
    return shapes
