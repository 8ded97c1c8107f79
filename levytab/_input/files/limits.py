"""The limits of size for samples, checked before time or memory is spent on them."""

import re

import numpy as np

MAX_BYTES = 100_000_000  # a PLUMED grid of 1,000 × 1,000 has 76 MB
MAX_SAMPLES = 1_000_000
MAX_COLUMNS = 1000
MAX_NUMBERS = 10_000_000
_SPARE = 1.01  # for titles, and the axes of a matrix
_TITLES = 20  # lines that only start like rows
_MATRIX = 100  # a surface with more columns than this is one
_CHUNK = 2**20
_ROW_START = re.compile(rb"""[\r\n{][ \t"]*+[+-]?\.?[0-9]""")


def check_bytes(source: str, size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"{source}, unpacked, is larger than the limit of {MAX_BYTES // 10**6} MB; thin the "
            "samples out"
        )


def check_grid(count: int) -> None:
    if count > MAX_SAMPLES:
        raise ValueError(
            f"the grid has {count:,} samples, past the limit of {MAX_SAMPLES:,}; thin them out"
        )


def check_text(data: bytes, source: str, dim: int) -> None:
    """From a rough count of the rows and numbers, in any encoding."""
    inner = b"0123456789.+-eE" + b"," * bool(re.search(rb"[0-9]\0*[; \t]", data[-100:]))
    marks = bytes(byte in inner for byte in range(256))
    rows, numbers, lines = 0, 0, 0
    for start in range(0, len(data), _CHUNK):
        part = data[start : start + _CHUNK].replace(b"\0", b"")
        within = np.frombuffer(part.translate(marks), bool)
        numbers += int(np.count_nonzero(within[1:] > within[:-1]))
        lines += max(part.count(b"\n"), part.count(b"\r"))
        rows += len(_ROW_START.findall(part))
        if max(rows, lines / 3) > MAX_SAMPLES + _TITLES:
            raise _past(source, f"{MAX_SAMPLES:,} rows")
        if numbers > _SPARE * MAX_NUMBERS:
            raise _past(source, f"{MAX_NUMBERS:,} numbers")
    if dim == 2 and numbers > max(_MATRIX * rows, _SPARE * MAX_SAMPLES):
        raise _past(source, f"{MAX_SAMPLES:,} cells of a grid")


def check_columns(source: str, count: int) -> None:
    if count > MAX_COLUMNS + 1:
        raise _past(source, f"{MAX_COLUMNS:,} columns")


def _past(source: str, limit: str) -> ValueError:
    return ValueError(f"{source} is past the limit of {limit}; thin the samples out")
