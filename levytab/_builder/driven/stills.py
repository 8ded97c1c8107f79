"""One survey of a force that changes in time, from those of its *stills*: the force at one time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from levytab._checks import Array
from levytab._errors import BadLandscape
from levytab._survey import scan
from levytab._survey.cones import Cones
from levytab._survey.langevin.field import LINE, Field
from levytab._survey.langevin.wells import Wells

_SLACK = 1e3  # a still that relaxes so many times slower than another is nearly free
_SAME_BREAK = 32  # times the resolution


def telling(stills: Sequence[Field]) -> list[Field]:
    """Those that set the scales. The wells of the others are made up, or far too wide."""
    shaped = [still for still in stills if np.ptp(still.force) or still.has_breaks] or stills
    least = min(still.wells.time for still in shaped)
    return [still for still in shaped if still.wells.time <= _SLACK * least]


def joined(stills: Sequence[Field]) -> Field:
    """With the wells and the narrow features of all. Its force is that of one of them."""
    first = max(stills, key=lambda still: (still.steps.size, -still.wells.scale))
    every = [still.wells for still in telling(stills)]
    order = np.argsort(np.concatenate([wells.places for wells in every]))
    names = "places", "widths", "times", "shares", "depths"
    own = {name: np.concatenate([getattr(wells, name) for wells in every])[order] for name in names}
    cones = [np.array(still.detail) for still in stills if still.detail]
    field = replace(
        first,
        wells=Wells(**own, drift=every[0].drift),
        detail=Cones.of(*np.concatenate(cones, axis=1)) if cones else None,
        least_step=max(still.least_step for still in telling(stills)),
    )
    for still in stills:
        _check_breaks(field, still)
    return field


def within(field: Field, still: Field) -> Field:
    """The still, with the scales of the joined field."""
    return replace(field, curve=still.curve, tails=still.tails, x=still.x)


def sound(field: Field, stills: Sequence[Field], x: Array) -> Array:
    """The places at which each still is the user's own force: off the breaks and the far tails."""
    if field.period:
        x = field.window[0] + (x - field.window[0]) % field.period
    for still in stills:
        low, high = (t.place if t else end for t, end in zip(still.tails, LINE, strict=True))
        x = x[(x > low) & (x < high)]
    margin, edges = 16 * field.resolution(x), field.segments.ravel()
    below, above = (np.searchsorted(edges, x + side * margin) for side in (-1, 1))
    x = x[(below == above) & scan.within(field.rooms.ravel(), x)]
    for still in stills:  # well short of where a flow is slowed
        x = x[np.abs(within(field, still)(x)) < 1e-6 * field._fastest(x)]
    return x


def _check_breaks(field: Field, still: Field) -> None:
    first, second = (own.rooms[np.isfinite(own.rooms)] for own in (field, still))
    pairs = ("wall", first, second), ("wall", second, first), ("kink", field.steps, still.steps)
    for name, ours, theirs in pairs:
        apart = theirs[:, None] - ours
        if field.period:
            apart = (apart + field.period / 2) % field.period - field.period / 2
        blur = np.maximum(field.resolution(theirs), still.resolution(theirs))
        moved = np.abs(apart).min(axis=1, initial=np.inf) > _SAME_BREAK * blur
        if moved.any():
            raise BadLandscape(
                f"a {name} moves or comes and goes, as at x={theirs[moved][0]:.6g}; keep it in "
                "one place, or make it smooth, as a steep slope or a rounded corner"
            )
