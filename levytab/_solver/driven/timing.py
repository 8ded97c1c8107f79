"""When a generator changes: its jumps in time, and the steps that follow it in between."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from levytab._checks import Array
from levytab._errors import BadLandscape

_SAMPLES = 2**14  # of a landscape in time; between two, only a formula's conditions are seen
_TELLING = 6  # times at which it is surveyed
_EVEN_STEPS = 8  # in a span, however little changes
_STEPS_A_SWING = 4  # more, each time that the landscape goes through its range at some place
_SCHEDULE_STEPS = 16  # in a cycle, as for a cosine
MOST_STEPS = 2000
_JUMP = 0.01, 8  # a step of this share of the range, and so many times its neighbours, is a jump
_ROUNDING = 1e-9  # of a value: a smaller range is none
_OFF_ROUND = 0.37
_BRIEFEST = 1e-10  # of the span: times that lie closer count as one

OfTimes = Callable[[Array], Array]


class Stage(NamedTuple):
    """A time in which the generator is smooth."""

    marks: Array  # no step passes one; the first and the last are its ends
    model: int
    constant: bool


@dataclass(frozen=True, eq=False)
class Timing:
    """From 0 to the end of a cycle, or to the last time."""

    breaks: Array  # with both ends
    times: Array
    steps: Array  # their running count, at the times
    scheduled: bool  # whether each stage is another model, which is constant
    telling: Array  # times whose landscapes differ most

    @classmethod
    def of_schedule(cls, durations: Sequence[float]) -> Self:
        breaks = np.append(0, np.cumsum(durations))
        return cls(breaks, breaks, _SCHEDULE_STEPS * breaks / breaks[-1], True, breaks[:1])

    @classmethod
    def of_landscape(cls, shape: OfTimes, closer: OfTimes, span: float) -> Self:
        """`shape` gives, by place and time, numbers that change as the generator does.

        `closer` gives further times between these, at which a pulse may hide.
        """
        t = span * np.concatenate([[1e-12], (np.arange(_SAMPLES) + _OFF_ROUND) / _SAMPLES])
        t = np.union1d(t, _thinned(closer(t), span))
        values = _within_range(shape(t))
        changes = np.abs(np.diff(values))
        beside = np.pad(changes, ((0, 0), (1, 1)))
        sudden = (changes > _JUMP[0]) & (changes > _JUMP[1] * (beside[:, 2:] + beside[:, :-2]))
        swings = np.where(sudden, 0, changes).max(axis=0, initial=0)
        steps = np.append(0, np.cumsum(_STEPS_A_SWING * swings)) + _EVEN_STEPS * t / span
        before = np.flatnonzero(sudden.any(axis=0))
        if not steps[-1] + before.size <= MOST_STEPS:
            raise BadLandscape(
                f"the drive needs over {MOST_STEPS} steps up to t={span:g}, which is more detail "
                "than the solver follows; give its shortest cycle, or earlier times, or simulate"
            )
        jumps = _jump_times(shape, t[before], t[before + 1])
        breaks = np.unique(np.concatenate([[0, span], jumps[jumps > 1e-9 * span]]))
        return cls(breaks, t, steps, False, t[_most_unlike(values, _TELLING)])

    @property
    def span(self) -> float:
        return float(self.breaks[-1])

    def stages(self, fineness: float) -> list[Stage]:
        found = []
        for index, ends in enumerate(itertools.pairwise(self.breaks)):
            first, last = np.interp(ends, self.times, self.steps)
            count = math.ceil(math.ceil((last - first) / 2 + 1e-9) * 2 * fineness)
            marks = np.interp(np.linspace(first, last, count + 1), self.steps, self.times)
            marks[[0, -1]] = ends
            found.append(Stage(marks, index * self.scheduled, self.scheduled))
        return found


def _thinned(t: Array, span: float) -> Array:
    bins = np.unique(np.floor(t / (_BRIEFEST * span)))[:_SAMPLES]
    return (bins + _OFF_ROUND) * (_BRIEFEST * span)


def _within_range(values: Array) -> Array:
    """From 0 to 1, at the places where they change."""
    values = values[np.isfinite(values).all(axis=1)]
    ranges = np.ptp(values, axis=1, keepdims=True)
    changing = (ranges > _ROUNDING * np.abs(values).max(axis=1, keepdims=True)).ravel()
    return (values - values.min(axis=1, keepdims=True))[changing] / ranges[changing]


def _jump_times(shape: OfTimes, low: Array, high: Array) -> Array:
    """Between these, by halving."""
    if not low.size:
        return low

    def gap(a: Array, b: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(np.abs(a - b) / sizes, posinf=0).max(axis=0)

    at_low, at_high = shape(low), shape(high)
    with np.errstate(invalid="ignore"):
        sizes = np.abs(at_high - at_low) + _ROUNDING * np.abs(at_low) + 1e-300
    for _ in range(40):
        middle = (low + high) / 2
        there = shape(middle)
        later = gap(there, at_low) < gap(there, at_high)
        low, high = np.where(later, middle, low), np.where(later, high, middle)
    return high


def _most_unlike(values: Array, count: int) -> list[int]:
    """Columns, each as far as can be from those before it. Like ones are left out."""
    found, distance = [1], np.full(values.shape[1], np.inf)
    for _ in range(count - 1):
        gaps = np.abs(values - values[:, found[-1:]]).max(axis=0, initial=0)
        if (distance := np.minimum(distance, gaps)).max() < _JUMP[0]:
            break
        found.append(int(distance.argmax()))
    return found
