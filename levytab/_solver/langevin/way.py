"""The path of a walker that has made only short jumps. For a small mu the law has a peak there."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from levytab._checks import Array
from levytab._solver.langevin.nodes import sharpness
from levytab._solver.mesh import Focus
from levytab._survey.langevin.field import Field

_MARKS = 400  # times at which it is kept
_SKETCH_STEP = 1 / 30  # of the bulk's width plus the distance from it
_FEW = 1e-5  # the share of walkers at a break that is as good as not there
_SPREADS = 8  # no walker gets so far without a long jump


class Way:
    def __init__(self, field: Field, start: float, times: Array) -> None:
        noise, own = field.noise, field.wells
        first, last = times[times > 0][[0, -1]] if times[-1] > 0 else (own.time, own.time)
        # How far walkers have spread by the first time, and how far they may have by the last.
        self.width = float(min(noise.spread(first), own.width if field.confines else np.inf))
        self.spread, self.field = float(noise.spread(last)), field
        self.drift = noise.short(1, self.width * (sharpness(noise) if noise.mu < 1 else 1))
        self.earliest = min(first, own.time, field.scale / (abs(self.speed(start)) or 1e-300)) / 100
        self.times = np.append(0, np.geomspace(self.earliest, last, _MARKS))
        self.at = self._sketched(start) if field.has_breaks else self._integrated(start)
        self.free = self._avoids_breaks(self.at(self.times))
        if self.free and field.has_breaks:
            self.at = self._integrated(start)
        self.places = self.at(self.times)

    def speed(self, x: Any) -> Any:
        return self.field(x) + self.drift

    def widening(self) -> Array:
        """By place, how many times wider than `width` the peak of a point start is there.

        The flow stretches what the noise has spread, by the ratio of its speeds now and then.
        """
        noise, speed = self.field.noise, np.abs(self.speed(self.places))
        if not (self.free and speed.min() > 0):
            return np.ones(speed.size)
        with np.errstate(all="ignore"):
            powers = (speed / speed.max()) ** np.array([[noise.mu], [2]])
            slower = np.maximum(powers[:, 1:], powers[:, :-1])
            spent = powers[:, 1:] * np.cumsum(np.diff(self.times) / slower, axis=1)
            widths = noise.spread(np.fmax(spent.min(axis=0), self.times[1]))
        return np.append(1, np.maximum(widths / self.width, 1))

    def cores_passed(self, cores: Array) -> Array:
        """By place, so far. `cores` are by place too."""
        return np.append(
            0, np.cumsum(np.abs(np.diff(self.places)) / np.minimum(cores[1:], cores[:-1]))
        )

    def foci(self, cores: Array | float, most: int) -> list[Focus]:
        """All along it, for at most a period. The cores are wider if it has more than `most`."""
        cores = np.broadcast_to(cores, self.places.shape)
        if (period := self.field.period) and np.ptp(self.places) > period:
            core, low = max(cores.min(), period / most), self.places.min()
            places = np.linspace(low, low + period, 1 + math.ceil(2 * period / core))
            return [Focus(x, core) for x in places]
        passed = self.cores_passed(cores)
        count, wider = passed[-1], max(passed[-1] / most, 1)
        marks = np.linspace(0, count, 1 + math.ceil(2 * count / wider))
        return [*map(Focus, *(np.interp(marks, passed, a) for a in (self.places, wider * cores)))]

    def _integrated(self, start: float) -> Callable[[Any], Any]:
        exact = {"rtol": 1e-10, "atol": 1e-8 * self.width, "dense_output": True}
        span = 0, self.times[-1]
        path = solve_ivp(lambda _, x: self.speed(x), span, [start], "LSODA", **exact).sol
        return lambda t: path(t)[0]

    def _sketched(self, start: float) -> Callable[[Any], Any]:
        """An integrator would stall at a break. A step that turns the speed round is halved."""
        field, places = self.field, [start]
        room, speed = field.room_of(np.array([start])), float(self.speed(start))
        for step in np.diff(self.times):
            here = places[-1]
            longest = _SKETCH_STEP * (field.period or field.scale + 9 * abs(here - field.centre))
            there = np.clip(here + np.clip(speed * step, -longest, longest), *room)
            if (after := float(self.speed(there))) * speed < 0:
                there, after = (here + there) / 2, 0.0
            places.append(there)
            speed = after if speed else 0.0
        return lambda t: np.interp(t, self.times, places)

    def _avoids_breaks(self, places: Array) -> bool:
        field = self.field
        if field.period:
            return not field.has_breaks
        breaks = np.append(field.rooms, field.steps)
        gap = np.abs(breaks - np.clip(breaks, places.min(), places.max())).min()
        return bool(gap > _SPREADS * self.spread and field.noise.tail(gap) * self.times[-1] < _FEW)
