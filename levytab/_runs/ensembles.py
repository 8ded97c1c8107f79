"""The public ways to run an ensemble of paths."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from levytab import _checks
from levytab._archive import PathLike
from levytab._checks import Array, Interval
from levytab._kinds import absorption
from levytab._kinds.kind import Kind
from levytab._kinds.of import kind_of
from levytab._loops import engines
from levytab._results.exits import Exits
from levytab._results.run import Run
from levytab._results.summary import Summary
from levytab._runs import coarseness, schedule, sinks
from levytab._runs.checkpoint import with_stored_seed
from levytab._runs.job import Job, make_job
from levytab._runs.schedule import Options
from levytab._runs.starts import Starts, start_of
from levytab._table.table import Table

_BIAS_OF_A_SHRINKING_DELTA = 1e-3  # measured on free flights; see docs/escape.md


def simulate(
    table: Table,
    x0: ArrayLike | str,
    times: ArrayLike,
    paths: int,
    seed: Any = None,
    executor: Any = None,
    *,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 30.0,
    progress: bool | None = None,
    engine: engines.Name = None,
) -> Run:
    """Positions of an ensemble of paths at the given times.

    Args:
        x0: the start at t = 0: one point, one per path, a SciPy distribution, or "stationary"
            to draw from ρ*. In the plane a point is (x, y).
        times: increasing, from 0 up.
        seed: an integer or a JAX key. The same call gives the same bits on one machine,
            whatever the threads or the executor. By default it is 0, or a hash of `x0` if each
            path has its own start. So a run that goes on from another draws new numbers.
        executor: a concurrent.futures executor or a Dask Client. By default, all local cores
            and JAX devices.
        checkpoint: a file that keeps the state every `checkpoint_every` seconds. Repeat the
            call to resume from it.
        progress: show a progress bar. By default only in terminals and notebooks.
        engine: "numba" or "jax". By default JAX on a GPU, and Numba on a CPU. Both have the same
            law, and each can go on with what the other began.
    """
    kind = kind_of(table)
    times, switches = _checks.times(times), _switches_at_random(table)
    starts = _begin(kind, x0, seed, paths, times, checkpoint, keeps_states=switches)
    values = _allocate(kind, job := starts.job, times.size * (1 + switches))
    coarseness.check_run(kind, job, starts.start.stationary, keeps_paths=True)
    options = Options(executor, checkpoint, checkpoint_every, progress, engines.choice(engine))
    used = schedule.run(starts, sinks.Keep(kind.positions(values)), options)
    return _as_run(kind, job, values, used)


def extend(
    table: Table,
    run: Run,
    times: ArrayLike,
    executor: Any = None,
    *,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 30.0,
    progress: bool | None = None,
    engine: engines.Name = None,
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
    kind, done = kind_of(table), run.times.size
    start = start_of(kind, run.positions[:, -1])
    times, switches = np.append(run.times, later), _switches_at_random(table)
    job = make_job(kind, start, run.seed, run.paths, times, skipped=done, keeps_states=switches)
    if not table._made(run._table, "the run", run._target):
        raise ValueError("the run was made with another table; load or rebuild that one")
    values = _allocate(kind, job, times.size + later.size * switches)
    values[:, :done] = run.positions
    coarseness.check_run(kind, job, stationary=False, keeps_paths=True)
    options = Options(executor, checkpoint, checkpoint_every, progress, engines.choice(engine))
    sink = sinks.Keep(kind.positions(values)[:, done:])
    last = None if run._states is None else run._states[:, -1]
    used = schedule.run(Starts(kind, job, start, last), sink, options)
    return _as_run(kind, job, values, schedule.joined([run.engine, used]), run._states)


def first_passage(
    table: Table,
    x0: ArrayLike | str,
    interval: Interval | str | None,
    t_max: float,
    paths: int,
    seed: Any = None,
    executor: Any = None,
    *,
    sink: str | float | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 30.0,
    progress: bool | None = None,
    engine: engines.Name = None,
) -> Exits:
    """The time and landing point of each path's first jump out of an open interval.

    One end of `interval` may be infinite. It may also be a condition, such as "|x| > 0.01", and in
    the plane it must be one, such as "x^2 + y^2 < 1". A walker can jump over a gap in the region.

    `sink` is a formula of the place, or a number: the rate at which walkers are absorbed there.
    With a sink, `interval` may be None for all space.

    A path that is still inside at `t_max` has the time
    inf. "stationary" or a distribution as x0 is drawn from within the interval, so exp(−Φ) needs
    a finite norm only there. The rest is as in `simulate`.
    """
    kind = kind_of(table)
    region, t_max = kind.region(interval, sink is not None), _checks.positive("t_max", t_max)
    label, rate = absorption.read(kind, sink, region)
    starts = _begin(kind, x0, seed, paths, np.array([t_max]), checkpoint, region=region, sink=rate)
    values = _allocate(kind, job := starts.job, 2)
    options = Options(executor, checkpoint, checkpoint_every, progress, engines.choice(engine))
    kept = sinks.Keep(kind.positions(values))
    used = schedule.run(starts, kept, options)
    times, ends = kept.values[:, 1].real.copy(), values[:, 0].copy()
    landings, ended = kind.positions(ends), times < np.inf
    found = table._description, times, ends, region.given, t_max, job.seed, table._scene, used
    if rate is None:
        tail = kind.exit_exponent(region, starts.start)
        return Exits(*found, tail, _bias(starts, landings[ended], times[ended]))
    absorbed = ended & region.inside(landings)
    left = ended & ~absorbed
    bias = _bias(starts, landings[left], times[left]) * left.mean()
    bias += absorption.bias(kind, rate, landings[absorbed]) * absorbed.mean()
    return Exits(*found, None, bias, label, absorbed)


def _bias(starts: Starts, landings: Array, times: Array) -> float:
    """Of the exit times, as a share. That of a user's own δ is part of the law asked for."""
    table = starts.kind.table
    if table.coarsen is None or landings.size == 0:
        return 0.0
    bias = starts.kind.exit_bias(starts.job.region, starts.block(0).x, landings, times.mean())
    if abs(bias) > 1 / math.sqrt(landings.size):
        remedy = "a smaller coarsen" if table._automatic else "coarsen='auto', which has none"
        _checks.warn(
            f"coarsen={table.coarsen:g} gives these exit times a bias of roughly "
            f"{float(f'{100 * bias:.1g}'):+g} %, more than their error; build with {remedy}"
        )
    return math.hypot(bias, _BIAS_OF_A_SHRINKING_DELTA) if table._automatic else 0.0


