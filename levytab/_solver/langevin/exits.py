"""The first exit from an interval, without sampling."""

import functools
import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from levytab._checks import Array, Interval
from levytab._errors import BadStart, NoAnswer, Unresolved
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._solver import driver
from levytab._solver.exit_solution import ExitSolution
from levytab._solver.exit_start import HEAVY_START, ExitStart
from levytab._solver.langevin import forward, stationary
from levytab._solver.langevin.backward import End, LangevinBackward, reading
from levytab._solver.langevin.far_starts import FarStarts
from levytab._solver.langevin.jumps import Jumps
from levytab._solver.langevin.nodes import Plan
from levytab._solver.langevin.slow_places import around_the_modes, ended
from levytab._solver.mesh import Focus
from levytab._solver.propagate import Sparse
from levytab._solver.whole_periods import whole_periods
from levytab._survey.langevin.field import Field
from levytab._survey.langevin.survey_force import field_of
from levytab._survey.survey import not_confined
from levytab._survey.target import Target

_MARKS = np.array([1e-6, 0.5, 1 - 1e-6])  # quantiles that stand for the walkers of a law
_LEAST_MASS = 1e-12
_FRONTS = 60  # at most so many foci follow a front that the force carries to an exit
# A survival curve that ends as t^−α has a mean if α > 1. Closer to 1 than this, most of the mean
# comes from beyond any mesh, and a second mesh does not show the error.
_LEAST_EXCESS = 0.01


def solve_exits(
    model: Langevin, x0: Any, interval: Any, delta: float | None, refine: float
) -> ExitSolution:
    given = ExitStart.of(x0, interval)
    if model.period and len(given.ends) < 2:
        raise Unresolved("in a periodic force the solver needs a finite interval; give one")
    start = given.moved(
        -float(whole_periods(given.ends[0], model.period or 0)) if given.ends else 0
    )
    field, start, turns = _surveyed(model, start)
    room, (low, high) = field.room_of(start.places), start.interval
    ends = _end(field, 0, low, room[0]), _end(field, 1, high, room[1])
    if "exit" not in ends:
        raise NoAnswer(
            f"no walker can leave interval={given.interval}: walls stop it; move an end inwards"
        )
    open_sides = [side for side in (0, 1) if ends[side] in ("returning", "escaping")]
    has_mean = all(
        field.exit_exponent(s) - given.stationary > 1 + _LEAST_EXCESS for s in open_sides
    )
    plan = _plan(field, (max(low, room[0]), min(high, room[1])), start.places, ends, has_mean)
    far = FarStarts.of(start.law, open_sides[0]) if start.law and open_sides else None
    with np.errstate(invalid="ignore"):
        jumps, beyond = Jumps(field.noise, delta), np.abs(np.subtract(room, start.interval))

    def solved(plan: Plan, fineness: float) -> LangevinBackward:
        x = plan.nodes(fineness)
        weights, parts = _weights(x, start, turns, far)
        return replace(LangevinBackward.of(plan, x, jumps, ends, weights, beyond), far=parts)

    @functools.cache
    def for_decay() -> Plan:
        own = replace(plan, around=np.empty(0), climbed=_exits(plan.room, ends), foci=())
        return ended(around_the_modes(own, lambda pilot: solved(pilot, 0.5).decay_rate))

    whole = replace(plan, around=np.append(plan.around, far.marks[-1])) if far else plan

    def on_mesh(fineness: float) -> LangevinBackward:
        return replace(solved(whole, fineness), for_decay=lambda: solved(for_decay(), fineness))

    def change(fine: LangevinBackward, coarse: LangevinBackward) -> float:
        if not has_mean or (far and np.isposinf(fine.mean).all()):
            return 0.0
        return driver.relative_change(fine.mean, coarse.mean) + fine.missed

    pair = driver.refined(on_mesh, change, whole.ladder(refine), driver.SETTLED_TIME / refine**2)
    no_mean = HEAVY_START if far and np.isposinf(pair.fine.mean).all() else None
    no_mean = no_mean if has_mean else str(not_confined())
    if no_mean is None:
        driver.judge_exits(pair.change + pair.fine.doubt - pair.fine.missed)
    discrete = all(tail is None or tail.power >= 1 for tail in (field.tails[s] for s in open_sides))
    return ExitSolution(
        Description.of(model, delta, math.inf),
        given.interval,
        given.shape,
        pair.fine,
        pair.coarse,
        discrete,
        _no_mean=no_mean,
    )


