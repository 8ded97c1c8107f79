"""The generator of a whole problem on one mesh.

Random switches put the models side by side. A reset is a further rate from every state to its
place, and a sink a further loss.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from levytab._checks import Array
from levytab._solver.chain import Chain
from levytab._solver.driven.space import Level, Space
from levytab._solver.driven.timing import Stage
from levytab._survey.target import Target

_MOST_HOMES = 300


@dataclass(frozen=True, eq=False)
class Equation:
    """A vector has the states of the first model, then those of the second, and so on."""

    space: Space
    stages: Sequence[Stage]  # none if the generator is constant
    cycle: float | None
    switch_rates: Sequence[float]  # none unless the switches are random
    reset_rate: float
    reset: Array | Target | None
    sink: Array  # by state of the space, like the next
    far: Array  # whether it lies close to an open end
    fineness: float
    escapes: bool = False  # whether walkers that get so far are gone for good

    @property
    def copies(self) -> int:
        return len(self.switch_rates) or 1

    @property
    def size(self) -> int:
        return self.copies * self.space.x.size

    def everywhere(self, values: Array) -> Array:
        """The same in every model, for values by state of the space along the first axis."""
        return np.concatenate([values] * self.copies)

    def summed(self, mass: Array) -> Array:
        """Over the models, along the last axis."""
        return mass.reshape(*mass.shape[:-1], self.copies, -1).sum(axis=-2)

    def start(self, given: Array | Target) -> Array:
        """By start and state. Walkers begin in the first model."""
        weights = self.space.weights(given)
        weights = weights / weights.sum(axis=1, keepdims=True)
        return np.pad(weights, ((0, 0), (0, self.size - self.space.x.size)))

    def _models(self, stage: Stage | None) -> Sequence[int]:
        return [stage.model] if stage and not self.switch_rates else range(self.copies)

    @cached_property
    def _put_back(self) -> Array:
        """By state of the space: the share of the resets that go there."""
        assert self.reset is not None
        weights = self.space.weights(self.reset)[0]
        return weights / (weights.sum() or 1) * (1 - self.reset_outside(np.array([np.inf]))[0])

    def reset_outside(self, y: Array) -> Array:
        """The share of the resets that end outside the region, at y or below."""
        if self.reset is None:
            return np.zeros(y.size)
        region = self.space.demand.region
        if not isinstance(self.reset, Target):
            return 1.0 * (~region.inside(self.reset) & (self.reset <= y))
        gaps = np.concatenate([[-np.inf], region.edges, [np.inf]]).reshape(-1, 2)
        below = self.reset.cdf(np.minimum(gaps[:, :, None], y))
        return (below[:, 1] - below[:, 0]).sum(axis=0)

    def level(self, stage: Stage | None = None, t: float = 0) -> Level:
        """Its exits include the walkers that are absorbed, and those that escape."""
        parts = [self._with_resets(self.space.level(model, t)) for model in self._models(stage)]
        if not self.switch_rates:
            return parts[0]
        among, size = scipy.linalg.block_diag(*(part.among for part in parts)), self.space.x.size
        states = np.arange(self.size)
        among[states, (states + size) % self.size] = np.repeat(self.switch_rates, size)
        exits, speed = (np.concatenate([part[i] for part in parts]) for i in (1, 2))
        return Level(among, exits, speed)

    def _with_resets(self, level: Level) -> Level:
        among, exits = level.among, level.exits + self.sink
        if self.reset is not None:
            targets = np.flatnonzero(self._put_back)
            among[:, targets] += self.reset_rate * self._put_back[targets]
            among[targets, targets] = 0
            exits = exits + self.reset_rate * self.reset_outside(np.array([np.inf]))
        if self.escapes:
            exits = exits + among @ self.far
            among[:, self.far] = 0
        return Level(among, exits, level.speed)

    def landing(self, y: Array, stage: Stage | None = None, t: float = 0) -> Array:
        """By state and y: the rate of leaving the region to y or below."""
        by_reset = self.reset_rate * self.reset_outside(y)
        return np.vstack([self.space.landing(own, t, y) + by_reset for own in self._models(stage)])

    @cached_property
    def homes(self) -> Array:
        size = self.space.x.size
        if self.stages:
            times = [(own.model, t) for own in self.stages for t in own.marks[:-1:4]]
            found = [self.space.homes(*own) for own in times[:: 1 + len(times) // 8]]
        else:
            found = [self.space.homes(model, 0) + model * size for model in range(self.copies)]
        if self.reset is not None:
            found.insert(0, np.argmax(self._put_back) + size * np.arange(self.copies))
        homes = np.concatenate(found)
        homes = homes[np.sort(np.unique(homes, return_index=True)[1])]
        near = ~self.everywhere(self.far)[homes]
        return homes[near][:_MOST_HOMES] if near.any() else np.array([size // 2])

    @cached_property
    def chain(self) -> Chain:
        """If the generator is constant."""
        level = self.level()
        return Chain(level.among, level.exits, self.homes)
