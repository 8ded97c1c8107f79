"""What a discretisation on the line gives of the stationary state."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from levytab._checks import Array
from levytab._results.samples import Estimate
from levytab._solver.chain import Chain
from levytab._solver.mesh import Focus
from levytab._solver.solution import Solution

_UNDERFLOW = 1e-280  # a smaller weight has lost its digits


class State(NamedTuple):
    """On one mesh."""

    chain: Chain  # from which no walker is lost
    x: Array  # by state, like the next two
    widths: Array
    weights: Array  # with which a function's values add up to its stationary mean
    open: tuple[bool, bool] = False, False  # whether walkers get past each end of the mesh

    @property
    def outermost(self) -> Array:
        """The first and the last state that hold walkers."""
        return np.flatnonzero(~(np.abs(self.weights) < _UNDERFLOW))[[0, -1]]


class Steady(Protocol):
    @property
    def solution(self) -> Solution:
        """At one time. In a periodic landscape it is the law of x mod period."""

    @property
    def period(self) -> float | None:
        """If the law is that of x mod period."""

    def velocity(self) -> Estimate: ...

    def meshes(self, foci: Sequence[Focus]) -> "Meshes":
        """With more states at the foci: about ten to a core."""


@runtime_checkable
class Repeating(Protocol):
    """A state that may change within a cycle."""

    def at(self, times: Array) -> Solution: ...
    def response(self) -> Estimate:
        """amplitude · exp(i phase), and the size of its error."""


class Meshes(Hashable, Protocol):
    @property
    def ladder(self) -> Iterable[float]: ...
    def state(self, fineness: float) -> State: ...


@runtime_checkable
class Extensible(Protocol):
    def longer(self) -> Meshes | None:
        """Meshes that end further out, if there are any."""
