"""Hands walkers from stage to stage.

An engine runs one stage at a time, with the kernel of a plain table. A walker that switches is
*parked* until its next turn. The earliest turn always goes first, so walkers stay together.
"""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._loops.clocks import Clocks
from levytab._loops.steps import DONE, FREE, PARKED, Engine, Route, Rules
from levytab._table.driven.timetable import Timetable
from levytab._table.generic import Values

_MOMENT = 0.05  # seconds, like a call of an engine


class Stage(NamedTuple):
    rules: Rules
    clocks: Clocks | tuple[()]
    rate: float  # of events
    least_time: float  # a shorter leg takes a shorter δ, and so about as many events as this one
    most_events: float  # between two alarms, on average
    check_covers: Callable[[str, Array], None] | None

    def events(self, legs: Values) -> Values:
        """About how many a walker makes before it is stopped."""
        xp = legs.__array_namespace__()
        return xp.minimum(xp.maximum(legs, self.least_time) * self.rate, self.most_events)

    def legs(self, durations: Values, chunks: Values, began: Values) -> Values:
        """As a `Route` has them."""
        xp = durations.__array_namespace__()
        if not self.clocks:
            return xp.stack([durations, chunks], axis=1)
        chunks = xp.ones_like(chunks) if self.clocks.stepwise else chunks
        return xp.stack([durations, chunks, began, 0 * began], axis=1)


class Itinerary(NamedTuple):
    stages: tuple[Stage, ...]
    timetable: Timetable

    @property
    def switches(self) -> bool:
        return self.timetable.order.size > 1

    @property
    def first_state(self) -> int:
        """Of a walker that sets off."""
        return int(PARKED if self.switches else FREE)


def under_way(walkers: Array) -> Array:
    return (walkers["state"] < DONE) | (walkers["state"] == PARKED)


def move(
    timetable: Timetable,
    routes: Sequence[Route],
    walkers: Array,
    turns: Array,
    engine: Engine,
    paths: int,
    states: Array | None = None,
) -> None:
    """Work for a moment. `routes` is by stage, and `turns` has each walker's.

    A walker that switches writes its new stage into `states`, by walker and by leg.
    """
    if timetable.order.size == 1:
        return engine.move(routes[0], walkers, paths)
    going, deadline = np.flatnonzero(under_way(walkers)), time.monotonic() + _MOMENT
    some, own = walkers[going], turns[going]
    state = some["state"]
    while going.size:
        if not (live := state < DONE).any():
            parked = state == PARKED
            if 2 * np.count_nonzero(parked) < going.size:  # the rest are better packed anew
                break
            live = parked & (own == own[parked].min())
            np.putmask(state, live, FREE)
        turn = int(own[np.argmax(live)])
        engine.move(_in_turn(routes, timetable, turn), some, paths)
        switched = live & (state == PARKED)
        own += switched
        if states is not None:
            who = np.flatnonzero(switched)
            states[going[who], some["leg"][who]] = timetable.stage(turn + 1)
        if routes[0].snapshot == "jump":  # the switch may have come with its last snapshot
            np.putmask(state, switched & (some["room"] == 0), DONE)
        if time.monotonic() > deadline:
            break
    walkers[going], turns[going] = some, own


def _in_turn(routes: Sequence[Route], timetable: Timetable, turn: int) -> Route:
    route = routes[int(timetable.stage(turn))]
    assert route.clocks
    rate, end = timetable.rates[turn % timetable.order.size], np.float64(timetable.end(turn))
    return route._replace(clocks=route.clocks._replace(switch_rate=rate, switch_time=end))


def filled(states: Array) -> Array:
    """Where a walker has not switched in a leg, which −1 marks, it has the stage of the last."""
    known = np.where(states >= 0, np.arange(states.shape[1], dtype=np.int32), 0)
    return np.take_along_axis(states, np.maximum.accumulate(known, axis=1), axis=1)
