"""The jump rates between the cells of a mesh.

From the centre of each cell, the rates into every cell are integrated together with their first
and second moment about that cell's centre. They are then shared among that cell and its two
neighbours so that all three moments hold. The many jumps within the walker's own cell thus become
hops to its neighbours with the right drift and variance, whatever the size of the cells.
"""

import itertools
from typing import Any

import numpy as np
import scipy.sparse

from levytab._checks import Array
from levytab._errors import BadStart
from levytab._process.coarsening import short_moments
from levytab._solver.chain import Chain, homes_in
from levytab._solver.mesh import Mesh
from levytab._survey.line.rates import Rates

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_PAIRS_AT_ONCE = 200_000
_NEAR = 3  # cells; further off, sharing is kept non-negative at the price of a little variance
# In a walker's own cell: how many e-folds below its edge the pieces of the integral start.
_DEPTHS = np.append(0, np.cumsum(0.3 * 1.22 ** np.arange(26)))


def _reach(rates: Rates, mesh: Mesh, cells: Array) -> tuple[Array, Array]:
    x = mesh.x[cells]
    first = np.searchsorted(mesh.faces, x - rates.longest, "left") - 1
    last = np.searchsorted(mesh.faces, x + rates.longest, "right")
    return np.maximum(first, 0), np.minimum(last, mesh.live.size)


def count_pairs(rates: Rates, mesh: Mesh, sources: Array) -> int:
    first, stop = _reach(rates, mesh, np.flatnonzero(sources))
    return int((stop - first).sum())


def jump_rates(rates: Rates, mesh: Mesh, sources: Array) -> tuple[Any, Array]:
    """The sparse matrix of rates from cell i to cell j ≠ i, and W at the centre of each cell."""
    size, cells = mesh.live.size, np.flatnonzero(sources)
    first, stop = _reach(rates, mesh, cells)
    batch = np.cumsum(stop - first + _DEPTHS.size) // _PAIRS_AT_ONCE
    parts, total = [], np.zeros(size)
    for number in np.unique(batch):
        here = batch == number
        counts = (stop - first)[here]
        local = np.repeat(np.arange(counts.size), counts)
        j = np.arange(local.size) + np.repeat(first[here] - np.cumsum(counts) + counts, counts)
        i = cells[here][local]
        moments = _moments(rates, mesh, i, j)
        total[cells[here]] = np.bincount(local, moments[0])
        rate, to = _share(mesh, i, j, moments)
        keep = (to != np.tile(i, 3)) & (rate != 0)
        entries = rate[keep], (np.tile(local, 3)[keep], to[keep])
        parts.append(scipy.sparse.csr_array(entries, shape=(counts.size, size)))
    rows = scipy.sparse.csr_array(
        (np.ones(cells.size), (cells, np.arange(cells.size))), (size, cells.size)
    )
    matrix = rows @ scipy.sparse.vstack(parts, format="csr")
    if not np.isfinite(matrix.data).all():
        raise BadStart(
            "the rates overflow: Φ falls too far within one jump; choose a smaller domain or eps2"
        )
    if rates.shortest == 0 and rates.delta is None:
        total[:] = np.inf
    return matrix, total


def _moments(rates: Rates, mesh: Mesh, i: Array, j: Array) -> Array:
    """Moments 0 to 2, about the centre of cell j, of the jumps from the centre of i into j."""
    x, apart = mesh.x[i], mesh.x[j] - mesh.x[i]
    ends = np.abs([mesh.faces[j] - x, mesh.faces[j + 1] - x])
    own = i == j
    near = np.where(own, np.inf, ends.min(axis=0))
    moments = integrate(rates, x, np.sign(apart), near, ends.max(axis=0), apart)

    x, top = x[own], np.minimum(mesh.widths[i[own]] / 2, rates.longest)
    edges = top[:, None] * np.exp(-_DEPTHS)
    inner = np.zeros((3, x.size))
    if rates.shortest == 0 and rates.delta is None:
        tiny = np.minimum(top, 1e-2 * rates.survey.scale)
        inner[1:] = short_moments(rates.w, x, 0, tiny)
        edges = np.maximum(edges, tiny[:, None])
    each = np.repeat(x, _DEPTHS.size - 1)
    for side in (-1, 1):
        near, far = edges[:, 1:].ravel(), edges[:, :-1].ravel()
        pieces = integrate(rates, each, np.full(each.size, side), near, far, 0 * each)
        inner += pieces.reshape(3, x.size, -1).sum(axis=2)
    moments[:, own] = inner
    return moments


