"""Langevin equations on shared nodes.

Walkers move by the transpose of the backward equation, so that one matrix serves laws and exits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse

from levytab._checks import Array, Interval
from levytab._errors import NoAnswer, Unresolved
from levytab._input.potentials import Potential
from levytab._process.langevin import Langevin
from levytab._process.noise import Noise
from levytab._process.process import Coarsen, own_delta
from levytab._solver.driven import space
from levytab._solver.driven.grid import Budget, Grid, foci
from levytab._solver.driven.space import Demand, Level
from levytab._solver.langevin import forward, nodes, operator
from levytab._solver.langevin.jumps import Jumps
from levytab._solver.langevin.nodes import Plan
from levytab._solver.langevin.operator import Generator
from levytab._solver.law import Law
from levytab._survey.langevin.field import Field
from levytab._survey.langevin.survey_force import field_of
from levytab._survey.target import Target

# A matrix that changes in time is factorised some hundred times, and any other a few times.
_TIMED, _STILL = Budget(0.15, 160, 450, 900, 2500), Budget(0.11, 400, 1100, 2600, 6000)
_SHARP = {True: 1e-4, False: 1e-6}  # the core of an edge, by whether the matrix changes in time
_LEFT_OUT = 8  # decades of probability: so few walkers get past an open end
_DECADES = 3, 20  # at least and at most so far lies an open end,
_UNCONFINED = 10  # and so far if nothing says for how long walkers spread
_SAME_PLACE = 1e-6  # scales, within which two surveys find one wall or one step
_PARTS = 8  # cells of a law to a step between nodes


@dataclass(frozen=True, eq=False)
class LangevinLayout:
    models: Sequence[Langevin]
    fields: Sequence[Field]  # one for each model; or of the only model, at several times
    plans: Sequence[Plan]
    demand: Demand
    room: Interval  # between the walls
    grid: Grid
    delta: float | None

    @classmethod
    def of(cls, models: Sequence[Langevin], times: Array, demand: Demand, coarsen: Coarsen) -> Self:
        near = np.append(demand.places, demand.ends)
        hints = demand.domain or ((near.min(), near.max()) if near.size and np.ptp(near) else None)
        still = [model._at(t) for model in models for t in times]
        fields = [field_of(model, hints, demand.region.hull) for model in still]
        if models[0]._driven:
            fields = _without_moving_steps(fields)
        room = _shared_room(fields, demand)
        plans = [_plan(field, room, demand) for field in fields]
        delta, *_ = (own_delta(model, coarsen) for model in models)  # each model checks it
        return cls(models, fields, plans, demand, room, _grid(plans, room, demand), delta)

    @property
    def noises(self) -> list[Noise]:
        return [model._noise for model in self.models]

    @property
    def width(self) -> float:
        return min(field.wells.width if field.confines else math.inf for field in self.fields)

    @property
    def moment_limit(self) -> float:
        return min(_limit(field, self.demand) for field in self.fields)

    @property
    def faithful(self) -> Interval:
        return -math.inf, math.inf

    def space(self, grid: Grid, fineness: float) -> "LangevinSpace":
        return LangevinSpace(self, np.unique(np.concatenate(grid.stretches(fineness))), grid)


def _without_moving_steps(fields: list[Field]) -> list[Field]:
    """A step of the force that is not always in one place gets no node of its own."""
    near = _SAME_PLACE * fields[0].scale
    found = np.concatenate([field.steps for field in fields])
    often = (np.abs(found[:, None] - found) <= near).sum(axis=1) > min(len(fields) - 1, 1)
    steps = np.sort(found[often])
    steps = steps[np.diff(steps, prepend=-np.inf) > near]
    return [replace(field, steps=steps) for field in fields]


def _shared_room(fields: Sequence[Field], demand: Demand) -> Interval:
    if not demand.places.size and len(fields[0].rooms) > 1:
        raise NoAnswer("walls part the line into several stretches, each with a law of its own")
    rooms = np.array(
        [field.room_of(demand.places) if demand.places.size else field.rooms[0] for field in fields]
    )
    within = np.clip(rooms, *demand.region.hull)
    near = _SAME_PLACE * min(field.scale for field in fields)
    for ends in within.T:
        if not np.isclose(ends, ends[0], rtol=0, atol=near).all():
            raise space.moving_walls(ends[np.argmin(np.abs(ends))])
    return float(rooms[:, 0].max()), float(rooms[:, 1].min())


def _limit(field: Field, demand: Demand) -> float:
    """The order from which moments do not exist. In a finite time no tail outgrows the noise's."""
    heavy = field.noise.is_heavy(0) or field.noise.is_heavy(1)
    limited = demand.horizon and not (demand.settled and demand.first == math.inf)
    in_time = field.noise.mu if heavy else math.inf
    return max(field.moment_limit, in_time) if limited else field.moment_limit


