"""A sink: the rate at which walkers are absorbed, as a function of the place."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import BadLandscape
from levytab._input import formula, functions


@dataclass(frozen=True, eq=False)
class Sink:
    source: Any  # a number, a formula or a function
    dim: int = 1
    label: str = field(init=False)
    # For a number or a formula it is a `Formula`, which also takes the arrays of JAX.
    function: Callable[..., Array] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        source, variables = self.source, "xy"[: self.dim]
        function: Callable[..., Array]
        if isinstance(source, str):
            function, label = formula.parse(source, tuple(variables)), source.strip()
        elif callable(source):
            function = functions.vectorised(source, "the sink", variables)
            label = functions.name_of(source)
        else:
            rate = _checks.number("sink", source)
            if not 0 <= rate < math.inf:
                raise ValueError(f"sink={rate:g} is out of range; give a finite rate, 0 or more")
            function, label = formula.Formula((("constant", rate),)), f"{rate:.10g}"
        vars(self).update(function=function, label=label)

    def __reduce__(self) -> tuple[type, tuple[Any, int]]:
        return Sink, (self.source, self.dim)

    def __call__(self, *place: Any) -> Array:
        """At x, or at x and y. It refuses a value that is no rate."""
        axes = np.broadcast_arrays(*(np.asarray(axis, dtype=float) for axis in place))
        with np.errstate(all="ignore"):
            rates = self.function(*axes)
        wrong = ~((rates >= 0) & (rates < math.inf))
        if wrong.any():
            nearest = np.argmin(sum(np.abs(axis[wrong]) for axis in axes))
            where = ", ".join(
                f"{name}={axis[wrong][nearest]:.6g}" for name, axis in zip("xy", axes, strict=False)
            )
            raise BadLandscape(
                f"the sink is {rates[wrong][nearest]:g} at {where}; a rate must be finite, and 0 "
                "or more. For a place that absorbs at once, leave it out of the region"
            )
        return rates
