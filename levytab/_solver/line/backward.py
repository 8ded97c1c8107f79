"""The backward equation on the cells of an interval, which walkers leave for good."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from levytab._checks import Array, Interval
from levytab._solver.backward import Backward
from levytab._solver.chain import Chain
from levytab._solver.line import generator
from levytab._solver.line.landing import Landing
from levytab._solver.mesh import Mesh
from levytab._solver.propagate import Sparse
from levytab._survey.line.rates import Rates

_MOST_REFUSED = 1e-3  # jumps of a walker before it leaves: the bias that a table promises


@dataclass(frozen=True, eq=False)
class LineBackward(Backward):
    # By cell: the rate of jumps to places inside that are too high or too far to be followed.
    # They are not made.
    dropped: Array
    landing: Landing

    @classmethod
    def of(
        cls, rates: Rates, mesh: Mesh, interval: Interval, followed: Array, starts: Sparse
    ) -> Self:
        """`followed` is by cell of the whole mesh, and `starts` by start and such cell."""
        inside = (mesh.x > interval[0]) & (mesh.x < interval[1])
        matrix = generator.jump_rates(rates, mesh, followed)[0]
        # A room that no jump connects with the starts would make the equations singular.
        cells = np.flatnonzero(followed)
        _, room = scipy.sparse.csgraph.connected_components(matrix[cells][:, cells])
        cells = cells[np.isin(room, room[starts.sum(axis=0)[cells] > 0])]
        matrix, starts, x = matrix[cells], starts[:, cells], mesh.x[cells]
        homes = generator.homes(rates, x, starts.sum(axis=0))
        chain = Chain(matrix[:, cells], matrix @ ~inside, homes)
        dropped = matrix @ (inside & ~followed)
        return cls(chain, starts, np.zeros(x.size), dropped, Landing(rates, mesh, interval, x))

    def never_returning(self) -> Self:
        """With the dropped jumps made, by walkers that then survive for ever."""
        chain = replace(self.chain, lost=self.chain.lost + self.dropped)
        return replace(self, chain=chain, escaping=self.dropped, dropped=0 * self.dropped)

    def returning_to(self, cell: int) -> Self:
        """With the dropped jumps made, by walkers that are back in one cell at once."""
        size = self.chain.size
        others = np.delete(np.arange(size), cell)
        entries = self.dropped[others], (others, np.full(size - 1, cell % size))
        among = self.chain.among + scipy.sparse.csr_array(entries, (size, size))
        return replace(self, chain=replace(self.chain, among=among), dropped=0 * self.dropped)

    @cached_property
    def mean(self) -> Array:
        """NaN if it is infinite, or rests on places that are not followed."""
        chain = self.chain
        if not (chain.lost.any() and (chain.among.sum(axis=1) + chain.lost).all()):
            return np.full(self.starts.shape[0], np.nan)
        with np.errstate(all="ignore"):
            mean, refused = self.gathered(np.stack([np.ones(chain.size), self.dropped], axis=1)).T
        return np.where(refused < _MOST_REFUSED, mean, np.nan)

    def share_of_mean(self, cells: Array) -> Array:
        """The share of the mean that walkers from these cells add."""
        return self.starts @ (cells * self._inverse.backward(np.ones(cells.size))) / self.mean

    def left_by(self, time: float) -> Array:
        """The probability to have left by a random time, which is exponential with this mean."""
        leaving = self.chain.lost - self.escaping
        return self.starts @ self.chain.resolvent(1 / time).backward(leaving)

    def overshoot(self, distances: Array) -> tuple[Array, Array]:
        """By start, side and distance: the probability to land further out, and the doubt."""
        found = np.empty((self.starts.shape[0], 2, distances.size + 2))
        blur = np.array([[self.landing.blur(side)] for side in (0, 1)])
        for side in 0, 1:
            rates = self.landing.beyond(side, np.concatenate([[0], blur[side], distances]))
            found[:, side] = self.gathered(rates.T)
        # The cells give the share that leaves. The integrals only divide it up.
        leaving = self.gathered(self.chain.lost - self.escaping) if self.escaping.any() else 1.0
        total = np.maximum(found[:, :, 0].sum(axis=1), np.finfo(float).tiny)
        found = np.maximum(found, 0) * (np.clip(leaving, 0, 1) / total)[:, None, None]
        blurred = (distances > 0) & (distances < blur)
        return found[..., 2:], blurred * (found[..., :1] - found[..., 1:2])
