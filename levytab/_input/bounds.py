"""Bounds on a formula over a stretch of its variable, by interval arithmetic.

They may be too wide, but are never too narrow by more than rounding. Undefined throughout is NaN.
"""

import functools
import math

import numpy as np

from levytab._checks import Array
from levytab._input.formula import Formula

Bounds = tuple[Array, Array]  # the lower and the upper

_EVEN = "abs", "cosh", "hypot"  # they rise with the size of each argument


def of(formula: Formula, low: Array, high: Array) -> Bounds:
    """For each stretch from `low` to `high`. The formula has one variable."""
    stack = list[Bounds]()
    with np.errstate(all="ignore"):
        for name, number in formula.steps:
            if name == "variable":
                stack.append((low, high))
            elif name == "constant":
                stack.append((np.array(number), np.array(number)))
            else:
                own = _step(name, *stack[-int(number) :])
                stack[-int(number) :] = [_unless(np.isnan(own[0]) != np.isnan(own[1]), own)]
    return np.broadcast_to(stack[0][0], low.shape), np.broadcast_to(stack[0][1], low.shape)


def _step(name: str, *given: Bounds) -> Bounds:
    a, b, function = given[0], given[-1], getattr(np, name)
    if name in ("sin", "cos"):
        crest = math.pi / 2 * (name == "sin")
        low, high = _corners(function(a[0]), function(a[1]))
        trough, top = (_passes(a, at, 2 * math.pi) for at in (crest + math.pi, crest))
        return np.where(trough, -1, low), np.where(top, 1, high)
    if name in ("multiply", "divide", "arctan2"):
        own = _corners(*(function(u, v) for u in a for v in b))
        return own if name == "multiply" else _unless(_has_zero(b if name == "divide" else a), own)
    if name == "power":
        low, high = _corners(*(u**v for u in (*a, np.clip(0, *a)) for v in b))
        odd_or_broken = (a[0] < 0) & (a[1] >= 0) & (b[0] % 2 != 0)
        return _unless(odd_or_broken & ((b[0] < 0) | (b[0] % 1 != 0)), (low, high))
    if name == "mod":
        turns = _step("floor", _step("divide", a, b))
        low, high = _step("subtract", a, _step("multiply", b, turns))
        return np.fmax(low, np.minimum(b[0], 0)), np.fmin(high, np.maximum(b[1], 0))
    if name == "where":
        surely, maybe = _truth(a)
        low, high = (np.where(surely, u, v) for u, v in zip(given[1], b, strict=True))
        other = np.where(maybe, given[1][0], low), np.where(maybe, given[1][1], high)
        return _corners(low, high, *other)
    low, high = _monotonic(name, given)
    return _unless(name == "tan" and _passes(a, math.pi / 2, math.pi), (low, high))


def _monotonic(name: str, given: tuple[Bounds, ...]) -> Bounds:
    """Each argument is first turned into one with which the function rises."""
    if name in _EVEN:
        given = tuple((np.abs(np.clip(0, *own)), np.maximum(-own[0], own[1])) for own in given)
    elif name.startswith("logical"):
        given = tuple(map(_truth, given))
    elif name.startswith(("less", "negative")):
        given = (given[0][1], given[0][0]), *given[1:]
    elif name.startswith(("greater", "subtract")):
        given = given[0], (given[1][1], given[1][0])
    low, high = (getattr(np, name)(*ends) for ends in zip(*given, strict=True))
    return np.asarray(low, float), np.asarray(high, float)


def _truth(a: Bounds) -> Bounds:
    """Whether it surely holds as a condition, and whether it may."""
    return ~_has_zero(a), (a[0] != 0) | (a[1] != 0)


def _has_zero(a: Bounds) -> Array:
    return (a[0] <= 0) & (a[1] >= 0)


def _passes(a: Bounds, place: float, period: float) -> Array:
    """Whether it holds the place, or one that is whole periods from it."""
    return np.floor((a[1] - place) / period) * period + place >= a[0]


def _corners(*values: Array) -> Bounds:
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _unless(unknown: Array | bool, a: Bounds) -> Bounds:
    return np.where(unknown, -np.inf, a[0]), np.where(unknown, np.inf, a[1])
