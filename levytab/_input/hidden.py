"""Finds what a formula hides between its samples: a narrow target, a narrow sink or a short pulse.

A step between two samples is halved for as long as the formula's bounds leave room for one.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._input import bounds
from levytab._input.formula import ARGUMENTS, Formula, Steps

_HALVINGS = 50  # reach the last digit
_MOST_STEPS = 2**13  # that are halved at once; bounds that are too wide would double them for ever
_STANDS_OUT = 0.05  # of the values beside it: a lower peak is none
_FLANK = np.geomspace(1e-9, 2, 160)  # of the step in which a peak hid; they lie 14 % apart


def pieces(condition: Formula, x: Array) -> Array:
    """Further places, in the pieces and the gaps that lie between these."""

    def undecided(low: Array, high: Array, _: Array) -> Array:
        least, most = bounds.of(condition, low, high)
        return (least <= 0) & (most > 0)

    return np.concatenate([x[:0], *(middles for middles, _ in _halved(x, undecided, 0))])


def peaks(function: Any, x: Array, centre: float = 0) -> Array:
    """In each step of x that hides any, the highest. Of very many, those nearest the `centre`.

    A function of the user's own shows none.
    """
    if not isinstance(function, Formula) or x.size < 2:
        return x[:0]
    with np.errstate(all="ignore"):
        values = function(x)
        best, places = np.maximum(values[1:], values[:-1]), np.full(x.size - 1, np.nan)
        beside = np.maximum(np.abs(values[1:]), np.abs(values[:-1]))

        def to_beat(step: Array) -> Array:
            return best[step] + _STANDS_OUT * np.maximum(np.abs(best[step]), beside[step])

        def has_room(low: Array, high: Array, step: Array) -> Array:
            return bounds.of(function, low, high)[1] > to_beat(step)

        for middles, step in _halved(x, has_room, centre):
            values = function(middles)
            higher = (values > to_beat(step)) & (values < np.inf)
            np.maximum.at(best, step[higher], values[higher])
            higher &= values == best[step]
            places[step[higher]] = middles[higher]
    return places[~np.isnan(places)]


def flanks(tops: Array, x: Array) -> Array:
    """Places that resolve these peaks, which hid between the samples x."""
    steps = np.diff(x)[np.searchsorted(x, tops) - 1, None]
    found = np.unique(tops[:, None] + steps * np.concatenate([-_FLANK, [0], _FLANK]))
    return found[(found > x[0]) & (found < x[-1])]


def pulses(function: Any, variable: int, t: Array) -> Array:
    """The times between these at which a part of a formula, in that variable alone, has one."""
    parts = _parts_in(function, variable) if isinstance(function, Formula) else ()
    signed = (Formula(part + sign) for part in parts for sign in ((), (("negative", 1),)))
    return np.concatenate([t[:0], *(peaks(own, t) for own in signed)])


def _parts_in(formula: Formula, variable: int) -> list[Steps]:
    """The largest that have no other variable."""
    stack, found = list[tuple[Steps, set[float]]](), list[Steps]()
    for step in formula.steps:
        first = len(stack) - ARGUMENTS.get(step[0], 0)
        operands = stack[first:]
        used = {step[1]} if step[0] == "variable" else set().union(*(own for _, own in operands))
        found += [steps for steps, own in operands if own == {variable} != used]
        stack[first:] = [((*(s for steps, _ in operands for s in steps), step), used)]
    found += [steps for steps, own in stack if own == {variable}]
    return [
        tuple((name, 0 if name == "variable" else number) for name, number in steps)
        for steps in dict.fromkeys(found)
    ]


def _halved(
    x: Array, in_doubt: Callable[[Array, Array, Array], Array], centre: float
) -> Iterator[tuple[Array, Array]]:
    """Each round's middles, with the step of x in which each lies."""
    low, high, step = x[:-1], x[1:], np.arange(x.size - 1)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        kept = np.flatnonzero(in_doubt(low, high, step) & (low < middle) & (middle < high))
        if not kept.size:
            return
        if kept.size > _MOST_STEPS:  # no step of x may crowd out the others
            rank = np.arange(kept.size) - np.searchsorted(step[kept], step[kept])
            distance = np.abs(middle[kept] - centre)
            crowding = rank + np.argsort(np.argsort(distance)) / kept.size
            kept = np.sort(kept[np.argpartition(crowding, _MOST_STEPS)[:_MOST_STEPS]])
        low, middle, high, step = (own[kept] for own in (low, middle, high, step))
        yield middle, step
        low, high = (np.column_stack(pair).ravel() for pair in ((low, middle), (middle, high)))
        step = np.repeat(step, 2)
