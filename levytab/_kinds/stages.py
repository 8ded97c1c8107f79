"""Gives the rules of a plain table the clocks that a run needs."""

import math
from collections.abc import Callable

import numpy as np

from levytab._checks import Array
from levytab._kinds.kind import Plain
from levytab._loops.block import Course
from levytab._loops.clocks import Absorber, Clocks, Destination
from levytab._loops.relay import Itinerary, Stage
from levytab._table.driven.reset import Reset
from levytab._table.driven.timetable import Timetable


def alone(kind: Plain, course: Course) -> Itinerary:
    """Of a plain table."""
    never = Reset.never(kind.table.dim)
    return Itinerary((stage(kind, course, never, math.inf, timed=False),), Timetable.at_random([0]))


def stage(kind: Plain, course: Course, reset: Reset, stay: float, timed: bool) -> Stage:
    """It lasts for `stay` on average. Unless `timed`, it has clocks only for a sink."""
    rules, rate, least = kind.rules(course), kind.bulk_rate, kind.least_time
    check: Callable[[str, Array], None] = kind.check_covers
    if not timed and course.sink is None:
        return Stage(rules, (), rate, least, math.inf, check)
    if course.time_scale < least:
        rate, least = kind.rate_within(course.time_scale), course.time_scale
    sink: Absorber | tuple[()] = () if course.sink is None else kind.absorber(course)
    alarms = reset.rate + 1 / stay + (sink.most if sink and not sink.local else 0)
    numbers = np.array([reset.rate, 0, math.inf])
    walls = bool(kind.point) and stay < math.inf  # on the line, all stages have the same
    clocks = Clocks(numbers[0], numbers[1], numbers[2], Destination.of(reset), sink, walls)
    return Stage(rules, clocks, rate, least, rate / alarms if alarms else math.inf, check)
