"""The memory, cores and GPUs that this process may use, within the limits that are set for it."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

import psutil

Part = TypeVar("Part")
Result = TypeVar("Result")

_MOST_THREADS = 4  # more would only wait for the interpreter
_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The files of the limit and of the use, and the entry for a cache that would be given up.
_MEMORY = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)
_DEVICES = Path("/dev")
# The files of NVIDIA's cards, of those under WSL, and of AMD's, with the variable that hides them.
_GPU_FILES = {
    "nvidia[0-9]*": "CUDA_VISIBLE_DEVICES",
    "dxg": "CUDA_VISIBLE_DEVICES",
    "kfd": "ROCR_VISIBLE_DEVICES",
}
_NO_GPUS = "", "-1", "NoDevFiles"  # the last is Slurm's
_share: ContextVar[int | None] = ContextVar("share", default=None)


def free_memory() -> float:
    """In bytes."""
    free = float(psutil.virtual_memory().available)
    if hasattr(psutil, "RLIMIT_AS"):  # ulimit -v and -d, which count what is reserved too
        own = psutil.Process()
        held = own.memory_info()
        for resource, size in (psutil.RLIMIT_AS, held.vms), (psutil.RLIMIT_DATA, held.data):
            if (most := own.rlimit(resource)[0]) != psutil.RLIM_INFINITY:
                free = min(free, most - size)
    for group in _groups("memory"):
        for limit, used, cache in _MEMORY:
            with contextlib.suppress(ValueError, IndexError):  # no such file, or no limit
                if (most := int(_words(group, limit)[0])) < 2**62:
                    facts = _words(group, "memory.stat")
                    spare = int(facts[facts.index(cache) + 1]) if cache in facts else 0
                    free = min(free, most - sum(map(int, _words(group, used))) + spare)
    return max(free, 0)


def cores() -> int:
    count = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    for group in _groups("cpu"):
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            with contextlib.suppress(ValueError):
                quota, period = (int(word) for name in names for word in _words(group, name))
                count = min(count, math.ceil(quota / period)) if quota > 0 else count
    with contextlib.suppress(KeyError, ValueError):
        count = min(count, max(int(os.environ["NUMBA_NUM_THREADS"]), 1))
    return min(count, _share.get() or count)


@contextlib.contextmanager
def only(count: int) -> Iterator[None]:
    """Work that this thread begins takes at most so many cores, as others need the rest."""
    token = _share.set(count)
    try:
        yield
    finally:
        _share.reset(token)


def has_a_gpu() -> bool:
    """Whether a driver offers one, by its files. Asking the driver would rule out a later fork."""
    return any(
        os.access(path, os.R_OK | os.W_OK)
        for pattern, variable in _GPU_FILES.items()
        if os.environ.get(variable) not in _NO_GPUS
        for path in _DEVICES.glob(pattern)
    )


def on_all_cores(work: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    """For work in NumPy, which lets other threads run meanwhile."""
    if len(parts) < 2:
        return [work(part) for part in parts]
    threads = ThreadPoolExecutor(min(cores(), _MOST_THREADS))
    try:
        return list(threads.map(work, parts))
    finally:
        threads.shutdown(cancel_futures=True)


def _words(*path: Path | str) -> list[str]:
    try:
        with open(os.path.join(*path), "rb", buffering=0) as file:
            return file.read().decode(errors="replace").split()
    except OSError:
        return []


def _groups(controller: str) -> list[Path]:
    """This process's group and all above it, in version 2 or 1 of the layout."""
    return _folders(_GROUPS, tuple(_words(_MEMBERSHIP)), controller)


@functools.cache
def _folders(top: Path, membership: tuple[str, ...], controller: str) -> list[Path]:
    found = list[Path]()
    for entry in membership:
        controllers, _, path = entry.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            for root in {top / controllers, top / (controllers and controller)}:
                found += (root / group for group in (own, *own.parents))
    return [folder for folder in found if folder.is_dir()]
