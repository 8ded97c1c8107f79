"""Where blocks run: local threads, a concurrent.futures executor, or a Dask cluster."""

import contextlib
import os
import sys
import tempfile
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

from levytab._load import load_kind
from levytab._loops import choice
from levytab._loops.block import Block
from levytab._runs.job import Job
from levytab._table.table import Table

_LOCAL_SECONDS = 0.25  # per task: bounds the wait after Ctrl-C
_REMOTE_SECONDS = 2.0
_KEPT_TABLES = 8

_received: OrderedDict[str, Table] = OrderedDict()
_forked_from_jax = False


def _note_fork() -> None:
    global _forked_from_jax
    _forked_from_jax = "jax" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def check_not_forked() -> None:
    if _forked_from_jax:
        raise RuntimeError(
            "this worker was forked from a process that had loaded JAX, and JAX hangs after a "
            "fork; start workers with ProcessPoolExecutor(mp_context="
            "multiprocessing.get_context('spawn'))"
        )


class Reply(NamedTuple):
    blocks: list[Block]  # with only the snapshots that were taken in this task
    appetite: int  # how many blocks the worker's device can move at once


def _work(table: Table, job: Job, blocks: list[Block], seconds: float, device: Any = None) -> Reply:
    check_not_forked()
    from levytab._loops import mover

    blocks = mover.advance(table._tabulation, job, blocks, seconds, device)
    return Reply(blocks, mover.blocks_at_once(device))


def _work_remotely(
    name: str, source: Table | str | None, job: Job, blocks: list[Block]
) -> Reply | None:
    """Runs in a worker, which keeps each table it is given. None asks for the table."""
    table = _received.get(name)
    if table is None:
        if source is None:
            return None
        table = source if isinstance(source, Table) else load_kind(source, "table")
        _received[name] = table
        while len(_received) > _KEPT_TABLES:
            _received.popitem(last=False)
    return _work(table, job, blocks, _REMOTE_SECONDS)


def _itself(table: Table) -> Table:
    return table


@dataclass(frozen=True)
class Workers:
    """`submit(blocks, asked)` gives a future; `asked` says that a worker wants the table."""

    submit: Callable[[list[Block], bool], Any]
    slots: Callable[[], int]
    appetite: int = 1


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def start(executor: Any, table: Table, job: Job) -> Iterator[Workers]:
    with contextlib.ExitStack() as stack:
        if executor is None or isinstance(executor, ThreadPoolExecutor):
            yield _threads(stack, executor, table, job)
        elif hasattr(executor, "nthreads") and hasattr(executor, "scatter"):
            yield _dask(executor, table, job)
        elif isinstance(executor, Executor):
            yield _processes(stack, executor, table, job)
        else:
            raise TypeError(
                f"executor={executor!r:.60} is not a concurrent.futures executor or a Dask Client; "
                "give one, or None for this machine's cores"
            )


@contextlib.contextmanager
def local_threads(cores: int = 0) -> Iterator[Executor]:
    # Spare threads keep the cores in XLA while others wait for the interpreter.
    executor = ThreadPoolExecutor(2 * max(cores or _cores(), 4), "levytab")
    try:
        yield executor
    finally:
        executor.shutdown(cancel_futures=True)


def _threads(stack: contextlib.ExitStack, executor: Any, table: Table, job: Job) -> Workers:
    check_not_forked()
    with ThreadPoolExecutor(1) as helper:  # a cold start packs the table while JAX loads
        helper.submit(choice.prepare, table._tabulation, job)
        import jax

        from levytab._loops import mover

    # A default device is set per thread, so it is read here and not where the block runs.
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    cores = max(_cores(), jax.local_device_count())
    executor = executor or stack.enter_context(local_threads(cores))
    return Workers(
        lambda blocks, _: executor.submit(_work, table, job, blocks, _LOCAL_SECONDS, device),
        lambda: _size(executor) + 2,
        max(mover.blocks_at_once(device), min(job.blocks // (2 * cores), 2)),
    )


def _dask(client: Any, table: Table, job: Job) -> Workers:
    # As the result of a task, not scattered data, the table outlives the worker that holds it.
    name = table._fingerprint
    held = client.submit(_itself, table, key=f"levytab-table-{name}")
    return Workers(
        lambda blocks, _: client.submit(_work_remotely, name, held, job, blocks, pure=False),
        lambda: 2 * max(sum(client.nthreads().values()), 1),
    )


def _processes(stack: contextlib.ExitStack, executor: Executor, table: Table, job: Job) -> Workers:
    name, path = table._fingerprint, None
    if isinstance(executor, ProcessPoolExecutor):  # on this machine: each worker reads a file once
        path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "table.npz")
        table.save(path)
    return Workers(
        lambda blocks, asked: executor.submit(
            _work_remotely, name, table if asked else path, job, blocks
        ),
        lambda: _size(executor),
    )


def _size(executor: Any) -> int:
    return int(
        getattr(executor, "num_workers", 0) or getattr(executor, "_max_workers", 0) or _cores()
    )
