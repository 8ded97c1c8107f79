"""Where on the line δ must be shorter than the table's, and how soon a walker may leave."""

import math

import numpy as np

from levytab._checks import Array, Interval
from levytab._loops.langevin import barriers, ladder
from levytab._table.langevin.tabulation import WELL_SHARE, LangevinTabulation

Rungs = tuple[Array, Array]  # the borders of stretches, and the highest rung in each

# Of the time in which noise or force moves a walker to an end. Before it, fewer than 1 in 500
# have come there by short jumps.
_SOONEST = 0.1
_ROUNDING = 1e-6  # by which the time of the well that set the table's may fall short of that


def rungs(flow: LangevinTabulation, region: Interval, starts: Interval | None) -> Rungs:
    """`starts` are the lowest and the highest of a first passage."""
    found = _at_wells(flow, region)
    if starts is not None and (climbs := barriers.deltas(flow, region, starts)):
        found = _lower(found, (climbs[0], ladder.rung_with(flow, climbs[1])))
    return found


def soonest_exit(flow: LangevinTabulation, region: Interval, starts: Interval) -> float:
    times = [math.inf]
    for outward, start, end in zip((-1, 1), starts, region, strict=True):
        if math.isfinite(end):
            way = abs(end - start)
            push = (outward * flow.force(np.linspace(start, end, 65))).max()
            speed = max(push + outward * flow.noise.short(1, way), 0)
            times.append(_SOONEST / (flow.noise.rate(way) + speed / way))
    return float(min(times))


def too_narrow(flow: LangevinTabulation) -> Array:
    """For each well, whether it is quicker than those that the table's δ was chosen for."""
    return _spans(flow) < flow.time * (1 - _ROUNDING)


def _spans(flow: LangevinTabulation) -> Array:
    return np.asarray(WELL_SHARE / flow.noise.rate(flow.wells[:, 1]))


def _at_wells(flow: LangevinTabulation, region: Interval) -> Rungs:
    """A narrow well counts for the walkers that may come through it.

    Those are the ones in its basin or beyond, as seen from the bulk, and all if it lies on their
    way to an end. So a walker's δ depends on its place, and not on where its run began.
    """
    found: Rungs = np.empty(0), np.array([ladder.TOP], np.int32)
    narrow = too_narrow(flow)
    for (place, width), span in zip(flow.wells[narrow], _spans(flow)[narrow], strict=True):
        rung, side = ladder.rung_for(flow, span), int(place > flow.centre)
        if not (flow.period or region[0] - width < place < region[1] + width):
            continue
        if flow.period or math.isfinite(region[side]):
            found = found[0], np.minimum(found[1], rung)
        else:
            both = np.array([rung, ladder.TOP], np.int32)[:: 1 - 2 * side]
            found = _lower(found, (np.array([_rim(flow, place, width)]), both))
    return found


def _rim(flow: LangevinTabulation, place: float, width: float) -> float:
    """Of a well's basin, towards the bulk."""
    way = flow.centre - place
    x = place + np.sign(way) * np.geomspace(width, max(abs(way), width), 400)
    return float(x[np.argmax(np.append(way * flow.force(x[:-1]) > 0, True))])


def _lower(first: Rungs, second: Rungs) -> Rungs:
    borders = np.union1d(first[0], second[0])
    begins = np.append(-np.inf, borders)
    a, b = (highest[np.searchsorted(own, begins, "right")] for own, highest in (first, second))
    highest = np.minimum(a, b)
    changes = np.diff(highest) != 0
    return borders[changes], highest[np.append(True, changes)]
