"""Where blocks run: local threads, a concurrent.futures executor, or a Dask cluster."""

import contextlib
import os
import sys
import tempfile
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from levytab._kinds.driven import DrivenKind
from levytab._kinds.kind import Kind
from levytab._kinds.of import kind_of
from levytab._load import load_kind
from levytab._loops import mover
from levytab._loops.block import Block
from levytab._loops.engines import Choice
from levytab._loops.steps import Engine
from levytab._machine import cores as _cores
from levytab._runs.cluster import Cluster, client_of
from levytab._runs.job import MAX_BLOCK, Job
from levytab._table.table import Table
from levytab._version import __version__

_LOCAL_SECONDS = 0.25  # per task: bounds the wait after Ctrl-C
_REMOTE_SECONDS = 2.0
_KEPT_TABLES = 8
# Each turn fetches its table into the cache anew, so it is best shared by many walkers.
_PATHS_OF_A_TURN = 2**15

_received: OrderedDict[str, Table] = OrderedDict()
_jax_runs = _forked_from_jax = False


def _before_fork() -> None:
    """Importing JAX does no harm, but its threads do. Where they cannot be seen, assume them."""
    global _jax_runs
    _jax_runs = "jax" in sys.modules
    with contextlib.suppress(OSError):
        threads = _jax_runs and list(Path("/proc/self/task").iterdir())
        _jax_runs = any("XLA" in (thread / "comm").read_text() for thread in threads or ())


def _after_fork() -> None:
    global _forked_from_jax
    _forked_from_jax |= _jax_runs


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_after_fork)


def engine(choice: Choice, task: int = 0) -> Engine:
    if _forked_from_jax and choice.may_be_jax():
        raise RuntimeError(
            "this worker was forked from a process that had started JAX, and JAX hangs after a "
            "fork; start workers with ProcessPoolExecutor(mp_context="
            "multiprocessing.get_context('spawn')), or give engine='numba'"
        )
    return choice.engine(task)


class Reply(NamedTuple):
    blocks: list[Block]  # with only the snapshots that were taken in this task
    appetite: int  # how many blocks the worker's device can move at once
    engine: str


def _appetite(engine: Engine) -> int:
    return max(engine.appetite // MAX_BLOCK, 1)


def _work(kind: Kind, job: Job, blocks: list[Block], seconds: float, choice: Choice) -> Reply:
    appetite = _appetite(engine(choice))
    own = engine(choice, blocks[0].index // appetite)
    return Reply(mover.advance(kind, job, blocks, seconds, own), appetite, own.name)


def _work_remotely(
    version: str,
    name: str,
    source: Table | str | None,
    job: Job,
    blocks: list[Block],
    choice: Choice,
) -> Reply | None:
    """Runs in a worker, which keeps each table it is given. None asks for the table."""
    check_version(version)
    # Workers may share a GPU, of which JAX would reserve three quarters for each.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    table = _received.get(name)
    if table is None:
        if source is None:
            return None
        table = source if isinstance(source, Table) else load_kind(source, "table")
        _received[name] = table
        while len(_received) > _KEPT_TABLES:
            _received.popitem(last=False)
    return _work(kind_of(table), job, blocks, _REMOTE_SECONDS, choice)


@dataclass(frozen=True)
class Workers:
    """`submit(blocks, asked)` gives a future; `asked` says that a worker wants the table."""

    submit: Callable[[list[Block], bool], Any]
    slots: Callable[[], int]
    appetite: int = 1
    result: Callable[[Any], Reply | None] = lambda future: future.result()
    cancel: Callable[[Any], object] = lambda future: future.cancel()
    watch: Callable[[], None] = lambda: None  # is called while nothing comes back


def check_executor(executor: Any) -> None:
    if not (executor is None or isinstance(executor, Executor) or client_of(executor)):
        raise TypeError(
            f"executor={executor!r:.60} is not a concurrent.futures executor or a Dask Client; "
            "give one, or None for this machine's cores"
        )


def check_version(version: str) -> None:
    """In a worker."""
    if version != __version__:
        raise ValueError(
            f"a worker has levytab {__version__}, not {version}; install the same on all"
        )


@contextlib.contextmanager
def start(executor: Any, kind: Kind, job: Job, choice: Choice) -> Iterator[Workers]:
    check_executor(executor)
    with contextlib.ExitStack() as stack:
        if executor is None or isinstance(executor, ThreadPoolExecutor):
            yield _threads(stack, executor, kind, job, choice)
        elif client := client_of(executor):
            yield _on_cluster(client, executor, kind.table, job, choice.portable())
        else:
            yield _processes(stack, executor, kind.table, job, choice.portable())


@contextlib.contextmanager
def local_threads(count: int = 0) -> Iterator[Executor]:
    executor = ThreadPoolExecutor(count or _cores(), "levytab")
    try:
        yield executor
    finally:
        executor.shutdown(cancel_futures=True)


def _threads(
    stack: contextlib.ExitStack, executor: Any, kind: Kind, job: Job, choice: Choice
) -> Workers:
    own = engine(choice)
    if executor is None and job.blocks == 1:  # a thread would only take time to start

        def here(blocks: list[Block], _: bool) -> Future[Reply]:
            done = Future[Reply]()
            done.set_result(_work(kind, job, blocks, _LOCAL_SECONDS, choice))
            return done

        return Workers(here, lambda: 1)
    executor = executor or stack.enter_context(local_threads(own.threads(_cores())))
    return Workers(
        lambda blocks, _: executor.submit(_work, kind, job, blocks, _LOCAL_SECONDS, choice),
        lambda: size_of(executor) + 2,
        max(_appetite(own), _for_a_turn(kind, job, size_of(executor))),
    )


def _for_a_turn(kind: Kind, job: Job, threads: int) -> int:
    """Blocks that go through their stages together. Each thread keeps a task of its own."""
    if not (isinstance(kind, DrivenKind) and len(kind.kinds) > 1):
        return 1
    return min(_PATHS_OF_A_TURN * job.blocks // job.paths, job.blocks // threads)


def _on_cluster(client: Any, executor: Any, table: Table, job: Job, choice: Choice) -> Workers:
    cluster, name = Cluster(client), table._fingerprint
    held = cluster.hold(table, f"levytab-table-{name}")
    send = executor.submit if executor is not client else partial(client.submit, pure=False)
    return Workers(
        lambda blocks, _: cluster.call(
            send, _work_remotely, __version__, name, held, job, blocks, choice
        ),
        cluster.slots,
        result=lambda future: cluster.call(future.result),
        cancel=cluster.cancel,
        watch=cluster.watch,
    )


def _processes(
    stack: contextlib.ExitStack, executor: Executor, table: Table, job: Job, choice: Choice
) -> Workers:
    name, path = table._fingerprint, None
    if isinstance(executor, ProcessPoolExecutor):  # on this machine: each worker reads a file once
        path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "table.npz")
        table.save(path)
    return Workers(
        lambda blocks, asked: executor.submit(
            _work_remotely, __version__, name, table if asked else path, job, blocks, choice
        ),
        lambda: size_of(executor),
    )


def size_of(executor: Any) -> int:
    return int(
        getattr(executor, "num_workers", 0) or getattr(executor, "_max_workers", 0) or _cores()
    )
