"""The public ways to run an ensemble of paths."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._archive import PathLike
from levytab._checks import Array, Interval
from levytab._input.functions import vectorised
from levytab._results.exits import Exits
from levytab._results.run import Run
from levytab._results.statistics import power, warn_if_rare
from levytab._results.summary import Summary
from levytab._runs import schedule, sinks
from levytab._runs.job import Job, make_job
from levytab._runs.schedule import Options
from levytab._runs.starts import Starts
from levytab._table.table import Table


def simulate(
    table: Table,
    x0: ArrayLike | str,
    times: ArrayLike,
    paths: int,
    seed: Any = 0,
    executor: Any = None,
    *,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 30.0,
    progress: bool | None = None,
) -> Run:
    """Positions of an ensemble of paths at the given times.

    Args:
        x0: the start at t = 0: one point, one per path, a SciPy distribution, or "stationary"
            to draw from ρ*.
        times: increasing, from 0 up.
        seed: an integer or a JAX key. The same call gives the same bits on one machine,
            whatever the threads or the executor.
        executor: a concurrent.futures executor or a Dask Client. By default, all local cores
            and JAX devices.
        checkpoint: a file that keeps the state every `checkpoint_every` seconds. Repeat the
            call to resume from it.
        progress: show a progress bar. By default only in terminals and notebooks.
    """
    job = make_job(table, seed, paths, _checks.times(times))
    positions = _allocate(job, job.times.size)
    options = Options(executor, checkpoint, checkpoint_every, progress)
    schedule.run(Starts(table, job, x0), sinks.Keep(positions), options)
    return Run(table._description, table._target, job.times, positions, job.seed, table._identity)


def extend(
    table: Table,
    run: Run,
    times: ArrayLike,
    executor: Any = None,
    *,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 30.0,
    progress: bool | None = None,
) -> Run:
    """Continue a finished run to later `times`, as if they had been asked for from the start."""
    if not isinstance(run, Run):
        raise TypeError(f"run is a {type(run).__name__}; give the result of simulate")
    later = _checks.times(times)
    if later[0] <= run.times[-1]:
        raise ValueError(
            f"times starts at {later[0]:g}, but the run has reached {run.times[-1]:g}; "
            "give later times"
        )
    done = run.times.size
    job = make_job(table, run.seed, run.paths, np.append(run.times, later), skipped=done)
    if not table._made(run._table, "the run", run._target):
        raise ValueError("the run was made with another table; load or rebuild that one")
    positions = _allocate(job, job.times.size)
    positions[:, :done] = run.positions
    options = Options(executor, checkpoint, checkpoint_every, progress)
    schedule.run(Starts(table, job, run.positions[:, -1]), sinks.Keep(positions[:, done:]), options)
    return Run(table._description, table._target, job.times, positions, job.seed, table._identity)


def first_passage(
    table: Table,
    x0: ArrayLike | str,
    interval: Interval,
    t_max: float,
    paths: int,
    seed: Any = 0,
    executor: Any = None,
    *,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 30.0,
    progress: bool | None = None,
) -> Exits:
    """The time and landing point of each path's first jump out of an open interval.

    One end of `interval` may be infinite. A path that is still inside at `t_max` has the time
    inf. "stationary" or a distribution as x0 is drawn from within the interval, so exp(−Φ) needs
    a finite norm only there. The rest is as in `simulate`.
    """
    interval = _checks.interval("interval", interval, finite=False)
    t_max = _checks.positive("t_max", t_max)
    job = make_job(table, seed, paths, np.array([t_max]), region=interval)
    values = _allocate(job, 2)
    options = Options(executor, checkpoint, checkpoint_every, progress)
    schedule.run(Starts(table, job, x0), sinks.Keep(values), options)
    positions, exit_times = values.T.copy()
    return Exits(table._description, exit_times, positions, interval, t_max, job.seed)


def accumulate(
    table: Table,
    x0: ArrayLike | str,
    times: ArrayLike,
    paths: int,
    seed: Any = 0,
    executor: Any = None,
    *,
    moments: Sequence[int] = (1, 2),
    bins: ArrayLike | None = None,
    functions: Mapping[str, Callable[[Array], Any]] | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 30.0,
    progress: bool | None = None,
) -> Summary:
    """Statistics of the paths that `simulate` would give, without keeping their positions.

    Args:
        moments: the orders to keep.
        bins: increasing edges of a histogram.
        functions: functions of the position by name, whose means are kept. They run in the
            calling process.
    """
    job = make_job(table, seed, paths, _checks.times(times))
    orders = sorted({_checks.count("moments", order) for order in np.ravel(moments).tolist()})
    edges = np.empty(0) if bins is None else _checks.increasing("bins", bins)
    if edges.size == 1:
        raise ValueError(
            f"bins={bins!r} is not a list of edges; give np.linspace(low, high, n + 1)"
        )
    if not isinstance(functions, Mapping | None):
        raise TypeError("functions is not a mapping; give {'name': function}")
    own = {
        str(name): vectorised(f, f"the function {name!r}") for name, f in (functions or {}).items()
    }
    _checks.memory(f"{job.times.size} times", 8.0 * job.times.size * edges.size, "ask for fewer")
    everything: dict[str, Callable[[Array], Array]] = {
        **{f"moment {order}": partial(power, order=order) for order in orders},
        **{f"mean {name}": function for name, function in own.items()},
    }
    for name, function in own.items() if table.period is None else ():
        warn_if_rare(f"the mean of {name!r}", table._target, job.paths, function)
    probe = table._tabulation.centre + table._tabulation.scale * np.linspace(-4.1, 4.3, 257)
    sink = sinks.Reduce(everything, edges, job.times.size, probe)
    schedule.run(
        Starts(table, job, x0), sink, Options(executor, checkpoint, checkpoint_every, progress)
    )
    return Summary(
        table._description,
        job.times,
        job.paths,
        job.seed,
        tuple(everything),
        sink.means,
        sink.squares,
        edges,
        sink.counts,
        table._target,
    )


def _allocate(job: Job, columns: int) -> Array:
    _checks.memory(
        f"paths={job.paths} at {job.times.size} times",
        8.0 * columns * job.paths,
        "ask for fewer, or use accumulate, which keeps statistics and no positions",
    )
    return np.empty((job.paths, columns))
