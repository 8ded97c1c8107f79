"""The slowest modes of the master equation in the plane."""

import functools
import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse.linalg
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array
from levytab._errors import Unresolved
from levytab._process import coarsening
from levytab._process.description import Description
from levytab._process.kernel import Kernel
from levytab._process.process import Coarsen, Process, check_coarsen
from levytab._solver import driver
from levytab._solver.modes import ModeErrors, Modes, ModeStatistics, spectral_change
from levytab._solver.plane.backward import ROUNDING
from levytab._solver.plane.forward import LADDER, ROUGH, check_norm, unresolved
from levytab._solver.plane.sites import Sites
from levytab._survey.line.cut_offs import warn_about_cut_offs
from levytab._survey.plane.frame import Frame, survey_plane

_MOST_RATES = 20
_SPARE = 3  # modes beyond those asked for, which speed up the last ones
_POINTS = 50_000
_TOP, _LOWER_TOP = 30.0, 21.0  # heights up to which walkers are followed


@dataclass(frozen=True, eq=False)
class _Spectrum:
    sites: Sites
    rates: Array
    floor: Array  # the error of each rate that no lattice shows
    observables: Array  # by mode and live site

    def observable(self, points: Array) -> Array:
        reading = self.sites.reading(points)
        return np.where(reading.sum(axis=1) > 0, self.observables @ reading.T, np.nan)

    def density(self, points: Array) -> Array:
        return self.observables * self.sites.g**2 / self.sites.norm @ self.sites.reading(points).T

    def first(self, k: int) -> "_Spectrum":
        return _Spectrum(self.sites, self.rates[:k], self.floor[:k], self.observables[:k])


class _PlanarStatistics(ModeStatistics):
    def observable(self, x: ArrayLike) -> Array:
        """The left eigenfunctions ψ at points (a, b), of shape (k, len(x)). ⟨ψ²⟩ = 1 under ρ*.

        They are NaN in walls, and far above the wells.
        """
        return self._read("observable", x)

    def density(self, x: ArrayLike) -> Array:
        """The right eigenfunctions ρ*ψ at points (a, b), of shape (k, len(x))."""
        return self._read("density", x)

    def _read(self, name: str, x: ArrayLike) -> Array:
        points = np.atleast_2d(_checks.floats("x", x))
        if points.shape[1:] != (2,):
            raise ValueError(f"x has shape {np.shape(x)}; in the plane give points (a, b)")
        return self._source._on_both(lambda on: getattr(on, name)(points))[self._part]


class _PlanarErrors(_PlanarStatistics, ModeErrors):
    """The errors of the rates and the eigenfunctions, under their own names."""


class PlanarModes(_PlanarStatistics, Modes):
    """The slowest relaxation rates in the plane, and their eigenfunctions."""

    @property
    def error(self) -> ModeErrors:
        return _PlanarErrors(self)


def relaxation_modes(
    process: Process, k: int, *, coarsen: Coarsen, domain: object, refine: float
) -> Modes:
    phi, mu, coarsen = process._surface, process.mu, check_coarsen(process, coarsen)
    assert phi is not None
    assert mu is not None
    k = _checks.count("k", k)
    if k > _MOST_RATES:
        raise ValueError(f"k={k} is past the plane's limit of {_MOST_RATES}; ask for fewer")
    frame = survey_plane(phi, process.period or (None, None), domain)
    _check_confined(frame)
    delta = coarsening.chosen(process, coarsen, frame.width)
    kernel = Kernel(mu, process.sigma, process.eps1, process.eps2, delta)

    def lattice(top: float, fineness: float, offset: float) -> Sites:
        return Sites.of(frame, kernel, top, _POINTS * (refine * fineness) ** 2, offset)

    @functools.cache
    def on_lattice(fineness: float) -> _Spectrum:
        """Each starts from the modes of the one before."""
        if fineness < LADDER[0]:
            return _slowest(lattice(_TOP, fineness, 0.25), k, None)
        return _slowest(lattice(_TOP, fineness, 0.5), k, on_lattice(fineness / 2))

    norm = frame.cloud(2**18)[1].sum()
    check_norm(lattice(_TOP, LADDER[0], 0.5).norm / norm)
    fine, coarse, _, fineness = driver.refined(
        on_lattice,
        lambda fine, coarse: spectral_change(fine.first(k), coarse.first(k)),
        LADDER,
        ROUGH,
    )
    # A discrete spectrum does not notice if the lattice ends sooner; a continuous one does.
    shorter = _slowest(lattice(_LOWER_TOP, fineness / 2, 0.75), k, coarse).first(k)
    coarse, fine = _aligned(coarse, fine).first(k), fine.first(k)
    change, moved = (other.rates - fine.rates for other in (coarse, shorter))
    unseen = check_norm(fine.sites.norm / norm) * fine.rates + np.maximum(
        abs(moved) - abs(change), 0
    )
    modes = PlanarModes(
        Description.of(process, delta, math.inf),
        replace(fine, floor=fine.floor + unseen),  # type: ignore[arg-type]
        coarse,  # type: ignore[arg-type]
    )
    endless = moved > 3 * abs(change) + ROUGH * fine.rates
    driver.judge_modes(fine.rates, modes.error.rates, fine.floor[0], endless, ROUGH)
    warn_about_cut_offs(process, frame.width)
    return modes


