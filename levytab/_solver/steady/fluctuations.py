"""The autocovariance of an observable g in the stationary state, and its power spectrum.

With the generator B, the covariance over a time t is ⟨g exp(Bt) g⟩, if g has the mean 0. Its
transform is 2 Re ⟨g (iω − B)⁻¹ g⟩.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from levytab._checks import Array
from levytab._errors import NoAnswer
from levytab._input.observable import Function
from levytab._solver import propagate
from levytab._solver.chain import Chain, Pinned
from levytab._solver.law import Law
from levytab._solver.mesh import Focus
from levytab._solver.propagate import Solver
from levytab._solver.steady.state import State
from levytab._survey import power_law

# Shares of a cell at which g is read. They are uneven, so that no ripple has one phase at all.
_SHARES = (np.arange(48) + 0.5 + 0.4 * np.sin(np.arange(48) ** 2.0)) / 48
_GAUSS = np.polynomial.legendre.leggauss(48)
_RANGE = 30.0  # of the frequencies that one resolvent serves
_CONVERGED, _MOST_VECTORS = 1e-6, 150
_MOST_FOCI = 60  # for the detail of an observable; each adds about ten states
_RARE = 1e-5  # the share of walkers beyond which that detail is not followed
_FAINTEST = 1e6  # a state counts at least 1 over this, since a tiny weight may be only rounding
_LOOSER = 1e-4  # a covariance is wanted to 1e-5 in a sum over all states, and not to 1e-9
_EMPTY = 1e-300


@dataclass(frozen=True, eq=False)
class Fluctuations:
    chain: Chain
    values: Array  # of g by state, less its mean
    reading: Array  # the same times the states' weights
    units: Array  # in which each state counts as much as it may add to a covariance
    variance: float  # with what the states do not resolve

    @classmethod
    def of(cls, state: State, observable: Function) -> Self:
        """A ripple finer than a state is averaged. It adds to the variance, and decays at once."""
        nodes, weights = _GAUSS
        whole = observable(state.x[:, None] + state.widths[:, None] / 2 * nodes)
        half = observable(state.x[:, None] + state.widths[:, None] / 4 * nodes)

        def at_states(whole: Array, half: Array) -> Array:
            """Where g is smooth the two means err in the ratio 4 to 1."""
            wide, narrow = whole @ weights / 2, half @ weights / 2
            smooth = np.abs(np.diff(whole, 4)).max(axis=1) < 1e-3 * np.ptp(whole, axis=1)
            return np.where(smooth, (4 * narrow - wide) / 3, wide)

        values = at_states(whole, half)
        mean = state.weights @ values
        variance = state.weights @ at_states((whole - mean) ** 2, (half - mean) ** 2)
        values, spread = values - mean, np.sqrt(variance)
        units = spread / np.sqrt(np.abs(state.weights) + _EMPTY)
        units = np.minimum(units, _FAINTEST * (np.abs(values) + spread))
        return cls(state.chain, values, state.weights * values, units, float(variance))

    def _step(self, time: float) -> Solver:
        """In the units. Constants are left out, since they change no covariance."""
        resolvent = Pinned(self.chain, 1 / time)
        return lambda u: resolvent.backward(u * self.units / time) / self.units

    def covariance(self, times: Array) -> Array:
        found = propagate.evolve(self._step, _LOOSER * self.values / self.units, times)
        return np.where(times == 0, self.variance, found @ (self.reading * self.units / _LOOSER))

    def spectrum(self, omega: Array) -> Array:
        """At increasing frequencies, from 0 on."""
        found = [2 * self.reading @ Pinned(self.chain, 0).backward(self.values)] * int(
            omega[0] == 0
        )
        while (ahead := omega[len(found) :]).size:
            group = ahead[ahead <= _RANGE * ahead[0]]
            found.extend(self._in_a_group(group))
        return np.array(found)

    def _in_a_group(self, omega: Array) -> Array:
        """By Arnoldi's method on the resolvent R at a rate s: iω − B = (iω − s) + R⁻¹."""
        rate = math.sqrt(omega[0] * omega[-1])
        solve, units = self._step(1 / rate), self.units
        start, before = self.values / units, np.full(omega.size, np.nan)
        for basis, small in propagate.arnoldi(solve, start, range(10, _MOST_VECTORS + 1, 10)):
            matrices = np.eye(len(small)) + (1j * omega / rate - 1)[:, None, None] * small
            parts = np.linalg.solve(
                matrices, np.broadcast_to(small[:, :1], (omega.size, len(small), 1))
            )
            found = (
                2
                * np.linalg.norm(start)
                / rate
                * (parts[:, :, 0] @ (basis @ (self.reading * units))).real
            )
            if np.allclose(found, before, _CONVERGED, 0):
                return found
            before = found
        if omega.size == 1:
            return np.full(1, np.nan)
        return np.concatenate([self._in_a_group(part) for part in np.array_split(omega, 2)])


