"""The cells that suit several jump processes at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from levytab._checks import Array, Interval
from levytab._errors import NoAnswer, Unresolved
from levytab._process.noise import Noise
from levytab._process.process import Coarsen, Process, check_coarsen
from levytab._solver.driven import space
from levytab._solver.driven.grid import Budget, Grid, foci
from levytab._solver.driven.process import ProcessSpace
from levytab._solver.driven.space import Demand
from levytab._solver.mesh import Mesh
from levytab._survey import scan
from levytab._survey.line.cut_offs import warn_about_defaults
from levytab._survey.line.rates import Landscape, Rates
from levytab._survey.survey import Request, Survey

# The scheme is of second order, so it takes shorter steps than that of a Langevin equation.
_TIMED, _STILL = Budget(0.03, 160, 450, 900, 2500), Budget(0.02, 300, 1000, 2000, 5000)
_LANDMARKS_A_LENGTH = 4
_BREAK_SLOPE = 5.0  # the length grows so fast with the distance from a wall, a step or an edge
_BREAK_CORES = 1e-6, 1e-3  # of the scale, at least and at most
_LEAST_SHARE = 1e-6  # of the walkers; places with fewer get no coarser cells for it
_LEFT_OUT, _DECADES, _UNCONFINED = 8, (2, 20), 10  # as for a Langevin equation
_SPREADS, _MOST_PERIODS = 8, 20  # over which a lattice is followed, on each side
_SAME_PLACE = 1e-9  # scales, within which two surveys find one break


@dataclass(frozen=True, eq=False)
class ProcessLayout:
    models: Sequence[Process]
    rates: Sequence[Rates]  # one for each model; or of the only model, at several times
    demand: Demand
    grid: Grid
    faithful: Interval

    @classmethod
    def of(cls, models: Sequence[Process], times: Array, demand: Demand, coarsen: Coarsen) -> Self:
        if models[0]._driven and models[0].mu is None:
            raise Unresolved("the solver takes a t in a potential, but not in rates; simulate")
        landscapes = [_surveyed(model._at(t), demand) for model in models for t in times]
        deltas = [own.delta(check_coarsen(own.process, coarsen)) for own in landscapes]
        delta = None if None in deltas else min(filter(None, deltas))
        rates = [landscape.rates(delta) for landscape in landscapes]
        for landscape in landscapes[: len(models)]:
            landscape.survey.check_start(demand.places)
            warn_about_defaults(landscape, np.ptp(demand.region.hull))
        _check_walls(landscapes, demand)
        noises = [_noise_of(own.process, rate) for own, rate in zip(landscapes, rates, strict=True)]
        return cls(models, rates, demand, *_grid(rates, noises, models[0].period, demand))

    @property
    def noises(self) -> list[Noise]:
        return [_noise_of(*own) for own in zip(self.models, self.rates, strict=False)]

    @property
    def width(self) -> float:
        return min(rates.survey.width or math.inf for rates in self.rates)

    @property
    def delta(self) -> float | None:
        return self.rates[0].delta

    @property
    def moment_limit(self) -> float:
        mu = min(noise.mu for noise in self.noises)
        return min(_limit(rates, mu, self.demand) for rates in self.rates)

    def space(self, grid: Grid, fineness: float) -> ProcessSpace:
        parts, survey = grid.stretches(fineness), self.rates[0].survey
        faces, pins = np.unique(np.concatenate(parts)), np.array([part[0] for part in parts])
        period = (self.models[0].period or survey.period) if grid.ring else None
        for point in self.demand.points:
            faces = _centred(faces, point % period if period else point, pins)
        x = (faces[1:] + faces[:-1]) / 2
        live = np.any([~_in_a_wall(rates.survey, x) for rates in self.rates], axis=0)
        pinned = np.isin(faces[1:-1], pins)
        mesh = Mesh(faces, live, live[1:] & live[:-1] & ~pinned)
        return ProcessSpace(self.models, self.rates[: len(self.models)], self.demand, mesh, period)


def _centred(faces: Array, point: float, pins: Array) -> Array:
    """With a cell around the point, if there is room, so that the jumps from there are its own."""
    width = np.interp(point, (faces[1:] + faces[:-1]) / 2, np.diff(faces))
    if np.abs(np.append(pins, faces[-1]) - point).min() < 2 * width:
        return faces
    return np.union1d(faces[np.abs(faces - point) > width], point + width * np.array([-0.5, 0.5]))


def _in_a_wall(survey: Survey, x: Array) -> Array:
    return scan.within(survey.forbidden, survey.wrap(x))


def _surveyed(model: Process, demand: Demand) -> Landscape:
    hull, places = demand.region.hull, demand.places
    near = np.append(places, demand.ends)
    size = float(np.ptp(near)) if near.size else 0.0
    if not size and model.mu and demand.horizon:
        size = float(np.clip(model.sigma * demand.horizon ** (1 / model.mu), 1e-40, 1e40))
    size = size or 1.0
    if model.period:
        return Landscape(model, Request(demand.domain, size))
    bounded = math.isfinite(hull[1] - hull[0])
    if model.mu is None:
        return Landscape(model, Request(hull if bounded else demand.domain, size))
    try:
        region = hull if np.isfinite(hull).any() else None
        return Landscape(model, Request(demand.domain, size, region, places))
    except NoAnswer:  # alone it does not confine walkers on the open side
        return Landscape(model, Request(demand.domain, size, None, places))


def _noise_of(model: Process, rates: Rates) -> Noise:
    """The free flight with its jumps. Rates of the user's own pass for those of mu = 1."""
    if model.mu is not None:
        return Noise(model.mu, model.sigma, 0, 0, model.eps2)
    survey = rates.survey
    z = np.clip((survey.width or survey.scale) / 4, 2 * rates.shortest, rates.longest / 2)
    rate = float(rates.w(np.full(2, survey.centre), np.array([-z, z])).mean())
    return Noise(1.0, math.pi * rate * z**2 or 1.0, 0, 0, model.eps2)


