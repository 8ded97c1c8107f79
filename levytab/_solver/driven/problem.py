"""A driven, switching or resetting model with a question, and its equation on any mesh."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from levytab._checks import Array
from levytab._errors import Unresolved
from levytab._input import hidden, pieces
from levytab._input.absorption import Sink
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._process.process import Coarsen, Process
from levytab._process.resetting import AnyModel, Resetting, states_of
from levytab._process.switching import Switching
from levytab._solver.driven.equation import Equation
from levytab._solver.driven.grid import Grid, foci
from levytab._solver.driven.langevin import LangevinLayout
from levytab._solver.driven.process_layout import ProcessLayout
from levytab._solver.driven.sinks import SampledSink
from levytab._solver.driven.space import Demand, Layout
from levytab._solver.driven.timing import Timing
from levytab._solver.langevin.nodes import sharpness
from levytab._solver.spread import law_of
from levytab._survey.target import Target

MARKS = np.array([1e-6, 0.05, 0.25, 0.5, 0.75, 0.95, 1 - 1e-6])  # quantiles that stand for a law
_PLACES = np.sinh(np.linspace(-3, 3, 97) + 0.0137)  # scales, at which it is watched in time
_RESET_CORE = 2e-3  # the share of walkers within the core of the cusp at a reset
_TIMED_SLACK = 2  # if the generator changes in time, a mesh twice as fine takes ten times as long
_RESET_LIVES = 3  # times between resets, for which walkers spread


@dataclass(frozen=True, eq=False)
class Problem:
    model: AnyModel
    layout: Layout
    grid: Grid
    timing: Timing | None  # None if the generator is constant
    reset: Array | Target | None  # a point or a density
    sink: SampledSink | None

    @classmethod
    def of(
        cls, model: AnyModel, demand: Demand, coarsen: Coarsen, sink: Sink | None = None
    ) -> Self:
        inner, reset = model.model if isinstance(model, Resetting) else model, _reset_of(model)
        span = model.cycle or (model.until and (demand.horizon or model.until))
        demand = _with_clocks(demand, model, reset)
        layout, timing = _layout(model, np.zeros(1), demand, coarsen), None
        if isinstance(inner, Switching):
            timing = Timing.of_schedule(inner.durations) if inner.durations else None
        elif span:
            x = _watched(layout.grid, demand)
            if inner.cycle:
                inner._landscape.check_cycle(x)
            timing = Timing.of_landscape(
                partial(_shape, inner, x), partial(_closer, inner, x), span
            )
            layout = _layout(model, timing.telling, demand, coarsen)

        grid = layout.grid
        if isinstance(inner, Switching) and inner.rates:
            grid = replace(grid, budget=grid.budget.shared(len(inner.models)))
        problem = cls(model, layout, grid, timing, reset, None)
        if reset is not None and not demand.leaving:
            problem = problem.starting(reset, 1 / problem.reset_rate, lasting=True)
        if sink is None:
            return problem
        sampled = SampledSink.of(sink, problem.grid, layout.noises)
        return replace(problem.with_foci(sampled.foci), sink=sampled)

    @property
    def reset_rate(self) -> float:
        return self.model.rate if isinstance(self.model, Resetting) else 0.0

    def settled(self, change: float, refine: float) -> float:
        """The change between two meshes that needs no finer one."""
        return change * (_TIMED_SLACK if self.timing else 1) / refine**2

    def with_foci(self, more: Array) -> Self:
        return replace(self, grid=self.grid.with_foci(more))

    def starting(self, start: Array | Target, time: float, lasting: bool = False) -> Self:
        """With nodes for the law so long after a start, or under `lasting` resets to there."""
        noises, width = self.layout.noises, self.layout.width
        spreads = [min(float(noise.spread(time)), width) for noise in noises]
        if isinstance(start, Target):
            marks, ends = start.quantile(MARKS[1:-1]), start.x[[0, -1]]
            cliffs = ends[start.density(ends) * np.ptp(marks) > 1e-3]
            own = foci(marks, np.gradient(marks)), foci(cliffs, min(*spreads, np.ptp(marks)) / 30)
            return self.with_foci(np.hstack(own))
        shares = [_RESET_CORE ** (1 / own.mu) if lasting else sharpness(own) for own in noises]
        core = np.min(np.multiply(spreads, shares))
        # Below the shortest jump a walker stays where it is.
        shortest = min(getattr(state, "eps1", 0) for state in states_of(self.model))
        return self.with_foci(foci(start, max(core, min(shortest, width / 8))))

    def equation(self, fineness: float) -> Equation:
        space = self.layout.space(self.grid, fineness)
        inner = self.model.model if isinstance(self.model, Resetting) else self.model
        return Equation(
            space,
            self.timing.stages(fineness) if self.timing else [],
            self.model.cycle,
            (inner.rates if isinstance(inner, Switching) else None) or (),
            self.reset_rate,
            self.reset,
            self.sink.in_cells(space.cells) if self.sink else np.zeros(space.x.size),
            self.grid.is_far(space.x, fineness),
            fineness,
        )

    def description(self, moment_limit: float) -> Description:
        found = Description.of(self.model, self.layout.delta, moment_limit)
        return found.wrapped() if self.grid.ring else found


def check_line(model: AnyModel) -> None:
    if model.dim == 2:
        raise Unresolved(
            "the solver takes switches, resets and sinks only on the line; in the plane use a run"
        )


def places_of(start: Array | Target) -> Array:
    return start.quantile(MARKS) if isinstance(start, Target) else start


def _reset_of(model: AnyModel) -> Array | Target | None:
    if not (isinstance(model, Resetting) and model.rate):
        return None
    return law_of(model.to) if model._is_law else np.array([model.to])


def _with_clocks(demand: Demand, model: AnyModel, reset: Array | Target | None) -> Demand:
    """With the places of a reset, and the time for which a clock lets walkers spread."""
    demand = replace(demand, timed=bool(model.cycle or model.until))
    if isinstance(model, Resetting) and reset is not None:
        places, life = places_of(reset), _RESET_LIVES / model.rate
        points = () if isinstance(reset, Target) or demand.leaving else (float(reset[0]),)
        return replace(
            demand,
            places=np.append(demand.places, places[demand.region.inside(places)]),
            horizon=min(demand.horizon or math.inf, life),
            first=min(demand.first, life),
            points=demand.points + points,
        )
    inner = model.model if isinstance(model, Resetting) else model
    rates = inner.rates if isinstance(inner, Switching) else None
    stay = model.cycle or (1 / min(filter(None, rates), default=math.inf) if rates else 0)
    return replace(demand, horizon=stay) if demand.settled else demand


def _layout(model: AnyModel, times: Array, demand: Demand, coarsen: Coarsen) -> Layout:
    models: Any = states_of(model)
    make = LangevinLayout.of if isinstance(models[0], Langevin) else ProcessLayout.of
    return make(models, times, demand, coarsen)


def _watched(grid: Grid, demand: Demand) -> Array:
    """Places at which the changes of a landscape matter."""
    low, high = grid.busy
    wells = grid.foci[0][(grid.foci[0] >= low) & (grid.foci[0] <= high)]
    # In a slow drive the scale is that of a free flight, which may be far wider than the room.
    around = (low + high) / 2 + min(grid.scale, grid.room[1] - grid.room[0]) * _PLACES
    within = low + (high - low) * (np.arange(32) + 0.37) / 32
    x = np.unique(np.concatenate([around, within, wells[:: 1 + wells.size // 32]]))
    return x[(x > grid.room[0]) & (x < grid.room[1]) & demand.region.inside(x)]


def _closer(model: Process | Langevin, x: Array, t: Array) -> Array:
    curve: Any = model._landscape.curve
    edges = pieces.near_its_edges(curve.written, t, x[x.size // 2])
    return np.append(edges, hidden.flanks(curve.pulses(t), t))


def _shape(model: Process | Langevin, x: Array, t: Array) -> Array:
    """By place and time: the force, or the rise of the potential to the next place."""
    values = model._in_time(x[:, None], t)
    if model._landscape.given == "force":
        return values
    with np.errstate(invalid="ignore"):
        apart = np.diff(x) > 1e-4 * np.median(np.diff(x))  # or else rounding would show
        return np.diff(values, axis=0)[apart]
