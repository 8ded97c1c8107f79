"""What a discretisation on the line gives of the stationary state."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from levytab._checks import Array
from levytab._results.samples import Estimate
from levytab._solver.chain import Chain
from levytab._solver.mesh import Focus
from levytab._solver.solution import Solution


class State(NamedTuple):
    """On one mesh."""

    chain: Chain  # from which no walker is lost
    x: Array  # by state, like the next two
    widths: Array
    weights: Array  # with which a function's values add up to its stationary mean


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


class Meshes(Protocol):
    @property
    def ladder(self) -> Iterable[float]: ...
    def state(self, fineness: float) -> State: ...
