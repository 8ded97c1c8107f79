"""From the bytes of a text file to lines of cells, and from a cell to a number."""

import codecs
import contextlib
import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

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
_MISSING = re.compile(r"[+-]?nan(\(ind\))?|#?n/?a|indeterminate|\*+", re.I)
_CELL_ERROR = re.compile(
    r"""\s?"?#(DIV/0|N/A|NV|VALUE|WERT|REF|NAME|NUM|NULL|##+)[!?]?"?\s?[,;\t]"""
)
_COMMENT = re.compile(r"""^[\s"]*+(?:#|%|!|//|@)|\s(?:#|%|!|//)|(?<=[0-9])#""")
_MAY_HAVE_MARK = re.compile(r"[#%!/@{]")
_SEPARATORS = (";", "|", ", ", " ", ",")  # the space stands for tabs too
_TWO_NUMBERS = re.compile(r"[+-]?[0-9.]++[;|\s]++[+-]?[0-9]")
GROUPED = re.compile(
    r"(?<![0-9.])[1-9][0-9]{0,2}"
    r"(?:(?:[,'’ ][0-9]{3}){1,6}(?![0-9])|\.[0-9]{3}(?:\.[0-9]{3}|,[0-9]++(?![0-9.])))"
)


class Line(NamedTuple):
    number: int
    text: str
    comment: bool  # then `text` is what follows the mark, unless that is an @


def lines(data: bytes) -> Iterator[Line]:
    """Without notes at their ends. A list of lists in braces gives a line for each inner one."""
    text = decode(data).replace("\f", " ").replace("\r\n", "\n").replace("\r", "\n")
    for number, raw in enumerate(text.split("\n"), start=1):
        if not _MAY_HAVE_MARK.search(raw):
            yield Line(number, raw.strip(" "), False)
            continue
        # A spreadsheet's error value only looks like a comment.
        mark = None if _CELL_ERROR.match(raw) else _COMMENT.search(raw)
        kept = raw[: mark.start()] if mark else raw
        if mark and not kept:
            yield Line(number, raw.lstrip('#%!/ \t"'), True)
        elif kept.lstrip().startswith("{"):
            yield from (Line(number, row.strip("{}, \t"), False) for row in kept.split("}"))
        else:
            yield Line(number, kept.strip(" "), False)


def decode(data: bytes) -> str:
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


def separator(texts: list[str]) -> str:
    """The first of the separators under which the most lines are numbers, with the fewest words."""

    def merit(mark: str) -> float:
        total = 0.0
        for text in some:
            cells = [cell for cell in split(text, mark) if cell]
            words = [cell for cell in cells if number(cell) is None]
            if len(cells) - len(words) > 1 and not any(map(_TWO_NUMBERS.match, words)):
                total += 1 / (1 + len(words))
        return total

    some = [text[:2000] for text in texts[:: 1 + len(texts) // 100]]
    mark = max(_SEPARATORS, key=merit)
    tabbed = [cell.strip(" +-") for text in some if "\t" in text for cell in text.split("\t")]
    spaced = [cell for cell in tabbed if len(_numbers_in(cell)) > 1]
    if mark == " " and spaced and all(map(GROUPED.match, spaced)):
        mark = "\t"  # the spaces stand between thousands, so the cells are refused
    return mark


def cells(text: str, mark: str) -> list[str]:
    """As `split`, but a line that lacks the file's separator may have another."""
    found = split(text, mark)
    if len(found) == 1 and number(found[0]) is None:
        return split(text, separator([text]))
    return found


def split(text: str, mark: str) -> list[str]:
    """The cells of a line, with empty ones. A run of spaces is one separator, and a tab always."""
    if mark == " " and "\t" in text:
        return [cell for part in text.split("\t") for cell in _numbers_in(part.strip(" \"',;"))]
    if mark == " " and not ('"' in text or "'" in text or ";" in text or "," in text):
        return text.split()
    parts = text.split(None if mark == " " else mark)
    if '"' in text and len(mark) == 1:
        with contextlib.suppress(csv.Error):
            parts = next(csv.reader([text], delimiter=mark, skipinitialspace=True))
    return [part.strip(" \t\"',;") for part in parts]


def _numbers_in(cell: str) -> list[str]:
    """Between two tabs there may be several numbers, with spaces between them."""
    parts = cell.split()
    return parts if len(parts) > 1 and None not in map(number, parts) else [cell]


def numbers(texts: list[str]) -> tuple[float | None, ...]:
    try:
        return tuple(map(float, texts))
    except ValueError:
        return tuple(map(number, texts))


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


def why_no_number(text: str) -> str:
    """The remedy for a cell or a line that should have held numbers."""
    if found := GROUPED.search(text[:2000]):
        return f"if {found[0]!r} has a thousands separator, write the file without those"
    if re.search("[0-9],[0-9]+,[0-9]+,[0-9]", text[:2000]):
        return "correct it; cells with decimal commas need a semicolon or a tab between them"
    return "write plain numbers such as -1.5, and start a note with #"
