"""Moments of a law on a mesh, with the tails that go on beyond it.

A tail is continued in a shape that it is seen to follow on the mesh, times a power of the distance.
The shapes come from the landscape, which is known much further out than the mesh reaches.
"""

import math
from typing import NamedTuple

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._results.statistics import power
from levytab._solver.mesh import Mesh

_TRUSTED = 1e-10  # the least probability in a tail that the cells are relied on for
_LEAST_ERROR = 1e-5  # relative; two meshes may agree better than that by chance
_FURTHER = np.exp(np.arange(0.02, 37, 0.02))  # than the mesh's end, by these factors
_SAME_POWER = 1e-3
_UNDERFLOW = 600.0


class Shapes(NamedTuple):
    """−ln of densities that a tail may follow, by shape and then at the places `outwards(mesh)`."""

    levels: Array
    bounded: bool  # the first shape is that of ρ*, and the start has no heavier tail

    @classmethod
    def of(cls, levels: list[Array], bounded: bool) -> "Shapes":
        return cls(np.where(np.isnan(levels), np.inf, levels), bounded)

    def at(self, cells: Array) -> "Shapes":
        """For a mesh that keeps only these cells."""
        below, within, above = np.split(self.levels, [_FURTHER.size, -_FURTHER.size], axis=1)
        return Shapes(np.hstack([below, within[:, cells], above]), self.bounded)


def outwards(mesh: Mesh) -> Array:
    """The centres of the cells, and places far beyond them."""
    low, high = mesh.faces[[0, -1]]
    beyond = (high - low) / 2 * (_FURTHER - 1)
    return np.concatenate([low - beyond[::-1], mesh.x, high + beyond])


def moment(
    mesh: Mesh,
    mass: Array,
    order: float,
    absolute: bool,
    limit: float,
    shapes: Shapes | None = None,
) -> tuple[float, float]:
    """The moment of the masses in the cells, and the doubt about it.

    `limit` is the order from which moments do not exist in the long run.
    """
    with np.errstate(all="ignore"):
        terms = np.where(mass == 0, 0, mass * power(mesh.x, order, absolute))
        median = mesh.x[min(np.searchsorted(np.cumsum(mass), mass.sum() / 2), mass.size - 1)]
        doubt, inwards = 0.0, (np.arange(mass.size), np.arange(mass.size)[::-1])
        for cells in inwards:
            beyond = np.cumsum(np.maximum(mass[cells], 0))
            # The end of the mesh bends the tail, so the last cells are not used either.
            least = max(_TRUSTED, 300 * beyond[0])
            marks = np.searchsorted(beyond, least * np.array([1, 10, 100]))
            tail = None
            if beyond[-1] > 1e3 * least:
                tail = _continued(mesh, mass, cells[marks], median, order, limit, shapes)
            if tail is None:
                doubt += abs(terms[cells[beyond < _TRUSTED]].sum())
            else:
                sign = power(np.sign(mesh.x[cells[0]]), order, absolute)
                terms[cells[: marks[0]]] = 0
                terms[cells[marks[0]]] = terms[cells[marks[0]]] / 2 + sign * tail[0]
                doubt += tail[1]
        return float(terms.sum()), doubt + _LEAST_ERROR * np.abs(terms).sum()


