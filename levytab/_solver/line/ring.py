"""The stationary state of a periodic process, on the cells of one period.

A jump that leaves the period lands in the same cell of another. How many periods it has gained is
its *turn*, and the turns in a unit of time give the velocity.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse

from levytab._checks import Array
from levytab._errors import NoAnswer, Unresolved
from levytab._process.description import Description
from levytab._process.process import Process
from levytab._results.samples import Estimate
from levytab._solver import driver
from levytab._solver.chain import Chain
from levytab._solver.law import Law
from levytab._solver.line import generator
from levytab._solver.line.steady import DETAIL
from levytab._solver.mesh import Focus, Mesh, Plan
from levytab._solver.solution import Solution
from levytab._solver.steady.state import State
from levytab._survey.line.cut_offs import warn_about_defaults
from levytab._survey.line.rates import Landscape, Rates
from levytab._survey.survey import Request

_RESOLUTIONS = 35.0, 70.0, 140.0, 280.0
_MOST_PAIRS = 2e7  # of cells within a jump of each other: some seconds of work
_MOST_TURNS, _NEAR_TURNS = 32, 3  # cell by cell: all of up to so many, and else the nearest
_TURNS_AN_OCTAVE = 3  # of the further ones; between these their rate is taken as a power law
_FAR_ERROR = 3e-4  # relative, of that, for a rate that is a power law only far out


@dataclass(frozen=True, eq=False)
class Ring:
    """On one mesh. The rates are between its live cells."""

    rates: Rates
    mesh: Mesh
    tilt: float

    @cached_property
    def mass(self) -> Array:
        """By live cell."""
        if self.rates.phi is not None and not self.tilt:
            mass = np.exp(generator.log_equilibrium(self.rates, self.mesh)[self.mesh.live])
            return mass / mass.sum()
        return self.chain.stationary()

    @cached_property
    def chain(self) -> Chain:
        origin, to, _, rate = self._near
        x = self.mesh.x[self.mesh.live]
        among = scipy.sparse.csr_array((rate * (origin != to), (origin, to)), (x.size, x.size))
        if self._turns < self._reach:
            among = among.toarray() + self._far[0] * (1 - np.eye(x.size))
        return Chain(among, np.zeros(x.size), generator.homes(self.rates, x, np.ones(x.size)))

    def velocity(self) -> tuple[float, float]:
        """With its relative doubt.

        Turns are counted at the emptiest place, where the fewest walkers hop to and fro.
        """
        origin, to, turn, rate = self._near
        mass, period = self.mass, float(np.ptp(self.mesh.faces))
        cut = np.argmin(mass / self.mesh.widths[self.mesh.live])
        past = 1 * (np.arange(mass.size) > cut)
        turns = mass[origin] @ (rate * (turn + past[to] - past[origin]))
        if self._turns >= self._reach:
            return float(period * turns), 0.0
        rates, gains, last = self._far
        far = mass @ (gains + rates @ past - rates.sum(axis=1) * past)
        doubt = (abs(mass @ last) + _FAR_ERROR * abs(far)) / (abs(turns + far) or 1)
        return float(period * (turns + far)), float(doubt)

    @property
    def _reach(self) -> float:
        return self.rates.longest / float(np.ptp(self.mesh.faces))

    @property
    def _turns(self) -> int:
        return turns_of(self._reach)

    @cached_property
    def _near(self) -> tuple[Array, Array, Array, Array]:
        """Of each pair of cells: its origin, where it lands, its turn and its rate."""
        mesh, most, size = self.mesh, self._turns, self.mesh.live.size
        period, copies = np.ptp(mesh.faces), 2 * most + 1
        faces = (mesh.faces[:-1] + period * np.c_[-most : most + 1]).ravel()
        seam = mesh.live[0] and mesh.live[-1] and 0 not in self.rates.survey.breaks
        joined = np.tile(np.append(mesh.joined, seam), copies)[:-1]
        tiled = Mesh(np.append(faces, period * (most + 1)), np.tile(mesh.live, copies), joined)
        own = tiled.live & (np.arange(tiled.live.size) // size == most)
        pairs = generator.jump_rates(self.rates, tiled, own)[0].tocoo()
        (i, j), rate = pairs.coords, pairs.data
        i, j, rate = i[tiled.live[j]], j[tiled.live[j]], rate[tiled.live[j]]
        if self.rates.phi is not None:
            level = generator.log_equilibrium(self.rates, tiled)
            rate, back = generator.balanced(i, j, rate, level, tiled.widths)
            i, j, rate = np.append(i, j), np.append(j, i), np.append(rate, back)
        number = np.cumsum(mesh.live) - 1
        return number[i % size], number[j % size], j // size - i // size, rate

    @cached_property
    def _far(self) -> tuple[Array, Array, Array]:
        """Of the further turns: their rates, and by origin the turns that they gain.

        The last is what the second half of them, in ln z, gains by itself.
        """
        mesh, first = self.mesh, self._turns + 1
        x, widths, period = mesh.x[mesh.live], mesh.widths[mesh.live], np.ptp(mesh.faces)
        count = math.ceil(_TURNS_AN_OCTAVE * math.log2((self._reach + 2) / first)) + 1
        turns = np.unique(np.round(np.geomspace(first, self._reach + 2, count)))
        rates, gains, last = np.zeros((x.size, x.size)), np.zeros(x.size), np.zeros(x.size)
        for side in -1, 1:
            ways = side * (x - x[:, None])
            ends = (self.rates.longest - ways) / period  # as turns
            before = self._at_turn(x, side, ways, turns[0])
            for low, high in itertools.pairwise(turns):
                after = self._at_turn(x, side, ways, high)
                total, gained = _summed(before, after, low, high, ends, ways / period)
                rates, before = rates + total * widths, after
                gains += side * gained @ widths
                last += side * gained @ widths * (high**2 > first * self._reach)
        return rates, gains, last * (not self.rates.capped)

    def _at_turn(self, x: Array, side: int, ways: Array, turn: float) -> Array:
        """The rates as if there were no longest jump. Far out a position has lost its phase."""
        z, rates = ways + turn * np.ptp(self.mesh.faces), self.rates
        if rates.phi is not None and rates.kernel is not None:
            phi = rates.phi(x)
            return np.exp((phi[:, None] - phi) / 2) * rates.kernel(z)
        return rates.w(np.broadcast_to(x[:, None], z.shape), side * z)


def _summed(
    before: Array, after: Array, low: float, high: float, ends: Array, offsets: Array
) -> tuple[Array, Array]:
    """A rate over the turns from `low` to before `high`, and the same times the turn.

    It is a power of the length, which is the turn plus an offset. The sum over whole turns is an
    integral from half a turn before the first.
    """
    if high == low + 1:
        total = before * (low <= ends)
        return total, total * low
    with np.errstate(all="ignore"):
        power = np.nan_to_num(np.log(after / before) / np.log((high + offsets) / (low + offsets)))
    nodes, weights = np.polynomial.legendre.leggauss(2)
    half = np.clip(np.floor(ends) + 1 - low, 0, high - low) / 2
    turns = low - 0.5 + half * (1 + nodes[:, None, None])
    terms = before * ((turns + offsets) / (low + offsets)) ** np.clip(power, -50, 50) * half
    return np.tensordot(weights, terms, 1), np.tensordot(weights, terms * turns, 1)


def turns_of(reach: float) -> int:
    """Those that are followed cell by cell, if the longest jump covers so many periods."""
    return math.ceil(reach) if reach <= _MOST_TURNS else _NEAR_TURNS


@dataclass(frozen=True, eq=False)
class _Meshes:
    plan: Plan
    tilt: float
    refine: float

    @property
    def ladder(self) -> Iterator[float]:
        reach = self.plan.rates.longest / np.ptp(self.plan.extent)
        for resolution in _RESOLUTIONS:
            pairs = (
                self.plan.mesh(resolution).live.size ** 2 * 2 * min(reach, turns_of(reach) + 0.5)
            )
            if resolution == _RESOLUTIONS[0] or pairs < _MOST_PAIRS:
                yield resolution * self.refine

    @cached_property
    def ring(self) -> Any:
        """By resolution. The law and the velocity share the meshes."""
        return functools.cache(
            lambda resolution: Ring(self.plan.rates, self.plan.mesh(resolution), self.tilt)
        )

    def state(self, fineness: float) -> State:
        ring = self.ring(fineness)
        live = ring.mesh.live
        return State(ring.chain, ring.mesh.x[live], ring.mesh.widths[live], ring.mass)

    def law(self, fineness: float) -> Law:
        ring = self.ring(fineness)
        mass = np.zeros((1, ring.mesh.live.size))
        mass[0, ring.mesh.live] = ring.mass
        return Law(ring.mesh, mass, np.zeros(1), 0.0)


@dataclass(frozen=True, eq=False)
class RingSteady:
    solution: Solution
    landscape: Landscape
    own: _Meshes
    period: float

    @classmethod
    def of(cls, process: Process, domain: Any, refine: float) -> Self:
        landscape, period = Landscape(process, Request(domain)), float(process.period)
        rates, tilt = landscape.rates(None), landscape.tilt
        if tilt and rates.longest > _MOST_TURNS * period:
            raise Unresolved(
                f"under a tilt the solver follows jumps over at most {_MOST_TURNS} periods; choose "
                "a smaller eps2, or simulate"
            )
        cuts = (0.0, period) if 0 in rates.survey.breaks else ()
        own = _Meshes(
            Plan(rates, (0, period), [Focus(period / 2, period / 4)], cuts=cuts), tilt, refine
        )
        pair = driver.refined(
            own.law,
            lambda fine, coarse: float(fine.largest_gap(coarse.cdf).max()),
            own.ladder,
            driver.SETTLED_CDF / refine**2,
        )
        if np.isnan(pair.change):
            raise NoAnswer(
                "no jump joins the parts of a period, so each has a law of its own; raise eps2"
            )
        if tilt or rates.phi is None:
            warn_about_defaults(landscape)
        description = Description.of(process, None, math.inf).wrapped()
        return cls(
            Solution(description, None, np.zeros(1), pair.fine, pair.coarse), landscape, own, period
        )

    def velocity(self) -> Estimate:
        own, rates = self.own, self.own.plan.rates
        if rates.phi is not None and not own.tilt:  # detailed balance allows no current
            return np.zeros(()), np.zeros(())
        first = own.ring(next(own.ladder) / 2)
        if not first.velocity()[1] < 0.1:
            raise NoAnswer(
                "the jumps have no mean, or only one that rests on the very longest, so there is "
                "no velocity; choose a finite eps2"
            )
        origin, _, turn, rate = first._near
        crossing = self.period * float(first.mass[origin] @ np.abs(rate * turn))
        return driver.settled_velocity(
            lambda r: own.ring(r).velocity(), own.ladder, own.refine, crossing
        )

    def meshes(self, foci: Sequence[Focus]) -> _Meshes:
        warn_about_defaults(self.landscape)
        more = [focus._replace(strength=2 * DETAIL) for focus in foci]
        return replace(self.own, plan=replace(self.own.plan, foci=[*self.own.plan.foci, *more]))
