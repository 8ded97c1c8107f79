"""Kernels in which the many jumps shorter than δ are replaced by few from a flat law."""

import math
from collections.abc import Callable

import numpy as np

from levytab._checks import Array, Rate
from levytab._process.process import Coarsen, Process


def chosen(process: Process, coarsen: Coarsen, width: float | None) -> float | None:
    """δ, for features of this `width`. "auto" gives None where coarsening would save nothing."""
    if not isinstance(coarsen, str):
        return coarsen
    # At a small mu, short jumps are few but a walker's first steps are very short.
    share = 0.1 ** np.clip(1 / (process.mu or 1), 1, 6)
    delta = float(f"{share * min(width or 0.1, 3 * process.eps2):.2g}")
    return None if delta < 2 * process.eps1 else delta


def check_finite(shortest: float, delta: float | None) -> None:
    if shortest == 0 and delta is None:
        raise ValueError(
            "eps1=0 means infinitely many jumps; give coarsen='auto' or a length, to replace the "
            "shortest ones, or choose eps1 > 0"
        )


def levy_kernel(
    mu: float, sigma: float, eps1: float, delta: float | None
) -> Callable[[Array], Array]:
    """sigma^mu C_mu / z^(1+mu); below `delta` the constant with the same second moment."""
    c_mu = sigma**mu * math.gamma(1 + mu) * math.sin(math.pi * mu / 2) / math.pi
    if delta is None:
        return lambda z: c_mu * z ** (-1 - mu)
    flat = 3 * c_mu * (delta ** (2 - mu) - eps1 ** (2 - mu)) / (2 - mu) / delta**3
    return lambda z: np.where(z < delta, flat, c_mu * np.maximum(z, delta) ** (-1 - mu))


def short_moments(w: Rate, x: Array, eps1: float, delta: float | Array) -> tuple[Array, Array]:
    """The first and second moment of the jumps between eps1 and `delta`, for a flat array x.

    Where the first one diverges at 0, it is the finite part: that compensates the drift.
    """
    top = np.broadcast_to(np.log(delta), x.shape)[:, None, None]
    octaves = 14 if eps1 == 0 else max(math.ceil(math.log2(np.max(delta) / eps1)), 1)
    width = (top - math.log(eps1)) / octaves if eps1 else math.log(2)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    z = np.exp(top - width * (np.arange(octaves, 0, -1)[:, None] - (nodes + 1) / 2))
    left, right = w(x[:, None, None], -z), w(x[:, None, None], z)
    first = ((right - left) * z**2 * width / 2) @ weights
    second = ((right + left) * z**3 * width / 2) @ weights
    if eps1 > 0:
        return first.sum(axis=1), second.sum(axis=1)
    # The octaves below the last one are summed as a geometric series. The drift falls off like
    # the variance, unless the kernel is skewed however short the jump.
    ratio = np.divide(second[:, 0], second[:, 1], out=np.zeros(x.size), where=second[:, 1] != 0)
    if (ratio > 0.999).any():
        raise ValueError(
            "with eps1=0 the variance of the short jumps diverges: w grows as fast as 1/|z|³; "
            "choose eps1 > 0"
        )
    shortest = np.exp(top[:, 0, 0]) / 2**octaves
    to_left, to_right = (
        _finite_part((rate * z**2 * width / 2)[:, :3] @ weights, shortest) for rate in (left, right)
    )
    skewed = np.abs(first[:, 0]) * z[:, 0, 0] > 1e-3 * second[:, 0]
    drift = np.where(skewed, to_right - to_left, first[:, 0] * ratio / (1 - ratio))
    return first.sum(axis=1) + drift, second.sum(axis=1) + second[:, 0] * ratio / (1 - ratio)


def _finite_part(octaves: Array, shortest: Array) -> Array:
    """Hadamard's finite part of ∫ z w dz from 0 to `shortest`, given the next three octaves.

    There z w is a power of z plus the next higher one, so octave k is a r^k + b (2r)^k. The sum
    over k < 0 is continued to where it diverges. For r = 1 it is counted from the length 1.
    """
    f0, f1, f2 = octaves.T
    with np.errstate(all="ignore"):
        up, next_up = f1 / f0, f2 / f1
        r = up * (3 + np.sqrt(np.maximum(9 - 8 * next_up / up, 0))) / 4
        b = f1 / r - f0
        series = np.where(np.abs(r - 1) < 1e-6, np.log2(shortest), 1 / (r - 1))
        return np.where(f0 > 0, (f0 - b) * series + b / (2 * r - 1), 0)


def flatten(w: Rate, eps1: float, delta: float) -> Rate:
    """Any rates, with a constant on each side below `delta` that keeps drift and variance.

    Where the drift is too strong for that, one side has no such jumps, and on the other their
    rate goes as (1 − |z|/δ)^n, which leans the more to short ones the larger n is.
    """

    def coarse(x: Array, z: Array) -> Array:
        x, z = np.broadcast_arrays(x, z)
        short = np.abs(z) < delta
        rate = np.empty(z.shape)
        rate[~short] = w(x[~short], z[~short])
        places, which = np.unique(x[short], return_inverse=True)
        first, second = short_moments(w, places, eps1, delta)
        mean, skew = 1.5 * second / delta**3, first / delta**2
        with np.errstate(all="ignore"):
            n = np.where(np.abs(skew) > mean, 3 * np.abs(skew) / mean - 3, 0)[which]
        mean, skew = mean[which], np.sign(z[short]) * skew[which]
        leaning = np.maximum(skew, 0) * (n + 1) * (n + 2) * (1 - np.abs(z[short]) / delta) ** n
        rate[short] = np.where(n > 0, leaning, np.maximum(mean + skew, 0))
        return rate

    return coarse
