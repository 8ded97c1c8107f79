"""The protocol for a kind of table."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._loops.block import Course
from levytab._loops.mover import Movable
from levytab._table.table import Table

Draw = Callable[[np.random.Generator, int], Array]
Observable = Callable[[Array], Array]


class Region(Protocol):
    @property
    def given(self) -> Interval | str:
        """As the user gave it."""

    def inside(self, position: Array) -> Array: ...


class Kind(Movable, Protocol):
    """Users see *points*, of the shape `point`. Within a run each is one number, its *position*."""

    @property
    def table(self) -> Table: ...
    @property
    def point(self) -> tuple[int, ...]: ...
    def positions(self, points: Array) -> Array:
        """The same memory."""

    def points(self, positions: Array) -> Array: ...
    def samples(self) -> Array:
        """Some positions in the bulk."""

    def region(self, given: Any) -> Region:
        """Raises if it is none, or if no walker can leave it."""

    def stationary(self, course: Course) -> Draw: ...
    def distribution(self, law: Any, course: Course) -> tuple[Draw, Array]:
        """Also gives some numbers that tell the law from others."""

    def too_fine(self, course: Course, starts: Array | None) -> str:
        """What a call looks at that is too fine for the table's δ, if anything."""

    def edges(self, bins: Any) -> tuple[Array, ...]:
        """Of a histogram, for each axis."""

    def observables(
        self, paths: int, orders: list[int], functions: Mapping[str, Callable[..., Any]]
    ) -> dict[str, Observable]:
        """What `accumulate` keeps, by name."""


def edges_of(bins: Any) -> Array:
    edges = np.empty(0) if bins is None else _checks.increasing("bins", bins)
    if edges.size == 1:
        raise ValueError(
            f"bins={bins!r} is not a list of edges; give np.linspace(low, high, n + 1)"
        )
    return edges


def too_early(kind: Kind, course: Course, starts: Array | None) -> str:
    """So many walkers have not jumped yet, of whom the true process has none."""
    first = course.times[course.times > 0].min(initial=np.inf)
    resting = np.exp(-first * kind.bulk_rate) * np.sqrt(course.paths)
    point = starts is not None and starts.ndim == 0
    return f"a time as early as t={first:g}" if point and resting > 0.3 else ""