def _check_walls(landscapes: Sequence[Landscape], demand: Demand) -> None:
    for own in landscapes:
        breaks = own.survey.breaks
        beside = _SAME_PLACE * 16 * (own.survey.scale + np.abs(breaks))
        x = np.append(breaks - beside, breaks + beside)
        x = x if own.survey.period else x[demand.region.inside(x)]
        for other in landscapes:
            if (unlike := x[_in_a_wall(own.survey, x) != _in_a_wall(other.survey, x)]).size:
                raise space.moving_walls(unlike[0])


def _limit(rates: Rates, mu: float, demand: Demand) -> float:
    """The order from which moments do not exist."""
    survey = rates.survey
    if survey.target is None:
        return math.inf if rates.capped else survey.moment_limit
    if demand.settled and demand.first == math.inf:
        return survey.moment_limit
    # In a finite time the tail is that of single jumps, which arrive as √ρ*.
    return math.inf if rates.capped else mu + (survey.moment_limit + 1) / 2


def _grid(
    all_rates: Sequence[Rates], noises: Sequence[Noise], period: float | None, demand: Demand
) -> tuple[Grid, Interval]:
    """With the stretch in which it follows the landscape."""
    surveys, ring = [rates.survey for rates in all_rates], bool(period and demand.settled)
    shaped = [survey for survey in surveys if not survey.uniform]
    wells = [] if period else [survey.centre for survey in shaped]
    near = np.concatenate([demand.places, demand.ends, np.clip(wells, *demand.region.hull)])
    busy = (0.0, period or 0.0) if ring or not near.size else (near.min(), near.max())
    spread = max(float(noise.spread(demand.horizon)) for noise in noises) if demand.horizon else 0
    finest = min(survey.scale for survey in shaped or surveys)
    scale = max(busy[1] - busy[0], spread, *(survey.scale for survey in shaped or surveys))

    followed = faithful = -math.inf, math.inf
    if ring:
        followed = busy
    elif period and shaped:
        hull, reach = demand.region.hull, min(_SPREADS * scale, _MOST_PERIODS * period)
        faithful = busy[0] - reach, busy[1] + reach
        followed = max(faithful[0], hull[0] - 2 * period), min(faithful[1], hull[1] + 2 * period)
    breaks = np.sort(np.concatenate([own.between(own.breaks, *followed) for own in surveys]))
    breaks = breaks[np.diff(breaks, prepend=-np.inf) > _SAME_PLACE * (finest + np.abs(breaks))]
    pins = np.union1d(breaks, demand.ends)

    wanted = [foci(near, finest / 2), foci(sum(busy) / 2, scale)]
    wanted += [foci(survey.centre, survey.scale) for survey in shaped if not period]
    gaps = np.diff(demand.ends)
    wanted.append(foci(demand.ends[:-1] + gaps / 2, gaps / 2))
    for survey in shaped:
        marks = survey.between(survey.landmarks, *followed)
        if marks.size > 1:
            share = np.max(
                [
                    _reached(*own, marks, busy, spread)
                    for own in zip(all_rates, noises, strict=True)
                ],
                axis=0,
            )
            weight = np.clip(2 * share, _LEAST_SHARE, 1) ** (1 / 6)
            wanted.append(foci(marks, _LANDMARKS_A_LENGTH * np.gradient(marks) / weight))

    shortest = min((rates.delta or rates.shortest) / 4 for rates in all_rates)
    core = np.clip(shortest, *(np.multiply(_BREAK_CORES, min(finest, gaps.min(initial=np.inf)))))
    mu = min(noise.mu for noise in noises)
    limit = min(min(_limit(rates, mu, demand) for rates in all_rates), 1e9)
    decades = float(np.clip(_LEFT_OUT / max(limit, 1e-9), *_DECADES))
    if any(survey.target is None for survey in surveys) and not demand.horizon:
        decades = max(decades, _UNCONFINED)
    seam = [0.0] * (ring and any(0 in survey.breaks for survey in surveys))
    grid = Grid(
        busy if ring else _room(all_rates, busy, demand),
        busy,
        scale,
        decades,
        np.hstack(wanted),
        np.union1d(pins, _first_landings(all_rates, demand, period if ring else None)),
        _TIMED if demand.timed else _STILL,
        demand.region.edges,
        ring,
        foci(np.append(pins, seam), core),
        _BREAK_SLOPE,
    )
    return grid, faithful