def check_variance(observable: Function, law: Law, limit: float) -> None:
    """`limit` is the order from which moments of x do not exist."""
    low, middle, high = law.quantile(np.array([0.25, 0.5, 0.75]))[0]
    for outward, end in zip((-1, 1), law.mesh.faces[[0, -1]], strict=True):
        if limit == math.inf or abs(end - middle) < 1e3 * (high - low):  # a wall stands there
            continue
        ways = abs(end - middle) * np.logspace(-2, 0, 2048)
        sizes = np.abs(observable(middle + outward * ways)).reshape(8, -1).max(axis=1)
        growth = power_law.fitted(ways[255::256], np.log(sizes + _EMPTY))
        if round(2 * growth, 2) >= limit:
            raise NoAnswer(
                f"the observable has no variance, since moments exist only below order {limit:g}; "
                "give one that is bounded, such as 'tanh(x)' or 'cos(x)'"
            )


def foci_for(observable: Function, law: Law) -> list[Focus]:
    """Where the observable bends, as far out as enough walkers get."""
    faces, mass = law.mesh.faces, law.mass[0]
    below = np.cumsum(mass)
    held = np.minimum(below, 1 - below + mass) > _RARE
    low, widths, tail = (
        faces[:-1][held],
        np.diff(faces)[held],
        np.minimum(below, 1 - below + mass)[held],
    )
    x = low[:, None] + widths[:, None] * _SHARES[::8]
    values = observable(x)
    mean = mass[held] @ values.mean(axis=1)
    spread = math.sqrt(mass[held] @ ((values - mean) ** 2).mean(axis=1))
    if np.ptp(values) <= 1e-12 * abs(mean):
        raise ValueError("the observable is the same wherever walkers are; give one that varies")
    # Over a step so short that it resolves any ripple that the foci could follow.
    quartiles = law.quantile(np.array([0.25, 0.75]))[0]
    h = np.minimum(widths[:, None] / 16, np.ptp(quartiles) / 1000)
    x = np.clip(x, faces[0] + h, faces[-1] - h)
    bend = np.abs(observable(x - h) + observable(x + h) - 2 * observable(x)) / h**2
    size = np.abs(values - mean).max(axis=1) + spread
    bend = np.where(bend * h**2 > 1e-12 * np.abs(values), bend, 0).max(axis=1)
    cores = 2 * np.sqrt(size / (bend + _EMPTY)) * (2 * tail) ** (-1 / 8)
    count = np.cumsum(widths / cores)
    # Those nearest to the median, if there are too many.
    marks = np.interp(0.5, below[held], count) + np.arange(-_MOST_FOCI // 2, _MOST_FOCI // 2 + 1)
    marks = marks[(marks > count[0]) & (marks < count[-1])]
    return [*map(Focus, np.interp(marks, count, low + widths), np.interp(marks, count, cores))]
