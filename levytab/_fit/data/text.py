"""A text file of observations as a table. Lines, cells and numbers are read as for a landscape.

Unlike a landscape, a series may have one column, one row, or dates for its only other column.
"""

import functools
import math
import re
from collections import Counter

import numpy as np

from levytab._checks import Array
from levytab._fit.data import dates
from levytab._fit.data.table import Column, Table
from levytab._input.files import fields, header
from levytab._input.files.fields import Line

_SAMPLE = 200  # lines that decide the separator and the kind of each column
_MOST_WORDS = 4  # in a name that comes from a comment
_DATE_AND_CLOCK = re.compile(
    r"(?<=[0-9][-/.][0-9]{2}) (?=[0-9]{1,2}:[0-9]{2})|(?<=[-/.][0-9]{4}) (?=[0-9]{1,2}:[0-9]{2})"
)
_ONE_COMMA = re.compile(r'"?[+-]?[0-9]+(,[0-9]+([eE][+-]?[0-9]+)?)?"?')
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_MISSPELT = re.compile(r"[(+-]?[0-9][0-9.,'’ ]{0,40}[)-]?")  # such as (1.5), 1.5- or 1,234.5
_STARTS_AS_NUMBER = re.compile(r"[+-]?\.?[0-9]")
_CELL_ERROR = re.compile(r'(N/A|NV|[A-Z][A-Z/0]{2,11}[!?])"?\s*')  # of a spreadsheet, after its #
_SUMMARY = re.compile(r"(sub|grand )?totals?|sum|mean|average", re.I)


def read(data: bytes, source: str) -> Table | Array:
    """A single row is the series itself."""
    lines = [_uncommented(line) for line in fields.lines(data)]
    filled = [line for line in lines if line.text.strip(" \t,;|") and not line.comment]
    if not filled:
        raise ValueError(f"{source} holds no numbers; give a file with a column of values")
    mark = _separator(filled, source)
    rows = [_cells(line.text, mark) for line in filled]
    kinds = _kinds(rows)
    fitting = [k for k, row in enumerate(rows) if _is_row(row, kinds)]
    if not fitting:
        raise ValueError(f"{source} holds no rows of numbers; give a file with a column of values")
    first, last = fitting[0], fitting[-1] + 1
    first += _numbers_the_columns(rows[first]) and last - first > 1
    while first and _is_damaged_row(rows[first - 1], kinds, rows[max(first - 2, 0) : first - 1]):
        first -= 1
    while last < len(rows) and _is_damaged_row(rows[last], kinds, []):
        last += 1
    titles = set(map(tuple, rows[:first]))  # files that were joined repeat them
    kept = [k for k in range(first, last) if tuple(rows[k]) not in titles]
    body, places = [rows[k] for k in kept], [filled[k].number for k in kept]
    if len(body) == 1:
        return _numbers(body[0], source, places * len(body[0]))
    width = max(map(len, body))
    if first and len(rows[first - 1]) == len(kinds) < width:
        _refuse_longer_rows(body, places, len(kinds), source)
    kinds += ["number"] * (width - len(kinds))
    names = _names(
        rows[:first], [line for line in lines if line.number < places[0]], mark, body, kinds
    )
    columns = []
    for k, kind in enumerate(kinds):
        cells = [row[k] if k < len(row) else "" for row in body]
        numbers = functools.cache(functools.partial(_numbers, cells, source, places))
        kind = "number" if kind == "empty" and any(cells) else kind
        columns.append(Column(names[k], functools.partial(np.array, cells), numbers, kind))
    notes = [f"the text from line {filled[last].number} is passed over"] if last < len(rows) else []
    if skipped := places[-1] - places[0] + 1 - len(places):
        notes.append(f"{skipped} lines between the rows hold no data, and are passed over")
    table = Table(source, columns, notes)
    table.place = lambda row: f"line {places[row]}"
    if skipped:
        table.passed, table.empty = _between(lines, places)
    return table


def _uncommented(line: Line) -> Line:
    """In a single column, a spreadsheet's error value only looks like a comment."""
    if line.comment and (error := _CELL_ERROR.fullmatch(line.text)):
        return Line(line.number, f"#{error[1]}", False)
    return line


