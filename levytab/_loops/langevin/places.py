"""Where on the line δ must be shorter than the table's, and how soon a walker may leave."""

import itertools
import math

import numpy as np

from levytab._checks import Array, Interval
from levytab._loops.langevin import barriers, ladder
from levytab._loops.langevin.ladder import ByPlace
from levytab._table.langevin.tabulation import WELL_SHARE, LangevinTabulation

# Of the time in which noise or force moves a walker to an end. Before it, fewer than 1 in 500
# have come there by short jumps.
_SOONEST = 0.1
_FURTHER = 4.0  # each stretch of starts is so many times further from an end than the last
_REACH = 16  # δ; three standard deviations of the short jumps of the longest chunk
_FAR = 1e100  # a length whose square is still a float
_ROUNDING = 1e-6  # by which the time of the well that set the table's may fall short of that


def highest(flow: LangevinTabulation, region: Interval, starts: Interval | None) -> ByPlace:
    """`starts` are the lowest and the highest of a first passage."""
    found = _at_wells(flow, region)
    for still in flow.stills:
        if starts is not None and (climbs := barriers.deltas(still, region, starts)):
            found = found.lower(ByPlace(climbs[0], ladder.rung_with(flow, climbs[1])))
    return found


def soonest(flow: LangevinTabulation, region: Interval, starts: Interval | None) -> ByPlace:
    """By place, so that a few starts near an end do not slow all the others."""
    if starts is None:
        return ByPlace.top()
    borders = []
    for outward, start, other, end in zip((-1, 1), starts, starts[::-1], region, strict=True):
        way = max(abs(end - start), 1 / _FAR)
        while (way := way * _FURTHER) < abs(end - other):
            borders.append(end - outward * way)
    stretches = itertools.pairwise([starts[0], *sorted(borders), starts[1]])
    times = np.array([_soonest_exit(flow, region, stretch) for stretch in stretches])
    return ByPlace.top().lower(ByPlace(np.sort(borders), ladder.rung_for(flow, times)))


def _soonest_exit(flow: LangevinTabulation, region: Interval, starts: Interval) -> float:
    times = [math.inf]
    for outward, start, end in zip((-1, 1), starts, region, strict=True):
        if math.isfinite(end):
            way = float(np.clip(abs(end - start), 1 / _FAR, _FAR))
            x = np.linspace(start, end, 65)
            push = max((outward * still.force(x)).max() for still in flow.stills)
            speed = max(push + outward * flow.noise.short(1, way), 0)
            times.append(_SOONEST / (flow.noise.rate(way) + speed / way))
    return float(min(times))


def too_narrow(flow: LangevinTabulation) -> Array:
    """For each well, whether it is quicker than those that the table's δ was chosen for."""
    return _spans(flow) < flow.time * (1 - _ROUNDING)


def _spans(flow: LangevinTabulation) -> Array:
    return np.asarray(WELL_SHARE / flow.noise.rate(flow.wells[:, 1]))


def _at_wells(flow: LangevinTabulation, region: Interval) -> ByPlace:
    """A narrow well counts for the walkers that may come through it.

    Those are the ones in its basin or beyond, as seen from the bulk, and all if it lies on their
    way to an end. So a walker's δ depends on its place, and not on where its run began.
    """
    found, narrow = ByPlace.top(), too_narrow(flow)
    for (place, width), span in zip(flow.wells[narrow], _spans(flow)[narrow], strict=True):
        rung, side = ladder.rung_for(flow, span), int(place > flow.centre)
        if not (flow.period or region[0] - width < place < region[1] + width):
            continue
        if flow.period or math.isfinite(region[side]):
            found = found._replace(rungs=np.minimum(found.rungs, rung))
        else:
            both = np.array([rung, ladder.TOP], np.int32)[:: 1 - 2 * side]
            found = found.lower(ByPlace(np.array([_rim(flow, place, width)]), both))
    return found


def _rim(flow: LangevinTabulation, place: float, width: float) -> float:
    """Of a well's basin, towards the bulk, and further by what a chunk may cover."""
    way = flow.centre - place
    x = place + np.sign(way) * np.geomspace(width, max(abs(way), width), 400)
    rim = x[np.argmax(np.append(way * flow.force(x[:-1]) > 0, True))]
    return float(rim + np.sign(way) * min(_REACH * flow.delta, abs(flow.centre - rim) / 2))
