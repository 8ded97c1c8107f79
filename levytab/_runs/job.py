"""A request for a simulation, and its split into blocks of paths."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array, Interval
from levytab._loops.block import MAX_BLOCK, TILE, Block, Course
from levytab._table.table import Table, check_table

MAX_PATHS = 10**12
_MAX_EVENTS = 1e14  # per path; a float64 clock could not resolve more


@dataclass(frozen=True, eq=False)
class Job(Course):
    skipped: int = 0  # how many of the times an earlier run has done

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
        return max(block.done - start, 0) / (self.times[-1] - start)


def make_job(table: Table, seed: Any, paths: Any, times: Array, **more: Any) -> Job:
    check_table(table)
    paths = _checks.count("paths", paths)
    if paths > MAX_PATHS:
        raise ValueError(f"paths={paths:.3g} is past the limit of {MAX_PATHS:.0e}; ask for fewer")
    job = Job(_seed(seed), paths, times, **more)
    jumps = times[-1] * table._tabulation.bulk_rate
    if not job.first_passage and jumps > _MAX_EVENTS:
        raise ValueError(
            f"reaching t={times[-1]:g} takes {jumps:.2g} jumps a path, past "
            f"the limit of {_MAX_EVENTS:.0e}; shorten the time, or build with coarsen"
        )
    if job.first_passage and isinstance(job.region, tuple) and _walled_in(table, job.region):
        raise ValueError(
            f"no walker can leave interval={job.region}: only walls lie within eps2 beyond its "
            "ends; move an end inwards"
        )
    return job


def _walled_in(table: Table, interval: Interval) -> bool:
    rows = table._line.rows
    if rows.period:
        return False
    walls = np.append(rows.forbidden, [np.inf] * (rows.forbidden.size % 2))
    starts, stops = walls.reshape(-1, 2).T
    (low, high), slack = interval, 1e-9 * table._line.scale
    below = low == -math.inf or ((starts <= low - table.eps2) & (stops >= low - slack)).any()
    above = high == math.inf or ((starts <= high + slack) & (stops >= high + table.eps2)).any()
    return bool(below and above)


def _seed(seed: Any) -> int:
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool):
        seed = int(seed)
        if seed < 0:
            raise ValueError(f"seed={seed} is negative; give 0 or more")
        if seed >= 2**128:
            raise ValueError("seed has more than 128 bits; give a smaller one")
        return seed
    import jax

    if isinstance(seed, jax.Array) and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    words = np.asarray(seed)
    if words.shape == () and words.dtype.kind in "iu":
        return _seed(int(words))
    if words.dtype != np.uint32 or words.shape not in ((2,), (4,)):
        raise TypeError(f"seed={seed!r:.60} is not an integer or one JAX key; give one")
    return int.from_bytes(words.astype(">u4").tobytes())
