"""Which cells wait and which are done. The threads that hand out cells share one ledger."""

import threading
import time
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from levytab._sweeps.checkpoint import Checkpoint
from levytab._sweeps.results import Results
from levytab._sweeps.work import Outcome


class Ledger:
    def __init__(self, results: Results, checkpoint: Checkpoint | None, bar: Any) -> None:
        self._results, self._checkpoint, self._bar = results, checkpoint, bar
        self._waiting = deque(np.flatnonzero(~results.done).tolist())
        self._lock = threading.RLock()
        self._unsaved = False

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def take(self, most: int) -> list[int]:
        with self._lock:
            return [self._waiting.popleft() for _ in range(min(most, self.waiting))]

    def give_back(self, cells: list[int]) -> None:
        with self._lock:
            self._waiting.extendleft(reversed(cells))

    def record(self, outcomes: Iterable[Outcome]) -> None:
        with self._lock:
            for outcome in outcomes:
                self._unsaved = True
                self._results.add(outcome)
                self._bar.update(1)
            self.save_if_due()

    def save_if_due(self) -> None:
        if self._checkpoint and time.monotonic() > self._checkpoint.due:
            self.save()

    def save(self) -> None:
        with self._lock:
            if self._checkpoint and self._unsaved:
                self._checkpoint.save(self._results)
                self._unsaved = False
