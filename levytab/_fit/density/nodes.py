"""Places and times at which a model is tabulated. They follow the data, and not the parameters."""

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from levytab._checks import Array
from levytab._fit.steps import Steps

_CROWDS = np.linspace(0.02, 0.98, 13)  # nodes crowd around these quantiles of the data
IN_CROWD = 20  # nodes; half of them lie within its width
_IN_BULK = IN_CROWD * _CROWDS.size
_PER_E_FOLD = 7  # nodes that are added for each factor e in the distance
_IN_PERIOD = 400  # nodes in one period, for flows
_AROUND = 192  # and for the rates of a process
_RUNGS = np.array([4, 5, 6, 7]) / 4  # times in an octave; the multiples 1 to 8 of a step are rungs
_ON_RUNG = 1e-12


class Extent(NamedTuple):
    """Where the data are."""

    centre: float
    width: float
    low: float
    high: float

    @classmethod
    def of(cls, steps: Steps, period: float | None = None) -> "Extent":
        low, high = min(steps.x.min(), steps.y.min()), max(steps.x.max(), steps.y.max())
        some = steps.thinned(100_000)
        left, centre, right = np.quantile(np.r_[some.x, some.y], [0.25, 0.5, 0.75])
        width = max((right - left) / 2, np.median(np.abs(some.y - some.x))) or high - low
        width = period / (2 * np.pi) if period else width or abs(centre) or 1.0
        return cls(float(centre), float(width), float(low), float(high))


def lagrange(nodes: Array, x: Array) -> Array:
    """The weights at each x of the polynomial through its row of nodes."""
    count = nodes.shape[1]
    gaps, weights = [x - nodes[:, j] for j in range(count)], np.ones((count, x.size))
    for i in range(count):
        for j in range(count):
            if i != j:
                weights[i] *= gaps[j] / (nodes[:, i] - nodes[:, j])
    return weights.T


def stencil(nodes: Array, x: Array, count: int = 4) -> tuple[Array, Array]:
    """For each x, the nearest nodes and their weights."""
    first = np.clip(np.searchsorted(nodes, x) - count // 2, 0, nodes.size - count)
    index = first[:, None] + np.arange(count)
    return index, lagrange(nodes[index], x)


def matrix(index: Array, weights: Array, columns: int) -> sparse.csr_array:
    rows = np.arange(0, index.size + 1, index.shape[1], dtype=np.int32)
    entries = weights.ravel(), index.ravel().astype(np.int32), rows
    return sparse.csr_array(entries, shape=(len(index), columns))


class Nodes:
    """A smooth map from the line to an index, with a node at each whole number."""

    def __init__(self, steps: Steps, extent: Extent, reach: float, fineness: float = 1) -> None:
        """They span the data, and at least `reach` times their extent."""
        some = steps.thinned(100_000)
        self._crowds = np.quantile(np.r_[some.x, some.y], _CROWDS)
        least = max(extent.width / _IN_BULK, np.median(np.abs(some.y - some.x)) / 2)
        self._widths = np.maximum(1.5 * np.gradient(self._crowds), least)
        self._counts = np.full(_CROWDS.size, float(IN_CROWD))
        self._extent, self._reach = extent, reach
        self._place(fineness)

    def scaled(self, share: float) -> "Nodes":
        other = copy.copy(self)
        other._place(share * self._fineness)
        return other

    def crowded(self, place: float, width: float, count: float = IN_CROWD) -> "Nodes":
        """With one more crowd."""
        other = copy.copy(self)
        other._crowds, other._widths = np.r_[self._crowds, place], np.r_[self._widths, width]
        other._counts = np.r_[self._counts, count]
        other._place(self._fineness)
        return other

    def _place(self, fineness: float) -> None:
        self._fineness, reach = fineness, self._reach
        centre, width, low, high = self._extent
        ends = np.arcsinh(reach * (np.array([low, high]) - centre) / width + [-reach, reach])
        fine = centre + width * np.sinh(np.linspace(ends[0], ends[1], 4000))
        near = self._crowds + self._widths * np.sinh(np.linspace(-8, 8, 161))[:, None]
        fine = np.union1d(fine, np.clip(near, fine[0], fine[-1]))  # a crowd may be very narrow
        self._first = 0.0
        index = self.index(fine)
        self._first = index[0]
        whole = np.arange(np.ceil(index[-1] - index[0]) + 1)
        x = np.interp(whole, index - index[0], fine)
        for _ in range(4):
            x -= (self.index(x) - whole) / self._density(x)
        self.x, self.widths = x, 1 / self._density(x)

    def index(self, x: Array) -> Array:
        total = _PER_E_FOLD * np.arcsinh((x - self._extent.centre) / self._extent.width)
        for crowd, width, count in zip(self._crowds, self._widths, self._counts, strict=True):
            total += count / np.pi * np.arctan((x - crowd) / width)
        return self._fineness * total - self._first

    def _density(self, x: Array) -> Array:
        peaks = self._widths / (self._widths**2 + (x[:, None] - self._crowds) ** 2)
        far = _PER_E_FOLD / np.hypot(self._extent.width, x - self._extent.centre)
        return self._fineness * (peaks @ self._counts / np.pi + far)


class Around:
    """Even nodes in one period."""

    def __init__(self, period: float) -> None:
        self.period, self.widths = period, np.full(_AROUND, period / _AROUND)
        self.x = self.widths * (np.arange(_AROUND) + 0.5)

    def index(self, x: Array) -> Array:
        return np.mod(x, self.period) / self.widths[0] - 0.5


def in_period(period: float) -> Array:
    return period * np.arange(-2, _IN_PERIOD + 3) / _IN_PERIOD


def rungs(t: Array, usual: float) -> tuple[Array, Array, Array]:
    """A ladder of times, and for each t its rungs and their weights.

    There is one rung for each if all of them lie on the ladder, and otherwise four.
    """
    octaves = np.arange(np.floor(np.log2(t.min() / usual)) - 1, np.log2(t.max() / usual) + 2)
    ladder = usual * np.outer(2**octaves, _RUNGS).ravel()
    nearest = np.searchsorted(ladder, t * (1 - _ON_RUNG))
    if (np.abs(ladder[nearest] - t) <= _ON_RUNG * t).all():
        return ladder, nearest[:, None], np.ones((t.size, 1))
    return ladder, *stencil(ladder, t)


class Sites:
    """Pairs of a place and a time at which to compute. Steps interpolate between them."""

    def __init__(self, x: Array, t: Array, nodes: Array | None, usual: float) -> None:
        """Without nodes, or if that is less work, each step is its own site."""
        self.x, self.t, self._reader = x, t, None
        if nodes is None or x.size <= nodes.size:
            return
        ladder, rung, in_time = rungs(t, usual)
        node, in_place = stencil(nodes, x)
        index = (rung[:, :, None] * nodes.size + node[:, None]).reshape(x.size, -1)
        used = np.zeros(ladder.size * nodes.size, bool)
        used[index] = True
        sites = np.flatnonzero(used)
        if sites.size < x.size:
            weights = (in_time[:, :, None] * in_place[:, None]).reshape(index.shape)
            self._reader = matrix((np.cumsum(used) - 1)[index], weights, sites.size)
            self.x, self.t = nodes[sites % nodes.size], ladder[sites // nodes.size]

    def read(self, values: Array) -> Array:
        return values if self._reader is None else self._reader @ values
