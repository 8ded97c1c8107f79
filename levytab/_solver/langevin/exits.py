"""The first exit from an interval, from the backward equation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._errors import BadStart
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._solver.exit_solution import ExitSolution
from levytab._solver.langevin import evolution, forward, operator
from levytab._solver.langevin.nodes import Plan, closed
from levytab._solver.langevin.operator import Jumps
from levytab._solver.mesh import Focus
from levytab._survey.langevin.field import Field
from levytab._survey.langevin.survey_force import field_of
from levytab._survey.survey import not_confined
from levytab._survey.target import Target


@dataclass(frozen=True, eq=False)
class Backward:
    x: Array
    matrix: Array
    leaving: Array  # by side and inner node: the rate
    starts: Array  # by start and inner node: its weight
    jumps: Jumps
    beyond: Array  # by side: how far past the end the next wall stands
    time: float

    @cached_property
    def mean(self) -> Array:
        return self._reading.sum(axis=1)

    @cached_property
    def _reading(self) -> Array:
        """By start and node: the time spent there."""
        return self.starts @ self._inverse

    @cached_property
    def _inverse(self) -> Array:
        return -operator.solver(self.matrix)(np.eye(len(self.matrix)))

    @cached_property
    def decay_rate(self) -> float:
        return float(1 / np.linalg.eigvals(self._inverse).real.max())

    def survival(self, times: Array) -> Array:
        quickest = min(self.time, self.mean.min())
        found = operator.evolved(self.matrix, np.ones(len(self.matrix)), times, quickest)
        return np.clip(self.starts @ found.T, 0, 1)

    def overshoot(self, distances: Array) -> tuple[Array, Array]:
        """By start, side and distance, with its doubt. A distance of 0 counts flowing out too."""
        found = np.zeros((len(self.starts), 2, distances.size))
        for side in np.flatnonzero(self.leaving.any(axis=1)).tolist():
            way = np.abs(self.x[-side] - self.x[1:-1])[:, None] + distances
            rates = self.jumps.between(side, 0, way, math.inf) * (distances <= self.beyond[side])
            rates[:, distances == 0] = self.leaving[side, :, None]
            found[:, side] = np.clip(self._reading @ rates, 0, 1)
        # The nodes do not resolve overshoots as short as their first steps.
        first = np.abs(self.x[[4, -5]] - self.x[[0, -1]])[:, None]
        return found, (distances > 0) * (distances < 10 * first) * np.ones_like(found) * found


def solve_exits(
    model: Langevin, x0: Any, interval: Any, delta: float | None, refine: float
) -> ExitSolution:
    low, high = interval = _checks.interval("interval", interval, finite=False)
    finite, law, shape = math.isfinite(high - low), None, ()
    if stationary := isinstance(x0, str) and x0 == "stationary":
        forward.stationary_plan(field := field_of(model))
        law = forward.target_of(field)
    else:
        field = field_of(model, interval, interval) if finite else field_of(model)
        law = evolution.law_of(x0) if callable(x0) or hasattr(x0, "logpdf") else None
    if law is None:
        places = _checks.floats("x0", x0)
        if not ((places > low) & (places < high)).all():
            raise BadStart(f"x0 is not inside interval={interval}; start between its ends")
        shape, places = places.shape, places.ravel()
    else:
        turns = np.zeros(1)
        if stationary and field.period and finite:
            turns = field.period * np.arange(
                (low - law.x[-1]) // field.period, (high - law.x[0]) // field.period + 1
            )
        places = _within(law, turns, interval)
    room = field.room_of(places)
    exits = np.array([low >= room[0], high <= room[1]]) & np.isfinite(interval)
    inner = max(low, room[0]), min(high, room[1])
    if not exits.any():
        raise ValueError(
            f"no walker can leave interval={interval}: walls stop it; move an end inwards"
        )
    _check_open_sides(field, inner, model, stationary)
    sharp = [end for end in inner if math.isfinite(end)]
    focus = Focus(
        float(np.median(places)), max(float(np.abs(places - sharp[0]).max()), field.scale) / 4
    )
    plan = Plan(field, closed(field, inner, np.append(places, sharp), field.scale), sharp, [focus])
    jumps = Jumps(field.noise, delta)

    def solved(x: Array) -> Backward:
        whole = operator.on_line(x, jumps, plan.breaks).matrix(field(x[1:-1]))
        matrix, rates = whole[:, :-2].copy(), whole[:, -2:].T
        for side in np.flatnonzero(~exits):  # jumps stop there
            matrix[:, -side] += rates[side]
        reading = CubicSpline(x[1:-1], np.eye(x.size - 2))
        if law is None:
            starts = reading(np.clip(places, x[1], x[-2]))
        else:
            faces = np.interp(np.arange(8 * x.size - 7) / 8, np.arange(x.size), x)
            mass = np.diff(law.cdf(faces - turns[:, None]).sum(axis=0))
            starts = (
                mass[None]
                @ reading(np.clip((faces[1:] + faces[:-1]) / 2, x[1], x[-2]))
                / mass.sum()
            )
        with np.errstate(invalid="ignore"):
            beyond = np.abs(np.subtract(room, interval))
        leaving = rates * exits[:, None]
        return Backward(x, matrix, leaving, starts, jumps, beyond, field.wells.time)

    fine, coarse = map(solved, plan.pair(1))
    change = np.max(np.abs(fine.mean / coarse.mean - 1), initial=0)
    if not ((fine.mean > 0).all() and change < 0.5 and fine.mean.max() < 1e11 * field.wells.time):
        raise ValueError(
            "the mean exit time is infinite or too long to be resolved: the noise hardly reaches "
            "the interval's end; move the end, or raise the noise"
        )
    if change > 1e-2:
        _checks.warn(f"the mean exit time may be off by {change:.0%}")
    discrete = all(
        t is None or t.power >= 1 or math.isfinite(end)
        for t, end in zip(field.tails, inner, strict=True)
    )
    return ExitSolution(
        Description.of(model, delta, math.inf), interval, shape, fine, coarse, discrete
    )


def _within(law: Target, turns: Array, interval: Interval) -> Array:
    """The first and the last place where walkers start."""
    shares = law.cdf(np.array(interval) - turns[:, None])
    held = np.flatnonzero(np.ptp(shares, axis=1) > 1e-12)
    if held.size == 0:
        raise ValueError(f"the start has no mass in interval={interval}; give a point")
    inner = shares[held, :1] + np.ptp(shares[held], axis=1)[:, None] * np.array(
        [1e-6, 0.5, 1 - 1e-6]
    )
    return np.clip((law.quantile(inner) + turns[held, None]).ravel(), *interval)


def _check_open_sides(field: Field, inner: Interval, model: Langevin, stationary: bool) -> None:
    for side in np.flatnonzero(np.isinf(inner)).tolist():
        if model.period:
            raise ValueError("in a periodic force the solver needs a finite interval; give one")
        if not field.exit_exponent(side) - stationary > 1:
            raise not_confined()
