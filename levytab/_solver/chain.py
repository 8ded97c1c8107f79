"""A generator on a frozen mesh: the rates between states, and the rates at which walkers are lost.

Whatever the solvers on the line ask of a generator B comes from solving (s − B) u = f: mean exit
times with s = 0, laws in time and slow modes with s > 0. A sink adds to the losses, a reset to the
rates, and a model with several states puts their rates side by side.

In a deep well, a way out is too rare to show in the sum of a state's rates. So paths are cut at
each return to a *home*, the bottom of a well. The pieces are short, and an ordinary factorisation
gives their probabilities to all digits. They are joined by sums of positive terms (Grassmann,
Taksar and Heyman, Oper. Res. 33 (1985) 1107).
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import scipy.linalg
import scipy.sparse

from levytab._checks import Array
from levytab._solver import propagate
from levytab._survey import scan

Matrix = Any  # dense, or one of SciPy's sparse arrays

_MOST_HOMES = 300  # each costs one more solution


class Resolvent(Protocol):
    """The inverse of s − B. Both methods take a vector, or a matrix of them as its columns."""

    def backward(self, f: Array) -> Array:
        """By start: the integral of f along a path, until it is lost or killed at the rate s."""

    def forward(self, start: Array) -> Array:
        """By state: the time that walkers from this start spend there. It is the transpose."""


@dataclass(frozen=True, eq=False)
class Chain:
    among: Matrix  # from the state of a row to that of a column, with 0 on the diagonal
    lost: Array
    homes: Array  # indices; at least one

    @property
    def size(self) -> int:
        return self.lost.size

    def resolvent(self, killing: float) -> Resolvent:
        return _Joined(self, killing)

    def stationary(self) -> Array:
        """If no walker is lost: the share of each state. It is NaN if they are not all joined."""
        pinned = Pinned(self, 0)
        with np.errstate(all="ignore"):
            times = pinned.leaking.forward(pinned.pin)
            return times / times.sum()


def homes_in(height: Array) -> Array:
    """The bottoms of the wells in a landscape that is given by state; of many, the deepest."""
    return scan.deepest_minima(height, _MOST_HOMES)


class _Joined:
    def __init__(self, chain: Chain, killing: float) -> None:
        among, homes, lost = chain.among, chain.homes, chain.lost + killing
        self.homes, self.away = homes, np.setdiff1d(np.arange(chain.size), homes)
        away, from_homes = self.away, among[homes]
        # Each row is divided by its largest rates, since those span many orders of magnitude.
        self.sizes = (abs(among).sum(axis=1) + np.abs(lost))[away]
        total, scale = (among.sum(axis=1) + lost)[away], 1 / self.sizes
        if scipy.sparse.issparse(among):
            matrix = scipy.sparse.diags_array(total) - among[away][:, away]
            matrix = scipy.sparse.diags_array(scale) @ matrix
        else:
            matrix = among[np.ix_(away, away)] * -scale[:, None]
            np.fill_diagonal(matrix, total * scale)
        self.pieces = propagate.factorise(matrix, by_rows=True)
        self.leaving_home = from_homes[:, away]
        # By state and home: the probability that this is the next home.
        self.arrives = self._on_the_way(_dense(among[:, homes][away]))
        self.lower, self.upper = _positive_factors(
            _dense(from_homes[:, homes]) + self.leaving_home @ self.arrives,
            lost[homes] + self.leaving_home @ self._on_the_way(lost[away]),
        )

    def _on_the_way(self, f: Array) -> Array:
        return self.pieces((f.T / self.sizes).T)

    def backward(self, f: Array) -> Array:
        found, on_the_way = np.empty(f.shape), self._on_the_way(f[self.away])
        at_home = f[self.homes] + self.leaving_home @ on_the_way
        at_home = _triangular(self.upper, _triangular(self.lower, at_home, True), False)
        found[self.homes], found[self.away] = at_home, on_the_way + self.arrives @ at_home
        return found

    def forward(self, start: Array) -> Array:
        found, at_home = (
            np.empty(start.shape),
            start[self.homes] + self.arrives.T @ start[self.away],
        )
        at_home = _triangular(self.lower.T, _triangular(self.upper.T, at_home, True), False)
        setting_off = start[self.away] + self.leaving_home.T @ at_home
        found[self.homes] = at_home
        found[self.away] = (self.pieces(setting_off, transposed=True).T / self.sizes).T
        return found


class Pinned:
    """The resolvent of a chain that loses no walker, on functions known up to a constant.

    They are held at 0 in one home. A loss there makes the equations regular even without killing,
    and an even source cancels that loss.
    """

    def __init__(self, chain: Chain, killing: float) -> None:
        self.pin = 1.0 * (np.arange(chain.size) == chain.homes[0])
        loss = abs(chain.among[chain.homes[:1]]).sum() * self.pin
        self.leaking = replace(chain, lost=loss).resolvent(killing)
        self.even = self.leaking.backward(np.ones(chain.size))

    def level(self, f: Array) -> float:
        """The even source that is taken from f. Without killing it is the stationary mean of f."""
        return float(self.pin @ self.leaking.backward(f) / (self.pin @ self.even))

    def backward(self, f: Array) -> Array:
        found = self.leaking.backward(f)
        return found - np.multiply.outer(self.even, self.pin @ found / (self.pin @ self.even))

    def forward(self, start: Array) -> Array:
        returned = np.multiply.outer(self.pin, self.even @ start / (self.pin @ self.even))
        return self.leaking.forward(start - returned)


def _positive_factors(among: Array, lost: Array) -> tuple[Array, Array]:
    """L and U of diag(total rates) − among. No pivot is a difference, so none loses digits.

    A state that nothing leaves has the pivot NaN, and so has every answer that rests on it.
    """
    among, lost, pivots = among.copy(), lost.copy(), np.empty(lost.size)
    with np.errstate(all="ignore"):
        for state in range(lost.size):
            later = slice(state + 1, None)
            pivots[state] = (among[state, later].sum() + lost[state]) or np.nan
            among[later, state] /= pivots[state]
            among[later, later] += np.outer(among[later, state], among[state, later])
            lost[later] += among[later, state] * lost[state]
    return np.eye(lost.size) - np.tril(among, -1), np.diag(pivots) - np.triu(among, 1)


def _triangular(matrix: Array, right: Array, lower: bool) -> Array:
    return scipy.linalg.solve_triangular(matrix, right, lower=lower, check_finite=False)


def _dense(matrix: Matrix) -> Array:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix
