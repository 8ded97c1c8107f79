"""How a run or a checkpoint knows its table again, also after it has been built anew.

Another CPU or release builds a table with other bits. It is the same table for a run if its rates
agree, within `tol`, at places spread over the bulk.
"""

from dataclasses import dataclass
from typing import Any, Protocol, Self

from levytab._checks import Array
from levytab._process.description import Description


class Probed(Protocol):
    @property
    def tol(self) -> float: ...
    def probes(self) -> Array:
        """Some of its values in the bulk."""

    def agrees_with(self, probes: Array) -> bool: ...


@dataclass(frozen=True, eq=False)
class Identity:
    fingerprint: str  # a hash of the table's contents
    description: Description | None  # None in a checkpoint of version 1
    tol: float | None  # None in all files of version 1, like the probes
    probes: Array | None

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        arrays = {} if self.probes is None else {"table_probes": self.probes}
        return {"table": self.fingerprint, "tol": self.tol}, arrays

    @classmethod
    def restore(
        cls, description: Description | None, meta: dict[str, Any], arrays: dict[str, Array]
    ) -> Self:
        return cls(str(meta["table"]), description, meta.get("tol"), arrays.get("table_probes"))

    def has_rates_of(self, table: Probed) -> bool:
        return self.probes is not None and self.tol == table.tol and table.agrees_with(self.probes)
