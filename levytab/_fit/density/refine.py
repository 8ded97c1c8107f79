"""Shortens the parts of composed steps and adds nodes, until a rival grid gives the same densities.

Two grids may miss the same ripples, so the landscape is also read between the nodes.
"""

import math

import numpy as np

from levytab._checks import Array
from levytab._fit.density import grid, ring
from levytab._fit.density.dynamics import Dynamics
from levytab._fit.density.nodes import lagrange
from levytab._fit.steps import Steps
from levytab._process.process import Process

SHORTER = 4  # the factor between the parts of a grid and of its rival
FAINT = 1e-3  # a density times its step's scale; below it the grid may hold only ripples
_ROUNDS = 7
MOST_NODES = 900  # of a line that is refined further; a product of its matrices then takes 5 GFLOP
_TOLERANCE = 0.003, 0.01  # in the mean logarithm of a density, for many steps and for few
_MOST_BIAS = 0.3  # errors; between those bounds the tolerance is this over √steps
_CELLS = np.array([-1.382, -0.382, 0.618, 1.618])  # golden, so that no ripple is in step with them
_BETWEEN = lagrange(_CELLS[None], np.zeros(1))[0]


def tolerance(steps: int) -> float:
    return float(np.clip(_MOST_BIAS / math.sqrt(steps), *_TOLERANCE))


def refined(
    steps: Steps, space: grid.Line | ring.Ring, part: float, first: Dynamics, enough: float
) -> tuple[grid.Line | ring.Ring, float, float]:
    """The grid, its part, and by how much more than `enough` the mean logarithm may still err."""
    usual, scale = first.frame.usual, np.median(np.abs(steps.y - steps.x))

    def density(space: grid.Space, part: float) -> Array:
        return scale * grid.Composed(steps, space, usual, part).plain(first, cdf=False)

    part = grid.Composed(steps, space, usual, part).h
    for count in range(_ROUNDS + 1):
        own, rival = density(space, part), density(space.coarser(), part / SHORTER)
        missed = _missed(steps, space, first)
        doubts = _gaps(own, rival) + missed
        if doubts.mean() <= enough or count == _ROUNDS:
            break
        by_part = missed.mean() < enough
        if by_part:
            shorter = density(space, part / SHORTER)
            by_part = _gaps(own, shorter).mean() > _gaps(shorter, rival).mean()
        if by_part:
            part /= SHORTER
        elif isinstance(space, grid.Line) and space.nodes.x.size <= MOST_NODES:
            space = finer(space, steps.y, doubts)
        else:
            break
    return space, part, max(float(doubts.mean()) - enough, 0)


def _gaps(one: Array, other: Array) -> Array:
    """Between their logarithms, up to 1. It is 1 also if one of them is negative or NaN."""
    gaps = np.fmin(np.abs(np.log(one / other)), 1)
    return np.where((np.abs(one) < FAINT) & (np.abs(other) < FAINT), 0, gaps)


def _missed(steps: Steps, space: grid.Line | ring.Ring, first: Dynamics) -> Array:
    """Of Φ between the nodes; or of the force, by how many cells it moves a walker in one."""
    cell = space.width_at(steps.y)
    curve = first.height if isinstance(first.model, Process) else first.force
    missed = np.abs(curve(steps.y) - _BETWEEN @ curve(steps.y + _CELLS[:, None] * cell))
    if not isinstance(first.model, Process):
        rate = (first.sigma / cell) ** first.mu + first.diffusion / cell**2
        missed *= np.minimum(1 / rate, steps.t) / cell
    return np.fmin(missed, 1)


def finer(line: grid.Line, places: Array, doubts: Array) -> grid.Line:
    """With half as many nodes again, over the stretch of the doubts."""
    order = np.argsort(places)
    low, high = np.interp([0.02, 0.98], np.cumsum(doubts[order]) / doubts.sum(), places[order])
    middle = np.array([(low + high) / 2])
    width = max(high - low, 20 * line.width_at(middle)[0])
    return grid.Line(line.nodes.crowded(middle[0], width, line.nodes.x.size / 2))
