"""The generator of drift and noise, on values at uneven nodes.

A function is a cubic between nodes, which the jumps are integrated against. Jumps shorter than a
step count through their first four moments, and the drift is differenced upwind to fifth order.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg

from levytab._checks import Array
from levytab._process.noise import Noise

# Of a step in time with two implicit stages. It is of second order, and damps what is too fast.
GAMMA = 1 - math.sqrt(0.5)
_GHOSTS = 4  # nodes beyond each end
_IMAGES = 24  # periods on each side; jumps that go further land evenly
_UPWIND = np.array([-2, 15, -60, 20, 30, -3]) / 60
_FIRST_ORDER = np.array([0, 0, -1, 1, 0, 0])  # beside a break, where the function may jump
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(5)


class Jumps(NamedTuple):
    """A noise, which may be coarsened below `delta`."""

    noise: Noise
    delta: float | None

    @property
    def mirrored(self) -> "Jumps":
        return self._replace(noise=self.noise._replace(beta=-self.noise.beta))

    def pieces(self, side: int) -> list[tuple[float, float, float, float]]:
        """Between two lengths, the rate of jumps to a side is a factor times a power of z."""
        noise, delta = self.noise, self.delta or 0
        share = noise.strength * (1 + (2 * side - 1) * noise.beta) / 2
        found = [(delta, noise.eps2, share, -1 - noise.mu)] if share > 0 else []
        return found + ([(0, delta, noise.coarse(delta)[side] / delta, 0)] if delta else [])

    def between(self, side: int, order: int, near: Array | float, far: Array | float) -> Array:
        """The moment of the jumps with lengths in between."""
        found = np.zeros(np.broadcast_shapes(np.shape(near), np.shape(far)))
        for low, high, factor, power in self.pieces(side):
            a, b, power = np.clip(near, low, high), np.clip(far, low, high), power + order + 1
            found += factor * ((b**power - a**power) / power if power else np.log(b / a))
        return found

    def short(self, order: int, z: Array) -> Array:
        if self.delta is None:
            return self.noise.short(order, z)
        left, right = (self.between(side, order, 0, z) for side in (0, 1))
        return right + (-1) ** order * left + self.noise.coarse(self.delta).drift * (order == 1)


class Generator(NamedTuple):
    """On the line it has two more columns, for the values below and above all inner nodes."""

    x: Array  # with the nodes beyond the ends
    rows: Array  # which of those have one
    columns: Array  # by node
    noise: Array  # the matrix without a drift
    own: Array  # the drift of the shortest jumps
    beside: Array  # whether a row is beside a break

    @classmethod
    def of(
        cls,
        x: Array,
        rows: Array,
        columns: Array,
        jumps: Jumps,
        breaks: Array,
        further: Array | float,
    ) -> Self:
        near = np.minimum(x[rows] - x[rows - 1], x[rows + 1] - x[rows])
        noise = np.zeros((columns.max() + 1, rows.size))
        np.add.at(noise, columns, _rows(x, rows, near, jumps, further).T)
        beside = np.abs(np.searchsorted(x, breaks) - rows[:, None]).min(axis=1, initial=9) <= 4
        return cls(x, rows, columns, noise.T, jumps.short(1, near), beside)

    def matrix(self, drift: Array) -> Array:
        drift, found, every = drift + self.own, self.noise.copy(), np.arange(self.rows.size)
        up = (drift > 0)[:, None]
        nodes = self.rows[:, None] + np.arange(-3, 3) + up
        # Differences along the nodes' numbers stay stable however fast the steps grow.
        weights = np.where(self.beside[:, None], _FIRST_ORDER, _UPWIND)
        weights = np.where(up, -weights[:, ::-1], weights)
        step = (weights * (self.x[nodes] - self.x[self.rows, None])).sum(axis=1)
        np.add.at(found, (every[:, None], self.columns[nodes]), (drift / step)[:, None] * weights)
        found[every, every] = 0
        found[every, every] = -found.sum(axis=1)  # so that a constant stays one
        return found


def on_line(x: Array, jumps: Jumps, breaks: Array) -> Generator:
    """The first and the last node count as outside."""
    ghosts, count = np.arange(1, _GHOSTS + 1), x.size - 2
    wider = np.concatenate(
        [x[0] - (x[1] - x[0]) * ghosts[::-1], x, x[-1] + (x[-1] - x[-2]) * ghosts]
    )
    columns = np.pad(np.arange(count), _GHOSTS + 1, constant_values=(count, count + 1))
    found = Generator.of(wider, np.arange(count) + _GHOSTS + 1, columns, jumps, breaks, 0)
    for side, last in enumerate(wider[[1, -2]]):
        found.noise[:, count + side] += jumps.between(side, 0, np.abs(x[1:-1] - last), math.inf)
    return found


def on_ring(x: Array, jumps: Jumps, breaks: Array) -> Generator:
    """The last node is the first one a period later, and has no row."""
    period, count = x[-1] - x[0], x.size - 1
    index = np.arange(-count - 1, 2 * count + 2)
    wider, further = x[index % count] + index // count * period, np.zeros((count, count))
    for side in 0, 1:
        for turn in range(2, _IMAGES):
            z = turn * period + (2 * side - 1) * (x - x[:-1, None])
            further += np.abs(np.diff(jumps.between(side, 0, z, math.inf)))
        further += jumps.between(side, 0, z.max(axis=1), math.inf)[:, None] * np.diff(x) / period
    rows, breaks = np.arange(count) + count + 1, (breaks + period * np.c_[-1:2]).ravel()
    return Generator.of(
        wider, rows, index % count, jumps, breaks, np.pad(further, ((0, 0), (0, 2 * count)))
    )


def _rows(x: Array, rows: Array, near: Array, jumps: Jumps, further: Array | float) -> Array:
    """Of the jumps that land from x[1] to x[−2], and of `further` ones, even in each interval."""
    widths, own = np.diff(x), x[rows, None]
    intervals = np.arange(1, x.size - 2)
    start, width = x[intervals] - own, widths[intervals]
    moments = np.zeros((4, *start.shape)) + further / np.arange(1, 5)[:, None, None]
    for side, sign in enumerate((-1, 1)):
        first = start if side else -start - width
        for low, high, factor, power in jumps.pieces(side):
            a, b = (
                np.maximum(first, np.maximum(near, low)[:, None]),
                np.minimum(first + width, high),
            )
            at = np.nonzero(b > a)
            size = width[at[1]]
            half = np.where((a == first) & (b < high), width, b - a)[at] / 2
            skipped, a, sums = (a - first)[at], a[at], np.zeros((4, size.size))
            for point, weight in zip(_POINTS + 1, _WEIGHTS, strict=True):
                part = (skipped + half * point) / size
                term = weight * factor * half * (a + half * point) ** power
                for k in range(4):
                    sums[k] += term
                    term = term * (part if sign > 0 else 1 - part)
            moments[:, at[0], at[1]] += sums
    columns = intervals[:, None] + np.arange(-1, 3)
    cubics = _coefficients((x[columns] - x[intervals, None]) / width[:, None])
    found = np.zeros((rows.size, x.size))
    for node in range(4):
        found[:, node : node + intervals.size] += np.einsum(
            "krj,jk->rj", moments, cubics[:, :, node]
        )

    every = np.arange(rows.size)[:, None]
    columns = rows[:, None] + np.arange(-2, 3)
    terms = _coefficients((x[columns] - own) / near[:, None])
    for k in 2, 3, 4:
        found[every, columns] += (jumps.short(k, near) / near**k)[:, None] * terms[:, k]
    return found


def _coefficients(places: Array) -> Array:
    """By stencil, power and node: the weights in the polynomial through the nodes."""
    return np.linalg.inv(places[:, :, None] ** np.arange(places.shape[1]))


def solver(matrix: Array) -> Callable[[Array], Array]:
    """Rows are scaled first, since their sizes differ by many powers of ten."""
    sizes = np.abs(matrix).max(axis=1)
    factors = scipy.linalg.lu_factor(matrix / sizes[:, None], overwrite_a=True)
    return lambda right: scipy.linalg.lu_solve(factors, (right.T / sizes).T)


def evolved(matrix: Array, start: Array, times: Array, quickest: float) -> Array:
    """exp(t · matrix) @ start by time, from one short implicit step that is squared many times."""
    first = min(times[times > 0].min(initial=np.inf), quickest)
    step = max(first / 1024, times[-1] * 2.0**-40)
    one = np.eye(len(matrix))
    inverse = solver(one - GAMMA * step * matrix)(one)
    power = inverse @ (inverse * (1 - GAMMA) - one * (1 - 2 * GAMMA)) / GAMMA
    counts, parts = np.divmod(times / step, 1)
    found = start + parts[:, None] * (power @ start - start)
    while True:
        odd = counts % 2 == 1
        found[odd], counts = found[odd] @ power.T, counts // 2
        if not counts.any():
            return found
        power[np.abs(power) < 1e-140] = 0  # products that underflow are very slow
        power = power @ power
