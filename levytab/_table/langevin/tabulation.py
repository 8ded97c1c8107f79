"""The numbers of a table for a Langevin equation: its flow in cubics, and its coarsened noise."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from levytab._checks import Array, Interval
from levytab._process.noise import Noise, check_noise
from levytab._table.langevin.drive import Drive

REACH = 3  # half-widths of a cell, from its middle: so far its cubic holds
FLOW_SHARE = 0.1  # of `tol`, for the cubics, and as much again for the steps that follow them
BIAS_SHARE = 0.2  # of `tol`: the change in a CDF that an automatic δ may cause
WELL_SHARE = 0.25  # of a well's own time: from then on that holds
_ROUNDING, _NO_BIAS = 1.001, 1e-12  # another machine computes a bias alike to this factor and sum
_MOST_STILLS = 5
_PROBED = (np.arange(7) * 0.618034 + 0.07) % 1  # shares of a drive's span
_ARRAYS = "edges", "cubics", "segments", "rooms", "wells", "exponents"
_NUMBERS = "centre", "scale", "time", "bias", "stepped"


@dataclass(frozen=True, eq=False)
class LangevinTabulation:
    """With a period, all places lie in the one from `centre` on."""

    noise: Noise
    delta: float
    tol: float
    period: float  # 0 if there is none
    edges: Array  # of the cells
    # By cell and power of u, which runs from −1 to 1 in it: the force, with the drift of the short
    # jumps. It is 0 in a wall.
    cubics: Array
    segments: (
        Array  # the low and high end of each stretch that has no wall and no step of the force
    )
    rooms: Array  # the same of each stretch between walls
    wells: Array  # rows of a place where walkers gather, and its width
    exponents: Array  # by side: α, if the survival curve ends as t^−α where that side is open
    centre: float  # of the stretched coordinate
    scale: float
    time: float  # from this on, coarsening changes the CDF by at most about
    bias: float  # this
    stepped: bool  # whether the force has steps
    drive: Drive | None = None  # what is added to the cubics in time

    def __post_init__(self) -> None:
        for name in _ARRAYS:
            getattr(self, name).setflags(write=False)

    @property
    def domain(self) -> Interval:
        return (
            (-math.inf, math.inf) if self.period else (float(self.edges[0]), float(self.edges[-1]))
        )

    @cached_property
    def bulk_rate(self) -> float:
        return self.noise.events(self.delta)

    @property
    def has_breaks(self) -> bool:
        return self.stepped or bool(np.isfinite(self.rooms).any())

    @cached_property
    def covered(self) -> Array:
        """The edges of the stretches that it covers. With a period, rounding is allowed for."""
        slack = 1e-9 * self.period * np.array([-1, 1])
        rooms = np.clip(self.rooms, *self.edges[[0, -1]]) + slack
        rooms[:, 1] = np.nextafter(rooms[:, 1], np.inf)
        return np.maximum.accumulate(rooms.ravel())

    @cached_property
    def origin(self) -> float:
        """Positions are wrapped into the period that begins here, in a wall if there is one."""
        walled = np.isfinite(self.rooms).all()
        return float(self.centre + self.rooms[-1, 1] - self.period) / 2 if walled else self.centre

    @property
    def stills(self) -> list[Self]:
        """The flow at the times at which a drive is most extreme."""
        if self.drive is None:
            return [self]
        shapes = [0, *self.drive.shapes][:_MOST_STILLS]
        return [replace(self, cubics=self.cubics + shape, drive=None) for shape in shapes]

    def wrap(self, x: Array) -> Array:
        return self.origin + (x - self.origin) % self.period if self.period else x

    def force(self, x: Array) -> Array:
        """Without the drift of the short jumps."""
        x = np.clip(self.wrap(x), *self.edges[[0, -1]])
        cell = np.minimum(np.searchsorted(self.edges, x, "right"), len(self.cubics)) - 1
        low, high = self.edges[cell], self.edges[cell + 1]
        u = (2 * x - low - high) / (high - low)
        return (
            np.polynomial.polynomial.polyval(u, self.cubics[cell].T, False)
            - self.noise.coarse(self.delta).drift
        )

    def check_covers(self, name: str, x: Array) -> None:
        """Raise if any x is off the table. `name` is an argument, or says who stands at x."""
        if not np.isfinite(x).all():
            raise ValueError(f"{name}=inf is not a position; give a finite one")
        off = x[np.searchsorted(self.covered, self.wrap(x), "right") % 2 == 0]
        if off.size == 0:
            return
        if self.period or np.searchsorted(self.rooms.ravel(), off[0]) % 2 == 0:
            raise ValueError(f"{name}={off[0]:g} lies in a wall; choose an allowed place")
        raise ValueError(
            f"{name}={off[0]:g} lies outside the table's domain ({self.edges[0]:.4g}, "
            f"{self.edges[-1]:.4g}); keep walkers within it by a wall, a confining force or a "
            "shorter time, or widen a domain= that you gave"
        )

    def samples(self) -> Array:
        """Some positions in the bulk."""
        return self.centre + self.scale * np.linspace(-4.1, 4.3, 257)

    def probes(self) -> Array:
        """Rows of x and the force, which with a drive is that at several times."""
        return np.array([x := self.samples(), *self._forces(x)])

    def _forces(self, x: Array) -> list[Array]:
        if self.drive is None:
            return [self.force(x)]
        added = np.tensordot(self.drive.at(self.drive.span * _PROBED).T, self.drive.shapes, 1)
        return [replace(self, cubics=self.cubics + own).force(x) for own in added]

    def agrees_with(self, probes: Array) -> bool:
        x, *forces = probes
        near = np.isclose(self._forces(x), forces, 10 * self.tol, self.tol * self.delta / self.time)
        return bool(near.mean() > 0.98)  # a few may lie on a wall or a step

    def facts(self, error: str) -> dict[str, str]:
        drive = ""
        if self.drive is not None:
            drive = "; the drive has {} × {} cubics in time".format(*self.drive.weights.shape)
        return {
            "domain": "({:.4g}, {:.4g})".format(*self.domain),
            "grid": f"{len(self.cubics)} cells{drive}",
            "rate": f"{self.bulk_rate:.4g} jumps per unit time",
            "error": f"{error}, relative, of the flow",
            "bias": f"about {self.bias:.1g} in the CDF from t={self.time:.2g} on, by coarsening",
        }

    def contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        numbers = {name: getattr(self, name) for name in _NUMBERS}
        numbers["seal"] = _seal(self.noise, self.delta, self.tol)
        drive = {} if self.drive is None else self.drive.arrays()
        return numbers, {name: getattr(self, name) for name in _ARRAYS} | drive

    @classmethod
    def restore(cls, meta: dict[str, Any], arrays: dict[str, Array]) -> Self:
        """An engine would run a table that was edited, and give wrong numbers."""
        check_noise(noise := Noise._make(float(meta[name]) for name in Noise._fields))
        numbers = [float(meta[name] or 0) for name in ("coarsen", "tol", "period", *_NUMBERS)]
        delta, tol, period, centre, scale, time, bias, stepped = numbers
        edges, cubics, segments, rooms, wells, exponents = own = [arrays[name] for name in _ARRAYS]
        if not (
            all(array.dtype == float for array in own)
            and (edges.ndim, cubics.shape, exponents.shape) == (1, (edges.size - 1, 4), (2,))
            and all(a.shape[1:] == (2,) and len(a) for a in (segments, rooms, wells))
            and all(np.isfinite(a).all() for a in (numbers, edges, cubics, wells))
            and min(delta, tol, scale, time, wells[:, 1].min(), np.diff(edges).min()) > 0
            and period in (0, scale)
            and all((a.ravel()[1:] >= a.ravel()[:-1]).all() for a in (segments, rooms))
            and np.isin(segments, edges).all()
            and (np.searchsorted(rooms.ravel(), segments.mean(axis=1)) % 2).all()
        ):
            raise ValueError("its arrays are not finite and in order, or their shapes disagree")
        if not _was_built_for(meta, noise, delta, tol):
            raise ValueError(
                "its flow and its errors were computed for another noise, coarsen or tol than it "
                "names; those cannot be edited"
            )
        return cls(
            noise,
            delta,
            tol,
            period,
            edges,
            cubics,
            segments,
            rooms,
            wells,
            exponents,
            centre,
            scale,
            time,
            bias,
            bool(stepped),
            Drive.from_arrays(arrays, len(cubics)),
        )


def _seal(noise: Noise, delta: float, tol: float) -> str:
    return hashlib.sha256(np.array([*noise, delta, tol], "<f8").tobytes()).hexdigest()[:16]


def _was_built_for(meta: dict[str, Any], noise: Noise, delta: float, tol: float) -> bool:
    """Older files have no seal. Their errors must then be ones that the builder could report."""
    if "seal" in meta:
        return bool(meta["seal"] == _seal(noise, delta, tol))
    least = FLOW_SHARE * tol
    return (
        least / _ROUNDING <= float(meta["error"]) <= 2 * least * _ROUNDING
        and noise.bias(delta, float(meta["time"])) <= float(meta["bias"]) * _ROUNDING + _NO_BIAS
    )
