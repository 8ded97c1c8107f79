"""What an engine is asked to do, and how far one block of walkers has got. Both are plain data."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from levytab._checks import Array, Interval
from levytab._input.formula import Formula
from levytab._loops import steps
from levytab._loops.steps import WALKER


class Region(Protocol):
    def inside(self, position: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Course:
    """With the table and the starts, all that the bits of a result depend on."""

    seed: int
    paths: int
    times: Array
    region: Region | None = None  # a path ends when it leaves this
    extent: Interval | None = None  # of the starts, if there is a region and it lies on the line
    sink: Formula | None = None  # the rate at which a path ends in the region
    time_scale: float = np.inf  # of the switches and the resets, which δ must answer
    renews: bool = False  # whether there are any
    keeps_states: bool = False  # whether the snapshots are followed by the stage at each time

    @cached_property
    def legs(self) -> Array:
        """The time from each observation, or from the start, to the next."""
        return np.diff(self.times, prepend=0)

    @property
    def began(self) -> Array:
        """The time at which each leg begins."""
        return np.append(0, self.times[:-1])

    @property
    def shortest_leg(self) -> float:
        return float(self.legs[self.legs > 0].min(initial=np.inf))

    def inside(self, x: Array) -> Array:
        return np.ones(x.shape, bool) if self.region is None else self.region.inside(x)

    def random(self, *address: int) -> np.random.Generator:
        """A generator of its own for each address."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=address))

    def keys(self, count: int, *address: int) -> Array:
        return self.random(*address).bit_generator.random_raw(count)


@dataclass(eq=False)
class Block:
    """Walkers on their way through the observations, some at a time."""

    index: int
    x: Array  # at the last observation that all have passed; in the plane, x + iy
    observed: int = 0
    snapshots: list[Array] = field(default_factory=list)  # each by walker and then by time
    walkers: Array = field(default_factory=lambda: np.empty(0, WALKER))  # once they have set off
    seen: Array = field(default_factory=lambda: np.empty(0))  # the snapshots that they are taking
    # If there are switches: each walker's turn, and as `relay.filled` takes it, its stage by time.
    turns: Array = field(default_factory=lambda: np.empty(0, np.int64))
    states: Array = field(default_factory=lambda: np.empty(0, np.int8))

    def set_off(self, course: Course, legs: int) -> None:
        self.walkers = walkers_at(
            self.x, course.keys(self.x.size, self.index, 1), self.observed, legs
        )
        self.seen = np.zeros((self.x.size, legs), self.x.dtype)

    def time_reached(self, course: Course) -> float:
        """On average."""
        starts = np.append(0, course.times)
        if self.walkers.size == 0:
            return float(starts[self.observed])
        t = starts[self.walkers["leg"]] + self.walkers["t"]
        ended = (self.walkers["state"] == steps.DONE) & (self.walkers["room"] > 0)
        return float(np.where(ended, starts[-1], t).mean())


def walkers_at(x: Array, keys: Array, leg: int, room: int) -> Array:
    """At the start of a leg, each with `room` for so many snapshots."""
    walkers = np.zeros(x.size, WALKER)
    walkers["x"], walkers["leg"], walkers["room"] = x.real, leg, room
    if np.iscomplexobj(x):
        walkers["y"] = x.imag
    walkers["key"], walkers["stream"] = keys, steps.first_of(keys, leg)
    walkers["slot"] = np.arange(0, x.size * room, room)
    return walkers


def positions(walkers: Array, like: Array) -> Array:
    return walkers["x"] + 1j * walkers["y"] if np.iscomplexobj(like) else walkers["x"].copy()
