"""What the kinds of table on the line share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import BadStart, NoAnswer, Unresolved
from levytab._input import pieces, potentials
from levytab._input.functions import vectorised
from levytab._input.pieces import Pieces
from levytab._kinds import sink_rates
from levytab._kinds.kind import Draw, Observable, edges_of, overreach
from levytab._loops.block import Course
from levytab._loops.packs import once
from levytab._results.statistics import power, warn_if_rare
from levytab._survey import outline
from levytab._survey.target import Profile
from levytab._table.langevin.tabulation import LangevinTabulation
from levytab._table.line.tabulation import Tabulation
from levytab._table.table import Table

LINE = -math.inf, math.inf


class Between(NamedTuple):
    pieces: Pieces

    @classmethod
    def of(cls, given: Any, sink: bool) -> "Between":
        return cls(pieces.of(given, sink=sink))

    @property
    def is_whole(self) -> bool:
        """Whether it is one interval."""
        return len(self.pieces.intervals) == 1

    @property
    def given(self) -> Interval | str:
        return self.pieces.hull if self.is_whole else self.pieces.text

    def inside(self, x: Array) -> Array:
        if self.is_whole:
            return (x > self.pieces.hull[0]) & (x < self.pieces.hull[1])
        return self.pieces.inside(x)

    def __str__(self) -> str:
        return f"interval={self.given}" if self.is_whole else f"the region {self.given}"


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

    def outline(self, course: Course) -> sink_rates.Outline:
        """Of the sink, where walkers can be."""
        assert course.sink is not None
        edges = np.clip(intervals_of(course.region).ravel(), *self.data.domain)
        starts = np.array(course.extent or [self.data.centre])
        own = course.sink, self.data.centre, self.data.scale, edges, starts
        return once(course, self.data, lambda: sink_rates.outline(*own))

    def deepest(self, region: Any) -> float | None:
        law = self.table._target or self.table._profile
        if law is None:
            return None
        found = (outline.deepest(law, own) for own in intervals_of(region).tolist())
        places = [x for x in found if x is not None]
        return min(places, key=lambda x: np.interp(x, law.x, law.phi), default=None)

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
    return LINE if region is None else region.pieces.hull


def intervals_of(region: Any) -> Array:
    return np.array([LINE] if region is None else region.pieces.intervals)


def target_bias(region: Between, starts: Array, mu: float, delta: float) -> float:
    """Of a δ that is left at the edges, from the way to them, or from the narrowest target."""
    edges = region.pieces.edges
    way = np.median(np.abs(starts[:, None] - edges).min(axis=1))
    return float(min(overreach(mu) * delta * max(mu / way, 1 / np.diff(edges)[1::2].min()), 1))


def outer_exponent(region: Between, exponent: Callable[[Between], float | None]) -> float | None:
    """For several pieces. It is known only if walkers come back quickly from both sides."""
    outer = {region.pieces.intervals[i] for i in (0, -1)}
    open_ = [Between(Pieces((own,))) for own in outer if not math.isfinite(own[1] - own[0])]
    return math.inf if all(exponent(own) == math.inf for own in open_) else None


def _by_inversion(cdf: Observable, quantile: Observable, course: Course, name: str) -> Draw:
    with np.errstate(all="ignore"):
        lows, highs = np.reshape(cdf(intervals_of(course.region).ravel()), (-1, 2)).T
    gaps = np.append(0, np.cumsum(lows[1:] - highs[:-1]))  # the mass that is left out below each
    low, high = lows[0], highs[-1] - gaps[-1]
    if not high - low > 1e-12:
        raise BadStart(f"{name} has no mass in {course.region}; give positions as x0")

    def draw(rng: np.random.Generator, size: int) -> Array:
        share = rng.uniform(low, high, size)
        share += gaps[np.searchsorted((lows - gaps)[1:], share)]
        return np.asarray(quantile(np.minimum(share, 1 - 2.0**-53)), float)

    return draw
