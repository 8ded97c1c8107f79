"""Bins without data. Some programs write a number there, which would pass for landscape."""

from typing import NamedTuple

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._input import sampled
from levytab._input.files.sheet import Sheet
from levytab._input.files.slopes import SIGNS

_NEARBY = 3  # steps on each side, with which a step is compared
_FAR = 5  # times those steps, and the median one: noise does that less than once in 10⁵ samples
_CLIFF = 0.02  # of the range of the values: a smaller step may be their last printed digit
_CAP = 100  # times that range: a value so far above the others is a wall as it stands
_IMAGES = 8  # so many cells of a symmetric surface share a value
_LEVELS = 4  # a surface with fewer values is a drawing of plateaus, and no histogram
_MOST_NAMED = 3


class Marks(NamedTuple):
    rows: Array  # whether each is empty
    how: str  # completes "3 bins ..."


def settled(
    sheet: Sheet,
    taken: list[int],
    kind: str,
    blank: float,
    missing: str | None,
    period: float | None,
) -> Sheet:
    """Empty bins get the value `blank`, or are skipped. Unless `missing` says which, it objects."""
    values, value = sheet.values.copy(), taken[-1]
    if sheet.masked is not None:
        values[sheet.masked[:, value], value] = blank
    sheet, rows = sheet._replace(values=values), np.isnan(values[:, value])
    if rows.any() and missing is None:
        first = int(rows.argmax())
        at = ", ".join(f"{v:g}" for v in values[first, taken[:-1]])
        raise ValueError(
            f"{sheet.source}, {sheet.place(first)}: the value at ({at}) is empty or NaN, as in "
            f"{rows.sum()} of {rows.size} rows; fill those in, or {_remedies(len(taken) - 1)}"
        )
    lost = _warn_of_lost_rises(sheet, taken, kind)
    if marks := _marked(sheet, taken, kind):
        if missing is None:
            _warn(sheet, taken, marks._replace(rows=marks.rows & ~lost))
            return sheet
        rows |= marks.rows
    if missing == "skip" and rows.any():
        return _skipped(sheet, taken, rows, period)
    values[rows, value] = blank
    return sheet


def _skipped(sheet: Sheet, taken: list[int], rows: Array, period: float | None) -> Sheet:
    """The ends of a ring stay, to show its length. Their values are interpolated round the back."""
    from scipy.interpolate import PchipInterpolator

    x, values = sheet.values[:, taken].T
    known = ~rows & np.isfinite(values)
    if np.unique(x[known]).size < 2:
        raise ValueError(f"{sheet.source} has fewer than two values; give more samples")
    ends = rows & ((x < x[~rows].min()) | (x > x[~rows].max())) & bool(period)
    if period and ends.any():
        at, first = np.unique((x[known] + period * np.c_[-1:2]).ravel(), return_index=True)
        around = PchipInterpolator(at, np.tile(values[known], 3)[first])
        sheet.values[ends, taken[1]] = around(x[ends])
    return sheet.noting(f"{rows.sum()} empty rows are skipped").rows(~rows | ends)


def _marked(sheet: Sheet, taken: list[int], kind: str) -> Marks | None:
    """The bins that the file's program has marked as empty. A density of 0 is a measurement."""
    values = sheet.values[:, taken[-1]]
    if kind == "density" or not (sheet.program or sheet.lines is not None):
        return None
    if len(taken) == 3:
        found = _on_a_surface(sheet, taken)
    else:
        order = np.argsort(sheet.values[:, taken[0]])
        found = _on_the_line(sheet, values[order], kind)
        found = found and found._replace(rows=found.rows[np.argsort(order)])
    return found if found and found.rows.any() and not found.rows.all() else None


def _remedies(dim: int) -> str:
    forbid = "keep walkers out of them with missing='forbidden'"
    return forbid if dim == 2 else f"interpolate across them with missing='skip', or {forbid}"


def _warn(sheet: Sheet, taken: list[int], marks: Marks) -> None:
    """Infinite values are forbidden anyway. That matters only where they cut a profile in two."""
    x, rows = sheet.values[:, taken[0]], marks.rows
    if rows.any() and np.isinf(sheet.values[rows, taken[-1]]).all():
        rows = rows & (x > x[~rows].min()) & (x < x[~rows].max())
    if count := np.count_nonzero(rows):
        where = f" (at {_some(x[rows])})" if len(taken) == 2 else ""
        _checks.warn(
            f"{sheet.source}: {count} of {rows.size} bins{where} {marks.how}; "
            + _remedies(len(taken) - 1)
        )


