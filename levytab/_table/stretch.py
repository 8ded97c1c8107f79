"""The stretched coordinate: a polygon through log2(1 + |x − centre| / scale), with x's sign.

It is what the bits of the float 1 + |x − centre| / scale spell, so the inner loop gets it free.
Grids are refined by halving in this coordinate, so that a shift of those bits finds a cell.
"""

from typing import Any

import numpy as np

from levytab._checks import Array

MANTISSA = 23  # bits of a float32
FLOAT_BIAS = 127


def stretch(x: Any, centre: float, scale: float) -> Array:
    p = (np.asarray(x) - centre) / scale
    mantissa, exponent = np.frexp(1 + np.abs(p))
    return np.sign(p) * (exponent - 2 + 2 * mantissa)


def unstretch(s: Array, centre: float, scale: float) -> Array:
    octave, part = np.divmod(np.abs(s), 1)
    return centre + scale * np.sign(s) * ((1 + part) * np.exp2(octave) - 1)


def halvings(x: Array, centre: float, scale: float) -> Array:
    """Per cell of the grid x: k if it is a unit of the coordinate halved k times, else −1."""
    s = stretch(x, centre, scale)
    width = np.maximum(np.diff(s), 1e-30)
    k = np.round(-np.log2(width))
    ends = np.stack([s[:-1], s[1:]]) * np.exp2(k)
    whole = np.round(ends[0]) + np.array([[0], [1]])
    return np.where((np.abs(ends - whole) < 1e-7).all(axis=0) & (k >= 0), k, -1).astype(int)
