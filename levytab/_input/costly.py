"""A stand-in for a Φ that is too slow to be called millions of times."""

import math
import sys
import time
import tracemalloc
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np

from levytab import _checks, _progress
from levytab._checks import Array
from levytab._input import sampled

Function = Callable[[Array], Array]

_COSTLY, _VERY_COSTLY = 1e-5, 1e-4  # nominal seconds a point
# Nominal seconds for a line of Python, for each point that it works on in an array, for a byte of
# such an array, and for a term of a kernel density estimate.
_LINE, _LINE_A_POINT, _BYTE, _TERM = 1e-7, 2e-9, 1e-9, 2e-8
_KERNEL_SUMS = ("gaussian_kde.logpdf", "gaussian_kde.evaluate")
_FEW = 8  # points, whose work is counted
_SLOW = 1e-3  # seconds a point, by the clock
_TOLERANCE = 1e-5  # of Φ in the bulk
_HIGHEST = 200  # above the lowest sample; nothing arrives there
_MOST_SAMPLES = 200_000
_OFF_MIDDLE = 0.4  # in the middle of a piece, the errors of its two slopes would cancel


def cost(function: Function, around: Array) -> float:
    """Nominal seconds a point, from the work that is counted. A clock would vary with the load."""
    few, more = np.resize(around, _FEW), np.resize(np.resize(around, _FEW), 2 * _FEW)
    function(few), function(more)  # what is imported, compiled or cached is no cost of a point
    (lines, others), (more_lines, more_others) = _work(function, few), _work(function, more)
    seconds = (_LINE * (more_lines - lines) + more_others - others) / _FEW + _LINE_A_POINT * lines
    if not is_costly(seconds) and all(_took(function, more) > _SLOW * more.size for _ in range(3)):
        _checks.warn(
            f"Φ takes over {_SLOW:g} s a point outside Python, and will be called millions of "
            "times; tabulate it yourself and use Process.from_samples"
        )
    return seconds


def _took(function: Function, x: Array) -> float:
    began = time.perf_counter()
    function(x)
    return time.perf_counter() - began


def _work(function: Function, x: Array) -> tuple[int, float]:
    """The lines of Python that a call runs, and the nominal seconds of its work on arrays."""
    lines, terms = 0, 0

    def count(frame: FrameType, event: str, _: object) -> Any:
        nonlocal lines, terms
        lines += event == "line"
        if event == "call" and frame.f_code.co_qualname in _KERNEL_SUMS:  # they run in C
            terms += frame.f_locals["self"].n * x.size
        return None if frame.f_globals.get("__name__", "").startswith("jax") else count

    tracer, tracing = sys.gettrace(), tracemalloc.is_tracing()
    tracemalloc.start()
    tracemalloc.reset_peak()
    before = tracemalloc.get_traced_memory()[0]
    sys.settrace(count)
    try:
        function(x)
    finally:
        sys.settrace(tracer)
        size = tracemalloc.get_traced_memory()[1] - before
        if not tracing:
            tracemalloc.stop()
    return lines, _TERM * terms + _BYTE * size


def is_costly(seconds: float) -> bool:
    return seconds > _COSTLY


def stand_in(phi: Function, seconds: float, hints: Array, period: float | None) -> Function | None:
    """A cubic through samples that are placed where it misses. None if no few samples will do."""
    centre = float(np.median(hints)) if hints.size else 0.0
    size = float(np.ptp(hints)) / 4 if hints.size else 1.0

    def to_x(u: Array) -> Array:
        return u * period if period else centre + size * np.sinh(u)

    def to_u(x: Array) -> Array:
        return x / period if period else np.arcsinh((x - centre) / size)

    count = 256 if seconds > _VERY_COSTLY else 8192
    u = np.linspace(0, 1, count + 1)
    if not period:
        u = np.union1d(np.sinh(6 * u - 3) * 4.9, to_u(hints))
    with _progress.bar("sampling a costly Φ", None, None, "points") as bar:

        def evaluate(u: Array) -> Array:
            parts = []
            for part in np.array_split(u, 1 + u.size * 4 // count):
                parts.append(phi(to_x(part)) if part.size else part)
                bar.update(part.size)
            return np.concatenate(parts)

        found = _refined(evaluate, u)
    if found is None:
        _checks.warn(
            "Φ is costly, and has too many features to be sampled, so this "
            "will be slow; tabulate it yourself and use Process.from_samples"
        )
        return None
    u, y = found
    cubic = sampled.on_line(u, np.where(np.isfinite(y), y, np.inf), False)
    undefined = (np.isnan(y) | (y == -np.inf)) * 1.0

    def within(at: Array) -> Array:
        at = np.clip(at, u[0], u[-1])
        return (
            np.where(np.interp(at, u, undefined) == 1, np.nan, cubic(at))
            if undefined.any()
            else cubic(at)
        )

    if not period:
        return lambda x: within(to_u(x))
    tilt, probe = (
        np.nan_to_num(y[-1] - y[0], posinf=0, neginf=0),
        period * np.array([1.3, -2.6, 7.1]),
    )

    def tiled(x: Array) -> Array:
        turns, rest = np.divmod(to_u(x), 1)
        return within(rest) + turns * tilt

    return tiled if np.allclose(tiled(probe), phi(probe), 0, 100 * _TOLERANCE) else None


def _refined(evaluate: Function, u: Array) -> tuple[Array, Array] | None:
    y = evaluate(u)
    doubtful = np.ones(u.size - 1, bool)
    while np.isfinite(y).any() and u.size < _MOST_SAMPLES:
        height = np.where(np.isfinite(y), y - y[np.isfinite(y)].min(), np.inf)
        lower = np.minimum(height[:-1], height[1:])
        dips = np.diff(np.sign(np.diff(np.nan_to_num(height))), prepend=-1, append=1) > 0
        # Far above the bulk, only the bottom of a well is worth a closer look.
        worth = doubtful & ((lower < _HIGHEST) | ((dips[:-1] | dips[1:]) & (lower < np.inf)))
        pieces = np.flatnonzero(worth & (np.diff(u) > 1e-10))
        if pieces.size == 0:
            return u, y
        new = u[pieces] + _OFF_MIDDLE * np.diff(u)[pieces]
        expected, found = sampled.on_line(u, height, False)(new), evaluate(new)
        allowed = _TOLERANCE * np.exp(np.minimum(lower[pieces] / 4, math.log(30)))
        allowed += 0.01 * np.maximum(lower[pieces] - _HIGHEST, 0)
        missed = ~(np.abs(found - y[np.isfinite(y)].min() - expected) <= allowed)
        doubtful[:] = False
        doubtful[pieces] = missed
        u, y = np.insert(u, pieces + 1, new), np.insert(y, pieces + 1, found)
        doubtful = np.insert(doubtful, pieces + 1, missed)
    return None