def _between(lines: list[Line], places: list[int]) -> tuple[Array, Array]:
    """Before each row, the lines without data and the empty ones, beyond those that all have."""
    blank = [line.number for line in lines if not line.comment and not line.text.strip(" \t,;|")]
    passed, empty = np.maximum(np.diff(places) - 1, 0), np.diff(np.searchsorted(blank, places))
    spacing = empty.min() + 1  # a file may be double-spaced
    return np.r_[0, passed - passed.min()], np.r_[0, (empty - empty.min()) // spacing]


def _some(items: list) -> list:
    """From all over, but not from the very top, where the titles are."""
    return items[min(len(items) // 2, 10) :: 1 + len(items) // _SAMPLE]


def _separator(lines: list[Line], source: str) -> str:
    some = [line.text[:2000] for line in _some(lines)]
    for mark in "\t;|":
        if sum(mark in text for text in some) > len(some) / 2:
            return " " if mark == "\t" else mark
    if all(map(_ONE_COMMA.fullmatch, some)) and any("," in text for text in some):
        if (len(lines) > len(some) and "," not in lines[0].text) or not all(
            "," in text.strip('"') and '"' not in text for text in some
        ):
            return ";"  # one column with decimal commas
        if _ONE_COMMA.fullmatch(lines[0].text):
            raise ValueError(
                f"{source}: is {some[0]!r:.30} one number or two? Put a header above the columns"
            )

    def merit(mark: str) -> float:
        cells = [cell for text in some for cell in _cells(text, mark)]
        return float(np.mean([_is_plain(cell) for cell in cells]))

    return max(", ", key=merit)


def _cells(text: str, mark: str) -> list[str]:
    if mark == " " and ":" in text:
        return [
            cell.replace("\0", " ") for cell in fields.split(_DATE_AND_CLOCK.sub("\0", text), mark)
        ]
    return fields.split(text, mark)


def _is_plain(cell: str) -> bool:
    return not cell or fields.number(cell) is not None or dates.looks_like_one(cell)


def _kind(cell: str) -> str:
    """A misspelt number counts as one, so that its column is refused with the cause."""
    number = fields.number(cell) if cell else math.nan
    if number is None:
        if dates.looks_like_one(cell):
            return "date"
        return "number" if _MISSPELT.fullmatch(cell) else "text"
    return "empty" if math.isnan(number) else "number"


def _kinds(rows: list[list[str]]) -> list[str]:
    """What most cells of each column hold."""
    some = _some(rows)
    width = Counter(map(len, some)).most_common(1)[0][0]
    counts = [Counter(_kind(row[k]) for row in some if k < len(row)) for k in range(width)]
    return [max(own, key=lambda kind: own[kind] * (kind != "empty")) for own in counts]


def _is_row(row: list[str], kinds: list[str]) -> bool:
    if len(row) < len(kinds) / 2 and len(kinds) < 10:
        return False
    if row[0][:1].isalpha() and _SUMMARY.fullmatch(row[0].strip(" :")):
        return False
    pairs = [
        (_kind(cell), kind)
        for cell, kind in zip(row[:50], kinds, strict=False)
        if kind in ("number", "date")
    ]
    return all(own != "text" for own, _ in pairs) and any(own == kind for own, kind in pairs)


def _is_damaged_row(row: list[str], kinds: list[str], above: list[list[str]]) -> bool:
    """Whether a line beside the rows is like one of them, so that it is no title or footer.

    Under a header it is enough that one cell fits its column.
    """
    if len(row) != len(kinds):
        return False
    cells = [(cell, kind) for cell, kind in zip(row, kinds, strict=True) if kind != "text"]
    if all(_STARTS_AS_NUMBER.match(cell) or _kind(cell) == "empty" for cell, _ in cells):
        return any(cell for cell, _ in cells) or len(row) == 1
    headed = any(len(own) == len(row) > 1 for own in above)
    return headed and any(_kind(cell) == kind != "empty" for cell, kind in cells)


def _numbers_the_columns(row: list[str]) -> bool:
    """Whether it is the header 0, 1, … of a data frame whose columns have no names."""
    cells = row[not row[0] :]
    return cells == [str(k) for k in range(len(cells))] and (len(cells) > 2 or not row[0])


def _refuse_longer_rows(body: list[list[str]], places: list[int], width: int, source: str) -> None:
    for row, place in zip(body, places, strict=True):
        if any(row[width:]):
            raise ValueError(
                f"{source}, line {place}: it has more cells than the header; "
                + fields.why_no_number(",".join(row))
            )


def _names(
    titles: list[list[str]], above: list[Line], mark: str, body: list[list[str]], kinds: list[str]
) -> list[tuple[str, ...]]:
    """Each row of a header gives each column a name. Without one, a comment may."""
    width = len(kinds)
    rows = [
        row
        for row in titles
        if len(row) == width and (width == 1 or sum(map(bool, row)) > 1 or not row[0])
    ]
    rows = rows or [["", *row] for row in titles[-1:] if len(row) == width - 1 and mark != " "]
    if rows:
        rows = rows[-1:] if width == 1 else rows
        return [tuple(row[k] for row in rows if row[k]) for k in range(width)]
    if width == 1 or not above:
        return [()] * width
    values = np.array(
        [fields.numbers(row + [""] * (width - len(row))) for row in body[:_SAMPLE]], float
    )
    names, believed = header.names([line for line in above if line.text], mark, values)
    if not believed or any(len((name or "").split()) > _MOST_WORDS for name in names):
        return [()] * width  # the comment is prose
    return [(name,) if name else () for name in names]


def _numbers(cells: list[str], source: str, places: list[int]) -> Array:
    numbers = fields.numbers([cell or "nan" for cell in cells])
    if None in numbers:
        k = numbers.index(None)
        raise ValueError(
            f"{source}, line {places[k]}: {cells[k]!r:.40} is no number; "
            + fields.why_no_number(cells[k])
        )
    commas = [k for k, cell in enumerate(cells) if "," in cell]
    if commas and (
        any("." in cell for cell in cells) or all(_THOUSANDS.fullmatch(cells[k]) for k in commas)
    ):
        raise ValueError(
            f"{source}, line {places[commas[0]]}: the comma in {cells[commas[0]]!r:.40} could be "
            "a decimal mark or a thousands separator; write the file with decimal points and no "
            "separators"
        )
    return np.array(numbers, float)
