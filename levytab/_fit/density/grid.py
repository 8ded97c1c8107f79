"""A wide step: many short ones, composed on a grid by squaring their matrix.

The grid must resolve the whole step, but not the short ones. Their matrix has the right first four
moments however narrow they are, and their flow is interpolated to sixth order.
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np
from scipy import ndimage

from levytab._checks import Array
from levytab._fit.density import flow, stable
from levytab._fit.density.dynamics import Dynamics
from levytab._fit.density.nodes import Nodes, matrix, rungs, stencil
from levytab._fit.steps import Steps
from levytab._process.process import Process

_WINDOW = 2.0  # in cells; the moments of a short step are matched under a Gaussian of this width
_NEIGHBOURS = np.array([-2, -1, 1, 2])
_MOMENTS = np.arange(1, 5)
_POINTS = 240  # for the integrals of those moments
_TINY = 1e-100  # smaller entries of a matrix are dropped, as subnormal products are slow
_DEEPEST = 400.0  # a higher Φ is as good as this one, and its exponentials stay finite
_FLOW_PACE = 0.25  # a short step is a small part of a relaxation time, except far out
COARSER = 0.75  # the share of the nodes in a grid that checks another


class Space(Protocol):
    """Where steps are composed: the line, or a ring."""

    def short_step(self, dynamics: Dynamics, h: float) -> Array:
        """The matrix, or a stack of them, from each node to each."""

    def places(self, steps: Steps) -> Array:
        """The two coordinates of each step in a table."""

    def read(self, power: Array, places: Array, dynamics: Dynamics, t: float, cdf: bool) -> Array:
        """The densities or the CDFs of steps of the time t, whose matrix is `power`."""


def noise_matrix(x: Array, widths: Array, dynamics: Dynamics, h: float) -> Array:
    """From node to node, by the noise of the time h alone. The end nodes take what lies beyond."""
    scale, centre, share = dynamics.free_kick(h)
    law, way = dynamics.law, x - x[:, None]
    chances = np.exp(law.log_density(way / scale - centre, share)) * widths / scale
    np.fill_diagonal(chances, 0)

    def moments(weights: Array, cells: Array) -> Array:
        terms = weights * np.exp(-((cells / _WINDOW) ** 2) / 2)
        return np.stack([(terms := terms * cells).sum(1) for _ in _MOMENTS], axis=1)

    reach = round(8 * _WINDOW)
    rows, core = np.arange(2, x.size - 2)[:, None], stable.core(dynamics.mu)
    span = np.arcsinh(reach * widths[rows] / (scale * core))
    s = span * np.linspace(-1, 1, _POINTS)
    z = core * np.sinh(s)
    weights = np.exp(law.log_density(z, share)) * core * np.cosh(s) * 2 * span / (_POINTS - 1)
    wanted = moments(weights, (z + centre) * scale / widths[rows])
    band = rows + np.arange(-3 * reach, 3 * reach + 1)
    inside, band = (band >= 0) & (band < x.size), np.clip(band, 0, x.size - 1)
    present = moments(chances[rows, band] * inside, way[rows, band] / widths[rows])
    cells = (way[rows, rows + _NEIGHBOURS] / widths[rows])[:, None]
    lacking = wanted - present
    # What is lacking lies within a cell or two, where one term of its series undoes the window.
    lacking[:, :2] += lacking[:, 2:] / (2 * _WINDOW**2)
    mended = np.linalg.solve(cells ** _MOMENTS[:, None], lacking[..., None])[..., 0]
    clear = (rows >= reach) & (rows < x.size - reach)  # nearer to an end the window is cut off
    chances[rows, rows + _NEIGHBOURS] += mended * clear
    chances[:, 0] += law.cdf((way[:, 0] - widths[0] / 2) / scale - centre, share)
    chances[:, -1] += law.above((way[:, -1] + widths[-1] / 2) / scale - centre, share)
    np.fill_diagonal(chances, 0)
    np.fill_diagonal(chances, 1 - chances.sum(1))
    return chances


def root_density(dynamics: Dynamics, x: Array) -> Array:
    """√ρ* of a process, with a largest value of 1."""
    phi = np.nan_to_num(dynamics.height(x), nan=np.inf, posinf=np.inf)
    return np.exp(-np.minimum(phi - phi.min(), _DEEPEST) / 2)


def spline_at(table: Array, places: Array) -> Array:
    return ndimage.map_coordinates(table, places, order=3, mode="nearest")


def cumulated(masses: Array) -> Array:
    """Along each row up to the nodes, by the trapezoid rule with its first correction."""
    return np.cumsum(masses, axis=1) - masses / 2 - np.gradient(masses, axis=1) / 12


class Line:
    def __init__(self, nodes: Nodes) -> None:
        self.nodes = nodes
        self._last: tuple[tuple[float, ...], Array] = (), np.empty(0)

    def _noise(self, dynamics: Dynamics, h: float) -> Array:
        """The last one is kept, since most differences change only the landscape."""
        key = dynamics.mu, dynamics.sigma, dynamics.beta, dynamics.diffusion, h
        if key != self._last[0]:
            self._last = key, noise_matrix(self.nodes.x, self.nodes.widths, dynamics, h)
        return self._last[1]

    def short_step(self, dynamics: Dynamics, h: float) -> Array:
        x, noise = self.nodes.x, self._noise(dynamics, h)
        if isinstance(dynamics.model, Process):
            weighted = np.abs(noise) * (root := root_density(dynamics, x))
            signed = noise * root  # on a slope too steep for the nodes its sum may cancel
            sound = signed.sum(1, keepdims=True) > weighted.sum(1, keepdims=True) / 2
            weighted = np.where(sound, signed, weighted)
            return weighted / weighted.sum(1, keepdims=True)
        moved = flow.flow(dynamics, x, np.full(x.size, h / 2), pace=_FLOW_PACE)[0]
        moved = np.clip(np.where(np.isnan(moved), x, moved), x[0], x[-1])
        index = stencil(np.arange(x.size, dtype=float), self.nodes.index(moved), 6)
        half = matrix(*index, x.size)
        return half @ (noise @ half)

    def places(self, steps: Steps) -> Array:
        return np.stack([self.nodes.index(steps.x), self.nodes.index(steps.y)])

    def read(self, power: Array, places: Array, dynamics: Dynamics, t: float, cdf: bool) -> Array:
        return spline_at(cumulated(power) if cdf else power / self.nodes.widths, places)

    def coarser(self) -> "Line":
        return Line(self.nodes.scaled(COARSER))

    def width_at(self, x: Array) -> Array:
        return np.interp(x, self.nodes.x, self.nodes.widths, left=np.inf, right=np.inf)


class Composed:
    """Steps of uneven times are interpolated between the rungs of a ladder."""

    def __init__(self, steps: Steps, space: Space, usual: float, longest_part: float) -> None:
        self.space, self.places = space, space.places(steps)
        ladder, rung, weights = rungs(steps.t, usual)
        used = np.unique(rung[weights != 0])
        # Every rung is a whole number of short steps, since it is 4 to 7 times a power of 2.
        self.h = usual * 2.0 ** math.floor(
            math.log2(min(longest_part, ladder[used[0]] / 4) / usual)
        )
        self.counts = [round(float(ladder[k]) / self.h) for k in used]
        self.users = [np.nonzero((rung == k) & (weights != 0)) for k in used]
        self.weights = [weights[own] for own in self.users]

    def plain(self, dynamics: Dynamics, cdf: bool) -> Array:
        found = np.zeros(self.places.shape[1])
        powers = _powers(self.space.short_step(dynamics, self.h), self.counts)
        for power, count, (own, _), weight in zip(
            powers, self.counts, self.users, self.weights, strict=True
        ):
            found[own] += weight * self.space.read(
                power, self.places[:, own], dynamics, count * self.h, cdf
            )
        return found

    def values(self, dynamics: Dynamics, cdf: bool) -> Array:
        found = self.plain(dynamics, cdf)
        return found if cdf else np.log(found)


def _powers(one: Array, counts: list[int]) -> Iterator[Array]:
    """For increasing counts, each with at most three binary digits."""
    squares, top = {0: one}, 0
    for count in counts:
        while top < count.bit_length() - 1:
            square = squares[top] @ squares[top]
            square[np.abs(square) < _TINY] = 0
            squares.pop(top - 2, None)
            top += 1
            squares[top] = square
        power = squares[top]
        for digit in top - 1, top - 2:
            if digit >= 0 and count >> digit & 1:
                power = power @ squares[digit]
        yield power
