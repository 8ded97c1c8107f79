"""The backward equation on the sites of a region, which walkers leave for good.

For ψ = g u it reads dψ/dt = −A ψ, where A = loss − K∗ is symmetric and positive.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse.linalg

from levytab._checks import Array
from levytab._solver.plane.sites import Sites
from levytab._solver.propagate import Sparse

ROUNDING = 1e-15  # of a rate, relative to that of a free walker on the lattice
_MOST_STEPS = 6000


@dataclass(frozen=True, eq=False)
class PlanarBackward:
    sites: Sites
    leaving: Array  # per site, times g: the rate of exits,
    dropped: Array  # and of jumps to places inside that are too high to be followed
    starts: Sparse  # by start and site: its probability

    @cached_property
    def _loss(self) -> Array:
        sites = self.sites
        rates = (sites.gathered(sites.g) + self.leaving) / sites.g
        return np.maximum(rates, ROUNDING * sites.gathering.total)

    def _times(self, psi: Array) -> Array:
        return self._loss * psi - self.sites.gathered(psi)

    def _solved(self, right: Array, shift: float, tol: float) -> Array:
        """(A + shift) ψ = right, by conjugate gradients. NaN if they find no solution."""
        scale = (self._loss + shift) ** -0.5
        matrix = scipy.sparse.linalg.LinearOperator(
            (right.size,) * 2, lambda v: v - scale * self.sites.gathered(scale * v), dtype=float
        )
        with np.errstate(all="ignore"):
            found, failed = scipy.sparse.linalg.cg(
                matrix, scale * right, rtol=tol, maxiter=_MOST_STEPS
            )
        return scale * found * (np.nan if failed else 1)

    @cached_property
    def _waiting(self) -> Array:
        return self._solved(self.sites.g, 0, 1e-8)

    @property
    def can_leave(self) -> bool:
        """Whether exits stand out from the rounding errors."""
        g = self.sites.g
        return bool(self.leaving @ g > 1e3 * ROUNDING * self.sites.gathering.total * (g @ g))

    @cached_property
    def mean(self) -> Array:
        return self.starts @ (self._waiting / self.sites.g)

    @property
    def rounding(self) -> float:
        """The relative error that it may cause."""
        longest = np.abs(self._waiting @ self.sites.g) / (self.sites.g @ self.sites.g)
        return float(10 * ROUNDING * self.sites.gathering.total * longest)

    @cached_property
    def refused(self) -> float:
        """How many jumps a walker would make, before it leaves, to places that are not followed."""
        return float((self.starts @ (self._solved(self.dropped, 0, 1e-5) / self.sites.g)).max())

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """Rates of decay, and by start their shares in the survival curve.

        They are those of A within a few vectors, made by resolvents from the longest time to the
        shortest. A coarser lattice takes fewer, so that the error shows what is left out.
        """
        g, psi = self.sites.g, self._waiting
        slowest, fastest = psi @ g / (psi @ psi), 3 * self.sites.gathering.total
        count = int(np.log(fastest / slowest + 10) * np.log(g.size) / 7) + 2
        basis = np.linalg.qr(np.array([g, psi]).T)[0].T
        for shift in 0, *np.geomspace(slowest, max(fastest, slowest), count):
            more = self._solved(basis[-1], shift, 1e-4)
            for _ in range(2):
                more -= basis @ more @ basis
                more /= np.linalg.norm(more)
            basis = np.vstack([basis, more])
        rates, turn = np.linalg.eigh(basis @ np.array([self._times(v) for v in basis]).T)
        modes = turn.T @ basis
        return rates, (self.starts @ (modes / g).T) * (modes @ g)

    @property
    def decay_rate(self) -> float:
        return float(self._spectrum[0][0])

    def survival(self, times: Array) -> Array:
        """By start and then by time."""
        rates, shares = self._spectrum
        return np.clip(shares @ np.exp(-np.outer(rates, times)), 0, 1)
