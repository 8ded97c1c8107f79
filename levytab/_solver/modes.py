"""The slowest modes of the master equation on one mesh, and the result of `relaxation_modes`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse.linalg
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array
from levytab._errors import Unresolved
from levytab._process.description import Described, Description
from levytab._results import statistics
from levytab._results.samples import Estimate
from levytab._solver import driver, propagate
from levytab._solver.line import generator
from levytab._solver.mesh import Mesh
from levytab._solver.propagate import Solver, Sparse
from levytab._survey.line.rates import Rates

_ROUNDING = 1e-14  # of a rate without detailed balance, relative to that of hops in the bulk
_UNMOVED = 5e-4  # relative: how much a discrete rate may change with the mesh's ends by chance


class Spectrum(NamedTuple):
    mesh: Mesh
    rates: Array
    floor: float  # the rounding error of the slowest rate
    observables: Array  # by mode and live cell, like the next
    masses: Array

    def at(self, x: Array, values: Array) -> Array:
        return np.array([np.interp(x, self.mesh.x[self.mesh.live], row) for row in values])

    def density(self, x: Array) -> Array:
        live = np.pad(self.mesh.live, 1)[np.searchsorted(self.mesh.faces, x, "right")]
        return self.at(x, self.masses / self.mesh.widths[self.mesh.live]) * live


def slowest(rates: Rates, mesh: Mesh, k: int) -> Spectrum:
    matrix, _ = generator.generator(rates, mesh)
    size = matrix.shape[0]
    if size < 2 * k + 8:
        raise Unresolved(f"k={k} is too many for this landscape's mesh; ask for fewer")
    x, survey = mesh.x[mesh.live], rates.survey
    level = -np.abs(x - survey.centre) if rates.phi is None else -rates.phi(x)
    home = int(np.argmax(level))
    # Long against the time to cross a well, so that the slow modes dominate the resolvent.
    width = min(4 * (survey.width or survey.scale), survey.scale)
    shift = 1 / (abs(matrix).T @ np.minimum(np.abs(x - x[home]) / width, 1) ** 2)[home]
    backward = propagate.resolvent(matrix.T, shift)
    floor = _ROUNDING * abs(matrix.diagonal()[home])
    if rates.phi is None:
        values, right = _leading(propagate.resolvent(matrix, shift), size, k + 1)
        left = _leading(backward, size, k + 3)[1]
        left = left @ np.linalg.pinv(right.T @ left)
        found, steady = (
            np.abs(((1 / values - 1) / shift).real[1:]),
            (right[:, 0] / right[:, 0].sum()).real,
        )
        left, right = left[:, 1:].T, right[:, 1:].T
    else:
        steady = np.exp(np.maximum(generator.log_equilibrium(rates, mesh)[mesh.live], -600))
        steady /= steady.sum()
        found, left, noise = _balanced(matrix, backward, shift, steady, k)
        right, floor = left * steady, noise + floor * _ROUNDING * 1e4 + 1e-24 / shift
    return Spectrum(mesh, found, floor, *normalised(left, right, steady))


def normalised(left: Array, right: Array, steady: Array) -> tuple[Array, Array]:
    """Each observable has ⟨|ψ|²⟩ = 1, and is positive where its right-most sizeable part lies."""
    shares = np.cumsum(np.abs(left) ** 2 * np.maximum(steady, 0), axis=1)
    last = left[np.arange(len(left)), np.argmax(shares > 0.98 * shares[:, -1:], axis=1)]
    factor = (np.sqrt(shares[:, -1]) * last / np.abs(last))[:, None]
    return _real(left / factor), _real(right * factor)


def _real(values: Array) -> Array:
    return values if np.abs(values.imag).max() > 1e-9 * np.abs(values).max() else values.real


def _leading(solve: Solver, size: int, k: int) -> tuple[Array, Array]:
    operator = scipy.sparse.linalg.LinearOperator((size, size), solve, dtype=float)
    start = solve(np.random.default_rng(0).random(size))
    values, vectors = scipy.sparse.linalg.eigs(operator, k, v0=start)
    order = np.lexsort((values.imag, (1 / values).real))
    return values[order], vectors[:, order]


def _balanced(
    matrix: Sparse, backward: Solver, shift: float, steady: Array, k: int
) -> tuple[Array, Array, float]:
    """The rates and observables under detailed balance, and the noise in the slowest rate.

    Each rate is ½ Σ flow · (ψ − ψ')², a sum of small positive terms. So the rate of crossing a high
    barrier is found even where it is far below the rounding error of the matrix. Noise in ψ adds
    its own such sum to the rate, and shows in how far ψ misses its equation.
    """
    root = np.sqrt(steady)

    def symmetric(v: Array) -> Array:
        found = backward(v / root)
        return root * (found - steady @ found)

    operator = scipy.sparse.linalg.LinearOperator(matrix.shape, symmetric, dtype=float)
    start = symmetric(root * np.random.default_rng(0).random(root.size))
    vectors = scipy.sparse.linalg.eigsh(operator, k, v0=start, which="LA")[1]
    modes = np.array([symmetric(symmetric(v)) / root for v in vectors.T])
    hops = matrix.tocoo()
    to, origin = (index[hops.row > hops.col] for index in hops.coords)
    flow = hops.data[hops.row > hops.col] * steady[origin]

    def energy(modes: Array) -> Array:
        parts = np.array_split(np.arange(flow.size), 1 + flow.size * k // 2**22)
        steps = ((modes[:, to[i]] - modes[:, origin[i]], flow[i]) for i in parts)
        return np.sum([step * weight @ step.T for step, weight in steps], axis=0)

    modes = scipy.linalg.eigh(energy(modes), modes * steady @ modes.T)[1].T @ modes
    found, psi = np.abs(np.diag(energy(modes))), modes[0]
    # Summed over differences, the miss is free of the rounding that the matrix's diagonal holds.
    miss = np.bincount(hops.col, hops.data * (psi[hops.row] - psi[hops.col])) + found[0] * psi
    noise = backward(shift * miss)
    return found, modes, float(np.abs(flow) @ (noise[to] - noise[origin]) ** 2)


class ModeStatistics(statistics.Readings["Modes"]):
    @property
    def rates(self) -> Array:
        """The rates λ, increasing."""
        fine, coarse = self._source._fine, self._source._coarse
        return (fine.rates.copy(), np.abs(fine.rates - coarse.rates) + fine.floor)[self._part]

    def observable(self, x: ArrayLike) -> Array:
        """The left eigenfunctions ψ, of shape (k, len(x)): ⟨ψ(x(t))⟩ = ψ(x0) exp(−λt).

        Each has ⟨|ψ|²⟩ = 1 in the stationary law. Without detailed balance they may be complex.
        """
        at = _checks.vector("x", x, empty=True)
        return self._source._on_both(lambda on: on.at(at, on.observables))[self._part]

    def density(self, x: ArrayLike) -> Array:
        """The right eigenfunctions, of shape (k, len(x)). Under detailed balance they are ρ*ψ.

        ρ(x, t) is ρ*(x) plus the sum over all modes of observable(x0) density(x) exp(−λt).
        """
        at = _checks.vector("x", x, empty=True)
        return self._source._on_both(lambda on: on.density(at))[self._part]


class ModeErrors(statistics.ErrorReadings["Modes"], ModeStatistics):
    """The errors of the rates and the eigenfunctions, under their own names."""


@dataclass(frozen=True, eq=False, repr=False)
class Modes(Described, ModeStatistics):
    """The slowest relaxation rates and their eigenfunctions.

    `error` has the same names. It gives how much each changes on a mesh twice as coarse.
    """

    _description: Description
    _fine: Spectrum
    _coarse: Spectrum

    @property
    def error(self) -> ModeErrors:
        return ModeErrors(self)

    def _on_both(self, statistic: Callable[[Spectrum], Array]) -> Estimate:
        value = statistic(self._fine)
        return value, np.abs(value - statistic(self._coarse))

    def _facts(self) -> dict[str, str]:
        pairs = zip(self.rates, self.error.rates, strict=True)
        return {**super()._facts(), "rates": ", ".join(f"{r:.5g} ± {e:.1g}" for r, e in pairs)}


def settled_modes(
    description: Description,
    on_mesh: Callable[[float], Spectrum],
    on_shorter_mesh: Callable[[float], Spectrum],
    ladder: Iterable[float],
    settled: float = driver.SETTLED_RATE,
) -> Modes:
    """The modes of either model on the line, refined and judged. Both meshes take a fineness.

    A discrete spectrum does not notice that the second mesh ends sooner. A continuous one does.
    """
    fine, coarse, _, fineness = driver.refined(on_mesh, spectral_change, ladder, settled)
    modes, shorter = Modes(description, fine, coarse), on_shorter_mesh(fineness / 2)
    errors = modes.error.rates
    unmoved = np.abs(shorter.rates - coarse.rates) <= _UNMOVED * fine.rates + errors + coarse.floor
    driver.judge_modes(fine.rates, errors, fine.floor, ~unmoved & np.isfinite(errors))
    return modes


def spectral_change(fine: Any, coarse: Any) -> float:
    """Of the `rates` of two spectra, less the rounding errors, which no finer mesh removes."""
    beyond = np.maximum(np.abs(fine.rates - coarse.rates) - fine.floor - coarse.floor, 0)
    return driver.relative_change(fine.rates, fine.rates + beyond)
