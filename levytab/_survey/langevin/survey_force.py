"""Finds the walls, steps, tails and wells of a force."""

import math
from dataclasses import replace

import numpy as np

from levytab._checks import Array, Interval
from levytab._process.langevin import Langevin
from levytab._survey import scan, survey
from levytab._survey.langevin import wanted, wells
from levytab._survey.langevin.field import LINE, Field, Function, Tail

_KNOWN = 2.0**44  # widths of the bulk; further out the force is continued as a power law


def field_of(model: Langevin, hints: Interval | None = None, window: Interval = LINE) -> Field:
    """It looks closely between the `hints`. With a `window`, the rest need not make sense."""
    curve, noise, period = model._curve, model._noise, model.period
    function: Function = wanted.force_for(curve, noise) if model._given == "density" else curve
    name = "U" if model._given == "potential" else "the force"
    given = np.append(curve.hints, np.linspace(hints[0], hints[1], 20_001) if hints else [])
    if period:
        x = np.append(period * np.linspace(-0.51, 1.51, 2**15), given % period)
    else:
        half = np.geomspace(1e-30, 1e30, 40_000)
        x = np.concatenate([-half, [0], half, given])
    x = np.unique(x)
    rooms, known = _rooms(function, x, name, LINE if period else window, bool(period))
    if period:
        window, rooms = _one_period(rooms, period)
    edges = np.clip(np.clip(rooms, *known), *window)
    if np.isfinite(edges).all():
        x = np.union1d(x, np.linspace(edges[:, 0], edges[:, 1], 201)[1:-1])
    x = x[(x > known[0]) & (x < known[1]) & (bool(period) | ((x >= window[0]) & (x <= window[1])))]

    # A first look, through the polygon of the samples, finds the lengths for a second one.
    with np.errstate(all="ignore"):
        y = function(x)
        places, force = x, y
        if name == "U":
            fall = np.where(np.abs(np.diff(y)) <= 2.0**-49 * np.abs(y[1:]), 0, -np.diff(y))
            places, force = (x[1:] + x[:-1]) / 2, fall / np.diff(x)
    places, force = places[np.isfinite(force)], force[np.isfinite(force)]
    if places.size < 2:
        raise ValueError(f"{name} is finite nowhere that was searched; give domain= around it")
    if np.count_nonzero(np.diff(np.sign(force[np.abs(places) > 1e29]))) > 9:
        raise ValueError(f"{name} goes up and down without end; give period= if it repeats")
    closed = rooms if period else np.clip(rooms, *window)
    found = wells.find(lambda x: np.interp(x, places, force), places, closed, noise, period)
    height = np.abs(np.nan_to_num(function(found.places), posinf=0)).max()
    least = 2.0**-29 * height / found.speed * (name == "U")
    field = Field(
        noise, function, name == "U", period, window, rooms, found, least, x[:0], (None, None), x
    )
    if not period:
        field = _with_tails(field, known, given)
    field = _with_steps(field)
    field = replace(field, wells=wells.find(field, field.x, closed, noise, period, field.blur))
    _check(field, name)
    return field


def _rooms(
    function: Function, x: Array, name: str, window: Interval, periodic: bool
) -> tuple[Array, Interval]:
    """Also the stretch beyond which the function overflows or is undefined, as a tail may be."""
    with np.errstate(all="ignore"):
        y = function(x)
        pairs = np.stack(scan.find_jumps(function, x, y, np.zeros(x.size, bool)), axis=1)
        values = function(pairs)
    finite = np.isfinite(y)
    if not finite.any():
        raise ValueError(f"{name} is finite nowhere that was searched; give domain= around it")
    survey.check_breaks(pairs[:, 0], name)
    # Of two neighbouring floats a wall takes the rounder one, or else the forbidden one.
    outer = np.where(np.isfinite(values), -np.inf, 0.5) + 0.0
    digits = np.reshape([len(repr(float(v))) for v in pairs.ravel()], pairs.shape)
    walls = pairs[np.arange(len(pairs)), np.argmin(digits - np.maximum(outer, 0), axis=1)]
    edges = np.concatenate([[-np.inf] * int(finite[0]), walls, [np.inf] * int(finite[-1])])
    known = list(LINE)
    for side in (0, 1) if not periodic else ():
        end = -side
        if not finite[end]:
            inside, beyond = values[end, 1 - side], values[end, side]
            if abs(inside) > 1e250 or np.isnan(beyond):
                known[side], edges[end] = edges[end], LINE[side]
    wrong = np.isnan(y) | ((y == -np.inf) & (name == "U"))
    wrong &= (x > max(known[0], window[0])) & (x < min(known[1], window[1]))
    wrong &= (x > edges[0]) & (x < edges[-1]) | periodic
    if wrong.any():
        raise _undefined(name, x[wrong][np.argmin(np.abs(x[wrong]))])
    return edges.reshape(-1, 2), (known[0], known[1])


def _undefined(name: str, x: float) -> ValueError:
    return ValueError(
        f"{name} is undefined at x={x:.6g}, where jumps can land; put a wall there, as in "
        "'where(x > 0, ..., inf)'"
    )


