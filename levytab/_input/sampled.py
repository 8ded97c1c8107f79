"""Φ between and beyond its samples: a shape-preserving cubic, with walls or with a period."""

import math
from collections.abc import Callable

import numpy as np

from levytab._checks import Array
from levytab._errors import BadLandscape

_ROUNDED_PERIOD = 4  # digits, as in 3.142: a period with fewer, such as 1.25, is taken as exact


def as_potential(places: Array, values: Array, kind: str) -> Array:
    wrong = (values < 0) | np.isinf(values) if kind == "density" else values == -np.inf
    if wrong.any():
        where = ", ".join(f"{v:g}" for v in np.atleast_1d(places[wrong][0]))
        raise ValueError(
            f"the {kind} sample at x={where} is {values[wrong][0]:g}; a density is finite "
            "and not negative, and Φ is finite or +inf"
        )
    with np.errstate(divide="ignore"):
        phi = -np.log(values) if kind == "density" else values
    if not np.isfinite(phi).any():
        raise BadLandscape("every sample has Φ = inf or a density of 0; check the columns and kind")
    return phi


def _digits(number: float) -> int:
    return len(f"{number:.12e}".split("e")[0].strip("-0").replace(".", ""))


def last_digit(values: Array) -> float:
    """The unit of the last digit that the largest of these finite numbers was printed with."""
    if not (largest := np.abs(values).max()):
        return 0.0
    digits = max(map(_digits, [largest, *values[:200]]))
    return 10.0 ** (math.floor(math.log10(largest)) + 1 - digits)


def rounds(exact: float, typed: float, fewest: int) -> bool:
    """Whether `typed` has at least the `fewest` digits, and is `exact` to all of them."""
    return _digits(typed) >= fewest and abs(typed - exact) <= last_digit(np.array([typed])) / 2


def _has_end(x: Array, period: float) -> bool:
    """To the printed digits of x, or to the typed ones of the period."""
    span = x[-1] - x[0]
    gap = abs(period - span)
    rounded = gap <= 1.01 * last_digit(x) or rounds(span, period, _ROUNDED_PERIOD)
    return bool(gap <= 1e-6 * period or (rounded and gap <= 0.1 * np.diff(x).min()))


def spans(x: Array, period: float) -> bool:
    """Whether x runs over one period, with or without its end point."""
    return _has_end(x, period) or bool(0 < period - (x[-1] - x[0]) <= 1.5 * np.diff(x).max())


def closes(x: Array, period: float) -> bool:
    """Whether the last x is the first one a period later. If not, it is one step short of that."""
    if spans(x, period):
        return _has_end(x, period)
    raise ValueError(
        f"the samples run from x={x[0]:.9g} to {x[-1]:.9g}, which is not one period={period:.9g}; "
        "give exactly one period, with or without its end point, in the same unit"
    )


def on_line(x: Array, phi: Array, binned: bool) -> Callable[[Array], Array]:
    """A wall stands at the first and the last sample, and beside each forbidden one.

    If the samples are `binned`, each keeps its bin, so such a wall stands halfway to the forbidden
    sample. Otherwise it stands at the allowed one, unless that would leave it no room.
    """
    from scipy.interpolate import PchipInterpolator

    runs = np.flatnonzero(np.diff(np.r_[0, np.isfinite(phi), 0])).reshape(-1, 2)
    first, last = runs[:, 0], runs[:, 1] - 1
    halfway = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    wide = binned | (first == last)
    low, high = np.where(wide, halfway[first], x[first]), np.where(wide, halfway[last + 1], x[last])
    # Each run has a flat piece, its cubics, another flat piece, and the wall up to the next run.
    starts, cubics = [np.array([-np.inf])], [np.array([[0, 0, 0, np.inf]]).T]
    for (i, j), left, right in zip(runs, low, high, strict=True):
        starts.append(np.concatenate([[left], x[i:j], [np.nextafter(right, np.inf)]]))
        pieces = np.zeros((4, j - i + 2))
        pieces[3] = np.concatenate([[phi[i]], phi[i:j], [np.inf]])
        if j - i > 1:
            pieces[:, 1:-2] = PchipInterpolator(x[i:j], phi[i:j]).c
        cubics.append(pieces)
    edges, (a, b, c, d) = np.concatenate(starts), np.concatenate(cubics, axis=1)
    edges[0] = np.nextafter(edges[1], -np.inf)

    def function(y: Array) -> Array:
        y = np.clip(y, edges[0], edges[-1])
        i = np.searchsorted(edges[1:], y, "right")
        t = y - edges.take(i)
        return ((a.take(i) * t + b.take(i)) * t + c.take(i)) * t + d.take(i)

    return function


def on_ring(x: Array, phi: Array, binned: bool, period: float) -> Callable[[Array], Array]:
    """With both ends given, their difference is the tilt."""
    start, tilt = x[0], 0.0
    closed = closes(x, period)
    if closed and np.isfinite(phi[[0, -1]]).all():
        x, tilt = start + (x - start) * (period / (x[-1] - start)), phi[-1] - phi[0]
    else:
        if closed:  # an allowed end wins over a forbidden one, so that no mass is lost
            x, phi = x[:-1], np.append(min(phi[0], phi[-1]), phi[1:-1])
        x, phi = (x + period * np.array([[-1], [0], [1], [2]])).ravel(), np.tile(phi, 4)
    one = on_line(x, phi, binned)

    def tiled(y: Array) -> Array:
        turns, rest = np.divmod(y - start, period)
        return one(np.minimum(start + rest, x[-1])) + turns * tilt

    return tiled
