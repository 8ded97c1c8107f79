"""Builds the table of a Langevin equation with a `t`."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from levytab._builder.driven import stills, terms
from levytab._builder.langevin import build as plain
from levytab._checks import Array
from levytab._input.timed import Timed
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._process.process import Coarsen, own_delta
from levytab._solver.langevin import stationary
from levytab._solver.langevin.late_bias import late_bias
from levytab._survey.langevin.field import Field
from levytab._table import stretch
from levytab._table.langevin.drive import Drive
from levytab._table.langevin.tabulation import FLOW_SHARE, WELL_SHARE
from levytab._table.table import Table

_GOLDEN = (5**0.5 - 1) / 2
_FIRST_PHASES = (np.arange(3) * _GOLDEN + 0.0713) % 1  # at none of which a usual drive vanishes
_TIMES, _PLACES = 512, 512  # of the first grid
_TRIALS = 2**17  # pairs of a place and a time, off the grid, at which the terms are checked
_ROUNDS = 6  # in which the worst of those join the grid
_JOINING = 48
_OFF_GRID = 3  # budgets that a trial may miss by; the fit has spent its own on the grid


def build_driven(model: Langevin, tol: float, domain: Any, coarsen: Coarsen) -> Table:
    span, given, budget = model.cycle or model.until, own_delta(model, coarsen), FLOW_SHARE * tol
    assert span is not None
    survey = functools.cache(lambda t: plain.surveyed(model._at(t), domain))
    field, found, seen = _terms(model, survey, span, budget)
    force, noise, telling = _force(model, field), field.noise, stills.telling(seen)
    quickness = terms.quickness(found, force, span) if found.places.size else 0.0
    time = min(WELL_SHARE * field.wells.time, 1 / max(quickness, 1e-300))
    # The narrowest wells and the highest barriers feel δ most.
    worst = {
        min(telling, key=lambda still: still.wells.time),
        max(telling, key=lambda still: np.nan_to_num(still.wells.depths, posinf=0).max()),
    }
    lates = [late_bias(still, stationary.target_of(still), not given) for still in worst]
    fields = [stills.within(field, survey(t)) for t in found.times]
    flow, error, others = plain.flow_of(
        fields, time, lambda d: max(f(d) for f in lates), tol, given
    )
    flow = replace(flow, exponents=np.full(2, np.nan))
    if found.places.size:
        # A walker that rests at a break is let go only at the end of a step, up to a slab late.
        least = span * quickness / math.sqrt(8 * tol) * field.has_breaks
        checks = terms.checks(_curve(model), span)
        weights = terms.weights(found, force, checks, span, bool(model.cycle), least, budget)
        flow = replace(flow, drive=Drive(others - flow.cubics, weights, span, bool(model.cycle)))
    limit = min(still.moment_limit for still in seen) if noise.strength else math.inf
    description = Description.of(model._at(0), flow.delta, limit)
    return Table(
        description, tol, error + (2 + _OFF_GRID) * budget, flow, None, _automatic=not given
    )


def _curve(model: Langevin) -> Timed:
    curve = model._landscape.curve
    assert isinstance(curve, Timed)
    return curve


def _force(model: Langevin, field: Field) -> terms.Force:
    def force(x: Array, t: Array) -> Array:
        with np.errstate(all="ignore"):
            return replace(field, curve=lambda x: model._in_time(x, t)).raw(x)

    return force


def _terms(
    model: Langevin, survey: Callable[[float], Field], span: float, budget: float
) -> tuple[Field, terms.Cross, list[Field]]:
    """Also gives the joined survey, and all stills that were surveyed."""
    times, rng = [*span * _FIRST_PHASES], np.random.default_rng(0)
    t, x, trials = np.linspace(0, span, _TIMES + 1), np.empty(0), np.empty(0)
    pulses = _curve(model).pulses(t)
    t = np.append(t, pulses[:: 1 + pulses.size // _TIMES])
    for _ in range(_ROUNDS):
        seen = [survey(time) for time in times]
        field = stills.joined(seen)
        x = stills.sound(field, seen, np.append(x, _some_places(field, seen, _PLACES, rng)))
        if model.cycle:
            model._landscape.check_cycle(x)
        speed = field.wells.speed / 2  # about that of δ over the table's time
        found = terms.cross(_force(model, field), x, t, speed, budget)

        times += [time for time in found.times if time not in times]
        seen = [survey(time) for time in times]
        field = stills.joined(seen)
        trials = stills.sound(field, seen, _some_places(field, seen, _TRIALS, rng))
        moments = span * rng.random(trials.size)
        misses = _misses(found, _force(model, field), trials, moments, speed)
        if misses.max(initial=0) <= _OFF_GRID * budget:
            return field, found, seen
        worst = np.argsort(-misses)[:_JOINING]
        trials = trials[worst]
        x, t = np.append(x, trials), np.append(t, moments[worst])
    raise terms.too_many_terms(trials[0])


def _some_places(field: Field, seen: list[Field], count: int, rng: np.random.Generator) -> Array:
    """Half are in and around the bulk, and the others where the surveys have looked."""
    wells = rng.integers(field.wells.places.size, size=count // 4)
    near = stretch.unstretch(rng.uniform(-3, 3, wells.size), 0, 1) * field.wells.widths[wells]
    bulk = stretch.unstretch(rng.uniform(-4, 4, count // 4), field.centre, field.scale)
    known = [rng.choice(still.x, count // 2 // len(seen)) for still in seen]
    return np.concatenate([field.wells.places[wells] + near, bulk, *known])


def _misses(found: terms.Cross, force: terms.Force, x: Array, t: Array, speed: float) -> Array:
    own, true = force(x, found.times[:, None]), force(x, t)
    mixed = own[0]
    if found.places.size:
        mixed = mixed + (found.mixture(force, found.values(force, t)) * (own[1:] - own[0])).sum(0)
    size = np.maximum(np.abs(own).mean(axis=0), np.abs(true)) + speed
    return np.nan_to_num(np.abs(mixed - true) / size, nan=np.inf)