def _one_period(rooms: Array, period: float) -> tuple[Interval, Array]:
    """With walls, the period begins at the floor of a room."""
    if not np.isfinite(rooms).any():
        return (0.0, period), rooms
    first = rooms[np.isfinite(rooms[:, 0]), 0].min()
    return (first, first + period), rooms[
        (rooms[:, 0] >= first) & (rooms[:, 0] < first + period * (1 - 1e-9))
    ]


def _with_tails(field: Field, known: Interval, given: Array) -> Field:
    centre, scale, tails = field.centre, field.scale, list[Tail | None]()
    for side, outward in enumerate((-1, 1)):
        if np.isfinite([field.rooms.ravel()[-side], field.window[side]]).any():
            tails.append(None)
            continue
        distance = min(_KNOWN * scale, 0.99 * outward * (known[side] - centre))
        x = centre + outward * distance * np.array([1, 0.5])
        with np.errstate(all="ignore"):
            outer, inner = np.nan_to_num(field.raw(x))
            power = np.log(outer / inner) / np.log(distance / abs(x[1] - centre))
        # Only far out, or where the flow is as good as a wall, can a power law stand in.
        if not (distance > 100 * scale or abs(outer) * field.wells.time > 1e9 * scale):
            raise _undefined("U" if field.is_potential else "the force", known[side])
        tails.append(Tail(x[0], outer, round(float(np.clip(np.nan_to_num(power), -50, 50)), 4)))
    ends = [tail.place if tail else end for tail, end in zip(tails, field.window, strict=True)]
    x = centre + scale * np.sinh(np.linspace(-1, 1, 2**16) * np.arcsinh(_KNOWN))
    x = np.union1d(x, given)
    x = x[(x > ends[0]) & (x < ends[1]) & scan.within(field.rooms.ravel(), x)]
    return replace(field, tails=tuple(tails), x=x)


def _with_steps(field: Field) -> Field:
    x, speed, period = field.x, field.wells.speed, field.period
    x = x[np.append(True, np.diff(x) > 8 * field.resolution(x[1:]))]
    if field.is_potential:
        energy = speed * field.wells.widths.min()
        cliffs = _steps(field.curve, x, lambda x: field.resolution(x) / 2**12, energy)
        if cliffs.size:
            raise ValueError(
                f"U has a step at x={cliffs[0]:.6g}, where the force is infinite; smooth it, as "
                "with tanh, or use Process, which takes steps"
            )
    steps = _steps(field, x, field.resolution, speed)
    walls = field.rooms[np.isfinite(field.rooms)]
    if period and steps.size:
        first = field.window[0] if walls.size else steps[0]
        steps = steps[(steps >= first) & (steps < first + period - 16 * field.resolution(steps))]
        field = replace(field, window=(first, first + period))
        walls = np.append(walls, walls[:1] + period)
    steps = steps[(np.abs(steps[:, None] - walls) > 16 * field.resolution(steps)[:, None]).all(1)]
    survey.check_breaks(steps, "the force")
    return replace(field, steps=steps)


def _steps(function: Function, x: Array, blur: Function, size: float) -> Array:
    """Where a function changes abruptly, by more than a small share of `size` and of itself."""
    with np.errstate(all="ignore"):
        y = function(x)
        rough = np.nan_to_num(scan.roughness(x, y), posinf=0)
        usual = np.maximum(np.roll(rough, 3), np.roll(rough, -3))
        at = np.flatnonzero(rough > 4 * usual + 1e-5 * (size + np.abs(y[1:])))
        low, high = x[at], x[at + 1]
        for _ in range(60 if at.size else 0):
            middle = (low + high) / 2
            first, second = np.abs(np.diff(function(np.array([low, middle, high])), axis=0))
            low, high = np.where(first > second, [low, middle], [middle, high])
        h = blur(high)
        near, far = (np.abs(function(high + k * h) - function(high - k * h)) for k in (3, 9))
        found = high[(near > 0.7 * far) & (near > 1e-5 * (size + np.abs(y[at + 1])))]
    return found[np.diff(found, prepend=-np.inf) > 16 * blur(found)]


def _check(field: Field, name: str) -> None:
    places, widths, time = field.wells
    if (narrow := np.minimum(widths, field.noise.spread(time)) < 1e-11 * np.abs(places)).any():
        raise ValueError(
            f"the noise is too weak to be resolved at x={places[narrow][0]:.6g}; measure x from "
            "there, or raise the noise"
        )
    for outward, tail in zip((-1, 1), field.tails, strict=True):
        if tail and outward * tail.force > 0 and tail.power > 1:
            raise ValueError(
                f"the force sends walkers to {outward * math.inf:+} in a finite time; put a wall "
                "or a confining term there. For exits alone, build with the interval as domain="
            )
    if field.period:
        x = field.window[0] + field.period * (np.arange(64) + 0.318) / 64
        with np.errstate(all="ignore"):
            here, there = field.raw(x), field.raw(x + field.period)
            size = np.median(np.abs(here[np.isfinite(here)])) + field.wells.speed
            if np.mean(np.abs(here - there) > 1e-4 * size) > 0.1:
                raise ValueError(
                    f"{'the slope of U' if name == 'U' else name} does not repeat with "
                    f"period={field.period:.9g}; give its period to all digits, or none"
                )
