"""The generator of drift and noise, on values at uneven nodes.

The drift is differenced upwind to fifth order. The matrix is banded unless there are long jumps.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.sparse

from levytab._checks import Array
from levytab._solver.chain import Chain, Matrix, homes_in
from levytab._solver.langevin.jumps import Jumps, Landings, round_the_ring
from levytab._solver.propagate import Sparse
from levytab._survey.langevin.field import Field

GHOSTS = 4  # nodes beyond each end
LEVELS = np.arange(-2, 4)  # that a unit step in each period can have on the nodes of three
_UPWIND = np.array([-2, 15, -60, 20, 30, -3]) / 60
_FIRST_ORDER = np.array([0, 0, -1, 1, 0, 0])  # beside a break, where the function may jump
# Central differences of sixth and of fourth order, as weights of the six steps around a node.
_SIXTH, _FOURTH = np.array([1, -8, 37, 37, -8, 1]) / 60, np.array([0, -1, 7, 7, -1, 0]) / 12


@dataclass(frozen=True, eq=False)
class Generator:
    """Some nodes are *states*. The others lie beyond the ends, or repeat a state in a ring.

    A matrix has a column for each state, and then one for each *tally*: a function that is given on
    all nodes, such as being beyond the low end.
    """

    field: Field
    x: Array
    rows: Array  # the nodes that are states
    fold: Sparse  # by node and column
    noise: Matrix  # without a drift
    own: Array  # the drift of the shortest jumps
    beside: Array  # whether a state is beside a break

    @classmethod
    def of(
        cls, field: Field, landings: Landings, states: Array, tallies: list[Array], breaks: Array
    ) -> Self:
        """`states` gives each node's, or −1."""
        x, rows, held = landings.x, landings.rows, np.flatnonzero(states >= 0)
        entries = np.ones(held.size), (held, states[held])
        parts = [scipy.sparse.csr_array(entries, (x.size, rows.size)), np.array(tallies, float).T]
        fold = scipy.sparse.hstack(parts, "csr")
        beside = np.abs(np.searchsorted(x, breaks) - rows[:, None]).min(axis=1, initial=9) <= GHOSTS
        own = landings.jumps.short(1, landings.step)
        return cls(field, x, rows, fold, landings.weights(fold), own, beside)

    def force(self, shift: float = 0) -> Array:
        """At the states, if they were shifted. Ripples finer than the nodes are averaged out.

        Such a ripple would be read at a random phase. The slope of U through the nodes is free of
        that, and stands in wherever it differs from the force by more than its own error.
        """
        around = self.rows[:, None] + np.arange(-3, 3)
        work, steps = self.field.work(self.x + shift)[around], np.diff(self.x)[around]
        at_nodes = self.field(self.x[self.rows] + shift)
        slope, rougher = (work @ weights / (steps @ weights) for weights in (_SIXTH, _FOURTH))
        rippled = np.abs(at_nodes - slope) > 2 * np.abs(slope - rougher)
        return np.where(rippled & ~self.beside, slope, at_nodes)

    def rates(self, drift: Array) -> tuple[Matrix, Array]:
        """Those among the states, with 0 on the diagonal, and the sums by tally and state."""
        whole, size = self.differences(drift) @ self.fold, self.rows.size
        if scipy.sparse.issparse(self.noise):
            whole = (whole + self.noise).tocsc()
            among = whole[:, :size] - scipy.sparse.diags_array(whole.diagonal()[:size])
            return among.tocsr(), whole[:, size:].toarray().T
        hops, whole = whole.tocoo(), self.noise.copy()
        whole[hops.coords] += hops.data
        np.fill_diagonal(whole, 0)
        return whole[:, :size], whole[:, size:].T

    def chain(self, among: Matrix, lost: Array, drift: Array) -> Chain:
        """Its homes are where the drift leads."""
        speed = self.field.wells.speed
        # Compressed, so that the steep outer slopes leave the wells their digits.
        rises = -np.arcsinh((drift + self.own) / speed * self._steps / self.field.wells.width)
        return Chain(among, lost, homes_in(np.cumsum(rises)))

    @property
    def _steps(self) -> Array:
        return np.diff(self.x)[self.rows]

    def differences(self, drift: Array) -> Sparse:
        """By state and node: the rates that stand for this drift and for the shortest jumps'."""
        drift = drift + self.own
        up = (drift > 0)[:, None]
        nodes = self.rows[:, None] + np.arange(-3, 3) + up
        # Differences along the nodes' numbers stay stable however fast the steps grow.
        weights = np.where(self.beside[:, None], _FIRST_ORDER, _UPWIND)
        weights = np.where(up, -weights[:, ::-1], weights)
        step = (weights * (self.x[nodes] - self.x[self.rows, None])).sum(axis=1)
        entries = ((drift / step)[:, None] * weights).ravel(), nodes.ravel()
        starts = np.arange(0, nodes.size + 1, nodes.shape[1])
        return scipy.sparse.csr_array((*entries, starts), (self.rows.size, self.x.size))


