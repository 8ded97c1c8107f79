"""The autocovariance of an observable g in the stationary state, and its power spectrum.

With the generator B, the covariance over a time t is ⟨g exp(Bt) g⟩, if g has the mean 0. Its
transform is 2 Re ⟨g (iω − B)⁻¹ g⟩.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from levytab._checks import Array
from levytab._errors import NoAnswer, Unresolved
from levytab._input.observable import Function
from levytab._solver import propagate
from levytab._solver.chain import Chain, Pinned
from levytab._solver.law import Law
from levytab._solver.mesh import Focus
from levytab._solver.propagate import Solver
from levytab._solver.steady.ends import End, far_ends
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
_CONSTANT = 1e-12  # relative: an observable that varies less shows only its rounding
_NOTHING = 1e-20  # of the variance, times the weight of the rarest well
_EMPTY = 1e-300


class Found(NamedTuple):
    """On one mesh, by lag or by frequency."""

    value: Array
    size: Array  # that its errors are measured against
    beyond: Array  # the doubt about what lies beyond the mesh, as a share of the size
    within: Array  # the same about what is finer than its states
    borderline: bool = False  # an infinite value may be only very large


@dataclass(frozen=True, eq=False)
class Fluctuations:
    chain: Chain
    values: Array  # of g by state, less its mean
    reading: Array  # the same times the states' weights
    units: Array  # in which each state counts as much as it may add to a covariance
    squares: Array  # the variance by state, with what the states do not resolve
    waves: Array  # of g within each state: at least 1, and no more than its samples show
    ends: list[End]

    @classmethod
    def of(cls, state: State, observable: Function, power_law: bool) -> Self:
        """A ripple finer than a state is averaged. It adds to the variance, and decays at once."""
        nodes, weights = _GAUSS
        # Where no walker gets, g need not be finite.
        x, widths = state.x[state.outermost], state.widths[state.outermost]
        low, high = x + widths / 2 * nodes[[0, -1]]
        whole, half = (
            observable(np.clip(state.x[:, None] + state.widths[:, None] * part * nodes, low, high))
            for part in (1 / 2, 1 / 4)
        )
        usual = whole[np.argmax(state.weights), 0]  # without it, a rare change keeps its digits
        whole, half = whole - usual, half - usual

        def at_states(whole: Array, half: Array) -> Array:
            """Where g is smooth the two means err in the ratio 4 to 1."""
            wide, narrow = whole @ weights / 2, half @ weights / 2
            smooth = np.abs(np.diff(whole, 4)).max(axis=1) < 1e-3 * np.ptp(whole, axis=1)
            return np.where(smooth, (4 * narrow - wide) / 3, wide)

        if np.ptp(whole) <= _CONSTANT * abs(usual):
            raise ValueError(
                f"the observable is the same wherever walkers are, from x={low:.3g} to {high:.3g}; "
                "give one that varies there"
            )
        values = at_states(whole, half)
        mean = state.weights @ values
        with np.errstate(over="ignore", invalid="ignore"):
            squares = state.weights * at_states((whole - mean) ** 2, (half - mean) ** 2)
        if not (np.isfinite(squares).all() and squares.sum() > 0):
            raise Unresolved(
                "the observable's variance cannot be resolved, and may be infinite; give one that "
                "grows less"
            )
        values, spread = values - mean, np.sqrt(squares.sum())
        if not power_law:
            values = _level_far_out(values, squares, state)
        units = spread / np.sqrt(np.abs(state.weights) + _EMPTY)
        units = np.minimum(units, _FAINTEST * (np.abs(values) + spread))
        crossings = np.diff(whole > whole.mean(axis=1, keepdims=True)).sum(axis=1)
        waves = np.maximum(crossings / 2, 1)
        ends = End.both(state, values / spread, power_law)
        return cls(state.chain, values, state.weights * values, units, squares, waves, ends)

    def _step(self, time: float) -> Solver:
        """In the units. Constants are left out, since they change no covariance."""
        resolvent = Pinned(self.chain, 1 / time)
        return lambda u: resolvent.backward(u * self.units / time) / self.units

    def correlation(self, times: Array) -> Found:
        """Walkers beyond the mesh may keep their share of the variance for any time.

        A ripple within a state may keep its share until walkers have crossed one of its waves.
        """
        variance, later = self.squares.sum(), times > 0
        found = propagate.evolve(self._step, _LOOSER * self.values / self.units, times)
        value = np.where(later, found @ (self.reading * self.units / _LOOSER) / variance, 1)
        beyond = sum(end.bound(self.squares) for end in self.ends) / variance
        ripples = np.abs(self.squares - self.reading * self.values) / variance
        crossing = np.abs(self.chain.among.sum(axis=1)) * self.waves
        within = np.array([ripples @ np.exp(-crossing * time) for time in times])
        return Found(value, np.ones(times.size), np.where(later, beyond, 0), within * later)

    def spectrum(self, omega: Array) -> Found:
        """At increasing frequencies, from 0 on. Only at 0 is a tail summed to infinity."""
        found, borderline = [], False
        if omega[0] == 0:
            terms = 2 * self.reading * Pinned(self.chain, 0).backward(self.values)
            rests = [end.rest(terms) for end in self.ends]
            whole = terms.sum() + sum(rest.missing for rest in rests)
            found.append((whole, sum(rest.doubt for rest in rests)))
            endless = [rest.borderline for rest in rests if rest.missing == math.inf]
            borderline = bool(endless) and all(endless)
        while (ahead := omega[len(found) :]).size:
            found.extend(self._in_a_group(ahead[ahead <= _RANGE * ahead[0]]))
        value, doubt = np.array(found).T
        return Found(value, np.abs(value), doubt / np.abs(value), np.zeros(omega.size), borderline)

    def _in_a_group(self, omega: Array) -> list[tuple[float, float]]:
        """Values, with the doubt about the ends.

        By Arnoldi's method on the resolvent R at a rate s: iω − B = (iω − s) + R⁻¹.
        """
        rate = math.sqrt(omega[0] * omega[-1])
        solve, units = self._step(1 / rate), self.units
        start, before = self.values / units, np.full(omega.size, np.nan)
        reading = 2 * np.linalg.norm(start) / rate * self.reading * units
        for basis, small in propagate.arnoldi(solve, start, range(10, _MOST_VECTORS + 1, 10)):
            matrices = np.eye(len(small)) + (1j * omega / rate - 1)[:, None, None] * small
            first = np.broadcast_to(small[:, :1], (omega.size, len(small), 1))
            parts = np.linalg.solve(matrices, first)[:, :, 0].real
            found = parts @ (basis @ reading)
            if np.allclose(found, before, _CONVERGED, 0):
                by_state = (part @ basis * reading for part in parts)
                doubts = [sum(end.bound(terms) for end in self.ends) for terms in by_state]
                return list(zip(found, doubts, strict=True))
            before = found
        if omega.size == 1:
            return [(math.nan, math.nan)]
        return [own for part in np.array_split(omega, 2) for own in self._in_a_group(part)]


def _level_far_out(values: Array, squares: Array, state: State) -> Array:
    """Where a light tail adds nothing, the states are too wide to follow a steep observable."""
    rarest_well = np.abs(state.weights[state.chain.homes]).min()
    counting = np.flatnonzero(~(np.abs(squares) < _NOTHING * rarest_well * squares.sum()))
    return values[np.clip(np.arange(values.size), counting[0], counting[-1])]


def check_variance(observable: Function, law: Law, limit: float) -> None:
    """`limit` is the order from which moments of x do not exist."""
    for middle, end in far_ends(law) if limit < math.inf else []:
        outward, ways = (
            np.sign(end - middle),
            abs(end - middle) * np.logspace(-2, 0, 2048, endpoint=False),
        )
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
    if np.ptp(values) <= _CONSTANT * abs(mean):  # it may still vary in rarer places
        return []
    # Over a step so short that it resolves any ripple that the foci could follow.
    quartiles = law.quantile(np.array([0.25, 0.75]))[0]
    h = np.minimum(widths[:, None] / 16, np.ptp(quartiles) / 1000)
    x = np.clip(x, faces[0] + 2 * h, faces[-1] - 2 * h)
    bend = np.abs(observable(x - h) + observable(x + h) - 2 * observable(x)) / h**2
    size = np.abs(values - mean).max(axis=1) + spread
    bend = np.where(bend * h**2 > 1e-12 * np.abs(values), bend, 0).max(axis=1)
    cores = 2 * np.sqrt(size / (bend + _EMPTY)) * (2 * tail) ** (-1 / 8)
    count = np.cumsum(widths / cores)
    # Those nearest to the median, if there are too many.
    marks = np.interp(0.5, below[held], count) + np.arange(-_MOST_FOCI // 2, _MOST_FOCI // 2 + 1)
    marks = marks[(marks > count[0]) & (marks < count[-1])]
    return [*map(Focus, np.interp(marks, count, low + widths), np.interp(marks, count, cores))]
