"""From a process on the line to its table."""

from dataclasses import replace
from typing import Any

import numpy as np

from levytab import _progress
from levytab._builder.line import cubics, far_periods
from levytab._builder.line.grid import Grid
from levytab._builder.line.layout import Layout
from levytab._checks import Array
from levytab._process.coarsening import check_finite
from levytab._process.description import Description
from levytab._process.process import Coarsen, Process
from levytab._survey.line.cut_offs import warn_about_defaults
from levytab._survey.line.rates import Landscape, Rates, balanced
from levytab._survey.survey import Request, weighted_quantile
from levytab._table import stretch
from levytab._table.line.rows import Rows
from levytab._table.line.tabulation import LOOP_SHARE, Tabulation
from levytab._table.table import Table

_CUBICS_SHARE = 1e-4  # of `tol`


def build_line(
    process: Process, tol: float, domain: Any, coarsen: Coarsen, progress: bool | None
) -> Table:
    landscape = Landscape(
        process, Request(domain, 32 * coarsen if isinstance(coarsen, float) else 1)
    )
    rates = landscape.rates(coarsen)
    check_finite(rates.shortest, rates.delta)
    rates, far, far_fields = far_periods.averaged(rates, tol)
    survey = rates.survey
    if rates.phi is not None and rates.kernel is not None and survey.period is None:
        phi = cubics.through(rates.phi, survey, _CUBICS_SHARE * tol)
        rates = replace(rates, w=balanced(phi, rates.kernel))
    with _progress.bar("building", None, progress) as bar:
        grid = Grid(Layout.of(rates, far), tol, (1 - LOOP_SHARE) * tol, bar.update)
        error = grid.refine()
    rows = grid.rows._replace(
        forbidden=survey.forbidden,
        outside=grid.outside,
        period=np.array(survey.period or 0.0),
        **far_fields,
    )
    if not rows.tail.any():
        raise ValueError("no jump is possible from anywhere; check the rates and the cut-offs")
    warn_about_defaults(landscape)
    return Table(
        Description.of(process, rates.delta, survey.moment_limit),
        tol,
        error + LOOP_SHARE * tol,
        Tabulation(rows, survey.centre, survey.scale, _log_weight(rates, rows), tol, rates.delta),
        survey.target,
        survey.profile,
        _automatic=coarsen == "auto" and rates.delta is not None,
    )


def _log_weight(rates: Rates, rows: Rows) -> Array:
    """How much walkers visit the nodes, per unit of the stretched coordinate, roughly."""
    survey, x = rates.survey, rows.x
    spread = np.log1p(np.abs(x - survey.centre) / survey.scale)
    if survey.target is None:
        near = -4 * spread * (survey.period is None)
        # Where Φ is high, as in a repulsive core, W grows as exp(Φ/2) and ρ falls as exp(−Φ).
        total = rows.tail[rows.start[:-1]].reshape(-1, 2).sum(axis=1)
        share = np.exp(near) * np.gradient(stretch.stretch(x, survey.centre, survey.scale))
        usual = weighted_quantile(total, share * (total > 0) + 1e-300, 0.1) or np.inf
        return np.round(near - 2 * np.log(np.maximum(total / usual, 1)) - 9 * (total == 0), 3)
    density = survey.target.density(x) * survey.scale
    return np.round(np.log(density + 1e-200) + spread, 3)
