"""Finds the walls of a force or of its potential, and the steps of the force."""

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import BadLandscape
from levytab._survey import scan, survey
from levytab._survey.langevin.field import LINE, Function

_OVERFLOWING = 1e250  # beside a larger value, inf is an overflow and no wall
_SMALLEST_STEP = 1e-5  # of the function's size; a smaller one is followed like any other bend
# In blurs: on each side of a step the function is level at these distances. They are uneven, so
# that no ripple looks level at all of them.
_BESIDE = np.array([4, 4.7, 5.9, 7.3, 8.2, 9.9, 12])[:, None]
_FIRST_LOOK = 1 / 8  # of a blur: close enough to tell a step, which is then found exactly
_MOST_HALVINGS = 50


def undefined(name: str, x: float) -> BadLandscape:
    return BadLandscape(
        f"{name} is undefined at x={x:.6g}, where jumps can land; put a wall there, as in "
        "'where(x > 0, ..., inf)'"
    )


def nowhere_finite(name: str) -> BadLandscape:
    return BadLandscape(f"{name} is finite nowhere that was searched; give domain= around it")


def rooms(
    function: Function, x: Array, name: str, window: Interval, periodic: bool
) -> tuple[Array, Interval]:
    """Also the stretch beyond which the function overflows or is undefined, as a tail may be."""
    with np.errstate(all="ignore"):
        y = function(x)
        pairs = np.stack(scan.find_jumps(function, x, y, np.zeros(x.size, bool)), axis=1)
        values = function(pairs)
    finite = np.isfinite(y)
    if not finite.any():
        raise nowhere_finite(name)
    survey.check_breaks(pairs[:, 0], name)
    walls = _rounder(pairs, values)
    edges = np.concatenate([[-np.inf] * int(finite[0]), walls, [np.inf] * int(finite[-1])])
    known = list(LINE)
    for side in (0, 1) if not periodic else ():
        end = -side
        if not finite[end]:
            inside, beyond = values[end, 1 - side], values[end, side]
            if abs(inside) > _OVERFLOWING or np.isnan(beyond):
                known[side], edges[end] = edges[end], LINE[side]
    wrong = np.isnan(y) | ((y == -np.inf) & (name == "U"))
    wrong &= (x > max(known[0], window[0])) & (x < min(known[1], window[1]))
    wrong &= (x > edges[0]) & (x < edges[-1]) | periodic
    if wrong.any():
        raise undefined(name, x[wrong][np.argmin(np.abs(x[wrong]))])
    return edges.reshape(-1, 2), (known[0], known[1])


def _rounder(pairs: Array, values: Array) -> Array:
    """Of two neighbouring floats a wall takes the rounder one, or else the forbidden one."""
    digits = np.reshape([len(repr(float(v))) for v in pairs.ravel()], pairs.shape)
    return pairs[np.arange(len(pairs)), np.argmin(digits - 0.5 * ~np.isfinite(values), axis=1)]


def in_one_period(rooms: Array, period: float) -> tuple[Interval, Array]:
    """The period and its rooms. With walls, it begins at the floor of a room."""
    if not np.isfinite(rooms).any():
        return (0.0, period), rooms
    first = rooms[np.isfinite(rooms[:, 0]), 0].min()
    own = (rooms[:, 0] >= first) & (rooms[:, 0] < first + period * (1 - 1e-9))
    return (first, first + period), rooms[own]


def abrupt(x: Array, y: Array, size: float) -> Array:
    """The samples that lie much further off their neighbours' chord than those a few away do."""
    with np.errstate(all="ignore"):
        steps = np.diff(x)
        bend = np.abs(np.diff(np.diff(y) / steps)) / (1 / steps[1:] + 1 / steps[:-1])
    bend = np.pad(np.nan_to_num(bend, posinf=0), 1)
    usual = np.max([np.roll(bend, k) for k in (-4, -3, 3, 4)], axis=0)
    with np.errstate(invalid="ignore"):
        return np.flatnonzero(bend > 4 * usual + _SMALLEST_STEP / 2 * (size + np.abs(y)))


def _narrowed(function: Function, low: Array, high: Array, width: Array | float) -> Array:
    """Each bracket is halved towards the greater change, until all have about this width."""
    brackets = np.array([low, high])
    for _ in range(_MOST_HALVINGS):
        if not (np.diff(brackets, axis=0) > width).any():
            break
        (low, high), middle = brackets, brackets.mean(axis=0)
        first, second = np.abs(np.diff(function(np.array([low, middle, high])), axis=0))
        brackets = np.where(first > second, [low, middle], [middle, high])
    return brackets


def steps(function: Function, x: Array, y: Array, blur: Function, size: float) -> Array:
    """Where a function jumps by more than a small share of `size` and of itself."""
    at = abrupt(x, y, size)
    low, high = np.append(x[at - 1], x[at]), np.append(x[at], x[at + 1])
    if at.size == 0:
        return low
    with np.errstate(all="ignore"):
        low, high = _narrowed(function, low, high, _FIRST_LOOK * blur(high))
        below, above = (function(high + side * _BESIDE * blur(high)) for side in (-1, 1))
        jump, wobble = np.abs(above[0] - below[0]), np.ptp(below, axis=0) + np.ptp(above, axis=0)
        real = (wobble < 0.4 * jump) & (jump > _SMALLEST_STEP * (size + np.abs(above[0])))
        found = np.sort(_narrowed(function, low[real], high[real], 0)[1])
    apart = np.flatnonzero(np.diff(found, prepend=-np.inf) > 16 * blur(found))
    return (
        np.add.reduceat(found, apart) / np.diff(apart, append=found.size) if real.any() else found
    )
