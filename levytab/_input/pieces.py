"""A part of the line, as the intervals in which a condition such as "|x| > 0.01" holds."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._input import hidden
from levytab._input.formula import ARGUMENTS, Formula, Steps, parse

MOST_PIECES = 100
_LENGTHS = np.geomspace(1e-30, 1e30, 6001)  # the first places lie 2 % apart, on every scale
_ZOOM = np.linspace(0, 1, 33)  # each closer look is 16 times as fine,
_LOOKS = 14  # and so many reach the last digit
_MOST_DIPS = 1000  # that get a closer look


@dataclass(frozen=True)
class Pieces:
    intervals: tuple[Interval, ...]  # in order, and apart; the outer ends may be infinite
    text: str = ""  # the condition, if they were given by one

    @property
    def edges(self) -> Array:
        """All ends, in order."""
        return np.ravel(self.intervals)

    @property
    def hull(self) -> Interval:
        return self.intervals[0][0], self.intervals[-1][1]

    def inside(self, x: Array) -> Array:
        """An end lies outside."""
        edges = self.edges
        return (np.searchsorted(edges, x, "left") % 2 == 1) & ~np.isin(x, edges)

    def __str__(self) -> str:
        return self.text or "({:g}, {:g})".format(*self.hull)


WHOLE_LINE = Pieces(((-math.inf, math.inf),))


def of(given: Any, *, sink: bool = False) -> Pieces:
    """From an interval, a condition, or with a `sink` also None for the whole line."""
    if given is None:
        if not sink:
            raise ValueError(
                "the region None is the whole line, which no walker leaves; give an interval, a "
                "condition such as '|x| > 0.01', or sink="
            )
        return WHOLE_LINE
    if isinstance(given, str):
        return _of_condition(given)
    return Pieces((_checks.interval("interval", given, finite=False),))


@lru_cache(maxsize=16)
def _of_condition(text: str) -> Pieces:
    if not re.search("[<>≤≥]", text) or text.startswith("<"):
        raise ValueError(
            f"the region {text!r:.60} is not a condition; give an interval (low, high), or a "
            "condition such as '|x| > 0.01'"
        )
    condition = parse(text)
    with np.errstate(all="ignore"):
        x = _telling_places(condition)
        holds = condition(x) > 0
        changes = np.flatnonzero(holds[1:] != holds[:-1])
        if changes.size > 2 * MOST_PIECES:
            raise ValueError(
                f"the region {text!r:.60} has more than {MOST_PIECES} pieces; keep those near the "
                "start, as with '… and |x - 50| < 10', or give a target that repeats as sink="
            )
        edges = _edges(condition, x[changes], x[changes + 1])
    ends = np.concatenate([[-math.inf] * int(holds[0]), edges, [math.inf] * int(holds[-1])])
    if (points := ends[:-1][np.diff(ends) <= 4 * np.spacing(np.abs(ends[:-1]))]).size:
        raise ValueError(
            f"the region {text!r:.60} has a piece or a gap of no width at x={points[0]:g}; give "
            "it a width, as in '|x| > 0.01'"
        )
    if not edges.size:
        where = "everywhere, so that no walker leaves" if holds[0] else "nowhere"
        raise ValueError(f"the condition {text!r:.60} holds {where}; give one with an edge")
    return Pieces(tuple((low, high) for low, high in ends.reshape(-1, 2).tolist()), text)


def _telling_places(condition: Formula) -> Array:
    """Places of which one lies in each piece and in each gap."""
    numbers = np.array([abs(value) for name, value in condition.steps if name == "constant"])
    lengths = np.append(_LENGTHS, numbers[np.isfinite(numbers)])
    first = np.unique(np.concatenate([-lengths, [0], lengths]))
    closer = near_its_edges(condition, first), hidden.pieces(condition, first)
    return np.unique(np.concatenate([first, *closer]))


def near_its_edges(function: Any, values: Array, *held: Any) -> Array:
    """Further values of the last variable, which close in on each comparison in a formula.

    The variables before it are `held`. A function of the user's own shows no comparisons.
    """
    margins: Any = _margins(function) if isinstance(function, Formula) else ()
    with np.errstate(all="ignore"):
        return np.concatenate([values[:0], *(_closer(partial(m, *held), values) for m in margins)])


def _margins(condition: Formula) -> Iterator[Formula]:
    """For each comparison in it, the difference of its sides."""
    stack = list[Steps]()
    for step in condition.steps:
        first = len(stack) - ARGUMENTS.get(step[0], 0)
        operands: Steps = sum(stack[first:], ())
        if step[0].startswith(("less", "greater")):
            yield Formula((*operands, ("subtract", 2)))
        stack[first:] = [(*operands, step)]


def _closer(margin: Callable[[Array], Array], x: Array) -> Array:
    """Places that close in on wherever the margin nears 0, since a narrow piece may hide there."""
    found = [x[:0]]
    for _ in range(_LOOKS):
        size = np.abs(margin(x))
        dips = np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]))
        # A dip can only reach 0 if it is low beside its slopes. The others are rounding.
        rise = np.maximum(size[dips], size[dips + 2]) - size[dips + 1]
        dips = dips[size[dips + 1] < 1e6 * rise][:_MOST_DIPS]
        x = np.unique(x[dips, None] + (x[dips + 2] - x[dips])[:, None] * _ZOOM)
        found.append(x)
    return np.concatenate(found)


def _edges(condition: Formula, low: Array, high: Array) -> Array:
    """Where it changes between these places, by halving."""
    at_low = condition(low) > 0
    for _ in range(64):
        middle = (low + high) / 2
        same = (condition(middle) > 0) == at_low
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    # Rounding in the condition blurs an edge by some floats. The shortest number stands for it.
    short = np.array([float(f"{edge:.15g}") for edge in low])
    return np.where(np.abs(short) < _LENGTHS[0], 0.0, short)
