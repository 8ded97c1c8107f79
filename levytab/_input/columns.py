"""From a file, an array or a data frame to samples: which data set, which columns, which order."""

import itertools
import numbers
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input import datafile
from levytab._input.datafile import Sheet

Columns = Sequence[int | str] | None

_AXES = (re.compile(r"(x|position)(\b|_)", re.I), re.compile(r"y(\b|_)", re.I))
_INDEX = re.compile(r"|index|idx|row|unnamed: 0", re.I)
_VALUES = {
    "potential": re.compile(
        r"(.*[._ ])?(free|energy|pmf|fes|potential|[fuvφ]|phi)([._ (].*)?|freeenergy", re.I
    ),
    "density": re.compile(
        r"(.*[._ ])?(density|prob(ability)?|hist(ogram)?|counts?|rho|[pρ]|pdf)([._ (].*)?", re.I
    ),
}
_NOT_A_VALUE = re.compile(r"der|err|std|dev|sigma|uncert|slope|grad|force|^d[._ ]", re.I)


class Samples(NamedTuple):
    places: Array  # by sample and axis, sorted, and each place once
    values: Array
    origin: str | None  # the file's name, with the columns if it has others too


def samples(source: Any, kind: str, columns: Columns, dataset: int | None, axes: int) -> Samples:
    """`axes` is the number of columns that give a place."""
    from_file = isinstance(source, str | os.PathLike)
    sheets = datafile.read(source) if from_file else [_in_memory(source, axes)]
    if not from_file and sheets[0].values.shape[1] == axes + 1 and not any(sheets[0].names):
        columns = range(axes + 1) if columns is None else columns
    # With one place for each row, a second pass over the same places is another data set.
    chosen = _chosen(
        sheets[0] if dataset is None else _pick(sheets, dataset, False), kind, columns, axes
    )
    if axes == 1:
        sheets = [part for sheet in sheets for part in _passes(sheet, chosen[0])]
    sheet = _pick(sheets, dataset, True)
    chosen = _chosen(sheet, kind, columns, axes)
    places, values = _merged(sheet, chosen)
    origin = Path(source).name if from_file else None
    if origin and (columns is not None or len(_numeric(sheet)) > axes + 1):
        origin += f", columns {', '.join(sheet.names[i] or str(i) for i in chosen)}"
    if origin and len(sheets) > 1:
        origin += f", data set {dataset}"
    return Samples(places, values, origin)


