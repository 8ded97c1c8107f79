"""The starting positions of a job, made block by block."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input import potentials
from levytab._loops.block import Block
from levytab._runs.job import Job
from levytab._survey.target import Profile, Target
from levytab._table.table import Table


class _Law(NamedTuple):
    cdf: Callable[[Array], Array]
    quantile: Callable[[Array], Array]


class Starts:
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
            target = _stationary(table, job)
            self._draw_from(_Law(target.cdf, target.quantile), "ρ*")
        elif hasattr(x0, "logpdf") and hasattr(x0, "cdf"):
            self._draw_from(
                _Law(x0.cdf, potentials.quantile_function(x0)[0]), "the distribution x0"
            )
            self.signature = self.law.quantile(np.linspace(0.01, 0.99, 99)).astype(np.float32)
        else:
            self.given = self.signature = self._checked(x0)
        if table._automatic:
            _warn_about_coarsening(table, job, self.given)

    def _draw_from(self, law: _Law, name: str) -> None:
        with np.errstate(all="ignore"):
            self.law, self.shares = law, law.cdf(np.array(self.job.region))
        if not self.shares[1] - self.shares[0] > 1e-12:
            raise ValueError(
                f"{name} has no mass in interval={self.job.region}; give positions as x0"
            )

    def _checked(self, x0: Any) -> Array:
        given, job = _checks.floats("x0", x0), self.job
        if given.shape not in ((), (job.paths,)):
            raise ValueError(
                f"x0 has shape {given.shape}, but paths={job.paths}; give one number, or one "
                "for each path"
            )
        self.table._tabulation.check_covers("x0", given)
        outside = given[~job.inside(given)]
        if outside.size:
            raise ValueError(
                f"x0={outside[0]:g} is not inside interval={job.region}; start between its ends"
            )
        return given

    def block(self, index: int) -> Block:
        span = self.job.span(index)
        size = span.stop - span.start
        if self.given is None:
            shares = self.job.random(index).uniform(self.shares[0], self.shares[1], size)
            x = np.asarray(self.law.quantile(np.minimum(shares, 1 - 2.0**-53)), float)
            self.table._tabulation.check_covers("the drawn start x0", x)
        else:
            x = self.given[span].copy() if self.given.ndim else np.full(size, self.given)
        return Block(index, x, np.zeros(size), observed=self.job.skipped)


def _stationary(table: Table, job: Job) -> Target:
    target, profile, period = table._target, table._profile, float(table._tabulation.rows.period)
    if target is not None and period and job.first_passage:
        profile = Profile(target.x, target.phi, 0)
    if profile is not None and job.first_passage:
        target = profile.over(job.region, period)
    if target is not None:
        return target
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
    if job.first_passage:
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
