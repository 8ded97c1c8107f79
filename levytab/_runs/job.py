"""A request for a simulation, and its split into blocks of paths."""

import math
from dataclasses import dataclass
from typing import Any

from levytab import _checks
from levytab._checks import Array
from levytab._errors import Unresolved
from levytab._kinds.kind import Kind, Region
from levytab._loops.block import Block, Course
from levytab._process.start import Start
from levytab._runs import seeds

MAX_PATHS = 10**12
TILE = 1024  # large blocks have a multiple of so many paths
MAX_BLOCK = 16 * TILE
_MAX_EVENTS = 1e14  # per path; a float64 clock could not resolve more


@dataclass(frozen=True, eq=False)
class Job(Course):
    region: Region | None = None
    skipped: int = 0  # how many of the times an earlier run has done
    default_seed: bool = False  # whether the user gave none

    @property
    def blocks(self) -> int:
        """A function of the number of paths alone, so that threads and workers cannot matter."""
        if self.paths < 256:
            return 1
        if self.paths < 32_000:
            return 2 if self.paths < 12_000 else 4
        return 8 * math.ceil(self.paths / (8 * MAX_BLOCK))

    def span(self, block: int) -> slice:
        """The paths of a block. Checkpoints rely on this split."""
        unit = TILE if self.paths >= 32_000 else 1
        units = -(-self.paths // unit)
        return slice(
            *(min(i * units // self.blocks * unit, self.paths) for i in (block, block + 1))
        )

    def share_done(self, block: Block) -> float:
        start = self.times[self.skipped - 1] if self.skipped else 0.0
        if block.observed == self.times.size or self.times[-1] == start:
            return 1.0
        return max(block.time_reached(self) - start, 0) / (self.times[-1] - start)


def make_job(kind: Kind, start: Start, seed: Any, paths: Any, times: Array, **more: Any) -> Job:
    paths = _checks.count("paths", paths)
    if paths > MAX_PATHS:
        raise ValueError(f"paths={paths:.3g} is past the limit of {MAX_PATHS:.0e}; ask for fewer")
    one_for_each = start.points is not None and start.points.size == paths * math.prod(kind.point)
    own = seeds.default(start.points, one_for_each) if seed is None else seeds.given(seed)
    job = Job(own, paths, times, default_seed=seed is None, **more)
    driving = kind.table._description.driving
    if driving and driving.until is not None and times[-1] > driving.until:
        raise ValueError(
            f"the time {times[-1]:g} lies past until={driving.until:g}; ask for an earlier one, or "
            "raise until"
        )
    jumps = times[-1] * kind.bulk_rate
    if job.region is None and jumps > _MAX_EVENTS:
        raise Unresolved(
            f"reaching t={times[-1]:g} takes {jumps:.2g} jumps a path, past "
            f"the limit of {_MAX_EVENTS:.0e}; shorten the time, or build with coarsen"
        )
    return job
