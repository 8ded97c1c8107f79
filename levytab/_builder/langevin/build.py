"""Builds the table of a Langevin equation: chooses δ, and fits the force with cubics."""

from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import BadLandscape, Refusal, Unresolved
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._process.process import Coarsen, own_delta
from levytab._solver.langevin import stationary
from levytab._survey.langevin.field import Field
from levytab._survey.langevin.survey_force import field_of
from levytab._table import stretch
from levytab._table.langevin.tabulation import FLOW_SHARE, REACH, LangevinTabulation
from levytab._table.table import Table

_BIAS_SHARE = 0.2  # of `tol`: the change in a CDF that an automatic δ may cause
_EARLIEST = 0.25  # of the wells' own time: from then on that holds
_OCTAVES = 300  # of the distance, in widths of the bulk, that a table covers
_BULK = 64  # widths; beyond, the error of the force may grow with the distance, up to 100 times
_MOST_CELLS = 2**17
_FITTED = np.cos(np.pi * (np.arange(4) + 0.5) / 4)
_CHECKED = np.linspace(-1, 1, 13)


def build_langevin(model: Langevin, tol: float, domain: Any, coarsen: Coarsen) -> Table:
    given = own_delta(model, coarsen)
    if domain is None:
        return _table(model, field_of(model), tol, given)
    domain = _checks.interval("domain", domain, finite=False)
    ends = [end for end in domain if np.isfinite(end)]
    hints = (ends[0], ends[1]) if len(ends) == 2 else None
    try:  # long jumps leave any domain, so the table covers the whole line if it can
        return _table(model, field_of(model, hints), tol, given)
    except Refusal:
        return _table(model, field_of(model, hints, domain), tol, given)


def _table(model: Langevin, field: Field, tol: float, given: float | None) -> Table:
    noise, time = field.noise, _EARLIEST * field.wells.time
    delta = given or _largest_delta(field, time, _BIAS_SHARE * tol)
    bias = noise.bias(delta, time)
    target = stationary.target_of(field)
    settled = stationary.late_bias(field, target, not given)
    while (late := settled(delta)) > _BIAS_SHARE * tol and not given and bias > 1e-3 * tol:
        bias = noise.bias(delta := _rounded(0.7 * delta), time)
    bias = float(np.fmax(bias, late))
    resolved = min(delta, float(noise.spread(time)))
    reach = field.scale * 2.0**_OCTAVES
    segments = np.clip(field.segments, field.centre - reach, field.centre + reach)
    edges, cubics, error = _cubics(field, segments, delta, resolved / time, FLOW_SHARE * tol)
    wells = np.stack([field.wells.places, field.wells.widths], axis=1)
    if field.period:  # in the table's own period, and beside it
        wells[:, 0] = field.centre + (wells[:, 0] - field.centre) % field.period
        wells = np.concatenate([wells + np.array([turn * field.period, 0]) for turn in (-1, 0, 1)])
    exponents = np.array([field.exit_exponent(side) for side in (0, 1)])
    arrays = edges, cubics, segments, field.rooms, wells, exponents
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
    description = Description.of(model, delta, field.moment_limit)
    return Table(description, tol, error + FLOW_SHARE * tol, flow, target, _automatic=not given)


def _largest_delta(field: Field, time: float, bias: float) -> float:
    delta = min(4 * float(field.noise.spread(time)), field.wells.width, 0.9 * field.noise.eps2)
    while field.noise.bias(delta := _rounded(delta), time) > bias:
        delta *= 0.85 ** max(1, 1 / field.noise.mu)
        if delta < 1e-25 * field.scale:
            raise Unresolved(
                f"mu={field.noise.mu:g} needs jumps too short for float32; give coarsen"
            )
    return delta


def _rounded(length: float) -> float:
    return float(f"{length:.2g}")


def _cubics(
    field: Field, segments: Array, delta: float, speed: float, budget: float
) -> tuple[Array, Array, float]:
    """The cells are halved until each cubic is right to `budget` of the force plus `speed`."""
    centre, scale, drift = field.centre, field.scale, field.noise.coarse(delta).drift
    even = stretch.unstretch(np.arange(-4 * _OCTAVES, 4 * _OCTAVES + 1) / 4, centre, scale)
    apart = np.abs(even[:, None] - segments.ravel()).min(axis=1) > 64 * field.resolution(even)
    edges = np.union1d(even[(even > segments.min()) & (even < segments.max()) & apart], segments)
    own = np.searchsorted(segments[:, 0], edges[:-1], "right") - 1
    walls = edges[:-1] >= segments[own, 1]
    starts, found, worst = [edges[:-1][walls]], [np.zeros((walls.sum(), 4))], 0.0
    low, high, own = edges[:-1][~walls], edges[1:][~walls], own[~walls]
    limits = segments if field.has_breaks or not field.period else np.array([[-np.inf, np.inf]])
    seen = field.force + drift
    while low.size:
        middle, half = (low + high)[:, None] / 2, (high - low)[:, None] / 2
        margin = 4 * field.resolution(middle)
        ends = np.clip(
            middle + REACH * half * [-1, 1], limits[own, :1] + margin, limits[own, 1:] - margin
        )
        first, last = ((ends - middle) / half).T[:, :, None]
        last = np.maximum(last, first + 0.5)
        fitted, checked = ((first + last + (last - first) * at) / 2 for at in (_FITTED, _CHECKED))
        values = field(middle + half * fitted) + drift
        cubics = np.linalg.solve(fitted[:, :, None] ** np.arange(4), values[:, :, None])[:, :, 0]
        misses = _miss(cubics[:, None], checked, field(middle + half * checked) + drift, speed).max(
            axis=1
        )
        # The survey's own places show features that are narrower than these.
        cell = np.maximum(np.searchsorted(low, field.x, "right") - 1, 0)
        held = (field.x > np.maximum(low, ends[:, 0])[cell]) & (
            field.x < np.minimum(high, ends[:, 1])[cell]
        )
        cell, u = cell[held], (field.x[held] - middle[cell[held], 0]) / half[cell[held], 0]
        np.maximum.at(misses, cell, _miss(cubics[cell], u, seen[held], speed))
        nearest = np.clip(middle[:, 0], *field.wells.places[[0, -1]])
        misses /= np.clip(np.abs(middle[:, 0] - nearest) / (_BULK * scale), 1, 100)
        good, finest = misses <= budget, (half <= margin)[:, 0]
        worst = max(worst, misses[good].max(initial=0))
        cubics[finest & ~good] = (field(middle) + drift)[finest & ~good] * [1, 0, 0, 0]
        good |= finest
        starts.append(low[good])
        found.append(cubics[good])
        parts = np.stack([low, middle[:, 0], high], axis=1)[~good]
        low, high, own = parts[:, :2].ravel(), parts[:, 1:].ravel(), np.repeat(own[~good], 2)
        if low.size + sum(map(len, starts)) > _MOST_CELLS:
            raise BadLandscape(
                f"the force has too many features for {_MOST_CELLS} cells, as near x={low[0]:.3g}; "
                "give period= if it repeats, a domain= that walkers stay in, or smooth it"
            )
    order = np.argsort(every := np.concatenate(starts))
    return np.append(every[order], edges[-1]), np.concatenate(found)[order], worst


def _miss(cubics: Array, u: Array, force: Array, speed: float) -> Array:
    c = np.moveaxis(cubics, -1, 0)
    return np.abs(c[0] + u * (c[1] + u * (c[2] + u * c[3])) - force) / (np.abs(force) + speed)
