"""An exit problem in a surveyed landscape, and the meshes that suit it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse

from levytab._checks import Array, Interval
from levytab._solver.exit_start import ExitStart
from levytab._solver.line import generator
from levytab._solver.line.backward import LineBackward
from levytab._solver.mesh import Focus, Mesh, Plan
from levytab._solver.propagate import Sparse
from levytab._solver.whole_periods import whole_periods
from levytab._survey.line.rates import Rates
from levytab._survey.survey import not_confined

_SPARE_HEIGHT = 6.0  # walkers on their way out rarely climb further above the barrier
_LEAST_WEIGHT = 0.03  # of the mesh outside the interval, where cells only collect the exits
_LONGEST = 1e140  # of the jumps that land on the mesh, so that their squares are finite


@dataclass(frozen=True, eq=False)
class Leaving:
    """In a lattice, all its places are moved by whole periods to lie near 0."""

    plan: Plan
    start: ExitStart
    extent: Interval  # the interval, as far as walkers are followed

    @classmethod
    def of(cls, rates: Rates, start: ExitStart, extent: Interval, mirror: bool = True) -> Self:
        """An open side ends in a `mirror`. Without one, the mesh counts the jumps beyond it."""
        survey = rates.survey
        survey.check_start(start.places)
        low, high = extent
        if survey.period is None:  # the survey's domain closes an open side
            low, high = np.where(np.isfinite(extent), extent, survey.domain)
        if math.isinf(high - low):
            raise not_confined()
        origin = float(whole_periods(min(start.ends, key=abs), survey.period or 0))
        start, extent = start.moved(-origin), (low - origin, high - origin)
        return cls(_plan(rates, start, extent, mirror), start, extent)

    def on_mesh(self, resolution: float) -> LineBackward:
        rates, mesh = self.plan.rates, self.plan.mesh(resolution)
        followed = mesh.live & (mesh.x > self.extent[0]) & (mesh.x < self.extent[1])
        if rates.survey.period is None:
            followed &= (mesh.x > rates.survey.domain[0]) & (mesh.x < rates.survey.domain[1])
        starts = self._starts(mesh, followed)
        return LineBackward.of(rates, mesh, self.start.interval, followed, starts)

    def _starts(self, mesh: Mesh, followed: Array) -> Sparse:
        """By start and cell: its probability."""
        start = self.start
        if start.law is not None:
            mass = np.diff(start.law.cdf(mesh.faces)) * followed
        elif start.stationary:
            level = np.where(followed, generator.log_equilibrium(self.plan.rates, mesh), -np.inf)
            mass = np.exp(level - level.max())
        else:
            return _between_cells(start.places, mesh, followed)
        return scipy.sparse.csr_array(mass[None] / mass.sum())


def _between_cells(points: Array, mesh: Mesh, followed: Array) -> Sparse:
    cells = np.flatnonzero(followed)
    below, part = np.divmod(np.interp(points, mesh.x[cells], np.arange(cells.size)), 1)
    pair = cells[np.minimum(below.astype(int) + np.array([[0], [1]]), cells.size - 1)]
    entries = np.append(1 - part, part), (np.tile(np.arange(part.size), 2), pair.ravel())
    return scipy.sparse.csr_array(entries, (part.size, followed.size))


def _plan(rates: Rates, start: ExitStart, extent: Interval, mirror: bool) -> Plan:
    survey, ends, (low, high) = rates.survey, start.ends, extent
    core = min(high - low, survey.scale) / 2
    middle = float(
        np.median(start.places) if start.places.size else np.clip(survey.centre, low, high)
    )
    foci = [Focus(middle, core), *(Focus(end, core / 4, 0.5) for end in ends)]
    by_height = _by_height(rates, np.append(start.places, middle), ends)
    # By side: how far the mesh goes on, and the length over which its cells grow there.
    reach, is_end = min(rates.longest, _LONGEST), np.isfinite(start.interval)
    beyond = np.where(is_end, reach, 0 if mirror else max(reach, (high - low) / 2))
    fading = np.where(is_end, core, (high - low) / 8)

    def weight(x: Array) -> Array:
        outside = np.maximum(np.maximum((low - x) / fading[0], (x - high) / fading[1]), 0)
        return np.maximum(by_height(x) / (1 + outside), _LEAST_WEIGHT)

    return Plan(rates, (low - beyond[0], high + beyond[1]), foci, weight, ends)


def _by_height(rates: Rates, places: Array, ends: list[float]) -> Callable[[Array], Array]:
    """Less than 1 where Φ is so far above the easiest way out that coarse cells will do."""
    phi = rates.phi
    if phi is None or rates.survey.period:
        return np.ones_like
    known = np.concatenate([rates.survey.landmarks, places, [rates.survey.centre]])
    inner = known[-places.size - 1 :]

    def barrier(end: float) -> float:
        way = np.append(
            known[(known > min(end, inner.min())) & (known < max(end, inner.max()))], end
        )
        return float(np.nan_to_num(phi(np.append(way, inner)), nan=np.inf, posinf=np.inf).max())

    top = min(*map(barrier, ends), 1e300) + _SPARE_HEIGHT
    return lambda x: 0.1 + 0.9 / (1 + np.clip(np.nan_to_num(phi(x) - top), 0, 1e3) ** 2 / 16)
