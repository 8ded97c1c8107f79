"""The law of a stable kick, with or without a Gaussian part, tabulated in its logarithm.

The standard law has the characteristic function exp[−k^mu + i beta tan(π mu / 2) (k^mu − k)] for
k > 0. That is Nolan's S0, which is continuous at mu = 1 and keeps its peak near 0. The Fourier
integral is taken along a ray in the complex plane, where it decays and hardly oscillates.
"""

import functools
import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from levytab._checks import Array
from levytab._fit.density.nodes import lagrange

LEAST_MU = 0.3  # below this the peak is too sharp for the tables
MOST_SKEW = 0.9999  # at 1 a tail is so light that rounding hides it from the Fourier integral
_GAUSSIAN = 2 - 1e-8  # nearer to 2, rounding hides the power-law tail
_BESIDE_ONE = 1e-6  # the tangent has a pole at mu = 1, and the law is continuous there
_ANGLE = 0.35  # of the ray; exp(−k²) decays up to π/4
_RAY_STEP = 0.075  # the trapezoid rule then errs by exp(−2π angle / step) = 2e-13
_NEGLIGIBLE = -34.0  # the logarithm of a term that no longer counts
_TAIL = 30.0  # beyond this z the integrand's 1 is left out, as it adds only rounding
_SPACING = 0.025  # of the table, in asinh(z / core)
_SPARSE = 10  # in a tail only one entry in so many is integrated
_REACH = 1100  # entries on each side, out to 4e11 cores; the power law is continued from there
_SHARE_STEP = 0.25  # between tables, in the logarithm of the Gaussian scale over the stable one
_FARTHEST_SHARE = 10.0  # a smaller Gaussian part changes nothing, by this logarithm


def off_one(mu: float) -> float:
    return 1 + _BESIDE_ONE if abs(mu - 1) < _BESIDE_ONE else mu


def is_gaussian(mu: float) -> bool:
    return mu > _GAUSSIAN


def core(mu: float) -> float:
    """The width of the peak, from its curvature."""
    return min(1.0, math.sqrt(math.gamma(1 / mu) / math.gamma(3 / mu)))


def exponent(k: Array, mu: float, beta: float) -> Array:
    """The logarithm of the standard characteristic function, for Re k ≥ 0."""
    power = k ** off_one(mu)
    return -power + 1j * beta * math.tan(math.pi * off_one(mu) / 2) * (power - k)


def _inverted(z: Array, mu: float, beta: float, stable: float, gaussian: float) -> Array:
    """The density at z of the two parts, with these scales."""
    mu = off_one(mu)
    longest = max(-_NEGLIGIBLE / math.sin(_ANGLE), (-1.5 * _NEGLIGIBLE) ** (1 / mu))
    u = np.arange(-3.4, math.log(2 * longest), _RAY_STEP)
    radius = np.exp(u - np.exp(-u))  # crowds doubly exponentially towards 0
    weight, unit = _RAY_STEP * radius * (1 + np.exp(-u)), 1 / (1 + np.abs(z))
    skew = 1j * beta * math.tan(math.pi * mu / 2)

    def along(rows: Array, side: Array) -> tuple[Array, Array, Array]:
        turn = unit[rows] * np.exp(-1j * _ANGLE * side)
        k = np.outer(turn, radius)
        noise = (skew - 1) * np.outer((stable * turn) ** mu, radius**mu) - skew * stable * k
        return turn, -1j * k * z[rows, None], noise - (gaussian * k) ** 2

    def summed(rows: Array, side: Array) -> tuple[Array, Array]:
        """The integral up to where its terms have died, and a bound on its rounding and rest."""
        turn, wave, noise = along(rows, side)
        total = wave + noise
        alive = np.minimum.accumulate(total.real, axis=1) > _NEGLIGIBLE
        terms = np.exp(np.where(alive & (total.real < 200), total, -np.inf))
        size = np.exp(np.minimum(np.where(alive, total.real, -np.inf), 200))
        return (terms @ weight * turn).real, 1e-13 * size @ weight + size[:, -1] * radius[-1]

    density, side = np.empty(z.size), np.where(z < 0, -1.0, 1.0)
    near, far = np.abs(z) <= _TAIL, np.abs(z) > _TAIL
    density[near], doubt = summed(near, side[near])
    if beta:  # a skew shifts the law, so near the peak the other ray may be the one that decays
        other, other_doubt = summed(near, -side[near])
        density[near] = np.where(other_doubt < doubt, other, density[near])
    turn, wave, noise = along(far, side[far])
    terms = np.exp(wave) * np.expm1(np.where(wave.real > 1.5 * _NEGLIGIBLE, noise, 0))
    density[far] = (terms @ weight * turn).real
    return density / math.pi


