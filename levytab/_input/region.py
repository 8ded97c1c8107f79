"""A part of the plane, given by a condition such as "x^2 + y^2 < 1"."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from levytab._checks import Array
from levytab._input.formula import ARGUMENTS, Formula, Steps, parse

_JOINED = {"logical_and": "minimum", "logical_or": "maximum"}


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

    @cached_property
    def margin(self) -> Formula:
        """A function that falls to 0 at the edge, smoothly if the condition allows it.

        It has b − a for a < b, the lesser margin for "and", and the greater one for "or".
        """
        stack = list[tuple[Steps, Steps]]()  # each value, and its margin
        for step in self.formula.steps:
            name, count = step[0], ARGUMENTS.get(step[0], 0)
            parts = stack[len(stack) - count :]
            values, margins = (sum((part[i] for part in parts), ()) for i in (0, 1))
            margin = (*values, step, ("abs", 1))  # as a condition, any other value holds unless 0
            if name in _JOINED:
                margin = (*margins, (_JOINED[name], 2))
            elif name.startswith(("less", "greater")):
                margin = (*values, ("subtract", 2), *[("negative", 1)] * name.startswith("less"))
            stack[len(stack) - count :] = [((*values, step), margin)]
        return Formula(stack[0][1])

    def inside(self, position: Array) -> Array:
        """For x + iy."""
        with np.errstate(all="ignore"):
            return self.formula(position.real, position.imag) > 0

    def __str__(self) -> str:
        return self.text
