"""Runs of a driven table. Each stage has a kind of its own, to which most questions are passed."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._errors import BadStart, NoAnswer
from levytab._kinds import stages
from levytab._kinds.kind import Draw, Observable, Plain, Region
from levytab._loops.block import Course
from levytab._loops.relay import Itinerary
from levytab._process.start import Start
from levytab._table.driven.reset import log_odds
from levytab._table.driven.tabulation import DrivenTabulation
from levytab._table.langevin.tabulation import WELL_SHARE
from levytab._table.table import Table

_USUAL_ODDS = 7.0  # resets that land further out, 1 in 1000 on each side, do not choose δ
_MOST_ASKED = 4  # stages, where an answer is costly and they are alike


@dataclass(frozen=True)
class DrivenKind:
    table: Table
    data: DrivenTabulation
    kinds: tuple[Plain, ...]

    @property
    def point(self) -> tuple[int, ...]:
        return self.kinds[0].point

    @property
    def bulk_rate(self) -> float:
        """Switches and resets count as events."""
        stays = self.data.timetable.stays
        own = self.data.reset.rate + stays.size / stays.sum()
        return float(self.data.bulk_rate + own)

    @property
    def least_time(self) -> float:
        return min(kind.least_time for kind in self.kinds)

    def itinerary(self, course: Course) -> Itinerary:
        timetable, reset = self.data.timetable, self.data.reset
        switches, found = timetable.order.size > 1, []
        course = replace(course, renews=switches or bool(reset.rate), extent=self._extent(course))
        # An exit between two resets is a rare event of that time scale.
        span = WELL_SHARE / reset.rate if reset.rate and course.region else math.inf
        if switches:  # each stage must keep what the others' wells make of the walkers
            span = min(span, self.least_time or math.inf)
        for index, kind in enumerate(self.kinds):
            stay = float(timetable.stays[timetable.order == index].mean())
            own = replace(course, time_scale=min(span, stay))
            found.append(stages.stage(kind, own, reset, stay, timed=True))
        return Itinerary(tuple(found), timetable)

    def _extent(self, course: Course) -> tuple[float, float] | None:
        """A reset is a start too."""
        reset = self.data.reset
        if course.extent is None or not reset.rate:
            return course.extent
        x = (
            reset.quantiles[np.abs(log_odds()) < _USUAL_ODDS]
            if reset.quantiles.size
            else reset.point
        )
        x = np.append(x[course.inside(x)], course.extent)
        return float(x.min()), float(x.max())

    def check_covers(self, name: str, x: Array) -> None:
        """One stage is enough, since a run may go on from any."""
        refusals = []
        for kind in self.kinds:
            try:
                return kind.check_covers(name, x)
            except ValueError as error:
                refusals.append(error)
        raise refusals[0]

    def region(self, given: Any, sink: bool = False) -> Region:
        """One stage that lets walkers out is enough."""
        refusals = []
        for kind in self.kinds:
            try:
                return kind.region(given, sink)
            except NoAnswer as error:
                refusals.append(error)
        raise refusals[0]

    def positions(self, points: Array) -> Array:
        return self.kinds[0].positions(points)

    def points(self, positions: Array) -> Array:
        return self.kinds[0].points(positions)

    def samples(self) -> Array:
        return self.kinds[0].samples()

    def deepest(self, region: Any) -> Array | float | None:
        return self.kinds[0].deepest(region)

    def stationary(self, course: Course) -> Draw:
        raise BadStart(
            "x0='stationary' is not kept in the table of a model with a t, a switch or a reset; "
            "start from positions, and leave out the early times, or draw the starts with "
            "stationary(model).quantile"
        )

    def distribution(self, law: Any, course: Course) -> tuple[Draw, Array]:
        return self.kinds[0].distribution(law, course)

    def earliest(self, bias: float) -> float:
        return max(kind.earliest(bias) for kind in self._some)

    def exit_exponent(self, region: Any, start: Start) -> float | None:
        """Each reset is a new try. Otherwise only the paths can tell."""
        return math.inf if self.data.reset.rate else None

    def exit_bias(self, region: Any, starts: Array, landings: Array, mean: float) -> float:
        return max((kind.exit_bias(region, starts, landings, mean) for kind in self._some), key=abs)

    def edges(self, bins: Any) -> tuple[Array, ...]:
        return self.kinds[0].edges(bins)

    def observables(
        self, paths: int, orders: list[int], functions: Mapping[str, Callable[..., Any]]
    ) -> dict[str, Observable]:
        first: Any = self.kinds[0]
        return dict(replace(first, table=self.table).observables(paths, orders, functions))

    @property
    def _some(self) -> tuple[Plain, ...]:
        return self.kinds[:: math.ceil(len(self.kinds) / _MOST_ASKED)]
