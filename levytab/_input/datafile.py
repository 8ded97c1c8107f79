"""Finds the rows of numbers in a text file, their header, and the data sets that they form."""

import math
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from levytab._archive import PathLike
from levytab._checks import Array
from levytab._input import fields
from levytab._input.fields import Line

_STARTS_AS_NUMBER = re.compile(r"""[\s"',;|]*+[+-]?[.,]?[0-9]""")
_ENDS_AS_SAMPLE = re.compile(r"""[0-9][)"']?[\s,;|]+["']?[+-]?[0-9][0-9.,eE+-]*["']?$""")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_WORD = re.compile(r"[^\W\d][^/]*")
_UNIT = re.compile(r" (\[[^][]{0,30}\]|\([^()]{0,30}\))")
_LEGEND = re.compile(r'@\s*s([0-9]{1,3})\s+legend\s+"(.*)"')
_MOST_COLUMNS = 1000
_MOST_HEADERS = 200  # lines above the rows that are searched for names


class Sheet(NamedTuple):
    """One data set."""

    source: str  # for messages
    values: Array  # by row and column; NaN where a cell holds no number
    names: list[str | None]  # "" for a column that the header passes over
    lines: Array | None = None  # the number of each row's line
    counted: bool = False  # whether a line above the rows gives their number

    def rows(self, which: Array | slice) -> "Sheet":
        lines = None if self.lines is None else self.lines[which]
        return self._replace(values=self.values[which], lines=lines)

    def place(self, row: int) -> str:
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"


class _Parsed(NamedTuple):
    line: Line
    cells: list[str]
    numbers: list[float | None]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def numeric(self) -> int:
        return len(self.numbers) - self.numbers.count(None)


def read(path: PathLike) -> list[Sheet]:
    """A line of words or an & between rows starts a new data set. Comments and blanks do not."""
    parsed = []
    for line in fields.lines(path):
        cells = [] if line.comment else fields.split(line.text)
        parsed.append(_Parsed(line, cells, [fields.number(cell) for cell in cells]))
    # The rows are the lines with two numbers or more that have the commonest number of cells.
    shapes = Counter(p.filled for p in reversed(parsed) if p.numeric > 1)
    lengths = Counter(len(p.cells) for p in reversed(parsed) if p.numeric > 1)
    if not shapes:
        raise _too_few(path)
    filled, length = shapes.most_common(1)[0][0], lengths.most_common(1)[0][0]
    if length > _MOST_COLUMNS:
        raise ValueError(
            f"{path} has {length} columns, past the limit of {_MOST_COLUMNS}; put each sample on a "
            "line of its own"
        )
    groups: list[tuple[list[_Parsed], list[_Parsed]]] = [([], [])]  # what stands above, and rows
    for p in parsed:
        above, rows = groups[-1]
        gappy = len(p.cells) == length and p.filled < length and p.numeric == p.filled
        if p.numeric > 1 and (p.filled == filled or gappy or _fuller(p, filled, length)):
            rows.append(p)
        elif not rows:
            above.append(p)
        elif p.filled:
            if _looks_like_a_row(p):
                raise _not_a_row(path, p.line, filled)
            groups.append(([p], []))
    sheets = [_sheet(path, above, rows, filled) for above, rows in groups if rows]
    if sum(len(sheet.values) for sheet in sheets) < 2:
        raise _too_few(path)
    return sheets


def _fuller(p: _Parsed, filled: int, length: int) -> bool:
    """A row that fills a cell which most rows leave empty."""
    return len(p.cells) == length and filled < p.filled == p.numeric


