"""The first exit from the states of a chain, for either model on the line."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levytab._checks import Array
from levytab._solver import decay, propagate
from levytab._solver.chain import Chain, Resolvent
from levytab._solver.propagate import Solver, Sparse


@dataclass(frozen=True, eq=False)
class Backward:
    """Each answer is by start. A discretisation adds where walkers land."""

    chain: Chain
    starts: Sparse  # by start and state: its weight
    # By state: the part of the chain's losses that is no exit. Those walkers go past the mesh on
    # a side where nothing brings them back, and survive for ever.
    escaping: Array

    @cached_property
    def _inverse(self) -> Resolvent:
        return self.chain.resolvent(0)

    def gathered(self, f: Array) -> Array:
        """The mean integral of f along a path. f is by state, and may have columns."""
        return self.starts @ self._inverse.backward(f)

    @cached_property
    def mean(self) -> Array:
        with np.errstate(all="ignore"):
            return self.gathered(np.ones(self.chain.size))

    @property
    def doubt(self) -> float | Array:
        """The relative error of the mean that no second mesh shows."""
        return 0.0

    @cached_property
    def decay_rate(self) -> float:
        return decay.decay_rate(self.chain, self._inverse)

    def survival(self, times: Array) -> Array:
        """By start and then by time."""

        def implicit_step(shift: float) -> Solver:
            resolvent = self.chain.resolvent(1 / shift)
            return lambda b: resolvent.backward(b / shift)

        size = self.chain.size
        for_ever = self._inverse.backward(self.escaping) if self.escaping.any() else np.zeros(size)
        found = propagate.evolve(implicit_step, (1 - for_ever) / size, times) * size + for_ever
        return np.clip(self.starts @ found.T, 0, 1)