def _first_landings(all_rates: Sequence[Rates], demand: Demand, ring: float | None) -> Array:
    """The shortest jump from an atom, where the density has a step."""
    shortest = {rates.shortest for rates in all_rates if rates.shortest and not rates.delta}
    found = np.add.outer(demand.points, np.outer([-1, 1], list(shortest))).ravel()
    return found % ring if ring else found


def _reached(rates: Rates, noise: Noise, x: Array, busy: Interval, spread: float) -> Array:
    """Roughly the share of walkers that this model takes as far as x."""
    survey, edge = rates.survey, np.clip(x, *busy)
    free = (1 + np.abs(x - edge) / (spread + survey.scale)) ** -(2 if rates.capped else noise.mu)
    if survey.target is None or rates.phi is None:
        return free
    # A well beyond a barrier counts, and so does the barrier before it.
    with np.errstate(all="ignore"):
        found = np.exp(np.fmin(np.nan_to_num(rates.phi(edge) - rates.phi(x), nan=-np.inf), 0))
    below, above = np.maximum.accumulate(found), np.maximum.accumulate(found[::-1])[::-1]
    return np.where(x < edge, below, above)


def _room(all_rates: Sequence[Rates], busy: Interval, demand: Demand) -> Interval:
    """As far as jumps land. It is open on a side where one of the models lets walkers go."""
    ends, longest = [], max(rates.longest if rates.capped else math.inf for rates in all_rates)
    for side, outward in enumerate((-1, 1)):
        furthest = max(outward * _end(rates, side) for rates in all_rates)
        if furthest < outward * busy[side]:  # a start, a reset or an edge lies further out
            furthest = outward * busy[side] + (busy[1] - busy[0]) / 10
        edge = outward * demand.region.hull[side]
        if edge < math.inf:
            furthest = edge + longest
        ends.append(outward * furthest)
    return ends[0], ends[1]


def _end(rates: Rates, side: int) -> float:
    survey = rates.survey
    confined = survey.target is not None or (rates.phi is None and not survey.period)
    closed = not survey.period and (confined or survey.walled[side])
    return survey.domain[side] if closed else (2 * side - 1) * math.inf
