"""What the kinds of table on the line share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import BadStart, NoAnswer, Unresolved
from levytab._input import potentials
from levytab._input.functions import vectorised
from levytab._kinds.kind import Draw, Observable, edges_of
from levytab._loops.block import Course
from levytab._results.statistics import power, warn_if_rare
from levytab._survey import outline
from levytab._survey.target import Profile
from levytab._table.langevin.tabulation import LangevinTabulation
from levytab._table.line.tabulation import Tabulation
from levytab._table.table import Table

LINE = -math.inf, math.inf


class Between(NamedTuple):
    given: Interval

    def inside(self, x: Array) -> Array:
        return (x > self.given[0]) & (x < self.given[1])

    def __str__(self) -> str:
        return f"interval={self.given}"


@dataclass(frozen=True)
class Linear:
    table: Table
    data: Tabulation | LangevinTabulation
    point = ()

    @property
    def bulk_rate(self) -> float:
        return self.data.bulk_rate

    def check_covers(self, name: str, x: Array) -> None:
        self.data.check_covers(name, x)

    def positions(self, points: Array) -> Array:
        return points

    def points(self, positions: Array) -> Array:
        return positions

    def samples(self) -> Array:
        return self.data.samples()

    def deepest(self, region: Any) -> float | None:
        law = self.table._target or self.table._profile
        return None if law is None else outline.deepest(law, ends_of(region))

    def stationary(self, course: Course) -> Draw:
        target, profile, period = self.table._target, self.table._profile, self.data.period
        if course.region is not None:
            profile = Profile(target.x, target.phi, 0) if target is not None and period else profile
            target = target if profile is None else profile.over(ends_of(course.region), period)
        if target is not None:
            return _by_inversion(target.cdf, target.quantile, course, "ρ*")
        if profile is None and self.table.mu is not None and course.region is not None:
            raise Unresolved(
                "x0='stationary' needs Φ, which this older table does not hold; build it again"
            )
        where = "on the line" if course.region is None else f"in {course.region}"
        raise NoAnswer(
            f"x0='stationary' needs ρ* ∝ exp(−Φ) with a finite norm {where}, which this process "
            "lacks (it is free, tilted, unconfined or given by rates); give positions or a "
            "distribution"
        )

    def distribution(self, law: Any, course: Course) -> tuple[Draw, Array]:
        quantile, some = potentials.quantile_function(law)
        draw = _by_inversion(law.cdf, quantile, course, "the distribution x0")
        return draw, some[[0, some.size // 2, -1]]

    def edges(self, bins: Any) -> tuple[Array, ...]:
        return (edges_of(bins),)

    def observables(
        self, paths: int, orders: list[int], functions: Mapping[str, Callable[..., Any]]
    ) -> dict[str, Observable]:
        own = {f"mean {n}": vectorised(f, f"the function {n!r}", "x") for n, f in functions.items()}
        for name, function in own.items() if self.table.period is None else ():
            warn_if_rare(f"the {name}", self.table._target, paths, function)
        return {f"moment {order}": partial(power, order=order) for order in orders} | own


def ends_of(region: Any) -> Interval:
    return LINE if region is None else region.given


def _by_inversion(cdf: Observable, quantile: Observable, course: Course, name: str) -> Draw:
    with np.errstate(all="ignore"):
        low, high = cdf(np.array(ends_of(course.region)))
    if not high - low > 1e-12:
        raise BadStart(f"{name} has no mass in {course.region}; give positions as x0")
    return lambda rng, size: np.asarray(
        quantile(np.minimum(rng.uniform(low, high, size), 1 - 2.0**-53)), float
    )
