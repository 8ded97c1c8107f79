"""The master equation in the plane, on a square lattice.

With g = exp(−Φ/2) and ρ = g ψ, it reads dψ/dt = K∗ψ − (K∗g / g) ψ. That operator is symmetric and
costs one FFT, and its exponential is summed as a series of Chebyshev polynomials.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.special

from levytab import _machine
from levytab._checks import Array
from levytab._process.kernel import Kernel
from levytab._results.statistics import power
from levytab._solver.law import Law
from levytab._solver.mesh import Mesh

_NEAR = 24  # cells, within which the lattice is corrected to the kernel's second moment
_MOST_TERMS = 12_000


@dataclass(frozen=True, eq=False)
class PlanarLaw:
    """The law of the position at each time, as masses on a lattice."""

    x: Array
    y: Array
    mass: Array  # by time, x and y

    @property
    def step(self) -> float:
        return float(self.x[1] - self.x[0])

    def _faces(self, axis: Array) -> Array:
        return np.append(axis, axis[-1] + self.step) - self.step / 2

    def marginal(self, axis: str) -> Law:
        if axis == "r":
            return self._radial
        faces = self._faces(self.x if axis == "x" else self.y)
        return _law(faces, self.mass.sum(axis=2 if axis == "x" else 1))

    @cached_property
    def _radial(self) -> Law:
        within = (np.arange(4) - 1.5) / 4 * self.step
        radii = [np.hypot(self.x[:, None] + a, self.y + b).ravel() for a in within for b in within]
        first, last = min(map(np.min, radii)) // self.step, max(map(np.max, radii)) // self.step
        count = int(last - first) + 1
        mass = np.zeros((len(self.mass), count))
        for r in radii:
            ring = (r // self.step - first).astype(int)
            mass += np.array([np.bincount(ring, m.ravel(), count) for m in self.mass])
        return _law((first + np.arange(count + 1)) * self.step, mass / len(radii))

    def covariance(self) -> Array:
        x, y = (
            axis - (self.mass.sum(axis=other) @ axis)[:, None]
            for axis, other in ((self.x, 2), (self.y, 1))
        )
        xx, yy = ((self.mass.sum(axis=i) * power(a, 2)).sum(axis=1) for a, i in ((x, 2), (y, 1)))
        xy = np.einsum("tij,ti,tj->t", self.mass, x, y, optimize=True)
        return np.moveaxis(np.array([[xx, xy], [xy, yy]]), 2, 0)

    def _shares(self, axis: Array, at: Array) -> Array:
        """By place and cell: how much of the cell lies below the place."""
        return np.clip((at[:, None] - axis) / self.step + 0.5, 0, 1)

    def cdf(self, points: Array) -> Array:
        left, lower = self._shares(self.x, points[:, 0]), self._shares(self.y, points[:, 1])
        return np.clip((left @ self.mass * lower).sum(axis=2), 0, 1)

    def in_bins(self, x: Array, y: Array) -> Array:
        """The probability between the edges x and y."""
        left, lower = (np.diff(self._shares(*pair), axis=0) for pair in ((self.x, x), (self.y, y)))
        return np.maximum(left @ self.mass @ lower.T, 0)


def _law(faces: Array, mass: Array) -> Law:
    live = np.ones(faces.size - 1, bool)
    return Law(Mesh(faces, live, live[1:]), mass, np.zeros(len(mass)), 0.0)


def weights(kernel: Kernel, step: float, reach: tuple[int, int]) -> Array:
    """The rates of jumps by whole steps, up to `reach` of them along each axis."""
    r = step * np.hypot(
        *np.ix_(*(np.arange(-n, n + 1) for n in (max(n, _NEAR + 1) for n in reach)))
    )
    middle = tuple(n // 2 for n in r.shape)

    def below(length: float) -> Array:
        return np.clip((length - r) / step + 0.5, 0, 1)

    first = kernel.delta or kernel.eps1
    found = (
        kernel.strength
        * np.maximum(r, step) ** (-2 - kernel.mu)
        * (below(kernel.eps2) - below(first))
    )
    if kernel.delta:
        found += 2 * kernel.second_moment(first) / (math.pi * first**4) * below(first)
    found *= step**2
    found[middle] = 0
    # What the lattice lacks of the second moment nearby goes to the four nearest neighbours.
    near = max(_NEAR * step, 2 * first)
    near, share = (kernel.eps2, 1) if kernel.eps2 < near + step else (near, below(near))
    lacking = kernel.second_moment(near) - (found * share * r**2).sum()
    found += np.isclose(r, step, atol=0) * lacking / (4 * step**2)
    return np.maximum(found, 0)[
        tuple(slice(m - n, m + n + 1) for m, n in zip(middle, reach, strict=True))
    ]


def evolve(
    kernel: Kernel, step: float, height: Array, start: Array, times: Array, instant: float
) -> Array:
    """The masses at the times. No jump goes off the lattice, or to where `height` is inf.

    A high place that walkers would leave within an `instant` is lowered until they take that long.
    """
    reach = [int(min(kernel.eps2 / step + 1, n - 1)) for n in height.shape]
    shape = [scipy.fft.next_fast_len(n + m, True) for n, m in zip(height.shape, reach, strict=True)]
    padded, rates = np.zeros(shape), weights(kernel, step, (reach[0], reach[1]))
    padded[: rates.shape[0], : rates.shape[1]] = rates
    spectrum = scipy.fft.rfft2(np.roll(padded, np.negative(reach), (0, 1))).real
    g, live, threads = np.exp(-height / 2), height < np.inf, min(_machine.cores(), 4)

    def gathered(psi: Array) -> Array:
        whole = scipy.fft.irfft2(
            scipy.fft.rfft2(psi, shape, workers=threads) * spectrum, shape, workers=threads
        )
        return whole[: g.shape[0], : g.shape[1]] * live

    g = np.maximum(g, gathered(g) / (1 / instant + 4 * rates.sum()))
    loss = np.divide(gathered(g), g, out=np.zeros(g.shape), where=live)
    half = (loss.max() - spectrum.min()) * 0.505 + 1e-300  # of the range of the eigenvalues
    terms = int(math.sqrt(2 * half * times[-1] * 28)) + 25
    if terms > _MOST_TERMS:
        raise ValueError(
            f"t={times[-1]:g} is too late for the planar solver, which would need {terms} steps, "
            f"past its limit of {_MOST_TERMS}; choose earlier times, or simulate"
        )
    factors = 2 * scipy.special.ive(np.arange(terms)[:, None], half * times)
    own = 1 - loss / half
    before = np.divide(start, g, out=np.zeros(g.shape), where=live)
    now = gathered(before) / half + own * before
    total = factors[0, :, None, None] / 2 * before
    for factor in factors[1:]:
        for i in np.flatnonzero(factor > 1e-16):
            total[i] += factor[i] * now
        before, now = now, 2 * (gathered(now) / half + own * now) - before
    total *= g
    return total / total.sum(axis=(1, 2), keepdims=True)
