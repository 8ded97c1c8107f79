"""Parabolas for the jump length z over logarithmic bands of the rate beyond it.

Every band is checked against its row, in the precision in which it is stored. A band that no
parabola fits holds NaN. A walker that draws it stops and makes that one jump as an exact event,
so a poor fit costs time and never accuracy.
"""

import math
from dataclasses import dataclass

import numpy as np

from levytab._checks import Array
from levytab._table import rows as rule
from levytab._table.rows import Rows
from levytab._table.stretch import MANTISSA

RATE_BITS = 31  # an event draws an integer v below 2^31, and its rate is (v + 1/2) · unit
CURVE_BITS = 10  # the last bits of a slope hold the curvature, which saves a gather

# A parabola through the Gauss points keeps a band's mean jump, and with it the drift.
_GAUSS = 0.5 + np.array([-0.5, 0, 0.5]) * math.sqrt(0.6)
_GAUSS_WEIGHTS = np.array([5, 8, 5]) / 18
_POINTS = np.append(_GAUSS, [1e-9, 0.3, 0.7, 1 - 1e-9])[:, None, None]
_MOST_CURVE = 8  # relative to the band's relative width
_BANDS_AT_ONCE = 8192


@dataclass(frozen=True)
class Draws:
    """How the integer v of an event stands for a rate and falls into a band, alike for all rows.

    A coarsened kernel has a kink at δ, which no parabola fits. So v below `split` serves
    the jumps longer than δ and v above it the shorter ones, each followed by null events.
    """

    unit: float
    split: int
    shortest: float
    delta: float
    bits: int  # an octave of v has 2^bits bands
    first_octave: int  # every v below 2^first_octave shares band 0, which is NaN

    @classmethod
    def covering(
        cls, long: float, short: float, shortest: float, delta: float, bits: int, first_octave: int
    ) -> "Draws":
        """With room for the rates `long` and `short` on each side, beyond and below δ."""
        splits = _edges(first_octave, bits)[1:-1] if delta else np.zeros(1)
        units = np.maximum(long / np.maximum(splits, 1), short / (2**RATE_BITS - splits))
        best = np.argmin(units)
        return cls(units[best] * (1 + 1e-6), int(splits[best]), shortest, delta, bits, first_octave)

    @property
    def bound(self) -> float:
        """Λ: the rate of events, null ones included."""
        return self.unit * 2.0 ** (RATE_BITS + 1)

    @property
    def curve_step(self) -> float:
        """What one step of the stored curvature adds across a whole band."""
        return _MOST_CURVE / 2 ** (self.bits + CURVE_BITS - 1)

    def rate(self, v: Array, beyond_delta: Array) -> Array:
        """The rate that v stands for in a row with `beyond_delta`; inf for a null event."""
        long = v * self.unit
        short = (v - self.split) * self.unit + beyond_delta
        return np.where(v >= self.split, short, np.where(long > beyond_delta, np.inf, long))


def _edges(first_octave: int, bits: int) -> Array:
    """Edges of band 0, which is all of the rarest events, and of the logarithmic bands."""
    octave, part = np.divmod(np.arange(((RATE_BITS - first_octave) << bits) + 1), 1 << bits)
    return np.append(0, np.exp2(first_octave + octave) * (1 + part / 2**bits))


def fit(
    rows: Rows, row: Array, beyond_delta: Array, draws: Draws, budget: float, length_unit: float
) -> tuple[Array, Array]:
    """float32 (z, slope) by band and then by row, and per row the chance of drawing a NaN."""
    edges = _edges(draws.first_octave, draws.bits)
    curves = np.zeros((edges.size, row.size, 2), np.float32)
    curves[0, :, 0] = np.nan
    curves[-1, :, 0] = -1  # a v that rounds up to 2^31 as a float32 is a null event
    step = max(_BANDS_AT_ONCE // edges.size, 1)
    for first in range(0, row.size, step):
        some = slice(first, first + step)
        with np.errstate(all="ignore"):
            curves[1:-1, some] = _fit_some(
                rows, row[some], beyond_delta[some], draws, edges, budget, length_unit
            )
    return curves, np.diff(edges) / 2.0**RATE_BITS @ np.isnan(curves[:-1, :, 0])


def _fit_some(
    rows: Rows,
    row: Array,
    beyond_delta: Array,
    draws: Draws,
    edges: Array,
    budget: float,
    length_unit: float,
) -> Array:
    low, width = edges[1:-1, None], np.diff(edges)[1:, None] * draws.unit
    long = low < draws.split
    start = np.where(long, 0, beyond_delta - draws.split * draws.unit) + (low + 0.5) * draws.unit
    real = np.minimum((np.where(long, beyond_delta, rule.total(rows, row)) - start) / width, 1)
    f = _POINTS * np.maximum(real, 1e-6)  # past the share `real` of a band, events are null
    rate = start + f * width
    z, anchor = rule.length(np, rows, rule.depth(rows, row), row + np.zeros(rate.shape, int), rate)
    fixed = (anchor == 0).all(axis=0) & ((z[3] < rows.far) | (rows.far == 0))
    z /= length_unit

    # z = first + slope · f · (1 + curve · f), each rounded as stored before the next is fitted.
    chord = (z[2] - z[0]) / (f[2] - f[0])
    square = (chord - (z[1] - z[0]) / (f[1] - f[0])) / (f[2] - f[1])
    curve = np.where(real > 0.02, square / (chord - square * (f[0] + f[2])), 0)
    most = 2 ** (CURVE_BITS - 1) - 1
    steps = np.clip(np.round(np.nan_to_num(curve) / draws.curve_step), -most, most).astype(np.int32)
    shape = f * (1 + steps * draws.curve_step * f)
    per_band = 2.0 ** (MANTISSA - draws.bits)
    stored = _ending_in(
        ((z[2] - z[0]) / (shape[2] - shape[0]) / per_band).astype(np.float32), steps
    )
    slope = stored.astype(float) * per_band
    first = np.tensordot(_GAUSS_WEIGHTS, (z - slope * shape)[:3], 1).astype(np.float32)

    # The miss as a relative error of the rate, with the half step that v itself may be off.
    miss = np.abs(first + slope * shape - z) + 2.0**-24 * z
    steepness = np.abs(slope * (2 * shape / f - 1))
    error = (miss / steepness * width + draws.unit / 2) / rate
    falling = (slope < 0) & (steps * draws.curve_step > -0.5)  # so that null events stay null
    good = (error <= budget).all(axis=0) & falling & fixed & (z[3] < 0.25)
    null = real <= 1e-6
    return np.stack(
        [np.where(null, -1, np.where(good, first, np.nan)), np.where(good & ~null, stored, 0)], -1
    )


def _ending_in(values: Array, ending: Array) -> Array:
    """The float32 nearest to each value whose last CURVE_BITS bits are `ending`."""
    ending = ending & (2**CURVE_BITS - 1)
    nearest = (values.view(np.int32) - ending + 2 ** (CURVE_BITS - 1)) & -(2**CURVE_BITS)
    return (nearest | ending).astype(np.int32).view(np.float32)
