"""A landscape that changes in time, and the span of time for which it is given."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import BadLandscape
from levytab._input import formula, hidden
from levytab._input.params import Params

_TURNS = 1, 7, 20  # cycles later; the far ones show a term that grows slowly
_PHASES = (np.arange(23) * 0.6180339887 + 0.0137) % 1  # none lies on a step at a round time
_SLACK = 1e-5  # of the swing at a place, in a cycle; a cycle with seven digits passes
_ROUNDINGS = 64  # in a formula
_LENGTHS = np.geomspace(1.1e-12, 1.1e12, 481)  # nothing is known yet of the unit of length


@dataclass(frozen=True, eq=False)
class Timed:
    """U, Φ or the force as a function of (x, t), or the rates as one of (x, z, t)."""

    function: Callable[..., Array]
    label: str
    written: Callable[..., Array]  # as the user gave it, before a logarithm or a division by kT

    def __call__(self, *arguments: Any) -> Array:
        with np.errstate(all="ignore"):
            return self.function(*(np.asarray(a, dtype=float) for a in arguments))

    def pulses(self, t: Array, variable: int = 1) -> Array:
        """The times of those that hide between these. For rates, t is the `variable` 2."""
        return hidden.pulses(self.written, variable, t)

    def at(self, t: float) -> Callable[..., Array]:
        return partial(_frozen, self, t)


def _frozen(timed: Timed, t: float, *places: Array) -> Array:
    return timed(*places, t)


def cycle_of(given: Any, params: Params) -> float:
    """From a number, or from a formula of the parameters."""
    if not isinstance(given, str):
        return _checks.positive("cycle", given)
    words = set(re.findall(r"[A-Za-z_][A-Za-z_0-9]*|\w", re.sub(r"\b[\d.]+", " ", given)))
    used = Params({name: value for name, value in params.items() if name in words})
    with np.errstate(all="ignore"):
        value = float(formula.parse(given, (), used)())
    if not 0 < value < math.inf:
        raise ValueError(f"cycle={given!r} comes to {value:g}; it must be a finite time above 0")
    return value


def check_cycle(f: Callable[[Array, Array], Array], cycle: float, x: Array | None = None) -> None:
    """Refuses an f(x, t) that does not repeat at these places, or at some on every scale."""
    x = (np.append(-_LENGTHS, _LENGTHS) if x is None else x)[:, None]
    t, tiny = cycle * _PHASES, np.finfo(float).eps
    now = f(x, t)
    with np.errstate(all="ignore"):
        known = np.isfinite(now)
        highest = np.where(known, now, -np.inf).max(axis=1, keepdims=True)
        lowest = np.where(known, now, np.inf).min(axis=1, keepdims=True)
        # Far out, the rounding of x shows in a wave such as cos(x − t).
        moved = np.array([f(x * (1 + floats * tiny), t) for floats in (-3, 2, 5)])
        rounding = np.nan_to_num(np.abs(moved - now)).max(axis=0) + tiny * np.abs(now)
        rounding = np.where(known, rounding, 0).max(axis=1, keepdims=True)
        slack = _SLACK * (highest - lowest) + _ROUNDINGS * rounding
        for turns in _TURNS:
            later = f(x, t + turns * cycle)
            wrong = known & ~(np.abs(later - now) <= turns * slack)
            if wrong.any():
                place, time = min(np.argwhere(wrong), key=lambda at: abs(np.log(abs(x[at[0], 0]))))
                raise BadLandscape(
                    f"the landscape does not repeat with cycle={cycle:.9g}, as at x="
                    f"{x[place, 0]:.4g} and t={t[time]:.4g}; give the cycle to full precision, "
                    "or give until= in its place"
                )
