"""Moments of a law on a mesh, with the power-law tails that go on beyond it."""

import math

import numpy as np

from levytab._checks import Array
from levytab._results.statistics import power
from levytab._solver.mesh import Mesh

_TRUSTED = 1e-10  # the least probability in a tail that the cells are relied on for
_LEAST_ERROR = 1e-5  # relative; two meshes may agree better than that by chance


def moment(
    mesh: Mesh, mass: Array, order: float, absolute: bool, limit: float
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
                tail = _continued(mesh, mass, cells[marks], median, order, absolute, limit)
            if tail is None:
                doubt += abs(terms[cells[beyond < _TRUSTED]].sum())
            else:
                terms[cells[: marks[0] + 1]] = 0
                terms[cells[0]], doubt = tail[0], doubt + tail[1]
        return float(terms.sum()), doubt + _LEAST_ERROR * np.abs(terms).sum()


def _continued(
    mesh: Mesh, mass: Array, cells: Array, median: float, order: float, absolute: bool, limit: float
) -> tuple[float, float] | None:
    """What the first of three cells and all beyond it add, if a power law runs through them."""
    distance = np.abs(mesh.x[cells] - median)
    slopes = -np.diff(np.log(mass[cells] / mesh.widths[cells])) / np.diff(np.log(distance))
    if not (distance[0] > 1.2 * distance[2] and abs(slopes[0] - slopes[1]) < 0.1 * slopes[0]):
        return None
    if abs(slopes[0] - 1 - limit) < 1e-3:  # it is the known power, which near `limit` matters
        slopes += limit + 1 - slopes[0]
    outward = math.copysign(1, mesh.x[cells[0]] - median)
    start = distance[0] - mesh.widths[cells[0]] / 2
    place = np.array(median + outward * start)
    if slopes[0] <= order + 1 + abs(slopes[0] - slopes[1]):
        return float(power(np.array(outward * np.inf), order, absolute)), 0.0
    density = mass[cells[0]] / mesh.widths[cells[0]] * (distance[0] / start) ** slopes[0]
    growth = order * min(start / abs(place), 1)  # of x^order, per e-fold of the distance
    tail, other = density * start * power(place, order, absolute) / (slopes - 1 - growth)
    return float(tail), float(abs(tail - other))
