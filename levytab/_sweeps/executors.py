"""Hands cells to the workers of an executor, in tasks that are short but not tiny."""

import contextlib
import queue
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import uuid4

from levytab import _machine
from levytab._runs.cluster import Cluster, client_of
from levytab._runs.workers import size_of
from levytab._sweeps.ledger import Ledger
from levytab._sweeps.work import Reply, SentError, Task, Work, do_remotely
from levytab._version import __version__

POLL = 0.05  # seconds between looks at a request to stop
_TASK_SECONDS = 0.25  # long against the sending of a task, and all that an interruption loses
_TASKS_A_SECOND = 20  # from all workers, which a process that computes too can still take in
_ROUNDS_LEFT = 4  # tasks shrink to leave this many to each worker, so that all end together


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Task], Any]  # gives a future
    count: Callable[[], int]
    cores: int = 1  # for each cell
    result: Callable[[Any], Reply] = lambda future: future.result()
    cancel: Callable[[Any], object] = lambda future: future.cancel()
    watch: Callable[[], None] = lambda: None  # is called while nothing comes back


def workers_of(executor: Any, work: Work, cells: int) -> Workers:
    if client := client_of(executor):
        return _on_cluster(client, executor, work)
    count = size_of(executor)
    local = isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor)
    cores = max(_machine.cores() // min(count, cells), 1) if local else 1
    if isinstance(executor, ThreadPoolExecutor):
        return Workers(lambda task: executor.submit(work.do, task), lambda: count, cores)
    submit = partial(executor.submit, do_remotely, __version__, work.packed())
    return Workers(submit, lambda: count, cores)


def _on_cluster(client: Any, executor: Any, work: Work) -> Workers:
    cluster = Cluster(client)
    held = cluster.hold(work.packed(), f"levytab-sweep-{uuid4().hex}")
    send = executor.submit if executor is not client else partial(client.submit, pure=False)
    return Workers(
        partial(cluster.call, send, do_remotely, __version__, held),
        cluster.slots,
        result=lambda future: cluster.call(future.result),
        cancel=cluster.cancel,
        watch=cluster.watch,
    )


def feed(workers: Workers, ledger: Ledger, stop: threading.Event) -> None:
    """Until no cell waits and every task is back, or until `stop` is set."""
    tasks = _Tasks(workers, ledger)
    try:
        while not stop.is_set() and (ledger.waiting or tasks.running):
            tasks.fill()
            try:
                first_cell = tasks.finished.get(timeout=POLL)
            except queue.Empty:
                workers.watch()
                ledger.save_if_due()
            else:
                tasks.collect(first_cell)
    finally:
        tasks.abandon()


class _Tasks:
    def __init__(self, workers: Workers, ledger: Ledger) -> None:
        self.workers, self.ledger = workers, ledger
        self.running: dict[int, tuple[Task, Any]] = {}  # by first cell, with the future
        self.finished: queue.SimpleQueue[int] = queue.SimpleQueue()
        self.size = 1  # cells in a task: twice as many as the last one finished in its time

    def fill(self) -> None:
        count = self.workers.count()
        seconds = max(_TASK_SECONDS, count / _TASKS_A_SECOND)
        while True:
            share = self.ledger.waiting // (_ROUNDS_LEFT * count)
            # A second task waits for each worker, but not near the end, where another may be free.
            if len(self.running) >= (2 * count if share else count):
                return
            if not (cells := self.ledger.take(max(min(self.size, share), 1))):
                return
            self._submit(Task(cells, seconds, self.workers.cores))

    def _submit(self, task: Task) -> None:
        future = self.workers.submit(task)
        self.running[task.cells[0]] = task, future
        future.add_done_callback(lambda _: self.finished.put(task.cells[0]))

    def collect(self, first_cell: int) -> None:
        task, future = self.running.pop(first_cell)
        outcomes, error = self.workers.result(future)
        self.ledger.record(outcomes)
        if error is not None:
            raise error.opened() if isinstance(error, SentError) else error
        self.ledger.give_back(task.cells[len(outcomes) :])
        self.size = 2 * len(outcomes)

    def abandon(self) -> None:
        """Keep what has come back, and cancel the rest."""
        for _, future in self.running.values():
            with contextlib.suppress(Exception):  # the first error is on its way to the user
                if future.done() and not future.cancelled():
                    self.ledger.record(self.workers.result(future).outcomes)
                else:
                    self.workers.cancel(future)
