"""A table packed for the clockless loop, and what a jump then costs.

One bound on the rate covers the *windows*: the stretches of x where walkers live and the bound is
cheap. Walkers outside them are moved by the clocked loop.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from levytab._checks import Array
from levytab._loops.clockless import parabolas
from levytab._loops.clockless.parabolas import RATE_BITS, Draws
from levytab._loops.packs import once, pad
from levytab._table import bound, stretch
from levytab._table import rows as rule
from levytab._table.rows import Rows
from levytab._table.stretch import MANTISSA
from levytab._table.tabulation import LOOP_SHARE, Tabulation

# Covers the rounding of a position to float32, relative to its distance from the centre.
ROUNDING = 2.0**-21

_MAX_BANDS = 2**23
_MAX_GUIDE_BITS = 17
_LEAST_SHIFT = 8  # a cell of the grid must span 2^8 steps of a position in float32
_FEW_STOPS = 2e-5  # per event
_MOST_STOPS = 0.05  # per event; where a row stops walkers more often, the clocked loop is faster


@dataclass(frozen=True, eq=False)
class Packed:
    cost: float  # of a unit of time, in events of the clocked loop
    draws: Draws
    beyond_delta: Array  # per row of the table
    curves: Array  # flat and padded; each uint64 holds the two float32 of a band
    packed_rows: int
    length_unit: float  # a walker moves half of this at most in one call, lest float32 blur it
    guide: Array  # per bin of x: (offset << 5) | shift, so that node = (c >> shift) + offset
    guide_start: int
    guide_shift: int
    windows: Array  # edges of the stretches of x in which these arrays may be used
    safe_low: Array  # by the number of edges below x: its window, less a margin; or an empty one
    safe_high: Array


def _cost(bound: float, stops: float) -> float:
    """Per unit time and in clocked events, if the share `stops` of the events stop a walker."""
    return bound * (0.3 + 7 * math.sqrt(stops) + 70 * stops)


def packed(table: Tabulation) -> Packed | None:
    """None where the clocked loop is faster, however long the legs."""
    return once(table, Packed, lambda: _pack_if_cheap(table))


def _pack_if_cheap(table: Tabulation) -> Packed | None:
    rows = table.rows
    anchored = np.append(rows.anchor[1:] != 0, False) | (rows.z >= (float(rows.far) or np.inf))
    anchored[rows.start[1:] - 1] = False
    share = np.maximum.reduceat(rows.tail * anchored, rows.start[:-1]) / table.rate_unit
    if _cost(1, float(table.weight @ np.minimum(bound.per_cell(share), 1))) > 1:
        return None
    found = pack(table)
    return found if found.cost < table.bulk_rate else None


def pack(table: Tabulation) -> Packed:
    rows, weight, tol, delta = table.rows, table.weight, table.tol, table.delta
    centre, scale = table.centre, table.scale
    beyond_delta, long_rates, short_rates = bound.needs(rows, delta)
    usable, long, short = bound.choose(long_rates, short_rates, weight)
    shift = MANTISSA - stretch.halvings(rows.x, centre, scale)
    s = stretch.stretch(rows.x, centre, scale)
    usable &= (shift <= MANTISSA) & (shift >= _LEAST_SHIFT)
    usable &= (weight > 0) & (np.abs(s[1:]) < 60)

    nodes = np.searchsorted(np.cumsum(weight), np.linspace(0.02, 0.98, 7))
    sample = np.append(2 * nodes, 2 * nodes + 1)
    totals = rule.total(rows, sample)
    typical, _ = rule.length(np, rows, rule.depth(rows, sample), sample, totals / 2)
    length_unit = 2.0 ** (17 + round(math.log2(typical[np.argmax(totals)])))
    budget = LOOP_SHARE * tol
    first_octave = math.ceil(-math.log2(budget))

    def fit(row: Array, bits: int) -> tuple[Draws, Array, Array]:
        draws = Draws.covering(long, short, float(rows.z[0]), delta or 0.0, bits, first_octave)
        return draws, *parabolas.fit(rows, row, beyond_delta[row], draws, budget, length_unit)

    bits = _choose_bits(lambda bits: fit(sample, bits)[2].mean(), tol)
    usable = _fit_in_memory(usable, weight, (RATE_BITS - first_octave) << bits)
    usable = _fit_in_guide(usable, weight, shift, s)
    packed = np.append(usable, False) | np.append(False, usable)
    row = np.flatnonzero(np.repeat(packed, 2))
    stops = np.zeros(beyond_delta.size)
    draws, fitted, stops[row] = fit(row, bits)
    usable &= bound.per_cell(stops) < _MOST_STOPS
    windows = _windows(rows, usable)
    # A walker stops on its way out of a window, and is slow for as long as it stays outside.
    outside = float(weight @ ~usable)
    stop_share = float(weight @ (usable * bound.per_cell(stops))) + outside / 30
    return Packed(
        _cost(draws.bound, stop_share) + 2 * outside * table.bulk_rate,
        draws,
        beyond_delta,
        pad(fitted, 0, least=2**21).view(np.uint64),
        row.size,
        length_unit,
        *_guide(usable, np.cumsum(packed)[:-1] - 1, shift, s),
        windows,
        *_safe_ends(windows, centre),
    )


def _choose_bits(stops: Callable[[int], float], tol: float) -> int:
    """The fewest bands, which are kindest to the cache, that rarely stop a walker."""
    least = max(math.floor(-math.log2(tol) / 3) - 1, 1)
    found = []
    for bits in range(least, least + 5):
        found.append(stops(bits))
        if found[-1] <= _FEW_STOPS:
            return bits
    return least + next(i for i, value in enumerate(found) if value <= _FEW_STOPS + 3 * min(found))


def _fit_in_memory(usable: Array, weight: Array, bands_per_row: int) -> Array:
    rank = np.empty(weight.size, int)
    rank[np.argsort(-weight * usable, kind="stable")] = np.arange(weight.size)
    return usable & (rank < _MAX_BANDS // (2 * bands_per_row))


def _fit_in_guide(usable: Array, weight: Array, shift: Array, s: Array) -> Array:
    """Give up the finest or the remotest cells, whichever are less visited, to fit the guide."""
    middle = s[np.searchsorted(np.cumsum(weight), 0.5)]
    best = np.zeros_like(usable)
    for finest in np.unique(shift[usable])[::-1]:
        half = 2.0 ** (_MAX_GUIDE_BITS - 1 + finest - MANTISSA)
        kept = usable & (shift >= finest) & (s[:-1] >= middle - half) & (s[1:] <= middle + half)
        if weight[kept].sum() > weight[best].sum() + 1e-13:
            best = kept
    return best


def _guide(usable: Array, node: Array, shift: Array, s: Array) -> tuple[Array, int, int]:
    if not usable.any():
        return np.zeros(1, np.int32), 0, 0
    start = np.round(s[:-1][usable] * 2**MANTISSA).astype(np.int64)
    shift = shift[usable]
    words = ((node[usable] - (start >> shift)) << 5 | shift).astype(np.int32)
    if (words == words[0]).all():  # an even grid needs no look-up
        return words[:1], 0, 0
    finest = int(shift.min())
    bins = np.diff(np.append(start, start[-1] + (1 << shift[-1]))) >> finest
    return pad(np.repeat(words, bins), 0, least=2**_MAX_GUIDE_BITS), int(start[0]), finest


def _windows(rows: Rows, usable: Array) -> Array:
    x = rows.x
    if rows.period > 0:  # three periods, so that a window may span the border between two
        if usable.all():
            return np.array([-np.inf, np.inf])
        x = np.concatenate([x[:-1] - rows.period, x[:-1], x + rows.period])
        usable = np.tile(usable, 3)
    return x[np.flatnonzero(np.diff(np.r_[False, usable, False]))]


def _safe_ends(windows: Array, centre: float) -> tuple[Array, Array]:
    margin = ROUNDING * np.nan_to_num(np.abs(windows - centre), posinf=0)
    low, high = np.full(windows.size + 1, np.inf), np.full(windows.size + 1, -np.inf)
    low[1::2], high[1::2] = (windows + margin)[::2], (windows - margin)[1::2]
    return low, high
