"""A process with a start and times, and the meshes that adapt to its solution."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from levytab._checks import Array, Interval
from levytab._errors import BadLandscape, BadStart, NoAnswer, Unresolved
from levytab._process.description import Description
from levytab._process.process import Coarsen, Process
from levytab._process.start import parse_start
from levytab._solver import driver, propagate, tails
from levytab._solver.law import Law
from levytab._solver.line import generator
from levytab._solver.line.resolution import affordable, ladder
from levytab._solver.mesh import Focus, Mesh, Plan
from levytab._solver.propagate import Solver, Sparse
from levytab._solver.solution import Solution, checked_times
from levytab._solver.spread import Spread, spread_of
from levytab._solver.whole_periods import whole_periods
from levytab._survey.line.cut_offs import warn_about_defaults
from levytab._survey.line.rates import Landscape, Rates
from levytab._survey.survey import Request

_PILOT_RESOLUTIONS = (6.0, 16.0)
_FARTHEST = 1e70
_CLIFF_HEIGHT = 20.0
_MOST_PERIODS = 1000  # that a law may spread over
_EMPTY = 1e-12  # probability that may lie beyond the mesh
_MOST_HOPS = 1e8  # in a step of time, up to which a plain factorisation keeps eight digits


def solve_line(
    process: Process, x0: Any, times: Array, coarsen: Coarsen, domain: Any, refine: float
) -> Solution:
    problem = Problem.of(process, x0, times, domain)
    rates = problem.landscape.rates(coarsen)
    plan = problem.plan(rates)
    pair = driver.refined(
        lambda resolution: problem.law(rates, plan.mesh(resolution), times),
        lambda fine, coarse: float(fine.largest_gap(coarse.cdf).max()),
        ladder(plan, refine),
        driver.SETTLED_CDF / refine**2,
    )
    warn_about_defaults(problem.landscape)
    description = Description.of(process, rates.delta, rates.survey.moment_limit)
    fine, coarse = pair.fine.moved(problem.origin), pair.coarse.moved(problem.origin)
    return Solution(description, rates.survey.target, times, fine, coarse)


@dataclass(frozen=True, eq=False)
class Problem:
    landscape: Landscape
    times: Array
    point: float | None  # the start, unless it is spread out
    spread: Spread | None
    stationary: bool = False
    origin: float = 0.0  # in a lattice, positions are counted from this multiple of the period

    @classmethod
    def of(cls, process: Process, x0: Any, times: ArrayLike, domain: Interval | None) -> "Problem":
        times = checked_times(times)
        first = times[times > 0].min(initial=np.inf) * process._pace
        size = (
            np.clip(first, 1e-60, 1e60) ** (1 / process.mu) if process.mu and first < np.inf else 1
        )
        landscape = Landscape(process, Request(domain, float(np.clip(size, 1e-40, 1e40))))
        start, survey = parse_start(x0, several=False, laws="densities"), landscape.survey
        if start.points is not None:
            survey.check_start(start.points[None])
            origin = float(whole_periods(start.points, survey.period or 0))
            point = float(start.points) - origin
            landscape = _holding(landscape, np.array([point, point]), domain)
            return cls(landscape, times, point, None, origin=origin)
        if not start.stationary:
            spread = spread_of(start.law, process.eps1, process.eps2)
        elif survey.target is None or landscape.phi is None:
            raise BadStart("the stationary law has no finite norm; give a point or a density")
        else:
            spread = Spread(survey.target, survey, landscape.phi.raw)
        origin = float(whole_periods(spread.survey.centre, survey.period or 0))
        held = _holding(landscape, spread.law.quantile(np.array([1e-10, 1 - 1e-10])), domain)
        stationary = start.stationary and held is landscape
        return cls(held, times, None, spread.moved(-origin), stationary, origin)

    @classmethod
    def settled(cls, landscape: Landscape) -> "Problem":
        """For the stationary state alone, also of rates that have no potential."""
        survey, phi = landscape.survey, landscape.phi
        if survey.target is None or phi is None:
            return cls(landscape, np.zeros(1), None, None, True)
        return cls(landscape, np.zeros(1), None, Spread(survey.target, survey, phi.raw), True)

    def settled_law(self, rates: Rates, mesh: Mesh) -> Law:
        mass = generator.settled_masses(rates, mesh)[None]
        return Law(mesh, mass, np.zeros(1), 0.0, self._shapes(rates, mesh))

    def settled_plan(self, rates: Rates) -> Plan:
        survey = rates.survey
        plan = Plan(rates, survey.domain, [Focus(survey.centre, survey.scale / 2)])
        law = self.settled_law(rates, plan.mesh(affordable(plan, 1, _PILOT_RESOLUTIONS[1])))
        if not np.isfinite(law.mass).all():
            raise NoAnswer("no jump joins the parts of the domain, so each has a law of its own")
        if rates.phi is None:
            self._check_contained(rates, law)
        return self._adapted(plan, law)

    @property
    def _last(self) -> float:
        """The time that a mesh is planned for. If only t = 0 is asked for, any one will do."""
        return float(self.times[-1]) or 1 / self.landscape.process._pace

    def law(self, rates: Rates, mesh: Mesh, times: Array) -> Law:
        matrix, total = generator.generator(rates, mesh)
        if not total.any():
            raise BadLandscape(
                "no jump is possible from anywhere; check the rates and the cut-offs"
            )
        start = self._start(rates, mesh)
        mass = np.zeros((times.size, start.size))
        resolvent = partial(_implicit_step, rates, mesh, matrix, start[mesh.live])
        mass[:, mesh.live] = propagate.evolve(resolvent, start[mesh.live], times)
        mass /= mass.sum(axis=1, keepdims=True)
        shapes = self._shapes(rates, mesh)
        if self.point is None:
            return Law(mesh, mass, np.zeros(times.size), 0.0, shapes)
        cell = int(np.argmax(start))
        atom = np.where(times > 0, np.exp(-total[cell] * np.maximum(times, 1e-300)), 1)
        atom = np.minimum(atom, mass[:, cell])
        mass[:, cell] -= atom
        return Law(mesh, mass, atom, self.point, shapes)

    def _shapes(self, rates: Rates, mesh: Mesh) -> tails.Shapes | None:
        """A tail is that of ρ*, of single long jumps out of the bulk, or of the start."""
        phi, mu, survey = self.landscape.phi, self.landscape.process.mu, rates.survey
        x, levels = tails.outwards(mesh), []
        if phi is not None and mu is not None and survey.period is None:
            level = phi.raw(x)
            levels = [
                level,
                level / 2 + (1 + mu) * np.log(np.hypot(x - survey.centre, survey.scale)),
            ]
        if self.spread is None or self.stationary:
            return tails.Shapes.of(levels, bounded=True) if levels else None
        return tails.Shapes.of([*levels, self.spread.phi(x)], bounded=False)

    def plan(self, rates: Rates) -> Plan:
        """Find out on coarse meshes where the probability goes, on the way too."""
        last = self._last
        first = self.times[self.times > 0].min(initial=last)
        times = np.union1d(
            np.geomspace(first, last, 2 + int(math.log2(last / first))),
            last * np.linspace(0.25, 1, 4),
        )
        plan, law = self._widest_plan(rates, times)
        plan = self._adapted(plan, law)
        resolution = affordable(plan, 1, _PILOT_RESOLUTIONS[1])
        return self._adapted(plan, self.law(rates, plan.mesh(resolution), times))

    def _widest_plan(self, rates: Rates, times: Array) -> tuple[Plan, Law]:
        survey = rates.survey
        foci = self._start_foci(rates)
        middle = foci[0].place
        extent = survey.domain
        reach = min(8 * rates.longest, _FARTHEST) + 8 * foci[0].core
        if survey.period is None:
            foci.append(Focus(survey.centre, survey.scale))
        elif rates.capped and not survey.uniform:
            self._check_spread(
                Plan(rates, (middle - reach, middle + reach), foci, start=self.point)
            )
        while True:
            if survey.period is not None:
                extent = (middle - reach, middle + reach)
            plan = Plan(rates, extent, foci, start=self.point)
            law = self.law(rates, plan.mesh(affordable(plan, 1, _PILOT_RESOLUTIONS[0])), times)
            if survey.period is None:
                self._check_contained(rates, law)
                return plan, law
            outer = np.abs(law.mesh.x - middle) > 0.7 * reach
            if reach >= _FARTHEST or law.mass[:, outer].sum(axis=1).max() < 1e-9:
                return plan, law
            reach *= 3

    def _check_spread(self, plan: Plan) -> None:
        """Foresee from early times how many periods the law will cover."""
        last, reach = self.times[-1], np.ptp(plan.extent) / 2
        early = self._last * np.geomspace(1e-9, 1, 31)
        law = self.law(plan.rates, plan.mesh(affordable(plan, 1, _PILOT_RESOLUTIONS[0])), early)
        low, middle, high = law.quantile(np.array([0.001, 0.5, 0.999])).T - plan.foci[0].place
        # Drift shows once the law has left its first well, and before it meets the mesh's end.
        i = int(np.argmax(np.append(np.maximum(-low, high)[:-1] > 0.7 * reach, True)))
        later = last / early[i]
        periods = (abs(middle[i]) * later + (high - low)[i] * later**0.5) / plan.rates.survey.scale
        if not periods <= _MOST_PERIODS:
            raise Unresolved(
                f"by t={last:g} the law spreads over about {periods:.0f} periods, past the "
                f"solver's limit of {_MOST_PERIODS}; solve for earlier times, from which drift and "
                "spread grow in proportion, or simulate"
            )

    def _check_contained(self, rates: Rates, law: Law) -> None:
        """The mesh turns jumps back at its ends, which is only right if none get there."""
        survey, (low, high) = rates.survey, rates.survey.domain
        for end, outward in ((low, -1), (high, 1)):
            near = np.abs(law.mesh.x - end) < min(rates.longest, 0.02 * (high - low))
            if rates.phi is not None:  # at the foot of a cliff, probability is not near its top
                with np.errstate(invalid="ignore"):
                    near &= ~(rates.phi(np.array([end])) - rates.phi(law.mesh.x) > _CLIFF_HEIGHT)
            near[0 if outward < 0 else -1] = True
            walled = bool(survey.walled[int(outward > 0)])
            if rates.phi is None:  # given by rates: closed if no jump leaves
                lengths = np.geomspace(1e-4 * rates.longest, rates.longest, 9)
                walled = not rates.w(np.array([end]), outward * lengths).any()
            crowding = not walled and law.mass[:, near].sum(axis=1).max() > 1e-6
            if crowding or not self.times[-1] * _flow_past(rates, law, end, outward) <= 1e-5:
                raise Unresolved(
                    f"probability reaches the end of the domain ({low:.4g}, {high:.4g}) by "
                    f"t={self.times[-1]:g}; give a wider domain= or earlier times"
                )

    def _start_foci(self, rates: Rates) -> list[Focus]:
        if self.spread is not None:
            return [Focus(self.spread.survey.centre, self.spread.survey.scale / 2)]
        assert self.point is not None
        return [Focus(self.point, self._smallest(rates))]

    def _smallest(self, rates: Rates) -> float:
        scale = rates.survey.scale
        shortest = min(rates.delta or rates.shortest, scale / 8)
        return max(shortest, 1e-9 * scale, 1e-9 * abs(self.point or 0))

    def _adapted(self, plan: Plan, law: Law) -> Plan:
        survey, faces = plan.rates.survey, law.mesh.faces
        below = law.cdf(faces)
        above = np.cumsum(np.append(law.mass, 0 * law.mass[:, :1], axis=1)[:, ::-1], axis=1)[
            :, ::-1
        ]
        above += law.atom[:, None] * (faces <= law.start)
        if self.spread is not None:
            start = self._start(plan.rates, law.mesh)
            below = np.vstack([below, np.cumsum(np.append(0, start))])
            above = np.vstack([above, np.cumsum(np.append(start, 0)[::-1])[::-1]])
        tail = np.minimum(below.max(axis=0), above.max(axis=0))
        used = np.flatnonzero(
            (tail > _EMPTY) | (np.abs(faces - plan.foci[0].place) <= 4 * plan.foci[0].core)
        )
        extent = faces[max(used[0] - 2, 0)], faces[min(used[-1] + 2, faces.size - 1)]
        # Beside a wall the tail is small only because the wall is near.
        walls = np.abs(faces[:, None] - survey.breaks).min(axis=1, initial=np.inf) < survey.scale
        local = np.interp(faces, law.mesh.x, law.mass.max(axis=0) / law.mesh.widths) * survey.scale
        share = np.where(walls, np.maximum(tail, np.minimum(local, 0.5)), tail)
        weight = np.clip(2 * share, 1e-6, 1) ** (1 / 6)

        low, near_low, middle, near_high, high = law.quantile(
            np.array([0.2, 0.45, 0.5, 0.55, 0.8])
        ).T
        cores = np.maximum(
            np.minimum((high - low) / 2, 5 * (near_high - near_low)), self._smallest(plan.rates)
        )
        foci = list(plan.foci[:1])
        if self.point is not None:
            # Walkers that have made no long jump yet form a spike, as narrow as the mesh shows it.
            peak = law.mass.max(axis=0) / law.mesh.widths
            spike = 0.1 / max(np.interp(self.point, law.mesh.x, peak), 1e-300)
            core = min(cores.min(), spike, survey.scale) if law.atom.max() < 1e-4 else 0
            foci = [Focus(self.point, max(core, self._smallest(plan.rates)))]
        for place, core in zip(middle, cores, strict=True):
            if all(math.hypot(place - f.place, f.core) > 1.5 * core for f in foci):
                foci.append(Focus(place, core))
        return replace(plan, extent=extent, foci=foci, weight=_interpolating(faces, weight))

    def _start(self, rates: Rates, mesh: Mesh) -> Array:
        if self.point is not None:
            distance = np.maximum(mesh.faces[:-1] - self.point, self.point - mesh.faces[1:])
            start = np.zeros(distance.size)
            start[np.argmin(np.where(mesh.live, distance, np.inf))] = 1
            return start
        assert self.spread is not None
        if self.stationary and rates.survey.period is None:
            return generator.settled_masses(rates, mesh)
        start = np.diff(self.spread.law.cdf(mesh.faces))
        if not start[mesh.live].sum() >= 1 - 1e-6:
            raise BadStart("the density to start from has mass where Φ = inf; make it 0 there")
        return start * mesh.live / start[mesh.live].sum()


def _holding(landscape: Landscape, needed: Array, domain: Interval | None) -> Landscape:
    """The landscape, surveyed again if its domain lacks the interval that the start needs."""
    low, high = landscape.survey.domain
    if landscape.survey.period is not None or (low <= needed[0] and needed[1] <= high):
        return landscape
    if domain is not None:
        raise BadStart(f"the start lies outside domain={domain}; widen it")
    spare = 0.1 * (max(high, needed[1]) - min(low, needed[0]))
    wider = (
        needed[0] - spare if needed[0] < low else low,
        needed[1] + spare if needed[1] > high else high,
    )
    return Landscape(landscape.process, Request(wider))


def _implicit_step(rates: Rates, mesh: Mesh, matrix: Sparse, start: Array, shift: float) -> Solver:
    """Solves (1 − shift · matrix) x = b. A chain is slower, but keeps its digits in a long step."""
    if shift * np.median(-matrix.diagonal()) < _MOST_HOPS:
        return propagate.resolvent(matrix, shift)
    resolvent = generator.chain_of(rates, mesh, matrix, start).resolvent(1 / shift)
    return lambda b: resolvent.forward(b / shift)


def _flow_past(rates: Rates, law: Law, end: float, outward: int) -> float:
    """Roughly the most probability per unit time that would jump over an end of the domain."""
    survey, reach = rates.survey, rates.longest
    marks = outward * (np.append(survey.landmarks, survey.breaks) - end)
    past = np.geomspace(1e-4 * min(survey.scale, reach), reach, 200)
    past = np.union1d(past, marks[(marks > past[0]) & (marks < reach)])
    cells = np.flatnonzero(law.mass.max(axis=0) > 1e-14)
    x = law.mesh.x[cells, None]
    z = end - x + outward * (past[1:] + past[:-1]) / 2
    possible = (np.abs(z) >= rates.shortest) & (np.abs(z) <= reach)
    rate = np.zeros(z.shape)
    rate[possible] = rates.w(np.broadcast_to(x, z.shape)[possible], z[possible])
    return float((law.mass[:, cells] @ (rate @ np.diff(past))).max())


def _interpolating(x: Array, values: Array) -> Callable[[Array], Array]:
    return lambda at: np.interp(at, x, values)
