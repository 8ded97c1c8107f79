"""Hands blocks to the workers in short tasks, and finished blocks to a sink in their order."""

import queue
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from levytab import _archive, _progress
from levytab._runs import workers
from levytab._runs.checkpoint import Checkpoint, Sink
from levytab._runs.job import Block, Starts


@dataclass(frozen=True)
class Options:
    """How a job is run. None of this changes its result."""

    executor: Any
    checkpoint: _archive.PathLike | None
    checkpoint_every: float
    progress: bool | None


def run(starts: Starts, sink: Sink, options: Options) -> None:
    schedule = _Schedule(starts, sink)
    checkpoint = None
    if options.checkpoint is not None:
        checkpoint = Checkpoint(options.checkpoint, options.checkpoint_every, starts, sink)
        schedule.taken, schedule.blocks = checkpoint.resume()
    with (
        workers.start(options.executor, starts.table, starts.job) as pool,
        _progress.bar("simulating", starts.job.blocks, options.progress) as bar,
    ):
        try:
            while schedule.taken < starts.job.blocks:
                schedule.fill(pool)
                try:
                    index = schedule.finished.get(timeout=0.5)
                except queue.Empty:
                    continue
                schedule.collect(pool, index)
                if not bar.disable:
                    bar.update(max(schedule.blocks_done() - bar.n, 0))
                if checkpoint and time.monotonic() > checkpoint.due:
                    checkpoint.save(schedule.taken, schedule.blocks)
        except KeyboardInterrupt:
            if checkpoint and schedule.whole:
                checkpoint.save(schedule.taken, schedule.blocks)
            raise
        finally:
            for future in schedule.running.values():
                future.cancel()
    if checkpoint:
        checkpoint.save(schedule.taken, schedule.blocks)


class _Schedule:
    def __init__(self, starts: Starts, sink: Sink) -> None:
        self.starts, self.job, self.sink = starts, starts.job, sink
        self.taken = 0  # blocks that the sink has
        self.blocks: dict[int, Block] = {}  # begun, and not yet taken
        self.whole = True  # False while a block is on its way into the sink
        self.running: dict[int, Any] = {}  # the future of each block that a worker has
        self.finished: queue.SimpleQueue[int] = queue.SimpleQueue()

    def fill(self, pool: workers.Workers) -> None:
        """Keep the workers busy, without running so far ahead of the sink that memory grows."""
        slots = pool.slots()
        for index in range(self.taken, min(self.taken + 2 * slots + 2, self.job.blocks)):
            if len(self.running) >= slots:
                break
            if index not in self.blocks:
                self.blocks[index] = self.starts.block(index)
            if index not in self.running and not self._complete(index):
                self._submit(pool, index, asked=False)

    def collect(self, pool: workers.Workers, index: int) -> None:
        block = self.running.pop(index).result()
        if block is None:
            self._submit(pool, index, asked=True)
            return
        block.snapshots[:0] = self.blocks[index].snapshots
        self.blocks[index] = block
        self.fill(pool)
        while self.taken in self.blocks and self._complete(self.taken):
            self.whole = False
            snapshots = np.array(self.blocks.pop(self.taken).snapshots)
            self.sink.add(self.job.span(self.taken), snapshots)
            self.taken += 1
            self.whole = True

    def blocks_done(self) -> float:
        return self.taken + sum(block.share_done(self.job) for block in self.blocks.values())

    def _complete(self, index: int) -> bool:
        return self.blocks[index].observed == self.job.times.size

    def _submit(self, pool: workers.Workers, index: int, asked: bool) -> None:
        future = pool.submit(replace(self.blocks[index], snapshots=[]), asked)
        self.running[index] = future
        future.add_done_callback(lambda _: self.finished.put(index))
