"""A request for a simulation, and its split into blocks of paths."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._kinds.kind import Kind, Region
from levytab._loops.block import Block, Course

MAX_PATHS = 10**12
TILE = 1024  # large blocks have a multiple of so many paths
MAX_BLOCK = 16 * TILE
_MAX_EVENTS = 1e14  # per path; a float64 clock could not resolve more


@dataclass(frozen=True, eq=False)
class Job(Course):
    region: Region | None = None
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
        return max(block.time_reached(self) - start, 0) / (self.times[-1] - start)


def make_job(kind: Kind, seed: Any, paths: Any, times: Array, **more: Any) -> Job:
    paths = _checks.count("paths", paths)
    if paths > MAX_PATHS:
        raise ValueError(f"paths={paths:.3g} is past the limit of {MAX_PATHS:.0e}; ask for fewer")
    job = Job(_seed(seed), paths, times, **more)
    jumps = times[-1] * kind.bulk_rate
    if job.region is None and jumps > _MAX_EVENTS:
        raise ValueError(
            f"reaching t={times[-1]:g} takes {jumps:.2g} jumps a path, past "
            f"the limit of {_MAX_EVENTS:.0e}; shorten the time, or build with coarsen"
        )
    return job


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