def _surveyed(model: Langevin, start: ExitStart) -> tuple[Field, ExitStart, Array]:
    """A stationary start gets its law, and in a lattice the shifts of the copies that count."""
    low, high = start.interval
    if not start.stationary:  # what lies outside the interval need not make sense
        near = np.append(start.places, start.ends)
        hints = (near.min(), near.max()) if np.ptp(near) else None
        return field_of(model, hints, start.interval), start, np.zeros(1)
    forward.stationary_plan(field := field_of(model))
    law, turns = stationary.target_of(field), np.zeros(1)
    if law is None:
        raise Unresolved("the solver cannot resolve the stationary law; start from a point")
    if period := field.period:
        turns = period * np.arange((low - law.x[-1]) // period, (high - law.x[0]) // period + 1)
    return field, replace(start, places=_within(law, turns, start.interval), law=law), turns


def _within(law: Target, turns: Array, interval: Interval) -> Array:
    """Some places where walkers start, with the first and the last."""
    shares = law.cdf(np.array(interval) - turns[:, None])
    held = np.flatnonzero(np.ptp(shares, axis=1) > _LEAST_MASS)
    if held.size == 0:
        raise BadStart(f"the start has no mass in interval={interval}; give a point")
    inner = shares[held, :1] + np.ptp(shares[held], axis=1)[:, None] * _MARKS
    return np.clip((law.quantile(inner) + turns[held, None]).ravel(), *interval)


def _end(field: Field, side: int, end: float, wall: float) -> End:
    if math.isfinite(end) and (end <= wall if side else end >= wall):
        return "exit"
    return "wall" if math.isfinite(wall) else "returning" if field.limits[side] > 0 else "escaping"


def _exits(room: Interval, ends: tuple[End, End]) -> list[float]:
    return [end for end, kind in zip(room, ends, strict=True) if kind == "exit"]


def _plan(
    field: Field, room: Interval, places: Array, ends: tuple[End, End], has_mean: bool
) -> Plan:
    sharp = [end for end in room if math.isfinite(end)]
    exits = _exits(room, ends)
    middle = float(np.median(places))
    foci = [Focus(middle, max(float(np.abs(places - exits[0]).max()), field.scale) / 4)]
    foci += [focus for end in exits for focus in _front(field, middle, end)]
    limits = [field.limits[side] for side in (0, 1) if math.isinf(room[side])]
    limit = min([*limits, field.noise.mu]) * has_mean
    climbed = [*exits, places.min(), places.max()]
    return Plan(field, room, sharp, places, foci, climbed, limit=limit)


def _front(field: Field, start: float, end: float) -> list[Focus]:
    """If the force carries walkers to the end, the survival is a narrow front on the way there."""
    x = np.linspace(start, end, _FRONTS)
    speeds = field(x) * np.sign(end - start)
    if not (speeds > 0).all():
        return []
    core = max(
        2 * float(field.noise.spread(abs(end - start) * np.mean(1 / speeds))), abs(x[1] - x[0])
    )
    return [Focus(place, core) for place in x]


def _weights(
    x: Array, start: ExitStart, turns: Array, far: FarStarts | None
) -> tuple[Sparse, Array | None]:
    """By start and inner node, and the same of the parts of a heavy tail."""
    if start.law is None:
        return reading(x, start.places), None
    # The marks are faces, so that no cell lies in two parts.
    faces = np.union1d(forward.subdivided(x, 8), np.clip(far.marks, x[0], x[-1]) if far else [])
    mass, middles = (
        np.diff(sum(start.law.cdf(faces - turn) for turn in turns)),
        (faces[1:] + faces[:-1]) / 2,
    )
    mass, weights = mass / (mass.sum() or 1), reading(x, middles)
    return scipy.sparse.csr_array(mass[None] @ weights), far.parts(
        middles, mass, weights
    ) if far else None
