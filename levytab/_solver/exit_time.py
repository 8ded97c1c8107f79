"""The mean exit time from an interval, from the backward equation."""

import math
import warnings

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._process import scan
from levytab._process.process import Process
from levytab._process.rates import Landscape, check_coarsen, check_process
from levytab._solver import generator, propagate
from levytab._solver.mesh import Focus, Plan
from levytab._solver.problem import affordable


def mean_exit_time(
    process: Process, x0: ArrayLike, interval: Interval, *, coarsen: float | None = None
) -> Array:
    """The mean time of the first jump out of `interval` from each x0, without sampling.

    One end may be infinite if the process is confined. `coarsen` is as in `solve`.
    """
    check_process(process)
    coarsen, x0 = check_coarsen(process, coarsen), _checks.floats("x0", x0)
    low, high = interval = _checks.interval("interval", interval, finite=False)
    if not ((x0 > low) & (x0 < high)).all():
        raise ValueError(f"x0 is not inside interval={interval}; start between its ends")
    cuts = [end for end in interval if math.isfinite(end)]
    if len(cuts) == 1:
        low, high = _close_half_line(process, x0, interval)
    rates = Landscape(process, None if process.period else (low, high)).rates(coarsen)
    survey = rates.survey
    if scan.within(survey.forbidden, survey.wrap(x0)).any():
        raise ValueError("x0 lies in a wall, where Φ is not finite; choose an allowed place")

    core = min(high - low, survey.scale) / 2
    foci = [Focus(float(np.median(x0)), core), *(Focus(end, core / 4, 0.5) for end in cuts)]
    reach = min(rates.longest, 1e140)

    def weight(x: Array) -> Array:
        return np.maximum(1 / (1 + np.maximum(np.maximum(low - x, x - high), 0) / core), 0.03)

    extent = (low - reach * (low in cuts), high + reach * (high in cuts))
    plan = Plan(rates, extent, foci, weight, cuts)
    resolution = affordable(plan, 1)
    fine, coarse = (_solve(plan, r, interval, x0) for r in (resolution, resolution / 2))
    change = np.max(np.abs(fine - coarse) / np.abs(fine), initial=0)
    if not ((fine > 0).all() and change < 0.5):
        raise ValueError(
            "the mean exit time is infinite or too long for float64: a wall or a very high "
            "barrier is in the way; move the interval's end, or lengthen eps2"
        )
    if change > 1e-2:
        warnings.warn(f"the mean exit time may be off by {change:.0%}", UserWarning, stacklevel=2)
    return fine[()]


def _close_half_line(process: Process, x0: Array, interval: Interval) -> Interval:
    """End the open side where walkers no longer arrive."""
    landscape = Landscape(process, None)
    survey = landscape.survey
    if survey.period is not None or (landscape.phi is not None and survey.target is None):
        raise ValueError(
            "the process is not confined, so that the mean exit time from a half-line is infinite "
            "or needs an endless mesh; give a finite interval"
        )
    low, high = interval
    if math.isinf(low):
        return min(survey.domain[0], x0.min() - survey.scale), high
    return low, max(survey.domain[1], x0.max() + survey.scale)


def _solve(plan: Plan, resolution: float, interval: Interval, x0: Array) -> Array:
    mesh = plan.mesh(resolution)
    inside = (mesh.x > interval[0]) & (mesh.x < interval[1])
    cells = np.flatnonzero(inside & mesh.live)
    rates = generator.jump_rates(plan.rates, mesh, inside & mesh.live)[0][cells]
    among = rates[:, cells]
    leaving = rates[:, np.flatnonzero(~inside)].sum(axis=1)
    if not leaving.any():
        return np.full(x0.shape, np.nan)
    total = among.sum(axis=1) + leaving
    # Each row is divided by its total rate, since those span many orders of magnitude.
    system = scipy.sparse.eye_array(cells.size) - scipy.sparse.diags_array(1 / total) @ among
    return np.asarray(np.interp(x0, mesh.x[cells], propagate.factorise(system)(1 / total)))
