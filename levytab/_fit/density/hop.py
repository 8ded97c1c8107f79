"""A narrow step of a `Process`: the free stable law, weighted by the landscape at its two ends.

The density is √(ρ*(y) / ρ*(x)) times the kernel of exp[−t (|Δ|^(mu/2) + V)]. Here V is the rate of
jumps less that of a free flight. If the walker makes its way at one moment, V weighs it by the mean
over that moment of exp[−s V(x) − (t − s) V(y)]. That is right for one long jump, and to second
order in t for a short one. The result is normalised on the nodes.
"""

import math

import numpy as np
from scipy.linalg import circulant
from scipy.special import exprel

from levytab._checks import Array
from levytab._fit.density import stable
from levytab._fit.density.dynamics import Dynamics
from levytab._fit.density.grid import cumulated, noise_matrix, root_density, spline_at
from levytab._fit.density.nodes import Around, Nodes, matrix, stencil
from levytab._fit.steps import Steps

_BRIEF = 1e-6  # the chance to leave the narrowest cell, in the step that measures V
_CDF_POINTS = 400
_CDF_TAIL = 1e-4  # about this much of a free step lies beyond those points
_MOST_LOG_NORM = 0.5  # a larger correction says only that the nodes do not resolve the landscape


class Rates:
    """V on the nodes, for one model."""

    def __init__(self, nodes: Nodes | Around, dynamics: Dynamics) -> None:
        self.nodes, self.dynamics = nodes, dynamics
        self.root = root_density(dynamics, nodes.x)
        brief = _BRIEF * (nodes.widths.min() / dynamics.sigma) ** dynamics.mu
        jumps = self._free(brief)
        np.fill_diagonal(jumps, 0)
        self.v = (jumps @ self.root / self.root - jumps.sum(1)) / brief

    def at(self, x: Array, t: float | Array) -> Array:
        """Roughly t V(x)."""
        return t * np.interp(x, self.nodes.x, self.v, period=self.dynamics.period)

    def _free(self, t: float) -> Array:
        x, widths, dynamics = self.nodes.x, self.nodes.widths, self.dynamics
        if not dynamics.period:
            return noise_matrix(x, widths, dynamics, t)
        k = 2 * np.pi * np.fft.fftfreq(x.size, widths[0])
        return circulant(np.fft.ifft(np.exp(-t * np.abs(dynamics.sigma * k) ** dynamics.mu)).real)

    def log_norm(self, t: float) -> Array:
        free = self._free(t)
        stay = np.exp(log_stay(t * self.v[:, None], t * self.v))
        norm = np.log(np.maximum((free * stay) @ self.root / self.root, 1e-300))
        return np.clip(np.nan_to_num(norm), -_MOST_LOG_NORM, _MOST_LOG_NORM)


def log_stay(here: Array, there: Array) -> Array:
    return np.log(exprel(-np.abs(here - there))) - np.minimum(here, there)


class Hop:
    def __init__(self, steps: Steps, nodes: Nodes | Around, usual: float) -> None:
        self.steps, self.nodes, self.usual = steps, nodes, usual
        self.index = nodes.index(steps.x)
        whole = np.arange(nodes.x.size, dtype=float)
        self.at_x, self.at_y = (
            matrix(*stencil(whole, own), whole.size) for own in (self.index, nodes.index(steps.y))
        )
        octave = np.log2(steps.t / usual)  # the norm is interpolated between whole octaves
        self.levels = []
        for level in range(math.floor(octave.min()), math.ceil(octave.max()) + 1):
            if (own := np.flatnonzero(np.abs(octave - level) < 1)).size:
                self.levels.append((usual * 2.0**level, own, 1 - np.abs(octave[own] - level)))

    def values(self, dynamics: Dynamics, cdf: bool) -> Array:
        x, y, t, _ = self.steps
        rates = Rates(self.nodes, dynamics)
        scale = dynamics.sigma * t ** (1 / dynamics.mu)
        z, found = (y - x) / scale, np.zeros(x.size)
        if cdf:
            for time, own, weight in self.levels:
                found[own] += weight * self._cdf(rates, time, self.index[own], z[own])
            return found
        for time, own, weight in self.levels:
            found[own] -= weight * (self.at_x @ rates.log_norm(time))[own] * (t[own] / time) ** 2
        tamed = np.arcsinh(rates.v * self.usual)  # V grows as fast as 1 / √ρ*
        here, there = (np.sinh(at @ tamed) * t / self.usual for at in (self.at_x, self.at_y))
        downhill = (dynamics.height(x) - dynamics.height(y)) / 2
        return (
            found + dynamics.law.log_density(z) - np.log(scale) + downhill + log_stay(here, there)
        )

    def _cdf(self, rates: Rates, t: float, index: Array, z: Array) -> Array:
        dynamics, x = rates.dynamics, self.nodes.x[:, None]
        core, scale = stable.core(dynamics.mu), dynamics.sigma * t ** (1 / dynamics.mu)
        span = math.asinh(max(_CDF_TAIL ** (-1 / dynamics.mu), np.abs(z).max()) / core)
        s = np.linspace(-span, span, _CDF_POINTS)
        y = x + scale * core * np.sinh(s)
        logs = dynamics.law.log_density(core * np.sinh(s)) + np.log(np.cosh(s))
        logs = (
            logs
            + np.log(root_density(dynamics, y))
            + log_stay(t * rates.v[:, None], rates.at(y, t))
        )
        masses = np.exp(logs - logs.max(1, keepdims=True))
        place = (np.arcsinh(z / core) + span) / (s[1] - s[0])
        return spline_at(cumulated(masses) / masses.sum(1, keepdims=True), np.stack([index, place]))
