"""The slowest relaxation rates, which are the eigenvalues of the equation of the CDF."""

from collections.abc import Callable
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._solver import driver
from levytab._solver.langevin.evolution import surveyed
from levytab._solver.langevin.forward import Forward, cells, stationary_plan
from levytab._solver.langevin.nodes import Plan
from levytab._solver.langevin.slow_places import DEPTH, around_the_modes, ended
from levytab._solver.modes import Modes, Spectrum, normalised, settled_modes

_MOST_RATES = 50
_SHORTER = 0.8  # of the depth, for the mesh that ends sooner
_PILOT = 0.5  # the fineness of a rough solution
_RANGE = 1e6  # of the rates that one resolvent gives; rounding then leaves each ten digits
_CONVERGED, _MOST_ITERATIONS = 1e-9, 400
_LEAST_MASS = 1e-250
_MOST_SHIFTS = 60  # enough for all floats


def relaxation_modes(
    model: Langevin, k: int, delta: float | None, domain: Any, refine: float
) -> Modes:
    k = _checks.count("k", k)
    if k > _MOST_RATES:
        raise ValueError(f"k={k} is past the limit of {_MOST_RATES}; ask for fewer")
    field = surveyed(model, domain)
    whole, heavy = stationary_plan(field), field.noise.is_heavy(0) or field.noise.is_heavy(1)
    if any(tail and tail.power <= int(heavy) for tail in field.tails):
        raise driver.not_discrete(
            "walkers take ever longer to return from further out, as under Lévy noise in any U up "
            "to x²"
        )
    whole = around_the_modes(whole, lambda pilot: _slowest(pilot, _PILOT, delta, k).rates[-1])
    plan, shorter = ended(whole), ended(whole, _SHORTER * DEPTH)
    return settled_modes(
        Description.of(model, delta, field.moment_limit),
        lambda fineness: _slowest(plan, fineness, delta, k),
        lambda fineness: _slowest(shorter, fineness, delta, k),
        plan.ladder(refine),
        driver.SETTLED_RATE / refine**2,
    )


def _slowest(plan: Plan, fineness: float, delta: float | None, k: int) -> Spectrum:
    x = plan.nodes(fineness)
    equation = Forward.of(plan, x, delta)
    with np.errstate(all="ignore"):
        rates, left, right = _eigensystem(equation, k)
        if plan.ring:  # P is measured from the first node
            left, right = left[:, 1:], right[:, 1:] - right[:, :1]
        # A start in a cell has a CDF of 1 at all the nodes above it.
        above = np.pad(np.cumsum(left[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
        mesh, (steady,) = cells(x, equation.stationary[None], 1)
        observables = above - (left @ equation.stationary)[:, None]
        modes = normalised(observables, cells(x, right, 1, 0)[1], steady)
    return Spectrum(mesh, rates, (_CONVERGED + plan.doubt(x)) * abs(rates[0]), *modes)


def _eigensystem(equation: Forward, k: int) -> tuple[Array, Array, Array]:
    """The rates, and by mode the left and right vectors. All are NaN if they cannot be found.

    Beside the rate of crossing a high barrier, the others drown in rounding. So the resolvent is
    shifted upwards in turn, and each shift gives the rates within its range.
    """
    size, shift, units = equation.base.size, 0.0, _units(equation)[:, None]
    rates, lefts, rights = np.empty(0, complex), np.empty((0, size)), np.empty((0, size))
    for _ in range(_MOST_SHIFTS):
        resolvent = equation.resolvent(shift)
        values, right = _leading(resolvent.backward, units, k)
        left = _leading(resolvent.forward, 1 / units, k)[1]
        if values.size < max(rates.size, 1) or left.size == 0:
            break
        new = slice(rates.size, None)
        left, right = np.linalg.pinv(left.T @ right) @ (left / units).T, right * units
        rates = np.append(rates, 1 / values[new] - shift)
        lefts, rights = np.vstack([lefts, left[new]]), np.vstack([rights, right.T[new]])
        if rates.size >= k:
            order = np.lexsort((-rates[:k].imag, rates[:k].real))
            return rates[order].real, lefts[order], rights[order]
        shift = _RANGE / abs(values[0])
    return np.full(k, np.nan), np.full((k, size), np.nan), np.full((k, size), np.nan)


def _units(equation: Forward) -> Array:
    """By state. In these the equation of Brownian motion is symmetric, however steep the slopes."""
    if equation.plan.ring:
        return np.ones(equation.base.size)
    masses, steps = equation.stationary_masses, np.diff(equation.x)
    return np.sqrt(masses[1:] + masses[:-1] + _LEAST_MASS) / (steps[1:] + steps[:-1]) * steps.min()


def _leading(solve: Callable[[Array], Array], units: Array, k: int) -> tuple[Array, Array]:
    """The largest eigenvalues within their range, and their vectors in the units: k, and any twin.

    A whole block is iterated. A Krylov method could miss one of several equal eigenvalues, and the
    slow modes of a shifted resolvent are all equal.
    """
    size = units.size
    basis = np.linalg.qr(np.random.default_rng(0).random((size, min(2 * k + 8, size))))[0]
    before = np.empty(0)
    for _ in range(_MOST_ITERATIONS):
        if not np.isfinite(image := solve(basis * units) / units).all():
            break
        values, vectors = np.linalg.eig(basis.T @ image)
        order = np.argsort(-np.abs(values))
        sizes = np.abs(values[order])
        order = order[(sizes > sizes[0] / _RANGE) & (sizes > 0.999 * sizes[k - 1])]
        if order.size == before.size and np.allclose(sizes[: order.size], before, _CONVERGED, 0):
            return values[order], image @ (vectors[:, order] / values[order])
        basis, before = np.linalg.qr(image)[0], sizes[: order.size]
    return np.empty(0), np.empty((size, 0))
