"""The arrays that the lockstep loop reads: straight lines for z over logarithmic cells of rate.

They are derived from the rows whenever a table is first run, and every cell is checked against
the rows. A cell that a line does not fit holds NaN. A walker that draws it stops, and takes that
one jump by the general rule instead, so a poor fit costs time and never accuracy.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from levytab._checks import Array
from levytab._table import rows as rule
from levytab._table import stretch
from levytab._table.rows import Rows

CELL_SHARE = 0.35  # of `tol`; the builder has the rest
RATE_BITS = 31  # an event draws an integer v below 2^31, and its rate is (v + 1/2) · unit
MANTISSA = 23
FLOAT_BIAS = 127

_MAX_CELLS = 2**24
_MAX_GUIDE_BITS = 17
_COST_OF_A_CLOCKED_JUMP = 300  # in lockstep jumps, with the walker's stop and restart
_MOST_STOPS = 0.05  # per event; where a row stops walkers more often, the clocked loop is faster
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)


@dataclass(frozen=True)
class Draws:
    """How the integer v of an event stands for a rate, alike for all rows.

    A coarsened kernel has a kink at its seam, which no line fits. So v below `split` serves the
    jumps longer than the seam and v above it the shorter ones, each followed by null events.
    """

    unit: float
    split: int
    shortest: float
    seam: float

    @property
    def bound(self) -> float:
        """Λ: the rate of events, null ones included."""
        return self.unit * 2.0 ** (RATE_BITS + 1)

    def rate(self, v: Array, beyond_seam: Array) -> Array:
        """The rate that v stands for in a row with `beyond_seam`; inf for a null event."""
        long = v * self.unit
        short = (v - self.split) * self.unit + beyond_seam
        return np.where(v >= self.split, short, np.where(long > beyond_seam, np.inf, long))


@dataclass(frozen=True, eq=False)
class Cells:
    draws: Draws
    beyond_seam: Array  # per row of the table
    lines: Array  # float32 (z, slope) / scale, by cell and then by packed row; flat and padded
    packed_rows: int
    bits: int  # an octave of v has 2^bits cells
    first_octave: int  # every v below 2^first_octave shares cell 0, which is NaN
    guide: Array  # per bin of x: (offset << 5) | shift, so that node = (c >> shift) + offset
    guide_start: int
    guide_shift: int
    windows: Array  # edges of the stretches of x in which these arrays may be used
    longest_move: float  # within one call of the loop; further on, float32 blurs short jumps


def weights(rows: Rows, log_weight: Array, centre: float, scale: float) -> Array:
    """Per cell of the grid: roughly the share of their time that walkers spend in it."""
    level = np.minimum(log_weight[:-1], log_weight[1:])
    weight = np.exp(level - level.max()) * np.diff(stretch.stretch(rows.x, centre, scale))
    middle = (rows.x[:-1] + rows.x[1:]) / 2
    weight[rule.is_in(np, rows, rows.outside, middle)] = 0
    return weight / weight.sum()


def pack(
    rows: Rows, weight: Array, centre: float, scale: float, seam: float | None, tol: float
) -> Cells:
    row = np.arange(2 * rows.x.size)
    total = rule.total(rows, row)
    beyond_seam = np.zeros(row.size)
    if seam is not None:
        beyond_seam = rule.rate_beyond(rows, row, np.full(row.size, seam), beyond_seam)
    shift = MANTISSA - stretch.halvings(rows.x, centre, scale)
    s = stretch.stretch(rows.x, centre, scale)
    usable = (shift <= MANTISSA) & (shift >= math.log2(8 / math.sqrt(tol))) & (weight > 0)
    usable &= np.abs(s[1:]) < 60

    cheap, long, short = _choose_bound(_per_cell(beyond_seam), _per_cell(total - beyond_seam), weight)
    usable &= cheap
    budget = CELL_SHARE * tol
    first_octave = min(math.ceil(-math.log2(budget)), RATE_BITS - 1)
    typical = int(np.argmax(weight)) * 2 + np.arange(4)
    typical_length = np.abs(rule.jump(np, rows, rule.depth(rows), typical, total[typical] / 2, 0))
    longest_move = 2.0**16 * float(typical_length[np.argmax(total[typical])])

    def fit(row: Array, bits: int) -> tuple[Draws, Array, Array]:
        draws = _draws(long, short, bits, float(rows.z[0]), seam or 0.0)
        edges = _cell_edges(first_octave, bits)
        lines = _fit_lines(rows, row, beyond_seam[row], draws, edges, budget, longest_move, scale)
        return draws, lines, np.diff(edges) / 2.0**RATE_BITS @ np.isnan(lines[:-1, :, 0])

    sample = np.searchsorted(np.cumsum(weight), np.linspace(0.02, 0.98, 7))
    bits = _choose_bits(lambda bits: fit(np.append(2 * sample, 2 * sample + 1), bits)[2].mean(), tol)
    usable = _fit_in_memory(usable, weight, (RATE_BITS - first_octave) << bits)
    usable = _fit_in_guide(usable, weight, shift, s)

    packed = np.append(usable, False) | np.append(False, usable)
    draws, lines, stops = fit(np.flatnonzero(np.repeat(packed, 2)), bits)
    stops_by_row = np.zeros(row.size)
    stops_by_row[np.repeat(packed, 2)] = stops
    guide, guide_start, guide_shift = _guide(usable, np.cumsum(packed)[:-1] - 1, shift, s)
    return Cells(
        draws=draws,
        beyond_seam=beyond_seam,
        lines=pad(lines.ravel(), np.nan, least=2**20),
        packed_rows=lines.shape[1],
        bits=bits,
        first_octave=first_octave,
        guide=guide,
        guide_start=guide_start,
        guide_shift=guide_shift,
        windows=_windows(rows, usable & (_per_cell(stops_by_row) < _MOST_STOPS)),
        longest_move=longest_move,
    )


def pad(values: Array, fill: float, least: int = 1) -> Array:
    """To a power of two: a mask then bounds any index, and tables share compiled code."""
    size = max(least, 1 << max(values.size - 1, 0).bit_length())
    return np.append(values, np.full(size - values.size, fill, values.dtype))


def _per_cell(by_row: Array) -> Array:
    by_node = by_row.reshape(-1, 2).max(axis=1)
    return np.maximum(by_node[:-1], by_node[1:])


def _choose_bound(long: Array, short: Array, weight: Array) -> tuple[Array, float, float]:
    """The cells that the bound covers, trading null events in them against clocked jumps outside."""
    order = np.argsort(long + short, kind="stable")
    rate, weight = (long + short)[order], weight[order]
    long_bound = np.maximum.accumulate(long[order])
    short_bound = np.maximum.accumulate(short[order])
    bound = long_bound + short_bound
    median = rate[np.searchsorted(np.cumsum(weight), 0.5)]
    outside = np.append(np.cumsum((weight * np.minimum(rate, 4 * median))[::-1])[-2::-1], 0)
    cost = np.where(rate <= 4 * median, bound + _COST_OF_A_CLOCKED_JUMP * outside, np.inf)
    # Slack that costs little buys a wider window, for walkers that start away from the bulk.
    last = np.searchsorted(bound, 1.002 * bound[np.argmin(cost)], "right") - 1
    covered = (long <= long_bound[last]) & (short <= short_bound[last])
    return covered, float(long_bound[last]), max(float(short_bound[last]), 1e-300)


def _draws(long: float, short: float, bits: int, shortest: float, seam: float) -> Draws:
    room = long * (1 + 2.0 ** (1 - bits))
    unit = (room + short) * (1 + 1e-6) / 2.0**RATE_BITS
    split = math.ceil(room / unit)
    drop = max(split.bit_length() - 1 - bits, 0)  # down to the edge of a cell
    return Draws(unit, split >> drop << drop, shortest, seam)


def _cell_edges(first_octave: int, bits: int) -> Array:
    """Edges of cell 0, which is all of the rarest events, and of the logarithmic cells."""
    octave, part = np.divmod(np.arange(((RATE_BITS - first_octave) << bits) + 1), 1 << bits)
    return np.append(0, np.exp2(first_octave + octave) * (1 + part / 2**bits))


def _choose_bits(stops: Callable[[int], float], tol: float) -> int:
    """The fewest cells, which are kindest to the cache, that rarely stop a walker."""
    least = max(math.floor(math.log2(0.5 / math.sqrt(tol))), 2)
    found = [stops(bits) for bits in range(least, least + 5)]
    return least + next(i for i, value in enumerate(found) if value <= 2e-5 + 4 * min(found))


def _fit_lines(
    rows: Rows,
    row: Array,
    beyond_seam: Array,
    draws: Draws,
    edges: Array,
    budget: float,
    longest: float,
    scale: float,
) -> Array:
    """Per cell and row: z at the cell's low edge and its slope per mantissa step, or NaN."""
    low, width = edges[1:-1], np.diff(edges)[1:]
    steps = 2.0**MANTISSA * width / np.exp2(np.floor(np.log2(low)))
    # A line through the two Gauss points keeps the cell's mean jump, and with it the drift.
    parts = np.array([1e-9, *_GAUSS, 1 - 1e-9])[:, None]
    v = low + parts * width + 0.5 * (parts < 0.9)
    long = low < draws.split
    threshold = np.where(long, draws.seam, draws.shortest)
    parts = (v - 0.5 - low) / width
    lines = np.full((low.size + 2, row.size, 2), np.nan, np.float32)
    lines[-1] = (-1, 0)  # a v that rounds up to 2^31 as a float32 is a null event
    for column, (r, at_seam) in enumerate(zip(row, beyond_seam, strict=True)):
        rate = np.where(long, v * draws.unit, (v - draws.split) * draws.unit + at_seam)
        most = np.where(long, at_seam, rule.total(rows, r))
        z, anchor = _continued(rows, r, rate, most, threshold)
        slope = (z[2] - z[1]) / (parts[2] - parts[1])
        first = z[1] - slope * parts[1]
        miss = np.abs(first + slope * parts - z) + 2.0**-23 * np.abs(z)  # float32
        # The miss as a relative error of the rate, with the half step that v itself may be off.
        with np.errstate(divide="ignore", invalid="ignore"):
            error = (miss / np.abs(slope) * width + 0.5) * draws.unit / rate
        good = (error.max(axis=0) <= budget) & (anchor.max(axis=0) == 0) & (z[0] < longest)
        if rows.phase_x.size:
            good &= z[0] < rows.far
        null = rate[0] > most
        lines[1:-1, column, 0] = np.where(null, -1, np.where(good, first / scale, np.nan))
        lines[1:-1, column, 1] = np.where(good & ~null, slope / steps / scale, 0)
    return lines


