"""How a run or a checkpoint knows its table again, also after it has been built anew.

Another CPU or release builds a table with other bits. It is the same table for a run if its rates
agree, within `tol`, at places spread over the bulk.
"""

from dataclasses import dataclass, replace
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
    automatic: bool | None = None  # whether the builder chose δ; None if the file does not say

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        arrays = {} if self.probes is None else {"table_probes": self.probes}
        return {"table": self.fingerprint, "tol": self.tol, "table_auto": self.automatic}, arrays

    @classmethod
    def restore(
        cls, description: Description | None, meta: dict[str, Any], arrays: dict[str, Array]
    ) -> Self:
        probes, automatic = arrays.get("table_probes"), meta.get("table_auto")
        return cls(str(meta["table"]), description, meta.get("tol"), probes, automatic)

    @property
    def coarsen(self) -> float | None:
        return self.description.coarsen if self.description else None

    def is_of(self, model: Description, automatic: bool) -> bool:
        """What the builder derives may change between releases, and so tells no models apart."""
        if self.description is None:
            return True
        own = replace(self.description, moment_limit=model.moment_limit)
        if automatic and self.automatic is not False and own.coarsen is not None:
            own = replace(own, coarsen=model.coarsen)
        return own == model

    def has_rates_of(self, table: Probed) -> bool:
        return self.probes is not None and self.tol == table.tol and table.agrees_with(self.probes)
