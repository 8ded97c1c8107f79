"""Checks of users' arguments. Each error names the argument, its value and the remedy."""

import math
import numbers
import os
import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from levytab import _machine

Array = NDArray[Any]
Interval = tuple[float, float]
Rate = Callable[[Array, Array], Array]  # w(x, z)


def warn(message: str) -> None:
    """A warning that points at the user's own line, however deep in the package it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep)
        or frame.f_globals.get("__name__") in ("functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def number(name: str, value: Any) -> float:
    """A real number that is not NaN. Infinities pass."""
    real = isinstance(value, numbers.Real) or (
        getattr(value, "shape", None) == () and np.asarray(value).dtype.kind in "iuf"
    )
    if isinstance(value, bool) or not real:
        raise TypeError(f"{name}={value!r} is not a real number; give one")
    if math.isnan(value):
        raise ValueError(f"{name}=nan is not a number; give one")
    return float(value)


def positive(name: str, value: Any) -> float:
    result = number(name, value)
    if not 0 < result < math.inf:
        raise ValueError(f"{name}={result:g} is out of range; give a finite number above 0")
    return result


def count(name: str, value: Any, least: int = 1) -> int:
    """A whole number; floats such as 1e6 pass."""
    result = number(name, value)
    if not (least <= result < math.inf and result.is_integer()):
        raise ValueError(f"{name}={value!r} is out of range; give a whole number, {least} or more")
    return int(value)


def floats(name: str, values: Any) -> Array:
    """A float64 array without NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex")
        result = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name}={values!r:.60} is not a real number or an array of them") from None
    if np.isnan(result).any():
        raise ValueError(f"{name} contains NaN; remove it")
    return result


def vector(name: str, values: Any, *, empty: bool = False) -> Array:
    result = np.atleast_1d(floats(name, values))
    if result.ndim != 1 or not (result.size or empty):
        raise ValueError(f"{name} has shape {result.shape}; give a number or a flat list of them")
    return result


def increasing(name: str, values: Any) -> Array:
    result = vector(name, values)
    if not np.isfinite(result).all():
        raise ValueError(f"{name} contains inf; give finite values")
    backward = np.flatnonzero(np.diff(result) <= 0)
    if backward.size:
        earlier, later = result[backward[0] : backward[0] + 2]
        raise ValueError(
            f"{name} must increase, but {later:g} follows {earlier:g}; sort them and drop repeats"
        )
    return result


def times(values: Any) -> Array:
    result = increasing("times", values)
    if result[0] < 0:
        raise ValueError(f"times contains the negative time {result[0]:g}; the start is at 0")
    return result


def interval(name: str, value: Any, *, finite: bool) -> Interval:
    ends = floats(name, value)
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"{name}={value!r} is not an interval; give (low, high) with low < high")
    if finite and not np.isfinite(ends).all():
        raise ValueError(f"{name}={value!r} is infinite; give finite ends")
    if np.isinf(ends).all():
        raise ValueError(f"{name}={value!r} is the whole line; make at least one end finite")
    return float(ends[0]), float(ends[1])


def probabilities(name: str, values: Any) -> Array:
    result = floats(name, values)
    outside = result[(result <= 0) | (result >= 1)]
    if outside.size:
        raise ValueError(f"{name}={outside[0]:g} is out of range; give values with 0 < {name} < 1")
    return result


def memory(what: str, size: float, remedy: str, more: float = 0) -> float:
    """Refuse, before anything is allocated, a request for `size` bytes that will not fit.

    Gives how many of `more` bytes would fit too.
    """
    if size + more < 2**25:  # less than Python itself holds, and asking takes a millisecond
        return more
    available = _machine.free_memory()
    if size > 0.8 * available:
        raise MemoryError(
            f"{what} would take {size / 1e9:.3g} GB of memory, and {available / 1e9:.3g} GB is "
            f"free; {remedy}"
        )
    return min(0.8 * available - size, more)
