"""Lengthens and refines the mesh until an autocorrelation or a spectrum has settled."""

import functools
from collections.abc import Callable

import numpy as np

from levytab import _checks
from levytab._errors import Unresolved
from levytab._results.samples import Estimate
from levytab._solver import driver
from levytab._solver.steady.fluctuations import Found
from levytab._solver.steady.state import Extensible, Meshes, State

_SETTLED, _ROUGH = 1e-3, 2e-2  # changes of a correlation, or relative ones of a spectrum
_LEAST_ERROR = 1e-6  # of the same: the tolerance of the steps in time
_LONG_ENOUGH = 1e-4  # of the same: a smaller doubt about the ends needs no longer mesh


def settled(meshes: Meshes, answer: Callable[[State], Found], refine: float) -> Estimate:
    on_mesh = functools.cache(lambda own, fineness: answer(own.state(fineness)))
    while isinstance(meshes, Extensible) and (longer := meshes.longer()):
        first = on_mesh(meshes, next(iter(meshes.ladder)) / 2)
        if first.beyond.max() < _LONG_ENOUGH and np.isfinite(first.value).all():
            break
        meshes = longer
    pair = driver.refined(
        functools.partial(on_mesh, meshes),
        lambda fine, coarse: float(_changes(fine, coarse).max()),
        meshes.ladder,
        _SETTLED / refine**2,
    )
    fine = pair.fine
    _judge_reach(fine)
    # The meshes may agree at one place by chance, so the error is the largest nearby.
    shares = np.pad(_changes(fine, pair.coarse), 1, "edge")
    shares = np.max([shares[:-2], shares[1:-1], shares[2:]], axis=0) + fine.beyond + fine.within
    driver.judge_fluctuations(float(shares.max()), _ROUGH)
    return fine.value, np.where(np.isinf(fine.value), 0, fine.size * (shares + _LEAST_ERROR))


def _changes(fine: Found, coarse: Found) -> _checks.Array:
    """As shares of the size. Two infinite values agree."""
    with np.errstate(invalid="ignore"):
        return np.where(
            fine.value == coarse.value, 0, np.abs(fine.value - coarse.value) / fine.size
        )


def _judge_reach(found: Found) -> None:
    if np.isnan(found.value).any():
        raise Unresolved(
            "the solver cannot resolve these fluctuations, as when a wall or a very high barrier "
            "parts the wells; ask for higher frequencies, or lower the barrier"
        )
    if found.beyond.max() > _ROUGH:
        raise Unresolved(
            "these fluctuations rest on places beyond the solver's reach, and may be infinite; ask "
            "for higher frequencies, take an observable that grows less, or for a Process give a "
            "wider domain="
        )
    if found.borderline:
        _checks.warn(
            "the spectrum at omega=0 is given as inf, but its tail lies so near the border that it "
            "may be only very large; ask for omega > 0"
        )
