"""Warns where an automatic δ is too coarse for a time that a run looks at."""

import math

import numpy as np

from levytab import _checks
from levytab._kinds.kind import Kind
from levytab._loops.packs import once
from levytab._runs.job import Job

_SHOWS = 0.3  # over √samples: a bias of a CDF that is 0.6 of its largest standard error


def check_run(kind: Kind, job: Job, stationary: bool, keeps_paths: bool) -> None:
    """A stationary law is right at any time, and only kept paths show the steps between two."""
    first, steps = job.times[job.times > 0][:1], job.legs[max(job.skipped, 1) :]
    if first.size and not (stationary or job.skipped) and shows(kind, first[0], job.paths):
        warn(kind, f"a time as early as t={first[0]:g}")
    elif keeps_paths and steps.size:
        alike = int(np.count_nonzero(steps < 2 * steps.min()))
        if shows(kind, steps.min(), job.paths * alike):
            warn(kind, f"the steps between times that are {steps.min():.3g} apart")


def shows(kind: Kind, t: float, samples: float) -> bool:
    """Whether its bias would, in so many moves over this time."""
    table = kind.table
    if not table._automatic or table.coarsen is None or t >= (kind.least_time or math.inf):
        return False
    if t >= once(table, shows, lambda: kind.earliest(table.tol)):
        return False
    visible = _SHOWS / math.sqrt(samples)
    return visible <= table.tol or t < kind.earliest(visible)


def warn(kind: Kind, what: str) -> None:
    remedy = "build with a smaller coarsen, which choose_coarsen can find"
    if kind.least_time:
        remedy = "no δ that float32 can hold is short enough, so ask for longer times"
    _checks.warn(
        f"coarsen='auto' chose {kind.table.coarsen:g}, which is too coarse for {what}; {remedy}"
    )
