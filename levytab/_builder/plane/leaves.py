"""Cuts the plane into rectangles until a quadratic fits Φ on each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from levytab import _machine
from levytab._checks import Array
from levytab._survey.plane.frame import Frame
from levytab._table.plane import tree as rule
from levytab._table.plane.tree import Boxes, Rectangles
from levytab._table.stretch import MANTISSA

ABOVE_CEILING = 12.0  # what lies higher still is forbidden
FIT_SHARE = 0.6  # of `tol`, at the samples; between them a kink may be further off
_MOST_LEAVES = 1_200_000
_HIGH_LEAVES = 7e6  # over the ceiling: so many leaves are worth a lower one
_LEAVES_ALONG_WALLS = 100_000
_WORST_FIT = 0.25  # of Φ, above the ceiling
_LEAST_SHIFT = 3
_RECTANGLES_AT_ONCE = 4096
_U = np.linspace(-0.5, 0.5, 5)
_TERMS = np.array([[1, u, v, u * v, u * u, v * v] for u in _U for v in _U])
_WIDER = 5.3  # coordinates: the outer samples lie a few roundings outside their rectangle
_FIT = np.linalg.pinv(_TERMS)


class Leaves(NamedTuple):
    """Rectangles that cover the boxes, in any order. The last axis of each field is theirs."""

    corner: Array
    shift: Array
    terms: Array
    miss: Array  # the largest error at the samples, or 0 where `tol` is not promised
    stuck: Array  # whether it lies on a wall or a step, and is too small to be cut

    @property
    def parts(self) -> Rectangles:
        return Rectangles(self.corner, self.shift)

    def take(self, which: Array) -> Self:
        return type(self)(*(a[..., which] for a in self))

    @classmethod
    def joined(cls, groups: list[Self]) -> Self:
        return cls(*(np.concatenate(a, axis=-1) for a in zip(*groups, strict=True)))


class Probes(NamedTuple):
    """Places at which the fit must hold as well."""

    at: Array  # by axis and probe: its coordinate
    height: Array
    owner: Array  # the rectangle that it lies in

    def among(self, chosen: Array) -> "Probes":
        """Those in the rectangles for which `chosen` is true, when the others are taken away."""
        kept = chosen[self.owner]
        return Probes(self.at[:, kept], self.height[kept], np.cumsum(chosen)[self.owner[kept]] - 1)


class TooHigh(Exception):
    """Many leaves would go to places far above the wells, so a lower ceiling is worth a try."""


def too_many() -> ValueError:
    return ValueError(
        f"the table would have more than the limit of {_MOST_LEAVES:,} leaves: Φ has too many "
        "features, walls or steps, or too long and thin a valley; raise tol, give period= if it "
        "repeats or a smaller domain=, turn the valley along an axis, or smooth Φ"
    )


def finest_leaf(frame: Frame, tol: float) -> float:
    """To within this a wall or a step is placed: tol / 2 of the features' width, if affordable."""
    return max(tol / 2 * (frame.width or 1), frame.mass.outline / _LEAVES_ALONG_WALLS)


