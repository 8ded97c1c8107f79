"""Φ between samples on a grid: one bilinear patch for each cell, so that nothing overshoots.

Each allowed sample keeps its bin, so a wall stands halfway to a forbidden one. For that the patches
are kept on the grid of *half cells*, whose new points hold the mean of their allowed neighbours.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from levytab._checks import Array
from levytab._errors import BadLandscape
from levytab._input import sampled

Periods = tuple[float | None, float | None]

HIGHEST = 140.0  # above the lowest Φ; exp(−Φ/2) must fit into float32. Higher samples are walls.
_ROUNDING = 0.02  # of a step: an axis that is this close to an even one is taken as even
_CLOSED = 0.01  # of Φ: by so much the two ends of a period may differ


class Axis(NamedTuple):
    points: Array  # with a period, the last one is the first one again
    period: float | None
    even: bool
    start: float  # of the samples' own cell

    @classmethod
    def of(cls, points: Array, period: float | None) -> Self:
        """`points` end one step short of the period."""
        points = points if period is None else np.append(points, points[0] + period)
        even, step = np.linspace(points[0], points[-1], points.size, retstep=True)
        if np.abs(points - even).max() > _ROUNDING * step:
            return cls(points, period, False, points[0])
        # Bins from −π to π have their centres half a step further in.
        for inset in (0, step / 2) if period else ():
            assert period is not None
            start = round(2 * (even[0] - inset) / period) * period / 2
            if abs(even[0] - inset - start) < _ROUNDING * step:
                return cls(even - even[0] + start + inset, period, True, start)
        return cls(even, period, True, even[0])

    @property
    def halves(self) -> Array:
        return _halved(self.points)

    def locate(self, at: Array) -> tuple[Array, Array]:
        """The half cell, and the share of the way through it, which is NaN off the grid."""
        halves, first = self.halves, self.points[0]
        at = np.minimum(first + (at - first) % self.period, halves[-1]) if self.period else at
        place = np.interp(at, halves, np.arange(halves.size), np.nan, np.nan)
        index = np.minimum(np.nan_to_num(place).astype(int), halves.size - 2)
        return index, place - index


@dataclass(frozen=True, eq=False)
class Patches:
    axes: tuple[Axis, Axis]
    values: Array  # at the axes' points, without the tilt
    tilt: Array  # the mean slope along each periodic axis

    @classmethod
    def of(cls, grid: tuple[Array, Array], phi: Array, periods: Periods) -> Self:
        axes, tilt = [], np.zeros(2)
        for i, (points, period) in enumerate(zip(grid, periods, strict=True)):
            if period and sampled.closes(points, period):
                tilt[i] = _rise(phi[0], phi[-1], period) / period
                phi = phi - tilt[i] * points[:, None]
                points, phi = points[:-1], np.vstack([np.minimum(phi[0], phi[-1]), phi[1:-1]])
            axes.append(Axis.of(points, period))
            phi = (np.vstack([phi, phi[0]]) if period else phi).T
        return cls((axes[0], axes[1]), phi, tilt)

    def over(self, temperature: float) -> Self:
        return replace(self, values=self.values / temperature, tilt=self.tilt / temperature)

    @cached_property
    def allowed(self) -> Array:
        return self.values <= self.values.min() + HIGHEST

    @cached_property
    def halves(self) -> Array:
        """Φ at the corners of the half cells."""
        total, count = (
            _halved(_halved(a).T).T
            for a in (np.where(self.allowed, self.values, 0), self.allowed * 1.0)
        )
        return total / np.maximum(count, 0.25)

    def terms(self, i: Array, j: Array, size: int = 1) -> list[Array]:
        """Of 1, u, v and u v, on `size` by `size` half cells; u and v run from −½ to ½."""
        a, b, c, d = (self.halves[i + di, j + dj] for di in (0, size) for dj in (0, size))
        mean = np.where(self.allowed[(i + 1) // 2, (j + 1) // 2], (a + b + c + d) / 4, np.inf)
        return [mean, (c + d - a - b) / 2, (b + d - a - c) / 2, a + d - b - c]

    def __call__(self, x: Array, y: Array) -> Array:
        (i, u), (j, v) = self.axes[0].locate(x), self.axes[1].locate(y)
        c, u, v = self.terms(i, j), u - 0.5, v - 0.5
        phi = c[0] + u * (c[1] + c[3] * v) + c[2] * v + self.tilt[0] * x + self.tilt[1] * y
        return np.where(np.isnan(phi), np.inf, phi)


def _halved(values: Array) -> Array:
    """With the mean of each two rows between them."""
    found = np.repeat(values, 2, axis=0)[:-1].astype(float)
    found[1::2] = (values[:-1] + values[1:]) / 2
    return found


def _rise(first: Array, last: Array, period: float) -> float:
    """Over one period: the same all along the two ends, where both are allowed."""
    both = np.maximum(first, last) < min(first.min(), last.min()) + HIGHEST
    rises = last[both] - first[both]
    if np.abs(rises).max(initial=0) <= _CLOSED:
        return 0.0
    if np.ptp(rises) > 2 * _CLOSED:
        raise BadLandscape(
            f"the samples at the two ends of period={period:g} differ by {rises.min():.2g} to "
            f"{rises.max():.2g}, which is no even tilt; leave the last ones out, or check the "
            "period"
        )
    return float(rises.mean())
