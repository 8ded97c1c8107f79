"""Brownian motion in Φ with a diffusion constant of 1, by methods that share nothing with levytab.

Nothing here subtracts large numbers, so a barrier of 40 kT costs no digits. Each method is of
second order on even grids. Three grids give Richardson's extrapolation and its error.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg

from levytab._checks import Array

_CEILING = 100.0  # kT above the least Φ; a wall there changes a passage over 40 kT by exp(−60)
_CELLS_IN_DETAIL = 8  # on the coarsest grid; enough for the error to fall as the square of a cell
_FEWEST_CELLS = 1000  # in a stretch, however short
_FINER_FOR_A_CDF = 8  # its stretches end on steep slopes, where the trapezoid rule is at its worst
_ROUNDING = 1e-10  # relative: a million terms, each rounded to 1e-16


class Value(NamedTuple):
    value: Array
    error: Array


class Line(NamedTuple):
    """Φ between two reflecting ends."""

    phi: Callable[[Array], Array]
    low: float
    high: float
    detail: float  # the shortest length over which Φ changes where walkers go

    def cells(self, a: float, b: float, refine: int) -> int:
        return refine * max(_FEWEST_CELLS, math.ceil(_CELLS_IN_DETAIL * abs(b - a) / self.detail))

    def grid(self, a: float, b: float, refine: int = 1) -> Array:
        return np.linspace(a, b, self.cells(a, b, refine) + 1)


def trimmed(line: Line) -> Line:
    """The line without the ends that no walker reaches, and with the least Φ at 0."""
    x = line.grid(line.low, line.high)
    phi = line.phi(x)
    least = phi.min()
    low, high = x[phi < least + _CEILING][[0, -1]]
    return Line(lambda x: line.phi(x) - least, low, high, line.detail)


def quantiles(line: Line, shares: Array) -> Array:
    """Roughly where the stationary CDF reaches these shares."""
    x = line.grid(line.low, line.high)
    mass = integrate.cumulative_trapezoid(np.exp(-line.phi(x)), x, initial=0)
    return np.interp(shares, mass / mass[-1], x)


def stationary_cdf(line: Line, points: Array) -> Value:
    """At increasing points."""

    def on_grid(refine: int) -> Array:
        stretches = itertools.pairwise([line.low, *points, line.high])
        grids = (line.grid(a, b, refine) for a, b in stretches)
        mass = np.cumsum([integrate.trapezoid(np.exp(-line.phi(x)), x) for x in grids])
        return mass[:-1] / mass[-1]

    return _extrapolated(lambda refine: on_grid(_FINER_FOR_A_CDF * refine))


def mean_exit_time(line: Line, start: float, interval: tuple[float, float]) -> Value:
    """An end of the interval that is infinite is never reached.

    The line is a wire with the resistance exp(Φ) and the capacity exp(−Φ) in a unit of length, and
    it is earthed at the exits. With the start held at 1, the time is the charge over the current.
    """

    def charge_and_current(end: float, refine: int) -> Array:
        x = line.grid(np.clip(end, line.low, line.high), start, refine)
        phi, step = line.phi(x), abs(x[-1] - x[0]) / (x.size - 1)
        if math.isinf(end):
            return np.array([integrate.trapezoid(np.exp(-phi), dx=step), 0])
        resistance = integrate.cumulative_trapezoid(np.exp(phi), dx=step, initial=0)
        charge = integrate.trapezoid(resistance / resistance[-1] * np.exp(-phi), dx=step)
        return np.array([charge, 1 / resistance[-1]])

    def on_grid(refine: int) -> Array:
        charge, current = np.sum([charge_and_current(end, refine) for end in interval], axis=0)
        return charge / current

    return _extrapolated(on_grid)


def slowest_rates(line: Line, count: int) -> Value:
    """The smallest non-zero rates of a chain of cells with detailed balance.

    They are the squared singular values of a bidiagonal matrix that holds the roots of the hopping
    rates. Bisection on its tridiagonal form with a zero diagonal finds each to high relative
    accuracy, however small it is (Demmel and Kahan, 1990).
    """

    def on_grid(refine: int) -> Array:
        faces = line.grid(line.low, line.high, refine)
        cells, step = faces.size - 1, (line.high - line.low) / (faces.size - 1)
        inside, between = line.phi((faces[1:] + faces[:-1]) / 2), line.phi(faces[1:-1])
        climbs = np.column_stack([between - inside[:-1], between - inside[1:]]).ravel()
        # The eigenvalues come in pairs ±, around the 0 of the stationary law.
        roots = linalg.eigvalsh_tridiagonal(
            np.zeros(2 * cells - 1),
            np.exp(-climbs / 2) / step,
            select="i",
            select_range=(cells, cells + count - 1),
            tol=2 * np.finfo(float).tiny,
            lapack_driver="stebz",
        )
        return roots**2

    return _extrapolated(on_grid)


def _extrapolated(on_grid: Callable[[int], Array]) -> Value:
    coarse, middle, fine = (on_grid(refine) for refine in (1, 2, 4))
    rough, value = (4 * middle - coarse) / 3, (4 * fine - middle) / 3
    return Value(value, np.abs(value - rough) + _ROUNDING * np.abs(value))
