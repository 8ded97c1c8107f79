"""What tables, results and solutions record about the process they belong to."""

import dataclasses
import html
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from levytab._process.process import Process


@dataclass(frozen=True)
class Description:
    label: str
    mu: float | None
    eps1: float
    eps2: float
    period: float | None
    coarsen: float | None
    moment_limit: float  # moments of this order and above do not exist

    @classmethod
    def of(cls, process: Process, coarsen: float | None, moment_limit: float) -> Self:
        cut_offs = process.eps1, process.eps2
        return cls(process.label, process.mu, *cut_offs, process.period, coarsen, moment_limit)

    def to_json(self) -> dict[str, Any]:
        # JSON has no infinity.
        return {k: "inf" if v == math.inf else v for k, v in dataclasses.asdict(self).items()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        numbers: dict[str, Any] = {
            name: None if stored[name] is None else float(stored[name])
            for name in ("mu", "eps1", "eps2", "period", "coarsen", "moment_limit")
        }
        return cls(label=str(stored["label"]), **numbers)

    def facts(self) -> dict[str, str]:
        given = {"mu": self.mu, "eps1": self.eps1, "eps2": self.eps2, "period": self.period}
        numbers = ", ".join(
            f"{name}={value:g}" for name, value in given.items() if value is not None
        )
        coarsening = "none" if self.coarsen is None else f"jumps below {self.coarsen:g}"
        return {"process": f"{self.label}; {numbers}", "coarsened": coarsening}


class Described:
    """Gives a table or a result its process parameters, and its look in a terminal or notebook."""

    _description: Description

    @property
    def label(self) -> str:
        return self._description.label

    @property
    def mu(self) -> float | None:
        return self._description.mu

    @property
    def eps1(self) -> float:
        return self._description.eps1

    @property
    def eps2(self) -> float:
        return self._description.eps2

    @property
    def period(self) -> float | None:
        return self._description.period

    @property
    def coarsen(self) -> float | None:
        """The length below which jumps were coarsened, or None for the exact process."""
        return self._description.coarsen

    def _facts(self) -> dict[str, str]:
        return self._description.facts()

    def __repr__(self) -> str:
        lines = [f"  {name + ':':<11}{value}" for name, value in self._facts().items()]
        text = "\n".join([f"levytab {type(self).__name__}", *lines])
        # A label is the user's text, which a legacy console may be unable to print.
        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        return text.encode(encoding, "replace").decode(encoding)

    def _repr_html_(self) -> str:
        cells = "".join(
            f"<tr><th>{name}</th><td style='text-align:left'>{html.escape(value)}</td></tr>"
            for name, value in self._facts().items()
        )
        return f"<table><caption>levytab {type(self).__name__}</caption>{cells}</table>"
