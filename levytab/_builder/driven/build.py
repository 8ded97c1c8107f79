"""From a driven, switching or resetting model to its stages and their timetable."""

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from levytab._builder.driven import coarsening, spacing
from levytab._builder.driven import process as in_stages
from levytab._checks import Array, Interval
from levytab._errors import BadLandscape, BadStart
from levytab._input import potentials
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._process.noise import Noise
from levytab._process.process import Coarsen, Process
from levytab._process.resetting import AnyModel, Resetting, states_of
from levytab._process.switching import Switching
from levytab._table.driven.reset import Reset, log_odds
from levytab._table.driven.tabulation import DrivenTabulation
from levytab._table.driven.timetable import Timetable
from levytab._table.langevin.tabulation import LangevinTabulation
from levytab._table.table import Table

Build = Callable[[Process, Any, Coarsen], Table]  # of a plain model, its domain and its δ

_UNSEEN = 1e-9  # the share of a law that may lie off a table
_SHARES_OF_A_REACH = 1, 0.25, 0  # that are tried in turn
_SAME_WALL = 1e-9  # of its place, or of the width of the bulk
_DRIVE_SPAN = 4  # spacings of the nodes; a sine with the default `tol` takes so many for a radian


def build_driven(
    model: AnyModel, tol: float, domain: Any, coarsen: Coarsen, build: Build, progress: bool | None
) -> Table:
    states: Any = states_of(model)
    reset, timetable = _reset(model), _timetable(model)
    if isinstance(states[0], Langevin):
        stages = _of_langevin(states, timetable.stays, reset.rate, tol, domain, coarsen)
    elif states[0]._driven:
        stages, timetable = _in_stages(states[0], reset, domain, coarsen, build, progress)
    else:
        stages = _of_processes(states, timetable.stays, reset, domain, coarsen, build)
    if model.dim == 1:
        _check_walls(stages)
    if reset.rate:
        _check_resets(stages, reset)
    delta, scene = min(stage.coarsen or math.inf for stage in stages), stages[0]._scene
    limits = [s._description.axis_limits or [s._description.moment_limit] * 2 for s in stages]
    shown, (x, y) = delta if delta < math.inf else None, np.min(limits, axis=0).tolist()
    return Table(
        Description.in_plane(model, shown, (x, y)) if scene else Description.of(model, shown, x),
        tol,
        max(stage.error for stage in stages),
        DrivenTabulation(tuple(stages), timetable, reset),
        None,
        _automatic=any(stage._automatic for stage in stages),
        _scene=scene and replace(scene, marginals={}),
    )


def _timetable(model: AnyModel) -> Timetable:
    inner = model.model if isinstance(model, Resetting) else model
    if not isinstance(inner, Switching):
        return Timetable.at_random([0])
    if inner.durations:
        return Timetable.scheduled(np.arange(len(inner.models)), np.cumsum(inner.durations))
    return Timetable.at_random(inner.rates or ())


