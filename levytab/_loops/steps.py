"""What both engines do with walkers: chunks of quick events, exact events and snapshots.

An *event* is a wait and then a move. A *quick* one is made in float32 from packed arrays, and a
*chunk* is some of them in a row, which count distance and time from 0. Between chunks both are
added up in float64, so that a walker at 10⁹ still feels a jump of 10⁻³. Where 32 bits cannot keep
`tol`, the walker gets an *exact* event, by the table's own rule in float64.

Where there are `Clocks`, a chunk or an exact event also stops at their alarm.

Each value is an array with an entry for each *lane*, a walker's place in the engine. A walker's
random words depend on its key and its leg alone, and so not on the walkers beside it.
"""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np

from levytab._checks import Array
from levytab._loops import words
from levytab._loops.clocks import DRAWS, Alarm, Clocks
from levytab._table.generic import Values

if TYPE_CHECKING:
    from jax import Array as Lanes  # the Numba engine has a class that behaves like it

    Point = tuple[Lanes, ...]  # float64 by axis
    Draw = Callable[[], Lanes]  # gives a new random uint32 each time
    Motion = tuple[Lanes, ...]  # what a kind of table carries from one quick event to the next

# A walker's state. It is due for a quick event; or for an exact one, since it has drawn a rare jump
# or its place has no quick ones; or it is done, or off the table; or it waits for its next stage,
# or has met a sink that cannot be followed. The last two end within a step.
FREE, RARE, UNSERVED, DONE, LOST, PARKED, FAULTY, PAUSED, ARRIVED = np.arange(9, dtype=np.int32)


class Clock(NamedTuple):
    """The first two count from the start of a walker's leg, or on the line from a later alarm."""

    now: Lanes
    end: Lanes
    left: Lanes  # until the walker is stopped
    time: Lanes  # since t = 0, if the route has clocks


class Chunk(Protocol):
    def begin(self) -> Motion: ...
    def event(self, motion: Motion, draw: Draw, left: Lanes) -> tuple[Lanes, Motion, Lanes]:
        """The wait (NaN if the place is not served), the motion after it, and the new state.

        The leg ends with a wait of all the time that is `left`, and before a longer one.
        The state is FREE, RARE, or PAUSED to end the chunk.
        """

    def finish(self, motion: Motion) -> Point: ...


class Rules(Protocol):
    """One kind of table, with the region that ends a path: a named tuple of arrays and numbers."""

    @property
    def dim(self) -> int: ...
    @property
    def rate_unit(self) -> float:
        """The waits of quick events are counted in 1 over this."""

    def inside(self, xp: ModuleType, at: Point) -> Lanes: ...
    def covers(self, xp: ModuleType, at: Point) -> Lanes: ...
    def chunk(self, xp: ModuleType, at: Point, clock: Clock) -> Chunk: ...
    def exact(
        self, xp: ModuleType, at: Point, rare: Lanes, stream: Lanes, clock: Clock
    ) -> tuple[Lanes, Point]:
        """The wait, which is 0 for a rare jump, and where the walker is after it.

        It may draw six times from the stream.
        """


@runtime_checkable
class Uneven(Protocol):
    """Rules whose events may do more in some places. An engine gains by grouping those walkers."""

    @property
    def uneven(self) -> bool: ...
    def costs_more(self, xp: ModuleType, at: Point) -> Lanes: ...


class Walkers(NamedTuple):
    x: Lanes  # float64, like the next two
    y: Lanes  # on the line, the time of its last reset or switch
    t: Lanes  # since the leg began
    key: Lanes  # uint64, like the next
    stream: Lanes
    leg: Lanes  # int64, like the rest
    slot: Lanes  # where its next snapshot goes,
    room: Lanes  # and how many more it may take
    state: Lanes


WALKER = np.dtype({"names": Walkers._fields, "formats": ["f8"] * 3 + ["u8"] * 2 + ["i8"] * 4})


