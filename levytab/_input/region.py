"""A part of the plane, given by a condition such as "x^2 + y^2 < 1"."""

import functools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from levytab._input import formula

_parsed = functools.lru_cache(formula.parse)


@dataclass(frozen=True)
class Region:
    text: str

    def __post_init__(self) -> None:
        if not re.search("[<>≤≥]", self.text) or self.text.startswith("<"):
            raise ValueError(
                f"the region {self.text!r:.60} is not a condition; in the plane give one as text, "
                "such as 'x^2 + y^2 < 1' or 'x < 0 and |y| < 2'"
            )
        _parsed(self.text, ("x", "y"))

    def inside(self, position: Any) -> Any:
        """For x + iy, in a NumPy or a JAX array."""
        with np.errstate(all="ignore"):
            return _parsed(self.text, ("x", "y"))(position.real, position.imag) > 0

    def __str__(self) -> str:
        return self.text
