"""A flow packed for events. Lengths are in widths of the bulk, and times in mean waits."""

from typing import NamedTuple, cast

import numpy as np

from levytab._checks import Array
from levytab._loops.langevin import narrow
from levytab._loops.langevin.drive import PackedDrive
from levytab._loops.langevin.narrow import Narrow
from levytab._loops.line import guide
from levytab._loops.line.guide import Guide
from levytab._loops.packs import once
from levytab._table import stretch
from levytab._table.langevin.tabulation import FLOW_SHARE, REACH, LangevinTabulation

_RANGE = 2.0**36  # of the places that have quick events
_LARGEST = 1e37  # number in a row of float32
_SERVED = 1.2  # half-widths of a cell, from its middle
_LEAST_HASTE = 1e-2  # no wait is longer than 100 mean ones
_FEW = 1e-4  # share of the events for which the guide may give the wrong cell
# Below this mu, a short flight is far shorter than the way that the drift of the table's δ makes.
# Above it that drift may be large, and cancel against the force, which float32 would blur.
_DRIFT_APART = 0.9


class Packed(NamedTuple):
    guide: Guide
    # By cell: its middle, the half-width that it serves, 1 over the longest step in time, the cubic
    # in the distance from the middle of how far the force moves a walker in that step, and the step
    rows: Array
    quick: Array  # the same in float32, with a half-width of NaN where that is too coarse
    edges: Array  # of the cells, as positions
    borders: Array  # between the segments, as positions
    # By segment: its ends and the walls around it as positions, the force beyond each end, and its
    # first and last cell. A wall pushes back without limit.
    segments: Array
    drive: PackedDrive | tuple[()]
    narrow: Narrow | tuple[()]  # if so, `quick` has a cell's origin in place of its middle


def packed(flow: LangevinTabulation) -> Packed:
    return once(flow, Packed, lambda: _pack(flow))


def drift_in_rows(flow: LangevinTabulation) -> float:
    """The part of the short jumps' drift that is packed with the force."""
    return float(flow.noise.coarse(flow.delta).drift) * (flow.noise.mu > _DRIFT_APART)


def _pack(flow: LangevinTabulation) -> Packed:
    places = (flow.edges - flow.centre) / flow.scale
    middle, half = (places[1:] + places[:-1]) / 2, np.diff(flow.edges) / flow.scale / 2
    haste, unit = _haste(flow, half), flow.scale * flow.bulk_rate
    apart = flow.noise.coarse(flow.delta).drift - drift_in_rows(flow)
    cubics = (flow.cubics - [apart, 0, 0, 0]) / unit
    shapes = np.empty((0, *cubics.shape)) if flow.drive is None else flow.drive.shapes / unit
    terms = np.array([cubics, *shapes]) / haste[:, None]
    for power in 1, 2, 3:
        terms[..., power:] /= half[:, None]
    rows = np.column_stack([middle, _SERVED * half, haste, terms[0], 1 / haste])

    wells, widths = (flow.wells - [flow.centre, 0]).T / flow.scale
    if flow.period:
        wells, widths = (wells + np.c_[-1:2]).ravel(), np.tile(widths, 3)
    near = narrow.distances(middle, half, wells, widths)
    quick, own = _quick(flow, rows, near, wells, widths)
    quick[np.abs(terms).max(axis=(0, 2)) >= _LARGEST] = np.nan
    low, high = np.searchsorted(places, [-_RANGE, _RANGE]).clip(1, half.size) + np.array([-1, 1])
    weight = (half / near * (1 + near) ** -flow.noise.mu)[low : high - 1]
    edges = stretch.stretch(places[low:high], 0, 1)
    edges[0] -= 1e-6  # walkers may rest on the very first edge
    found = guide.to_cells(edges, weight / weight.sum(), _FEW)
    found = found._replace(cells=(found.cells + low).astype(np.int32))

    ends = flow.segments
    first, last = (np.searchsorted(flow.edges, ends) - [0, 1]).T
    rooms = flow.rooms[np.searchsorted(flow.rooms[:, 0], ends[:, 0], "right") - 1]
    beyond = _beyond(cubics, first, last)
    if not flow.period:  # where the table ends, a walker goes on
        beyond[0, 0], beyond[-1, 1] = -np.inf, np.inf
    walled = np.isclose(ends, rooms, 0, 1e-9 * flow.period)
    beyond = np.where(walled, [np.inf, -np.inf], beyond)
    if flow.period and not flow.has_breaks:
        ends = rooms
    borders = (flow.segments[1:, 0] + flow.segments[:-1, 1]) / 2
    segments = np.column_stack([ends, rooms, beyond, first, last])
    drive: PackedDrive | tuple[()] = ()
    if flow.drive is not None:
        pushes = terms[1:], np.clip(_beyond(shapes, first, last), -1e30, 1e30)
        drive = PackedDrive.of(flow.drive, *pushes, flow.bulk_rate, flow.stepped)
    return Packed(found, rows, quick, flow.edges, borders, segments, drive, own)


