"""Jump processes on shared cells.

The rates of a potential are those of the free flight, times exp[(Φ(x) − Φ(y)) / 2]. So the costly
integrals over the jumps are taken once, and each time or model only brings its own factors.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._errors import Unresolved
from levytab._input.pieces import Pieces
from levytab._process.process import Process
from levytab._solver.chain import homes_in
from levytab._solver.driven import space
from levytab._solver.driven.space import Demand, Level
from levytab._solver.law import Law
from levytab._solver.line import generator
from levytab._solver.mesh import Mesh
from levytab._survey.line.rates import Rates
from levytab._survey.target import Target

_SAMPLES = (np.arange(8) + 0.5) / 8  # of Φ in a cell
_HIGHEST = 1e30  # stands in for a Φ that is not finite, far from the walkers
_STEEPEST = 80.0  # a walker whose rates are larger than the free ones by more e-folds is slowed
_MOST_TURNS = 4  # periods that a jump is followed over cell by cell
_IMAGES, _IMAGE_SAMPLES = 400, 257  # further periods that are summed one by one, and where
_THIN = 1e-12  # of the mesh's scale: the cell that holds a second atom


class _Jumps(NamedTuple):
    """From each state to each cell, before Φ. On a ring the cells are those of several periods."""

    rates: Array
    gains: Array | None  # on a ring: the rates times the lengths
    total: Array  # by state, with the jumps that stay in its cell


@dataclass(frozen=True, eq=False)
class ProcessSpace:
    """Its states are the cells within the region, and then one for each atom."""

    models: Sequence[Process]
    rates: Sequence[Rates]  # by model
    demand: Demand
    mesh: Mesh
    period: float | None  # if it is a ring
    doubt: float = 0.0

    @cached_property
    def _own(self) -> Array:
        """The cells that are states."""
        return np.flatnonzero(self.mesh.live & self._region.inside(self.mesh.x))

    @property
    def _region(self) -> Pieces:
        return self.demand.region

    @cached_property
    def _atoms(self) -> Array:
        """With finitely many jumps, some walkers are still exactly where they were put."""
        finite = all(rates.shortest or rates.delta for rates in self.rates)
        return np.unique(self.demand.points) if finite else np.empty(0)

    @cached_property
    def _atom_weights(self) -> Array:
        return self._smooth_weights(self._atoms)

    @cached_property
    def x(self) -> Array:
        atoms = self._atoms % self.period if self.period else self._atoms
        return np.append(self.mesh.x[self._own], atoms)

    @cached_property
    def cells(self) -> Array:
        faces, own = self.mesh.faces, self._own
        nearest = self._atom_weights.argmax(axis=1)
        return np.stack([faces[own], faces[own + 1]], axis=1)[
            np.append(range(own.size), nearest).astype(int)
        ]

    @cached_property
    def _turns(self) -> int:
        reach = max(rates.longest for rates in self.rates) / (self.period or math.inf)
        return math.ceil(reach) if reach <= _MOST_TURNS else _MOST_TURNS // 2

    @cached_property
    def _targets(self) -> Mesh:
        """The cells that jumps land in."""
        mesh, turns = self.mesh, self._turns
        if not self.period:
            return mesh
        faces = (mesh.faces[:-1] + self.period * np.c_[-turns : turns + 1]).ravel()
        broken = any(0 in rates.survey.breaks for rates in self.rates)
        seam = mesh.live[0] and mesh.live[-1] and not broken
        joined = np.tile(np.append(mesh.joined, seam), 2 * turns + 1)[:-1]
        live = np.tile(mesh.live, 2 * turns + 1)
        return Mesh(np.append(faces, self.period * (turns + 1)), live, joined)

    @cached_property
    def _sources(self) -> Array:
        """The states' numbers among the targets."""
        return self._own + self._turns * self.mesh.live.size

    @cached_property
    def _jumps(self) -> list[_Jumps]:
        """By model. Potentials with one noise share them."""
        made: dict[object, _Jumps] = {}
        keys = [model._noise if model.mu else model for model in self.models]
        for key, model, rates in zip(keys, self.models, self.rates, strict=True):
            if key not in made:
                made[key] = self._integrated(model, rates)
        return [made[key] for key in keys]

    def _integrated(self, model: Process, rates: Rates) -> _Jumps:
        targets, kernel = self._targets, rates.kernel
        if kernel is not None:
            longest = min(model.eps2, float(np.ptp(targets.faces)))
            rates = replace(rates, w=lambda x, z: kernel(np.abs(z)) + 0 * x, longest=longest)
        sources = np.isin(np.arange(targets.live.size), self._sources)
        matrix, total = generator.jump_rates(rates, targets, sources)
        matrix, total = matrix[self._sources].toarray(), total[self._sources]
        if not self.period:
            return _Jumps(matrix, None, total)
        gains = matrix * (targets.x - targets.x[self._sources, None])
        if model.eps2 > self._turns * self.period:
            if kernel is None:
                raise _too_long()
            ways, middle = (
                self.mesh.x - self.mesh.x[self._own, None],
                self._sources[0] - self._own[0],
            )
            here = slice(middle, middle + self.mesh.live.size)
            further = _further(kernel, model.eps2, self.period, self._turns, ways)
            matrix[:, here] += further[0] * self.mesh.widths
            gains[:, here] += further[1] * self.mesh.widths
            total = total + further[0] @ self.mesh.widths
        return _Jumps(matrix, gains, total)

    def _phi(self, model: int, t: float, x: Array) -> Array:
        own = self.models[model]
        if own._driven:
            return own._in_time(x, t)
        assert own._phi is not None
        return own._phi(x)

    def _levels(self, model: int, t: float) -> tuple[Array, Array]:
        """By target: Φ/2 for the jumps out of it, and for those into it.

        Within a cell walkers are taken to be in equilibrium, which keeps detailed balance.
        """
        targets, period = self._targets, self.models[0].period or math.inf
        widths = np.minimum(targets.widths, period)
        x = targets.x[:, None] + widths[:, None] * (_SAMPLES - 0.5)
        phi = np.nan_to_num(self._phi(model, t, x), nan=_HIGHEST, posinf=_HIGHEST, neginf=-_HIGHEST)
        lowest = phi.min(axis=1)
        root = np.exp((lowest[:, None] - phi) / 2)
        arriving, held = np.log(root.mean(axis=1)), np.log((root**2).mean(axis=1))
        return lowest / 2 + arriving - held, np.where(targets.live, lowest / 2 - arriving, np.inf)

    def _factors(self, model: int, t: float) -> Array:
        """By state and target."""
        if self.models[model].mu is None:
            return 1.0 * self._targets.live[None]
        self._check_tilt(model, t)
        free, (leaving, arriving) = self._jumps[model].rates, self._levels(model, t)
        falls = np.where(free != 0, leaving[self._sources, None] - arriving, -np.inf)
        falls -= np.maximum(falls.max(axis=1, keepdims=True) - _STEEPEST, 0)
        # A negative share only corrects a moment. Where cells are too wide for Φ it must not grow.
        return np.exp(np.where(free < 0, np.minimum(falls, 1), falls))

    def _check_tilt(self, model: int, t: float) -> None:
        if self.period and self.models[model].eps2 > self._turns * self.period:
            here, there = self._phi(model, t, self.x[0] + np.array([0, self.period]))
            if not abs(there - here) < 1e-5:
                raise _too_long()

    def _into_cells(self, model: int, t: float) -> tuple[Array, Array]:
        """By state: the rates into the cells of the mesh, and the mean velocity."""
        free, factors = self._jumps[model], self._factors(model, t)
        rates, size = free.rates * factors, self._own.size
        speed = np.zeros(size) if free.gains is None else (free.gains * factors).sum(axis=1)
        staying = free.total - free.rates.sum(axis=1)
        rates = rates.reshape(size, -1, self.mesh.live.size).sum(axis=1)
        if self._atoms.size:  # from an atom, also a jump that stays in the cell is one
            weights = self._atom_weights
            rows = weights @ rates
            rows[:, self._own] += weights * staying
            rates, speed = np.vstack([rates, rows]), np.append(speed, weights @ speed)
        return rates, speed

    def level(self, model: int, t: float) -> Level:
        rates, speed = self._into_cells(model, t)
        among = np.zeros((self.x.size, self.x.size))
        among[:, : self._own.size] = rates[:, self._own]
        np.fill_diagonal(among, 0)
        return Level(among, rates @ ~self._region.inside(self.mesh.x), speed)

    def homes(self, model: int, t: float) -> Array:
        x = self.x[: self._own.size]
        if self.models[model].mu is None:
            return np.array([x.size // 2])
        return homes_in(np.nan_to_num(self._phi(model, t, x), nan=np.inf))

    def landing(self, model: int, t: float, y: Array) -> Array:
        mesh = self.mesh
        below = np.clip((y - mesh.faces[:-1, None]) / mesh.widths[:, None], 0, 1)
        return self._into_cells(model, t)[0] @ (below * ~self._region.inside(mesh.x)[:, None])

    def _smooth_weights(self, start: Array | Target) -> Array:
        mesh, own = self.mesh, self._own
        cells = np.stack([mesh.faces[own], mesh.faces[own + 1]], axis=1)
        cuts = mesh.faces[1:-1][~mesh.joined]
        return space.shared_out(start, mesh.x[own], cells, cuts, self.period)

    def weights(self, start: Array | Target) -> Array:
        smooth = self._smooth_weights(start)
        if isinstance(start, Target):
            return np.pad(smooth, ((0, 0), (0, self._atoms.size)))
        atoms = start[:, None] == self._atoms
        return np.hstack([smooth * ~atoms.any(axis=1, keepdims=True), atoms])

    def law(self, mass: Array) -> Law:
        spread, size = np.zeros((len(mass), self.mesh.live.size)), self._own.size
        spread[:, self._own] = mass[:, :size]
        if not self._atoms.size:
            return Law(self.mesh, spread, np.zeros(len(mass)), 0.0)
        first = size + int(np.searchsorted(self._atoms, self.demand.points[0]))
        law = Law(self.mesh, spread, np.maximum(mass[:, first], 0), float(self.x[first]))
        for other in set(range(size, self.x.size)) - {first}:
            law = _with_thin_cell(law, float(self.x[other]), mass[:, other])
        return law


def _with_thin_cell(law: Law, place: float, mass: Array) -> Law:
    """A `Law` has one atom. Another one is a cell that ends at its place."""
    mesh = law.mesh
    thin = _THIN * max(abs(place), float(np.interp(place, mesh.x, mesh.widths)))
    faces = np.union1d(mesh.faces, [place - thin, place])
    old = np.clip(np.searchsorted(mesh.faces, faces[1:]) - 1, 0, mesh.live.size - 1)
    masses = law.mass[:, old] * np.diff(faces) / mesh.widths[old]
    masses[:, np.searchsorted(faces, place) - 1] += mass
    finer = Mesh(faces, mesh.live[old], ~np.isin(faces[1:-1], mesh.faces[1:-1][~mesh.joined]))
    return replace(law, mesh=finer, mass=masses)


def _further(
    kernel: Callable[[Array], Array], eps2: float, period: float, turns: int, ways: Array
) -> tuple[Array, Array]:
    """Summed over the periods beyond so many: the kernel, and the kernel times the jump.

    Past the last image the kernel is a power law, whose sum over the periods is an integral.
    """
    way = period * np.linspace(-1, 1, _IMAGE_SAMPLES)
    counts = np.arange(turns + 1, _IMAGES + 1)
    z = way[:, None] + period * np.append(-counts, counts)
    rates = kernel(np.abs(z)) * (np.abs(z) <= eps2)
    total, gained = rates.sum(axis=1), (rates * z).sum(axis=1)
    if (last := (_IMAGES + 0.5) * period) < eps2:
        at_last, further = kernel(np.array([last, 2 * last]))
        mu = math.log2(at_last / further) - 1
        total += 2 * at_last * last / period * (1 - (last / eps2) ** mu) / mu
        gained -= 2 * at_last * last * way / period
    return np.interp(ways, way, total), np.interp(ways, way, gained)


def _too_long() -> Unresolved:
    return Unresolved(
        f"under a tilt, or with rates of your own, the solver follows jumps over at most "
        f"{_MOST_TURNS} periods; choose a smaller eps2, or simulate"
    )
