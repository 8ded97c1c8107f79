"""Surveys a force: its walls, tails, steps and wells."""

import math
from dataclasses import replace

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import BadLandscape, Unresolved
from levytab._process.langevin import Langevin
from levytab._survey import periods, power_law, survey
from levytab._survey.langevin import climbs, looks, quotient, rooms, wanted, wells
from levytab._survey.langevin.field import LINE, Field, Function, Tail

_LOOKS_FOR_WALLS = 4  # a closer look may show a wall too thin for the one before
_SLOWER = 2  # times; a difference quotient has so much to spare against rounding
_TAIL_SAMPLES = 2**12
_PERIOD_SLACK = 1e-4  # of the force's usual size; a difference quotient is no better at a kink
_NEAR_BREAKS = 0.1  # the share of a period in which a force may fail to repeat, beside its steps


def field_of(model: Langevin, hints: Interval | None = None, window: Interval = LINE) -> Field:
    """It looks closely between the `hints`. With a `window`, the rest need not make sense."""
    curve, noise, period = model._curve, model._noise, model.period
    function: Function = wanted.force_for(curve, noise) if model._given == "density" else curve
    is_potential, window = model._given == "potential", LINE if period else window
    name = "U" if is_potential else "the force"
    given = np.append(curve.hints, np.linspace(hints[0], hints[1], 20_001) if hints else [])
    x = looks.first_places(given, period)
    for _ in range(_LOOKS_FOR_WALLS):
        walled, known = rooms.rooms(function, x, name, window, bool(period))
        sought = max(known[0], window[0]), min(known[1], window[1])
        if period:
            window, walled = rooms.in_one_period(walled, period)
        seen = looks.Curve(function, name, noise, walled, sought, period, given).settled(x)
        if seen.blocked.size == 0:
            break
        x = np.union1d(x, seen.x)
    else:
        raise rooms.undefined(name, seen.blocked[0])

    shape = noise, function, is_potential, period, window, walled
    field = Field(*shape, seen.wells, seen.detail, 0, x[:0], (None, None), seen.x)
    field = quotient.with_least_step(field) if is_potential else field
    if not period:
        field = _with_tails(field, known, name)
    field = _with_wells(_with_steps(field), sought)
    # The force shows a well that is narrower than the samples of U could.
    if is_potential and field.wells.speed < seen.wells.speed / _SLOWER:
        field = _with_wells(quotient.with_least_step(field), sought)
    _check(field, name)
    return field


def _with_wells(field: Field, sought: Interval) -> Field:
    ground = wells.Ground(field, field.x, field.rooms, sought, field.period, field.blur)
    return replace(field, wells=wells.find(ground, field.force, field.noise))


def _with_tails(field: Field, known: Interval, name: str) -> Field:
    centre, scale, tails = field.centre, field.scale, list[Tail | None]()
    for side, outward in enumerate((-1, 1)):
        if np.isfinite([field.rooms.ravel()[-side], field.window[side]]).any():
            tails.append(None)
            continue
        distance = min(looks.KNOWN * scale, 0.99 * outward * (known[side] - centre))
        tail = _fitted_tail(field, outward * distance)
        # A power law can stand in far out, and where the flow is as good as a wall or as steep a
        # slope that walkers can only creep up.
        wall = abs(tail.force) * field.wells.time > 1e9 * scale
        creep = float(climbs.steepness(field.noise, np.array(tail.force))) * distance
        if not (distance > 100 * scale or wall or (creep > 100 and not field.noise.strength)):
            raise rooms.undefined(name, known[side])
        tails.append(tail)
    low, high = (tail.place if tail else end for tail, end in zip(tails, LINE, strict=True))
    return replace(field, tails=tuple(tails), x=field.x[(field.x > low) & (field.x < high)])


def _fitted_tail(field: Field, way: float) -> Tail:
    """Through the outer part of a signed `way` from the centre, so that ripples cancel."""
    first = np.clip(math.sqrt(field.scale / max(abs(way), 1e-300)), 10.0**-power_law.DECADES, 0.5)
    shares = np.geomspace(first, 1, _TAIL_SAMPLES)
    with np.errstate(all="ignore"):
        force = np.nan_to_num(field.raw(field.centre + way * shares))
        power = np.nan_to_num(power_law.fitted(shares, np.log(np.abs(force))), posinf=0, neginf=0)
        level = float(np.mean(force / shares**power))
    rippled = (np.diff(np.abs(force)) > 0).any() and (np.diff(np.abs(force)) < 0).any()
    rippled &= np.ptp(force / shares**power) > 1e-3 * abs(level)
    power = round(float(np.clip(power, -50, 50)), 2 if rippled else 4)
    return Tail(field.centre + way, level if rippled else force[-1], power)


def _thinned(field: Field, apart: float) -> Array:
    """At most one place in each stretch of so many times the resolution."""
    x = field.x
    stretches = np.minimum(np.diff(x) / (apart * field.resolution(x[1:])), 1)
    return x[np.unique(np.floor(np.append(0, np.cumsum(stretches)) + 1e-6), return_index=True)[1]]


def _with_steps(field: Field) -> Field:
    # A difference quotient smears a step, which must still fall between two neighbours.
    x, speed, period = _thinned(field, 16), field.wells.speed, field.period
    if field.is_potential:
        energy = speed * field.wells.width
        with np.errstate(all="ignore"):
            y = field.curve(x)
        cliffs = rooms.steps(field.curve, x, y, lambda x: field.resolution(x) / 2**12, energy)
        if cliffs.size:
            raise BadLandscape(
                f"U has a step at x={cliffs[0]:.6g}, where the force is infinite; smooth it, as "
                "with tanh, or use Process, which takes steps"
            )
    steps = rooms.steps(field, x, field(x), field.resolution, speed)
    walls = field.rooms[np.isfinite(field.rooms)]
    if period and steps.size:
        first = field.window[0] if walls.size else steps[0]
        steps = steps[(steps >= first) & (steps < first + period - 16 * field.resolution(steps))]
        field = replace(field, window=(first, first + period))
        walls = np.append(walls, walls[:1] + period)
    steps = steps[(np.abs(steps[:, None] - walls) > 16 * field.resolution(steps)[:, None]).all(1)]
    survey.check_breaks(steps, "the force")
    return replace(field, steps=steps)


def _check(field: Field, name: str) -> None:
    own = field.wells
    places, widths = own.places[own.visited], own.widths[own.visited]
    if (narrow := np.minimum(widths, field.noise.spread(own.time)) < 1e-11 * np.abs(places)).any():
        raise Unresolved(
            f"the noise is too weak to be resolved at x={places[narrow][0]:.6g}; measure x from "
            "there, or raise the noise"
        )
    for outward, tail in zip((-1, 1), field.tails, strict=True):
        if tail and outward * tail.force > 0 and tail.power > 1:
            raise BadLandscape(
                f"the force sends walkers to {outward * math.inf:+} in a finite time; put a wall "
                "or a confining term there. For exits alone, build with the interval as domain="
            )
    if field.period:
        slack = _PERIOD_SLACK * (np.median(np.abs(field.force)) + own.speed)
        name = "the slope of U" if field.is_potential else name
        periods.check(field.raw, field.period, name, slack, _NEAR_BREAKS)
