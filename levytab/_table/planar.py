"""The numbers of a planar table, as the builder makes them and the loop reads them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from levytab._checks import Array
from levytab._process.kernel import Kernel
from levytab._table import shells
from levytab._table import tree as rule
from levytab._table.shells import Bounds, Pieces
from levytab._table.tree import Boxes, Tree

_MOST_TRIES = 2000  # for each start that is drawn


@dataclass(frozen=True, eq=False)
class PlanarTabulation:
    """Positions are complex: x + iy."""

    tree: Tree
    kernel: Kernel
    tol: float
    ceiling: float  # heights up to this are within `tol`
    normed: bool  # whether exp(−Φ) has a finite norm, within the periods

    @property
    def domain(self) -> Any:
        boxes = self.tree.boxes
        ends = (boxes.edges(axis)[[0, -1]].tolist() for axis in range(2))
        return tuple(
            (-np.inf, np.inf) if p else tuple(e) for e, p in zip(ends, boxes.period, strict=True)
        )

    @cached_property
    def pieces(self) -> Pieces:
        return shells.pieces(self.tree)

    @cached_property
    def bounds(self) -> Bounds:
        boxes = self.tree.boxes
        varying = boxes.scale[(boxes.counts > 1) | (boxes.period == 0)]
        return shells.bounds(boxes, self.pieces, self.kernel, varying.min(initial=np.inf))

    @cached_property
    def proposals(self) -> Array:
        """By box: the rate of proposals, times g(x)."""
        return self.bounds.most @ self.bounds.rates + self.bounds.direct

    @cached_property
    def weight(self) -> Array:
        """By box: roughly its rate of proposals, in the stationary state or near the features."""
        boxes, parts = self.tree.boxes, self.pieces
        area = parts.size.prod(axis=0)
        if not self.normed:
            area = (
                area / (1 + np.hypot(*(parts.low.T - boxes.centre).T / boxes.scale[:, None])) ** 4
            )
        g, box = (
            np.exp(-parts.floor / 2),
            np.ravel_multi_index(parts.cell >> parts.finer, boxes.counts),
        )
        return np.bincount(box, g * area, self.proposals.size) * self.proposals / (g**2 @ area)

    @cached_property
    def bulk_rate(self) -> float:
        """Proposals per unit time of a typical walker."""
        return float(self.weight.sum())

    def height(self, position: Array) -> Array:
        return rule.look_up(self.tree, np.ravel(position))[0].reshape(np.shape(position))

    def check_covers(self, name: str, position: Array) -> None:
        """Raise if any position is off the table. `name` is an argument, or says who is there."""
        position = np.ravel(position)
        if not np.isfinite(position).all():
            raise ValueError(f"{name}=inf is not a position; give a finite one")
        height, _, beyond = rule.look_up(self.tree, position)
        # A few walkers of a large ensemble may stray above a low ceiling by themselves.
        high = height > self.ceiling
        wrong = np.flatnonzero(beyond | (high if high.mean() > 0.01 else height == np.inf))
        if wrong.size == 0:
            return
        at = f"{name}=({position[wrong[0]].real:g}, {position[wrong[0]].imag:g})"
        if beyond[wrong[0]]:
            ranges = " by ".join(f"({low:.4g}, {high:.4g})" for low, high in self.domain)
            raise ValueError(
                f"{at} lies outside the table's domain, {ranges}; unless a wall is there, build "
                "with a wider domain"
            )
        raise ValueError(
            f"{at} lies in or on a wall, or where Φ is over {self.ceiling:g} above its lowest "
            "point; choose an allowed place"
        )

    def stationary(self, inside: Callable[[Array], Array] | None) -> "Stationary | None":
        """The law exp(−Φ) within a region, or None if it has no norm there."""
        parts, boxes = self.pieces, self.tree.boxes
        low, size = parts.low[0] + 1j * parts.low[1], parts.size
        mass = np.exp(parts.floor.min() - parts.floor) * size.prod(axis=0)
        if inside is None:
            return Stationary(self, np.cumsum(mass), None) if self.normed else None
        if boxes.period.any():
            return None
        around = np.linspace(-0.5, 1.5, 5)
        mass *= np.any(
            [inside(low + size[0] * a + 1j * size[1] * b) for a in around for b in around], axis=0
        )
        rim = ((parts.cell == 0) | ((boxes.counts << parts.finer) - 1 == parts.cell.T).T).any(
            axis=0
        )
        if not mass[rim].sum() < 1e-6 * mass.sum():
            return None
        return Stationary(self, np.cumsum(mass), inside)

    def facts(self, error: str) -> dict[str, str]:
        tree = self.tree
        return {
            "domain": " by ".join(f"({low:.4g}, {high:.4g})" for low, high in self.domain),
            "grid": f"{tree.nodes[0].size} boxes, {len(tree.leaves)} leaves",
            "error": f"{error}, of any rate up to {self.ceiling:g} above the lowest point",
        }

    def samples(self) -> Array:
        """Some positions in the bulk."""
        boxes, k = self.tree.boxes, np.arange(257) + 0.5
        x, y = boxes.centre[:, None] + boxes.scale[:, None] * (
            8.4 * np.array([k / 257, k * 0.618034 % 1]) - 4.1
        )
        return x + 1j * y

    def contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        tree = self.tree
        nodes = {f"nodes_{level}": array for level, array in enumerate(tree.nodes)}
        meta = {"levels": len(nodes), "ceiling": self.ceiling, "normed": self.normed}
        return meta, {**tree.boxes._asdict(), **nodes, "leaves": tree.leaves}

    @classmethod
    def restore(cls, kernel: Kernel, meta: dict[str, Any], arrays: dict[str, Array]) -> Self:
        boxes = Boxes(*(arrays[name] for name in Boxes._fields))
        nodes = tuple(arrays[f"nodes_{level}"] for level in range(meta["levels"]))
        kinds = [array.dtype for array in (*boxes[3:], *nodes, arrays["leaves"])]
        if kinds != [np.int32] * 3 + [np.uint32] * len(nodes) + [np.float32] or not (
            {a.shape for a in boxes} == {(2,)} and 0 < boxes.counts.prod() == nodes[0].size
        ):
            raise ValueError("its arrays have the wrong types or shapes")
        tree = Tree(boxes, nodes, arrays["leaves"])
        rule.leaf_rectangles(tree)
        return cls(tree, kernel, float(meta["tol"]), float(meta["ceiling"]), bool(meta["normed"]))


@dataclass(frozen=True, eq=False)
class Stationary:
    """Draws from the table's own exp(−Φ), by thinning the bound that each piece has."""

    table: PlanarTabulation
    below: Array  # the running sum of the pieces' bounds times their areas
    inside: Callable[[Array], Array] | None

    def weighted(self, share: Array, u: Array, v: Array) -> tuple[Array, Array]:
        """Positions for points of the unit cube, and the chance with which each is kept."""
        parts = self.table.pieces
        i = np.searchsorted(self.below, share * self.below[-1], "right")
        position = (
            parts.low[0, i] + u * parts.size[0, i] + 1j * (parts.low[1, i] + v * parts.size[1, i])
        )
        chance = np.exp(np.minimum(parts.floor[i] - self.table.height(position), 0))
        return position, chance if self.inside is None else chance * self.inside(position)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        found = np.empty(0, complex)
        for _ in range(_MOST_TRIES):
            position, chance = self.weighted(*rng.random((3, max(count, 1000))))
            found = np.append(found, position[rng.random(chance.size) < chance])
            if found.size >= count:
                return found[:count]
        raise ValueError("ρ* has too little mass in the region to draw from; give positions as x0")