def _warn_of_lost_rises(sheet: Sheet, taken: list[int], kind: str) -> Array:
    """The rows that start a flat step inside a profile of Colvars.

    ABF integrates an unvisited bin as 0, which shifts all that follows. No `missing` mends that.
    """
    rows = np.zeros(len(sheet.values), bool)
    if (sheet.program, kind, len(taken)) != ("Colvars", "potential", 2):
        return rows
    x, values = sheet.values[:, taken].T
    order = np.unique(x, return_index=True)[1]
    order = order[np.isfinite(values[order])]
    steps = np.diff(values[order])
    if (sloping := np.flatnonzero(steps)).size < 2:
        return rows
    inner = np.arange(sloping[0] + 1, sloping[-1])
    before, after = steps[inner - 1], steps[inner + 1]
    # One step across the middle of a symmetric well is flat by right, to the printed digits.
    mirrored = (before != 0) & (np.abs(before + after) <= 2 * sampled.last_digit(values[order]))
    rows[order[inner[(steps[inner] == 0) & ~mirrored]]] = True
    if rows.any():
        _checks.warn(
            f"{sheet.source}: {rows.sum()} of {steps.size} steps (from {_some(x[rows])}) are flat, "
            "as Colvars leaves unvisited bins, so the rise across them is lost; after ABF read the "
            "run's .grad file with kind='gradient' and with missing='skip', and after "
            "metadynamics run on until hills have fallen there"
        )
    return rows


def warn_of_lone_samples(sheet: Sheet, x: Array, values: Array) -> None:
    """In a text file of any other program, nothing tells an empty bin from a narrow feature."""
    if sheet.lines is not None and (lone := _far_off(values, lone=True)).any():
        _checks.warn(
            f"{sheet.source}: {lone.sum()} of {x.size} samples (at {_some(x[lone])}) lie far off "
            "their neighbours; if they are empty bins, write nan there and give missing='skip'"
        )


def _some(x: Array) -> str:
    return "x=" + ", ".join(f"{v:g}" for v in x[:_MOST_NAMED]) + ", ..." * (x.size > _MOST_NAMED)


def _on_the_line(sheet: Sheet, values: Array, kind: str) -> Marks | None:
    """The values are in the order of x."""
    program = sheet.program
    if program in ("PLUMED", "WHAM") and (values == np.inf).any():
        return Marks(values == np.inf, f"are inf, as {program} writes empty ones, and act as walls")
    if program == "Colvars" and kind in SIGNS:
        return Marks(values == 0, "are exactly 0, as Colvars writes empty ones")
    # A bias that is flat in a PLUMED grid of another name may well be meant so.
    hills = program == "PLUMED" and any(str(name).endswith(".free") for name in sheet.names)
    if hills and kind in SIGNS:
        return Marks(_flat(values) & (values == 0), "are flat, as PLUMED leaves unvisited ones")
    if hills or program == "Colvars":
        return Marks(_flat(values), f"are flat, as {program} leaves unvisited ones")
    if program == "xvg" and kind == "potential":
        rows = np.isin(values, values[_far_off(values, lone=False)])  # all have the same value
        return Marks(rows, "lie far off their neighbours, as gmx wham leaves empty ones")
    return None


def _flat(values: Array) -> Array:
    """The samples that equal both of their neighbours. The rim of a flat stretch has data."""
    same = values[1:] == values[:-1]
    return np.append(True, same) & np.append(same, True)


def _far_off(values: Array, lone: bool) -> Array:
    """The runs of equal values that are entered by a leap and left by a leap back.

    A `lone` run is one sample with two neighbours. At an end, one leap is enough if it is not
    merely a steep side: the run is longer than one sample, or the leap goes against the trend.
    """
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    lengths, found = np.diff(np.append(starts, values.size)), np.zeros(starts.size, bool)
    if starts.size <= 2 * _NEARBY or not np.isfinite(values).all():
        return np.repeat(found, lengths)
    levels = values[starts]
    steps = np.diff(levels)
    least = max(_FAR * np.median(np.abs(steps)), _CLIFF * np.ptp(levels))
    leaps = np.flatnonzero(np.abs(steps) > least)
    for run in np.union1d(leaps, leaps + 1).tolist():
        own = steps[max(run - 1, 0) : run + 1]
        if own.size == 2:
            turns = own[0] * own[1] < 0 and (lengths[run] == 1 or not lone)
        else:
            turns = not lone and (lengths[run] > 1 or own[0] * steps[-2 if run else 1] < 0)
        if turns:
            near = levels[max(run - _NEARBY - 1, 0) :], levels[run + 1 :][: _NEARBY + 1]
            sides = near[0][: min(run, _NEARBY + 1)], near[1]
            usual = max(np.abs(np.diff(s[s != levels[run]])).max(initial=0) for s in sides)
            found[run] = np.abs(own).min() > max(least, _FAR * usual)
    return np.repeat(found, lengths)


def _on_a_surface(sheet: Sheet, taken: list[int]) -> Marks | None:
    values = sheet.values[:, taken[-1]]
    if not np.isfinite(values).all():  # then that is how the file marks them
        return None
    levels = np.unique(values)
    top = values == levels[-1]
    if sheet.top is not None:
        return Marks(values == sheet.top, "are at the top level, where gmx sham puts empty ones")
    if top.sum() <= _IMAGES or levels.size < _LEVELS or sheet.lines is None:
        return None
    cliff = (levels[-1] - levels[-2]) / (levels[-2] - levels[0])
    if sheet.program == "Colvars" or _CLIFF < cliff < _CAP:
        return Marks(top, f"share the highest value, {levels[-1]:g}, as empty ones often do")
    return None
