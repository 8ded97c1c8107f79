"""Finds the rows of numbers in a text file, and the data sets that they form."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from levytab._input.files import fields, header, limits, programs
from levytab._input.files.fields import Line
from levytab._input.files.sheet import Sheet

_STARTS_AS_NUMBER = re.compile(r"""[\s"',;|]*+[+-]?[.,]?[0-9]""")
_ENDS_AS_SAMPLE = re.compile(r"""[0-9][)"']?[\s,;|]+["']?[+-]?[0-9][0-9.,eE+-]*["']?$""")
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


class _Parsed(NamedTuple):
    line: Line
    numbers: tuple[float | None, ...]
    filled: int  # cells that are not empty
    numeric: int
    cells: list[str]  # kept only if some are not plain numbers


def read(data: bytes, source: str) -> list[Sheet]:
    """A line of words or an & between rows starts a new data set. Comments and blanks do not."""
    lines = list(fields.lines(data))
    mark = fields.separator([line.text for line in lines if line.text and not line.comment])
    parsed = [_parse(line, mark) for line in lines]
    shapes = Counter((len(p.numbers), p.filled, p.numeric) for p in parsed[::-1] if p.numeric > 1)
    length, filled, numeric = shapes.most_common(1)[0][0] if shapes else (0, 2, 2)
    groups: list[tuple[list[_Parsed], list[_Parsed]]] = [([], [])]  # what stands above, and rows
    for i, p in enumerate(parsed):
        above, rows = groups[-1]
        gappy = len(p.numbers) == length and p.filled - p.numeric <= filled - numeric
        if (
            p.numeric
            and (gappy or (p.numeric > 1 and p.filled == filled))
            and not _opens(parsed, i)
        ):
            rows.append(p)
        elif not rows:
            above.append(p)
        elif p.filled:
            groups.append(([p], []))
    sheets: list[Sheet] = []
    for above, rows in groups:
        if rows and max(p.numeric for p in rows) < 2:  # a number among the titles
            continue
        titles = [p for p in above if p.filled]
        if bad := _damaged_row(above, titles, rows, bool(sheets)):
            raise ValueError(
                f"{source}, line {bad.line.number}: {bad.line.text!r:.60} is not a row of "
                f"{filled} numbers like the others; {fields.why_no_number(bad.line.text)}"
            )
        if rows:
            own = _sheet(source, above, titles, rows, mark)
            if sheets and not any(own.names) and len(own.names) == len(sheets[0].names):
                own = own._replace(names=sheets[0].names, believed=sheets[0].believed)
            sheets.append(own)
        elif sheets and titles[-1].line.text != "&":
            sheets[-1] = sheets[-1].noting(_passed_over(titles[0]))
    if sum(len(own.values) for own in sheets) < 2:
        raise ValueError(f"{source} holds fewer than two rows of numbers; give columns x and value")
    return sheets


def _parse(line: Line, mark: str) -> _Parsed:
    cells = fields.cells(line.text, mark) if line.text and not line.comment else []
    numbers = fields.numbers(cells)
    numeric = len(cells) - numbers.count(None)
    plain = numeric == len(cells) and (mark == "," or "," not in line.text) and '"' not in line.text
    return _Parsed(line, numbers, len(cells) - cells.count(""), numeric, [] if plain else cells)


def _passed_over(p: _Parsed) -> str:
    return f"the text from line {p.line.number} is passed over"


def _opens(parsed: list[_Parsed], i: int) -> bool:
    """Whether a line is LAMMPS's "step, n, ..." above rows that are numbered from 1 to n."""
    step, count = (*parsed[i].numbers, None)[:2]
    if parsed[i].numeric < 3 or not (step and count and step > count > 4 and count % 1 == 0):
        return False
    numbered = (k for k in range(1, len(parsed) - i) if parsed[i + k].numbers[:1] != (k,))
    return next(numbered, len(parsed) - i) == count + 1


def _gives_count(p: _Parsed, rows: list[_Parsed]) -> bool:
    numbered = p.numeric > 2 and p.numbers[1] == len(rows) > 0 and rows[0].numbers[0] == 1
    titled = p.filled == 1 or re.match(r"[^\W\d]+ ", p.line.text)
    return len(rows) in p.numbers and bool(rows and (numbered or titled))


def _is_axis(p: _Parsed, rows: list[_Parsed]) -> bool:
    """The top row of a matrix, with nothing in its corner."""
    fits = rows and p.numeric == len(p.numbers) == len(rows[0].numbers) - 1 > 3
    return bool(fits) and abs(np.sign(np.diff(np.array(p.numbers))).sum()) == p.numeric - 1


