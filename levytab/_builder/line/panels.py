"""Adaptive quadrature of the rates: from a set of positions to their rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from levytab import _machine
from levytab._builder.line.layout import Layout
from levytab._checks import Array
from levytab._table.line.rows import MAX_BEND, MIN_BEND, Rows
from levytab._table.line.tabulation import FLOOR

_POINTS = np.linspace(0, 1, 17)[:, None]  # in ln z, ends included so that no kink hides beside one
_FROM_HERE_ON = np.triu(np.ones((8, 8)))
_ROWS_AT_ONCE = 256
_PANELS_AT_ONCE = 4096  # keeps the temporary arrays in the cache
_MOST_PARTS = 4  # that a panel is cut into at once
_MAX_PANELS = 1_500_000  # in one batch of rows
_WEAK_SIDE = 1e-4  # a side's floor is that of a rate no smaller than this share of the other side
_SHAPE_ERROR = 3e-3  # of a panel's own mass, so that a barrier between two peaks stays empty


class _Panels(NamedTuple):
    row: Array
    near: Array
    far: Array
    mass: Array
    bend: Array
    miss: Array  # the largest error of the rate from a point in the panel to its far end
    needs: Array  # the rate beyond the panel that would make all such errors relatively small


def tabulate(layout: Layout, x: Array, tol: float, report: Callable[[int], None]) -> Rows:
    """The rows of the positions x, each within a relative `tol`."""

    def batch(nodes: Array) -> Rows:
        rows = _batch(layout, nodes, tol)
        report(nodes.size)
        return rows

    return join(_machine.on_all_cores(batch, np.array_split(x, 1 + 2 * x.size // _ROWS_AT_ONCE)))


def floor_of(own: Array, other: Array) -> Array:
    """The rate below which errors are not relative, from the total rates of both sides."""
    return np.maximum(FLOOR * np.maximum(own, _WEAK_SIDE * other), 1e-280)


def join(parts: list[Rows]) -> Rows:
    sizes = np.concatenate([np.diff(part.start) for part in parts])
    names = ("x", "z", "tail", "bend", "anchor")
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return parts[0]._replace(start=np.append(0, np.cumsum(sizes)), **joined)


def select(rows: Rows, nodes: Array) -> Rows:
    row = (2 * nodes[:, None] + np.arange(2)).ravel()
    sizes = rows.start[row + 1] - rows.start[row]
    start = np.append(0, np.cumsum(sizes))
    knots = np.arange(start[-1]) + np.repeat(rows.start[row] - start[:-1], sizes)
    chosen = {name: getattr(rows, name)[knots] for name in ("z", "tail", "bend", "anchor")}
    return rows._replace(x=rows.x[nodes], start=start, **chosen)


def _batch(layout: Layout, nodes: Array, tol: float) -> Rows:
    x, side = np.repeat(nodes, 2), np.tile([-1, 1], nodes.size)
    anchors = layout.anchors(nodes)

    def integrate(row: Array, near: Array, far: Array) -> _Panels:
        pieces = (slice(i, i + _PANELS_AT_ONCE) for i in range(0, row.size, _PANELS_AT_ONCE))
        parts = [
            _fit(_sample(layout, x[row[i]], side[row[i]], near[i], far[i]), tol) for i in pieces
        ]
        return _Panels(row, near, far, *np.concatenate(parts, axis=1))

    panels = integrate(*layout.panels(x, side, [corners for corners, _ in anchors]))
    while True:
        tail, beyond = _sums_from_far_end(panels.row, panels.mass)
        totals = tail[np.flatnonzero(np.diff(panels.row, prepend=-1))]
        floors = floor_of(totals, totals.reshape(-1, 2)[:, ::-1].ravel())
        # New panels are judged on their own until all fit, and then everything is summed again.
        kept = []
        while (split := (parts := _parts(panels, beyond, floors[panels.row], tol)) > 1).any():
            kept.append([array[~split] for array in panels])
            if sum(len(done[0]) for done in kept) + split.sum() > _MAX_PANELS:
                raise ValueError(
                    f"the rates from x={x[panels.row[split][0]]:.6g} are too rough in z to be "
                    "integrated; smooth the landscape, compute it in float64, or raise tol"
                )
            row, near, far = panels.row[split], panels.near[split], panels.far[split]
            panels = integrate(*_cut(row, near, far, parts[split]))
            parent = np.repeat(np.arange(row.size), parts[split])
            beyond = beyond[split][parent] + _sums_from_far_end(parent, panels.mass)[1]
        if not kept:
            return _to_rows(nodes, panels, tail, anchors)
        joined = _Panels(*map(np.concatenate, zip(*kept, panels, strict=True)))
        order = np.argsort(joined.row + 1j * joined.near, kind="stable")  # merges sorted runs
        panels = _Panels(*(array[order] for array in joined))


def _parts(panels: _Panels, beyond: Array, floor: Array, tol: float) -> Array:
    """How many parts each panel should be cut into. Its miss falls as the cube of its width."""
    split = (beyond < panels.needs) & (panels.miss > tol * floor)
    split |= panels.miss > _SHAPE_ERROR * np.maximum(panels.mass, 1e4 * floor)
    split &= panels.far - panels.near > 2.0**-40 * panels.far
    excess = panels.miss / (tol * np.maximum(beyond + panels.mass / 2, floor))
    return np.where(split, np.clip(np.ceil(np.cbrt(excess)), 2, _MOST_PARTS), 1).astype(int)


def _cut(row: Array, near: Array, far: Array, parts: Array) -> tuple[Array, Array, Array]:
    """Each panel in so many parts, which are equal in ln z."""
    stops = np.cumsum(parts)
    place = np.arange(stops[-1]) - np.repeat(stops - parts, parts)
    step = np.log1p((far - near) / near) / parts
    starts = np.repeat(near, parts) * np.exp(place * np.repeat(step, parts))
    ends = np.roll(starts, -1)
    ends[stops - 1] = far
    return np.repeat(row, parts), starts, ends


def _sample(layout: Layout, x: Array, side: Array, near: Array, far: Array) -> Array:
    """The integrand, by point and then by panel, with each panel mapped to (0, 1) in ln z."""
    span = np.log1p((far - near) / near)
    z = near * np.exp(span * _POINTS)
    jacobian = z * span
    # The ends step inside by a few roundings of x + z, so that they see their own side of a break.
    z[0] = np.minimum(near + 2.0**-49 * (near + layout.extent), (near + z[1]) / 2)
    z[-1] = np.maximum(far - 2.0**-49 * (far + layout.extent), (far + z[-2]) / 2)
    with np.errstate(over="ignore"):
        f = layout.rates.w(x, side * z) * jacobian
    if not f.max() < 1e290:
        raise ValueError(
            f"the rate of jumps from x={x[np.argmax(f.max(axis=0))]:.6g} overflows or diverges: "
            "Φ falls too far within one jump; choose a smaller domain or eps2"
        )
    return f


def _fit(f: Array, tol: float) -> Array:
    """Integrate each panel, fit its exponential, and see how far the fit misses."""
    eighths = (f[:-1:2] + 4 * f[1::2] + f[2::2]) / 48
    change = eighths[::2] + eighths[1::2] - (f[:-1:4] + 4 * f[2::4] + f[4::4]) / 24
    eighths += np.repeat(change / 30, 2, axis=0)  # from Simpson's rule to Boole's
    part = _FROM_HERE_ON @ np.maximum(eighths, 0)
    mass = part[0]
    ratio = np.log(np.maximum(part[4], 1e-305)) - np.log(np.maximum(mass - part[4], 1e-305))
    bend = np.clip(2 * ratio, -MAX_BEND, MAX_BEND)
    bend[np.abs(bend) < MIN_BEND] = MIN_BEND
    height = mass / np.expm1(-bend)
    miss = np.abs(height * np.expm1(-bend * (1 - _POINTS[:-1:2])) - part)
    miss += _FROM_HERE_ON[:, 1::2] @ np.abs(change) / 4
    # A relative error is largest at the far end, where it is that of the density.
    end = f[-1] / 32
    end_miss = np.abs(-bend * height / 32 - end)
    needs = np.maximum((miss / tol - part).max(axis=0), end_miss / tol - end)
    return np.array([mass, bend, np.maximum(miss.max(axis=0), end_miss), needs])


def _sums_from_far_end(row: Array, mass: Array) -> tuple[Array, Array]:
    """With and without each panel's own mass. Rows differ too much in size to share one sum."""
    place = np.arange(row.size) - np.flatnonzero(np.diff(row, prepend=-1))[row]
    masses = np.zeros((row[-1] + 1, place.max() + 2))
    masses[row, place] = mass
    sums = np.cumsum(masses[:, ::-1], axis=1)[:, ::-1]
    return sums[row, place], sums[row, place + 1]


def _to_rows(
    nodes: Array, panels: _Panels, tail: Array, anchors: list[tuple[Array, Array]]
) -> Rows:
    ends = np.flatnonzero(np.diff(panels.row, append=-1)) + 1
    start = np.append(0, ends + np.arange(1, ends.size + 1))
    z = np.insert(panels.near, ends, panels.far[ends - 1])
    anchor = [np.interp(z[start[r] : start[r + 1]], *corners) for r, corners in enumerate(anchors)]
    none, zero = np.empty(0), np.zeros(())
    return Rows(
        x=nodes,
        start=start,
        z=z,
        tail=np.insert(tail, ends, 0),
        bend=np.insert(panels.bend, ends, MIN_BEND),
        anchor=np.concatenate(anchor),
        forbidden=none,
        outside=none,
        period=zero,
        far=zero,
        phase_x=none,
        phase_cdf=none,
    )