def _sheet(path: PathLike, above: list[_Parsed], rows: list[_Parsed], filled: int) -> Sheet:
    above = above[-_MOST_HEADERS:]
    titles = [i for i, p in enumerate(above) if p.filled]
    counted = any(_gives_count(above[i], len(rows)) for i in titles)
    if titles and not counted:
        # A title may start with a number, but one right above the rows may be a damaged one.
        last = above[titles[-1]]
        apart = titles[-1] < len(above) - 1 and last.filled - last.numeric > 1
        if _looks_like_a_row(last) and not apart:
            raise _not_a_row(path, last.line, filled)
    header = above[titles[-1]] if titles else None
    if _numbers_the_columns(rows):
        header, rows = rows[0], rows[1:]
    # Empty cells hold their places, unless they only align the columns.
    patterns = {tuple(map(bool, p.cells)) for p in rows}
    aligning = len({p.filled for p in rows}) == 1 and (
        (len(patterns) > 1 and filled == 2)
        or ("\t" in rows[0].line.text and not (header and header.filled == len(rows[0].cells)))
    )
    width = filled if aligning else max(len(p.cells) for p in rows)
    values = np.full((len(rows), width), np.nan)
    for row, p in zip(values, rows, strict=True):
        kept = [n for n, cell in zip(p.numbers, p.cells, strict=True) if cell or not aligning]
        row[: len(kept)] = [math.nan if n is None else n for n in kept]
    _check_decimal_marks(path, rows)
    lines = np.array([p.line.number for p in rows])
    return Sheet(str(path), values, _names(above, header, values), lines, counted)


def _gives_count(p: _Parsed, count: int) -> bool:
    return count in p.numbers and (p.filled == 1 or (p.cells[0].isalpha() and " " in p.line.text))


def _numbers_the_columns(rows: list[_Parsed]) -> bool:
    """Whether the first row is the header 0, 1, … of a data frame whose columns have no names."""
    cells = rows[0].cells
    indexed = not cells[0]
    if len(rows) < 4 or cells[indexed:] != [str(i) for i in range(len(cells) - indexed)]:
        return False
    second, third = (p.numbers[0] for p in rows[1:3])
    if second is None or third is None:
        return False
    return indexed or second * (third - second) <= 0  # as a sample it would break the order


def _names(above: list[_Parsed], header: _Parsed | None, values: Array) -> list[str | None]:
    """From the nearest line above the rows that has a word for each column."""
    width, used = values.shape[1], np.flatnonzero(~np.isnan(values).all(axis=0))
    comments = [p.line.text for p in above if p.line.comment]
    declared = [text[7:] for text in comments if text.startswith("FIELDS ")]
    notes = [text for text in reversed(comments) if not text.startswith("@")]
    texts = declared or ([header.line.text] if header else []) + notes
    for text in texts:
        own = header is not None and text is header.line.text
        cells = fields.split(_UNIT.sub("", text.strip(" ")))
        words = [cell for cell in cells if cell]
        if own and len(cells) == width:
            return [*cells]
        if any(fields.number(word) is not None for word in words):
            continue
        if len(words) == width or (own and len(words) == width - 1 > 1):
            return [*[""] * (width - len(words)), *words]
        if len(words) == used.size:
            named = dict(zip(used.tolist(), words, strict=True))
            return [named.get(i) for i in range(width)]
    legends = {int(m[1]) + 1: m[2] for text in comments if (m := _LEGEND.match(text))}
    return [legends.get(i) for i in range(width)]


def _looks_like_a_row(p: _Parsed) -> bool:
    text, numeric = p.line.text, [n is not None for n in p.numbers]
    return bool(_STARTS_AS_NUMBER.match(text) or _ENDS_AS_SAMPLE.search(text[-100:])) or (
        numeric == [False, True] and not (" " in text and _WORD.fullmatch(p.cells[0]))
    )


def _too_few(path: PathLike) -> ValueError:
    return ValueError(f"{path} holds fewer than two rows of numbers; give columns x and value")


def _not_a_row(path: PathLike, line: Line, width: int) -> ValueError:
    return ValueError(
        f"{path}, line {line.number}: {line.text!r:.60} is not a row of {width} numbers like the "
        "others. With decimal commas separate them by a semicolon or a tab; start a note with #"
    )


def _check_decimal_marks(path: PathLike, rows: list[_Parsed]) -> None:
    cells = [
        (p.line.number, cell)
        for p in rows
        for cell, value in zip(p.cells, p.numbers, strict=True)
        if value is not None
    ]
    commas = [(number, cell) for number, cell in cells if "," in cell]
    if not commas:
        return
    points = any("." in cell for _, cell in cells)
    if points or all(_COULD_BE_THOUSANDS.fullmatch(cell) for _, cell in commas):
        number, cell = commas[0]
        raise ValueError(
            f"{path}, line {number}: the comma in {cell!r:.40} could be a decimal mark or a "
            "thousands separator; write the file with decimal points and no separators"
        )
