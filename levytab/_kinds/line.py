"""Runs on the line, where a position is a float."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._input import potentials
from levytab._input.functions import vectorised
from levytab._kinds.kind import Draw, Observable, edges_of, overreach, shrinks
from levytab._loops.block import Course
from levytab._loops.finer import Finer
from levytab._loops.line.ends import STEPS, Ends
from levytab._loops.line.events import Line
from levytab._process.coarsening import levy_kernel
from levytab._results.statistics import power, warn_if_rare
from levytab._survey import outline
from levytab._survey.target import Profile
from levytab._table import rows as rule
from levytab._table.table import Table
from levytab._table.tabulation import Tabulation

_LINE = -math.inf, math.inf


class Between(NamedTuple):
    given: Interval

    def inside(self, x: Array) -> Array:
        return (x > self.given[0]) & (x < self.given[1])

    def __str__(self) -> str:
        return f"interval={self.given}"


@dataclass(frozen=True)
class OnLine:
    table: Table
    data: Tabulation
    point = ()

    @property
    def bulk_rate(self) -> float:
        return self.data.bulk_rate

    def rules(self, region: Any) -> Line:
        table, data, ends = self.table, self.data, _ends(region)
        low, high = (
            end if self._shrinks_at(end) else far for end, far in zip(ends, _LINE, strict=True)
        )
        mu, delta = table.mu or 1.0, table.coarsen or 1.0
        finer = Finer.of((low, high) != _LINE, mu, table.eps1 / delta, 1)
        rate = 2 * float(levy_kernel(mu, 0, None)(np.array(delta))) * delta / data.rate_unit
        return Line.of(data, ends, Ends.of(finer, (low, high), delta, rate, self._phi))

    def _shrinks_at(self, end: float) -> bool:
        known = self.table._profile or self.table._target
        return bool(shrinks(self.table) and known and math.isfinite(end) and self._open_at(end))

    def _open_at(self, end: float) -> bool:
        """Whether a short jump can pass it, as it cannot where a wall stands."""
        rows, beside = self.data.rows, np.array([-0.5, 0.5]) * (self.data.delta or 0) / STEPS
        return not rule.is_in(np, rows, rows.forbidden, end + beside).any()

    def _phi(self, x: Array) -> Array:
        """Level beyond the polygon that the table keeps."""
        rows, law = self.data.rows, self.table._profile or self.table._target
        assert law is not None
        turns, finite = x // rows.period if rows.period else 0, np.isfinite(law.phi)
        height = np.interp(rule.wrap(rows, x), law.x[finite], law.phi[finite])
        height += turns * getattr(law, "tilt", 0)
        return np.where(rule.is_in(np, rows, rows.forbidden, x), np.inf, height)

    def check_covers(self, name: str, x: Array) -> None:
        self.data.check_covers(name, x)

    def positions(self, points: Array) -> Array:
        return points

    def points(self, positions: Array) -> Array:
        return positions

    def samples(self) -> Array:
        return self.data.samples()

    def region(self, given: Any) -> Between:
        low, high = interval = _checks.interval("interval", given, finite=False)
        rows, reach, slack = self.data.rows, self.table.eps2, 1e-9 * self.data.scale
        starts, stops = (
            np.append(rows.forbidden, [np.inf] * (rows.forbidden.size % 2)).reshape(-1, 2).T
        )
        below = low == -math.inf or ((starts <= low - reach) & (stops >= low - slack)).any()
        above = high == math.inf or ((starts <= high + slack) & (stops >= high + reach)).any()
        if below and above and not rows.period:
            raise ValueError(
                f"no walker can leave interval={interval}: only walls lie within eps2 beyond its "
                "ends; move an end inwards"
            )
        return Between(interval)

    def deepest(self, region: Any) -> float | None:
        law = self.table._target or self.table._profile
        return None if law is None else outline.deepest(law, _ends(region))

    def stationary(self, course: Course) -> Draw:
        target, profile, period = (
            self.table._target,
            self.table._profile,
            float(self.data.rows.period),
        )
        if course.region is not None:
            profile = Profile(target.x, target.phi, 0) if target is not None and period else profile
            target = target if profile is None else profile.over(_ends(course.region), period)
        if target is not None:
            return _by_inversion(target.cdf, target.quantile, course, "ρ*")
        if profile is None and self.table.mu is not None and course.region is not None:
            raise ValueError(
                "x0='stationary' needs Φ, which this older table does not hold; build it again"
            )
        where = "on the line" if course.region is None else f"in {course.region}"
        raise ValueError(
            f"x0='stationary' needs ρ* ∝ exp(−Φ) with a finite norm {where}, which this process "
            "lacks (it is free, tilted, unconfined or given by rates); give positions or a "
            "distribution"
        )

    def distribution(self, law: Any, course: Course) -> tuple[Draw, Array]:
        quantile, some = potentials.quantile_function(law)
        draw = _by_inversion(law.cdf, quantile, course, "the distribution x0")
        return draw, some[[0, some.size // 2, -1]]

    def exit_bias(self, region: Any, starts: Array, landings: Array) -> float:
        """From how the mean grows with each end: as a free flight's, and with the slope of Φ."""
        growth, delta = 0.0, np.full(2, self.data.delta)
        for side, end in enumerate(_ends(region)):
            share = np.mean(landings >= end if side else landings <= end)
            if share and not self._shrinks_at(end) and self._open_at(end):
                x, sides = np.full(2, end + (0.5 - side) * delta[0]), np.array([1 - side, side])
                rates = [self.data.rate_beyond(x, sides, k * delta) for k in (0, 0.4, 1, 1.01)]
                inward, outward = (flat := rates[0] - rates[1] + 1e-300)
                slope = np.clip(np.log(inward / outward), 0, 1) / (0.2 * delta[0])
                # The kernel steps down by 3 / (2 − mu) at δ, which tells the mu of any rates.
                mu = self.table.mu or np.clip(
                    2 - 120 * sum(rates[2] - rates[3]) / sum(flat), 0.2, 2
                )
                growth += share * overreach(mu) * (mu / np.median(np.abs(end - starts)) + slope)
        return float(growth * delta[0])

    def edges(self, bins: Any) -> tuple[Array, ...]:
        return (edges_of(bins),)

    def observables(
        self, paths: int, orders: list[int], functions: Mapping[str, Callable[..., Any]]
    ) -> dict[str, Observable]:
        own = {f"mean {n}": vectorised(f, f"the function {n!r}", "x") for n, f in functions.items()}
        for name, function in own.items() if self.table.period is None else ():
            warn_if_rare(f"the {name}", self.table._target, paths, function)
        return {f"moment {order}": partial(power, order=order) for order in orders} | own


def _ends(region: Any) -> Interval:
    return _LINE if region is None else region.given


def _by_inversion(cdf: Observable, quantile: Observable, course: Course, name: str) -> Draw:
    with np.errstate(all="ignore"):
        low, high = cdf(np.array(_ends(course.region)))
    if not high - low > 1e-12:
        raise ValueError(f"{name} has no mass in {course.region}; give positions as x0")
    return lambda rng, size: np.asarray(
        quantile(np.minimum(rng.uniform(low, high, size), 1 - 2.0**-53)), float
    )
