"""The state of an unfinished simulation in one file, so that it resumes to the same bits."""

import hashlib
import os
import time
from typing import Any, Protocol

import numpy as np

from levytab import _archive, _checks
from levytab._checks import Array
from levytab._runs.job import Block, Starts


class Sink(Protocol):
    """Takes finished blocks in their order."""

    def request(self) -> dict[str, Any]: ...
    def add(self, span: slice, snapshots: Array) -> None: ...
    def state(self) -> dict[str, Array]: ...
    def restore(self, state: dict[str, Array]) -> None: ...


def digest(*arrays: Array) -> str:
    result = hashlib.sha256()
    for array in arrays:
        result.update(np.ascontiguousarray(array, dtype="<f8").data)
    return result.hexdigest()[:32]


class Checkpoint:
    def __init__(self, path: _archive.PathLike, every: float, starts: Starts, sink: Sink) -> None:
        _archive.check_writable(path)
        self.path, self.every, self.sink = path, _checks.positive("checkpoint_every", every), sink
        job = starts.job
        self.request = {
            "table": starts.table._fingerprint,
            "x0": "stationary" if starts.given is None else digest(starts.given.ravel()),
            "times": digest(job.times, np.array([job.skipped])),
            "interval": digest(np.array(job.interval)),
            "paths": job.paths,
            "seed": job.seed,
            **sink.request(),
        }
        self.due = time.monotonic() + self.every

    def resume(self) -> tuple[int, dict[int, Block]]:
        """How many blocks the sink has taken, and those under way. The sink is restored too."""
        if not os.path.exists(self.path):
            return 0, {}
        meta, arrays = _archive.read(self.path, {"checkpoint": lambda *stored: stored})
        differing = [
            name for name, value in self.request.items() if meta["request"].get(name) != value
        ]
        if differing:
            raise ValueError(
                f"the checkpoint {self.path} is from a run with other parameters "
                f"({', '.join(differing)}); repeat that run's call, or name another file"
            )
        self.sink.restore({k[5:]: v for k, v in arrays.items() if k.startswith("sink_")})
        blocks = {
            index: Block(
                index, arrays[f"x_{index}"], arrays[f"t_{index}"], *counters,
                snapshots=list(arrays[f"snapshots_{index}"]),
            )  # type: ignore[misc]
            for index, *counters in meta["blocks"]
        }  # fmt: skip
        return meta["taken"], blocks

    def save(self, taken: int, blocks: dict[int, Block]) -> None:
        began = time.monotonic()
        arrays = {f"sink_{name}": value for name, value in self.sink.state().items()}
        for i, block in blocks.items():
            arrays |= {
                f"x_{i}": block.x,
                f"t_{i}": block.t,
                f"snapshots_{i}": np.array(block.snapshots),
            }
        meta = {
            "request": self.request,
            "taken": taken,
            "blocks": [[b.index, b.observed, b.round, b.burst] for b in blocks.values()],
        }
        _archive.remove_partials(self.path)
        _archive.write(self.path, "checkpoint", meta, arrays)
        # However large the file, writing it takes at most a tenth of the time.
        self.due = time.monotonic() + max(self.every, 10 * (time.monotonic() - began))
