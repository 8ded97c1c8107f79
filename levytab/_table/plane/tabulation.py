"""The numbers of a planar table, as the builder makes them and the loop reads them."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from levytab._checks import Array
from levytab._process.kernel import Kernel
from levytab._table.plane import shells
from levytab._table.plane import tree as rule
from levytab._table.plane.shells import Bounds, Pieces
from levytab._table.plane.stationary import Inside, Stationary
from levytab._table.plane.tree import Boxes, Tree
from levytab._table.stretch import MANTISSA

_TRIALS = 40_000  # jumps, from which the acceptance is estimated
_LEAST_ACCEPTED = 1e-5


@dataclass(frozen=True, eq=False)
class PlanarTabulation:
    """Positions are complex: x + iy."""

    tree: Tree
    kernel: Kernel
    tol: float
    ceiling: float  # heights up to this are within `tol`
    normed: bool  # whether exp(−Φ) has a finite norm, within the periods
    tilt: Array  # Φ is the height of the tree plus this times (x, y)
    sampled: bool  # whether Φ was given on a grid
    notes: dict[str, str] = field(default_factory=dict)  # what the builder has to say

    @property
    def wraps_regions(self) -> bool:
        """Whether a region is read in the samples' own cell, from the centre to a period on."""
        return self.sampled and bool(self.tree.boxes.period.any()) and not self.tilt.any()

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
        finest = varying.min(initial=np.inf)
        return shells.bounds(boxes, self.pieces, self.kernel, finest, math.hypot(*self.tilt))

    @cached_property
    def proposals(self) -> Array:
        """By box: the rate of proposals, times g(x)."""
        return self.bounds.most @ self.bounds.rates + self.bounds.direct

    @cached_property
    def _areas(self) -> Array:
        """By piece. Without a norm, those near the features count most."""
        boxes, parts = self.tree.boxes, self.pieces
        distance = np.hypot(*((parts.low.T - boxes.centre) / boxes.scale).T)
        return parts.size.prod(axis=0) / (1 if self.normed else (1 + distance) ** 4)

    @cached_property
    def weight(self) -> Array:
        """By box: roughly its rate of proposals, in the stationary state or near the features."""
        parts, area = self.pieces, self._areas
        g = np.exp(-parts.floor / 2)
        box = np.ravel_multi_index(parts.cell >> parts.finer, self.tree.boxes.counts)
        return np.bincount(box, g * area, self.proposals.size) * self.proposals / (g**2 @ area)

    @cached_property
    def _rates(self) -> tuple[float, float]:
        """Of the jumps that a typical walker makes, and of its proposals."""
        parts, bounds, rng = self.pieces, self.bounds, np.random.default_rng(0)
        # Places are drawn by g, since a walker is there as g² and leaves as 1 / g.
        below = np.cumsum(np.exp(-parts.floor / 2) * self._areas)
        i = np.searchsorted(below, rng.random(_TRIALS) * below[-1])
        x = [1, 1j] @ (parts.low[:, i] + parts.size[:, i] * rng.random((2, _TRIALS)))
        height, box, _ = rule.look_up(self.tree, x)
        kept = np.exp((parts.floor[i] - height) / 2)
        g = self._landings(x, rng.choice(bounds.rates.size, _TRIALS, p=_shares(bounds.rates)), rng)
        norm = kept @ np.exp(-height / 2)
        return float(bounds.rates.sum() * kept @ g / norm), float(kept @ self.proposals[box] / norm)

    def _landings(self, x: Array, shell: Array, rng: np.random.Generator) -> Array:
        """g after free jumps from x within these shells, with the factor of the tilt."""
        near, far = self.bounds.edges[shell], self.bounds.edges[shell + 1]
        share, mu = rng.random(shell.size), self.kernel.mu
        r = near * (1 - share * (1 - (near / far) ** mu)) ** (-1 / mu)
        r = np.minimum(np.where(near > 0, r, far * np.sqrt(share)), 1e100)
        z = np.where(r > self.kernel.eps2, 0, r) * np.exp(2j * np.pi * rng.random(shell.size))
        height = rule.look_up(self.tree, x + z)[0] + self.tilt @ [z.real, z.imag]
        return np.exp(-height / 2) * (z != 0)

    def _is_hopeless(self, x: Array, height: float, box: int) -> bool:
        """Whether a walker there would propose without end, and hardly ever jump."""
        bounds, rng = self.bounds, np.random.default_rng(0)
        most = bounds.most[box].astype(float)
        if most @ bounds.rates * math.exp(height / 2) < bounds.rates.sum() / _LEAST_ACCEPTED:
            return False
        shell = rng.choice(most.size, 10 * _TRIALS, p=_shares(most * bounds.rates))
        return bool(np.mean(self._landings(x, shell, rng) / most[shell]) < _LEAST_ACCEPTED)

    @property
    def acceptance(self) -> float:
        return min(self._rates[0] / (self._rates[1] or 1), 1)

    @property
    def waste(self) -> float:
        """Proposals for each jump of a typical walker, or of a free one if that makes more."""
        return self._rates[1] / max(self._rates[0], self.bounds.rates.sum())

    @cached_property
    def bulk_rate(self) -> float:
        """Proposals per unit time of a typical walker."""
        return float(self.weight.sum())

    def height(self, position: Array) -> Array:
        """With the tilt."""
        x, y = np.real(position), np.imag(position)
        level = rule.look_up(self.tree, np.ravel(position))[0].reshape(np.shape(position))
        return level + self.tilt[0] * x + self.tilt[1] * y

    def check_covers(self, name: str, position: Array) -> None:
        """Raise if any position is off the table. `name` is an argument, or says who is there."""
        position = np.ravel(position)
        if not np.isfinite(position).all():
            raise ValueError(f"{name}=inf is not a position; give a finite one")
        height, box, beyond = rule.look_up(self.tree, position)
        # A few walkers of a large ensemble may stray above a low ceiling by themselves.
        high = height > self.ceiling
        wrong = np.flatnonzero(beyond | (high if high.mean() > 0.01 else height == np.inf))
        if wrong.size == 0:
            for i in np.argsort(height)[position.size // 2 :][:1]:
                if self._is_hopeless(position[i], float(height[i]), box[i]):
                    raise ValueError(
                        f"{name}=({position[i].real:g}, {position[i].imag:g}) lies on a slope so "
                        "steep that hardly any proposed jump would be made; start lower, or build "
                        "with a smaller domain="
                    )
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
            "point; choose an allowed place. The printed table says how exactly walls are placed"
        )

    def stationary(self, inside: Inside | None) -> Stationary | None:
        """The law exp(−Φ) within a region, or None if it has no norm there."""
        if inside is None and (self.tilt.any() or not self.normed):
            return None
        return Stationary.of(self.tree, self.pieces, self.tilt, inside, self.wraps_regions)

    def facts(self, error: str) -> dict[str, str]:
        tree = self.tree
        return {
            "domain": " by ".join(f"({low:.4g}, {high:.4g})" for low, high in self.domain),
            "grid": f"{tree.nodes[0].size} boxes, {len(tree.leaves)} leaves",
            "error": f"{error}, of any rate up to {self.ceiling:g} above the lowest point",
            **self.notes,
        }

    def samples(self) -> Array:
        """Some positions in the bulk."""
        boxes, k = self.tree.boxes, np.arange(257) + 0.5
        reach = boxes.scale / (4 if self.sampled else 1)  # a grid lies within its scale
        shares = np.array([k / 257, k * 0.618034 % 1])
        x, y = boxes.centre[:, None] + reach[:, None] * (8.4 * shares - 4.1)
        return x + 1j * y

    def probes(self) -> Array:
        """Rows of x, y and Φ."""
        at = self.samples()
        return np.array([at.real, at.imag, self.height(at)])

    def agrees_with(self, probes: Array) -> bool:
        found = np.minimum([self.height(probes[0] + 1j * probes[1]), probes[2]], 50)
        # A few may lie on a wall or a step, which another build places a little differently.
        return bool(np.mean(np.ptp(found, axis=0) > 4 * self.tol) < 0.02)

    def contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        tree = self.tree
        nodes = {f"nodes_{level}": array for level, array in enumerate(tree.nodes)}
        meta = {"levels": len(nodes), "ceiling": self.ceiling, "normed": self.normed}
        # What version 1 lacks is left out where it can be, which keeps the fingerprints.
        more = {"sampled": self.sampled, "notes": self.notes}
        tilt = {"tilt": self.tilt} if self.tilt.any() else {}
        arrays = {**tree.boxes._asdict(), **nodes, "leaves": tree.leaves, **tilt}
        return meta | {name: value for name, value in more.items() if value}, arrays

    @classmethod
    def restore(cls, kernel: Kernel, meta: dict[str, Any], arrays: dict[str, Array]) -> Self:
        """Checks all that the loops trust."""
        boxes = Boxes(*(arrays[name] for name in Boxes._fields))
        nodes = tuple(arrays[f"nodes_{level}"] for level in range(meta["levels"]))
        leaves, tilt = arrays["leaves"], arrays.get("tilt", np.zeros(2))
        kinds = [array.dtype for array in (tilt, *boxes, *nodes, leaves)]
        if kinds != [float] * 4 + [np.int32] * 3 + [np.uint32] * len(nodes) + [np.float32] or not (
            {a.shape for a in (tilt, *boxes)} == {(2,)}
            and boxes.counts.min() > 0
            and boxes.counts.prod(dtype=int) == nodes[0].size
        ):
            raise ValueError("its arrays have the wrong types or shapes")
        span, periodic = boxes.counts * 2.0 ** boxes.shift.clip(0, 99), boxes.period > 0
        if not (
            np.isfinite([*boxes[:3], tilt]).all()
            and ((boxes.shift >= 2) & (boxes.shift <= MANTISSA)).all()
            and (np.abs([boxes.first, boxes.first + span]) <= 100 << MANTISSA).all()
            and ((boxes.period >= 0) & (boxes.period <= boxes.scale) & (boxes.scale > 0)).all()
            and (boxes.first == 0)[periodic].all()
            and (span * boxes.scale > boxes.period * (2**MANTISSA - 0.5)).all()
            and not tilt[~periodic].any()
        ):
            raise ValueError("its boxes do not cover a domain")
        shortest = kernel.delta or kernel.eps1
        if not (0 < kernel.mu < 2 and 0 <= kernel.eps1 <= shortest and 0 < shortest < kernel.eps2):
            raise ValueError("its mu or its cut-offs are out of range")
        tree = Tree(boxes, nodes, leaves)
        rule.leaf_rectangles(tree)
        if not (np.isfinite(leaves[:, 1:]).all() and -100 < leaves[:, 0].min() < np.inf):
            raise ValueError("its leaves hold no heights")
        facts = float(meta["tol"]), float(meta["ceiling"]), bool(meta["normed"])
        notes = {str(name): str(text) for name, text in meta.get("notes", {}).items()}
        return cls(tree, kernel, *facts, tilt, bool(meta.get("sampled")), notes)


def _shares(values: Array) -> Array:
    return values / values.sum()
