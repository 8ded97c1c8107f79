"""A part of the plane, given by a condition such as "x^2 + y^2 < 1"."""

import re
from dataclasses import dataclass, field

import numpy as np

from levytab._checks import Array
from levytab._input.formula import Formula, parse


@dataclass(frozen=True)
class Region:
    text: str
    formula: Formula = field(init=False, repr=False)  # above 0 inside

    def __post_init__(self) -> None:
        if not re.search("[<>≤≥]", self.text) or self.text.startswith("<"):
            raise ValueError(
                f"the region {self.text!r:.60} is not a condition; in the plane give one as text, "
                "such as 'x^2 + y^2 < 1' or 'x < 0 and |y| < 2'"
            )
        vars(self)["formula"] = parse(self.text, ("x", "y"))

    def inside(self, position: Array) -> Array:
        """For x + iy."""
        with np.errstate(all="ignore"):
            return self.formula(position.real, position.imag) > 0

    def __str__(self) -> str:
        return self.text
