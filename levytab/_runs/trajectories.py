"""Whole paths, with every jump and its time."""

import threading
from concurrent.futures import CancelledError
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from levytab import _checks, _progress
from levytab._kinds.of import kind_of
from levytab._loops import engines, mover
from levytab._results.paths import Paths
from levytab._runs import coarseness, workers
from levytab._runs.job import make_job
from levytab._runs.starts import Starts, start_of
from levytab._table.table import Table


def sample_paths(
    table: Table,
    x0: ArrayLike | str,
    t_max: float,
    paths: int = 1,
    seed: Any = None,
    *,
    progress: bool | None = None,
    engine: engines.Name = None,
) -> Paths:
    """Every jump of a few paths up to `t_max`, by the paper's steps (i) to (ix).

    `x0`, `seed` and `engine` are as in `simulate`.
    """
    kind, t_max = kind_of(table), _checks.positive("t_max", t_max)
    start = start_of(kind, x0)
    job = make_job(kind, start, seed, paths, np.array([t_max]))
    jumps = job.paths * (mover.events_in(kind, job.legs)[0] + 20)
    _checks.memory(
        f"about {jumps:.2g} jumps",
        32 * jumps * np.prod(kind.point),
        "ask for fewer paths or a shorter t_max, build with coarsen, or use simulate",
    )
    starts, runner = Starts(kind, job, start), workers.engine(engines.choice(engine))
    coarseness.check_run(kind, job, stationary=False, keeps_paths=True)
    x = np.concatenate([starts.block(index).x for index in range(job.blocks)])
    keys = job.keys(job.paths, 0, 0)  # at an address that no ensemble uses
    with (
        _progress.bar("sampling", job.paths * t_max, progress) as bar,
        workers.local_threads() as pool,
    ):
        stopped = threading.Event()

        def report(time: float) -> None:
            bar.update(time)
            if stopped.is_set():
                raise CancelledError

        def follow(first: int) -> list[mover.Track]:
            some = slice(first, first + runner.appetite)
            return mover.follow(kind, job, x[some], keys[some], runner, report)

        try:
            groups = pool.map(follow, range(0, job.paths, runner.appetite))
            times, positions = zip(*(track for group in groups for track in group), strict=True)
        finally:
            stopped.set()
    points = tuple(map(kind.points, positions))
    return Paths(table._description, times, points, t_max, job.seed, table._scene, runner.name)
