"""The table: immutable data that runs without the function that made it."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from levytab import _archive, _checks
from levytab._checks import Array, Interval
from levytab._loops import cells
from levytab._process.description import Described, Description
from levytab._survey.target import Target
from levytab._table import rows as rule
from levytab._table.rows import Rows

FLOOR = 1e-10  # of W₁ or W₂: rarer jumps have an error of tol times this, not a relative one


@dataclass(frozen=True, eq=False, repr=False)
class Table(Described):
    """Tabulated rates and inverse jump distributions. Get one from `build` or `load`.

    Attributes:
        tol: the relative error that was asked for.
        error: the largest relative error of the rate of jumps longer than z, as measured off
            the grid, plus the most that the inner loop's arrays may add. At most `tol`.
    """

    _description: Description
    tol: float
    error: float
    _rows: Rows
    _centre: float
    _scale: float
    _log_weight: Array  # per node: how much walkers visit it; only speed depends on this
    _target: Target | None

    def __post_init__(self) -> None:
        for array in self._rows:
            array.setflags(write=False)

    @property
    def domain(self) -> Interval:
        """The positions that the table covers."""
        if self._rows.period > 0:
            return -np.inf, np.inf
        return float(self._rows.x[0]), float(self._rows.x[-1])

    def rates(self, x: ArrayLike) -> tuple[Array, Array]:
        """W₁(x) and W₂(x), the total rates of jumps to the left and to the right."""
        x = _checks.floats("x", x)
        self._check_covers("x", x)
        node, weight, _ = rule.locate(np, self._rows, x)
        left, right = (
            (1 - weight) * rule.total(self._rows, 2 * node + side)
            + weight * rule.total(self._rows, 2 * node + 2 + side)
            for side in (0, 1)
        )
        return left, right

    def jump(self, x: ArrayLike, p: ArrayLike) -> Array:
        """The jump from x at quantile p in (0, 1): the paper's step (v).

        It runs from the longest jump to the left, at p = 0, to the longest to the right.
        """
        from scipy.optimize.elementwise import find_root

        x, p = np.broadcast_arrays(_checks.floats("x", x), _checks.probabilities("p", p))
        left, right = self.rates(x)
        side = np.asarray(p * (left + right) >= left, dtype=int)
        rate = np.where(side, 1 - p, p) * (left + right)
        rows, halvings = self._rows, self._halvings
        node, weight, width = rule.locate(np, rows, x)
        ends = [
            np.abs(
                rule.jump(np, rows, halvings, 2 * (node + up) + side, rate, (up - weight) * width)
            )
            for up in (0, 1)
        ]
        low, high = np.minimum(*ends), np.maximum(*ends)
        root = find_root(
            lambda z, x, side, rate: self._rate_beyond(x, side, z) - rate,
            (low * (1 - 1e-12), high * (1 + 1e-12)),
            args=(x, side, rate),
            tolerances={"xrtol": 1e-13},
        )
        length = np.where(root.success, root.x, np.where(root.f_bracket[1] > 0, high, low))
        step = (2 * side - 1) * np.clip(length, rows.z[0], self.eps2)
        step = rule.with_phase(np, rows, x, step, (p * 2**26) % 1)
        return np.where(left + right > 0, step, 0)[()]

    def save(self, path: _archive.PathLike) -> None:
        """Write a compressed .npz. An existing file is replaced only by a whole new one."""
        _archive.write(path, "table", *self._contents(), compress=True)

    def _rate_beyond(self, x: Array, side: Array, length: Array) -> Array:
        node, weight, width = rule.locate(np, self._rows, x)
        below = rule.rate_beyond(self._rows, 2 * node + side, length, -weight * width)
        above = rule.rate_beyond(self._rows, 2 * node + 2 + side, length, (1 - weight) * width)
        return (1 - weight) * below + weight * above

    def _check_covers(self, name: str, x: Array) -> None:
        """Raise if any x is off the table. `name` is an argument, or says who stands at x."""
        rows = self._rows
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
        raise ValueError(
            f"{name}={off[0]:g} lies outside the table's domain ({low:.4g}, {high:.4g}); "
            f"rebuild with domain=({new_low:.4g}, {new_high:.4g}) or wider"
        )

    @cached_property
    def _halvings(self) -> int:
        return rule.depth(self._rows, np.arange(2 * self._rows.x.size))

    @cached_property
    def _weight(self) -> Array:
        return cells.weights(self._rows, self._log_weight, self._centre, self._scale)

    @cached_property
    def _bulk_rate(self) -> float:
        node = np.searchsorted(np.cumsum(self._weight), 0.5)
        return float(rule.total(self._rows, 2 * node + np.arange(2)).sum())

    @cached_property
    def _cells(self) -> cells.Cells:
        return cells.pack(
            self._rows, self._weight, self._centre, self._scale, self.coarsen, self.tol
        )

    @cached_property
    def _outer_cells(self) -> cells.Cells:
        return cells.pack(
            self._rows, self._weight, self._centre, self._scale, self.coarsen, self.tol, self._cells
        )

    @cached_property
    def _fingerprint(self) -> str:
        meta, arrays = self._contents()
        digest = hashlib.sha256(json.dumps(meta, sort_keys=True).encode())
        for name in sorted(arrays):
            digest.update(arrays[name].tobytes())
        return digest.hexdigest()[:32]

    def _contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        meta = {
            **self._description.to_json(),
            "tol": self.tol,
            "error": self.error,
            "floor": FLOOR,
            "centre": self._centre,
            "scale": self._scale,
        }
        target = {} if self._target is None else self._target.arrays()
        return meta, {**self._rows._asdict(), "log_weight": self._log_weight, **target}

    @classmethod
    def _restore(cls, meta: dict[str, Any], arrays: dict[str, Array]) -> Self:
        rows = Rows(*(np.asarray(arrays[name]) for name in Rows._fields))
        _check_consistent(rows, arrays["log_weight"])
        return cls(
            Description.from_json(meta),
            float(meta["tol"]),
            float(meta["error"]),
            rows,
            float(meta["centre"]),
            float(meta["scale"]),
            arrays["log_weight"],
            Target.from_arrays(arrays),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restore, self._contents()  # a worker gets the table, not its caches

    def _facts(self) -> dict[str, str]:
        low, high = self.domain
        return {
            **super()._facts(),
            "domain": f"({low:.4g}, {high:.4g})",
            "grid": f"{self._rows.x.size} nodes, {self._rows.z.size} knots",
            "rate": f"about {self._bulk_rate:.4g} jumps per unit time in the bulk",
            "error": f"{self.error:.2g} (tol={self.tol:g}), relative, down to {FLOOR:g} of W₁, W₂",
        }


def _check_consistent(rows: Rows, log_weight: Array) -> None:
    """The loops trust their indices, so a table that was edited must not get as far as them."""
    knots = rows.z.shape
    shapes_agree = (
        rows.x.ndim == 1
        and rows.x.size >= 2
        and log_weight.shape == rows.x.shape
        and rows.start.shape == (2 * rows.x.size + 1,)
        and rows.start.dtype.kind == "i"
        and rows.tail.shape == rows.bend.shape == rows.anchor.shape == knots == (rows.start[-1],)
        and rows.start[0] == 0
        and (np.diff(rows.start) >= 2).all()
    )
    if not shapes_agree:
        raise ValueError("the shapes of its arrays disagree")
    same_row = np.ones(rows.z.size - 1, dtype=bool)
    same_row[rows.start[1:-1] - 1] = False
    if not (
        all(np.isfinite(a).all() for a in (rows.x, rows.z, rows.tail, rows.bend, rows.anchor))
        and (np.diff(rows.x) > 0).all()
        and (np.diff(rows.z)[same_row] > 0).all()
        and (np.diff(rows.tail)[same_row] <= 0).all()
    ):
        raise ValueError("its arrays are not finite and in order")
