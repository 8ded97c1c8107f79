"""In a periodic landscape a law is of x or of x mod period. One picture shows only one of them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from levytab._process.description import WRAPPED
from levytab._results.run import Run

_MISSED_PATHS = 20  # so many are all missing by chance with a probability of exp(−20)


def alike(result: Any, exact: Any) -> tuple[Any, bool]:
    """The result in the terms of the solution drawn over it, and whether both are wrapped."""
    if exact is None or is_wrapped(exact) == is_wrapped(result):
        if exact is not None and _lacks_other_periods(result, exact):
            raise ValueError(
                "the run lies within one period, but exact is the law of x on the whole line; "
                "give the run itself, and not run.wrapped()"
            )
        return result, is_wrapped(result)
    if not isinstance(result, Run) or result.period is None:
        wrapped, other = ("exact", "result") if is_wrapped(exact) else ("result", "exact")
        raise ValueError(
            f"{wrapped} is the law of x mod period, but {other} is of x itself and cannot be "
            "wrapped; leave exact out, or draw it over a Run of the same equation, from simulate"
        )
    bounded = replace(result._description, moment_limit=math.inf)
    return replace(result.wrapped(), _description=bounded), True


def is_wrapped(result: Any) -> bool:
    return bool(result.label.startswith(WRAPPED))


def _lacks_other_periods(result: Any, exact: Any) -> bool:
    """A run does not record that it was wrapped, but its positions show it."""
    if not isinstance(result, Run) or result.dim == 2 or result.period is None:
        return False
    if result.positions.min() < 0 or result.positions.max() > result.period:
        return False
    low, high = exact.cdf(result.period * np.array([-1e-9, 1])).T  # off a start at 0
    outside = (1 - high + low)[np.isin(exact.times, result.times)]
    return bool(outside.max(initial=0) * result.paths > _MISSED_PATHS)
