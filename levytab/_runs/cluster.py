"""A Dask cluster, whose failures become one plain error."""

import contextlib
import time
from collections.abc import Callable
from typing import Any, TypeVar

from levytab import _checks

T = TypeVar("T")

_PATIENCE = 3.0  # seconds without a worker, before saying so
_WAITING_TASKS = 64  # beyond those that run: an adaptive cluster grows only if work is waiting
_FRESH = 0.5  # seconds for which a count of the workers' threads holds


def client_of(executor: Any) -> Any:
    """The Dask client that is the executor or stands behind it, or None."""
    for candidate in executor, getattr(executor, "_client", None):
        if hasattr(candidate, "nthreads") and hasattr(candidate, "scatter"):
            return candidate
    return None


def _itself(value: T) -> T:
    return value


class Cluster:
    def __init__(self, client: Any) -> None:
        self.client, self.warned = client, False
        self.threads, self.counted, self.staffed = 0, -_FRESH, time.monotonic()

    def call(self, function: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """The errors of levytab's own checks pass as they are."""
        try:
            return function(*arguments, **options)
        except (ValueError, MemoryError):
            raise
        except Exception as error:
            raise _failure(error) from None

    def hold(self, value: object, key: str) -> Any:
        """As the result of a task, not scattered data, it outlives the worker that holds it."""
        return self.call(self.client.submit, _itself, value, key=key)

    def cancel(self, future: Any) -> None:
        if self.client.status == "running":
            with contextlib.suppress(Exception):  # the cluster may be going down
                future.cancel()

    def slots(self) -> int:
        if time.monotonic() - self.counted > _FRESH:
            if self.client.status != "running":
                raise _failure(ConnectionError(f"the client is {self.client.status}"))
            self.threads = sum(self.call(self.client.nthreads).values())
            self.counted = time.monotonic()
        return 2 * self.threads + _WAITING_TASKS

    def watch(self) -> None:
        self.slots()
        if self.threads:
            self.staffed = time.monotonic()
        elif not self.warned and time.monotonic() - self.staffed > _PATIENCE:
            self.warned = True
            _checks.warn("the Dask cluster has no workers; waiting for one. Start some, or stop")


def _failure(error: Exception) -> ConnectionError:
    text = " ".join(str(error).split())
    if isinstance(error, ImportError) or "deserializ" in text.lower():
        cause = "its scheduler or a worker lacks levytab, or has another version; install this one"
    else:
        cause = f"{type(error).__name__}: {text:.150}; check its scheduler and workers"
    return ConnectionError(
        f"the Dask cluster failed: {cause}. A run with a checkpoint resumes when it is repeated"
    )
