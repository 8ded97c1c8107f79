"""Whole paths, with every jump and its time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from levytab import _checks, _progress
from levytab._checks import Array
from levytab._results.paths import Paths
from levytab._runs import workers
from levytab._runs.job import Starts, make_job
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
        32 * jumps,
        "ask for fewer paths or a shorter t_max, build with coarsen, or use simulate",
    )
    starts = Starts(table, job, x0)
    x = np.concatenate([starts.block(index).x for index in range(job.blocks)])
    workers.check_not_forked()
    from levytab._runs.engine import RECORDED_WALKERS

    tracks: list[Array] = []
    with _progress.bar("sampling", job.paths * t_max, progress) as bar:
        for first in range(0, job.paths, RECORDED_WALKERS):
            # Ensembles use addresses of one or three numbers, so this stream is apart from theirs.
            tracks += _follow(
                table, job.random(first, 0), x[first : first + RECORDED_WALKERS], t_max, bar
            )
    positions, times = zip(*tracks, strict=True)
    return Paths(table._description, times, positions, t_max, job.seed)


def _follow(
    table: Table, rng: np.random.Generator, x: Array, t_max: float, bar: Any
) -> list[Array]:
    import jax

    from levytab._loops import clocked
    from levytab._runs import engine, rounds

    runner = engine.engine_for(table._tabulation, 0, jax.config.jax_default_device)  # type: ignore[attr-defined]
    t = np.zeros(x.size)
    pieces = [np.array([x, t])[:, None]]
    while (t < t_max).any():
        pieces.append(runner.record(rng, clocked.Limits(t_max, -np.inf, np.inf), x, t))
        bar.update((pieces[-1][1, -1] - t).sum())
        x, t = pieces[-1][:, -1]
        rounds.check_walkers(table._tabulation, x)
    steps = np.concatenate(pieces, axis=1)
    return [steps[:, steps[1, :, lane] < t_max, lane] for lane in range(x.size)]