def _continued(
    rows: Rows, row: int, rate: Array, most: Array, threshold: Array
) -> tuple[Array, Array]:
    """z for each rate, and past the rate `most` its tangent: shorter than any real jump."""
    first, end = rows.start[row : row + 2]
    capped = np.vstack([np.minimum(rate, most), most * (1 - 1e-4)])
    knot = end - 1 - np.searchsorted(rows.tail[first:end][::-1], capped)
    z, anchor = rule.length_in_panel(np, rows, np.clip(knot, first, end - 2), capped)
    with np.errstate(all="ignore"):
        tangent = threshold - (z[-1] - threshold) * (rate - most) / (1e-4 * most)
    z = np.where(rate > most, np.fmax(tangent, -1e30), z[:-1])
    return np.minimum(z, 1e30), anchor[:-1]


def _fit_in_memory(usable: Array, weight: Array, cells_per_row: int) -> Array:
    rank = np.empty(weight.size, int)
    rank[np.argsort(-weight * usable, kind="stable")] = np.arange(weight.size)
    return usable & (rank < _MAX_CELLS // (2 * cells_per_row))


def _fit_in_guide(usable: Array, weight: Array, shift: Array, s: Array) -> Array:
    """Give up the finest or the remotest cells, whichever are less visited, until the guide fits."""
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
    if rows.period > 0:  # three periods, so that a window may span the seam between two
        if usable.all():
            return np.array([-np.inf, np.inf])
        x = np.concatenate([x[:-1] - rows.period, x[:-1], x + rows.period])
        usable = np.tile(usable, 3)
    return x[np.flatnonzero(np.diff(np.r_[False, usable, False]))]
