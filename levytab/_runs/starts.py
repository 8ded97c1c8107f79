"""The starting positions of a job, made block by block."""

from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._errors import BadStart
from levytab._kinds.kind import Kind
from levytab._loops.block import Block
from levytab._runs.job import Job


class Starts:
    def __init__(self, kind: Kind, job: Job, x0: Any) -> None:
        self.kind, self.job = kind, job
        self.given: Array | None = None
        self.signature: Array | None = None  # tells one start from another; None if stationary
        if isinstance(x0, str):
            if x0 != "stationary":
                raise ValueError(
                    f"x0={x0!r} is unknown; give a number, an array, a SciPy distribution or "
                    "'stationary'"
                )
            self.draw = kind.stationary(job)
        elif hasattr(x0, "logpdf"):
            self.draw, self.signature = kind.distribution(x0, job)
        else:
            self.signature = _checks.floats("x0", x0)
            self.given = self._checked(self.signature)
        first = job.times[job.times > 0].min(initial=np.inf)
        from_a_point = self.given is not None and self.given.ndim == 0 and job.region is None
        if from_a_point and kind.table._automatic and kind.early_bias(first) * job.paths**0.5 > 0.3:
            _checks.warn(
                f"coarsen='auto' chose {kind.table.coarsen:g}, which is too coarse for a time as "
                f"early as t={first:g}; build with a smaller coarsen, which choose_coarsen can find"
            )

    def _checked(self, points: Array) -> Array:
        job, kind = self.job, self.kind
        if points.shape not in (kind.point, (job.paths, *kind.point)):
            raise ValueError(
                f"x0 has shape {points.shape}, but paths={job.paths}; give one "
                f"{'point (x, y)' if kind.point else 'number'}, or one for each path"
            )
        given = kind.positions(points)
        try:
            kind.check_covers("x0", given)
        except ValueError as error:
            raise BadStart(str(error)) from None
        outside = kind.points(np.ravel(given)[~job.inside(np.ravel(given))])
        if outside.size:
            x0 = ", ".join(f"{value:g}" for value in np.ravel(outside[0]))
            x0 = f"({x0})" if kind.point else x0
            raise BadStart(f"x0={x0} is not inside {job.region}; start there")
        return given

    def block(self, index: int) -> Block:
        span = self.job.span(index)
        size = span.stop - span.start
        if self.given is None:
            x = self.draw(self.job.random(index), size)
            self.kind.check_covers("the drawn start x0", x)
        else:
            x = self.given[span].copy() if self.given.ndim else np.full(size, self.given)
        return Block(index, x, self.job.skipped)
