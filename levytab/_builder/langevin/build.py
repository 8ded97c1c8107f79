"""Builds the table of a Langevin equation: chooses δ, and fits the force with cubics."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from levytab import _checks
from levytab._builder.langevin import cubics
from levytab._checks import Array
from levytab._errors import Refusal, Unresolved
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._process.process import Coarsen, own_delta
from levytab._solver.langevin import stationary
from levytab._solver.langevin.late_bias import late_bias
from levytab._survey.langevin.field import Field
from levytab._survey.langevin.survey_force import field_of
from levytab._table.langevin.tabulation import (
    BIAS_SHARE,
    FLOW_SHARE,
    WELL_SHARE,
    LangevinTabulation,
)
from levytab._table.table import Table

T = TypeVar("T")

_FOR_EVER = 1e100
# Each time that δ is too long it falls by this, or by more if its bias is far too large.
_SHORTER, _MUCH_SHORTER = 0.7, 0.2
_LEAST_DELTA = 1e-25  # of the bulk's width; float32 holds no shorter jumps beside the longer ones


def build_langevin(model: Langevin, tol: float, domain: Any, coarsen: Coarsen) -> Table:
    given = own_delta(model, coarsen)
    return _in_domain(model, domain, lambda field: _table(model, field, tol, given))


def build_stages(
    models: Sequence[Langevin], stays: Array, tol: float, domain: Any, coarsen: Coarsen
) -> list[Table]:
    """For models that each last for so long. A free one has no scales, and takes the others'."""
    fields = [surveyed(model, domain) for model in models]
    free = [not (field.force.any() or field.has_breaks) for field in fields]
    times = [field.wells.time for field, is_free in zip(fields, free, strict=True) if not is_free]
    tables = []
    for model, field, is_free, stay in zip(models, fields, free, stays, strict=True):
        own = field
        if is_free and (time := min([stay, *times])) < _FOR_EVER:
            widths = np.minimum(
                field.noise.spread(time) + 0 * field.wells.widths, model.period or 1e99
            )
            own = replace(field, wells=replace(field.wells, widths=widths, times=0 * widths + time))
        tables.append(_table(model, own, tol, own_delta(model, coarsen)))
    return tables


def surveyed(model: Langevin, domain: Any) -> Field:
    return _in_domain(model, domain, lambda field: field)


def _in_domain(model: Langevin, domain: Any, use: Callable[[Field], T]) -> T:
    if domain is None:
        return use(field_of(model))
    domain = _checks.interval("domain", domain, finite=False)
    ends = [end for end in domain if np.isfinite(end)]
    hints = (ends[0], ends[1]) if len(ends) == 2 else None
    try:  # long jumps leave any domain, so the table covers the whole line if it can
        return use(field_of(model, hints))
    except Refusal:
        return use(field_of(model, hints, domain))


def _table(model: Langevin, field: Field, tol: float, given: float | None) -> Table:
    time, target = WELL_SHARE * field.wells.time, stationary.target_of(field)
    flow, error, _ = flow_of([field], time, late_bias(field, target, not given), tol, given)
    description = Description.of(model, flow.delta, field.moment_limit)
    return Table(description, tol, error + FLOW_SHARE * tol, flow, target, _automatic=not given)


def flow_of(
    fields: Sequence[Field],
    time: float,
    late: Callable[[float], float],
    tol: float,
    given: float | None,
) -> tuple[LangevinTabulation, float, Array]:
    """Of the first field. Also gives the error of the cubics, and those of the other fields."""
    field, noise = fields[0], fields[0].noise
    delta, bias = (given, late(given)) if given else _chosen(field, time, late, BIAS_SHARE * tol)
    bias = float(np.fmax(bias, noise.bias(delta, time)))
    reach = field.scale * 2.0**cubics.OCTAVES
    segments = np.clip(field.segments, field.centre - reach, field.centre + reach)
    speed = min(delta, float(noise.spread(time))) / time
    fit = cubics.fit(fields, segments, noise.coarse(delta).drift, speed, FLOW_SHARE * tol)
    wells = np.stack([field.wells.places, field.wells.widths], axis=1)
    if field.period:  # in the table's own period, and beside it
        wells[:, 0] = field.centre + (wells[:, 0] - field.centre) % field.period
        wells = np.concatenate([wells + np.array([turn * field.period, 0]) for turn in (-1, 0, 1)])
    exponents = np.array([field.exit_exponent(side) for side in (0, 1)])
    arrays = fit.edges, fit.cubics[0], segments, field.rooms, wells, exponents
    flow = LangevinTabulation(
        noise,
        delta,
        tol,
        field.period or 0.0,
        *arrays,
        field.centre,
        field.scale,
        time,
        bias,
        bool(field.steps.size),
    )
    return flow, fit.error, fit.cubics[1:]


def _chosen(
    field: Field, time: float, late: Callable[[float], float], most: float
) -> tuple[float, float]:
    """A long δ with at most this bias, in a free flight at `time` and later. With the late bias."""
    noise = field.noise
    delta = min(4 * float(noise.spread(time)), field.wells.width, 0.9 * noise.eps2)
    while noise.bias(delta := _rounded(field, delta), time) > most:
        delta *= 0.85 ** max(1, 1 / noise.mu)
    while (bias := late(delta)) > most:  # which falls about as δ²
        share = math.sqrt(most / bias)
        delta = _rounded(
            field, delta * (_SHORTER if share > _SHORTER**2 else max(share, _MUCH_SHORTER))
        )
    return delta, bias


def _rounded(field: Field, delta: float) -> float:
    if delta < _LEAST_DELTA * field.scale:
        raise Unresolved(f"mu={field.noise.mu:g} needs jumps too short for float32; give coarsen")
    return float(f"{delta:.2g}")
