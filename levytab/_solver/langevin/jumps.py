"""The noise's part of a generator, as weights on the values at uneven nodes.

A function is a cubic between nodes, which the jumps are integrated against. Jumps shorter than a
step count through their second to fourth moments. Their first is a drift, which is left to the
caller.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from levytab._checks import Array
from levytab._process.noise import Noise
from levytab._solver.propagate import Sparse

_NEAR = 4  # intervals on each side, over which the rate varies enough to need the finer rule
_FINE_RULE, _PLAIN_RULE = (np.polynomial.legendre.leggauss(points) for points in (5, 3))
_ROWS_AT_ONCE = 64  # so that their rates stay in the cache
_IMAGES = 24  # periods on each side; jumps that go further land evenly
_IMAGE_SAMPLES = 2**14 + 1


class Piece(NamedTuple):
    """Between two lengths, the rate of jumps to one side is a factor times a power of z."""

    low: float
    high: float
    factor: float
    power: float


class Jumps(NamedTuple):
    """A noise, which may be coarsened below `delta`."""

    noise: Noise
    delta: float | None

    @property
    def mirrored(self) -> "Jumps":
        return self._replace(noise=self.noise._replace(beta=-self.noise.beta))

    def pieces(self, side: int) -> list[Piece]:
        noise, delta = self.noise, self.delta or 0
        share = noise.strength * (1 + (2 * side - 1) * noise.beta) / 2
        found = [Piece(delta, noise.eps2, share, -1 - noise.mu)] if share > 0 else []
        return found + ([Piece(0, delta, noise.coarse(delta)[side] / delta, 0)] if delta else [])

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


class Landings:
    """Of the jumps from the nodes `rows`, which land between x[1] and x[−2]."""

    def __init__(self, x: Array, rows: Array, jumps: Jumps) -> None:
        self.x, self.rows, self.jumps, self.own = x, rows, jumps, x[rows]
        self.step = np.minimum(x[rows] - x[rows - 1], x[rows + 1] - x[rows])
        # By interval, from the second to the last but one: its four nodes, and their cubics.
        self.first, self.widths = x[1:-2], np.diff(x)[1:-1]
        self.nodes = np.arange(self.first.size)[:, None] + np.arange(4)
        self.cubics = _coefficients((x[self.nodes] - self.first[:, None]) / self.widths[:, None])

    def weights(self, fold: Sparse) -> Sparse | Array:
        """By row and column of `fold`, which is by node. It is dense if any jumps are long."""
        local, distant = self._short(), []
        for side in 0, 1:
            for piece in self.jumps.pieces(side):
                nearest, count = self._reached(side, piece)
                whole = np.maximum(count - _NEAR - 1, 0) * bool(piece.power)
                local += self._listed(side, piece, nearest, count, whole)
                if piece.power:
                    first = nearest + _NEAR if side else nearest - _NEAR - whole + 1
                    distant.append((piece, first, first + whole))
        if not distant:
            return local @ fold
        found = (local @ fold).toarray()
        self._add_distant(found, distant, fold)
        return found

    def at_shares(self, shares: Array, weights: Array) -> Sparse:
        """By interval and share of its width, and then by node: the cubic there times a weight."""
        values = np.einsum("p,pk,jkn->jpn", weights, shares[:, None] ** np.arange(4), self.cubics)
        nodes = np.broadcast_to(self.nodes[:, None], values.shape)
        starts = np.arange(0, values.size + 1, 4)
        shape = starts.size - 1, self.x.size
        return scipy.sparse.csr_array((values.ravel(), nodes.ravel(), starts), shape)

    def _short(self) -> Sparse:
        nodes, step = self.rows[:, None] + np.arange(-2, 3), self.step[:, None]
        terms = _coefficients((self.x[nodes] - self.own[:, None]) / step)
        weights = sum(self.jumps.short(k, step) / step**k * terms[:, k] for k in (2, 3, 4))
        return self._sparse(np.arange(self.rows.size), nodes, np.asarray(weights))

    def _sparse(self, rows: Array, nodes: Array, weights: Array) -> Sparse:
        entries = weights.ravel(), (np.repeat(rows, nodes.shape[1]), nodes.ravel())
        return scipy.sparse.csr_array(entries, (self.rows.size, self.x.size))

    def _reached(self, side: int, piece: Piece) -> tuple[Array, Array]:
        """By row: the nearest interval that these jumps may land in, and how many there are."""
        sign = 2 * side - 1
        nearest, furthest = (
            np.clip(np.searchsorted(self.first, self.own + sign * z, "right") - 1, 0, None)
            for z in (piece.low, piece.high)
        )
        return nearest, sign * (furthest - nearest) + 1

    def _listed(
        self, side: int, piece: Piece, nearest: Array, count: Array, left_out: Array
    ) -> Sparse:
        """Interval by interval, except so many after the near ones. The piece may end in any."""
        sizes = count - left_out
        row = np.repeat(np.arange(sizes.size), sizes)
        rank = np.arange(row.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        at = nearest[row] + (2 * side - 1) * (rank + left_out[row] * (rank >= _NEAR))
        width = self.widths[at]
        start = self.first[at] - self.own[row] if side else self.own[row] - self.x[at + 2]
        skipped = np.clip(np.maximum(self.step[row], piece.low) - start, 0, width)
        half = (np.clip(piece.high - start, skipped, width) - skipped)[:, None] / 2
        along = skipped[:, None] + half * (1 + _FINE_RULE[0])
        z = np.where(half > 0, start[:, None] + along, 1)
        rates, shares = piece.factor * z**piece.power * half * _FINE_RULE[1], along / width[:, None]
        powers = (shares if side else 1 - shares)[:, :, None] ** np.arange(4)
        moments = np.einsum("ip,ipk->ik", rates, powers)
        return self._sparse(row, self.nodes[at], np.einsum("ik,ikn->in", moments, self.cubics[at]))

    def _add_distant(
        self, found: Array, distant: list[tuple[Piece, Array, Array]], fold: Sparse
    ) -> None:
        """Each piece comes with the range of intervals, by row, that it covers whole."""
        shares = (1 + _PLAIN_RULE[0]) / 2
        reading = (self.at_shares(shares, _PLAIN_RULE[1] / 2) @ fold).T.tocsr()
        interval, widths = np.arange(self.first.size)[:, None], self.widths[:, None]
        for begin in range(0, self.rows.size, _ROWS_AT_ONCE):
            part = slice(begin, begin + _ROWS_AT_ONCE)
            factor = widths * sum(
                piece.factor * ((interval >= low[part]) & (interval < high[part]))
                for piece, low, high in distant
            )
            z = (self.first[:, None] - self.own[part])[:, None] + (widths * shares)[:, :, None]
            rates = np.abs(z, out=z) ** distant[0][0].power * factor[:, None]
            found[part] += (reading @ rates.reshape(-1, rates.shape[2])).T


def _coefficients(places: Array) -> Array:
    """By stencil, power and node: the weights in the polynomial through the nodes."""
    return np.linalg.inv(places[:, :, None] ** np.arange(places.shape[1]))


def round_the_ring(x: Array, jumps: Jumps) -> tuple[Array, Array]:
    """The jumps that land further than the next period. x is one period, with both its ends.

    Returns their rates by node and interval, and by node their mean. The mean leaves out that of
    all jumps longer than a period, which is the same everywhere and may be infinite.
    """
    period, own = x[-1] - x[0], x[:-1]
    z, rates, mean = period * np.linspace(-1, 1, _IMAGE_SAMPLES), np.zeros(1), np.zeros(1)
    for side, sign in enumerate((-1, 1)):
        beyond = jumps.between(side, 0, z + period * np.c_[2:_IMAGES], math.inf).sum(axis=0)
        beyond -= z / period * jumps.between(side, 0, (_IMAGES - 0.5) * period, math.inf)
        rates = rates + np.abs(np.diff(np.interp(sign * (x - own[:, None]), z, beyond)))
        mean = mean - sign * jumps.between(side, 1, period, np.abs(x[-side] - own) + period)
    return rates, mean
