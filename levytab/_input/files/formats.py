"""Opens a file of samples, and hands it to the reader of the format that its first bytes show."""

import contextlib
import gzip
import io
import os
import re
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

import numpy as np

from levytab._archive import PathLike
from levytab._input.files import arrays, datafile, fields, limits
from levytab._input.files.arrays import Layout
from levytab._input.files.sheet import Sheet

_DAMAGE = (zipfile.BadZipFile, zlib.error, gzip.BadGzipFile, tokenize.TokenError, EOFError)
_MISREAD = (ValueError, TypeError, SyntaxError, ArithmeticError, MemoryError, RuntimeError, OSError)


def read(path: PathLike, layout: Layout) -> list[Sheet]:
    source = os.fsdecode(path)
    if os.path.isdir(path):
        raise IsADirectoryError(f"{source} is a folder; name a file in it")
    with open(path, "rb") as file, _as_damage(source):
        packed = file.peek(2).startswith(b"\x1f\x8b")
        data = (gzip.GzipFile(fileobj=file) if packed else file).read(limits.MAX_BYTES + 1)
    limits.check_bytes(source, len(data))
    if data.startswith(b"\x93NUMPY"):
        return [_npy(data, source, layout)]
    if data.startswith(b"PK\x03\x04"):
        return [_npz(data, source, layout)]
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF", b"\xfd7zXZ", b"BZh9")):
        raise _binary(source)
    if b"/* XPM */" in data[:20]:
        return [_xpm(fields.decode(data), source)]
    limits.check_text(data, source, layout.dim)
    return datafile.read(data, source)


def _binary(source: str) -> ValueError:
    return ValueError(f"{source} is a binary file; save the columns as text, CSV, .npy or .npz")


@contextlib.contextmanager
def _as_damage(source: str, *more: type[Exception]) -> Iterator[None]:
    kinds: tuple[type[Exception], ...] = (*_DAMAGE, *more)
    try:
        yield
    except kinds as error:
        raise ValueError(
            f"{source} is truncated, damaged or a binary file of another kind ({error!s:.100}); "
            "copy it again, or save its numbers as text"
        ) from None


def _array(file: IO[bytes]) -> np.ndarray:
    return np.lib.format.read_array(file, allow_pickle=False)


def _npy(data: bytes, source: str, layout: Layout) -> Sheet:
    with _as_damage(source, *_MISREAD):
        found = _array(io.BytesIO(data))
    return arrays.sheet(found, layout)._replace(source=source)


def _npz(data: bytes, source: str, layout: Layout) -> Sheet:
    with _as_damage(source, *_MISREAD):
        archive = zipfile.ZipFile(io.BytesIO(data))
    items = [item for item in archive.infolist() if item.filename.endswith(".npy")]
    if not items:
        raise _binary(source)
    limits.check_bytes(source, sum(item.file_size for item in items))
    with _as_damage(source, *_MISREAD):
        found = {item.filename[:-4]: _array(archive.open(item)) for item in items}
    return arrays.named(source, found, layout)


def _xpm(text: str, source: str) -> Sheet:
    """As GROMACS writes it: a letter for each level, and the top row first."""
    strings = re.findall(r'^"([^"\n]*)"(?:\s*/\* "([^"\n]*)")?', text, re.M)
    with _as_damage(source, ValueError, LookupError):
        width, height, count, letters = map(int, strings[0][0].split()[:4])
    limits.check_grid(width * height)
    with _as_damage(source, ValueError, LookupError):
        levels = {key[:letters]: float(value) for key, value in strings[1 : count + 1]}
        rows = [row for row, _ in strings[:count:-1]]
        if [len(row) for row in rows] != [width * letters] * max(height, 1):
            raise ValueError(f"it has not {height} rows of {width} cells")
        cells = [
            [levels[row[i : i + letters]] for i in range(0, len(row), letters)] for row in rows
        ]
        x, y = (
            np.array(
                " ".join(re.findall(rf"^/\* {name}-axis:([^*\n]*)", text, re.M)).split(), float
            )
            for name in "xy"
        )
    sheet = arrays.unrolled(source, x, y, {"": np.array(cells)}, "xy")
    if re.search(r'^/\* title: *"(Gibbs Energy|Enthalpy|Entropy) Landscape', text, re.M):
        return sheet._replace(program="gmx sham", top=max(levels.values()))
    return sheet
