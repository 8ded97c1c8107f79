"""The starting positions of a job, made block by block."""

from dataclasses import replace
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._errors import BadStart
from levytab._kinds.kind import Kind
from levytab._loops.block import Block
from levytab._process.start import Start, parse_start
from levytab._runs.job import Job


def start_of(kind: Kind, x0: Any) -> Start:
    return parse_start(x0, dim=2 if kind.point else 1, several=True, laws="distributions")


class Starts:
    def __init__(self, kind: Kind, job: Job, start: Start, states: Array | None = None) -> None:
        """`self.job` is the one to run: for a first passage on the line it knows the starts.

        `states` are those in which the paths of a `Switching` go on.
        """
        self.kind, self.job, self.start, self.states = kind, job, start, states
        self.given: Array | None = None
        self.signature = start.points  # tells one start from another; None if stationary
        if start.points is not None:
            self.given = self._checked(start.points)
        elif start.stationary:
            self.draw = kind.stationary(job)
        else:
            self.draw, self.signature = kind.distribution(start.law, job)
        if job.region is not None and not kind.point:
            x = self.block(0).x if self.given is None else self.given
            self.job = replace(job, extent=(float(x.min()), float(x.max())))

    def _checked(self, points: Array) -> Array:
        job, kind = self.job, self.kind
        if points.shape not in (kind.point, (job.paths, *kind.point)):
            raise ValueError(
                f"x0 has shape {points.shape}, but paths={job.paths}; give one "
                f"{'point (x, y)' if kind.point else 'number'}, or one for each path"
            )
        given = kind.positions(points)
        self._check_covers("x0", given)
        outside = kind.points(np.ravel(given)[~job.inside(np.ravel(given))])
        if outside.size:
            x0 = ", ".join(f"{value:g}" for value in np.ravel(outside[0]))
            x0 = f"({x0})" if kind.point else x0
            raise BadStart(f"x0={x0} is not inside {job.region}; start there")
        return given

    def _check_covers(self, name: str, x: Array) -> None:
        try:
            self.kind.check_covers(name, x)
        except ValueError as error:
            raise BadStart(str(error)) from None

    def block(self, index: int) -> Block:
        span = self.job.span(index)
        size = span.stop - span.start
        if self.given is None:
            x = self.draw(self.job.random(index), size)
            self._check_covers("the drawn start x0", x)
        else:
            x = self.given[span].copy() if self.given.ndim else np.full(size, self.given)
        block = Block(index, x, self.job.skipped)
        if self.states is not None:
            block.turns = self.states[span].astype(np.int64)
        return block