def with_ghosts(x: Array) -> Array:
    ghosts = np.arange(1, GHOSTS + 1)
    below, above = x[0] - (x[1] - x[0]) * ghosts[::-1], x[-1] + (x[-1] - x[-2]) * ghosts
    return np.concatenate([below, x, above])


def on_line(field: Field, x: Array, jumps: Jumps, breaks: Array, tallies: list[Array]) -> Generator:
    """The first and the last node count as outside. The tallies are on `with_ghosts(x)`.

    Two more come before them, for being outside at the low and at the high end.
    """
    wider, count = with_ghosts(x), x.size - 2
    states = np.pad(np.arange(count), GHOSTS + 1, constant_values=-1)
    tallies = [wider <= x[0], wider >= x[-1], *tallies]
    landings = Landings(wider, np.flatnonzero(states >= 0), jumps)
    found = Generator.of(field, landings, states, tallies, breaks)
    further = sum(
        np.outer(
            jumps.between(side, 0, np.abs(x[1:-1] - wider[last]), math.inf),
            np.array(tallies)[:, last],
        )
        for side, last in enumerate((1, -2))
    )
    if scipy.sparse.issparse(found.noise):
        further = scipy.sparse.hstack([scipy.sparse.csr_array((count, count)), further], "csr")
        return replace(found, noise=found.noise + further)
    found.noise[:, count:] += further
    return found


def on_ring(
    field: Field, x: Array, jumps: Jumps, breaks: Array, step: Array
) -> tuple[Generator, Array | float]:
    """The last node is the first one a period later. `step` is by state, and rises by 1 a period.

    The tallies are its `LEVELS`. Jumps past the next period count in none of them. The rate at
    which those change the step is returned beside the generator.
    """
    period, count = x[-1] - x[0], x.size - 1
    turns, states = np.divmod(np.arange(-count - 1, 2 * count + 2), count)
    landings = Landings(x[states] + turns * period, np.flatnonzero(turns == 0), jumps)
    levels = [step[states] + turns == level for level in LEVELS]
    found = Generator.of(field, landings, states, levels, (breaks + period * np.c_[-1:2]).ravel())
    if not (jumps.noise.strength or (jumps.delta or 0) > period):
        return found, 0.0
    # The step less x / period repeats, so these jumps need only land in the right part of a period.
    rates, mean = round_the_ring(x, jumps)
    shares, weights = np.polynomial.legendre.leggauss(2)
    reading = landings.at_shares((1 + shares) / 2, weights / 2)[2 * count : 4 * count]
    further = rates @ ((reading[::2] + reading[1::2]) @ found.fold[:, :count])
    sawtooth = step - x[:-1] / period
    change = further @ sawtooth - further.sum(axis=1) * sawtooth + mean / period
    return replace(found, noise=found.noise + np.pad(further, ((0, 0), (0, LEVELS.size)))), change
