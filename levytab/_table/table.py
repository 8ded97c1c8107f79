"""The table: immutable data that runs without the function that made it."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from levytab import _archive, _checks
from levytab._checks import Array
from levytab._process.description import Described, Description
from levytab._process.kernel import Kernel
from levytab._survey.plane.scene import Scene
from levytab._survey.target import Profile, Target
from levytab._table.driven.tabulation import DrivenTabulation
from levytab._table.identity import Identity
from levytab._table.langevin.tabulation import LangevinTabulation
from levytab._table.line import rows as rule
from levytab._table.line.tabulation import Tabulation
from levytab._table.plane.tabulation import PlanarTabulation

Tabulated = Tabulation | PlanarTabulation | LangevinTabulation | DrivenTabulation
_FORMATS = {
    Tabulation: "table",
    PlanarTabulation: "planar-table",
    LangevinTabulation: "langevin-table",
    DrivenTabulation: "driven-table",
}


@dataclass(frozen=True, eq=False, repr=False)
class Table(Described):
    """Tabulated rates and inverse jump distributions. Get one from `build` or `load`.

    Attributes:
        tol: the relative error that was asked for.
        error: the largest relative error of the rate of jumps longer than z, as measured off
            the grid, plus the most that the inner loop's arrays may add. At most `tol`. For a
            Langevin equation it is the relative error of the flow.
    """

    _description: Description
    tol: float
    error: float
    _tabulation: Tabulated
    _target: Target | None
    _profile: Profile | None = None
    _first_release: bool = False  # whether that built it
    _automatic: bool = False  # whether the builder chose `coarsen`
    _scene: Scene | None = None  # in the plane

    @property
    def domain(self) -> Any:
        """The positions that the table covers: (low, high), or in the plane a pair of those."""
        return self._tabulation.domain

    @property
    def _line(self) -> Tabulation:
        if not isinstance(self._tabulation, Tabulation):
            raise ValueError(
                "W₁, W₂ and the inverse jump law exist only on the line, and for a plain Process; "
                "otherwise sample_paths shows the jumps"
            )
        return self._tabulation

    def rates(self, x: ArrayLike) -> tuple[Array, Array]:
        """W₁(x) and W₂(x), the total rates of jumps to the left and to the right."""
        x = _checks.floats("x", x)
        self._line.check_covers("x", x)
        node, weight, _ = rule.locate(np, self._line.rows, x)
        left, right = (
            (1 - weight) * rule.total(self._line.rows, 2 * node + side)
            + weight * rule.total(self._line.rows, 2 * node + 2 + side)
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
        rows, halvings = self._line.rows, self._line.halvings
        node, weight, width = rule.locate(np, rows, x)
        ends = [
            np.abs(
                rule.jump(np, rows, halvings, 2 * (node + up) + side, rate, (up - weight) * width)
            )
            for up in (0, 1)
        ]
        low, high = np.minimum(*ends), np.maximum(*ends)
        root = find_root(
            lambda z, x, side, rate: self._line.rate_beyond(x, side, z) - rate,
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
        _archive.write(path, _FORMATS[type(self._tabulation)], *self._contents(), compress=True)

    @cached_property
    def _fingerprint(self) -> str:
        meta, arrays = self._contents()
        meta = {
            name: value for name, value in meta.items() if name not in ("builder", "auto", "seal")
        }
        digest = hashlib.sha256(json.dumps(meta, sort_keys=True).encode())
        for name in sorted(arrays):
            digest.update(arrays[name].tobytes())
        return digest.hexdigest()[:32]

    @cached_property
    def _identity(self) -> Identity:
        probes = self._tabulation.probes()
        return Identity(self._fingerprint, self._description, self.tol, probes, self._automatic)

    def _made(self, identity: Identity, what: str, target: Target | None = None) -> bool:
        """Whether a run or checkpoint, called `what`, came from this table or one just like it."""
        if identity.fingerprint == self._fingerprint:
            return True
        if not identity.is_of(self._description, self._automatic):
            return False
        if identity.probes is not None:
            agrees, delta = identity.has_rates_of(self._tabulation), identity.coarsen
            if agrees and identity.automatic is None and delta not in (None, self.coarsen):
                _checks.warn(
                    f"{what} is from an earlier release and has coarsen={delta:g}, where the "
                    f"builder now chooses {self.coarsen:g}; going on with that. If the first was "
                    "your own choice, give it to build"
                )
            return agrees
        if self._first_release:  # which knew its tables by their bits
            return False
        if target is not None and self._target is not None:
            return bool(np.abs(target.cdf(target.x) - self._target.cdf(target.x)).max() < 1e-4)
        _checks.warn(
            f"{what} is from the first release, which kept too little to tell whether a rebuilt "
            "table is the same; going on as if it is. Delete it if its process was another"
        )
        return True

    def _contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        meta, arrays = self._tabulation.contents()
        meta |= {**self._description.to_json(), "tol": self.tol, "error": self.error}
        meta |= {} if self._first_release else {"builder": 2}
        meta |= {"auto": True} if self._automatic else {}
        for part in self._target, self._profile, self._scene:
            arrays |= {} if part is None else part.arrays()
        return meta, arrays

    @classmethod
    def _restore(cls, meta: dict[str, Any], arrays: dict[str, Array]) -> Self:
        own = Description.from_json(meta)
        tabulation: Tabulated
        if "stages" in meta:
            tabulation = DrivenTabulation.restore(meta, arrays, cls._restore)
        elif own.dim == 2:
            kernel = Kernel(float(meta["mu"]), own.sigma or 1.0, own.eps1, own.eps2, own.coarsen)
            tabulation = PlanarTabulation.restore(kernel, meta, arrays)
        elif own.langevin:
            tabulation = LangevinTabulation.restore(meta, arrays)
        else:
            tabulation = Tabulation.restore(own.coarsen, meta, arrays)
        return cls(
            own,
            tabulation.tol,
            float(meta["error"]),
            tabulation,
            Target.from_arrays(arrays),
            Profile.from_arrays(arrays),
            "builder" not in meta,
            "auto" in meta,
            Scene.from_arrays(arrays),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restore, self._contents()

    def _facts(self) -> dict[str, str]:
        return super()._facts() | self._tabulation.facts(f"{self.error:.2g} (tol={self.tol:g})")


def check_table(table: Table) -> None:
    if not isinstance(table, Table):
        raise TypeError(
            f"table is a {type(table).__name__}; give a Table, from build(process) or load(path)"
        )