def _check_confined(frame: Frame) -> None:
    if frame.tilt.any() or not frame.normed:
        raise driver.not_discrete("the process is not confined")
    if frame.moment_limit < math.inf:
        raise driver.not_discrete(
            "ρ* has a power-law tail, so that relaxation is slower than exponential"
        )
    for axis in np.flatnonzero(frame.period == 0):
        beyond = frame.domain[axis] + 1e-9 * frame.scale[axis] * np.array([-1, 1])
        sides = np.ix_(beyond, frame.mass.axes[1 - axis])[:: 1 - 2 * axis]
        if (frame.phi(*sides) < frame.lowest + _LOWER_TOP).any():
            raise Unresolved("the domain cuts into ρ*; widen it, or leave it out")


def _slowest(sites: Sites, k: int, guess: _Spectrum | None) -> _Spectrum:
    """With ρ = g ψ the modes solve (loss − K∗) ψ = λ ψ. Both sides are scaled by the loss."""
    g, total = sites.g, sites.gathering.total
    scale = np.maximum(sites.gathered(g) / g, ROUNDING * total) ** -0.5

    def times(v: Array) -> Array:
        return v - (scale * sites.gathered(scale * v.T)).T

    start = np.random.default_rng(0).normal(size=(k + _SPARE, g.size))
    if guess is not None:
        start = 1e-3 * start + np.nan_to_num(guess.observable(sites.places))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the residuals are judged below
        rates, vectors = scipy.sparse.linalg.lobpcg(
            times,
            (start * g / scale).T,
            lambda v: scale[:, None] ** 2 * v,
            Y=(g / scale)[:, None],
            tol=2e-7 * math.sqrt(total),
            maxiter=500,
            largest=False,
        )
    vectors, rates = vectors[:, np.argsort(rates)], np.sort(rates)
    left = ((times(vectors) - rates * scale[:, None] ** 2 * vectors) ** 2).sum(axis=0)
    floor = 100 * ROUNDING * total + left * total / max(rates[-1], ROUNDING * total)
    if not (floor[:k] < ROUGH * np.abs(rates[:k]) + 1e3 * ROUNDING * total).all():
        raise unresolved("the modes do not converge; ask for fewer")
    observables = vectors.T * scale / g * np.linalg.norm(g)
    # Each is positive where its right-most sizeable part lies.
    shares = np.cumsum((observables * g) ** 2, axis=1)
    last = observables[np.arange(rates.size), np.argmax(shares > 0.98 * shares[:, -1:], axis=1)]
    return _Spectrum(sites, rates, floor, observables * np.where(last < 0, -1, 1)[:, None])


def _aligned(coarse: _Spectrum, fine: _Spectrum) -> _Spectrum:
    """Modes of equal rate may be mixed at will, so they are mixed as on the fine lattice."""
    overlaps = fine.density(coarse.sites.places) @ coarse.observables.T * coarse.sites.steps.prod()
    overlaps *= np.isclose(coarse.rates[:, None], coarse.rates, rtol=ROUGH, atol=0)
    overlaps /= np.linalg.norm(overlaps, axis=1, keepdims=True) + 1e-300
    return replace(coarse, observables=overlaps @ coarse.observables)
