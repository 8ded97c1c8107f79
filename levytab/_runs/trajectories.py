"""Whole paths, with every jump and its time."""

import threading
from concurrent.futures import CancelledError
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from levytab import _checks, _progress
from levytab._results.paths import Paths
from levytab._runs import workers
from levytab._runs.job import make_job
from levytab._runs.starts import Starts
from levytab._table.table import Table


def sample_paths(
    table: Table,
    x0: ArrayLike | str,
    t_max: float,
    paths: int = 1,
    seed: Any = 0,
    *,
    progress: bool | None = None,
) -> Paths:
    """Every jump of a few paths up to `t_max`, by the paper's steps (i) to (ix).

    `x0` and `seed` are as in `simulate`.
    """
    t_max = _checks.positive("t_max", t_max)
    job = make_job(table, seed, paths, np.array([t_max]))
    jumps = job.paths * (table._tabulation.bulk_rate * t_max + 20)
    _checks.memory(
        f"about {jumps:.2g} jumps",
        32 * jumps * table.dim,
        "ask for fewer paths or a shorter t_max, build with coarsen, or use simulate",
    )
    starts = Starts(table, job, x0)
    x = np.concatenate([starts.block(index).x for index in range(job.blocks)])
    workers.check_not_forked()
    import jax

    from levytab._loops import mover
    from levytab._loops.clocked import flights, recording

    device = mover.device_for(0, jax.config.jax_default_device)  # type: ignore[attr-defined]
    clocked = flights.Clocked(table._tabulation, job, device, mover.is_gpu(device))
    size = recording.paths_at_once(clocked)
    with (
        _progress.bar("sampling", job.paths * t_max, progress) as bar,
        workers.local_threads() as pool,
    ):
        stopped = threading.Event()

        def report(time: float) -> None:
            bar.update(time)
            if stopped.is_set():
                raise CancelledError

        def follow(first: int) -> list[recording.Track]:
            return recording.follow(clocked, first, x[first : first + size], report)

        try:
            tracks = [
                track for some in pool.map(follow, range(0, job.paths, size)) for track in some
            ]
        finally:
            stopped.set()
    times, positions = zip(*tracks, strict=True)
    if table.dim == 2:
        positions = tuple(np.stack([x.real, x.imag], axis=1) for x in positions)
    return Paths(table._description, times, positions, t_max, job.seed, table._scene)