@dataclass(frozen=True, eq=False)
class Grower:
    frame: Frame
    boxes: Boxes
    tol: float
    ceiling: float  # the height up to which `tol` holds
    lower: float | None  # the next ceiling to try, if there is one
    report: Callable[[int], None]

    def grow(self, parts: Rectangles, probes: Probes) -> Leaves:
        """Halve the rectangles until all fit."""
        done, count, high = [], 0, 0
        while parts.shift.size:
            leaves, wanted, lowest, need = self._fit(parts, probes)
            cut = wanted[0] | wanted[1]
            above = (lowest > (self.lower or np.inf)) & (lowest < np.inf)
            done.append(leaves.take(~cut))
            count, high = count + (~cut).sum(), high + (above & ~cut).sum()
            foreseen, saved = count + need[cut].sum(), high + need[cut & above].sum()
            if saved > max(_HIGH_LEAVES / self.ceiling, foreseen / 5):
                raise TooHigh
            if max(foreseen / 3, count + 2 * cut.sum()) > _MOST_LEAVES:
                raise TooHigh if self.lower and high > count / 4 else too_many()
            probes, parts, bits = probes.among(cut), parts.take(cut), wanted[:, cut].astype(int)
            probes = probes._replace(owner=parts.number(bits, probes.owner, probes.at))
            parts = parts.cut(bits)[0]
        return Leaves.joined(done)

    def _fit(self, parts: Rectangles, probes: Probes) -> tuple[Leaves, Array, Array, Array]:
        """Also along which axes each should be cut, its lowest sample, and the leaves it needs."""
        count = parts.shift.shape[1]
        batches = [slice(i, i + _RECTANGLES_AT_ONCE) for i in range(0, count, _RECTANGLES_AT_ONCE)]
        results = _machine.on_all_cores(lambda b: self._fit_batch(parts.take(b)), batches)
        terms, miss, wanted, lowest, need, walled = (
            np.concatenate(a, axis=-1) for a in zip(*results, strict=True)
        )

        own = parts.take(probes.owner)
        u, v = (probes.at - own.corner) / 2.0**own.shift - 0.5
        fitted = rule.quadratic(terms[:, probes.owner], u, v)
        missed = self.errors(fitted, probes.height) > FIT_SHARE * self.tol
        wanted[:, probes.owner[missed & ~wanted[:, probes.owner].any(axis=0)]] = True

        # A wall that few walkers come near may be placed more roughly.
        finest = finest_leaf(self.frame, self.tol) / self.boxes.scale * 2**MANTISSA
        rough = np.where(walled, np.exp(np.clip(lowest - 4, 0, 20) / 2), 1)
        size = 2.0**parts.shift * _stretching(parts)
        useful = (finest[:, None] * rough < size) & (parts.shift > _LEAST_SHIFT)
        stuck = wanted.any(axis=0) & ~(wanted & useful).any(axis=0)
        terms[1:, stuck], miss[stuck] = 0, 0
        terms[0, stuck] = np.maximum(terms[0, stuck], lowest[stuck])
        return Leaves(*parts, terms, miss, stuck), wanted & useful, lowest, need

    def errors(self, fitted: Array, true: Array) -> Array:
        """Of heights, where either is below the ceiling."""
        with np.errstate(invalid="ignore"):
            return np.where(np.minimum(fitted, true) < self.ceiling, np.abs(fitted - true), 0)

    def _fit_batch(self, parts: Rectangles) -> tuple[Array, ...]:
        self.report(parts.shift.shape[1])
        # With samples just outside, no allowed leaf touches a wall.
        wider = 1 + _WIDER * 0.5**parts.shift
        low, size = parts.places(self.boxes)
        x, y = low[:, :, None] + size[:, :, None] * (0.5 + _U * wider[:, :, None] + 1e-9)
        height = self.frame.phi(x[:, :, None], y[:, None, :]) - self.frame.lowest
        height = height.reshape(-1, 25).T.copy()
        allowed = np.isfinite(height)
        lowest, walled = np.where(allowed, height, np.inf).min(axis=0), allowed.sum(axis=0) < 25
        self._check_defined(x, y, ~allowed & (height != np.inf) & (lowest < self.ceiling))
        values = np.minimum(np.where(allowed, height, lowest), 1e30)
        terms = _FIT @ values
        left = values - _TERMS @ terms
        u, v = 1 / wider
        terms[1:] *= np.array([u, v, u * v, u * u, v * v])
        # A valley may run between the samples, but then the quadratic dips too, or fits badly.
        miss, floor = np.abs(left).max(axis=0), np.minimum(rule.least(terms), lowest)
        too_high = floor - 2 * miss > self.ceiling + ABOVE_CEILING
        rounding = 2.0**-23 * np.abs(terms).sum(axis=0)  # they are kept in float32
        above = np.clip(floor - self.ceiling, 0, ABOVE_CEILING)
        excess = (miss + rounding) / np.minimum(FIT_SHARE * self.tol * np.exp(above), _WORST_FIT)
        left = np.where(walled, allowed, np.where(rounding > miss, values, left)).reshape(5, 5, -1)
        varies = np.array([np.ptp(left, axis=axis).max(axis=0) for axis in (0, 1)])
        wanted = (walled | (excess > 1)) & ~too_high & (varies >= 0.25 * varies.max(axis=0))
        terms[:, walled | too_high] = np.array([[np.inf, 0, 0, 0, 0, 0]]).T
        # The miss falls as the cube of the size. A wall or a step takes more, but shows it later.
        need = np.where(walled, 4, np.clip(np.cbrt(excess), 2, 4) ** wanted.sum(axis=0))
        miss = np.where(walled | (above > 0), 0, miss + rounding)
        return terms, miss, wanted, lowest, need, walled

    def _check_defined(self, x: Array, y: Array, undefined: Array) -> None:
        (left, right), (bottom, top) = self.frame.domain
        i, j, n = np.nonzero(undefined.reshape(5, 5, -1))
        x, y = x[n, i], y[n, j]
        for k in np.flatnonzero((x >= left) & (x <= right) & (y >= bottom) & (y <= top))[:1]:
            raise ValueError(
                f"Φ is NaN or −inf at ({x[k]:.6g}, {y[k]:.6g}), within reach of the walkers; "
                "define it there (return inf to forbid a place, as with np.where). A density must "
                "not be negative"
            )


def _stretching(parts: Rectangles) -> Array:
    """How much longer a unit of the coordinate is than at the centre."""
    return 2.0 ** (np.abs(parts.corner + (1 << parts.shift) // 2) >> MANTISSA)
