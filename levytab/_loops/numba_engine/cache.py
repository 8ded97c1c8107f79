"""Keeps compiled kernels in Numba's cache, and lets Numba load only what it has written itself.

Numba watches one source file, and jobs that add entries to one index can mix them up. So each
kernel has a name of its own, made from all that its code depends on.

Numba also runs whatever it finds under that name. So the files of a new kernel get a *seal*: an
empty file that is named after their hash. Files without a seal are deleted and compiled again.
Jobs that compile at once each leave a seal, and the last one fits the files that remain.
"""

import contextlib
import functools
import hashlib
import logging
import shutil
import sys
from collections.abc import Callable, Hashable
from pathlib import Path
from types import FunctionType

import llvmlite
import numba
from llvmlite import binding

from levytab._loops.numba_engine import sources

_PREFIX = "drive_"
_ANY_VERSION = f"kernel.{_PREFIX}*"  # Numba puts the name of the module first
# Those of Numba's environment variables, without NUMBA_, that change the code that it makes.
_SETTINGS = "BOUNDSCHECK CPU_NAME CPU_FEATURES ENABLE_AVX OPT LOOP_VECTORIZE SLP_VECTORIZE"


def compiled(function: FunctionType, signature: str, variant: Hashable) -> Callable[..., None]:
    """`variant` tells the function from the others that the same sources make."""
    function.__qualname__ = _name(variant)
    if sources.have_changed():
        _announce("is not kept, as levytab has been changed since this program started")
    else:
        try:
            return _through_the_cache(function, signature)
        except (OSError, RuntimeError):  # the disk is full, or Numba finds no folder to write to
            _announce("cannot be kept; set NUMBA_CACHE_DIR to a folder that can be written")
    return numba.njit(signature, nogil=True)(function)


def _name(variant: Hashable) -> str:
    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    settings = [getattr(numba.config, name, None) for name in _SETTINGS.split()]
    cpu = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256(repr((variant, tools, settings, cpu)).encode())
    return f"{_PREFIX}{sources.DIGEST}_{digest.hexdigest()[:16]}"


def _through_the_cache(function: FunctionType, signature: str) -> Callable[..., None]:
    folder, name = Path(numba.njit(cache=True)(function).stats.cache_path), function.__qualname__
    if not _is_sealed(folder, name):
        for path in _files(folder, name):
            _delete(path)
        _drop_other_versions(folder)
        _announce("is then kept")
    kernel = numba.njit(signature, nogil=True, cache=True)(function)
    if kernel.stats.cache_misses:
        with contextlib.suppress(OSError):  # another job may be replacing the files
            _delete(seal := _seal(folder, name))
            seal.touch()
    return kernel


def _files(folder: Path, name: str) -> list[Path]:
    return sorted(folder.glob(f"kernel.{name}-*.nb[ic]"))


def _seal(folder: Path, name: str) -> Path:
    """The one that fits the files as they are."""
    digest = hashlib.sha256()
    for path in _files(folder, name):
        digest.update(path.name.encode() + (path.read_bytes() if path.is_file() else b""))
    return folder / f"kernel.{name}-{digest.hexdigest()[:16]}.seal"


def _is_sealed(folder: Path, name: str) -> bool:
    try:
        return _seal(folder, name).is_file()
    except OSError:
        return False


def _drop_other_versions(folder: Path) -> None:
    """Numba has a folder for each place of installation, so other sources have been replaced."""
    for path in folder.glob(_ANY_VERSION):
        if f"{_PREFIX}{sources.DIGEST}_" not in path.name:
            with contextlib.suppress(OSError):  # it may be another user's
                _delete(path)


def _delete(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@functools.cache
def _announce(fate: str) -> None:
    logging.getLogger("levytab").warning(
        f"levytab: compiling the Numba engine for this CPU; that takes seconds, and {fate}"
    )