def _plan(field: Field, room: Interval, demand: Demand) -> Plan:
    """What this one force asks of the nodes."""
    own = _TIMED if demand.timed else _STILL  # ripples that it cannot afford are averaged out
    budget = nodes.Budget(*map(int, own[1:]))
    spread = float(field.noise.spread(demand.horizon)) if demand.horizon else 0.0
    low, high = np.clip(demand.region.hull, *room).tolist()
    if field.period and math.isinf(high - low):
        if demand.leaving:
            raise Unresolved("in a periodic force the solver needs a bounded region; give one")
        return Plan(
            field, (0, field.period), [], demand.places % field.period, ring=True, budget=budget
        )
    climbed = np.clip(np.append(demand.ends, demand.places), low, high) if demand.leaving else []
    around = demand.places if demand.places.size else np.clip([field.centre], low, high)
    return Plan(field, (low, high), [], around, climbed=list(climbed), spread=spread, budget=budget)


def _grid(plans: Sequence[Plan], walls: Interval, demand: Demand) -> Grid:
    fields, room, ring = [plan.field for plan in plans], plans[0].room, plans[0].ring
    wanted = np.hstack([plan.cones for plan in plans])
    ends = demand.ends[(demand.ends > room[0]) & (demand.ends < room[1])]
    busy = np.concatenate([*(plan.busy for plan in plans), ends])
    low, high = room if ring else (float(busy.min()), float(busy.max()))
    scale = max(high - low, *(_reach(plan, demand) for plan in plans))

    edges = np.concatenate([[end for end in room if math.isfinite(end) and not ring], ends])
    edges.sort()
    apart = np.diff(edges, prepend=-np.inf, append=np.inf)
    beside = np.min(wanted[1] + np.abs(edges[:, None] - wanted[0]), axis=1)
    cores = _SHARP[demand.timed] * np.minimum(2 * beside, np.minimum(apart[1:], apart[:-1]))
    steps = np.concatenate([plan.steps for plan in plans])
    steps = np.sort(steps)[np.diff(np.sort(steps), prepend=-np.inf) > _SAME_PLACE * scale]

    limit = min(min(_limit(field, demand) for field in fields), 1e9)
    decades = float(np.clip(_LEFT_OUT / max(limit, 1e-9), *_DECADES))
    if not (demand.horizon or all(field.confines for field in fields)):
        decades = max(decades, _UNCONFINED)
    return Grid(
        room,
        (low, high),
        scale,
        decades,
        np.hstack([wanted, foci(edges, cores)]),
        np.append(ends, steps),
        _TIMED if demand.timed else _STILL,
        demand.region.edges,
        ring,
    )


def _reach(plan: Plan, demand: Demand) -> float:
    """How far walkers get, by the noise or by a force that does not turn them round."""
    field = plan.field
    speed = 0 if field.confines or plan.ring else float(np.abs(field(plan.around)).max())
    return max(field.scale, plan.spread, speed * demand.horizon)


