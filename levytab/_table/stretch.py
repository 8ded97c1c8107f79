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
