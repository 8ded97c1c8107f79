"""Runs of a `Process` on the line, where a position is a float."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._errors import NoAnswer
from levytab._kinds import sink_rates, stages
from levytab._kinds.kind import earliest_of_a_process, left_of_delta, overreach, shrinks
from levytab._kinds.linear import (
    LINE,
    Between,
    Linear,
    ends_of,
    intervals_of,
    outer_exponent,
    target_bias,
)
from levytab._loops.block import Course
from levytab._loops.clocks import Absorber
from levytab._loops.finer import Finer
from levytab._loops.line.ends import STEPS, Ends
from levytab._loops.line.events import Line
from levytab._loops.pieces import InPieces
from levytab._loops.relay import Itinerary
from levytab._loops.steps import Rules
from levytab._process.coarsening import levy_kernel
from levytab._process.start import Start
from levytab._results import exit_tail
from levytab._table.line import rows as rule
from levytab._table.line.tabulation import Tabulation

_FEW_TRIES = 0.25  # of a sink for each jump; with more it is faster to ask it after every jump
_ON_THE_WAY = 65  # places between a start and its exit, at which the slope is read
_DRIFT_REACH = 30  # widths of the bulk; longer jumps are too few to count as a drift


@dataclass(frozen=True)
class OnLine(Linear):
    data: Tabulation
    least_time = 0.0

    def itinerary(self, course: Course) -> Itinerary:
        return stages.alone(self, course)

    def rate_within(self, span: float) -> float:
        return self.bulk_rate

    def absorber(self, course: Course) -> Absorber:
        assert course.sink is not None
        if (most := self.outline(course).most) < _FEW_TRIES * self.bulk_rate:
            return sink_rates.thinned(course.sink, most)
        return sink_rates.local(course.sink)

    def rules(self, course: Course) -> Rules:
        table, data, intervals = self.table, self.data, intervals_of(course.region)
        at = np.where([list(map(self._shrinks_at, own)) for own in intervals], intervals, LINE)
        mu, delta = table.mu or 1.0, table.coarsen or 1.0
        finer = Finer.of(bool(np.isfinite(at).any()), mu, table.eps1 / delta, 1)
        kernel = levy_kernel(mu, table.sigma, 0, None)
        rate = 2 * float(kernel(np.array(delta))) * delta / data.rate_unit
        ends = Ends.of(finer, at.ravel(), delta, rate, self._phi)
        return InPieces.of(Line.of(data, ends_of(course.region), ends), intervals, at)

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

    def region(self, given: Any, sink: bool = False) -> Between:
        region = Between.of(given, sink)
        if sink or not region.is_whole:
            return region
        low, high = interval = region.pieces.hull
        rows, reach, slack = self.data.rows, self.table.eps2, 1e-9 * self.data.scale
        starts, stops = (
            np.append(rows.forbidden, [np.inf] * (rows.forbidden.size % 2)).reshape(-1, 2).T
        )
        below = low == -math.inf or ((starts <= low - reach) & (stops >= low - slack)).any()
        above = high == math.inf or ((starts <= high + slack) & (stops >= high + reach)).any()
        if below and above and not rows.period:
            raise NoAnswer(
                f"no walker can leave interval={interval}: only walls lie within eps2 beyond its "
                "ends; move an end inwards"
            )
        return region

    def earliest(self, bias: float) -> float:
        return earliest_of_a_process(self, bias)

    def exit_exponent(self, region: Any, start: Start) -> float | None:
        if not region.is_whole:
            return outer_exponent(region, lambda piece: self.exit_exponent(piece, start))
        law = self.table._target or self.table._profile
        return exit_tail.of_landscape(self.table._description, law, region.given, start)

    def exit_bias(self, region: Any, starts: Array, landings: Array, mean: float) -> float:
        if not region.is_whole:
            left = left_of_delta(self.table, any(map(self._shrinks_at, region.pieces.edges)))
            return target_bias(region, starts, self.table.mu or 1, left * (self.data.delta or 0))
        return self._at_the_ends(region, starts, landings) - self._downhill(starts, landings, mean)

    def _at_the_ends(self, region: Any, starts: Array, landings: Array) -> float:
        """From how the mean grows with each end: as a free flight's, and with the slope of Φ."""
        ends, delta = np.array(ends_of(region)), self.data.delta or 0
        counts = np.array([(landings <= ends[0]).sum(), (landings >= ends[1]).sum()])
        side = np.flatnonzero(counts)
        side = side[[self._open_at(end) for end in ends[side]]]
        if side.size == 0:
            return 0.0
        x, sides = ends[side] + (0.5 - side) * delta, np.array([1 - side, side])
        rates = self.data.rate_beyond(x, sides, delta * np.array([0, 0.4, 1, 1.01])[:, None, None])
        inward, outward = (flat := rates[0] - rates[1] + 1e-300)
        slope = np.clip(np.log(inward / outward), 0, 1) / (0.2 * delta)
        # The kernel steps down by 3 / (2 − mu) at δ, which tells the mu of any rates.
        mu = self.table.mu or np.clip(2 - 120 * sum(rates[2] - rates[3]) / sum(flat), 0.2, 2)
        distance = np.abs(ends[side] - np.median(starts))
        left = np.array([left_of_delta(self.table, self._shrinks_at(end)) for end in ends[side]])
        growth = counts[side] / landings.size @ (left * overreach(mu) * (mu / distance + slope))
        return float(growth * delta)

    def _downhill(self, starts: Array, landings: Array, mean: float) -> float:
        """On a slope s, jumps of the length z drift as sinh(s z / 2), so a fourth moment counts."""
        table, rows, delta = self.table, self.data.rows, self.data.delta or 0
        if not (table.mu and mean and (table._profile or table._target)):
            return 0.0
        x, step = np.linspace(np.median(starts), np.median(landings), _ON_THE_WAY, retstep=True)
        with np.errstate(invalid="ignore"):
            fall = np.sign(step) * (self._phi(x - delta / 2) - self._phi(x + delta / 2))
        down = np.isfinite(fall) & (fall > 0) & ~rule.is_in(np, rows, rows.outside, x)
        x, fall = x[down], fall[down]
        short, total = self._drifts(x, delta)
        excess = fall**2 / 24 * (3 / 5 - (2 - table.mu) / (4 - table.mu))  # of the short ones
        speed = np.maximum(np.maximum(np.abs(total), np.abs(short)), 1e-100)
        # Long jumps may take walkers out sooner than the drift would.
        stays = np.diff(np.minimum(np.cumsum(abs(step) / speed), mean), prepend=0)
        return float((np.minimum(excess, 1) * np.abs(short) / speed) @ stays / mean)

    def _drifts(self, x: Array, delta: float) -> tuple[Array, Array]:
        """Of the jumps below δ, and of all within the bulk's scale."""
        longest = max(min(self.table.eps2, _DRIFT_REACH * self.data.scale), delta)
        z = np.append(np.linspace(0, delta, 9)[:-1], np.geomspace(delta, longest, 64))
        left, right = (
            self.data.rate_beyond(x, np.full(x.size, side), z[:, None]) for side in (0, 1)
        )
        net = right - left
        return np.trapezoid(net[:9] - net[8], z[:9], axis=0), np.trapezoid(net, z, axis=0)
