"""Maximises a likelihood by Fisher's scoring.

The outer product of the steps' scores stands for the information (Berndt, Hall, Hall and Hausman,
1974). A move is then a bounded least-squares problem. The scores are differences along axes on
which the errors are 1, so that neither units nor correlations cost digits.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from levytab._checks import Array
from levytab._fit.likelihood import Likelihood
from levytab._fit.parameters import NOISE, Parameters

_NUDGE = 0.01  # of an error, for a difference; it moves the estimate by half as much
_SOUND_NUDGE = 1e-4, 0.3  # outside these shares of an error a difference is taken again
_RESIZINGS = 8
_LARGEST_ERROR = 1e3  # in sizes of a parameter; it bounds an axis that the data say nothing of
_BLIND = 0.3  # a parameter whose error is such a share of that bound is on such an axis
_WIDEST_NUDGE = 0.1  # in sizes of a parameter, since the likelihood may be far from linear in it
_WIDEST_IN_RANGE = 1e-3  # the same for mu, beta and the diffusion
_RIDGE = 1e-12  # keeps rounding from making the information indefinite
_MOST_IN_NOISE = 0.4  # a move changes mu, beta or the logarithm of the scale by no more
_HALVINGS = 12
_DOUBLINGS = 6
_FLOOR = 50.0  # a step whose density is undefined counts as so many e-folds less likely


class Summit(NamedTuple):
    vector: Array
    logs: Array  # of each step
    axes: Array  # the covariance is axes @ axes.T
    gain: float  # in log-likelihood, that a further move promises
    risen: float  # by which it has grown in this climb
    blind: Array  # by parameter, whether the data say nothing of it


class Climber:
    def __init__(self, parameters: Parameters, tick: Callable[[], None]) -> None:
        self.parameters, self.tick = parameters, tick
        self._units = np.full(len(parameters.names), np.inf)  # until `first_axes` has found them

    def logs(self, likelihood: Likelihood, vector: Array, before: Array | None = None) -> Array:
        self.tick()
        try:
            found = likelihood.logs(self.parameters.model(vector))
        except (ValueError, ArithmeticError):  # the numbers are out of the model's range
            found = np.full(likelihood.steps.size, np.nan)
        if (sound := np.isfinite(found)).all():
            return found
        if before is None:
            before = np.full(found.size, np.min(found[sound], initial=0))
        return np.where(sound, found, before - _FLOOR)

    def first_axes(self, likelihood: Likelihood, vector: Array) -> Array:
        """The error of each parameter if the others are known. That also tells its unit."""
        noise = np.isin(self.parameters.names, NOISE)
        guess = np.where(noise | (vector == 0), 1, np.abs(vector))
        logs, axes = (
            self.logs(likelihood, vector),
            np.diag(guess / math.sqrt(likelihood.steps.size)),
        )
        for k in range(vector.size):
            axes[:, k] = self._score(likelihood, vector, logs, axes[:, k], k)[0]
        self._units = np.where(noise, 1, np.diag(axes))
        return axes

    def _sizes(self, vector: Array) -> Array:
        return np.maximum(np.abs(vector), self._units)

    def climb(
        self, likelihood: Likelihood, vector: Array, axes: Array, enough: float, moves: int
    ) -> Summit:
        """Until a move promises less than `enough`, or for so many moves."""
        logs = self.logs(likelihood, vector)
        at_first = logs.sum()
        for count in range(moves + 1):
            axes, gradient = self._surveyed(likelihood, vector, logs, axes)
            move = self._move(vector, axes, gradient)
            slope = float(gradient @ move)
            gain = slope - float(move @ move) / 2
            if gain < enough or count == moves:
                break
            further, higher = self._searched(likelihood, vector, logs, axes @ move, slope)
            risen = higher.sum() - logs.sum()
            vector, logs = further, higher
            if risen < enough / 10:  # the promise came from rounding, or from an edge
                gain = min(gain, _NUDGE * slope) if risen <= 0 else risen
                break
        blind = np.linalg.norm(axes, axis=1) > _BLIND * _LARGEST_ERROR * self._sizes(vector)
        return Summit(vector, logs, axes, gain, float(logs.sum() - at_first), blind)

    def _surveyed(
        self, likelihood: Likelihood, vector: Array, logs: Array, axes: Array
    ) -> tuple[Array, Array]:
        """New axes, on which the information is 1, and the gradient along them."""
        scores, axes = np.empty((vector.size, logs.size)), axes.copy()
        for k in range(vector.size):
            axes[:, k], scores[k] = self._score(likelihood, vector, logs, axes[:, k], k)
        bound = axes / (_LARGEST_ERROR * self._sizes(vector)[:, None])
        information = scores @ scores.T + bound.T @ bound
        information += _RIDGE * np.diag(np.diag(information))
        # An upper factor keeps the axes triangular, so that most of them leave the noise alone.
        factor = linalg.cholesky(information[::-1, ::-1], lower=True)
        turn = linalg.solve_triangular(factor, np.eye(vector.size), lower=True).T[::-1, ::-1]
        return axes @ turn, turn.T @ scores.sum(1)

    def _score(
        self, likelihood: Likelihood, vector: Array, logs: Array, axis: Array, own: int
    ) -> tuple[Array, Array]:
        """An axis of about one error, and each step's derivative along it."""
        low, high, (least, most) = self.parameters.low, self.parameters.high, _SOUND_NUDGE
        in_range = _WIDEST_IN_RANGE * np.maximum(vector, 1)
        widest = np.where(np.isfinite(low), in_range, _WIDEST_NUDGE * self._sizes(vector))
        given = axis
        for _ in range(_RESIZINGS):
            share = 1 / max(1 / _NUDGE, np.max(np.abs(axis) / widest))
            ends = [vector + sign * share * axis for sign in (1, -1)]
            back = not low[own] <= ends[0][own] <= high[own]
            if (outside := (ends[back] < low) | (ends[back] > high)).any():
                axis = np.where(outside, 0, axis)  # another parameter is on its edge
            share = -share if back else share
            change = self.logs(likelihood, vector + share * axis, logs) - logs
            change[change == -_FLOOR] *= np.mean(change == -_FLOOR) > 0.5
            size = math.sqrt(change @ change)
            if least < size < most or (size <= least and abs(share) < _NUDGE):
                break
            axis = axis * abs(share) / _NUDGE * np.clip(_NUDGE / (size + 1e-300), 1e-4, 1e4)
        else:
            return given, np.zeros(logs.size)
        size = max(size, least)
        return axis * abs(share) / size, change * np.sign(share) / size

    def _move(self, vector: Array, axes: Array, gradient: Array) -> Array:
        """Along the axes, the best move that stays within the ranges."""
        low, high = self.parameters.low - vector, self.parameters.high - vector
        move = axes @ gradient
        if ((low <= move) & (move <= high)).all():
            return gradient
        errors = np.linalg.norm(axes, axis=1)
        inverse = linalg.solve_triangular(axes / errors[:, None], np.eye(vector.size), lower=True)
        bounds = low / errors, high / errors
        return inverse @ optimize.lsq_linear(inverse, gradient, bounds, method="bvls").x

    def _searched(
        self, likelihood: Likelihood, vector: Array, logs: Array, move: Array, slope: float
    ) -> tuple[Array, Array]:
        """A higher place along the move, or the old one."""
        names, low, high = self.parameters.names, self.parameters.low, self.parameters.high
        in_noise = np.abs(move[np.isin(names, ("mu", "beta", "sigma"))]).max(initial=1e-300)
        longest = _MOST_IN_NOISE / in_noise

        def tried(length: float) -> tuple[float, Array, Array]:
            place = np.clip(vector + length * move, low, high)
            found = self.logs(likelihood, place, logs)
            return float((found - logs).sum()), place, found

        length = min(1.0, longest)
        for _ in range(_HALVINGS):
            best = tried(length)
            summit = (
                slope * length**2 / max(2 * (slope * length - best[0]), 1e-300)
            )  # of a parabola
            if best[0] > 0:
                break
            length = max(summit, length / 10)
        else:
            return vector, logs
        if summit < 0.7 * length:
            best = max(best, tried(summit), key=lambda own: own[0])
        for _ in range(_DOUBLINGS):
            if summit < 1.5 * length or length >= longest:
                break
            length = min(summit, 2.5 * length, longest)
            if (further := tried(length))[0] <= best[0]:
                break
            best = further
            summit = slope * length**2 / max(2 * (slope * length - best[0]), 1e-300)
        return best[1:]