def integrate(rates: Rates, x: Array, side: Array, near: Array, far: Array, about: Array) -> Array:
    """Gauss's rule in ln z over near < |z| < far, on each smooth stretch of the kernel."""
    moments = np.zeros((3, x.size))
    cuts = [rates.shortest, rates.longest]
    if rates.delta is not None:
        cuts = [1e-9 * rates.delta, rates.delta, rates.longest]
    for shortest, longest in itertools.pairwise(cuts):
        low, high = np.maximum(near, shortest), np.minimum(far, longest)
        some = np.flatnonzero(low < high)
        low, high = low[some], high[some]
        span = np.log1p((high - low) / low)
        length = low * np.exp(span * (_NODES[:, None] + 1) / 2)
        z = side[some] * length
        with np.errstate(over="ignore", invalid="ignore"):
            mass = rates.w(x[some], z) * length * span * (_WEIGHTS[:, None] / 2)
            for order in range(3):
                moments[order, some] += mass.sum(axis=0)
                mass *= z - about[some]
    return moments


def _share(mesh: Mesh, i: Array, j: Array, moments: Array) -> tuple[Array, Array]:
    """Rates into the cells j − 1, j and j + 1, end to end, and those cells."""
    mass, first, second = moments
    gaps = np.diff(mesh.x)
    has_below, has_above = np.append(False, mesh.joined), np.append(mesh.joined, False)
    # Past a break there is a mirror image of the cell, whose share stays in the cell.
    down = np.where(has_below, np.append(1, gaps), mesh.widths)[j]
    up = np.where(has_above, np.append(gaps, 1), mesh.widths)[j]
    with np.errstate(over="ignore", invalid="ignore"):
        positive = np.maximum(second, np.maximum(first * up, -first * down))
        second = np.where(np.abs(j - i) > _NEAR, positive, second)
        below = (second - first * up) / down / (down + up) * has_below[j]
        above = (second + first * down) / up / (down + up) * has_above[j]
    to = np.concatenate([j - has_below[j], j, j + has_above[j]])
    return np.concatenate([below, mass - below - above, above]), to


def generator(rates: Rates, mesh: Mesh) -> tuple[Any, Array]:
    """The matrix A of dp/dt = A p on the live cells, and W per cell.

    Its columns sum to zero, so that probability is kept: jumps off the mesh are not made. If the
    process obeys detailed balance, A does so exactly.
    """
    matrix, total = jump_rates(rates, mesh, mesh.live)
    live = np.flatnonzero(mesh.live)
    matrix = matrix[live][:, live].tocoo()
    if rates.phi is not None:
        level = log_equilibrium(rates, mesh)[live]
        i, j = matrix.coords
        rate, back = balanced(i, j, matrix.data, level, mesh.widths[live])
        matrix = scipy.sparse.csr_array((rate, (i, j)), matrix.shape)
        matrix = matrix + scipy.sparse.csr_array((back, (j, i)), matrix.shape)
    return (matrix - scipy.sparse.diags_array(matrix.sum(axis=1))).T.tocsc(), total


def balanced(i: Array, j: Array, rate: Array, level: Array, widths: Array) -> tuple[Array, Array]:
    """Its share of each rate from cell i to j, and the rate back that is in balance with that."""
    # Where cells are too wide for Φ, a negative share would be blown up by the ratio below.
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(level))
    steep = (steps > 1) & (steps < np.inf)
    rough = np.append(steep, False) | np.append(False, steep)
    rate = np.where(rough[i] | rough[j], np.maximum(rate, 0), rate)
    # The flow between two cells is known twice. The one out of the narrower cell is the better, as
    # each takes the centre of its source for all of it.
    rate = rate / (1 + np.minimum(widths[i] / widths[j], 1e100) ** 2)
    return rate, rate * np.exp(np.minimum(level[i] - level[j], 500))


def chain_of(rates: Rates, mesh: Mesh, matrix: Any, start: Array) -> Chain:
    """Of a `generator`. `start` is by live cell."""
    among = (matrix - scipy.sparse.diags_array(matrix.diagonal())).T.tocsr()
    return Chain(among, np.zeros(start.size), homes(rates, mesh.x[mesh.live], start))


def closed_chain(rates: Rates, mesh: Mesh) -> Chain:
    central = -np.abs(mesh.x[mesh.live] - rates.survey.centre)
    return chain_of(rates, mesh, generator(rates, mesh)[0], central)


def settled_masses(rates: Rates, mesh: Mesh, chain: Chain | None = None) -> Array:
    """By cell, in the stationary state."""
    mass = np.zeros(mesh.live.size)
    if rates.phi is None:
        mass[mesh.live] = (chain or closed_chain(rates, mesh)).stationary()
    else:
        mass = np.exp(log_equilibrium(rates, mesh))
    return mass / mass.sum()


def homes(rates: Rates, x: Array, start: Array) -> Array:
    """Of the cells at x, those that walkers often return to. Rates alone show no wells."""
    return np.array([np.argmax(start)]) if rates.phi is None else homes_in(rates.phi(x))


def log_equilibrium(rates: Rates, mesh: Mesh) -> Array:
    """ln of the mass that exp(−Φ) gives each cell, up to a constant."""
    assert rates.phi is not None
    phi = np.where(mesh.live, rates.phi(mesh.x), np.inf)
    return np.log(mesh.widths) - (phi - phi.min())
