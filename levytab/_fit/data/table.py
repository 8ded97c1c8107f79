"""Columns of observations, and which of them hold the value, the time and the track."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._fit.data import dates

_TIME = re.compile(r"\b(t|times?|timestamp|date|datetime|frames?|steps?|years?|days?|hours?|age)\b")
_AGE = re.compile(r"\b(ages?|bp|b2k|ago|depth|ka|ma|kyr)\b")
_TRACK = re.compile(r"(track|traj|trajectory|particle|path|walker)( id| no| number)?|id")
_NO_CHANCE = 20  # so many values in a row do not rise by chance
_EVEN = 1e-3  # the share by which even steps may differ through rounding
_SHOWN = 12  # columns that a question lists


class Request(NamedTuple):
    """The user's words on how to read a series."""

    dt: float | None = None
    time: Any = None
    value: Any = None
    track: Any = None
    ages: bool | None = None
    repeated: str | None = None
    date_format: str | None = None
    time_unit: str | None = None


class Column(NamedTuple):
    names: tuple[str, ...]  # from each row of the header; the first is shown
    cells: Callable[[], Array]  # numbers, dates or text
    numbers: Callable[[], Array]  # refuses a cell that is no number
    kind: str  # "number", "date", "text" or "empty"

    def is_called(self, matches: Callable[[str], object]) -> bool:
        return any(matches(words_of(name)) for name in self.names)


class Observations(NamedTuple):
    values: Array
    times: Array | None  # numbers, dates or text
    tracks: Array | None
    notes: list[str]
    time_name: str = ""
    place: Callable[[int], str] = "entry {}".format
    passed: Array | None = None  # in a file, the lines without data before each value
    empty: Array | None = None  # those of them that are empty


def words_of(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-zA-Z])", " ", name[:200])
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def is_age(name: str) -> bool:
    return bool(_AGE.search(words_of(name)))


def only_rises(values: Array) -> bool:
    return len(values) >= _NO_CHANCE and bool((np.diff(values) > 0).all())


def ticks(values: Array) -> bool:
    """Whether they rise evenly. A walker that only drifts may rise too, but its noise shows."""
    return only_rises(values) and np.ptp(steps := np.diff(values)) < _EVEN * steps.mean()


