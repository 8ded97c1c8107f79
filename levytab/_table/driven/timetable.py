"""Which stage is on when. A walker's *turn* counts the switches that it has made."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from levytab._checks import Array


class Timetable(NamedTuple):
    order: Array  # the stage of each turn, after which it begins again
    ends: Array  # the time at which each ends, the last of which is the cycle; inf if at random
    rates: Array  # at which each is left; 0 on a schedule

    @classmethod
    def scheduled(cls, order: ArrayLike, ends: ArrayLike) -> Self:
        return cls(np.asarray(order, np.int64), np.asarray(ends, float), np.zeros(np.size(ends)))

    @classmethod
    def at_random(cls, rates: ArrayLike) -> Self:
        count = np.size(rates)
        return cls(np.arange(count), np.full(count, np.inf), np.asarray(rates, float))

    @property
    def is_random(self) -> bool:
        return self.order.size > 1 and self.ends[0] == np.inf

    @property
    def stays(self) -> Array:
        """By turn: how long it lasts, on average."""
        if self.ends[0] < np.inf:
            return np.diff(self.ends, prepend=0)
        with np.errstate(divide="ignore"):
            return 1 / self.rates

    def stage(self, turn: ArrayLike) -> Array:
        return self.order[np.mod(turn, self.order.size)]

    def end(self, turn: ArrayLike) -> Array:
        cycles, within = np.divmod(turn, self.order.size)
        return cycles * np.nan_to_num(self.ends[-1], posinf=0) + self.ends[within]

    def turn_at(self, t: ArrayLike) -> Array:
        """On a schedule, the first that has not ended before t."""
        cycle = np.nan_to_num(self.ends[-1], posinf=0)
        cycles = np.floor(np.divide(t, cycle or np.inf))
        turn = cycles.astype(np.int64) * self.order.size
        turn = turn + np.searchsorted(self.ends, t - cycles * cycle)
        turn = turn - ((turn > 0) & (self.end(turn - 1) >= t))
        return turn + (self.end(turn) < t)

    def stage_at(self, t: Array) -> Array:
        """On a schedule. At the time of a switch the new one is on."""
        return self.stage(self.turn_at(np.nextafter(t, np.inf)))

    def check(self, stages: int) -> None:
        """An engine would run a table that was edited, and give wrong numbers."""
        order, ends, rates = self
        if not (
            order.dtype.kind == "i"
            and order.shape == ends.shape == rates.shape == (max(order.size, 1),)
            and ((order >= 0) & (order < stages) & (rates >= 0) & (rates < np.inf)).all()
            and (self.stays > 0).all()
        ):
            raise ValueError("its timetable is out of order")
