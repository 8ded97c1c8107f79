"""The stationary density, with its power-law tails continued past the ends of the mesh."""

import math

import numpy as np

from levytab._checks import Array
from levytab._results.samples import Estimate
from levytab._solver.solution import Solution
from levytab._solver.steady.ends import far_ends

_MARKS = np.array([1e-1, 1e-2, 1e-3])  # of the way to an end, which bends the tail beside itself


def density(solution: Solution, x: Array) -> Estimate:
    """The error holds the change with the power of a decade further in."""
    value, error = (on.density(x)[0] for on in (solution, solution.error))
    if solution._description.moment_limit == math.inf:
        return value, error
    for middle, end in far_ends(solution._laws[0]):
        marks = middle + (end - middle) * _MARKS
        known, doubt = (on.density(marks)[0] for on in (solution, solution.error))
        ways = (x - middle) / (end - middle)
        if known.all() and (past := ways >= 1).any():
            powers = np.diff(np.log(known)) / np.diff(np.log(_MARKS))
            value[past], other = known[0] * (ways[past] / _MARKS[0]) ** powers[:, None]
            error[past] = np.abs(value[past] - other) + value[past] * doubt[0] / known[0]
    return value, error
