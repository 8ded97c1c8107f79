"""The state of an unfinished simulation in one file, so that it resumes to the same bits."""

import hashlib
import os
import time
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from levytab import _archive, _checks
from levytab._checks import Array
from levytab._loops import stored
from levytab._loops.block import Block
from levytab._process.description import Description
from levytab._runs.job import Job
from levytab._runs.starts import Starts
from levytab._table.identity import Identity


class Sink(Protocol):
    """Takes finished blocks in their order, as pieces of shape (paths, some times)."""

    def size(self) -> int: ...
    def request(self) -> dict[str, Any]: ...
    def numbers(self) -> dict[str, Array]:
        """What the entries of `request` are digests of."""

    def add(self, span: slice, pieces: list[Array]) -> None: ...
    def state(self) -> dict[str, Array]: ...
    def restore(self, state: dict[str, Array]) -> None: ...


def digest(*arrays: Array) -> str:
    result = hashlib.sha256()
    for array in arrays:
        result.update(np.ascontiguousarray(array, dtype="<f8").data)
    return result.hexdigest()[:32]


def _sketch(values: Array) -> Array:
    """Few numbers that tell arrays apart, but not two that differ only in their last bits."""
    values = np.asarray(values, float).ravel()
    weights = 1 + np.arange(values.size) % 251 / 251
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.add.reduceat(values * weights, np.arange(0, values.size, 1 + values.size // 4096))
    return np.append(sums, values.size)


def with_stored_seed(job: Job, path: _archive.PathLike | None) -> Job:
    """A call without a seed goes on with the one that it had when it began.

    That was 0 in earlier releases, and differs where another CPU gave the starts other last bits.
    """
    if not (job.default_seed and job.seed and path is not None and os.path.isfile(path)):
        return job
    meta = _archive.read(path, {"checkpoint": lambda meta, _: meta})
    seed = meta["request"].get("seed")
    return replace(job, seed=seed) if seed == 0 or meta.get("default_seed") else job


class Checkpoint:
    def __init__(self, path: _archive.PathLike, every: float, starts: Starts, sink: Sink) -> None:
        _archive.check_writable(path)
        self.path, self.every, self.sink = path, _checks.positive("checkpoint_every", every), sink
        self.table, self.job = starts.kind.table, (job := starts.job)
        region = (-np.inf, np.inf) if job.region is None else job.region.given
        if job.sink is not None:  # in this entry, so that no release can overlook it
            region = f"{region} with the sink {job.sink.steps}"
        self.request = {
            "x0": "stationary" if starts.signature is None else digest(starts.signature.ravel()),
            "times": digest(job.times, np.array([job.skipped])),
            "interval": region if isinstance(region, str) else digest(np.array(region)),
            "paths": job.paths,
            "seed": job.seed,
            **sink.request(),
        }
        # Another kind of CPU computes the user's numbers with other last bits.
        numbers = {"times": np.append(job.times, job.skipped), **sink.numbers()}
        numbers |= {} if starts.signature is None else {"x0": starts.signature}
        self.sketches = {name: _sketch(values) for name, values in numbers.items() if values.size}
        self.due = time.monotonic() + self.every

    def _alike(self, name: str, request: dict[str, Any], arrays: dict[str, Array]) -> bool:
        ours, theirs = self.request[name], request.get(name)
        if ours == theirs:
            return True
        mine, other = self.sketches.get(name), arrays.get(f"sketch_{name}")
        if mine is None or other is None or mine.shape != other.shape:
            return False
        same_names = not isinstance(ours, list) or ours[:-1] == (theirs or [])[:-1]
        slack = 1e-12 * np.median(np.abs(mine))
        return same_names and bool(np.allclose(mine, other, 1e-12, slack, equal_nan=True))

    def resume(self) -> tuple[int, dict[int, Block], str]:
        """How many blocks the sink has taken, those under way, and the engines so far.

        The sink is restored too.
        """
        if not os.path.exists(self.path):
            return 0, {}, ""
        meta, arrays = _archive.read(self.path, {"checkpoint": lambda *stored: stored})
        differing = [
            name for name in self.request if not self._alike(name, meta["request"], arrays)
        ]
        if not differing and not self.table._made(_table_of(meta, arrays), f"{self.path}"):
            differing = ["table"]
        if differing:
            raise ValueError(
                f"the checkpoint {self.path} is from a run with other parameters "
                f"({', '.join(differing)}); repeat that run's call, or name another file"
            )
        with _archive.as_damage(self.path):
            self.sink.restore(stored.starting_with("sink_", arrays))
            blocks = {
                i: stored.block(self.job, i, observed, arrays) for i, observed, *_ in meta["blocks"]
            }
        return meta["taken"], blocks, meta.get("engine", "jax")

    def save(self, taken: int, blocks: dict[int, Block], engines: str) -> None:
        began = time.monotonic()
        arrays = {f"sink_{name}": value for name, value in self.sink.state().items()}
        arrays |= {f"sketch_{name}": value for name, value in self.sketches.items()}
        for block in blocks.values():
            arrays |= stored.arrays(block)
        table, probes = self.table._identity.stored()
        meta = {
            "request": self.request | table,
            "process": self.table._description.to_json(),
            "taken": taken,
            "blocks": [[block.index, block.observed] for block in blocks.values()],
            "engine": engines,
            "default_seed": self.job.default_seed,
        }
        _archive.remove_partials(self.path)
        _archive.write(self.path, "checkpoint", meta, arrays | probes)
        # However large the file, writing it takes at most a tenth of the time.
        self.due = time.monotonic() + max(self.every, 10 * (time.monotonic() - began))


def _table_of(meta: dict[str, Any], arrays: dict[str, Array]) -> Identity:
    description = Description.from_json(meta["process"]) if "process" in meta else None
    return Identity.restore(description, meta["request"], arrays)
