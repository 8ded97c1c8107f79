"""Keeps quick events in wells that are narrow beside their distance from the centre.

Under weak noise a float32 place cannot tell the points of such a well apart. So the cubic of each
cell is taken about its *origin*, the point nearest to a well, and a chunk keeps its start in two
parts. The distance from the origin then has all its digits where that matters.
"""

import math
from typing import NamedTuple

import numpy as np

from levytab._checks import Array

ROUNDING = 2.0**-22  # of a distance, after the few steps that give the force


class Narrow(NamedTuple):
    middles: Array  # by cell, from its origin
    width: np.float32  # of the narrowest well


def distances(middle: Array, half: Array, wells: Array, widths: Array) -> Array:
    """By cell: the least, over the wells, of the distance to one plus its width."""
    near = np.full(half.size, np.inf)
    for well, width in zip(wells, widths, strict=True):
        near = np.minimum(near, np.maximum(np.abs(middle - well) - half, 0) + width)
    return near


def origins(middle: Array, half: Array, wells: Array, periodic: bool) -> Array:
    """Each is a float32, which stays one when a period is added."""
    wells = np.sort(wells)
    nearest = wells[np.searchsorted((wells[1:] + wells[:-1]) / 2, middle)]
    found = np.clip(nearest, middle - half, middle + half)
    if periodic:
        return np.asarray(np.rint(found / ROUNDING) * ROUNDING)
    return np.clip(found, -1e37, 1e37).astype(np.float32).astype(float)


def resolved(
    origin: Array, middle: Array, half: Array, wells: Array, widths: Array, tol: float
) -> Array:
    """By cell. It may hold a second well, which is then far from its origin."""
    found = np.ones(half.size, bool)
    for well, width in zip(wells, widths, strict=True):
        closest = np.clip(well, middle - half, middle + half)
        found &= ROUNDING * np.abs(closest - origin) < tol * (np.abs(closest - well) + width)
    return found


def shifted(cubics: Array, by: Array) -> Array:
    """The coefficients of p(u + by), with those of p along the last axis."""
    terms = [
        sum(math.comb(n, k) * cubics[..., n] * by ** (n - k) for n in range(k, 4)) for k in range(4)
    ]
    return np.stack(terms, axis=-1)
