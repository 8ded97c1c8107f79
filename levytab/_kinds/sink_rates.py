"""What a run must know of a sink: a bound on its rate, and how short a δ its edges need."""

import math
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._input import hidden
from levytab._input.formula import Formula
from levytab._loops.clocks import Absorber
from levytab._table import stretch

_OCTAVES, _PLACES = 40, 2**16  # of the distance from the bulk
_OFFSETS = np.geomspace(1e-12, 1, 400)  # beside each number of the formula, as a share of a length
_ZOOMS, _ZOOM, _PEAKS = 3, np.linspace(0, 1, 33), 64  # closer looks at the highest peaks
_APART, _SPARSER = 8, 8  # a start so many widths from the bulk gets places too, so many times fewer
_SLACK = 1.02  # for what lies between the places


class Outline(NamedTuple):
    x: Array
    rates: Array

    @property
    def most(self) -> float:
        """Infinite if it overflows far out."""
        return float(np.nan_to_num(self.rates, nan=np.inf, posinf=np.inf).max(initial=0) * _SLACK)


def rates(sink: Formula, positions: Array) -> Array:
    with np.errstate(all="ignore"):
        return sink(positions.real, positions.imag)


def outline(sink: Formula, centre: float, scale: float, edges: Array, starts: Array) -> Outline:
    """On the line, within a region that has these `edges`. Paths begin between the `starts`."""
    even = np.sinh(np.linspace(-1, 1, _PLACES) * math.asinh(_OCTAVES))
    numbers = np.array([n for name, n in sink.steps if name == "constant" and math.isfinite(n)])
    marks = np.concatenate([-numbers, [0], numbers, edges[np.isfinite(edges)]])[:, None]
    beside = (np.abs(marks) + scale) * np.concatenate([-_OFFSETS, [0], _OFFSETS])
    x = np.union1d(stretch.unstretch(even, centre, scale), marks + beside)
    for start in np.unique(starts[np.abs(starts - centre) > _APART * scale]):
        x = np.union1d(x, stretch.unstretch(even[::_SPARSER], start, scale))
    x = np.union1d(x, hidden.peaks(sink, x, float(starts.mean())))
    for _ in range(_ZOOMS):
        own = rates(sink, x)
        peaks = np.flatnonzero((own[1:-1] > own[:-2]) & (own[1:-1] >= own[2:]))
        peaks = peaks[np.argsort(-own[peaks + 1])[:_PEAKS]]
        x = np.union1d(x, x[peaks, None] + (x[peaks + 2] - x[peaks])[:, None] * _ZOOM)
    x = x[np.searchsorted(edges, x) % 2 == 1]
    return Outline(x, rates(sink, x))


def thinned(sink: Formula, most: float) -> Absorber:
    return Absorber(sink, np.float64(most), False, np.float64(0), np.float64(0))


def local(sink: Formula, factor: float = 1, floor: float = 0) -> Absorber:
    return Absorber(sink, np.float64(np.inf), True, np.float64(factor), np.float64(floor))


def roughness(sink: Formula, positions: Array, step: complex, events: float) -> Array:
    """By how much the chance of absorption in one wait differs from its mean a `step` around.

    That is about twice the relative error that coarsening makes of the walkers absorbed there.
    """
    around = np.array([rates(sink, positions + k * step) for k in (-1, 0, 1)])
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.abs(np.diff(around, 2, axis=0)[0]) / (events + around.min(axis=0)))
