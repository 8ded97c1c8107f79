"""The master equation in the plane, on a square lattice.

With g = exp(−Φ/2) and ρ = g ψ, it reads dψ/dt = K∗ψ − (K∗g / g) ψ. That operator is symmetric and
costs one FFT, and its exponential is summed as a series of Chebyshev polynomials.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.special

from levytab import _machine
from levytab._checks import Array
from levytab._process.kernel import Kernel
from levytab._results.statistics import power
from levytab._solver.driver import TooCostly
from levytab._solver.law import Law
from levytab._solver.mesh import Mesh

_NEAR = 24  # cells, within which the lattice is corrected to the kernel's second moment
_TURNS = 2  # of a period, over which jumps are followed cell by cell
_FURTHER = np.exp(np.arange(400) * 0.06)


@dataclass(frozen=True, eq=False)
class PlanarLaw:
    """The law of the position at each time, as masses on a lattice."""

    x: Array
    y: Array
    mass: Array  # by time, x and y

    @property
    def step(self) -> float:
        return float(self.x[-1] - self.x[0]) / (self.x.size - 1)

    def moved(self, by: Array) -> "PlanarLaw":
        return PlanarLaw(self.x + by[0], self.y + by[1], self.mass)

    def marginal(self, axis: str) -> Law:
        if axis == "r":
            return self._radial
        faces = faces_of(self.x if axis == "x" else self.y)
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


def weights(kernel: Kernel, steps: Array, reach: Sequence[int]) -> Array:
    """The rates of jumps by whole steps, up to `reach` of them along each axis."""
    first, step = kernel.delta or kernel.eps1, float(steps.min())
    near = max(_NEAR * step, 2 * first)
    resolved = first > _NEAR * step  # then the lattice needs no correction
    sizes = [max(n, 1 if resolved else int(near / step) + 2) for n in reach]
    x, y = np.ix_(*(h * np.arange(-n, n + 1) for h, n in zip(steps, sizes, strict=True)))
    r = np.hypot(x, y)

    def below(length: float) -> Array:
        return np.clip((length - r) / step + 0.5, 0, 1)

    found = kernel.at(np.maximum(r, step)) * (below(kernel.eps2) - below(first))
    if kernel.delta:
        found += 2 * kernel.second_moment(first) / (math.pi * first**4) * below(first)
    found *= steps.prod()
    found[sizes[0], sizes[1]] = 0
    # What the lattice lacks of the second moment nearby goes to the four nearest neighbours.
    near, share = (kernel.eps2, 1) if kernel.eps2 < near + step else (near, below(near))
    shortest = r < 2 * max(first, step)
    excess = (found * share * r**2).sum() - kernel.second_moment(near)
    if excess > 0 and not resolved:  # they may have nothing to give, so all short jumps do
        found[shortest] *= max(1 - excess / (found * r**2)[shortest].sum(), 0)
    for along, other, h in () if resolved else ((x, y, steps[0]), (y, x, steps[1])):
        lacking = kernel.second_moment(near) / 2 - (found * share * along**2).sum()
        found += ((np.abs(along) == h) & (other == 0)) * lacking / (2 * h**2)
    kept = (slice(m - n, m + n + 1) for m, n in zip(sizes, reach, strict=True))
    return np.maximum(found, 0)[tuple(kept)]


class Gathering:
    """K∗ψ on a lattice, which has no points beyond its ends unless an axis `wraps`."""

    def __init__(
        self,
        kernel: Kernel,
        steps: Array,
        shape: Sequence[int],
        wraps: Sequence[bool] = (False,) * 2,
    ) -> None:
        reach, offsets, widths, self.padded = [], [], [], []
        for n, h, wrap in zip(shape, steps, wraps, strict=True):
            reach.append(int(min(kernel.eps2 / h + 1, _TURNS * n if wrap else n - 1)))
            self.padded.append(n if wrap else scipy.fft.next_fast_len(n + reach[-1], True))
            # Jumps over many periods land evenly, and are summed on a rougher grid.
            far = h * (reach[-1] + 0.5) * _FURTHER[: _FURTHER.size if wrap else 1]
            offsets.append(np.append(h * np.arange(-reach[-1], reach[-1] + 1), _middles(far)))
            widths.append(np.append(np.full(2 * reach[-1] + 1, h), 2 * np.diff(far)))
        r = np.maximum(np.hypot(offsets[0][:, None], offsets[1]), steps.min())
        rates = kernel.at(r) * (r < kernel.eps2) * np.outer(*widths)
        rates[: 2 * reach[0] + 1, : 2 * reach[1] + 1] = weights(kernel, steps, reach)
        for n, m in zip(self.padded, reach, strict=True):
            folded = np.tile(rates[2 * m + 1 :].sum(axis=0) / n, (n, 1))
            np.add.at(folded, np.arange(-m, m + 1) % n, rates[: 2 * m + 1])
            rates = folded.T
        self.spectrum = scipy.fft.rfft2(rates).real
        self.total = float(rates.sum())  # the rate of a free walker

    def __call__(self, psi: Array) -> Array:
        """Over the last two axes."""
        threads = min(_machine.cores(), 4)
        both = scipy.fft.rfft2(psi, self.padded, workers=threads) * self.spectrum
        whole = scipy.fft.irfft2(both, self.padded, workers=threads)
        return whole[..., : psi.shape[-2], : psi.shape[-1]]


def _middles(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


class Cells:
    """Integrates over the cells between `faces`, on samples that are also `closer` in places."""

    def __init__(self, faces: Sequence[Array], parts: int, closer: Sequence[Array]) -> None:
        edges = []
        for own, more in zip(faces, closer, strict=True):
            even = np.interp(np.arange((own.size - 1) * parts + 1) / parts, range(own.size), own)
            edges.append(np.union1d(even, more[(more > own[0]) & (more < own[-1])]))
        self.x, self.y = np.ix_(*map(_middles, edges))
        self.area = np.outer(*map(np.diff, edges))
        self.first = [np.searchsorted(e, own[:-1]) for e, own in zip(edges, faces, strict=True)]

    def integral(self, values: Array) -> Array:
        return np.add.reduceat(np.add.reduceat(values * self.area, self.first[0]), self.first[1], 1)


def faces_of(axis: Array) -> Array:
    step = axis[1] - axis[0]
    return np.append(axis, axis[-1] + step) - step / 2


def evolve(
    kernel: Kernel,
    step: float,
    height: Array,
    start: Array,
    times: Array,
    instant: float,
    most_terms: int,
) -> Array:
    """The masses at the times. No jump goes off the lattice, or to where `height` is inf.

    A high place that walkers would leave within an `instant` is lowered until they take that long.
    """
    gather = Gathering(kernel, np.full(2, step), height.shape)
    g, live = np.exp(-height / 2), height < np.inf

    def gathered(psi: Array) -> Array:
        return gather(psi) * live

    g = np.maximum(g, gathered(g) / (1 / instant + 4 * gather.total))
    loss = np.divide(gathered(g), g, out=np.zeros(g.shape), where=live)
    half = (loss.max() - gather.spectrum.min()) * 0.505 + 1e-300  # of the range of the eigenvalues
    terms = int(math.sqrt(2 * half * times[-1] * 28)) + 25
    if terms > most_terms:
        raise TooCostly(
            f"t={times[-1]:g} is too late for the planar solver, which would need {terms} steps, "
            f"past its limit of {most_terms}; choose earlier times, or simulate"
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
