"""Where walkers are in the plane, as weights on an uneven grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levytab._checks import Array
from levytab._survey import survey

_SHARES = np.append(np.linspace(0.003, 0.997, 192), 1 / (1 + np.exp(np.linspace(-12, 12, 64))))


@dataclass(frozen=True, eq=False)
class Mass:
    axes: list[Array]
    values: Array  # of Φ, by x and y
    normed: bool

    @staticmethod
    def merged(*axes: Array) -> Array:
        """One axis with the points of all, but none so close that rounding spoils a slope."""
        points = np.unique(np.concatenate(axes))
        return points[np.append(True, np.diff(points) > 1e-12 * np.abs(points[1:]))]

    @cached_property
    def _factor(self) -> Array:
        return np.exp(self.values.min() - self.values)

    @cached_property
    def weights(self) -> Array:
        """Per sample, that of exp(−Φ); or, if it has no norm, how much exp(−Φ) changes there."""
        if self.normed:
            return self._factor * np.outer(*map(np.gradient, self.axes))
        return np.abs(np.gradient(self._factor)).sum(axis=0) + 1e-300

    def marks(self, p: Array | list[float]) -> Array:
        """By axis: the quantiles."""
        shares = self.weights.sum(axis=1), self.weights.sum(axis=0)
        return np.array(
            [
                np.interp(np.multiply(p, share.sum()), np.cumsum(share) - share / 2, axis)
                for axis, share in zip(self.axes, shares, strict=True)
            ]
        )

    def quantiles(self) -> list[Array]:
        """By axis: points that are close where the mass is."""
        return list(self.marks(_SHARES))

    def bulk(self, period: Array) -> tuple[Array, Array]:
        """The centre and the scale."""
        middles = zip(self.marks([0.25, 0.75]), period, strict=True)
        centre, scale = np.array(
            [(0.0, p) if p else survey.bulk((a, b)) for (a, b), p in middles]
        ).T
        return centre, scale

    def window(self, scale: Array) -> Array:
        marks = self.marks([1e-4, 0.02, 0.98, 1 - 1e-4])
        reach = (marks[:, 2] - marks[:, 1] + 0.1 * scale)[:, None] * [-0.7, 0.7]
        return np.clip(marks[:, ::3] + reach / 4, *(marks[:, 1:3] + reach).T[:, :, None])

    def _drawn(self, count: int) -> tuple[Array, ...]:
        below = np.cumsum(self.weights)
        index = np.searchsorted(below, (np.arange(count) + 0.5) / count * below[-1])
        return np.unravel_index(index, self.values.shape)

    def places(self, count: int) -> Array:
        """Samples x + iy that have equal shares of the weight."""
        i, j = self._drawn(count)
        return self.axes[0][i] + 1j * self.axes[1][j]

    @cached_property
    def outline(self) -> float:
        """How much exp(−Φ) changes in all, if it has a norm. For a flat room, its perimeter."""
        x, y = (np.abs(np.diff(self._factor, axis=i)).sum(axis=i) for i in range(2))
        return float(x @ np.gradient(self.axes[1]) + y @ np.gradient(self.axes[0])) * self.normed

    def steepness(self) -> tuple[Array, float | None]:
        """A typical |∂Φ| along each axis, and the width of the features."""
        at = self._drawn(100_000)
        with np.errstate(all="ignore"):
            slopes = [np.gradient(self.values, a, axis=i)[at] for i, a in enumerate(self.axes)]
        across, up = np.nan_to_num(np.abs(slopes), posinf=0)
        # Walls count too. Without a norm, the bulk stands for the room.
        across_bulk = np.ptp(self.marks([0.25, 0.75]), axis=1).max()
        changes = self.outline / self.weights.sum() if self.normed else 2 / across_bulk
        steep = max(float(np.quantile(np.hypot(across, up), 0.8)), float(changes))
        return np.quantile([across, up], 0.6, axis=1), 1 / steep if steep else None

    def points(self, u: Array, v: Array) -> tuple[Array, Array]:
        """For points of the unit square: places as dense as the samples, and the Jacobian."""
        found = []
        for axis, ends, share in zip(self.axes, self.marks([1e-8, 1 - 1e-8]), (u, v), strict=True):
            # Through few of the samples, since even points sum a smooth function best.
            first, last = np.searchsorted(axis, ends) + np.array([-2, 2])
            kept = np.linspace(first, last, 97).astype(int)
            axis = np.unique(axis.take(kept, mode="clip"))
            index, part = np.divmod(share * (axis.size - 1), 1)
            step = np.diff(axis)[index.astype(int)]
            found.append((axis[index.astype(int)] + part * step, step * (axis.size - 1)))
        (x, wide), (y, tall) = found
        return x + 1j * y, wide * tall