def _quick(
    flow: LangevinTabulation, rows: Array, near: Array, wells: Array, widths: Array
) -> tuple[Array, Narrow | tuple[()]]:
    """The rows in float32. A drive moves the wells, so that no origin suits them."""
    middle, half = rows[:, 0], rows[:, 1]
    in_range, own = np.abs(middle) < _RANGE, cast("Narrow | tuple[()]", ())
    served = narrow.ROUNDING * (np.abs(middle) + half / _SERVED) < flow.tol * near
    if flow.drive is None and not served[in_range].all():
        origin = narrow.origins(middle, half, wells, bool(flow.period))
        served = narrow.resolved(origin, middle, half, wells, widths, flow.tol)
        offsets, rows = np.where(in_range, middle - origin, 0), rows.copy()
        rows[:, 0], rows[:, 3:7] = origin, narrow.shifted(rows[:, 3:7], -offsets)
        own = Narrow(offsets.astype(np.float32), np.float32(widths.min()))
    served &= in_range & (np.abs(rows).max(axis=1) < _LARGEST)
    return np.where(served[:, None], rows, np.nan).astype(np.float32), own


def _haste(flow: LangevinTabulation, half: Array) -> Array:
    """By cell: 1 over the longest step in time."""
    cubics, least = flow.cubics / (flow.scale * flow.bulk_rate), _LEAST_HASTE
    # A step begins in the cell, or just beside it, and goes on downstream.
    u = np.linspace(-_SERVED, np.full(half.size, REACH), 7) * np.where(cubics[:, 0] < 0, -1, 1)
    if flow.drive is None:
        speed, slope = _largest(cubics, u) / half
    else:  # which may turn the stream
        u, slabs = np.concatenate([u, -u]), flow.drive.weights.shape[1]
        t = flow.drive.span * (np.arange(2 * slabs) / (2 * slabs))
        shapes, weights = flow.drive.shapes / (flow.scale * flow.bulk_rate), flow.drive.at(t)
        middle, swing = (weights.max(1) + weights.min(1)) / 2, np.ptp(weights, axis=1) / 2
        most = _largest(cubics + np.tensordot(middle, shapes, 1), u)
        speed, slope = (
            most + sum(a * _largest(g, u) for a, g in zip(swing, shapes, strict=True))
        ) / half
        least = max(least, slabs / flow.drive.span / flow.bulk_rate)
    # A Runge–Kutta step errs by (slope · step)⁴ / 120, and must not outrun its cubic.
    haste = np.maximum(slope / (120 * FLOW_SHARE * flow.tol) ** 0.25, speed / (REACH - _SERVED))
    return np.maximum(haste, least)


def _largest(cubics: Array, u: Array) -> Array:
    """The size of each cubic, and that of its slope."""
    both = cubics.T, np.polynomial.polynomial.polyder(cubics.T)
    return np.array([np.abs(np.polynomial.polynomial.polyval(u, c, False)).max(0) for c in both])


def _beyond(cubics: Array, first: Array, last: Array) -> Array:
    """By segment, which has these cells: the values just below and just above it."""
    below, above = cubics[..., np.roll(last, 1), :], cubics[..., np.roll(first, -1), :]
    return np.stack([below.sum(axis=-1), above @ [1, -1, 1, -1]], axis=-1)
