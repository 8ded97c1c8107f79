"""Cuts the plane into rectangles until a quadratic fits Φ on each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from levytab import _machine
from levytab._checks import Array
from levytab._input.surfaces import Surface
from levytab._survey.plane import Frame
from levytab._table import tree as rule
from levytab._table.stretch import MANTISSA, stretch
from levytab._table.tree import MOST_LEAVES, Boxes, Rectangles, Tree

_MOST_BOXES = 40_000
_RISE_IN_A_BOX = 0.16  # of Φ along each axis, in the bulk: about 1 proposal in 10 is then refused
_FIT_SHARE = 0.6  # of `tol`, at the samples; between them a kink may be further off
_ABOVE_CEILING = 20.0  # what lies higher still is forbidden
_MANY_LEAVES = 400_000
_LEAST_SHIFT = 3
_RECTANGLES_AT_ONCE = 4096
_U = np.linspace(-0.5, 0.5, 5)
_TERMS = np.array([[1, u, v, u * v, u * u, v * v] for u in _U for v in _U])
_WIDER = 5.3  # coordinates: the outer samples lie a few roundings outside their rectangle
_FIT = np.linalg.pinv(_TERMS)


class _Fits(NamedTuple):
    terms: Array  # by rectangle
    miss: Array  # the largest error at its samples, or 0 where `tol` is not promised
    wanted: Array  # by rectangle and axis: whether it should be cut
    lowest: Array  # of the heights at its samples
    need: Array  # roughly how many leaves it will become


class TooHigh(Exception):
    """Most leaves would go to places far above the wells, so a lower ceiling is worth a try."""


def lay_boxes(frame: Frame) -> Boxes:
    ends = np.array(
        [stretch(*axis) for axis in zip(frame.domain, frame.centre, frame.scale, strict=True)]
    )
    bits = np.rint(np.log2(np.maximum(frame.slope * frame.scale / _RISE_IN_A_BOX, 8))).astype(int)
    bits = np.where(frame.flat, 0, np.minimum(bits, 9))
    while True:
        first, stop = np.floor(ends[:, 0] * 2.0**bits), np.ceil(ends[:, 1] * 2.0**bits)
        if (stop - first).prod() <= _MOST_BOXES:
            break
        bits[np.argmax((stop - first) * (bits > 0))] -= 1
    shift = MANTISSA - bits
    whole = (a.astype(np.int32) for a in (shift, first * 2.0**shift, stop - first))
    return Boxes(frame.centre, frame.scale, frame.period, *whole)


@dataclass(frozen=True, eq=False)
class Grower:
    phi: Surface
    frame: Frame
    boxes: Boxes
    tol: float
    ceiling: float  # the height up to which `tol` holds
    lower: float | None  # the next ceiling to try, if there is one
    report: Callable[[int], None]

    def grow(self, probes: Array) -> tuple[Tree, Array]:
        """Also gives each leaf's miss. The fit holds at the `probes`, by axis, too."""
        here, nodes = rule.roots(self.boxes), list[Array]()
        count = here.shift.shape[1]
        fits = _Fits(
            np.zeros((count, 6)), np.zeros(count), np.ones((count, 2), bool), *np.zeros((2, count))
        )
        scaled = zip(self.frame.period, self.frame.centre, self.frame.scale, probes, strict=True)
        at = np.array([stretch(x % p if p else x, c, s) for p, c, s, x in scaled]) * 2**MANTISSA
        index = (np.floor(at).astype(int) - self.boxes.first[:, None]) >> self.boxes.shift[:, None]
        kept = ((index >= 0) & (index < self.boxes.counts[:, None])).all(axis=0)
        owner = np.ravel_multi_index(index[:, kept], self.boxes.counts)
        known = _Probes(at[:, kept], self.phi(*probes[:, kept]) - self.frame.lowest, owner)
        while fits.wanted.any():
            # The first level has a look at each box whole, and may cut it finer than the others.
            bits = fits.wanted.T.astype(int) if nodes else self._least_bits(here)
            bits, fits = self._level(here, fits, bits, known, 3 if nodes else 4)
            counts = 1 << bits.sum(axis=0)
            offset, shift = np.cumsum(counts) - counts, here.shift - bits
            nodes.append(
                (offset << rule.OFFSET_SHIFT | shift[0] << rule.SHIFT_BITS | shift[1]).astype(
                    np.uint32
                )
            )
            known = known._replace(owner=offset[known.owner] + known.part(here, bits))
            here = here.cut(bits)[0]
        return Tree(self.boxes, tuple(nodes), fits.terms.astype(np.float32)), fits.miss

    def _least_bits(self, boxes: Rectangles) -> Array:
        """So that no sample of a sampled Φ hides between the points that are tried."""
        if self.phi.grid is None:
            return np.zeros(boxes.shift.shape, int)
        steps = np.array([[np.median(np.diff(axis))] for axis in self.phi.grid])
        return np.clip(np.ceil(np.log2(self._sizes(boxes) / steps / 2)), 0, 4).astype(int)

    def _sizes(self, parts: Rectangles) -> Array:
        ends = zip(parts.corner, parts.corner + (1 << parts.shift), strict=True)
        return np.array(
            [np.diff(self.boxes.place(i, np.array(e)), axis=0)[0] for i, e in enumerate(ends)]
        )

    def _level(
        self, here: Rectangles, before: _Fits, bits: Array, known: "_Probes", most: int
    ) -> tuple[Array, _Fits]:
        """Cut each rectangle that wants it ever finer, until its parts fit or are 2^most a side."""
        todo, settled = np.flatnonzero(before.wanted.any(axis=1)), before.wanted.sum(axis=1) == 0
        owners, found = [np.flatnonzero(settled)], [_Fits(*(a[settled] for a in before))]
        while todo.size:
            self._check_size(int((1 << bits.sum(axis=0)).sum()))
            parts, whole = here.take(todo).cut(bits[:, todo])
            first = np.searchsorted(whole, np.arange(todo.size))
            tried = np.isin(known.owner, todo)
            part = first[np.searchsorted(todo, known.owner[tried])] + known.part(here, bits)[tried]
            fits = self._fit(parts, _Probes(known.at[:, tried], known.height[tried], part))
            self._foresee([*found, fits])
            more = np.logical_or.reduceat(fits.wanted, first).T
            more &= (bits[:, todo] < most) & (here.shift[:, todo] - bits[:, todo] > _LEAST_SHIFT)
            bits[:, todo] += more
            done = more.sum(axis=0)[whole] == 0
            owners.append(todo[whole[done]])
            found.append(_Fits(*(a[done] for a in fits)))
            todo = todo[more.any(axis=0)]
        order = np.argsort(np.concatenate(owners), kind="stable")
        fits = _Fits(*(np.concatenate(a)[order] for a in zip(*found, strict=True)))
        self._check_size(fits.miss.size)
        return bits, fits

    def _foresee(self, fits: list[_Fits]) -> None:
        need = np.concatenate([np.where(f.wanted.any(axis=1), f.need, 1) for f in fits])
        high = np.concatenate([f.lowest for f in fits]) > (self.lower or np.inf)
        if need.sum() > _MANY_LEAVES and (need - 1) @ high > need.sum() / 2:
            raise TooHigh
        self._check_size(int(need.sum() / 2))

    def _check_size(self, leaves: int) -> None:
        if leaves > MOST_LEAVES:
            raise ValueError(
                f"the table would have more than the limit of {MOST_LEAVES:,} leaves: Φ has "
                "too many features, walls or steps; raise tol, give period= if it repeats or a "
                "smaller domain=, or smooth it"
            )

    def _fit(self, parts: Rectangles, probes: "_Probes") -> _Fits:
        count = parts.shift.shape[1]
        batches = [slice(i, i + _RECTANGLES_AT_ONCE) for i in range(0, count, _RECTANGLES_AT_ONCE)]
        results = _machine.on_all_cores(lambda b: self._fit_batch(parts.take(b)), batches)
        terms, miss, wanted, lowest, need, walled = (
            np.concatenate(a) for a in zip(*results, strict=True)
        )

        own = parts.take(probes.owner)
        u, v = (probes.at - own.corner) / 2.0**own.shift - 0.5
        with np.errstate(invalid="ignore"):
            off = np.abs(rule.quadratic(terms[probes.owner].T, u, v) - probes.height)
        missed = (off > _FIT_SHARE * self.tol) & (
            np.minimum(probes.height, lowest[probes.owner]) < self.ceiling
        )
        wanted[probes.owner[missed & ~wanted[probes.owner].any(axis=1)]] = True

        # A wall or a step is placed to within a share tol / 2 of the features' width. A wall
        # that few walkers come near may be placed more roughly.
        finest = self.tol / 2 * (self.frame.width or 1) / self.boxes.scale * 2**MANTISSA
        rough = np.where(walled, np.exp(np.clip(lowest - 4, 0, 20) / 2), 1)
        useful = (finest * rough[:, None] < 2.0**parts.shift.T) & (parts.shift.T > _LEAST_SHIFT)
        stuck = wanted.any(axis=1) & ~(wanted & useful).any(axis=1)
        terms[stuck, 1:], miss[stuck] = 0, 0
        terms[stuck, 0] = np.maximum(terms[stuck, 0], lowest[stuck])
        return _Fits(terms, miss, wanted & useful, lowest, need)

    def _fit_batch(self, parts: Rectangles) -> tuple[Array, ...]:
        """The fields of `_Fits`, and whether a wall crosses."""
        self.report(parts.shift.shape[1])
        # With samples just outside, no allowed leaf touches a wall.
        steps = 0.5 + _U * (1 + _WIDER * 0.5 ** parts.shift[:, :, None]) + 1e-9
        low = np.array([self.boxes.place(axis, parts.corner[axis]) for axis in range(2)])
        x, y = low[:, :, None] + self._sizes(parts)[:, :, None] * steps
        height = self.phi(x[:, :, None], y[:, None, :]) - self.frame.lowest
        allowed, top = np.isfinite(height), self.ceiling + _ABOVE_CEILING
        height = np.where(allowed, height, np.where(height == np.inf, np.inf, np.nan))
        lowest = np.where(allowed, height, np.inf).min(axis=(1, 2))
        self._check_defined(x, y, np.isnan(height) & (lowest < self.ceiling)[:, None, None])
        values = np.minimum(np.where(allowed, height, 0), 1e30)
        terms = values.reshape(-1, 25) @ _FIT.T
        left = values - (terms @ _TERMS.T).reshape(values.shape)
        miss, walled = np.abs(left).max(axis=(1, 2)), allowed.sum(axis=(1, 2)) < 25
        miss += 2.0**-23 * np.abs(terms).sum(axis=1)  # they are kept in float32
        u, v = 1 / (1 + _WIDER * 0.5**parts.shift)
        terms[:, 1:] *= np.array([u, v, u * v, u * u, v * v]).T
        left[walled] = allowed[walled]
        varies = np.stack([np.ptp(left, axis=axis).max(axis=1) for axis in (1, 2)], axis=1)
        above = np.clip(lowest - self.ceiling, 0, _ABOVE_CEILING)
        excess = miss / (_FIT_SHARE * self.tol * np.exp(above / 2))
        bad = walled | (excess > 1)
        # A well could hide between the samples only if Φ is steep beside the lowest of them.
        i, j = np.divmod(np.where(allowed, height, np.inf).reshape(-1, 25).argmin(axis=1), 5)
        beside = [
            values[np.arange(i.size), np.clip(i + di, 0, 4), np.clip(j + dj, 0, 4)]
            for di, dj in ((-1, 0), (1, 0), (0, -1), (0, 1))
        ]
        too_high = (lowest > top) & (2 * np.minimum(lowest, 1e30) - np.max(beside, axis=0) > top)
        terms[walled | too_high] = [np.inf, 0, 0, 0, 0, 0]
        wanted = (bad & ~too_high)[:, None] & (varies >= 0.25 * varies.max(axis=1, keepdims=True))
        # The miss falls as the cube of the size. A wall or a step takes more, but shows it later.
        need = np.where(walled, 4, np.clip(np.cbrt(excess), 2, 6) ** wanted.sum(axis=1))
        return terms, np.where(walled | (above > 0), 0, miss), wanted, lowest, need, walled

    def _check_defined(self, x: Array, y: Array, undefined: Array) -> None:
        (left, right), (bottom, top) = self.frame.domain
        undefined &= ((x >= left) & (x <= right))[:, :, None] & ((y >= bottom) & (y <= top))[
            :, None
        ]
        if undefined.any():
            n, i, j = np.argwhere(undefined)[0]
            raise ValueError(
                f"Φ is NaN or −inf at ({x[n, i]:.6g}, {y[n, j]:.6g}), within reach of the walkers; "
                "define it there (return inf to forbid a place, as with np.where). A density must "
                "not be negative"
            )


class _Probes(NamedTuple):
    at: Array  # by axis and probe: its coordinate
    height: Array
    owner: Array  # the rectangle that it lies in

    def part(self, whole: Rectangles, bits: Array) -> Array:
        """Which part of its rectangle each lies in, once that is cut."""
        own, bits = whole.take(self.owner), bits[:, self.owner]
        across, up = (np.floor(self.at).astype(int) - own.corner) >> (own.shift - bits)
        return (across << bits[1]) + up
