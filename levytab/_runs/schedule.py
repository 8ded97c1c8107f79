"""Hands blocks to the workers in short tasks, and finished blocks to a sink in their order."""

import contextlib
import math
import queue
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from levytab import _archive, _checks, _progress
from levytab._loops.block import Block
from levytab._loops.engines import Choice
from levytab._runs import signals, workers
from levytab._runs.checkpoint import Checkpoint, Sink
from levytab._runs.forecast import Forecast
from levytab._runs.starts import Starts

Task = tuple[int, ...]  # the blocks that one worker is given

_COPIES = 3  # of a block's snapshots: those handed in, those in the loop, and the loop's copy
_BYTES_A_WALKER = 200


@dataclass(frozen=True)
class Options:
    """How a job is run. None of this changes its law, and only the engine its bits."""

    executor: Any
    checkpoint: _archive.PathLike | None
    checkpoint_every: float
    progress: bool | None
    engine: Choice


def run(starts: Starts, sink: Sink, options: Options) -> str:
    """Gives the engines that have worked on the job."""
    schedule = _Schedule(starts, sink)
    forecast = Forecast(starts.kind, starts.job, options.progress)
    checkpoint = None
    if options.checkpoint is not None:
        checkpoint = Checkpoint(options.checkpoint, options.checkpoint_every, starts, sink)
        schedule.taken, schedule.blocks, schedule.engines = checkpoint.resume()
    with (
        workers.start(options.executor, starts.kind, starts.job, options.engine) as pool,
        _progress.bar("simulating", starts.job.blocks, options.progress) as bar,
        signals.terminations(checkpoint is not None) as terminated,
    ):
        try:
            while schedule.taken < starts.job.blocks and not terminated.is_set():
                schedule.fill(pool)
                try:
                    task = schedule.finished.get(timeout=0.5)
                except queue.Empty:
                    pool.watch()
                    continue
                schedule.collect(pool, task)
                if not bar.disable:
                    bar.update(max(schedule.blocks_done() - bar.n, 0))
                forecast.note(time.monotonic(), schedule.blocks_done, schedule.engines)
                if checkpoint and time.monotonic() > checkpoint.due:
                    checkpoint.save(schedule.taken, schedule.blocks, schedule.engines)
        except BaseException:
            if checkpoint and schedule.whole:
                with contextlib.suppress(OSError):  # which may be what went wrong
                    checkpoint.save(schedule.taken, schedule.blocks, schedule.engines)
            if not terminated.is_set():  # which may have ended the workers first
                raise
        finally:
            for future in schedule.running.values():
                pool.cancel(future)
        if checkpoint and schedule.whole:
            checkpoint.save(schedule.taken, schedule.blocks, schedule.engines)
    if terminated.is_set():
        raise SystemExit(signals.TERMINATED)
    return schedule.engines


def joined(engines: Iterable[str]) -> str:
    return " and ".join(sorted({name for some in engines if some for name in some.split(" and ")}))


class _Schedule:
    def __init__(self, starts: Starts, sink: Sink) -> None:
        self.starts, self.job, self.sink = starts, starts.job, sink
        self.taken = 0  # blocks that the sink has
        self.blocks: dict[int, Block] = {}  # begun, and not yet taken
        self.engines = ""
        self.whole = True  # False while a block is on its way into the sink
        self.running: dict[Task, Any] = {}  # the future of each task that a worker has
        self.finished: queue.SimpleQueue[Task] = queue.SimpleQueue()
        self.appetite = 1  # blocks in a task
        job, span = self.job, self.job.span(0)
        each = (span.stop - span.start + 1) * (
            _COPIES * 8.0 * math.prod(starts.kind.point) * job.times.size + _BYTES_A_WALKER
        )
        spare = _checks.memory(
            f"paths={job.paths} at {job.times.size} times",
            sink.size() + min(job.blocks, 2) * each,
            "ask for fewer, or use accumulate, which keeps statistics and no positions",
            job.blocks * each,
        )
        self.most = 2 + int(spare // each)  # blocks under way that fit into the memory

    def fill(self, pool: workers.Workers) -> None:
        """Keep the workers busy, without running so far ahead of the sink that memory grows."""
        slots, size = pool.slots(), min(max(self.appetite, pool.appetite), self.most)
        ahead = min(max(2 * slots + 2, 4 * size), self.most)
        busy = {index for task in self.running for index in task}
        for first in range(self.taken - self.taken % size, self.taken + ahead, size):
            if len(self.running) >= slots:
                break
            group = range(
                max(first, self.taken), min(first + size, self.job.blocks, self.taken + self.most)
            )
            self.blocks |= {i: self.starts.block(i) for i in group if i not in self.blocks}
            task = tuple(i for i in group if i not in busy and not self._complete(i))
            if task:
                self._submit(pool, task, asked=False)

    def collect(self, pool: workers.Workers, task: Task) -> None:
        reply = pool.result(self.running.pop(task))
        if reply is None:
            self._submit(pool, task, asked=True)
            return
        self.appetite, self.engines = reply.appetite, joined([self.engines, reply.engine])
        for block in reply.blocks:
            block.snapshots[:0] = self.blocks[block.index].snapshots
            self.blocks[block.index] = block
        self.fill(pool)
        while self.taken in self.blocks and self._complete(self.taken):
            self.whole = False
            self.sink.add(self.job.span(self.taken), self.blocks.pop(self.taken).snapshots)
            self.taken += 1
            self.whole = True

    def blocks_done(self) -> float:
        return self.taken + sum(self.job.share_done(block) for block in self.blocks.values())

    def _complete(self, index: int) -> bool:
        return self.blocks[index].observed == self.job.times.size

    def _submit(self, pool: workers.Workers, task: Task, asked: bool) -> None:
        future = pool.submit([replace(self.blocks[i], snapshots=[]) for i in task], asked)
        self.running[task] = future
        future.add_done_callback(lambda _: self.finished.put(task))
