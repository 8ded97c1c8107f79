"""The builder's entry point."""

from dataclasses import replace
from typing import Any

import numpy as np

from levytab import _checks, _progress
from levytab._builder import cubics, far_periods
from levytab._builder.grid import Grid
from levytab._builder.layout import Layout
from levytab._builder.plane import build_plane
from levytab._checks import Array
from levytab._process.coarsening import check_finite
from levytab._process.description import Description
from levytab._process.langevin import Langevin
from levytab._process.process import Coarsen, Process, check_coarsen, check_process
from levytab._survey.cut_offs import warn_about_defaults
from levytab._survey.rates import Landscape, Rates, balanced
from levytab._survey.survey import Request, weighted_quantile
from levytab._table import stretch
from levytab._table.rows import Rows
from levytab._table.table import Table
from levytab._table.tabulation import LOOP_SHARE, Tabulation

_TOL_RANGE = (1e-6, 0.1)
_CUBICS_SHARE = 1e-4  # of `tol`


def build(
    process: Process | Langevin,
    tol: float = 1e-3,
    domain: Any = None,
    coarsen: Coarsen = None,
    *,
    progress: bool | None = None,
) -> Table:
    """Tabulate the rates W₁, W₂ and the inverse jump distributions of a process.

    For a `Langevin` equation it tabulates the flow, to a relative error of `tol`, and without a
    `coarsen` chooses one that changes a CDF by about `tol` / 5.

    Args:
        tol: bounds the relative error of the rate of jumps longer than z, for every z, on either
            side, from any x in the domain. In the plane it bounds that of every rate.
        domain: (low, high). By default, everywhere that walkers from the bulk can arrive. In the
            plane, a pair of those.
        coarsen: replace the kernel below this length by a flat one with the same second moment.
            Far fewer jumps, the same ρ*, and a small bias on the way; see `coarsening_bias`.
            "auto" takes a length that suits the landscape, and `table.coarsen` says which.
        progress: show a progress bar. By default only in terminals and notebooks.
    """
    tol = _checks.number("tol", tol)
    if not _TOL_RANGE[0] <= tol <= _TOL_RANGE[1]:
        raise ValueError(
            f"tol={tol:g} cannot be met: it must lie between {_TOL_RANGE[0]:g}, below which the "
            f"float32 jumps of the inner loop are too coarse at every x, and {_TOL_RANGE[1]:g}"
        )
    if isinstance(process, Langevin):
        from levytab._builder.flow import build_flow  # which needs SciPy

        return build_flow(process, tol, domain, coarsen)
    check_process(process)
    coarsen = check_coarsen(process, coarsen)
    if process.dim == 2:
        return build_plane(process, tol, domain, coarsen, progress)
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
