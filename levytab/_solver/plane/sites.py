"""A lattice over the low places of a planar landscape, for exits and for relaxation."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
import scipy.sparse

from levytab._checks import Array
from levytab._process.kernel import Kernel
from levytab._solver.plane.forward import heights, unresolved
from levytab._solver.plane.lattice import Gathering
from levytab._solver.propagate import Sparse
from levytab._survey.plane.frame import Frame

_FEWEST = 8  # points along an axis


@lru_cache(maxsize=1)  # several lattices share it
def _low_box(frame: Frame, top: float) -> Array:
    """By axis, the ends of the places below the height `top`, or of the period."""
    ends = frame.below(top)
    axes = [
        np.union1d(np.linspace(low, high, 500), axis[(axis > low) & (axis < high)])
        for axis, (low, high) in zip(frame.mass.axes, ends, strict=True)
    ]
    low = frame.phi(axes[0][:, None], axes[1]) < frame.lowest + top
    for i in np.flatnonzero(frame.period == 0).tolist():
        at = np.flatnonzero(low.any(axis=1 - i))[[0, -1]] + np.array([-1, 1])
        ends = np.where(np.arange(2)[:, None] == i, axes[i][at.clip(0, axes[i].size - 1)], ends)
    return ends


@dataclass(frozen=True, eq=False)
class Sites:
    """Vectors have an entry for each live site: one where walkers are followed."""

    kernel: Kernel
    axes: list[Array]
    period: Array
    live: Array  # by x and y
    g: Array  # exp(−height / 2)

    @classmethod
    def of(cls, frame: Frame, kernel: Kernel, top: float, points: float, offset: float) -> Self:
        """About so many `points`, the first a share `offset` of a step from the edge."""
        box = _low_box(frame, top)
        spans = np.ptp(box, axis=1)
        step, axes = math.sqrt(spans.prod() / points), []
        if spans.min() < _FEWEST * step:
            raise unresolved(
                f"walkers live in a strip {spans.max() / spans.min():.3g} times as long as it is "
                "wide; shorten it"
            )
        for low, span, period in zip(box[:, 0], spans, frame.period, strict=True):
            count = math.ceil(span / step)
            axes.append(low + (np.arange(count) + offset) * (span / count if period else step))
        height = heights(frame.phi, axes[0], axes[1], frame.lowest, top)
        live = height < np.inf
        if live.sum() < _FEWEST**2:
            raise unresolved("the wells or rooms are tiny beside their distance; widen them")
        return cls(kernel, axes, frame.period, live, np.exp(-height[live] / 2))

    @property
    def steps(self) -> Array:
        return np.array([axis[1] - axis[0] for axis in self.axes])

    @property
    def norm(self) -> float:
        return float(self.g @ self.g * self.steps.prod())

    @property
    def places(self) -> Array:
        """By live site: x and y."""
        return np.stack([a[i] for a, i in zip(self.axes, np.nonzero(self.live), strict=True)], 1)

    @cached_property
    def gathering(self) -> Gathering:
        return Gathering(self.kernel, self.steps, self.live.shape, (self.period > 0).tolist())

    def gathered(self, psi: Array) -> Array:
        """K∗ψ, of one vector or of a row of them."""
        whole = np.zeros(psi.shape[:-1] + self.live.shape)
        whole[..., self.live] = psi
        return self.gathering(whole)[..., self.live]

    def reading(self, points: Array) -> Sparse:
        """By point and live site: weights that interpolate. All are 0 far from live sites."""
        number = np.full(self.live.shape, -1)
        number[self.live] = np.arange(self.g.size)
        place = np.clip((points - [axis[0] for axis in self.axes]) / self.steps, -1e15, 1e15)
        index, part = np.divmod(place, 1)
        sites, shares = [], []
        for corner in np.ndindex(2, 2):
            at = (index + corner).astype(int)
            at = np.where(self.period > 0, at % number.shape, at)
            kept = at.clip(0, np.array(number.shape) - 1)
            site = np.where((at == kept).all(axis=1), number[tuple(kept.T)], -1)
            sites.append(np.maximum(site, 0))
            shares.append((np.where(corner, part, 1 - part).prod(axis=1) + 1e-12) * (site >= 0))
        weights = np.ravel(shares / np.maximum(np.sum(shares, axis=0), 1e-300))
        rows = np.tile(np.arange(len(points)), 4)
        return scipy.sparse.csr_array(
            (weights, (rows, np.ravel(sites))), (len(points), self.g.size)
        )
