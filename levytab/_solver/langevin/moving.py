"""Follows the law from a point start on nodes that move with its peak, in steps of time.

Only the drift changes from step to step, and its part of the generator is banded. So the factors
of one step's dense matrix serve for many later ones, by iterating on the difference.
"""

import itertools
import math

import numpy as np
from scipy.interpolate import CubicSpline

from levytab._checks import Array
from levytab._solver.langevin.forward import Forward, cdf_of_a_point
from levytab._solver.langevin.way import Way
from levytab._solver.propagate import Solver

# Of a step in time with two implicit stages. It is of second order, and damps what is too fast.
_GAMMA = 1 - math.sqrt(0.5)
_MOST_EVEN_STEPS = 2000  # round a ring
_SETTLED = 2e-8  # change of the CDF that ends an iteration; a thousand steps stay below 2e-5
_MOST_ITERATIONS = 10  # of a stage. New factors cost about 80, and save some in the next stages.


class _Stages:
    """Implicit steps, with the factors of an earlier one for as long as they serve."""

    def __init__(self) -> None:
        self.kept: tuple[Forward, float, Solver] | None = None

    def step(self, equation: Forward, h: float, u: Array, guess: Array) -> Array:
        if self.kept:
            earlier, own_h, solve = self.kept
            before = math.inf
            for _ in range(_MOST_ITERATIONS):
                difference = equation.carried(guess) - earlier.carried(guess)
                found = solve(guess + own_h * ((u - guess) / h + difference))
                change, guess = np.abs(equation.cdf(found) - equation.cdf(guess)).max(), found
                if change < _SETTLED:
                    return found
                if not change < before:
                    break
                before = change
        self.kept = equation, h, equation.implicit_step(h)
        return self.kept[2](u)


def cdf(equation: Forward, way: Way, times: Array, step: float, x: Array) -> Array:
    """By time, at the inner ones of the nodes x. `step` is in ln t.

    The equation's nodes are where they stand at the last time.
    """
    y, ring, end = equation.x, equation.plan.ring, float(way.at(times[-1]))
    ladder = np.exp(np.arange(math.log(way.earliest), math.log(times[-1]), step))
    if ring:  # a peak that runs must see each bump of the force
        count = min(int(2 * np.ptp(way.places) / np.ptp(y) / step), _MOST_EVEN_STEPS)
        ladder = np.append(ladder, np.linspace(0, times[-1], count))
    u = equation.lifted(cdf_of_a_point(y, end % y[-1] if ring else end))
    found, stages, rate = [0 * x[1:-1]] * int(times[0] == 0), _Stages(), 0 * u
    for before, after in itertools.pairwise(np.union1d(ladder, [0, *times])):
        h = _GAMMA * (after - before)
        first, second = (
            equation.moved(at - end, float(way.speed(at))) for at in way.at([before + h, after])
        )
        rate = (stages.step(first, h, u, u + h * rate) - u) / h
        midway = u + (after - before - h) * rate
        u = stages.step(second, h, midway, midway + h * rate)
        rate = (u - midway) / h
        if after in times:
            found.append(_at(x - (way.at(after) - end), equation, u))
    return np.array(found)


def _at(places: Array, equation: Forward, u: Array) -> Array:
    y, ring = equation.x, equation.plan.ring
    turns, places = np.divmod(places, y[-1]) if ring else (0, np.clip(places, y[0], y[-1]))
    index, own = np.arange(y.size), np.concatenate([[0], equation.cdf(u), [1]])
    found = CubicSpline(index, own)(CubicSpline(y, index)(places)) + turns
    return np.asarray(found[1:-1] - found[0] * ring)