def _in_memory(source: Any, axes: int) -> Sheet:
    if hasattr(source, "to_frame") and not hasattr(source, "columns"):  # a series over its index
        return Sheet(
            "the series", _checks.floats("samples", source.reset_index()), [None] * (axes + 1)
        )
    names = getattr(source, "columns", None)
    if names is None:
        names = getattr(getattr(source, "dtype", None), "names", None)
    if names is not None:
        arrays = [np.asarray(source[name]) for name in names]
        arrays = [a if a.dtype.kind in "iuf" else np.full(len(a), np.nan) for a in arrays]
        return Sheet("the data frame", np.array(arrays, float).T, [str(name) for name in names])
    if hasattr(source, "__len__") and len(source) == axes + 1:
        parts = [_checks.vector("samples", part) for part in source]
        if len({part.size for part in parts}) > 1:
            raise ValueError(
                f"there are {parts[0].size} x and {parts[-1].size} samples; give as many of each"
            )
        return Sheet("the samples", np.array(parts).T, [None] * (axes + 1))
    try:
        values = np.array(source, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2 or values.shape[1] <= axes:
        raise ValueError(
            f"samples is not a path, a data frame, {axes + 1} arrays or an array with a row for "
            f"each sample; give ({'x, y' if axes > 1 else 'x'}, values)"
        )
    return Sheet("the array", values, [None] * values.shape[1])


def _pick(sheets: list[Sheet], dataset: int | None, strict: bool) -> Sheet:
    if dataset is None and len(sheets) == 1:
        return sheets[0]
    if dataset is not None and (_checks.count("dataset", dataset, 0) < len(sheets) or not strict):
        return sheets[min(int(dataset), len(sheets) - 1)]
    found = "; ".join(
        f"{i}: {s.place(0)} to {s.place(len(s.values) - 1)}" for i, s in enumerate(sheets[:8])
    )
    raise ValueError(
        f"{sheets[0].source} holds {len(sheets)} data set{'s' * (len(sheets) > 1)} ({found}); "
        "choose one, as with dataset=0"
    )


def _passes(sheet: Sheet, column: int) -> list[Sheet]:
    """Cut where x starts again, or turns round, to run over places that it has covered."""
    x = sheet.values[:, min(column, sheet.values.shape[1] - 1)]
    with np.errstate(invalid="ignore"):
        way = np.sign(np.diff(x)).tolist()
    cuts, going = [0], 0.0
    for i, step in enumerate(way):
        if step and going and step != going:
            cuts.append(i + 1)
            going = 0
        else:
            going = going or step
    cuts.append(x.size)
    if len(cuts) == 2 or np.diff(cuts).min() < 3 or np.isnan(x).any():
        return [sheet]  # in order, or in no order
    parts = [sheet.rows(slice(*ends)) for ends in itertools.pairwise(cuts)]
    runs = sorted(np.split(x, cuts[1:-1]), key=np.min)
    # A single point that is out of place does not make a second pass.
    overlap = any(
        min((a >= b.min()).sum(), (b <= a.max()).sum()) > 1 for a, b in itertools.pairwise(runs)
    )
    repeats = all(np.array_equal(p.values, parts[0].values, equal_nan=True) for p in parts)
    return parts if overlap and not repeats else [sheet]


def _numeric(sheet: Sheet) -> list[int]:
    return np.flatnonzero(~np.isnan(sheet.values).all(axis=0)).tolist()


def _chosen(sheet: Sheet, kind: str, columns: Columns, axes: int) -> list[int]:
    """The columns of the place, and then that of the value."""
    if columns is not None:
        return _given(sheet, columns, axes)
    left, names, values = _numeric(sheet), sheet.names, sheet.values
    if len(left) > axes + 1 and _is_index(sheet, left[0]):
        left = left[1:]
    if len(left) <= axes:
        raise ValueError(
            f"{sheet.source} has only {len(left)} columns of numbers ({_listing(sheet)}); give "
            f"{'x, y' if axes > 1 else 'x'} and the value"
        )
    named = [[i for i in left if axis.match(names[i] or "")] for axis in _AXES[:axes]]
    places = [found[0] for found in named] if all(len(f) == 1 for f in named) else left[:axes]
    rest = [i for i in left if i not in places]
    fitting = [
        i
        for i in rest
        if _VALUES[kind].fullmatch(name := (names[i] or "")[:60]) and not _NOT_A_VALUE.search(name)
    ]
    value = fitting[0] if len(fitting) == 1 else rest[0]
    sure = len(fitting) == 1 or all(_adds_nothing(sheet, places, value, i) for i in rest[1:])
    if _is_index(sheet, value) and value < places[0]:
        raise ValueError(
            f"{sheet.source} has a column of row numbers and none of values ({_listing(sheet)}); "
            f"if those are the values, say so with columns={(*places, value)}"
        )
    if axes == 1 and not _in_order(values[:, places[0]]) and _is_a_grid(values[:, value]):
        raise _doubt(sheet, [value, *places])
    if not sure or (len(left) > axes + 1 and _counts(values[:, places[0]]) and not any(names)):
        raise _doubt(sheet, [*places, value])
    return [*places, value]


def _given(sheet: Sheet, columns: Sequence[int | str], axes: int) -> list[int]:
    if isinstance(columns, str) or not hasattr(columns, "__len__") or len(columns) != axes + 1:
        raise ValueError(
            f"columns={columns!r:.60} does not name {axes + 1} columns; give those of "
            f"{'x, y' if axes > 1 else 'x'} and the value, as with columns={(*range(axes + 1),)}"
        )
    chosen, width = [], len(sheet.names)
    for column in columns:
        if isinstance(column, str) and sheet.names.count(column) == 1:
            chosen.append(sheet.names.index(column))
        elif isinstance(column, numbers.Integral) and -width <= int(column) < width:
            chosen.append(int(column) % width)
    if len(set(chosen)) != axes + 1:
        raise ValueError(
            f"columns={tuple(columns)!r:.60} are not {axes + 1} different columns of "
            f"{sheet.source}; choose among {_listing(sheet)}, by index or by name"
        )
    return chosen


def _counts(column: Array) -> bool:
    return column[0] in (0, 1) and bool((column == column[0] + np.arange(column.size)).all())


def _is_index(sheet: Sheet, column: int) -> bool:
    name = sheet.names[column]
    if name is not None and _INDEX.fullmatch(name):
        return True
    return sheet.counted and _counts(sheet.values[:, column])


def _in_order(x: Array) -> bool:
    return bool((x[1:] >= x[:-1]).all() or (x[1:] <= x[:-1]).all())


def _is_a_grid(x: Array) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(x)
        return x.size > 2 and bool(np.ptp(steps) < 0.02 * np.abs(steps).min())


def _adds_nothing(sheet: Sheet, places: list[int], value: int, other: int) -> bool:
    """Whether a column is constant, or is the value's slope or force."""
    x, y, column = (sheet.values[:, i] for i in (places[0], value, other))
    if np.unique(column[~np.isnan(column)]).size == 1:
        return True
    with np.errstate(all="ignore"):
        slope, mean = np.diff(y) / np.diff(x), (column[1:] + column[:-1]) / 2
        near = [np.abs(slope + sign * mean) < 0.1 * np.abs(mean) for sign in (1, -1)]
    return len(places) == 1 and x.size > 4 and max(np.mean(near, axis=1)) > 0.5


def _listing(sheet: Sheet) -> str:
    def described(i: int) -> str:
        start = ", ".join(f"{value:g}" for value in sheet.values[:3, i])
        return f"{i}{f' {sheet.names[i]!r:.30}' if sheet.names[i] else ''} = {start}, ..."

    return "; ".join(map(described, _numeric(sheet)[:12]))


def _doubt(sheet: Sheet, guess: list[int]) -> ValueError:
    return ValueError(
        f"{sheet.source}, from {sheet.place(0)}, leaves doubt which columns to take "
        f"({_listing(sheet)}); name those of {'x, y' if len(guess) > 2 else 'x'} and the value, "
        f"as with columns={tuple(guess)}"
    )


def _merged(sheet: Sheet, chosen: list[int]) -> tuple[Array, Array]:
    places, values = sheet.values[:, chosen[:-1]], sheet.values[:, chosen[-1]]
    wrong = ~np.isfinite(places).all(axis=1) | np.isnan(values)
    if wrong.any():
        raise ValueError(
            f"{sheet.source}, {sheet.place(int(np.argmax(wrong)))}: the place or the value is "
            "NaN or no number; delete the row, or mark a forbidden place by Φ = inf or a density "
            "of 0"
        )
    order = np.lexsort(places.T[::-1])
    places, values = places[order], values[order]
    again = np.append(False, (places[1:] == places[:-1]).all(axis=1))
    clash = np.flatnonzero(again & (values != np.roll(values, 1)))
    if clash.size:
        i = clash[0]
        raise ValueError(
            f"{sheet.source}, {sheet.place(order[i])}: x={', '.join(f'{v:g}' for v in places[i])} "
            f"is repeated from {sheet.place(order[i - 1])} with another value; keep one of the "
            "two, write x with more digits, or check the columns (a surface needs dim=2)"
        )
    if (~again).sum() < 2:
        raise ValueError(f"{sheet.source} holds fewer than two places; give more samples")
    return places[~again], values[~again]