def _reset(model: AnyModel) -> Reset:
    if not (isinstance(model, Resetting) and model.rate):
        return Reset.never(model.dim)
    if not model._is_law:
        return Reset(model.rate, np.array(model.to, float).ravel(), np.empty(0))
    shares = np.minimum(1 / (1 + np.exp(-log_odds())), 1 - 2.0**-53)
    with np.errstate(all="ignore"):
        found = np.asarray(potentials.quantile_function(model.to)[0](shares), float)
    known = np.flatnonzero(np.isfinite(found))  # the furthest tails may be beyond SciPy
    found = np.interp(np.arange(found.size), known, found[known])
    return Reset(model.rate, found[[found.size // 2]], found)


def _of_langevin(
    states: Sequence[Langevin],
    stays: Array,
    resets: float,
    tol: float,
    domain: Any,
    coarsen: Coarsen,
) -> list[Table]:
    # These need SciPy.
    from levytab._builder.driven.langevin import build_driven
    from levytab._builder.langevin.build import build_stages

    if states[0]._driven:
        return [build_driven(states[0], tol, domain, coarsen)]
    return build_stages(states, np.minimum(stays, 1 / max(resets, 1e-300)), tol, domain, coarsen)


def _of_processes(
    states: Sequence[Process],
    stays: Array,
    reset: Reset,
    domain: Any,
    coarsen: Coarsen,
    build: Build,
) -> list[Table]:
    first, found = [build(state, domain, coarsen) for state in states], []
    reach = max(map(_strayed, first, stays)) if len(states) > 1 else 0.0
    for state, table, stay in zip(states, first, stays, strict=True):
        delta = _delta(state, first, stay, reset) if coarsen == "auto" else coarsen
        if domain is None:
            own = reach if table._target else 0.0
            domains = (_wider(table, first, reset, own * share) for share in _SHARES_OF_A_REACH)
            table = _first_built(state, domains, delta, build) or table
        if table.coarsen != delta:
            table = build(state, domain, delta)
        found.append(replace(table, _automatic=coarsen == "auto" and delta is not None))
    return found


def _in_stages(
    model: Process, reset: Reset, domain: Any, coarsen: Coarsen, build: Build, progress: bool | None
) -> tuple[list[Table], Timetable]:
    first = in_stages.sketches(model, lambda still: build(still, domain, coarsen))
    _check_walls(first)
    times = spacing.nodes(model, first)
    delta = _delta(model, first, _DRIVE_SPAN * times[1], reset) if coarsen == "auto" else coarsen

    def one(still: Process) -> Table:
        table = build(still, domain, delta)
        if domain is None:
            table = _first_built(still, [_wider(table, first, reset, 0)], delta, build) or table
        return replace(table, _automatic=coarsen == "auto" and delta is not None)

    return in_stages.stages(model, first, times, one, progress)


def _delta(state: Process, first: list[Table], stay: float, reset: Reset) -> float | None:
    most = coarsening.shared(first)
    if most == math.inf and (state.mu is None or (stay == math.inf and not reset.rate)):
        return first[0].coarsen
    return coarsening.for_clocks(state, most, stay, reset.rate, first[0].tol)


def _usual(reset: Reset) -> Array:
    """The places of resets, without the furthest tails of a law."""
    if reset.quantiles.size:
        return reset.quantiles[np.abs(log_odds()) < -math.log(_UNSEEN)]
    return reset.places[: bool(reset.rate)]


def _first_built(
    state: Process, domains: Iterable[Interval | None], delta: Coarsen, build: Build
) -> Table | None:
    """A steep landscape has no table far out. Then a run refuses a walker that gets there."""
    for domain in filter(None, dict.fromkeys(domains)):
        with contextlib.suppress(ValueError):
            return build(state, domain, delta)
    return None


def _strayed(table: Table, stay: float) -> float:
    """How far walkers get in a stage that does not hold them. It is 0 if there is no such limit."""
    if table.dim == 2 or table._target or table.mu is None or math.inf in (table.eps2, stay):
        return 0.0
    variance = Noise(table.mu, table.sigma or 1, 0, 0, table.eps2).short(2, table.eps2) * stay
    # After an exponential time the law has the tails exp(−|x| √(2 / variance)).
    return -math.log(_UNSEEN) * math.sqrt(variance / 2) + table.eps2


def _wider(table: Table, tables: list[Table], reset: Reset, reach: float) -> Interval | None:
    """On the line, a domain that also holds the walkers of the other tables and of the resets.

    It goes on for the `reach` beyond the table's own, where no wall stands.
    """
    if table.dim == 2 or table._line.period:
        return None
    shares, walls = np.array([_UNSEEN, 1 - _UNSEEN]), table._line.rows.forbidden
    x = np.concatenate([_usual(reset), *(t._target.quantile(shares) for t in tables if t._target)])
    x = np.append(x, np.add(table.domain, [-reach, reach]))
    x = np.append(x[np.searchsorted(walls, x, "right") % 2 == 0], table.domain)
    wider = float(x.min()), float(x.max())
    return None if wider == table.domain else wider


def _check_walls(stages: Sequence[Table]) -> None:
    data: Any = stages[0]._tabulation
    ours, slack = _walls(stages[0]), _SAME_WALL * data.scale
    for theirs in map(_walls, stages[1:]):
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, _SAME_WALL, slack):
            x = np.append(np.setxor1d(ours, theirs), 0)[0]
            raise BadLandscape(
                f"a wall moves or comes and goes, as at x={x:.6g}, and would close over walkers; "
                "keep the same walls at all times, or use a steep slope in its place"
            )


def _walls(stage: Table) -> Array:
    data = stage._tabulation
    edges = data.rooms if isinstance(data, LangevinTabulation) else stage._line.rows.forbidden
    return edges[np.isfinite(edges)]


def _check_resets(stages: Sequence[Table], reset: Reset) -> None:
    for stage in stages:
        data: Any = stage._tabulation
        try:
            data.check_covers("a reset to x", _usual(reset))
        except ValueError as error:
            raise BadStart(str(error)) from None
