"""The protocol for a kind of table."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._loops.block import Course
from levytab._loops.clocks import Absorber
from levytab._loops.finer import FINEST
from levytab._loops.mover import Movable
from levytab._loops.steps import Rules
from levytab._process.noise import Noise
from levytab._process.start import Start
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

    def region(self, given: Any, sink: bool = False) -> Region:
        """Raises if it is none, or if it has no `sink` and no walker can leave it."""

    def deepest(self, region: Any) -> Array | float | None:
        """The point where Φ is least, in the region if there is one."""

    def stationary(self, course: Course) -> Draw: ...
    def distribution(self, law: Any, course: Course) -> tuple[Draw, Array]:
        """Also gives some numbers that tell the law from others."""

    def earliest(self, bias: float) -> float:
        """From about this time on, an automatic δ changes the CDF of a move by less than `bias`."""

    def exit_exponent(self, region: Any, start: Start) -> float | None:
        """The most that α can be, if the survival curve ends as t^−α. None if that is open."""

    def exit_bias(self, region: Any, starts: Array, landings: Array, mean: float) -> float:
        """Roughly the share by which the table's δ lengthens exit times that have this `mean`."""

    def edges(self, bins: Any) -> tuple[Array, ...]:
        """Of a histogram, for each axis."""

    def observables(
        self, paths: int, orders: list[int], functions: Mapping[str, Callable[..., Any]]
    ) -> dict[str, Observable]:
        """What `accumulate` keeps, by name."""


class Plain(Kind, Protocol):
    """One that can be a stage."""

    def rules(self, course: Course) -> Rules: ...
    def absorber(self, course: Course) -> Absorber: ...
    def rate_within(self, span: float) -> float:
        """Of events, with the δ that so short a time gets."""


def edges_of(bins: Any) -> Array:
    edges = np.empty(0) if bins is None else _checks.increasing("bins", bins)
    if edges.size == 1:
        raise ValueError(
            f"bins={bins!r} is not a list of edges; give np.linspace(low, high, n + 1)"
        )
    return edges


def shrinks(table: Table) -> bool:
    """Whether δ shrinks near the edge of a region. A user's own δ keeps its own law."""
    return table._automatic and table.mu is not None


def left_of_delta(table: Table, shrinking: bool) -> float:
    """The share of a `Process`'s δ that is left at the edge of a region. At eps1 nothing is."""
    if not shrinking:
        return 1.0
    return FINEST if table.eps1 < FINEST * (table.coarsen or 0) else 0.0


def earliest_of_a_process(kind: Kind, bias: float) -> float:
    """It takes as many jumps as a free flight."""
    free = Noise(kind.table.mu or 1, 1, 0, 0, math.inf)
    return free.earliest(1, bias) * free.events(1) / (kind.bulk_rate or math.inf)


def overreach(mu: float | Array) -> Array:
    """A coarsened walker leaves as if the edge lay this many δ further out. It is measured."""
    return np.asarray(np.interp(mu, [0, 0.5, 1, 1.5, 1.8, 2], [0, 0.063, 0.128, 0.2, 0.252, 0.29]))
