"""A function of the position whose fluctuations are asked for, such as "cos(2x)"."""

from collections.abc import Callable
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._input import formula, functions

Function = Callable[[Array], Array]


def parse_observable(given: Any) -> Function:
    """A formula or a function. The result raises where that is not finite."""
    raw = (
        formula.parse(given)
        if isinstance(given, str)
        else functions.vectorised(given, "the observable")
    )

    def observable(x: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(raw(x), x.shape)
        if not (finite := np.isfinite(values)).all():
            raise ValueError(
                f"the observable is {values[~finite][0]} at x={x[~finite][0]:.6g}, where walkers "
                "get; give one that is finite there"
            )
        return values

    return observable


def is_position(given: Any) -> bool:
    return isinstance(given, str) and given.strip() == "x"