def _damaged_row(
    above: list[_Parsed], titles: list[_Parsed], rows: list[_Parsed], later: bool
) -> _Parsed | None:
    """A title or a footer may hold numbers, but one that touches the rows may be one of them."""
    suspects = []
    if later and (rows or not re.match(r'"?[^\W\d]{3}[^0-9]*[\s,;]', titles[0].line.text)):
        suspects.append(titles[0])  # but for a last line such as "Total, 12"
    if titles and (rows or not later) and not any(_gives_count(p, rows) for p in titles):
        last = titles[-1]
        apart = last is not above[-1] and len(re.findall(r"[^\W\d]{2,}", last.line.text[:200])) > 1
        suspects += [] if apart or _is_axis(last, rows) else [last]
    return next((p for p in suspects if _looks_like_a_row(p) and not _gives_count(p, rows)), None)


def _looks_like_a_row(p: _Parsed) -> bool:
    text, numeric = p.line.text, [n is not None for n in p.numbers]
    return bool(_STARTS_AS_NUMBER.match(text) or _ENDS_AS_SAMPLE.search(text[-100:])) or (
        numeric == [False, True] and not re.match(r"[^\W\d][^/]* ", text)
    )


def _sheet(
    source: str, above: list[_Parsed], titles: list[_Parsed], rows: list[_Parsed], mark: str
) -> Sheet:
    if _numbers_the_columns(rows):
        above, titles, rows = [*above, rows[0]], [*titles, rows[0]], rows[1:]
    if _only_aligned(rows, titles[-1].line.text if titles else ""):
        kept = ((p, [cell for cell in p.cells if cell]) for p in rows)
        rows = [p._replace(numbers=fields.numbers(c), cells=c) if c else p for p, c in kept]
    _check_decimal_marks(source, rows)
    width = max(len(p.numbers) for p in rows)
    limits.check_columns(source, width)
    values = np.array([p.numbers + (None,) * (width - len(p.numbers)) for p in rows], float)
    lines = [p.line for p in above if p.line.text and not _gives_count(p, rows)]
    names, believed = header.names(lines, mark, values)
    if titles and _is_axis(titles[-1], rows):
        names, believed = ["", *map(str, titles[-1].numbers)], True
    passed = len(titles) - (believed and any(names))
    sheet = Sheet(
        source,
        values,
        names,
        believed,
        lines=np.array([p.line.number for p in rows]),
        words={
            (p.line.number, i): c
            for p in rows
            for i, c in enumerate(p.cells)
            if c and p.numbers[i] is None
        },
        counted=any(_gives_count(p, rows) for p in titles),
        notes=tuple(map(_passed_over, titles[:1] if passed > 0 else [])),
    )
    return programs.declared(sheet, [p.line for p in above if p.line.text])


def _numbers_the_columns(rows: list[_Parsed]) -> bool:
    """Whether the first row is the header 0, 1, … of a data frame whose columns have no names."""
    cells = re.split(r"[,;\t] *| +", rows[0].line.text.replace('"', ""))
    indexed = not cells[0]
    if len(rows) < 4 or cells[indexed:] != [str(i) for i in range(len(cells) - indexed)]:
        return False
    second, third = (p.numbers[0] or 0 for p in rows[1:3])
    return indexed or second * (third - second) <= 0  # as a sample it would break the order


def _only_aligned(rows: list[_Parsed], title: str) -> bool:
    """Whether the empty cells only align the columns. Otherwise they hold their places."""
    if len({p.filled for p in rows}) > 1:
        return False
    headed = title.count("\t") + 1 == len(rows[0].numbers) and "\t\t" not in title
    shifting = rows[0].filled == 2 and len({tuple(map(bool, p.cells)) for p in rows}) > 1
    return shifting or ("\t" in rows[0].line.text and not headed)


def _check_decimal_marks(source: str, rows: list[_Parsed]) -> None:
    cells = [
        (p.line.number, cell)
        for p in rows
        for cell, value in zip(p.cells, p.numbers, strict=False)
        if value is not None
    ]
    if commas := [(number, cell) for number, cell in cells if "," in cell]:
        plain = [p.line.text for p in rows if not p.cells]
        points = any("." in text for text in [*plain, *(cell for _, cell in cells)])
        if points or all(_COULD_BE_THOUSANDS.fullmatch(cell) for _, cell in commas):
            raise ValueError(
                f"{source}, line {commas[0][0]}: the comma in {commas[0][1]!r:.40} could be a "
                "decimal mark or a thousands separator; write the file with decimal points and no "
                "separators"
            )
