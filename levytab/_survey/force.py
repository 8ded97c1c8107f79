"""The force of a Langevin equation as the builder and the solver see it.

A *room* is a stretch between walls, which no walker leaves. A *break* is a wall or a step of the
force, and a *segment* the stretch between two breaks. A *well* is a place that the flow runs into,
and its *width* the distance from it at which force and noise are equally strong.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levytab._checks import Array, BadStart, Interval
from levytab._process.langevin import Langevin
from levytab._process.noise import Noise
from levytab._survey import scan, survey, wanted, wells
from levytab._survey.wells import Wells

Function = Callable[[Array], Array]

_KNOWN = 2.0**44  # widths of the bulk; further out the force is continued as a power law
_FASTEST = 1e15  # times the bulk's rate; a flow that is faster still is slowed to this
_LINE = -math.inf, math.inf


class Tail(NamedTuple):
    """Far out on an open side the force is `force` at `place`, times a power of the distance."""

    place: float
    force: float
    power: float


@dataclass(frozen=True, eq=False)
class Field:
    noise: Noise
    curve: Function  # U, or the force
    is_potential: bool
    period: float | None
    window: Interval  # one period, a domain that walkers may not leave, or the whole line
    rooms: Array  # by room: its floor and its ceiling; in a periodic field, those in the window
    wells: Wells
    least_step: float  # of a difference quotient, so that rounding in U does not matter
    steps: Array
    tails: tuple[Tail | None, ...]
    x: Array  # many places, which show every feature that was found

    @property
    def centre(self) -> float:
        return self.window[0] if self.period else self.wells.centre

    @property
    def scale(self) -> float:
        return self.period or self.wells.scale

    @cached_property
    def segments(self) -> Array:
        """Within the window, like `rooms`."""
        edges = np.unique(np.clip(np.append(self.rooms, self.steps), *self.window))
        pairs = np.stack([edges[:-1], edges[1:]], axis=1)
        return pairs[scan.within(self.rooms.ravel(), edges[:-1])]

    @property
    def has_breaks(self) -> bool:
        return bool(self.steps.size or np.isfinite(self.rooms).any())

    def resolution(self, x: Array) -> Array:
        """Features of the force below this length are not followed. It is a power of two."""
        length = 2.0**-17 * (np.abs(x - self.centre) * (not self.period) + self.wells.scale)
        return 2.0 ** np.ceil(np.log2(length + self.least_step + 2.0**-44 * np.abs(x)))

    def blur(self, x: Array) -> Array:
        """At a step, the length over which it is smeared, and elsewhere 0."""
        length = 16 * self.resolution(x)
        return length * (np.abs(x[:, None] - self.steps) < length[:, None]).any(axis=1)

    def __call__(self, x: Array) -> Array:
        """Finite everywhere. Close to a break, and in a wall, it is that of the nearest place."""
        x = np.asarray(x, float)
        if self.period and self.has_breaks:
            x = self.window[0] + (x - self.window[0]) % self.period
        at = x
        if self.has_breaks or not self.period:
            own = np.maximum(np.searchsorted(self.segments[:, 0], x, "right") - 1, 0)
            low, high = self.segments[own, 0], self.segments[own, 1]
            known = [
                tail.place if tail else end for tail, end in zip(self.tails, _LINE, strict=True)
            ]
            at = np.clip(x, known[0], known[1])
            margin = np.minimum(4 * self.resolution(at), (high - low) / 2)
            at = np.clip(at, low + margin, high - margin)
        with np.errstate(all="ignore"):
            force = self.raw(at)
            for outward, tail in zip((-1, 1), self.tails, strict=True):
                if tail:
                    ratio = np.minimum((x - self.centre) / (tail.place - self.centre), 1e200)
                    far = tail.force * np.minimum(ratio**tail.power, 1e300)
                    force = np.where(outward * (x - tail.place) > 0, far, force)
        most = _FASTEST * (np.abs(x - self.centre) + self.scale) / self.wells.time
        return np.clip(force, -most, most)

    def raw(self, x: Array) -> Array:
        if not self.is_potential:
            return self.curve(x)
        h = self.resolution(x)
        a, b, c, d = (self.curve(x + k * h) for k in (-2, -1, 1, 2))
        fall = 8 * (b - c) - (a - d)
        return np.where(np.abs(fall) <= 2.0**-49 * np.abs(b), 0, fall) / (12 * h)

    def room_of(self, x: Array) -> Interval:
        """The one that holds all of x, which is a start."""
        shift = (x.min() - self.window[0]) // self.period * self.period if self.period else 0
        for low, high in self.rooms + shift:
            if low <= x.min() and x.max() <= high:
                return float(low), float(high)
        raise BadStart(
            f"x0={x.min():g} lies in a wall, or walls part the starts; start in one allowed stretch"
        )

    @cached_property
    def limits(self) -> Array:
        """By side: the order from which moments do not exist, or 0 or less if nothing confines."""
        found, noise = np.full(2, math.inf), self.noise
        for side, tail in enumerate(self.tails):
            if tail is None:
                found[side] *= 1 if np.isfinite(self.rooms.ravel()[-side]) else -1
                continue
            # Far out, all but the heavy jumps amount to a drift and a diffusion.
            distance, heavy = abs(tail.place - self.centre), noise.is_heavy(0) | noise.is_heavy(1)
            drift = 0 if heavy else noise.short(1, distance)
            inward = (1 - 2 * side) * (tail.force + drift)
            power = tail.power if abs(tail.force) > abs(drift) else 0
            if inward <= 0:
                found[side] = 0
            elif heavy:
                limit = power + noise.mu - 1
                found[side] = limit if limit <= 0 or noise.is_heavy(side) else math.inf
            elif power <= -1:
                found[side] = (2 * inward * distance / noise.short(2, distance) - 1) * (power == -1)
        return found.round(6)

    def exit_exponent(self, side: int) -> float:
        """α, if the survival curve ends as t^−α where this side is open. NaN if not known."""
        tail, limit, noise = self.tails[side], self.limits[side], self.noise
        if limit <= 0:
            pulled = tail is None or (1 - 2 * side) * tail.force > 0 or noise.beta
            return math.nan if pulled else 0.5
        # Walkers beyond x are a share ∝ x^−limit, and stay there for a time ∝ x^(1 − power).
        return 1 + limit / (1 - tail.power) if tail and tail.power < 1 else math.inf

    @property
    def confines(self) -> bool:
        """Whether there is one stationary law: on the line, or of the place within a period."""
        return len(self.rooms) == 1 and bool(self.period or self.limits.min() > 0)

    @property
    def moment_limit(self) -> float:
        free = [self.noise.mu if self.noise.is_heavy(side) else math.inf for side in (0, 1)]
        return float(np.where(self.limits > 0, self.limits, free).min())


def field_of(model: Langevin, hints: Interval | None = None, window: Interval = _LINE) -> Field:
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
    rooms, known = _rooms(function, x, name, _LINE if period else window, bool(period))
    if period:
        window, rooms = _one_period(rooms, period)
    edges = np.clip(np.clip(rooms, *known), *window)
    x = (
        np.union1d(x, np.linspace(edges[:, 0], edges[:, 1], 201)[1:-1])
        if np.isfinite(edges).all()
        else x
    )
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
    known = list(_LINE)
    for side in (0, 1) if not periodic else ():
        end = -side
        if not finite[end]:
            inside, beyond = values[end, 1 - side], values[end, side]
            if abs(inside) > 1e250 or np.isnan(beyond):
                known[side], edges[end] = edges[end], _LINE[side]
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
