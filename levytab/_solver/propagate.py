"""exp(A t) p for a very stiff A, by Arnoldi's method on (1 − γA)⁻¹.

One factorisation serves a range of times, and the stiffness of A does not limit the step
(van den Eshof and Hochbruck, SIAM J. Sci. Comput. 27 (2006) 1438).
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from levytab._checks import Array

Sparse = Any  # SciPy's sparse arrays have no types
Solver = Callable[[Array], Array]

_RANGE = 64.0  # of times that one basis is tried on
_SIZES = range(12, 97, 6)
_TOLERANCE = 1e-9  # in total probability
_MOST_STEPS = 2000
_TIE_BREAK = 1e-3  # the weight of the last column, against 1 for the first
_SPARSE = 0.08  # share of a matrix's entries, above which a dense factorisation is faster


def factorise(matrix: Sparse | Array, by_rows: bool = False) -> Callable[..., Array]:
    """A function of b that solves matrix · x = b, or with `transposed=True` its transpose.

    `by_rows` says that the diagonal outweighs the rest of each row. Tiny parts of x then keep their
    digits.
    """
    if scipy.sparse.issparse(matrix):
        sparse: Sparse = matrix
        if sparse.nnz <= _SPARSE * sparse.shape[0] ** 2:
            found = scipy.sparse.linalg.splu(sparse.tocsc(), "NATURAL", diag_pivot_thresh=0.1)
            return lambda b, transposed=False: found.solve(b, "T" if transposed else "N")
        matrix = sparse.toarray(order="F")
    if not by_rows:
        plain = scipy.linalg.lu_factor(matrix, overwrite_a=True)
        return lambda b, transposed=False: scipy.linalg.lu_solve(
            plain, b, int(transposed), check_finite=False
        )
    # Swapping rows would mix a tiny probability with large ones, and lose its digits. In the
    # transpose the diagonal is the largest of its column, and the weights break ties in its favour.
    weights = np.geomspace(1, _TIE_BREAK, len(matrix))
    factors = scipy.linalg.lu_factor((matrix * weights).T, overwrite_a=True, check_finite=False)

    def solve(b: Array, transposed: bool = False) -> Array:
        if transposed:
            return scipy.linalg.lu_solve(factors, (b.T * weights).T, check_finite=False)
        return (scipy.linalg.lu_solve(factors, b, 1, check_finite=False).T * weights).T

    return solve


def resolvent(matrix: Sparse, shift: float) -> Solver:
    return factorise(scipy.sparse.eye_array(matrix.shape[0], format="csc") - shift * matrix)


def evolve(resolvent_of: Callable[[float], Solver], start: Array, times: Array) -> Array:
    """The solution of dp/dt = A p at increasing times, by time and then by cell.

    `resolvent_of(γ)` solves (1 − γA) x = b.
    """
    found = [start] * int(times[0] == 0)
    p, now, longest, shift = start, 0.0, np.inf, 0.0
    for _ in range(_MOST_STEPS):
        ahead = times[len(found) :] - now
        if ahead.size == 0:
            return np.array(found)
        wanted = ahead[ahead <= min(_RANGE * ahead[0], longest)]
        steps = wanted if wanted.size else np.array([longest])
        best = np.sqrt(steps[0] * steps[-1]) / 10
        if not best / 3 < shift < 3 * best:
            shift, solve = best, resolvent_of(best)
        reached = _krylov(solve, shift, p, steps)
        if len(reached) == 0:
            longest = steps[0] / 4
            continue
        p, now = reached[-1], now + steps[len(reached) - 1]
        longest *= 1.3
        if wanted.size:
            found.extend(reached)
            now = times[len(found) - 1]
    raise ValueError(
        f"the master equation could not be advanced past t={now:g}; ask for earlier times"
    )


def arnoldi(solve: Solver, start: Array, sizes: range) -> Iterator[tuple[Array, Array]]:
    """For each size, an orthonormal basis as rows, and `solve` within it.

    If the basis holds all that `solve` can make, it ends with that one twice, as if converged.
    """
    basis, small = np.zeros((sizes[-1] + 1, start.size)), np.zeros((sizes[-1] + 1, sizes[-1]))
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, sizes[-1] + 1):
        vector = solve(basis[size - 1])
        for _ in range(2):
            overlap = basis[:size] @ vector
            vector -= overlap @ basis[:size]
            small[:size, size - 1] += overlap
        small[size, size - 1] = rest = np.linalg.norm(vector)
        if (exhausted := rest < 1e-13) or size in sizes:
            yield from [(basis[:size], small[:size, :size])] * (1 + exhausted)
        if exhausted:
            return
        basis[size] = vector / rest


def _krylov(solve: Solver, shift: float, p: Array, steps: Array) -> Array:
    """p after each of the first steps, as many as converge."""
    norm = np.linalg.norm(p)
    if norm < 1e-100:  # everything has left
        return np.zeros((steps.size, p.size))
    before, best = np.zeros((steps.size, p.size)), np.empty((0, p.size))
    for basis, small in arnoldi(solve, p, _SIZES):
        with np.errstate(all="ignore"):
            result = norm * _exponential(small, steps / shift) @ basis
            good = np.abs(result - before).sum(axis=1) < _TOLERANCE
        converged = int(np.argmin(np.append(good, False)))
        if converged > len(best):
            best = result[:converged]
        if converged == steps.size:
            break
        before = result
    return best


def _exponential(small: Array, steps: Array) -> Array:
    """The first column of exp(step · (1 − small⁻¹)) for each step."""
    values, vectors = np.linalg.eig(small)
    if np.linalg.cond(vectors) > 1e5:  # as under a strong drift, which has no basis of modes
        rates = np.eye(len(small)) - np.linalg.inv(small)
        return np.array([scipy.linalg.expm(step * rates)[:, 0] for step in steps])
    # A value near 0 is a mode that decays at once, even if rounding has put it on the wrong side.
    rates = np.where(np.abs(values) < 1e-7, -1e7, 1 - 1 / values)
    weights = np.linalg.solve(vectors, np.eye(len(small))[0])
    return ((np.exp(steps[:, None] * rates) * weights) @ vectors.T).real
