"""What a user gives as `x0`, read by one rule for the runs and the solvers."""

from typing import Any, Literal, NamedTuple

import numpy as np

from levytab import _checks
from levytab._checks import Array

# Which laws a call takes: also any function, only what can be drawn from, or none.
Laws = Literal["densities", "distributions", "none"]
_WORDS = {"densities": ", a density", "distributions": ", a SciPy distribution", "none": ""}


class Start(NamedTuple):
    """Points, a law, or with neither the stationary law."""

    points: Array | None = None  # in the plane, the last axis holds x and y
    law: Any = None  # a density or a distribution, as it was given

    @property
    def stationary(self) -> bool:
        return self.points is None and self.law is None


def parse_start(x0: Any, *, dim: int = 1, several: bool, laws: Laws) -> Start:
    """`several` and `laws` say what the call can start from, beside one point and "stationary"."""
    is_law = hasattr(x0, "logpdf") or callable(x0)
    if isinstance(x0, str) and x0 == "stationary":
        return Start()
    if is_law and (laws == "densities" or (laws == "distributions" and hasattr(x0, "logpdf"))):
        return Start(law=x0)
    if not (is_law or isinstance(x0, str)):
        points, one = _checks.floats("x0", x0), (2,) * (dim == 2)
        shaped = points.shape[points.ndim - len(one) :] == one if several else points.shape == one
        if shaped and points.size and np.isfinite(points).all():
            return Start(points)
    point = "a finite point (x, y)" if dim == 2 else "a finite point"
    raise ValueError(
        f"x0={x0!r:.60} is no start{' in the plane' * (dim == 2)}; give {point}"
        f"{', several of them' * several}{_WORDS[laws]} or 'stationary'"
    )
