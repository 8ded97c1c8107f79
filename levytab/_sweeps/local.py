"""A sweep on this machine's cores.

The solver holds Python's interpreter lock, so further cores need further processes, and those take
a second to start. This process therefore computes cells from the first moment. If the sweep lasts,
a second thread starts the workers, and feeds them once they are ready. Nothing waits for a worker
that is still starting.

Workers are new interpreters. They are not forks, which hang once JAX has started, and they do not
run the user's script again. Each sweep has its own, so none holds a module that has been edited.
"""

import contextlib
import importlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent import futures
from functools import partial
from typing import Any

import loky

from levytab import _checks, _machine
from levytab._sweeps import conditions, executors
from levytab._sweeps.ledger import Ledger
from levytab._sweeps.work import Task, Work, do_remotely
from levytab._version import __version__

_ALONE = 0.1  # seconds for which no worker is started
_WORKER_BYTES = 4e8  # an interpreter with SciPy and Numba, and a solve on the line
_IDLE = 300  # seconds after which a worker ends by itself, as when this process was killed
_THREAD_SETTINGS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"
_ONE_THREAD = dict.fromkeys((*_THREAD_SETTINGS, "VECLIB_MAXIMUM_THREADS"), "1")


def run(work: Work, ledger: Ledger) -> None:
    fitting = 1 + int(_machine.free_memory() // _WORKER_BYTES)
    processes = min(_machine.cores(), ledger.waiting, fitting)
    cores = _machine.cores() // processes
    crew = _Crew(work, ledger, processes - 1, cores)
    with conditions.for_cells(), crew.working():
        while crew.error is None and (cells := ledger.take(1)):
            ledger.record([work.outcome(cells[0], cores)])
            if crew.ready:  # the result needs it, and now the workers go on meanwhile
                importlib.import_module("xarray")
    if crew.error is not None:
        raise crew.error
    if crew.hindrance:
        _checks.warn(f"the sweep ran in one process, because {crew.hindrance}")


class _Crew:
    """The worker processes, and the thread that looks after them."""

    def __init__(self, work: Work, ledger: Ledger, count: int, cores: int) -> None:
        self.ledger, self.count, self.cores = ledger, count, cores
        self.environment = _environment()
        self.unwanted = threading.Event()  # no cell is left for workers that are not yet ready
        self.stop = threading.Event()
        self.ready = False
        self.error: BaseException | None = None
        self.hindrance = ""  # why there are no workers, though they would have helped
        self.packed: bytes | TypeError
        try:
            self.packed = work.packed() if count else b""  # before a cell can change anything
        except TypeError as error:
            self.packed = error

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """At its end the workers finish the cells that they have, unless something has failed."""
        thread = threading.Thread(target=self._attend, name="levytab-sweep")
        thread.start()
        try:
            yield
            self.unwanted.set()
            while thread.is_alive():  # a join without a limit is deaf to Ctrl-C on Windows
                thread.join(executors.POLL)
        finally:
            self.unwanted.set()
            self.stop.set()
            thread.join()

    def _attend(self) -> None:
        if self.count == 0 or self.unwanted.wait(_ALONE) or not self.ledger.waiting:
            return
        try:
            with contextlib.ExitStack() as stack:
                if workers := self._started(stack):
                    self.ready = True
                    executors.feed(workers, self.ledger, self.stop)
        except futures.BrokenExecutor as error:
            self.error = RuntimeError(
                "a worker of the sweep died, perhaps for lack of memory; give "
                "executor=ThreadPoolExecutor(1) to compute one cell at a time. A sweep with a "
                "checkpoint resumes when it is repeated"
            )
            self.error.__cause__ = error
        except BaseException as error:
            self.error = error

    def _started(self, stack: contextlib.ExitStack) -> executors.Workers | None:
        """Once a worker has loaded the function. None if that fails, or comes too late."""
        if isinstance(self.packed, TypeError):
            self.hindrance = str(self.packed)
            return None
        try:
            pool = loky.ProcessPoolExecutor(
                self.count, timeout=_IDLE, initializer=_ignore_ctrl_c, env=self.environment
            )
            stack.callback(pool.shutdown, kill_workers=True)
            submit = partial(pool.submit, do_remotely, __version__, self.packed)
            if (error := self._first_answer(submit(Task([], 0, 1)))) is not None:
                raise error.opened()
        except futures.CancelledError:
            return None
        except Exception as error:
            self.hindrance = (
                f"no worker could start and load the function ({type(error).__name__}: {error}); "
                "to use threads instead, give executor=ThreadPoolExecutor()"
            )
            return None
        return executors.Workers(submit, lambda: self.count, self.cores)

    def _first_answer(self, future: Any) -> Any:
        while not futures.wait([future], executors.POLL).done:
            if self.unwanted.is_set():
                raise futures.CancelledError
        return future.result().error


def _environment() -> dict[str, str]:
    # Workers may share a GPU, of which JAX would reserve three quarters for each.
    shared_gpu = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    environment = _ONE_THREAD | {name: os.getenv(name, v) for name, v in shared_gpu.items()}
    if "jax" in sys.modules:  # a cell has the same precision wherever it runs
        environment["JAX_ENABLE_X64"] = str(int(sys.modules["jax"].config.jax_enable_x64))
    return environment


def _ignore_ctrl_c() -> None:
    """A terminal sends it to the workers too. This process ends them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
