"""The container of every stored file: a versioned .npz without pickles, written atomically."""

import contextlib
import errno
import json
import math
import os
import secrets
import shutil
import time
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._version import __version__

PathLike = str | os.PathLike[str]
T = TypeVar("T")
Reader = Callable[[dict[str, Any], dict[str, Array]], T]

# The newest version of each format. A reader must go on opening every older one.
VERSIONS = {
    "table": 2,
    "planar-table": 3,
    "langevin-table": 1,
    "driven-table": 1,
    "run": 3,
    "exits": 3,
    "paths": 3,
    "summary": 3,
    "checkpoint": 4,
    "sweep-checkpoint": 1,
    "fit": 1,
}
# These versions add only the sigma of a `Process`. A file without one is written as the version
# before, which earlier releases read.
_WITH_SIGMA = {"table": 2, "planar-table": 3, "checkpoint": 4} | dict.fromkeys(
    ("run", "exits", "paths", "summary"), 3
)
_DAMAGE = (zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, RuntimeError, OSError)
_MISMATCH = (ValueError, LookupError, TypeError, AttributeError, SyntaxError, ArithmeticError)
# Seconds between tries. On Windows a virus scanner or an indexer may hold a file for a moment.
_WAITS = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0)


def check_writable(path: PathLike) -> None:
    """Fail now, not after the work, if `path` cannot be written."""
    path = Path(os.path.realpath(path)) if os.path.islink(path) else Path(path)
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file in it")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"the folder {path.parent} does not exist; create it first")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"the folder {path.parent} is not writable; choose another")


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    check_writable(path)
    path = Path(os.path.realpath(path))
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file; name one")
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        with open(partial, "xb") as file:
            if path.exists():  # before anything private is in it
                shutil.copymode(path, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(partial, path)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", None))
        remedy = "Free some space" if full else "Close any program that has it open,"
        raise OSError(
            error.errno,
            f"could not write {path} ({error.strerror}); any earlier file of that name is "
            f"unchanged. {remedy} or choose another path",
        ) from error
    finally:
        partial.unlink(missing_ok=True)


def _replace(partial: Path, path: Path) -> None:
    for wait in _WAITS:
        with contextlib.suppress(PermissionError):
            os.replace(partial, path)
            break
        time.sleep(wait)
    else:
        os.replace(partial, path)
    with contextlib.suppress(OSError):  # not every system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def remove_partials(path: PathLike) -> None:
    """Delete what a process that was killed while writing `path` left beside it."""
    path = Path(os.path.realpath(path))
    for other in path.parent.glob(".*.partial"):
        if other.name.rsplit(".", 2)[0] == f".{path.name}":
            other.unlink(missing_ok=True)


def write(
    path: PathLike,
    kind: str,
    meta: Mapping[str, Any],
    arrays: Mapping[str, Any],
    *,
    compress: bool = False,
) -> None:
    header: dict[str, Any] = {
        "format": f"levytab-{kind}",
        "format_version": _version(kind, meta.get("process", meta)),
        "meta": json.dumps({**meta, "levytab": __version__}),
    }
    with replacing(path) as file:
        (np.savez_compressed if compress else np.savez)(file, **header, **arrays)


def _version(kind: str, process: Mapping[str, Any]) -> int:
    has_sigma = "sigma" in process and "beta" not in process  # a Langevin equation has both
    return VERSIONS[kind] - (VERSIONS[kind] == _WITH_SIGMA.get(kind) and not has_sigma)


def read(path: PathLike, readers: Mapping[str, Reader[T]]) -> T:
    """Open a stored file with the reader for its kind."""
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a levytab file (it is no .npz); check the path")
        with as_damage(path), zipfile.ZipFile(file) as archive:
            sizes = {item.filename: item.file_size for item in archive.infolist()}
        if not {"format.npy", "format_version.npy"} <= sizes.keys():
            raise ValueError(f"{path} is not a levytab file (it has no format tag); check the path")
        _checks.memory(str(path), math.fsum(sizes.values()), "open it on a larger machine")
        file.seek(0)
        with as_damage(path), _strict_headers(), np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
            kind = str(arrays.pop("format")).removeprefix("levytab-")
            version = int(arrays.pop("format_version"))
    if kind not in readers:
        raise ValueError(
            f"{path} holds a {kind!r}, but a levytab {' or '.join(readers)} is needed here; "
            "check the path, or upgrade levytab if a newer one wrote it"
        )
    if version > VERSIONS[kind]:
        raise ValueError(
            f"{path} has {kind} format version {version}, newer than the {VERSIONS[kind]} that "
            f"levytab {__version__} reads; upgrade levytab"
        )
    with as_damage(path):
        meta = json.loads(str(arrays.pop("meta")))
        del meta["levytab"]
        for name, array in arrays.items():
            if not (isinstance(array, np.ndarray) and array.dtype.kind in "biufc"):
                raise ValueError(f"{name} is not an array of numbers")
        result = readers[kind](meta, arrays)
        repr(result)  # reads every part, so that damage shows now
        return result


@contextlib.contextmanager
def _strict_headers() -> Iterator[None]:
    """NumPy warns of a header that it has to mend, which only a damaged file of ours has."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Reading `.npy` or `.npz` file", UserWarning)
        yield


@contextlib.contextmanager
def as_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, *_MISMATCH, MemoryError, UserWarning) as error:
        raise ValueError(
            f"{path} is truncated or damaged ({type(error).__name__}: {error}); "
            "copy it again or make it anew"
        ) from error
