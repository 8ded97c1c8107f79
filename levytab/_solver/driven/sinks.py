"""A sink as a mesh sees it: where it needs short steps, and its mean over each cell.

It is sampled far more closely than any mesh, since two meshes that miss a narrow sink agree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from levytab._checks import Array
from levytab._input import hidden, pieces
from levytab._input.absorption import Sink
from levytab._process.noise import Noise
from levytab._solver.driven.grid import Grid, foci
from levytab._survey import scan

_SAMPLES = 2**20
_PARTS = 16  # further samples in each cell
_LOOKS, _DOUBTED = 4, 2000  # so often so many steps between samples are cut into as many parts
_FASTEST = 1e60  # stands in for a rate that overflows, far out
_FOLLOWED, _FAINTEST = 3e-4, 1e-6  # the weights of features that get nodes, and that count at all
_MOST_FOCI = 4000
_SEARCHED = 1e3  # widths of the bulk, within which peaks between the samples are looked for
_MOST_PEAKS = 256  # of those, that are resolved
_NARROWEST = 1e-6  # of a step between samples; nodes follow no narrower spike
_SPIKE = 8  # times its mean over a stretch: a higher peak is far narrower than the stretch


@dataclass(frozen=True, eq=False)
class SampledSink:
    sink: Sink
    x: Array
    rates: Array
    features: Array  # three rows: places, lengths and weights, as for a force

    @classmethod
    def of(cls, sink: Sink, grid: Grid, noises: Sequence[Noise]) -> Self:
        low, high = grid.ends(1)
        length = min(grid.foci[1].max(), grid.scale) / 8
        x = np.unique(np.append(np.mean(grid.busy) + scan.whole_line(length, _SAMPLES), [0]))
        x = x[(x > low) & (x < high)]
        x = x[np.searchsorted(grid.followed, x) % 2 == 1]
        more = np.append(pieces.near_its_edges(sink.function, x), _at_hidden_peaks(sink, x, grid))
        closer = _closely(sink, np.union1d(x, more), grid)
        firsts = np.searchsorted(closer[0], x[:-1])
        sums = np.add.reduceat(_trapezoids(*closer), firsts)
        tops = np.maximum.reduceat(closer[1], firsts)
        return cls(sink, *closer, _features(x, sums, tops, grid, noises))

    @property
    def foci(self) -> Array:
        places, lengths, weights = self.features
        kept = np.argsort(-weights)[: min(_MOST_FOCI, (weights > _FOLLOWED).sum())]
        return foci(places[kept], lengths[kept] * np.minimum(weights[kept] ** -0.25, 4))

    def doubt(self, cells: Array) -> float:
        """The effect of the features that are only averaged over these cells."""
        places, lengths, weights = self.features
        middles, first = np.unique(cells.mean(axis=1), return_index=True)
        steps = np.interp(places, middles, np.diff(cells).ravel()[first])
        return float(weights[steps > lengths].max(initial=0)) / 4

    def in_cells(self, cells: Array) -> Array:
        """The rate at each state. With the next term of its series, a mean is of fourth order."""
        own = (cells[:, :1] + np.diff(cells) * np.linspace(0, 1, _PARTS + 1)).ravel()
        x, first = np.unique(np.append(self.x, own), return_index=True)
        rates = np.append(self.rates, _rates(self.sink, own))[first]
        parts = np.append(_trapezoids(x, rates), 0)
        sums = np.add.reduceat(parts, np.searchsorted(x, cells.ravel()))[::2]
        widths = np.diff(cells).ravel()
        joined = (cells[1:, 0] == cells[:-1, 1]) & (np.abs(np.diff(np.log(widths))) < 1)
        # No cell gives away more than it has, so that every rate stays positive.
        flows = [np.pad(np.diff(amount) * joined / 24, 1) for amount in (sums, widths)]
        spare = np.pad(np.minimum(sums[1:], sums[:-1]) / 2, 1)
        sums = sums - np.diff(np.clip(flows[0], -spare, spare))
        return sums / (widths - np.diff(flows[1]))


def _trapezoids(x: Array, rates: Array) -> Array:
    return np.diff(x) * (rates[1:] + rates[:-1]) / 2


def _at_hidden_peaks(sink: Sink, x: Array, grid: Grid) -> Array:
    centre = float(np.mean(grid.busy))
    x = x[np.abs(x - np.clip(x, *grid.busy)) < _SEARCHED * grid.scale]
    tops = hidden.peaks(sink.function, x, centre)
    tops = tops[np.searchsorted(grid.followed, tops) % 2 == 1]
    nearest = tops[np.argsort(np.abs(tops - centre))[:_MOST_PEAKS]]
    found = hidden.flanks(nearest, x) if tops.size else tops
    return found[np.searchsorted(grid.followed, found) % 2 == 1]


def _closely(sink: Sink, x: Array, grid: Grid) -> tuple[Array, Array]:
    """With further samples where the integral is most in doubt, as at a step."""
    rates = _rates(sink, x)
    for _ in range(_LOOKS):
        outside = np.abs(x - np.clip(x, *grid.busy))[1:] / grid.scale
        doubt = np.abs(np.diff(rates)) * np.diff(x) / (1 + outside) ** 3
        worst = np.argpartition(-doubt, min(_DOUBTED, doubt.size - 1))[:_DOUBTED]
        new = x[worst, None] + np.diff(x)[worst, None] * np.arange(1, _PARTS) / _PARTS
        x, rates = scan.add_points(partial(_rates, sink), x, rates, new.ravel())
    return x, rates


def _features(x: Array, sums: Array, tops: Array, grid: Grid, noises: Sequence[Noise]) -> Array:
    """From its means over three neighbouring stretches, whose length doubles in turn."""
    found, mu = [np.empty((3, 0))], min(noise.mu for noise in noises)
    while x.size >= 4:
        lengths = np.diff(x)
        means, length, place = sums / lengths, lengths[1:-1], (x[1:-2] + x[2:-1]) / 2
        gaps = lengths[1:] + lengths[:-1]
        bend = np.abs(np.diff(np.diff(means) / gaps)) / (1 / gaps[1:] + 1 / gaps[:-1])
        # A feature matters if it absorbs faster than the noise carries walkers across it. Deep
        # in a strong sink there are none.
        floor = np.min([means[:-2], means[1:-1], means[2:]], axis=0)
        crossing = np.min([noise.rate(length) for noise in noises], axis=0)
        outside = np.abs(place - np.clip(place, *grid.busy)) / grid.scale
        # A mesh moves a spike to the middle of its cell, which is an error of first order.
        highest, height = np.max([means[:-2], means[1:-1], means[2:]], axis=0), tops[1:-1] - floor
        spike = (height > _SPIKE * (highest - floor)) & (height > floor)
        share = bend / (bend + floor + crossing)
        weight = np.where(spike, share, share**2) * (1 + outside) ** -(1 + mu)
        if len(found) == 1:  # no shorter stretch will show its own width
            length = length.copy()
            length[spike] *= np.maximum((highest - floor)[spike] / height[spike], _NARROWEST)
        found.append(np.array([place, length, weight])[:, weight > _FAINTEST])
        pairs = sums.size // 2
        x, sums = x[: 2 * pairs + 1 : 2], sums[: 2 * pairs].reshape(-1, 2).sum(axis=1)
        tops = tops[: 2 * pairs].reshape(-1, 2).max(axis=1)
    return np.hstack(found)


def _rates(sink: Sink, x: Array) -> Array:
    with np.errstate(all="ignore"):
        rates = sink.function(x)
    sink(x[~(rates >= 0)])  # which refuses them
    if (rates == np.inf).any() and not (rates[rates < np.inf] > _FASTEST).any():
        sink(x[rates == np.inf])
    return np.minimum(rates, _FASTEST)
