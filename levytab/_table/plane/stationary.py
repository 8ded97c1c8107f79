"""Draws from a planar table's own exp(−Φ), by thinning the bound that each piece has."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from levytab._checks import Array
from levytab._errors import BadStart
from levytab._table.plane import tree as rule
from levytab._table.plane.shells import Pieces
from levytab._table.plane.tree import Boxes, Tree

Inside = Callable[[Array], Array]

_MOST_TRIES = 2000  # for each start that is drawn
_MOST_CELLS = 16  # of a lattice, on each side of its first, that a region may reach over
_FEW_CELLS = 9


@dataclass(frozen=True, eq=False)
class Stationary:
    tree: Tree
    parts: Pieces
    floor: Array  # by piece, with the tilt
    below: Array  # the running sum of the pieces' bounds times their areas
    tilt: Array
    inside: Inside | None
    cells: Array  # the shifts x + iy to those cells of a lattice that the region reaches

    @classmethod
    def of(
        cls, tree: Tree, parts: Pieces, tilt: Array, inside: Inside | None, wraps: bool
    ) -> Self | None:
        """Within a region. None if there is no norm there."""
        boxes, cells = tree.boxes, np.zeros(1, complex)
        floor = parts.floor + tilt @ parts.low + np.minimum(tilt, 0) @ parts.size
        mass = np.exp(floor.min() - floor) * parts.size.prod(axis=0)
        if inside is not None:
            cells = cells if wraps or not boxes.period.any() else _cells(boxes, parts, tilt, inside)
            low, (wide, tall) = parts.low[0] + 1j * parts.low[1], parts.size
            around = np.linspace(-0.5, 1.5, 5)
            if cells.size <= _FEW_CELLS:
                reached = np.zeros(mass.size, bool)
                for shift in (
                    c + wide * a + 1j * tall * b for c in cells for a, b in _pairs(around)
                ):
                    reached |= inside(low + shift)
                mass *= reached
            rim = (parts.cell.T == 0) | ((boxes.counts << parts.finer) - 1 == parts.cell.T)
            if not mass[(rim & (boxes.period == 0)).any(axis=1)].sum() < 1e-6 * mass.sum():
                return None
        return cls(tree, parts, floor, np.cumsum(mass), tilt, inside, cells)

    def weighted(self, share: Array, u: Array, v: Array) -> tuple[Array, Array]:
        """Positions for points of the unit cube, and the chance with which each is kept."""
        i = np.searchsorted(self.below, share * self.below[-1], "right")
        x, y = self.parts.low[:, i] + self.parts.size[:, i] * [u, v]
        height = rule.look_up(self.tree, x + 1j * y)[0] + self.tilt[0] * x + self.tilt[1] * y
        return x + 1j * y, np.exp(np.minimum(self.floor[i] - height, 0))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        found = np.empty(0, complex)
        levels = self.tilt @ [self.cells.real, self.cells.imag]
        shares = np.exp(levels.min() - levels)
        for _ in range(_MOST_TRIES):
            position, chance = self.weighted(*rng.random((3, max(count, 1000))))
            if self.inside is not None:
                position += rng.choice(self.cells, position.size, p=shares / shares.sum())
                chance *= self.inside(position)
            found = np.append(found, position[rng.random(chance.size) < chance])
            if found.size >= count:
                return found[:count]
        raise BadStart("ρ* has too little mass in the region to draw from; give positions as x0")


def _pairs(values: Array) -> list[tuple[float, float]]:
    return [(a, b) for a in values for b in values]


def _cells(boxes: Boxes, parts: Pieces, tilt: Array, inside: Inside) -> Array:
    """One will do along an axis on which the region repeats too. Empty if it has no end."""
    k = np.arange(2048)
    i = k * parts.floor.size // k.size
    x, y = parts.low[:, i] + parts.size[:, i] * (np.outer([0.754878, 0.56984], k + 0.5) % 1)
    turns = [np.arange(-_MOST_CELLS, _MOST_CELLS + 1) * p if p else [0.0] for p in boxes.period]
    shifts = np.add.outer(turns[0], 1j * np.asarray(turns[1]))
    held = np.array([[inside(x + 1j * y + shift) for shift in row] for row in shifts])
    for axis in np.flatnonzero(boxes.period):
        own = held.take([_MOST_CELLS], axis)
        if held.any() and (held == own).all() and not tilt[axis]:
            held, shifts = own, shifts.take([_MOST_CELLS], axis)
        elif held.take([0, -1], axis).any():
            return np.empty(0, complex)
    # A small region may reach into a cell between the points that were tried.
    from scipy.ndimage import binary_dilation

    reached = held.any(axis=2) if held.any() else shifts == 0
    return shifts[binary_dilation(reached, np.ones((3, 3), bool))]