def _continued(
    mesh: Mesh,
    mass: Array,
    cells: Array,
    median: float,
    order: float,
    limit: float,
    shapes: Shapes | None,
) -> tuple[float, float] | None:
    """⟨|x|^order⟩ beyond the centre of the first of three cells, if a shape fits them."""
    x, marks = outwards(mesh), cells + _FURTHER.size
    outward = 1 if x[marks[0]] > median else -1
    u, density = np.log(np.abs(x - median)), np.log(mass / mesh.widths)
    if not (u[marks[0]] > u[marks[2]] + 0.18 and outward * x[marks[0]] > 0):
        return None
    plain = (limit + 1 if limit < math.inf else 0) * u
    levels = np.vstack([plain] if shapes is None else [*shapes.levels, plain])
    # By shape: the power that is left over between the outer two cells, and the inner two.
    powers = -np.diff(density[cells] + levels[:, marks]) / np.diff(u[marks])
    drifts = np.nan_to_num(np.abs(powers[:, 0] - powers[:, 1]), nan=np.inf)
    # No power is left of a shape that the tail has, or closes in on.
    outer, inner = np.abs(powers.T)
    exact = outer < _SAME_POWER + 2 * np.maximum(inner - outer, 0)
    best = int(np.argmin(np.where(exact, outer, np.inf) if exact.any() else drifts))
    if not drifts[best] < 0.1 * (density[cells[1]] - density[cells[0]]) / -np.diff(u[marks])[0]:
        return None

    far = slice(marks[0], None, outward)
    u, levels = u[far], levels[:, far]
    weight = u + order * np.log(np.abs(x[far]))
    ceiling = np.full(u.size, np.inf)
    if shapes is not None and shapes.bounded:
        # Far places fill up until as many walkers jump back to the bulk as jump out of it.
        root = np.exp((levels[0, 0] - shapes.levels[0, _FURTHER.size : -_FURTHER.size]) / 2)
        full = np.nansum(np.where(mass > _TRUSTED / mass.size, mass / root, 0)) / (
            mesh.widths @ root
        )
        ceiling = np.fmax(np.log(full), density[cells[0]]) + levels[0, 0] - levels[0]

    def integral(left_over: float, room: float) -> tuple[float, float]:
        shape = density[cells[0]] + levels[best, 0] - levels[best] - left_over * (u - u[0])
        known = ~np.logical_or.accumulate(np.isfinite(shape) & (shape < shape[0] - _UNDERFLOW))
        return _integral(u[known], (np.fmin(shape, ceiling + room) + weight)[known])

    left_over = powers[best] - exact[best] * powers[best, 0]
    (tail, doubt), (other, _) = integral(left_over[0], 0), integral(left_over[1], 1)
    steady = exact[best] or order >= limit or (drifts[best] < 10 * _SAME_POWER and other == tail)
    if doubt == math.inf or (tail == math.inf and not steady):
        _checks.warn(
            f"moment {order:g} rests on a tail beyond the solver's reach, and may be infinite; "
            "use quantile, or a lower order"
        )
        return math.nan, math.nan
    return tail, doubt + min(abs(tail - other), tail) if tail < math.inf else 0.0


def _integral(u: Array, log: Array) -> tuple[float, float]:
    """Of exp(log) from the first u to infinity, and its error: inf if it does not settle."""

    def up_to(last: int, step: int) -> tuple[float, float]:
        at = np.append(np.arange(0, last, step), last)
        fall = np.abs(np.diff(log[at])) + 1e-300
        pieces = np.exp(np.maximum(log[at[1:]], log[at[:-1]])) * -np.expm1(-fall) / fall
        ending = last - (last // 50 + 1) * np.array([2, 1, 0])
        rest = _rest(u[ending], log[ending])
        return float(np.nansum(pieces * np.diff(u[at]))) + rest, rest

    (whole, rest), (sooner, _) = up_to(u.size - 1, 1), up_to(u.size * 4 // 5, 2)
    if whole == math.inf:
        return whole, 0.0
    growing = whole - sooner > rest / 10 > _LEAST_ERROR * whole
    return whole, math.inf if growing else min(abs(whole - sooner), whole)


def _rest(u: Array, log: Array) -> float:
    """Beyond the last of three points. Exact for an exponential in u, and for a power of u."""
    if log[-1] == -np.inf:
        return 0.0
    lengths = -np.diff(u) / np.diff(log)  # over which the integrand falls by e
    growth = 2 * (lengths[1] - lengths[0]) / (u[2] - u[0])
    length = lengths[1] + growth * (u[2] - u[1]) / 2
    if not (0 < lengths[1] < 1e6 and growth < 0.99):
        return math.inf
    return float(np.exp(log[-1]) * max(length, 0) / (1 - growth))