class Route(NamedTuple):
    rules: Rules
    legs: Array  # by leg: its duration, the events in a chunk, and with clocks its start and a 0
    seen: Array  # the snapshots, flat; one of a jump is followed by its time
    snapshot: Literal["leg", "jump"]  # what ends with one
    clocks: Clocks | tuple[()] = ()


class Engine(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def appetite(self) -> int:
        """How many walkers it can move at once."""

    def threads(self, cores: int) -> int: ...
    def chunks(self, best: Array) -> Array:
        """Its events in a chunk, given those that suit a CPU."""

    def move(self, route: Route, walkers: Array, paths: int) -> None:
        """Work for a moment on some of a run's walkers, and fill in their snapshots."""


class Going(NamedTuple):
    motion: Motion
    passed: Lanes
    state: Lanes
    random: tuple[Lanes, ...]


# These take the number of events so far, which is the same in all lanes.
Live = Callable[["Lanes", Going], "Lanes"]
Event = Callable[["Lanes", Going], Going]


def first_of(key: Values, leg: Values | int) -> Values:
    """The stream at the start of a leg. So `extend` draws the words of an unbroken run.

    Multiples of the golden ratio spread evenly, so n legs lie at least 2^62 / n draws apart.
    """
    return words.ahead(key, leg, words.STRIDE**2)


def quick(
    xp: ModuleType,
    route: Route,
    walkers: Walkers,
    loop: Callable[[Live, Event, Going], Going],
) -> Walkers:
    """A chunk for each free walker. `loop` makes events while any lane is live, or for longer."""
    rules, leg = route.rules, route.legs[walkers.leg]
    walkers, clock, alarm = _wind_up(xp, route, walkers, leg, walkers.state == FREE)
    end, most = alarm.stop if alarm else leg[0], leg[1].astype(np.int32)
    limit = (clock.left * rules.rate_unit).astype(np.float32)
    chunk = rules.chunk(xp, walkers[: rules.dim], clock)

    def live(number: Lanes, now: Going) -> Lanes:
        return (now.state == FREE) & (number < most)

    def event(number: Lanes, now: Going) -> Going:
        draw = words.Xoshiro(now.random)
        wait, after, state = chunk.event(now.motion, draw, limit - now.passed)
        rest = limit - now.passed  # which is cheaper to compute again than to keep
        # A snapshot holds the position before the next jump, so a jump past the end is not made.
        due = live(number, now) & (wait <= rest)
        state = xp.where(wait < rest, state, xp.where(wait >= rest, ARRIVED, UNSERVED))
        return Going(
            tuple(xp.where(due, *pair) for pair in zip(after, now.motion, strict=True)),
            xp.where(due, now.passed + wait, now.passed),
            xp.where(live(number, now), state, now.state),
            draw.state,
        )

    free, state = walkers.state == FREE, walkers.state.astype(np.int32)
    random = words.Xoshiro.seeded(walkers.stream).state
    start = Going(chunk.begin(), xp.zeros_like(limit), state, random)
    now = loop(live, event, start)
    t = xp.minimum(walkers.t + now.passed.astype(np.float64) * (1 / rules.rate_unit), end)
    stream = xp.where(free, words.ahead(walkers.stream, 2), walkers.stream)
    moved = walkers._replace(t=t, stream=stream, state=now.state.astype(np.int64))
    return _settle(xp, route, *_ring(xp, route, moved, chunk.finish(now.motion), leg, alarm), free)


def exact(xp: ModuleType, route: Route, walkers: Walkers) -> Walkers:
    """An exact event for each walker that is due for one."""
    rules, leg = route.rules, route.legs[walkers.leg]
    at, rare = walkers[: rules.dim], walkers.state == RARE
    due = rare | (walkers.state == UNSERVED)
    walkers, clock, alarm = _wind_up(xp, route, walkers, leg, due)
    wait, landed = rules.exact(xp, at, rare, walkers.stream, clock)
    end, rest = alarm.stop if alarm else leg[0], clock.left
    state = xp.where(rules.covers(xp, at), xp.where(wait < rest, FREE, ARRIVED), LOST)
    made = due & (state != LOST) & (wait <= rest)
    moved = walkers._replace(
        t=xp.where(made, xp.minimum(walkers.t + wait, end), walkers.t),
        stream=xp.where(due, words.ahead(walkers.stream, 6), walkers.stream),
        state=xp.where(due, state, walkers.state),
    )
    landed = tuple(xp.where(made, *pair) for pair in zip(landed, at, strict=True))
    return _settle(xp, route, *_ring(xp, route, moved, landed, leg, alarm), due)


def _wind_up(
    xp: ModuleType, route: Route, walkers: Walkers, leg: Point, active: Lanes
) -> tuple[Walkers, Clock, Alarm | None]:
    t, end, at = walkers.t, leg[0], walkers[: route.rules.dim]
    if not route.clocks:
        return walkers, Clock(t, end, end - t, t), None
    began = leg[2]
    alarm = route.clocks.set(xp, at, walkers.stream, t, end, began)
    stream = xp.where(active, words.ahead(walkers.stream, DRAWS), walkers.stream)
    walkers = walkers._replace(stream=stream)
    if route.clocks.checks_walls:
        walled = (walkers.state == FREE) & ~route.rules.covers(xp, at)
        walkers = walkers._replace(state=xp.where(walled, LOST, walkers.state))
    since = xp.clip(walkers.y - began, 0, t) if route.rules.dim == 1 else 0 * t
    return walkers, Clock(t - since, end - since, alarm.stop - t, began + t), alarm


def _ring(
    xp: ModuleType, route: Route, walkers: Walkers, to: Point, leg: Point, alarm: Alarm | None
) -> tuple[Walkers, Point]:
    """What becomes of the walkers that have come to their alarm, on their way `to` a place."""
    if not (route.clocks and alarm):
        return walkers, to
    state = walkers.state
    rung, going = (state == ARRIVED) & (alarm.stop < leg[0]), (state < DONE) | (state >= PAUSED)
    outcome = route.clocks.ring(xp, alarm, rung, to)
    state = xp.where(outcome.switched, PARKED, xp.where(rung, PAUSED, state))
    state = xp.where(outcome.faulty & going, FAULTY, xp.where(outcome.absorbed, DONE, state))
    walkers = walkers._replace(t=xp.where(rung, alarm.stop, walkers.t), state=state)
    if route.rules.dim == 1:
        renewed = outcome.reset | outcome.switched
        walkers = walkers._replace(y=xp.where(renewed, leg[2] + alarm.stop, walkers.y))
    return walkers, outcome.at


def _settle(xp: ModuleType, route: Route, walkers: Walkers, to: Point, active: Lanes) -> Walkers:
    """Put the active walkers at `to`. End the paths that have left, and take the snapshots."""
    before = walkers
    walkers = walkers._replace(**dict(zip("xy", to, strict=False)))
    left = active & ~route.rules.inside(xp, to)
    arrived = (walkers.state == ARRIVED) & ~left
    noted, values = arrived, to
    if route.snapshot == "jump":
        noted, values = (walkers.x != before.x) | (walkers.y != before.y), (*to, walkers.t)
        left |= arrived
    for i, value in enumerate(values):
        route.seen.store(walkers.slot * len(values) + i, value, noted)  # type: ignore[attr-defined]
    leg, room = walkers.leg + arrived.astype(np.int64), walkers.room - noted.astype(np.int64)
    state, full = xp.where(walkers.state >= PAUSED, FREE, walkers.state), noted & (room == 0)
    if route.clocks:
        full &= state != PARKED
    return walkers._replace(
        t=xp.where(arrived, 0, walkers.t),
        leg=leg,
        stream=xp.where(arrived, first_of(walkers.key, leg), walkers.stream),
        slot=walkers.slot + noted.astype(np.int64),
        room=room,
        state=xp.where(left | full, DONE, state),
    )
