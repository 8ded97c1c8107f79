"""The law of a position on the line, on one mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from levytab._checks import Array
from levytab._results import statistics
from levytab._results.half_width import highest_peak
from levytab._results.samples import Estimate
from levytab._solver import tails
from levytab._solver.mesh import Mesh

_TIE = 1e-3  # peaks whose heights differ by a smaller share may be equally high


@dataclass(frozen=True, eq=False)
class Law:
    """The law of the position at each time: mass in cells, and an atom at a point start."""

    mesh: Mesh
    mass: Array  # (times, cells), without the atom
    atom: Array  # (times,)
    start: float
    shapes: tails.Shapes | None = None

    @cached_property
    def _below(self) -> Array:
        return np.maximum.accumulate(np.cumsum(np.insert(self.mass, 0, 0, axis=1), axis=1), axis=1)

    def moved(self, by: float) -> "Law":
        """Far from 0 floats are further apart, so cells may shift a little, or merge."""
        if by == 0:
            return self
        faces, first = np.unique(self.mesh.faces + by, return_index=True)
        # What lies between the old and the new place of a face changes its cell.
        crossing = np.array([np.interp(faces - by, self.mesh.faces, b) for b in self._below])
        mass = np.add.reduceat(self.mass, first[:-1], axis=1)
        mass += np.diff(crossing - self._below[:, first])
        live = np.logical_or.reduceat(self.mesh.live, first[:-1])
        mesh = Mesh(faces, live, self.mesh.joined[first[1:-1] - 1])
        shapes = self.shapes and self.shapes.at(first[:-1])
        return Law(mesh, mass, self.atom, self.start + by, shapes)

    def moment(self, order: float, absolute: bool, limit: float) -> Estimate:
        """With the tails beyond the mesh, and the doubt about those."""
        parts = [
            tails.moment(self.mesh, mass, order, absolute, limit, self.shapes) for mass in self.mass
        ]
        spread, doubt = np.array(parts).T
        return spread + self.atom * statistics.power(np.array(self.start), order, absolute), doubt

    def cdf(self, x: Array) -> Array:
        spread = np.array([np.interp(x, self.mesh.faces, below) for below in self._below])
        return np.clip(spread + self.atom[:, None] * (x >= self.start), 0, 1)

    def density(self, x: Array, width: float | None) -> Array:
        if width is not None:
            return (self.cdf(x + width / 2) - self.cdf(x - width / 2)) / width
        mesh = self.mesh
        cell = np.searchsorted(mesh.faces, x, "right")
        allowed = np.concatenate([[False], mesh.live, [False]])[cell]
        values = np.maximum(self.mass, 0) / mesh.widths
        return np.array([np.interp(x, mesh.x, row) for row in values]) * allowed

    def quantile(self, p: Array) -> Array:
        x = np.sort(np.append(self.mesh.faces, [self.start, np.nextafter(self.start, -np.inf)]))
        return np.array([np.interp(p, below, x) for below in self.cdf(x)])

    def half_width(self) -> Estimate:
        """With the difference from any other peak that is as high."""
        widths, rivals = np.zeros((2, len(self.mass)))
        for i in np.flatnonzero(self.atom < 1):
            peak, rivals[i] = highest_peak(self.mesh.x, self.mass[i] / self.mesh.widths, _TIE)
            widths[i] = peak.width
        return widths, rivals

    def largest_gap(self, other: Callable[[Array], Array]) -> Array:
        """Per time, the largest difference from another CDF."""
        x = np.append(self.mesh.faces, [self.start, np.nextafter(self.start, -np.inf)])
        return np.abs(self.cdf(x) - other(x)).max(axis=1)
