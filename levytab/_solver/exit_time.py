"""The mean exit time from an interval, from the backward equation."""

import contextlib
import math
import warnings
from collections.abc import Iterator

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._process.process import Process, check_coarsen, check_process
from levytab._solver import generator, propagate
from levytab._solver.mesh import Focus, Plan
from levytab._solver.problem import affordable
from levytab._survey.rates import Landscape


def mean_exit_time(
    process: Process, x0: ArrayLike, interval: Interval, *, coarsen: float | None = None
) -> Array:
    """The mean time of the first jump out of `interval` from each x0, without sampling.

    One end may be infinite if walkers are confined on that side. `coarsen` is as in `solve`.
    """
    check_process(process)
    coarsen, x0 = check_coarsen(process, coarsen), _checks.floats("x0", x0)
    low, high = interval = _checks.interval("interval", interval, finite=False)
    if not ((x0 > low) & (x0 < high)).all():
        raise ValueError(f"x0 is not inside interval={interval}; start between its ends")
    if math.isfinite(low) and math.isfinite(high):
        return _within(process, x0, interval, interval, coarsen)
    # The open side is closed by a mirror, further and further out, until that makes no difference.
    before = np.nan * x0
    for extent in _extents(process, x0, interval):
        found = _within(process, x0, interval, extent, coarsen)
        if np.allclose(found, before, rtol=3e-4, atol=0):
            return found
        before = found
    raise ValueError(
        "the process is not confined on the open side, so that the mean exit time is infinite or "
        "depends on places too far away; give a finite interval"
    )


def _extents(process: Process, x0: Array, interval: Interval) -> Iterator[Interval]:
    low, high = interval
    end, outward = (high, -1) if math.isinf(low) else (low, 1)
    distances = max(np.abs(x0 - end).max(), process.eps1) * 2.0 ** np.arange(1, 9)
    # Where there is a natural domain, its end is far enough, and no well is overlooked.
    with contextlib.suppress(ValueError):
        survey = Landscape(process, None).survey
        if survey.period is None and (process._phi is None or survey.target is not None):
            natural = outward * (survey.domain[int(outward > 0)] - end)
            distances = max(natural, np.abs(x0 - end).max() + survey.scale) * np.array([1, 1.05])
    for far in end + outward * distances:
        yield min(end, far), max(end, far)


def _within(
    process: Process, x0: Array, interval: Interval, extent: Interval, coarsen: float | None
) -> Array:
    low, high = extent
    cuts = [end for end in interval if math.isfinite(end)]
    rates = Landscape(process, None if process.period else extent).rates(coarsen)
    survey = rates.survey
    survey.check_start(x0)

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
        warnings.warn(f"the mean exit time may be off by {change:.0%}", UserWarning, stacklevel=3)
    return fine[()]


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