def accumulate(
    table: Table,
    x0: ArrayLike | str,
    times: ArrayLike,
    paths: int,
    seed: Any = None,
    executor: Any = None,
    *,
    moments: Sequence[int] = (1, 2),
    bins: Any = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = 30.0,
    progress: bool | None = None,
    engine: engines.Name = None,
) -> Summary:
    """Statistics of the paths that `simulate` would give, without keeping their positions.

    Args:
        moments: the orders to keep.
        bins: increasing edges of a histogram, or in the plane a pair of them.
        functions: functions of x, or of x and y, by name, whose means are kept. They run in the
            calling process.
    """
    kind = kind_of(table)
    starts = _begin(kind, x0, seed, paths, _checks.times(times), checkpoint)
    coarseness.check_run(kind, job := starts.job, starts.start.stationary, keeps_paths=False)
    orders = sorted({_checks.count("moments", order) for order in np.ravel(moments).tolist()})
    if not isinstance(functions, Mapping | None):
        raise TypeError("functions is not a mapping; give {'name': function}")
    edges, kept = kind.edges(bins), kind.observables(job.paths, orders, functions or {})
    cells = math.prod(e.size + 1 for e in edges)
    _checks.memory(f"{job.times.size} times", 8.0 * job.times.size * cells, "ask for fewer")
    sink = sinks.Reduce(kept, edges, job.times.size, kind.samples())
    options = Options(executor, checkpoint, checkpoint_every, progress, engines.choice(engine))
    used = schedule.run(starts, sink, options)
    return Summary(
        table._description,
        job.times,
        job.paths,
        job.seed,
        tuple(kept),
        sink.means,
        sink.squares,
        edges if kind.point else edges[0],
        sink.counts,
        table._target,
        table._scene,
        used,
    )


def _begin(
    kind: Kind, x0: Any, seed: Any, paths: Any, times: Array, path: PathLike | None, **more: Any
) -> Starts:
    """`path` is that of the checkpoint."""
    start = start_of(kind, x0)
    job = make_job(kind, start, seed, paths, times, **more)
    return Starts(kind, with_stored_seed(job, path), start)


def _switches_at_random(table: Table) -> bool:
    driving = table._description.driving
    return bool(driving and driving.switch_rates)


def _as_run(kind: Kind, job: Job, values: Array, engine: str, earlier: Array | None = None) -> Run:
    """After the positions, `values` may have the states that follow the `earlier` ones."""
    table, positions, states = kind.table, values, None
    if job.keeps_states:
        positions = values[:, : job.times.size].copy()
        states = kind.positions(values)[:, job.times.size :].real.astype(np.int8)
        states = states if earlier is None else np.hstack([earlier, states])
    return Run(
        table._description,
        table._target,
        job.times,
        positions,
        job.seed,
        table._identity,
        table._scene,
        engine,
        states,
    )


def _allocate(kind: Kind, job: Job, columns: int) -> Array:
    _checks.memory(
        f"paths={job.paths} at {job.times.size} times",
        8.0 * columns * job.paths * math.prod(kind.point),
        "ask for fewer, or use accumulate, which keeps statistics and no positions",
    )
    return np.empty((job.paths, columns, *kind.point))
