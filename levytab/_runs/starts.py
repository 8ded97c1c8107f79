"""The starting positions of a job, made block by block."""

from collections.abc import Callable
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input import potentials
from levytab._loops.block import Block
from levytab._runs.job import Job
from levytab._survey.target import Profile
from levytab._table.planar import PlanarTabulation
from levytab._table.table import Table

Draw = Callable[[np.random.Generator, int], Array]


class Starts:
    """In the plane a position is x + iy."""

    def __init__(self, table: Table, job: Job, x0: Any) -> None:
        self.table, self.job = table, job
        self.given: Array | None = None
        self.signature: Array | None = None  # tells one start from another; None if stationary
        if isinstance(x0, str):
            if x0 != "stationary":
                raise ValueError(
                    f"x0={x0!r} is unknown; give a number, an array, a SciPy distribution or "
                    "'stationary'"
                )
            self.draw = _stationary(table, job)
        elif hasattr(x0, "logpdf") and hasattr(x0, "cdf"):
            if table.dim == 2:
                raise ValueError("a distribution as x0 exists only on the line; give draws from it")
            quantile, some = potentials.quantile_function(x0)
            self.draw = _by_inversion(x0.cdf, quantile, job, "the distribution x0")
            self.signature = some[[0, some.size // 2, -1]]
        else:
            self.signature = _checks.floats("x0", x0)
            self.given = self._checked(self.signature)
        if table._automatic:
            _warn_about_coarsening(table, job, self.given)

    def _checked(self, given: Array) -> Array:
        job, point = self.job, (2,) * (self.table.dim - 1)
        if given.shape not in (point, (job.paths, *point)):
            raise ValueError(
                f"x0 has shape {given.shape}, but paths={job.paths}; give one "
                f"{'point (x, y)' if point else 'number'}, or one for each path"
            )
        given = as_complex(np.ascontiguousarray(given)) if point else given
        self.table._tabulation.check_covers("x0", given)
        outside = np.ravel(given)[~job.inside(np.ravel(given))]
        if outside.size:
            x = outside[0]
            raise ValueError(
                f"x0=({x.real:g}, {x.imag:g}) is not inside the region {job.region}; start there"
                if point
                else f"x0={x:g} is not inside interval={job.region}; start between its ends"
            )
        return given

    def block(self, index: int) -> Block:
        span = self.job.span(index)
        size = span.stop - span.start
        if self.given is None:
            x = self.draw(self.job.random(index), size)
            self.table._tabulation.check_covers("the drawn start x0", x)
        else:
            x = self.given[span].copy() if self.given.ndim else np.full(size, self.given)
        return Block(index, x, np.zeros(size), observed=self.job.skipped)


def as_complex(points: Array) -> Array:
    """The same memory as x + iy, without the last axis."""
    return points.view(complex)[..., 0]


def _by_inversion(
    cdf: Callable[[Array], Array], quantile: Callable[[Array], Array], job: Job, name: str
) -> Draw:
    with np.errstate(all="ignore"):
        low, high = cdf(np.array(job.region))
    if not high - low > 1e-12:
        raise ValueError(f"{name} has no mass in interval={job.region}; give positions as x0")
    return lambda rng, size: np.asarray(
        quantile(np.minimum(rng.uniform(low, high, size), 1 - 2.0**-53)), float
    )


def _stationary(table: Table, job: Job) -> Draw:
    if isinstance(table._tabulation, PlanarTabulation):
        law = table._tabulation.stationary(job.inside if job.first_passage else None)
        if law is None:
            raise ValueError(
                "x0='stationary' needs ρ* ∝ exp(−Φ) with a finite norm, and no period if there is "
                "a region; give positions"
            )
        return law.draw
    target, profile, period = table._target, table._profile, float(table._line.rows.period)
    if target is not None and period and job.first_passage:
        profile = Profile(target.x, target.phi, 0)
    if profile is not None and job.first_passage and isinstance(job.region, tuple):
        target = profile.over(job.region, period)
    if target is not None:
        return _by_inversion(target.cdf, target.quantile, job, "ρ*")
    if profile is None and table.mu is not None and job.first_passage:
        raise ValueError(
            "x0='stationary' needs Φ, which this older table does not hold; build it again"
        )
    where = f"in interval={job.region}" if job.first_passage else "on the line"
    raise ValueError(
        f"x0='stationary' needs ρ* ∝ exp(−Φ) with a finite norm {where}, which this process lacks "
        "(it is free, tilted, unconfined or given by rates); give positions or a distribution"
    )


def _warn_about_coarsening(table: Table, job: Job, given: Array | None) -> None:
    """The automatic δ suits the landscape, but a call may look at something finer."""
    delta, first = table.coarsen or 0.0, job.times[job.times > 0].min(initial=np.inf)
    if not isinstance(job.region, tuple):
        around = 10 * delta * np.exp(2j * np.pi * np.arange(16) / 16)
        near = (
            given is not None and np.mean(~job.inside(np.ravel(given)[:1000, None] + around)) > 0.2
        )
        cause = "an exit so near the start" if near else ""
    elif job.first_passage:
        low, high = job.region
        room = high - low if given is None else np.median(np.minimum(given - low, high - given))
        cause = f"an exit over a distance of {room:.2g}" if room < 10 * delta else ""
    else:
        # So many walkers have not jumped yet, of whom the true process has none.
        resting = np.exp(-first * table._tabulation.bulk_rate) * np.sqrt(job.paths)
        point = given is not None and given.ndim == 0
        cause = f"a time as early as t={first:g}" if point and resting > 0.3 else ""
    if cause:
        _checks.warn(
            f"coarsen='auto' chose {delta:g}, which is too coarse for {cause}; build with a "
            "smaller coarsen, which choose_coarsen can find"
        )
