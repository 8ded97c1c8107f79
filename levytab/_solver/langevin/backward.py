"""The backward equation on the nodes of an interval, which walkers leave for good."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
import scipy.sparse

from levytab._checks import Array
from levytab._solver.backward import Backward
from levytab._solver.langevin import far_starts, operator
from levytab._solver.langevin.jumps import Jumps
from levytab._solver.langevin.nodes import Plan
from levytab._solver.propagate import Sparse
from levytab._survey.langevin.field import Field

# What the nodes' end on one side is: an exit, a wall, or far out on an open side, from where
# walkers come back or do not.
End = Literal["exit", "wall", "returning", "escaping"]

# Over the square of the nodes: the usual relative error of a mean under Lévy noise. Errors of both
# signs make it up, so two meshes may agree better than this by chance.
_BY_CHANCE = 1.0
_UNRESOLVED = 10  # an overshoot below so many times the first four steps is in doubt


@dataclass(frozen=True, eq=False)
class LangevinBackward(Backward):
    x: Array
    jumps: Jumps
    leaving: Array  # by side and state: the rate of exits
    beyond: Array  # by side: how far past the exit the next wall stands
    away: Array  # by state: the time that jumps past the nodes take to undo, in a unit of time
    missed: float  # the relative effect of features between the nodes
    far: Array | None = None  # the `FarStarts.parts` of a start with a heavy tail
    for_decay: Callable[[], Backward] | None = None  # on nodes that suit an eigenproblem

    @classmethod
    def of(
        cls,
        plan: Plan,
        x: Array,
        jumps: Jumps,
        ends: tuple[End, End],
        starts: Sparse,
        beyond: Array,
    ) -> Self:
        field, returning = plan.field, [side for side in (0, 1) if ends[side] == "returning"]
        back = [_way_back(field, x, jumps, side) for side in returning]
        generator = operator.on_line(field, x, jumps, plan.breaks, [times for times, _ in back])
        force = generator.force()
        among, tallies = generator.rates(force)
        outside, size, kinds = tallies[:2], force.size, np.array(ends)[:, None]
        for side in np.flatnonzero(np.isin(ends, ["wall", "returning"])):  # jumps stop there
            last = side * (size - 1)
            others = np.delete(np.arange(size), last)
            entries = outside[side, others], (others, np.full(size - 1, last))
            among = among + scipy.sparse.csr_array(entries, (size, size))
        leaving, escaping = outside * (kinds == "exit"), (outside * (kinds == "escaping")).sum(0)
        chain = generator.chain(among, leaving.sum(axis=0) + escaping, force)
        away = tallies[2:].sum(axis=0) + sum(further for _, further in back)
        return cls(chain, starts, escaping, x, jumps, leaving, beyond, away, plan.doubt(x))

    @cached_property
    def _mean(self) -> tuple[Array, float]:
        """With the relative doubt about a start's tail."""
        with np.errstate(all="ignore"):
            times = self._inverse.backward(1 + self.away)
            mean = self.starts @ times
            if self.far is None:
                return mean, 0.0
            inner, outer, beyond = self.far @ times
            more, doubt = far_starts.added(inner, outer, beyond, mean[0])
            return mean + more, doubt / (mean[0] + more)

    @cached_property
    def mean(self) -> Array:
        return self._mean[0]

    @property
    def doubt(self) -> float:
        by_chance = _BY_CHANCE / self.x.size**2 * bool(self.jumps.noise.strength)
        return self.missed + self._mean[1] + by_chance

    @cached_property
    def decay_rate(self) -> float:
        return self.for_decay().decay_rate if self.for_decay else super().decay_rate

    def overshoot(self, distances: Array) -> tuple[Array, Array]:
        """By start, side and distance, with its doubt. A distance of 0 counts flowing out too."""
        found = np.zeros((self.starts.shape[0], 2, distances.size))
        for side in np.flatnonzero(self.leaving.any(axis=1)).tolist():
            way = np.abs(self.x[-side] - self.x[1:-1])[:, None] + distances
            rates = self.jumps.between(side, 0, way, math.inf) * (distances <= self.beyond[side])
            rates[:, distances == 0] = self.leaving[side, :, None]
            found[:, side] = np.clip(self.gathered(rates), 0, 1)
        first = np.abs(self.x[[4, -5]] - self.x[[0, -1]])[:, None]
        return found, (distances > 0) * (distances < _UNRESOLVED * first) * found


def _way_back(field: Field, x: Array, jumps: Jumps, side: int) -> tuple[Array, Array]:
    """Under a heavy tail and a weak force, walkers past any last node add to the mean exit time.

    They flow back as the force says. Returns the time for that from each node with its ghosts, and
    by state the further time that jumps past the ghosts take, times their rate.
    """
    outward, wider = 2 * side - 1, operator.with_ghosts(x)
    speed = -outward * float(field(x[-side]))
    if not (field.noise.is_heavy(side) and speed > 0):
        return 0 * wider, 0 * x[1:-1]
    gap = np.abs(wider[[1, -2][side]] - x[1:-1])
    further = jumps.between(side, 0, gap, math.inf) * gap / (speed * field.limits[side])
    return np.maximum(outward * (wider - x[[1, -2][side]]), 0) / speed, further


def reading(x: Array, places: Array) -> Sparse:
    """By place and inner node: its weight in the cubic through the four nearest."""
    inner = x[1:-1]
    places = np.clip(places, inner[0], inner[-1])
    nodes = np.clip(np.searchsorted(inner, places) - 2, 0, inner.size - 4)[:, None] + np.arange(4)
    at, weights = inner[nodes], np.ones(nodes.shape)
    for turn in 1, 2, 3:
        other = np.roll(at, turn, axis=1)
        weights *= (places[:, None] - other) / (at - other)
    entries = weights.ravel(), nodes.ravel(), np.arange(0, nodes.size + 1, 4)
    return scipy.sparse.csr_array(entries, (places.size, inner.size))