class _Table:
    def __init__(self, mu: float, beta: float, share: float | None) -> None:
        """With the Gaussian scale e^share times the stable one, and a sum of scales of 1."""
        gaussian = 0.0 if share is None else 1 / (1 + math.exp(-share))
        self.mu, self.core = mu, core(mu)
        entries = np.arange(_REACH + 1)
        dense = self.core * np.sinh(entries * _SPACING) < 2 * _TAIL
        half = entries[dense | (entries % _SPARSE == 0)] * _SPACING
        s = np.r_[-half[:0:-1], half]
        density = _inverted(
            self.core * np.sinh(s if beta else half), mu, beta, 1 - gaussian, gaussian
        )
        density = density if beta else np.r_[density[:0:-1], density]
        self.s = np.arange(-_REACH, _REACH + 1) * _SPACING
        spline = CubicSpline(s, np.log(np.maximum(density, 1e-300)))
        self.cubics = [spline(self.s, n) * _SPACING**n / math.factorial(n) for n in range(3)]
        self.cubics.append(spline(self.s + _SPACING / 2, 3) * _SPACING**3 / 6)

    def log_density(self, z: Array) -> Array:
        place = np.arcsinh(z / self.core) / _SPACING + _REACH
        within = np.clip(place, 0, 2 * _REACH)
        entry = within.astype(np.intp)
        u = within - entry
        a, b, c, d = (part.take(entry, mode="clip") for part in self.cubics)
        return ((d * u + c) * u + b) * u + a - (1 + self.mu) * _SPACING * np.abs(place - within)

    @functools.cached_property
    def _cumulative(self) -> CubicSpline:
        mass = np.exp(self.cubics[0]) * self.core * np.cosh(self.s)
        below = CubicSpline(self.s, mass).antiderivative()(self.s) + mass[0] / self.mu
        return CubicSpline(self.s, below)

    def cdf(self, z: Array) -> Array:
        s = np.arcsinh(z / self.core)
        beyond = np.exp(self.mu * np.minimum(s - self.s[0], 0))
        return self._cumulative(np.clip(s, self.s[0], self.s[-1])) * beyond


_table = functools.lru_cache(maxsize=256)(_Table)


class Law:
    """Of a kick over its scale. `share` is ln(Gaussian scale / stable scale), or None."""

    def __init__(self, mu: float, beta: float = 0.0) -> None:
        self.mu, self.beta = mu, beta

    def log_density(self, z: Array, share: Array | None = None) -> Array:
        if is_gaussian(self.mu):
            return -z * z / 4 - math.log(4 * math.pi) / 2
        return self._read("log_density", z, share)

    def cdf(self, z: Array, share: Array | None = None) -> Array:
        return ndtr(z / math.sqrt(2)) if is_gaussian(self.mu) else self._read("cdf", z, share)

    def above(self, z: Array, share: Array | None = None) -> Array:
        """1 − CDF, with its digits however far out."""
        return Law(self.mu, -self.beta).cdf(-z, share)

    def _read(self, what: str, z: Array, share: Array | None) -> Array:
        if share is None:
            return getattr(_table(self.mu, self.beta, None), what)(z)
        z, share = np.broadcast_arrays(z, share)
        place = np.clip(np.nan_to_num(share), -_FARTHEST_SHARE, 2 * _FARTHEST_SHARE) / _SHARE_STEP
        below, found = np.floor(place), np.empty(z.shape)
        for level in np.unique(below):
            own, levels = below == level, level + np.arange(-1, 3)
            tables = (_table(self.mu, self.beta, n * _SHARE_STEP) for n in levels)
            values = np.array([getattr(table, what)(z[own]) for table in tables])
            found[own] = (lagrange(levels[None], place[own]) * values.T).sum(1)
        return found
