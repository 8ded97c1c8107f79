"""Two-column text files, in the many ways that people and spreadsheets save them."""

import codecs
import math
import os
import re
import unicodedata
from pathlib import Path

import numpy as np

from levytab._archive import PathLike
from levytab._checks import Array

MAX_BYTES = 20_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(([0-9]+[.,]?[0-9]*|[.,][0-9]+)([ed][+-]?[0-9]+)?|inf(inity)?)", re.I)
_STARTS_AS_NUMBER = re.compile(r"""[\s"',;|]*[+-]?[.,]?[0-9]""")
_ENDS_AS_SAMPLE = re.compile(r"""[0-9][)"']?[\s,;|]+["']?[+-]?[0-9][0-9.,eE+-]*["']?$""")
_CELL_ERROR = re.compile(
    r"""\s*"?#(DIV/0|N/A|NV|VALUE|WERT|REF|NAME|NUM|NULL|##+)[!?]?"?\s*[,;\t]"""
)
_NAMES_X = re.compile(r"(x|position)\b", re.I)
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_COMMENT = re.compile(r"(^[\s\"]*(#|%|!|//)|\s(#|%|!|//)|(?<=[0-9])#).*")

Line = tuple[int, list[str]]


def read_columns(path: PathLike) -> tuple[Array, Array]:
    """The two columns of numbers in a file. Anything ambiguous is an error that names the line."""
    if os.path.getsize(path) > MAX_BYTES:
        raise ValueError(
            f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB; thin the samples out"
        )
    rows: list[Line] = []
    above, header = (0, ""), [""]
    for number, raw in enumerate(re.split(r"\r\n|\r|\n", _decode(path)), start=1):
        if _CELL_ERROR.match(raw):  # a spreadsheet's error value, which only looks like a comment
            raise _not_two_numbers(path, number, raw)
        line = _COMMENT.sub("", raw).strip()
        fields = _split(line)
        if not fields:
            continue
        if all(_NUMBER.fullmatch(field) for field in fields) and len(fields) == 2:
            rows.append((number, fields))
        elif rows:
            raise _not_two_numbers(path, number, line)
        elif _looks_like_data(line, fields):
            if above[0]:
                raise _not_two_numbers(path, *above)
            above = (number, line)
        else:
            above, header = (0, ""), fields
    if above[0]:  # A title may start with a number, but one right above the data may be a sample.
        raise _not_two_numbers(path, *above)
    if len(rows) < 2:
        raise ValueError(f"{path} holds fewer than two rows of numbers; give columns x and value")
    _check_decimal_marks(path, rows)
    values = np.array([[_to_float(field) for field in fields] for _, fields in rows])
    if [bool(_NAMES_X.match(name)) for name in header] == [False, True]:
        values = values[:, ::-1]
    _check_order(path, [number for number, _ in rows], values[:, 0])
    return values[:, 0], values[:, 1]


def _decode(path: PathLike) -> str:
    data = Path(path).read_bytes()
    if data.startswith((b"PK\x03\x04", b"\x93NUMPY", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{path} is a binary file; save the two columns as text or CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # Numbers read alike in every legacy code page.
    invisible = dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a")
    spelled = {**invisible, "−": "-", "–": "-", "∞": "inf"}
    # Superscripts would fold into plain digits and turn 10² into 102.
    spelled |= dict.fromkeys("⁰¹²³⁴⁵⁶⁷⁸⁹", "^")
    return unicodedata.normalize("NFKC", text.translate(str.maketrans(spelled)))


def _split(line: str) -> list[str]:
    """The filled fields of a line. A comma separates only where nothing else does."""
    for separator in (r"[;\t|]", r'(?<="),|,(?=")', r"\s+,\s*|,\s+", r"\s+", ","):
        parts = [part.strip(" \t\"'") for part in re.split(separator, line.strip(","))]
        fields = [part.strip(",") for part in parts if part.strip(",;")]
        if len(fields) > 1 or not fields:
            return fields
    return fields


def _looks_like_data(line: str, fields: list[str]) -> bool:
    numeric = [bool(_NUMBER.fullmatch(field)) for field in fields]
    return bool(_STARTS_AS_NUMBER.match(line) or _ENDS_AS_SAMPLE.search(line)) or (
        numeric == [False, True] and " " not in line
    )


def _not_two_numbers(path: PathLike, number: int, line: str) -> ValueError:
    return ValueError(
        f"{path}, line {number}: {line!r:.60} is not two numbers. Keep two columns, x and the "
        "value; with decimal commas separate them by a semicolon or a tab; start a note with #"
    )


def _check_decimal_marks(path: PathLike, rows: list[Line]) -> None:
    commas = [(number, field) for number, fields in rows for field in fields if "," in field]
    if not commas:
        return
    points = any("." in field for _, fields in rows for field in fields)
    if points or all(_COULD_BE_THOUSANDS.fullmatch(field) for _, field in commas):
        number, field = commas[0]
        raise ValueError(
            f"{path}, line {number}: the comma in {field!r} could be a decimal mark or a "
            "thousands separator; write the file with decimal points and no separators"
        )


def _to_float(field: str) -> float:
    return float(field.lower().replace(",", ".").replace("d", "e"))


def _check_order(path: PathLike, numbers: list[int], x: Array) -> None:
    direction = math.copysign(1, x[-1] - x[0]) if np.isfinite(x).all() else 1.0
    with np.errstate(invalid="ignore"):
        wrong = ~np.isfinite(x) | np.append(False, direction * np.diff(x) <= 0)
    if wrong.any():
        first = int(np.argmax(wrong))
        raise ValueError(
            f"{path}, line {numbers[first]}: x={x[first]:g} is repeated, infinite or out of "
            "order; put x in the first column, ascending or descending, with each value once"
        )
