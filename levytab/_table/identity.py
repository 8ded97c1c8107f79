"""How a run or a checkpoint knows its table again, also after it has been built anew.

Another CPU or release builds a table with other bits. It is the same table for a run if its rates
agree, within `tol`, at places spread over the bulk.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from levytab._checks import Array
from levytab._process.description import Description
from levytab._table import rows as rule
from levytab._table.planar import PlanarTabulation
from levytab._table.tabulation import Tabulation

_PLACES = np.concatenate([[1e-6, 1e-4], np.linspace(0.01, 0.99, 45), [1 - 1e-4, 1 - 1e-6]])
_SHARES = np.array([0.99, 0.3, 1e-2, 1e-4])  # of a side's rate


@dataclass(frozen=True, eq=False)
class Identity:
    fingerprint: str  # a hash of the table's contents
    description: Description | None  # None in a checkpoint of version 1
    tol: float | None  # None in all files of version 1, like the probes
    probes: Array | None  # rows x, side, z and the rate of longer jumps; in the plane x, y and Φ

    @classmethod
    def of(
        cls, fingerprint: str, description: Description, table: Tabulation | PlanarTabulation
    ) -> Self:
        if isinstance(table, PlanarTabulation):
            at = table.samples()
            return cls(
                fingerprint, description, table.tol, np.array([at.real, at.imag, table.height(at)])
            )
        rows = table.rows
        cells = np.searchsorted(np.cumsum(table.weight), _PLACES * table.weight.sum())
        cell, side, share = (a.ravel() for a in np.meshgrid(cells, [0, 1], _SHARES))
        row = 2 * cell + side
        z, _ = rule.length(np, rows, table.halvings, row, share * rule.total(rows, row))
        x = (rows.x[cell] + rows.x[cell + 1]) / 2
        probes = np.array([x, side, z, table.rate_beyond(x, side, z)])
        return cls(fingerprint, description, table.tol, probes)

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        arrays = {} if self.probes is None else {"table_probes": self.probes}
        return {"table": self.fingerprint, "tol": self.tol}, arrays

    @classmethod
    def restore(
        cls, description: Description | None, meta: dict[str, Any], arrays: dict[str, Array]
    ) -> Self:
        return cls(str(meta["table"]), description, meta.get("tol"), arrays.get("table_probes"))

    def has_rates_of(self, table: Tabulation | PlanarTabulation) -> bool:
        assert self.probes is not None
        if isinstance(table, PlanarTabulation):
            x, y, height = self.probes
            found = np.minimum([table.height(x + 1j * y), height], 50)
            # A few may lie on a wall or a step, which another build places a little differently.
            return bool(
                self.tol == table.tol and np.mean(np.ptp(found, axis=0) > 4 * table.tol) < 0.02
            )
        x, side, z, rate = self.probes
        if self.tol != table.tol or rule.is_in(np, table.rows, table.rows.outside, x).any():
            return False
        found = table.rate_beyond(x, side.astype(int), z)
        return bool(np.allclose(found, rate, rtol=2 * table.tol, atol=1e-9 * table.bulk_rate))
