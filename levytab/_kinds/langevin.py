"""Runs of a Langevin equation, where a position is a float."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._errors import NoAnswer
from levytab._kinds import sink_rates, stages
from levytab._kinds.kind import Draw, overreach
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
from levytab._loops.finer import FINEST
from levytab._loops.langevin import barriers, ladder, places
from levytab._loops.langevin.events import LangevinRules, landings
from levytab._loops.langevin.ladder import ByPlace, Ladder
from levytab._loops.pieces import InPieces
from levytab._loops.relay import Itinerary
from levytab._loops.steps import Rules
from levytab._process.start import Start
from levytab._table.langevin.tabulation import LangevinTabulation

_MOST_TRIES = 1000  # of a sink for each jump; a stronger one is bounded anew for each event
_GROWTH = 4  # the most by which a sink such as x² grows along the flow of one event
_ROUGHNESS = 2  # of `tol`
_NEAR, _KNOWN = 32, 1000  # widths of the bulk, within which a sink's edges are all found, and some


@dataclass(frozen=True)
class LangevinKind(Linear):
    data: LangevinTabulation

    @property
    def least_time(self) -> float:
        return self.data.time if self.table._automatic else 0.0

    def itinerary(self, course: Course) -> Itinerary:
        return stages.alone(self, course)

    def rate_within(self, span: float) -> float:
        flow = self.data
        return flow.noise.events(float(ladder.deltas(flow)[ladder.rung_for(flow, span)]))

    def absorber(self, course: Course) -> Absorber:
        assert course.sink is not None
        if (most := self.outline(course).most) < _MOST_TRIES * self.bulk_rate:
            return sink_rates.thinned(course.sink, most)
        return sink_rates.local(course.sink, _GROWTH, self.bulk_rate)

    def rules(self, course: Course) -> Rules:
        intervals, automatic = intervals_of(course.region), self.table._automatic
        own = self._ladder(course) if automatic else Ladder.unwanted()
        first = LangevinRules.of(self.data, tuple(intervals[0]), automatic, own)
        return InPieces.of(first, intervals, landings(self.data, intervals, automatic))

    def _ladder(self, course: Course) -> Ladder:
        flow, soonest = self.data, ByPlace.top()
        highest = ByPlace.everywhere(ladder.rung_for(flow, course.time_scale))
        for low, high in (intervals := intervals_of(course.region).tolist()):
            starts = self._starts_in(low, high, course)
            own = (low, high) if len(intervals) > 1 else LINE
            soonest = soonest.lower(places.soonest(flow, (low, high), starts).within(*own))
            highest = highest.lower(places.highest(flow, (low, high), starts).within(*own))
        if course.sink is not None:
            seen = self.outline(course)
            highest = highest.lower(self._at_the_edges_of_a_sink(course, seen))
            first, last = course.extent or (0, 0)
            # Until its first jump a walker keeps to one path, on which few may be absorbed.
            at_first = sink_rates.rates(course.sink, np.linspace(first, last, 99)).max()
            span = flow.tol * flow.time * flow.bulk_rate / max(at_first, 1e-300)
            soonest = soonest.lower(ByPlace.everywhere(ladder.rung_for(flow, span)))
        return Ladder.of(flow, 0 if course.renews else course.shortest_leg, soonest, highest)

    def _starts_in(self, low: float, high: float, course: Course) -> tuple[float, float] | None:
        """Where paths begin in a piece of the region, or may land in it."""
        if course.extent is None:
            return None
        first, last = course.extent
        if last <= low or first >= high:  # they arrive by long jumps, and fall into its wells
            wells = self.data.wells[:, 0]
            wells = wells[(wells > low) & (wells < high)]
            return (wells.min(), wells.max()) if wells.size else None
        margin = min(FINEST * self.data.delta, (high - low) / 4)
        return first if first > low else min(low + margin, last), last if last < high else max(
            high - margin, first
        )

    def _at_the_edges_of_a_sink(self, course: Course, seen: sink_rates.Outline) -> ByPlace:
        flow = self.data
        assert course.sink is not None
        homes = np.array([flow.centre, *(course.extent or ())])
        away = np.abs(seen.x - homes[:, None]).min(axis=0) / flow.scale
        x, far = seen.x[away < _KNOWN], away[away < _KNOWN] > _NEAR
        delta, rough, trial = np.full(x.size, flow.delta), np.arange(x.size), flow.delta
        while rough.size and trial > ladder.deltas(flow)[0]:
            own = sink_rates.roughness(course.sink, x[rough], trial, flow.noise.events(trial))
            rough, trial = rough[own > _ROUGHNESS * flow.tol], trial / 2
            delta[rough] = trial
        if delta.min(initial=np.inf) >= flow.delta:
            return ByPlace.top()
        # Further out its edges may lie between the places, so the shortest δ there holds for all.
        if np.isfinite(seen.most) and seen.most < _MOST_TRIES * flow.bulk_rate:
            delta[far] = delta[far].min(initial=flow.delta)
        rungs = ladder.rung_with(flow, barriers.eased(x, delta))
        return ByPlace.top().lower(ByPlace((x[1:] + x[:-1]) / 2, rungs))

    def region(self, given: Any, sink: bool = False) -> Between:
        region = Between.of(given, sink)
        if sink or not region.is_whole:
            return region
        low, high = interval = region.pieces.hull
        floor, ceiling = self.data.rooms.ravel()[[0, -1]]
        if not (self.data.period or (-math.inf < low >= floor) or (math.inf > high <= ceiling)):
            raise NoAnswer(
                f"no walker can leave interval={interval}: walls stop it; move an end inwards"
            )
        return region

    def stationary(self, course: Course) -> Draw:
        if self.table._target is None:
            raise NoAnswer(
                "x0='stationary' needs one stationary law, which this equation lacks: its force is "
                "too weak far out (U = |x|^c needs c > 2 − mu), or walls part the line; give "
                "positions or a distribution"
            )
        return super().stationary(course)

    def earliest(self, bias: float) -> float:
        """δ follows the time, until float32 could not hold it."""
        return self.data.noise.earliest(float(ladder.deltas(self.data)[0]), bias)

    def exit_exponent(self, region: Any, start: Start) -> float | None:
        if not region.is_whole:
            return outer_exponent(region, lambda piece: self.exit_exponent(piece, start))
        ends = np.isinf(ends_of(region))
        if self.data.period and ends.any():
            return None
        found = self.data.exponents[ends].min(initial=math.inf) - start.stationary
        return (
            None
            if math.isnan(found) or (found > 1 and ends.any() and start.law is not None)
            else float(found)
        )

    def exit_bias(self, region: Any, starts: Array, landings: Array, mean: float) -> float:
        """From how the mean grows with each end: as a free flight's, and with the force."""
        noise, delta, growth = self.data.noise, self.data.delta, 0.0
        if not region.is_whole:
            least = FINEST * delta * bool(noise.strength) if self.table._automatic else delta
            return target_bias(region, starts, noise.mu, least)
        if self.table._automatic:  # it matters only where float32 keeps it from shrinking
            way = np.median(np.abs(starts[:, None] - ends_of(region)).min(axis=1))
            return float(min(ladder.deltas(self.data)[0] * FINEST / way, 1))
        mu = 2 if noise.variance > noise.short(2, delta) / 2 else noise.mu
        for outward, end in zip((-1, 1), ends_of(region), strict=True):
            if share := np.mean(outward * landings >= outward * end):
                inward = max(-outward * float(self.data.force(np.array([end]))[0]), 0)
                slope = min(2 * inward / noise.short(2, delta), 1 / delta) * (mu == 2)
                growth += share * (mu / np.median(np.abs(end - starts)) + slope)
        return float(growth * overreach(mu) * delta)