@dataclass(frozen=True, eq=False)
class LangevinSpace:
    layout: LangevinLayout
    nodes: Array
    grid: Grid

    @property
    def demand(self) -> Demand:
        return self.layout.demand

    @cached_property
    def _inner(self) -> Array:
        """The states of a generator. Those in a gap of the region are none here."""
        return self.nodes[:-1] if self.grid.ring else self.nodes[1:-1]

    @cached_property
    def _kept(self) -> Array:
        return self.layout.demand.region.inside(self._inner)

    @cached_property
    def x(self) -> Array:
        return self._inner[self._kept]

    @cached_property
    def cells(self) -> Array:
        halves = forward.subdivided(self.nodes, 2)[1::2]
        if self.grid.ring:
            halves = np.append(halves[-1] - self.nodes[-1], halves)
        return np.stack([halves[:-1], halves[1:]], axis=1)[self._kept]

    @property
    def doubt(self) -> float:
        return max(plan.doubt(self.nodes) for plan in self.layout.plans)

    @cached_property
    def _generators(self) -> list[Generator]:
        """By model. Those with one noise share its matrix."""
        layout, grid, made = self.layout, self.grid, dict[Noise, Generator]()
        breaks = np.append(grid.pins, [] if grid.ring else self.nodes[[0, -1]])
        fields = layout.fields[: len(layout.models)]
        for field in fields:
            if field.noise in made:
                continue
            jumps = Jumps(field.noise, layout.delta)
            if grid.ring:
                seam = [0.0] * any(_steps_at_the_seam(own) for own in layout.fields)
                breaks, nowhere = np.append(breaks, seam), np.zeros(self.x.size)
                made[field.noise] = operator.on_ring(field, self.nodes, jumps, breaks, nowhere)[0]
            else:
                made[field.noise] = operator.on_line(field, self.nodes, jumps, breaks, [])
        return [replace(made[field.noise], field=field) for field in fields]

    def _force(self, model: int, t: float) -> Array:
        if not self.layout.models[model]._driven:
            return self._still_forces[model]
        given = self.layout.models[0]._in_time
        first = self.layout.fields[0]
        now = replace(first, curve=Potential(lambda x: given(x, t), ""), tails=(None, None))
        force = now(self._inner) + self._ripples
        return np.where(np.isfinite(force), force, self._still_forces[0])  # only far out

    @cached_property
    def _still_forces(self) -> list[Array]:
        return [generator.force() for generator in self._generators]

    @cached_property
    def _ripples(self) -> Array:
        """What it takes to average out those that are finer than the nodes."""
        own, fields = self._generators[0], self.layout.fields
        gaps = [replace(own, field=field).force() - field(self._inner) for field in fields]
        return np.median(gaps, axis=0)

    def _rates(self, model: int, t: float) -> tuple[Array, Array, Array]:
        """Among the states; by gap and state, into the gaps; and the force."""
        force = self._force(model, t)
        among, tallies = self._generators[model].rates(force)
        among = among.toarray() if scipy.sparse.issparse(among) else among
        if self.grid.ring:
            return among, np.zeros((0, force.size)), force
        kept, gaps = self._kept, self._gaps
        into = np.zeros((len(gaps), kept.sum()))
        if not kept.all():
            within = (self._inner[~kept, None] >= gaps[:, 0]) & (
                self._inner[~kept, None] <= gaps[:, 1]
            )
            into += (among[np.ix_(kept, ~kept)] @ within).T
            among = among[np.ix_(kept, kept)]
        for side, last in enumerate((0, -1)):
            outside, end = tallies[side, kept], self.nodes[last]
            exit_ = (gaps[:, 0] <= end) & (end <= gaps[:, 1])
            into[exit_] += outside
            if not exit_.any():  # jumps stop at a wall, and at the far end of an open side
                among[:, last] += outside
                among[last, last] = 0
        return among, into, force[kept]

    @cached_property
    def _gaps(self) -> Array:
        """The stretches outside the region, with their ends."""
        edges = np.concatenate([[-np.inf], self.layout.demand.region.edges, [np.inf]])
        gaps = edges.reshape(-1, 2)
        return gaps[gaps[:, 0] < gaps[:, 1]]

    def level(self, model: int, t: float) -> Level:
        among, into, force = self._rates(model, t)
        noise = self.layout.noises[model]
        drift = noise.short(1, noise.eps2) if noise.eps2 < math.inf else 0
        return Level(among, into.sum(axis=0), force + drift)

    def homes(self, model: int, t: float) -> Array:
        force = self._force(model, t)
        homes = self._generators[model].chain(None, 0 * force, force).homes
        return np.minimum(np.searchsorted(self.x, self._inner[homes]), self.x.size - 1)

    def landing(self, model: int, t: float, y: Array) -> Array:
        jumps, x = Jumps(self.layout.noises[model], self.layout.delta), self.x[:, None]
        floor, ceiling = self.layout.room
        y = np.where(y < floor, -np.inf, np.where(y >= ceiling, np.inf, y))
        found = np.zeros((x.size, y.size))
        for (low, high), rate in zip(self._gaps, self._rates(model, t)[1], strict=True):
            # What does not jump past y is counted from the edge, like the walkers that flow out.
            within, up = np.clip(y, low, high), x < low
            near, far = np.abs(within - x), np.abs(np.where(up, high, low) - x)
            past = np.where(up, jumps.between(1, 0, near, far), jumps.between(0, 0, near, far))
            found += np.where(
                up, (rate[:, None] - past) * (y >= low), np.where(y >= high, rate[:, None], past)
            )
        return found

    def weights(self, start: Array | Target) -> Array:
        period = self.nodes[-1] if self.grid.ring else None
        return space.shared_out(start, self.x, self.cells, self.layout.demand.ends, period)

    def law(self, mass: Array) -> Law:
        """A mass is the density over the nodes' numbers, which Euler and Maclaurin's rule sums."""
        beside = np.pad(mass, ((0, 0), (1, 1)), "wrap" if self.grid.ring else "edge")
        below = np.cumsum(mass, axis=1) - mass / 2 - (beside[:, 2:] - beside[:, :-2]) / 24
        if self.grid.ring:
            below = below[:, 1:] - below[:, :1]
        return Law(*forward.cells(self.nodes, below, _PARTS), np.zeros(len(mass)), 0.0)


def _steps_at_the_seam(field: Field) -> bool:
    assert field.period is not None
    return bool(np.abs((field.steps / field.period + 0.5) % 1 - 0.5).min(initial=1) < 1e-3)
