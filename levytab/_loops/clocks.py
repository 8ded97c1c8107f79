"""What befalls a walker beside its own events: a reset, a switch, or absorption by a sink.

A random clock has no memory, so each chunk sets its *alarm* anew, for the first of them all. The
chunk stops there. Only then is it chosen which clock has rung.

A sink's rate changes as the walker moves. Its clock runs at a bound on that rate, and is thinned.
"""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._input.formula import Formula
from levytab._loops.words import minus_log, uniforms
from levytab._table.driven.reset import FURTHEST, STEPS, Reset

if TYPE_CHECKING:
    from jax import Array as Lanes

    Point = tuple[Lanes, ...]

DRAWS = 3  # from a walker's stream, for each alarm
_SMALL = 2.0**-5  # below this u, four terms give −ln(1 − u) as well as float32 does above


class Absorber(NamedTuple):
    rate: Formula  # of x and y
    most: np.float64  # a bound on it everywhere, or inf
    # If `local`, a chunk is one event, and the bound is `factor` times the rate at its start plus
    # `floor`. A walker that rests between its jumps needs no more than that rate itself.
    local: bool
    factor: np.float64
    floor: np.float64

    def at(self, at: Point) -> Lanes:
        return self.rate(at[0], at[-1])

    def bound(self, xp: ModuleType, at: Point) -> Lanes | np.float64:
        if not self.local:
            return self.most
        rate = self.at(at)
        return xp.where(_is_a_rate(rate), self.factor * rate, 0) + self.floor


class Destination(NamedTuple):
    point: tuple[np.float64, ...]
    spread: bool  # whether there is a law in place of the point
    quantiles: Array  # each with the step to the next

    @classmethod
    def of(cls, reset: Reset) -> Destination:
        law = reset.quantiles
        rows = np.stack([law[:-1], np.diff(law)], axis=1)
        return cls(tuple(reset.point), bool(law.size), rows)

    def drawn(self, xp: ModuleType, u: Lanes) -> tuple[Any, ...]:
        if not self.spread:
            return self.point
        odds = minus_log((1 - u).astype(np.float32)) - minus_log(u.astype(np.float32))
        steps = (odds.astype(np.float64) + FURTHEST) * STEPS
        whole = xp.floor(steps)
        below, step = self.quantiles[whole.astype(np.int32)]
        return (below + (steps - whole) * step,)


class Alarm(NamedTuple):
    stop: Lanes  # the time since the leg began, which is at most its end
    scheduled: Lanes  # whether the timetable has set it
    bound: Any  # on the sink's rate
    choice: Lanes  # even between 0 and the sum of all rates
    place: Lanes  # a uniform number, for a reset


class Outcome(NamedTuple):
    at: Point
    reset: Lanes
    switched: Lanes
    absorbed: Lanes
    faulty: Lanes  # the sink is no rate there, or passes its bound


class Clocks(NamedTuple):
    reset_rate: np.float64
    switch_rate: np.float64
    switch_time: np.float64  # since t = 0; inf if none is scheduled
    to: Destination
    sink: Absorber | tuple[()]
    checks_walls: bool  # whether a walker may be in a wall when its stage begins

    @property
    def stepwise(self) -> bool:
        """Whether a chunk may have only one event."""
        return bool(self.sink and self.sink.local)

    def set(
        self, xp: ModuleType, at: Point, stream: Lanes, t: Lanes, end: Lanes, began: Lanes
    ) -> Alarm:
        """`t` and `end` count from the start of the leg, which `began` at that time."""
        wait, choice, place = uniforms(stream, DRAWS)
        bound = self.sink.bound(xp, at) if self.sink else np.float64(0)
        total = self.reset_rate + self.switch_rate + bound
        random = t + _exponential(xp, wait) / total
        due = xp.maximum(self.switch_time - began, t)
        stop = xp.minimum(xp.minimum(random, due), end)
        return Alarm(stop, due <= random, bound, choice * total, place)

    def ring(self, xp: ModuleType, alarm: Alarm, rung: Lanes, at: Point) -> Outcome:
        """For walkers that are `at` the end of a chunk, of which some have reached their alarm."""
        random = rung & ~alarm.scheduled
        reset, beyond = random & (alarm.choice < self.reset_rate), alarm.choice - self.reset_rate
        switched = (rung & alarm.scheduled) | (random & ~reset & (beyond < self.switch_rate))
        absorbed = faulty = reset & switched  # none
        if self.sink:
            rate, tried = self.sink.at(at), random & ~reset & ~switched
            absorbed = tried & (beyond - self.switch_rate < rate)
            passes = rate > alarm.bound * (1 + 1e-9)  # a local bound ends with its jump
            faulty = ~_is_a_rate(rate) | (passes & tried if self.sink.local else passes)
        pairs = zip(self.to.drawn(xp, alarm.place), at, strict=True)
        to = tuple(xp.where(reset, *pair) for pair in pairs)
        return Outcome(to, reset, switched, absorbed, faulty)


def _is_a_rate(value: Lanes) -> Lanes:
    return (value >= 0) & (value < np.inf)


def _exponential(xp: ModuleType, u: Lanes) -> Lanes:
    """−ln(1 − u), to 2e-6 of itself however small. So even a very slow clock has its true rate."""
    series = u * (1 + u * (1 / 2 + u * (1 / 3 + u * (1 / 4))))
    return xp.where(u < _SMALL, series, minus_log((1 - u).astype(np.float32)).astype(np.float64))
