"""The backward equation on the cells of an interval, which walkers leave for good."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from levytab._checks import Array, Interval
from levytab._solver import propagate
from levytab._solver.line import generator
from levytab._solver.line.landing import Landing
from levytab._solver.mesh import Mesh
from levytab._solver.propagate import Solver, Sparse
from levytab._survey.line.rates import Rates


@dataclass(frozen=True, eq=False)
class Backward:
    among: Sparse  # the rates between the cells
    leaving: Array  # per cell: the rate of exits,
    dropped: Array  # and of jumps to places inside that are too high to be followed
    starts: Sparse  # by start and cell: its probability
    home: int  # a cell that walkers often return to
    landing: Landing | None = None

    @classmethod
    def of(cls, rates: Rates, mesh: Mesh, interval: Interval, starts: Sparse) -> "Backward":
        """`starts` is by start and cell of the whole mesh."""
        followed = cls.followed(rates, mesh, interval)
        inside = (mesh.x > interval[0]) & (mesh.x < interval[1])
        matrix = generator.jump_rates(rates, mesh, followed)[0]
        # A room that no jump connects with the starts would make the equations singular.
        cells = np.flatnonzero(followed)
        _, room = scipy.sparse.csgraph.connected_components(matrix[cells][:, cells])
        cells = cells[np.isin(room, room[starts.sum(axis=0)[cells] > 0])]
        matrix, starts = matrix[cells], starts[:, cells]
        depth = starts.sum(axis=0) if rates.phi is None else -rates.phi(mesh.x[cells])
        leaving, dropped = matrix @ ~inside, matrix @ (inside & ~followed)
        landing = Landing(rates, mesh, interval, mesh.x[cells])
        return cls(matrix[:, cells], leaving, dropped, starts, int(np.argmax(depth)), landing)

    @staticmethod
    def followed(rates: Rates, mesh: Mesh, interval: Interval) -> Array:
        low, high = interval if rates.survey.period else rates.survey.domain
        return mesh.live & (mesh.x > max(low, interval[0])) & (mesh.x < min(high, interval[1]))

    def solver(self, killing: float) -> Solver:
        """Solves (killing − B) u = f, for the backward generator B.

        In a deep well, exits are too rare to show in the sums of the rates. So paths are cut at
        each return to `home`, which makes them short, and are joined by sums of positive terms.
        """
        home, lost = self.home, self.leaving + killing
        total = self.among.sum(axis=1) + lost
        away = np.arange(total.size) != home
        # Each row is divided by its total rate, since those span many orders of magnitude.
        scaled = scipy.sparse.diags_array(away / total) @ self.among
        scaled = scaled @ scipy.sparse.diags_array(away * 1.0)
        solve = propagate.factorise(scipy.sparse.eye_array(total.size) - scaled)
        onward = self.among[[home]].toarray()[0]
        ends = lost[home] + onward @ solve(away * lost / total)
        returns = solve(away * (self.among @ ~away) / total) + ~away

        def whole(f: Array) -> Array:
            on_the_way = solve(away * f / total)
            return on_the_way + returns * (f[home] + onward @ on_the_way) / ends

        return whole

    @cached_property
    def _inverse(self) -> Solver:
        return self.solver(0)

    @cached_property
    def mean(self) -> Array:
        """Per start. NaN if it is infinite, or rests on places that are not followed."""
        if not (self.leaving.any() and (self.among.sum(axis=1) + self.leaving).all()):
            return np.full(self.starts.shape[0], np.nan)
        with np.errstate(all="ignore"):
            refused = self.starts @ self._inverse(self.dropped)
            mean = self.starts @ self._inverse(np.ones(self.leaving.size))
        return np.where(refused < 1e-3, mean, np.nan)

    def share_of_mean(self, cells: Array) -> Array:
        """Per start: the share of its mean that walkers from these cells add."""
        return self.starts @ (cells * self._inverse(np.ones(cells.size))) / self.mean

    @cached_property
    def decay_rate(self) -> float:
        size = self.leaving.size
        inverse = scipy.sparse.linalg.LinearOperator((size, size), self._inverse, dtype=float)
        slowest = scipy.sparse.linalg.eigs(
            inverse, 1, v0=np.ones(size), tol=1e-9, return_eigenvectors=False
        )
        return float((1 / slowest[0]).real)

    def overshoot(self, distances: Array) -> tuple[Array, Array]:
        """By start, side and distance: the probability to land further out, and the doubt."""
        assert self.landing is not None
        found = np.empty((self.starts.shape[0], 2, distances.size + 2))
        blur = np.array([[self.landing.blur(side)] for side in (0, 1)])
        for side in 0, 1:
            rates = self.landing.beyond(side, np.concatenate([[0], blur[side], distances]))
            found[:, side] = self.starts @ np.array([self._inverse(rate) for rate in rates]).T
        found = np.maximum(found, 0) / found[:, :, :1].sum(axis=1, keepdims=True)
        blurred = (distances > 0) & (distances < blur)
        return found[..., 2:], blurred * (found[..., :1] - found[..., 1:2])

    def survival(self, times: Array) -> Array:
        """By start and then by time."""

        def resolvent(shift: float) -> Solver:
            solve = self.solver(1 / shift)
            return lambda b: solve(b / shift)

        size = self.leaving.size
        found = propagate.evolve(resolvent, np.full(size, 1 / size), times) * size
        return np.clip(self.starts @ found.T, 0, 1)
