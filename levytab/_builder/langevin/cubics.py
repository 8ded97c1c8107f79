"""Fits a force with cubics, in cells that are halved until each is right."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._errors import BadLandscape
from levytab._survey.langevin import quotient
from levytab._survey.langevin.field import Field
from levytab._table import stretch
from levytab._table.langevin.tabulation import REACH

OCTAVES = 300  # of the distance, in widths of the bulk, that a table covers
_FITTED = np.cos(np.pi * (np.arange(4) + 0.5) / 4)
_CHECKED = np.linspace(-1, 1, 13)
_MOST_SLACK = 100
_ROUGH = 1e-2  # a finest cell that misses by more holds a step or a cusp, and gets a constant


class _Slack(NamedTuple):
    """Beyond so many widths from the wells, the error may grow as this power of the distance."""

    widths: float
    power: float
    most_cells: int


# Ripples that go on for ever would otherwise be followed far beyond the last walker.
_SLACKS = _Slack(64, 1, 2**15), _Slack(4, 2, 2**17)


class Fit(NamedTuple):
    edges: Array
    cubics: Array  # by force, cell and power
    error: float


def fit(fields: Sequence[Field], segments: Array, drift: float, speed: float, budget: float) -> Fit:
    """Each cubic is a force plus `drift`, right to `budget` of that plus `speed`.

    The fields differ only in their force, and share the cells.
    """
    for slack in _SLACKS:
        found = _halved(fields, segments, drift, speed, budget, slack)
        if isinstance(found, Fit):
            return found
    raise BadLandscape(
        f"the force has too many features for {slack.most_cells} cells, as near x={found:.3g}; "
        "give period= if it repeats, a domain= that walkers stay in, or smooth it"
    )


def _first_edges(field: Field, segments: Array) -> Array:
    """Four cells to an octave of the distance, and the breaks."""
    even = np.arange(-4 * OCTAVES, 4 * OCTAVES + 1) / 4
    even = stretch.unstretch(even, field.centre, field.scale)
    apart = np.abs(even[:, None] - segments.ravel()).min(axis=1) > 64 * field.resolution(even)
    return np.union1d(even[(even > segments.min()) & (even < segments.max()) & apart], segments)


def _halved(
    fields: Sequence[Field],
    segments: Array,
    drift: float,
    speed: float,
    budget: float,
    slack: _Slack,
) -> Fit | float:
    """Or a place that would need more cells than the slack allows."""
    edges = _first_edges(field := fields[0], segments)
    own = np.searchsorted(segments[:, 0], edges[:-1], "right") - 1
    walls = edges[:-1] >= segments[own, 1]
    starts, found, worst = [edges[:-1][walls]], [np.zeros((len(fields), walls.sum(), 4))], 0.0
    low, high, own = edges[:-1][~walls], edges[1:][~walls], own[~walls]
    limits = segments if field.has_breaks or not field.period else np.array([[-np.inf, np.inf]])
    # A cell may be narrower than the step of U's difference quotient, whose result is smooth.
    resolution = replace(field, least_step=0).resolution
    while low.size:
        middle = (low + high) / 2
        fits = [_fitted(each, low, high, limits[own], drift, speed) for each in fields]
        cubics = np.array([fit[0] for fit in fits])
        misses: Array = np.maximum.reduce([fit[1] for fit in fits])
        if not field.period:
            away = np.abs(middle - np.clip(middle, *field.wells.places[[0, -1]]))
            misses /= (
                np.clip(away / (slack.widths * field.scale), 1, _MOST_SLACK ** (1 / slack.power))
                ** slack.power
            )
        good, finest = misses <= budget, high - low <= 8 * resolution(middle)
        worst = max(worst, misses[good].max(initial=0))
        rough = finest & ~good & ~(misses < _ROUGH)
        for each, its in zip(fields, cubics, strict=True):
            its[rough] = (each(middle) + drift)[rough, None] * [1, 0, 0, 0]
        good |= finest
        starts.append(low[good])
        found.append(cubics[:, good])
        parts = np.stack([low, middle, high], axis=1)[~good]
        low, high, own = parts[:, :2].ravel(), parts[:, 1:].ravel(), np.repeat(own[~good], 2)
        if low.size + sum(map(len, starts)) > slack.most_cells:
            return float(low[0])
    order = np.argsort(every := np.concatenate(starts))
    return Fit(np.append(every[order], edges[-1]), np.concatenate(found, 1)[:, order], worst)


def _fitted(
    field: Field, low: Array, high: Array, limits: Array, drift: float, speed: float
) -> tuple[Array, Array]:
    """By cell: the cubic that holds out to its reach, or to its segment's end, and its miss."""
    middle, half = (low + high)[:, None] / 2, (high - low)[:, None] / 2
    margin = 4 * field.resolution(middle)
    ends = np.clip(middle + REACH * half * [-1, 1], limits[:, :1] + margin, limits[:, 1:] - margin)
    first, last = ((ends - middle) / half).T[:, :, None]
    last = np.maximum(last, first + 0.5)
    fitted, checked = ((first + last + (last - first) * at) / 2 for at in (_FITTED, _CHECKED))
    values = field(middle + half * fitted) + drift
    cubics = np.linalg.solve(fitted[:, :, None] ** np.arange(4), values[:, :, None])[:, :, 0]
    force = field(middle + half * checked) + drift
    rounding = quotient.NEGLIGIBLE * field.wells.speed * field.is_potential
    misses = _miss(cubics[:, None], checked, force, speed, rounding).max(axis=1)
    # The survey's own places show features that are narrower than these.
    x, cell = field.x, np.maximum(np.searchsorted(low, field.x, "right") - 1, 0)
    held = (x > np.maximum(low, ends[:, 0])[cell]) & (x < np.minimum(high, ends[:, 1])[cell])
    cell, u = cell[held], (x[held] - middle[cell[held], 0]) / half[cell[held], 0]
    np.maximum.at(misses, cell, _miss(cubics[cell], u, field.force[held] + drift, speed, rounding))
    return cubics, misses


def _miss(cubics: Array, u: Array, force: Array, speed: float, rounding: float) -> Array:
    c = np.moveaxis(cubics, -1, 0)
    miss = np.abs(c[0] + u * (c[1] + u * (c[2] + u * c[3])) - force)
    return np.maximum(miss - rounding, 0) / (np.abs(force) + speed)
