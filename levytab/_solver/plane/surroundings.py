"""The rates of jumps from a lattice to the places that it does not follow.

With g = exp(−Φ/2) they are K∗g over those places, divided by g. The sum runs over cells in a margin
around the lattice, over ever larger blocks beyond that, and furthest out along rays. Beside a
strip that wraps around, it runs over the waves of g along the strip.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.special
from scipy.interpolate import CubicSpline, RectBivariateSpline

from levytab import _checks
from levytab._checks import Array
from levytab._process.kernel import Kernel
from levytab._solver.plane.lattice import Cells, Gathering, faces_of
from levytab._solver.plane.sites import Sites

_WAYS = ((0, 1), (0, -1), (1, 0), (-1, 0))
_MARGIN = 0.25  # of the lattice's longer side
_LONGEST_NEAR = 0.6  # likewise: with no longer jumps than this, the margin takes all
_BLOCKS_REACH = 300.0  # likewise
# Beside a strip: the bands' distances in margins, the parts of a period, and the waves along it.
# At a margin's distance, the first wave left out has faded by exp(−14).
_BANDS, _PARTS, _WAVES = np.expm1(np.arange(0, 25, 0.04)), 64, 9


@dataclass(frozen=True, eq=False)
class Surroundings:
    height: Callable[[Array, Array], Array]
    inside: Callable[[Array, Array], Array]  # the region
    top: float  # higher places within it are not followed
    closer: list[Array]  # by axis, points that resolve the wells
    ends: Array  # by axis, of the domain

    def sources(self, x: Array, y: Array) -> Array:
        """g outside the region, and g at the high places within it."""
        height, inside = self.height(x, y), self.inside(x, y)
        g = np.nan_to_num(np.exp(-np.maximum(height, -200) / 2))
        return np.array([g * ~inside, g * (inside & (height >= self.top))])

    def rates(self, sites: Sites) -> Array:
        """To each of those two kinds of places, by live site, and times g there."""
        steps, eps2, wraps = sites.steps, sites.kernel.eps2, sites.period > 0
        size = max(map(np.ptp, sites.axes))
        margin = np.full(2, eps2 if eps2 < _LONGEST_NEAR * size else _MARGIN * size)
        pads = np.where(wraps, 0, margin // steps + 2).astype(int)
        x, y = (
            axis[0] + step * np.arange(-pad, axis.size + pad)
            for axis, step, pad in zip(sites.axes, steps, pads, strict=True)
        )
        faces = [faces_of(x), faces_of(y)]
        _checks.memory("the lattice", 600.0 * faces[0].size * faces[1].size, "simulate instead")
        cells = Cells(faces, 2, self.closer)
        means = np.array([cells.integral(g) for g in self.sources(cells.x, cells.y)]) / steps.prod()
        # A cell on the region's edge counts wholly as its site does; `_edge` sets that right.
        inside = self.inside(*np.broadcast_arrays(x[:, None], y))
        share = cells.integral(~self.inside(cells.x, cells.y)) / steps.prod()
        beside = np.any([np.roll(~inside, way, (0, 1)) for way in _WAYS], axis=0)
        means[0] *= np.where(inside, ~beside, 1 / np.maximum(share, 0.01))
        found = Gathering(sites.kernel, steps, means.shape[1:], wraps.tolist())(means)
        found[0] += self._edge(sites, x, y, inside, means[0])
        found = found[:, pads[0] : found.shape[1] - pads[0], pads[1] : found.shape[2] - pads[1]]
        if eps2 > margin.max() and not wraps.all():
            far = self._beside_a_strip if wraps.any() else self._far
            found = found + far(sites, np.array([own[[0, -1]] for own in faces]))
        return np.maximum(found[:, sites.live], 0)

    def _edge(self, sites: Sites, x: Array, y: Array, inside: Array, g: Array) -> Array:
        """More exits from the last sites inside, so that the edge acts where it truly lies.

        At a share θ of a step from the edge, a site gets (1/θ − 1) times the rate at which a free
        walker leaves the last row of a half-plane for good. The result then goes smoothly from that
        of an edge at the next site to that without this one.
        """
        found, gathering = np.zeros(g.shape), sites.gathering
        for way in _WAYS:
            i, j = np.nonzero(inside & np.roll(~inside, way, (0, 1)))
            (a, b), theta = -sites.steps * way, np.zeros(i.size)
            for half in 0.5 ** np.arange(1, 12):
                theta += half * self.inside(x[i] + (theta + half) * a, y[j] + (theta + half) * b)
            # Wiener and Hopf: that rate is the geometric mean of the rates at which waves decay.
            waves = gathering.spectrum[1:, 0] if way[0] else gathering.spectrum[0, 1:]
            rate = np.exp(np.log(np.maximum(gathering.total - waves, 1e-300)).mean())
            found[i, j] += rate * (1 / (theta + half) - 1) * np.roll(g, way, (0, 1))[i, j]
        return found

    def _beside_a_strip(self, sites: Sites, near: Array) -> Array:
        """From beyond the rectangle `near`, of which one axis wraps."""
        along = int(np.argmax(sites.period))
        across, order = 1 - along, slice(None, None, 2 * along - 1)
        period, own, (low, high) = sites.period[along], sites.axes[across], near[across]
        outward = _BANDS * (own[0] - low)
        bands = np.concatenate([low - outward[::-1], high + outward])
        parts = np.linspace(0, period, _PARTS + 1)
        closer = [self.closer[across], self.closer[along] % period]
        cells = Cells([bands, parts], 3, closer)
        sources = self.sources(*np.broadcast_arrays(*(cells.x, cells.y)[order]))
        k = 2 * np.pi / period * np.arange(_WAVES)
        # By kind, band and wave: the amplitude of g.
        means = np.array([cells.integral(g) for g in sources]) / np.diff(bands)[:, None]
        waves = means @ np.exp(-0.5j * np.outer(parts[1:] + parts[:-1], k)) / period
        waves = np.delete(waves, outward.size - 1, axis=1) * np.where(k, 2, 1)
        # They vary slowly across the strip, so few places are summed for.
        targets = np.linspace(own[0], own[-1], math.ceil(math.sqrt(sites.live.size) / 12) + 4)
        ends = np.abs(bands - targets[:, None])
        ends[:, [0, -1]] = np.inf
        ends = np.delete([ends[:, :-1], ends[:, 1:]], outward.size - 1, axis=2)
        rates = _into_bands(sites.kernel, ends.min(axis=0), ends.max(axis=0), k)
        found = CubicSpline(targets, np.einsum("tbw,kbw->tkw", rates, waves))(own)
        found = np.moveaxis((found @ np.exp(1j * np.outer(k, sites.axes[along]))).real, 1, 0)
        return found if along else found.swapaxes(1, 2)

    def _far(self, sites: Sites, near: Array) -> Array:
        """From beyond the rectangle `near`. That varies slowly, so few places are summed for."""
        kernel, middle, size = sites.kernel, near.mean(axis=1), np.ptp(near, axis=1).max()
        count = math.ceil(math.sqrt(sites.live.size) / 12) + 4  # as fine as the lattice is
        reach = max(_BLOCKS_REACH * size, 2 * np.abs(self.ends.T - middle).max())
        reach = min(reach, kernel.eps2, 1e6 * size)
        outward = np.expm1(np.linspace(0, math.log1p(4 * reach / size), 2 * count)[1:]) * size / 4
        faces = [
            np.concatenate([low - outward[::-1], np.linspace(low, high, count), high + outward])
            for low, high in near
        ]
        cells = Cells(faces, 5, self.closer)
        x, y = cells.x - middle[0], cells.y - middle[1]
        outside = (np.abs(x) > np.ptp(near[0]) / 2) | (np.abs(y) > np.ptp(near[1]) / 2)
        seen = kernel.at(np.maximum(np.hypot(x, y), sites.steps[0])) * outside
        sides = np.hypot(*np.ix_(*map(np.diff, faces))) / math.sqrt(2)
        targets = [np.linspace(axis[0], axis[-1], count // 2 + 2) for axis in sites.axes]
        found = []
        for g in self.sources(cells.x, cells.y):
            # Each block acts as one point, with the strength that is right for the middle.
            rate = cells.integral(g * seen)
            used = rate > 1e-12 * rate.max()
            a, b = (cells.integral(g * seen * c)[used] / rate[used] for c in (x, y))
            strength, rows = rate[used] / kernel.at(np.hypot(a, b)), []
            for across in targets[0] - middle[0]:
                r = np.hypot(a - across, b - (targets[1] - middle[1])[:, None])
                within = np.clip((kernel.eps2 - r) / sides[used] + 0.5, 0, 1)
                rows.append(kernel.at(r) * within @ strength)
            found.append(RectBivariateSpline(*targets, rows)(*sites.axes))
        half = np.ptp(near, axis=1) / 2 + reach
        return np.array(found) + self._furthest(sites, middle, half)[:, None, None]

    def _furthest(self, sites: Sites, middle: Array, half: Array) -> Array:
        """From beyond a rectangle so large that the lattice is a point in it."""
        kernel, k = sites.kernel, np.arange(4096) + 0.5
        way = np.array([np.cos(2 * np.pi * k / k.size), np.sin(2 * np.pi * k / k.size)])
        edge = (half[:, None] / np.abs(way)).min(axis=0)
        r = edge * np.exp(np.minimum(-np.log(k * 0.618033988749 % 1) / kernel.mu, 30))
        rates = 2 * np.pi * kernel.strength / kernel.mu * edge**-kernel.mu * (r < kernel.eps2)
        x, y = middle[:, None] + np.minimum(r, kernel.eps2) * way
        return self.sources(x, y) @ rates / k.size


def _into_bands(kernel: Kernel, near: Array, far: Array, k: Array) -> Array:
    """∫ K cos(k s) over endless bands between two distances, with s along them. k is the last axis.

    The share of a band that lies between the cut-offs is taken to be the same for all k.
    """
    mu, order = kernel.mu, (1 + kernel.mu) / 2
    middle = np.sqrt(near * np.where(far < np.inf, far, near))
    shares = [
        scipy.special.betainc(0.5, order, 1 - np.minimum(middle / (length or 1e-100), 1) ** 2)
        for length in (kernel.eps1, kernel.eps2)
    ]
    even = kernel.strength * scipy.special.beta(0.5, order) * (near**-mu - far**-mu) / mu
    u = np.clip(middle[..., None] * k, 1e-30, 1e3)
    fading = 2 * (u / 2) ** order * scipy.special.kv(order, u) / math.gamma(order)
    return (even * (shares[1] - shares[0]))[..., None] * fading
