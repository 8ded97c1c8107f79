"""What every source of samples is turned into first: one data set, as rows and columns."""

import itertools
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._input.files import fields, header

_AMOUNT = re.compile(r"[+-]?[0-9]++(?![-/:][0-9]|[.][0-9]{1,2}[.][0-9]{2,4}\b(?![.,]))[.,'’ ]")


class Sheet(NamedTuple):
    source: str  # for messages
    values: Array  # by row and column; NaN where a cell holds no number
    names: list[str | None]  # "" for a column that the header passes over
    believed: bool = True  # if not, the names may be prose, and serve only a user's `columns`
    order: tuple[int, ...] | None = None  # the columns to take, if the form of the source says it
    lines: Array | None = None  # the number of each row's line
    words: Mapping[tuple[int, int], str] = {}  # by line and column, the cells that hold a word
    masked: Array | None = None  # like `values`
    counted: bool = False  # whether a line above the rows gives their number
    program: str = ""  # that the header shows to have written the file
    holds: Mapping[int, str] = {}  # by column, the roles that the program's format declares
    periods: Mapping[int, float] = {}  # by column, that the file declares; 0 if it gives no length
    top: float | None = None  # the value of the highest colour in a landscape of gmx sham
    notes: tuple[str, ...] = ()  # for the account of what was read

    def rows(self, which: Array | slice) -> "Sheet":
        lines, masked = (a if a is None else a[which] for a in (self.lines, self.masked))
        return self._replace(values=self.values[which], lines=lines, masked=masked)

    def noting(self, *notes: str) -> "Sheet":
        return self._replace(notes=(*self.notes, *notes))

    def place(self, row: int) -> str:
        return f"row {row}" if self.lines is None else f"line {self.lines[row]}"

    def word(self, row: int, column: int) -> str:
        return "" if self.lines is None else self.words.get((self.lines[row], column), "")

    def check_numbers(self, columns: Iterable[int]) -> None:
        """Refuses the first word in these columns."""
        wanted, lines = (
            set(columns),
            set(() if self.lines is None or not self.words else self.lines),
        )
        for (line, column), word in self.words.items():
            if column in wanted and line in lines:
                raise ValueError(
                    f"{self.source}, line {line}: {word!r:.40} is no number; "
                    + fields.why_no_number(word)
                )

    def damaged(self) -> set[int]:
        """The columns with no number, but with words that start as one and are no dates."""
        found = {column for (_, column), word in self.words.items() if _AMOUNT.match(word)}
        return found - set(self.numeric()) if found else found

    def believed_names(self) -> list[str | None]:
        return self.names if self.believed else [None] * len(self.names)

    def roles(self) -> list[str | None]:
        """What each column holds, by its format or else by its name. See `header.role`."""
        names = self.believed_names()
        found = [self.holds.get(i) or header.role(name) for i, name in enumerate(names)]
        # PLUMED calls the derivative of F by x dF_x. It follows at most two places and the value.
        first = [name for name in names[:3] if name]
        slopes = {f"d{value}_{place}" for place, value in itertools.combinations(first, 2)}
        return [
            "gradient" if name in slopes else own for name, own in zip(names, found, strict=True)
        ]

    def numeric(self) -> list[int]:
        """The columns that hold a number."""
        return np.flatnonzero(~np.isnan(self.values).all(axis=0)).tolist()

    def title(self, column: int) -> str:
        name = self.believed_names()[column]
        return f"{column} {name!r:.40}" if name else str(column)
