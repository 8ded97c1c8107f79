"""From the bytes of a text file to lines of fields, and from a field to a number."""

import codecs
import math
import re
import stat
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from levytab._archive import PathLike

MAX_BYTES = 20_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The exponent may be written as in C, in Fortran (which drops the letter before three digits)
# or in Mathematica (which may put a precision before it).
_NUMBER = re.compile(
    r"([+-]?(?:[0-9]++(?:[.,][0-9]*+)?|[.,][0-9]++))(?:`++[0-9.]*+)?"
    r"(?:(?:[ed]|\*\^)([+-]?[0-9]{1,9})|(?<=[0-9.]{2})([+-][0-9]{3}))?|([+-]?inf(?:inity)?)",
    re.I,
)
_FRACTION = re.compile(r"([+-]?[0-9]{1,30})/([1-9][0-9]{0,29})")
_MISSING = re.compile(r"[+-]?nan(\(ind\))?|na|indeterminate|\*+", re.I)
_CELL_ERROR = re.compile(
    r"""\s?"?#(DIV/0|N/A|NV|VALUE|WERT|REF|NAME|NUM|NULL|##+)[!?]?"?\s?[,;\t]"""
)
_COMMENT = re.compile(r"""^[\s"]*+(?:#|%|!|//|@)|\s(?:#|%|!|//)|(?<=[0-9])#""")
_SEPARATORS = [re.compile(s) for s in (r"[;\t|]", r'(?<="),|,(?=")', r" , ?|, ", " ", ",")]


class Line(NamedTuple):
    number: int
    text: str
    comment: bool  # then `text` is what follows the mark, unless that is an @


def lines(path: PathLike) -> Iterator[Line]:
    """Without notes at their ends. A list of lists in braces gives a line for each inner one."""
    text = re.sub(r"[^\S\t\r\n]+", " ", _decode(path))
    for number, raw in enumerate(re.split(r"\r\n|\r|\n", text), start=1):
        # A spreadsheet's error value only looks like a comment.
        mark = None if _CELL_ERROR.match(raw) else _COMMENT.search(raw)
        kept = raw[: mark.start()] if mark else raw
        if mark and not kept:
            yield Line(number, raw.lstrip('#%!/ \t"'), True)
        elif kept.lstrip().startswith("{"):
            yield from (Line(number, row.strip("{}, \t"), False) for row in kept.split("}"))
        else:
            yield Line(number, kept.strip(" "), False)


def _decode(path: PathLike) -> str:
    facts = Path(path).stat()
    if stat.S_ISDIR(facts.st_mode):
        raise IsADirectoryError(f"{path} is a folder; name a file in it")
    with open(path, "rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise ValueError(
            f"{path} is larger than the limit of {MAX_BYTES // 10**6} MB; thin the samples out"
        )
    if data.startswith((b"PK\x03\x04", b"\x93NUMPY", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{path} is a binary file; save the columns as text or CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # Numbers read alike in every legacy code page.
    if text.isascii() and "\x1a" not in text:
        return text
    invisible = dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a")
    spelled = {**invisible, "−": "-", "–": "-", "∞": "inf"}
    # Superscripts would fold into plain digits and turn 10² into 102.
    spelled |= dict.fromkeys("⁰¹²³⁴⁵⁶⁷⁸⁹", "^")
    # One character at a time, since a long run of accents takes quadratic time to normalise.
    folded = {c: unicodedata.normalize("NFKC", c) for c in set(text)}
    return text.translate(str.maketrans(folded | spelled))


def split(text: str) -> list[str]:
    """The cells of a line, with empty ones. A comma separates only where nothing else does."""
    cells = [text]
    for separator in _SEPARATORS:
        parts = separator.split(text)
        if len(parts) > 1:
            if separator is _SEPARATORS[1]:  # commas part the cells, except within quotes
                pieces = text.split('"')
                pieces[::2] = (piece.replace(",", "\n") for piece in pieces[::2])
                parts = "".join(pieces).split("\n")
            cells = [part.strip(" \t\"',;") for part in parts]
            if len(cells) - cells.count("") > 1:
                break
    return cells


def number(cell: str) -> float | None:
    """NaN for a value that is marked as missing, and None for a word."""
    if match := _NUMBER.fullmatch(cell):
        mantissa, exponent, bare, infinite = match.groups()
        if bare and "." not in mantissa:
            return None
        return float(infinite or f"{mantissa.replace(',', '.')}e{exponent or bare or 0}")
    if match := _FRACTION.fullmatch(cell):
        return int(match[1]) / int(match[2])
    return math.nan if _MISSING.fullmatch(cell) else None
