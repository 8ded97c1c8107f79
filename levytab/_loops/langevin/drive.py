"""A drive packed for events, in the units of `packing`, and its phase within a chunk."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._table.langevin.drive import Drive

if TYPE_CHECKING:
    from levytab._loops.steps import Lanes, Point

_SPARE_SLABS = 128  # more than a chunk has events, each of which passes one at most


class Term(NamedTuple):
    rows: Array  # by cell: the cubic of g, scaled like that of the force
    quick: Array  # the same in float32
    weights: Array  # by slab: the cubic of a. It goes on past the span, so that no chunk wraps.
    beyond: Array  # by segment: g past its two ends


class PackedDrive(NamedTuple):
    terms: tuple[Term, ...]
    cycle: np.float64  # 0 if it does not repeat
    per_cycle: np.float64
    slabs_a_time: np.float64
    slabs_a_wait: np.float32
    waits_a_slab: np.float32
    stepped: bool  # whether the force has steps

    @classmethod
    def of(
        cls, drive: Drive, rows: Array, beyond: Array, unit: float, stepped: bool
    ) -> PackedDrive:
        """`rows` and `beyond` are by term, and `unit` is that of the rates."""
        more = [(0, 0), (0, _SPARE_SLABS), (0, 0)]
        weights = np.pad(drive.weights, more, "wrap" if drive.repeats else "edge")
        if not drive.repeats:  # rounding may take a walker just past the end
            weights[:, -_SPARE_SLABS:] = drive.at(np.array([drive.span]))[..., None] * [1, 0, 0, 0]
        with np.errstate(over="ignore"):
            short = (np.ascontiguousarray(a, np.float32) for a in (rows, weights, beyond))
            terms = tuple(map(Term, np.ascontiguousarray(rows), *short))
        cycle, per_cycle = drive.repeats * np.array([drive.span, 1 / drive.span])
        slabs = np.float64(drive.weights.shape[1] / drive.span)
        in_waits = np.float32(slabs / unit), np.float32(unit / slabs)
        return cls(terms, cycle, per_cycle, slabs, *in_waits, stepped)

    def phase(self, xp: ModuleType, t: Lanes, segment: Lanes, kind: type) -> Phase:
        slabs = xp.maximum(t - xp.floor(t * self.per_cycle) * self.cycle, 0) * self.slabs_a_time
        first = xp.floor(slabs)
        beyond = tuple(term.beyond[segment] for term in self.terms if self.stepped)
        return Phase(self, first.astype(np.int32), (slabs - first).astype(kind), beyond)


class Phase(NamedTuple):
    """At the start of a chunk."""

    drive: PackedDrive
    slab: Lanes
    within: Lanes
    beyond: tuple[Point, ...]

    def push(self, xp: ModuleType, cell: Lanes, passed: Lanes, exact: bool) -> Push:
        terms, slabs = self.drive.terms, self.within + passed * self.drive.slabs_a_wait
        slab = self.slab + (whole := xp.floor(slabs)).astype(np.int32)
        shapes = tuple((term.rows if exact else term.quick)[cell] for term in terms)
        return Push(self, shapes, tuple(term.weights[slab] for term in terms), slabs - whole)


class Push(NamedTuple):
    """The drive during one event."""

    phase: Phase
    shapes: tuple[Point, ...]
    in_time: tuple[Point, ...]
    within: Lanes

    def weights(self, after: Lanes | None = None) -> Point:
        """Now, or so long after."""
        s = self.within if after is None else self.within + after * self.phase.drive.slabs_a_wait
        return tuple(_cubic(own, s) for own in self.in_time)

    def added(self, force: Lanes, weights: Point, by: Lanes) -> Lanes:
        return sum((a * _cubic(g, by) for a, g in zip(weights, self.shapes, strict=True)), force)

    def added_beyond(self, force: Lanes, weights: Point, side: int) -> Lanes:
        return sum((a * g[side] for a, g in zip(weights, self.phase.beyond, strict=False)), force)


def _cubic(c: Point, u: Lanes) -> Lanes:
    return c[0] + u * (c[1] + u * (c[2] + u * c[3]))