def column_of(name: str, cells: Any) -> Column:
    """From an array that is already in memory."""
    cells = np.asarray(cells)
    kind = {"M": "date", "m": "date"}.get(cells.dtype.kind, "text")
    if cells.dtype.kind in "iuf":
        kind = "number" if np.isfinite(cells).any() else "empty"
    elif cells.size and dates.looks_like_one(str(cells[cells.size // 2])):
        kind = "date"
    return Column((name,) if name else (), lambda: cells, lambda: real(name, cells), kind)


def real(name: str, given: Any) -> Array:
    """With NaN for what is masked or None."""
    try:
        array = np.ma.asarray(given)
        if array.dtype.kind not in "iufO":
            raise TypeError(array.dtype)
        return np.ma.filled(array.astype(float), np.nan)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name or 'the series'} holds something other than real numbers; give numbers, with "
            "NaN for a missing one"
        ) from None


class Table:
    def __init__(self, source: str, columns: list[Column], notes: list[str] | None = None) -> None:
        self.source, self.columns, self.notes = source, columns, notes or []
        self.place: Callable[[int], str] = "row {}".format
        self.passed: Array | None = None  # as in `Observations`
        self.empty: Array | None = None

    def title(self, index: int) -> str:
        names = self.columns[index].names
        return f"{names[0]!r:.60}" if names else str(index)

    def observations(self, request: Request) -> Observations:
        if request.track in ("rows", "columns"):
            return self._as_matrix(request)
        value, time, track = (
            self._named(key, getattr(request, key)) for key in ("value", "time", "track")
        )
        free = [k for k in range(len(self.columns)) if k not in (value, time, track)]
        free = [k for k in free if self.columns[k].kind != "empty"]
        if track is None:
            track = self._only("track", [k for k in free if self._names_tracks(k)])
        free = [k for k in free if k != track]
        clocks = self._clocks(free, value is None)
        if time is None and request.dt is None:
            time = self._only("time", clocks)
            if time is None and len(free) > (value is None):
                raise self._question("time", free, ", or the time of a step as dt=")
        if value is None:
            free = [k for k in free if k not in clocks and self.columns[k].kind == "number"]
            free = [k for k in free if not self._counts_rows(k)] or free
            if not free:
                raise ValueError(f"{self.source} has no column of values; give one with numbers")
            if len(free) > 1:
                either = ', or track="rows" if each row is a track, or track="columns"'
                raise self._question("value", free, either)
            value = free[0]
        notes = [f"{self.source}: the values are column {self.title(value)}{self._unit(value)}"]
        if time is not None:
            notes.append(f"the times are column {self.title(time)}{self._unit(time)}")
        elif clocks:
            time = clocks[0]  # only to check the order of the rows
            notes.append(f"column {self.title(time)} is ignored, as dt is given")
        if track is not None:
            notes.append(f"the tracks are column {self.title(track)}")
        return Observations(
            self.columns[value].numbers(),
            None if time is None else self._times(time, request),
            None if track is None else self.columns[track].cells(),
            notes + self.notes,
            "" if time is None else " ".join(self.columns[time].names),
            self.place,
            self.passed,
            self.empty,
        )

    def _times(self, index: int, request: Request) -> Array:
        column = self.columns[index]
        return column.numbers() if column.kind == "number" else column.cells()

    def _as_matrix(self, request: Request) -> Observations:
        if request.value is not None or request.dt is None:
            raise ValueError(
                f"track={request.track!r} takes every cell as a value; give dt=, and no value="
            )
        kept = [k for k, column in enumerate(self.columns) if column.kind in ("number", "empty")]
        skipped = [k for k in kept[:1] if self._only_labels(k, request.track)]
        cells = np.array([self.columns[k].numbers() for k in kept if k not in skipped])
        cells = cells.T if request.track == "rows" else cells
        heading = bool(ticks(cells[0])) and not ticks(cells[-1])
        cells = cells[heading:]
        notes = [f"{self.source}: each of {len(cells)} {request.track} is a track"]
        notes += ["the first rises evenly, like times, and is ignored"] * heading
        notes += [f"column {self.title(k)} only counts, and is ignored" for k in skipped]
        tracks = np.repeat(np.arange(len(cells)), cells.shape[1])
        if request.track == "columns" and self.passed is not None and self.passed.any():
            raise ValueError(
                f"{self.source}: the line before {self.place(int(np.argmax(self.passed > 0)))} "
                "holds no data; write nan in its cells if values are missing there, or remove it"
            )
        return Observations(cells.ravel(), None, tracks, notes + self.notes)

    def _only_labels(self, index: int, tracks: str) -> bool:
        """Whether the first column of a matrix numbers its tracks, or holds their times."""
        named = _TRACK.fullmatch if tracks == "rows" else _TIME.search
        return self._counts_rows(index) or self.columns[index].is_called(named)

    def _named(self, key: str, wanted: Any) -> int | None:
        if wanted is None:
            return None
        if not isinstance(wanted, str | int | np.integer):
            raise TypeError(
                f"{key} is a {type(wanted).__name__}; for a table give a column's name or number"
            )
        for same in str, words_of, lambda name: words_of(re.sub(r"\s*[(\[].*", "", name)):
            found = [
                k for k, own in enumerate(self.columns) if same(str(wanted)) in map(same, own.names)
            ]
            if len(found) == 1:
                return found[0]
        if re.fullmatch(r"[0-9]{1,6}", str(wanted)) and int(wanted) < len(self.columns):
            return int(wanted)
        raise ValueError(
            f"{key}={wanted!r} names no single column of {self.source}; choose from "
            + self._listed(list(range(len(self.columns))))
        )

    def _names_tracks(self, index: int) -> bool:
        if not self.columns[index].is_called(_TRACK.fullmatch):
            return False
        labels = self.columns[index].cells().astype(str)
        return np.unique(labels).size < labels.size

    def _clocks(self, free: list[int], value_among: bool) -> list[int]:
        """Dates, or else columns named as times, or else a first column that is sorted or ticks."""
        if found := [k for k in free if self.columns[k].kind == "date"]:
            return found
        free = [k for k in free if self.columns[k].kind == "number"]
        if len(free) <= value_among:
            return []
        if found := [k for k in free if self.columns[k].is_called(_TIME.search)]:
            return found
        if len(free) > 2 and self._counts_rows(free[0]):
            free = free[1:]
        steps = np.diff(self.columns[free[0]].numbers())
        if (steps >= 0).all() or (steps <= 0).all():
            return free[:1]
        usual = np.median(steps)  # the clock may start again with each track
        even = np.abs(steps - usual) < _EVEN * usual
        return free[:1] if steps.size >= _NO_CHANCE and even.mean() > 0.5 else []

    def _counts_rows(self, index: int) -> bool:
        return self.columns[index].kind == "number" and bool(
            (np.diff(self.columns[index].numbers()) == 1).all()
        )

    def _only(self, key: str, found: list[int]) -> int | None:
        if len(found) > 1:
            raise self._question(key, found, "")
        return found[0] if found else None

    def _question(self, key: str, choices: list[int], other: str) -> ValueError:
        return ValueError(
            f"which column of {self.source} holds the {key}? Give {key}= as one of "
            f"{self._listed(choices)}{other}"
        )

    def _listed(self, choices: list[int]) -> str:
        return ", ".join(map(self.title, choices[:_SHOWN])) + ", …" * (len(choices) > _SHOWN)

    def _unit(self, index: int) -> str:
        units = [name for name in self.columns[index].names[1:] if name[:1] in "(["]
        return f" {units[0]:.30}" if units else ""
