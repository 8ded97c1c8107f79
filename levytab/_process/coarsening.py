"""Kernels in which the many jumps shorter than δ are replaced by few from a flat law."""

import math
from collections.abc import Callable

import numpy as np

from levytab._checks import Array, Rate


def levy_kernel(mu: float, eps1: float, delta: float | None) -> Callable[[Array], Array]:
    """C_mu / z^(1+mu); below `delta` the constant with the same second moment."""
    c_mu = math.gamma(1 + mu) * math.sin(math.pi * mu / 2) / math.pi
    if delta is None:
        return lambda z: c_mu * z ** (-1 - mu)
    flat = 3 * c_mu * (delta ** (2 - mu) - eps1 ** (2 - mu)) / (2 - mu) / delta**3
    return lambda z: np.where(z < delta, flat, c_mu * np.maximum(z, delta) ** (-1 - mu))


def short_moments(w: Rate, x: Array, eps1: float, delta: float | Array) -> tuple[Array, Array]:
    """The first and second moment of the jumps between eps1 and `delta`, for a flat array x."""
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
    skewed = np.abs(first[:, 0]) * z[:, 0, 0] > 1e-3 * second[:, 0]
    return _to_zero(first, np.where(skewed[:, None], first, second)), _to_zero(second, second)


def _to_zero(octaves: Array, falling_like: Array) -> Array:
    last, before = falling_like[:, 0], falling_like[:, 1]
    ratio = np.divide(last, before, out=np.zeros_like(last), where=before != 0)
    if (ratio > 0.999).any():
        raise ValueError(
            "with eps1=0 the drift or the variance of the short jumps diverges; choose eps1 > 0"
        )
    return octaves.sum(axis=1) + octaves[:, 0] * ratio / (1 - ratio)


def flatten(w: Rate, eps1: float, delta: float) -> Rate:
    """Any rates, with a constant on each side below `delta` that keeps drift and variance."""

    def coarse(x: Array, z: Array) -> Array:
        x, z = np.broadcast_arrays(x, z)
        short = np.abs(z) < delta
        rate = np.empty(z.shape)
        rate[~short] = w(x[~short], z[~short])
        places, which = np.unique(x[short], return_inverse=True)
        first, second = short_moments(w, places, eps1, delta)
        mean, skew = 1.5 * second / delta**3, first / delta**2
        if (np.abs(skew) > mean).any():
            raise ValueError(
                f"at x={places[np.abs(skew) > mean][0]:.4g} the jumps shorter than "
                f"coarsen={delta:g} are too one-sided for a flat law to keep their drift; "
                "choose a smaller coarsen or domain, or no coarsening"
            )
        rate[short] = mean[which] + np.sign(z[short]) * skew[which]
        return rate

    return coarse
