"""The numbers of a table, as the builder makes them and the loops read them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from levytab._checks import Array, Interval
from levytab._table import stretch
from levytab._table.line import rows as rule
from levytab._table.line.rows import Rows

FLOOR = 1e-10  # of W₁ or W₂: rarer jumps have an error of tol times this, not a relative one
LOOP_SHARE = 0.35  # of `tol`, for the arrays that a loop packs; the builder has the rest
_PLACES = np.concatenate([[1e-6, 1e-4], np.linspace(0.01, 0.99, 45), [1 - 1e-4, 1 - 1e-6]])
_SHARES = np.array([0.99, 0.3, 1e-2, 1e-4])  # of a side's rate


@dataclass(frozen=True, eq=False)
class Tabulation:
    rows: Rows
    centre: float  # of the stretched coordinate
    scale: float
    log_weight: Array  # per node: how much walkers visit it; only speed depends on this
    tol: float
    delta: float | None  # the length below which jumps are coarsened

    def __post_init__(self) -> None:
        for array in self.rows:
            array.setflags(write=False)

    @property
    def period(self) -> float:
        """0 if there is none. A flat landscape has one."""
        return float(self.rows.period)

    @property
    def domain(self) -> Interval:
        if self.rows.period > 0:
            return -np.inf, np.inf
        return float(self.rows.x[0]), float(self.rows.x[-1])

    def rate_beyond(self, x: Array, side: Array, length: Array) -> Array:
        """The rate of jumps from x that are longer than `length`, to the left (0) or right (1)."""
        node, weight, width = rule.locate(np, self.rows, x)
        below = rule.rate_beyond(self.rows, 2 * node + side, length, -weight * width)
        above = rule.rate_beyond(self.rows, 2 * node + 2 + side, length, (1 - weight) * width)
        return (1 - weight) * below + weight * above

    def check_covers(self, name: str, x: Array) -> None:
        """Raise if any x is off the table. `name` is an argument, or says who stands at x."""
        rows = self.rows
        if not np.isfinite(x).all():
            raise ValueError(f"{name}=inf is not a position; give a finite one")
        off = x[rule.is_in(np, rows, rows.outside, x)]
        if off.size == 0:
            return
        low, high = self.domain
        if rule.is_in(np, rows, rows.forbidden, off[0]):
            raise ValueError(
                f"{name}={off[0]:g} lies in or on a wall, where Φ is not finite; choose an "
                "allowed place"
            )
        if low <= off[0] <= high:
            raise ValueError(
                f"{name}={off[0]:g} lies on a barrier too high to tabulate (Φ is over 100 above "
                "the wells); start lower, or cap Φ there"
            )
        spare = 0.2 * (max(high, off.max()) - min(low, off.min()))
        new_low = off.min() - spare if off.min() < low else low
        new_high = off.max() + spare if off.max() > high else high
        # Beyond a wall that runs to infinity there is nothing to tabulate.
        if rows.forbidden.size and rows.forbidden[0] == -np.inf:
            new_low = max(new_low, rows.forbidden[1])
        if rows.forbidden.size and rows.forbidden[-1] == np.inf:
            new_high = min(new_high, rows.forbidden[-2])
        raise ValueError(
            f"{name}={off[0]:g} lies outside the table's domain ({low:.4g}, {high:.4g}); "
            f"rebuild with domain=({new_low:.4g}, {new_high:.4g}) or wider"
        )

    def contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        meta = {"floor": FLOOR, "centre": self.centre, "scale": self.scale}
        return meta, {**self.rows._asdict(), "log_weight": self.log_weight}

    @classmethod
    def restore(cls, delta: float | None, meta: dict[str, Any], arrays: dict[str, Array]) -> Self:
        rows = Rows(*(np.asarray(arrays[name]) for name in Rows._fields))
        _check_consistent(rows, arrays["log_weight"])
        bulk = float(meta["centre"]), float(meta["scale"])
        if not (np.isfinite(bulk).all() and bulk[1] > 0 and 0 < float(meta["tol"]) < 1):
            raise ValueError("its centre, scale or tol is out of range")
        return cls(rows, *bulk, arrays["log_weight"], float(meta["tol"]), delta)

    def facts(self, error: str) -> dict[str, str]:
        low, high = self.domain
        return {
            "domain": f"({low:.4g}, {high:.4g})",
            "grid": f"{self.rows.x.size} nodes, {self.rows.z.size} knots",
            "rate": f"about {self.bulk_rate:.4g} jumps per unit time in the bulk",
            "error": f"{error}, relative, down to {FLOOR:g} of W1, W2",
        }

    def samples(self) -> Array:
        """Some positions in the bulk."""
        return self.centre + self.scale * np.linspace(-4.1, 4.3, 257)

    def probes(self) -> Array:
        """Rows of x, side, z and the rate of longer jumps."""
        rows, cells = (
            self.rows,
            np.searchsorted(np.cumsum(self.weight), _PLACES * self.weight.sum()),
        )
        cell, side, share = (a.ravel() for a in np.meshgrid(cells, [0, 1], _SHARES))
        row = 2 * cell + side
        z, _ = rule.length(np, rows, self.halvings, row, share * rule.total(rows, row))
        x = (rows.x[cell] + rows.x[cell + 1]) / 2
        return np.array([x, side, z, self.rate_beyond(x, side, z)])

    def agrees_with(self, probes: Array) -> bool:
        x, side, z, rate = probes
        if rule.is_in(np, self.rows, self.rows.outside, x).any():
            return False
        found = self.rate_beyond(x, side.astype(int), z)
        return bool(np.allclose(found, rate, rtol=2 * self.tol, atol=1e-9 * self.bulk_rate))

    @cached_property
    def halvings(self) -> int:
        """How many steps a search for a knot takes."""
        return rule.depth(self.rows, np.arange(2 * self.rows.x.size))

    @cached_property
    def weight(self) -> Array:
        return weights(self.rows, self.log_weight, self.centre, self.scale)

    @cached_property
    def bulk_rate(self) -> float:
        """Jumps per unit time of a typical walker."""
        node = np.searchsorted(np.cumsum(self.weight), 0.5)
        return float(rule.total(self.rows, 2 * node + np.arange(2)).sum())

    @property
    def rate_unit(self) -> float:
        return self.bulk_rate or float(self.rows.tail.max())


def weights(rows: Rows, log_weight: Array, centre: float, scale: float) -> Array:
    """Per cell of the grid: roughly the share of their time that walkers spend in it."""
    level = np.minimum(log_weight[:-1], log_weight[1:])
    weight = np.exp(level - level.max()) * np.diff(stretch.stretch(rows.x, centre, scale))
    middle = (rows.x[:-1] + rows.x[1:]) / 2
    weight[rule.is_in(np, rows, rows.outside, middle)] = 0
    return weight / weight.sum()


def _check_consistent(rows: Rows, log_weight: Array) -> None:
    """An engine would run a table that was edited, and give wrong numbers."""
    knots = rows.z.shape
    shapes_agree = (
        rows.x.ndim == 1
        and rows.x.size >= 2
        and log_weight.shape == rows.x.shape
        and rows.start.shape == (2 * rows.x.size + 1,)
        and rows.start.dtype in (np.int32, np.int64)
        and rows.tail.shape == rows.bend.shape == rows.anchor.shape == knots == (rows.start[-1],)
        and rows.start[0] == 0
        and all(a.dtype == float for a in (*rows[:1], *rows[2:]))
        and rows.forbidden.ndim == rows.outside.ndim == rows.phase_x.ndim == 1
        and rows.period.ndim == rows.far.ndim == 0
        and rows.phase_x.shape == rows.phase_cdf.shape
        and (rows.phase_x.size > 1 and rows.period > 0) >= bool(rows.far)
        and (np.diff(rows.start) >= 2).all()
    )
    if not shapes_agree:
        raise ValueError("the shapes or types of its arrays disagree")
    same_row = np.ones(rows.z.size - 1, dtype=bool)
    same_row[rows.start[1:-1] - 1] = False
    if not (
        all(np.isfinite(a).all() for a in (*rows[:6], *rows[8:], log_weight))
        and min(rows.z.min(), np.abs(rows.bend[:-1][same_row]).min(), rows.tail.max()) > 0
        and min(rows.tail.min(), rows.period, rows.far, rows.anchor.min(), 1 - rows.anchor.max())
        >= -1e-9
        and all((a[1:] >= a[:-1]).all() for a in (rows.forbidden, rows.outside, rows.phase_cdf))
        and not rule.is_in(np, rows, rows.outside, (rows.x[:-1] + rows.x[1:]) / 2).all()
        and (np.diff(rows.x) > 0).all()
        and (np.diff(rows.z)[same_row] > 0).all()
        and (np.diff(rows.tail)[same_row] <= 0).all()
    ):
        raise ValueError("its arrays are not finite and in order")
