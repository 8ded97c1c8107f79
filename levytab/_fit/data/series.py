"""From observations to steps: their order, their gaps and an account of what was left out."""

from typing import Any

import numpy as np

from levytab import _checks
from levytab._checks import Array
from levytab._fit.data import blocks, dates, marks, sources
from levytab._fit.data.table import Observations, Request, is_age
from levytab._fit.steps import Steps, evened

MOST_STEPS = 20_000_000
_BYTES = 500  # that a step takes during a fit of four parameters
_REPEATS = "first", "last", "mean"
_UNEVEN = 1.5  # a longest span over the shortest that is no rounding of the times


def read(series: Any, request: Request) -> tuple[Steps, str]:
    """The steps, and what was used and left out."""
    _check(request)
    answer = request.track if isinstance(request.track, str) else None
    answer = answer if answer in blocks.ANSWERS else None
    found = sources.observations(series, request._replace(track=None) if answer else request)
    size, notes = found.values.size, list(found.notes)
    if size > MOST_STEPS + (1 if found.tracks is None else size // 2):
        raise _too_many(size)
    clock, note = _clock(found, request)
    tracks = _tracks(found, clock, answer, request)
    marks.refuse_marks(found, tracks)
    times = _times(found, clock, note, tracks, request, notes)
    known = np.isfinite(found.values) & np.isfinite(times) & (tracks >= 0)
    for count, what in (
        (np.isnan(found.values).sum(), "missing values"),
        (np.isinf(found.values).sum(), "infinite values"),
        (np.sum(np.isfinite(found.values) & ~known), "values without a time or a track"),
    ):
        notes += [f"{count:,} {what} are left out"] * bool(count)
    rows = np.flatnonzero(known)
    if not _in_order(times[rows], tracks[rows]):
        rows = rows[np.lexsort((times[rows], tracks[rows]))]
        notes.append("the rows are sorted by time")
    values, rows = _without_repeats(found, rows, times, tracks, request, notes)
    steps = _steps(values, times[rows], tracks[rows], request.dt, notes)
    _checks.memory(f"a fit of {steps.size:,} steps", _BYTES * steps.size, "fit a part of the data")
    return steps, "; ".join(notes)


def _check(request: Request) -> None:
    if request.dt is not None:
        _checks.positive("dt", request.dt)
        if request.time is not None:
            raise ValueError("both dt= and time= are given; give dt= for even steps, or else time=")
    if request.repeated not in (None, *_REPEATS):
        raise ValueError(f"repeated={request.repeated!r} is unknown; choose from {_REPEATS}")
    if request.ages not in (None, True, False):
        raise ValueError(f"ages={request.ages!r} is unknown; choose True or False")


def _too_many(size: int) -> ValueError:
    return ValueError(
        f"the series has {size:,} values, past the limit of {MOST_STEPS:,} steps; fit a part of it"
    )


def _clock(found: Observations, request: Request) -> tuple[Array | None, str]:
    """The times as numbers, if there are any, and for dates a note on how they were read."""
    if found.times is None and request.dt is None:
        raise ValueError(
            "the series has no times; give the time of a step as dt=, or the times as time="
        )
    if found.times is None:
        return None, ""
    if request.dt is not None and found.times.dtype.kind in "UO":
        try:  # dates as text tell the order only if they can be read
            return dates.as_numbers(found.times, request.date_format, None)
        except ValueError:
            return None, "unread"
    times, note = dates.as_numbers(found.times, request.date_format, request.time_unit)
    if request.dt is None and not note:
        dates.refuse_packed(times)
    return times, note


def _tracks(
    found: Observations, clock: Array | None, answer: str | None, request: Request
) -> Array:
    tracks = _numbered(found.tracks, found.values.size)
    if answer == "blocks":
        return blocks.numbered(found, clock, tracks)
    if answer is None:
        blocks.ask_at_lines(found, clock, tracks)
        if clock is not None and request.repeated is None:
            blocks.ask_at_restarts(found, clock, tracks)
    return tracks


def _numbered(labels: Array | None, size: int) -> Array:
    """−1 stands for an observation that belongs to no track."""
    if labels is None:
        return np.zeros(size, np.int32)
    if labels.dtype.kind in "iuf":
        absent = np.isnan(labels)
    else:
        labels = labels.astype(str)
        absent = np.isin(np.char.lower(labels), ["", "nan", "none", "na", "<na>"])
    return np.where(absent, -1, np.unique(labels, return_inverse=True)[1]).astype(np.int32)


def _in_order(times: Array, tracks: Array) -> bool:
    onward = np.diff(tracks)
    return bool(((onward > 0) | ((onward == 0) & (np.diff(times) >= 0))).all())


def _times(
    found: Observations,
    clock: Array | None,
    note: str,
    tracks: Array,
    request: Request,
    notes: list[str],
) -> Array:
    """They grow towards the future. With `dt` they count the rows of each track."""
    order = np.argsort(tracks, kind="stable")
    within = np.diff(tracks[order]) == 0
    counted = np.empty(tracks.size)
    counted[order] = np.arange(tracks.size)
    if clock is None and found.empty is not None:
        counted[order] += np.cumsum(found.empty[order])
        if count := found.empty[order][1:][within].sum():
            notes.append(f"{count:,} of those lines are empty, and count as missing values")
    times = counted if clock is None else clock
    changes = np.diff(times[order])[within]
    unit = request.time_unit if request.dt is None else None
    if (
        clock is not None
        and (at := dates.may_pass_midnight(changes, request.date_format, unit)).any()
    ):
        raise ValueError(
            f"the time of day starts again at {found.place(order[1:][within][at.argmax()])}, as "
            'after midnight; give the times with their dates, or track="blocks" to start a new '
            "track there"
        )
    falling = (changes < 0).any() and not (changes > 0).any()
    if request.ages is None and not note and (falling or is_age(found.time_name)):
        sign = (
            f"are called {found.time_name!r:.40}"
            if is_age(found.time_name)
            else "fall from row to row"
        )
        raise ValueError(
            f"the times {sign}: is a larger one earlier, as with ages? Give ages=True if so, and "
            "otherwise ages=False"
        )
    if request.ages:
        notes.append(
            "time runs from the last row to the first"
            if found.times is None
            else "a larger time is earlier"
        )
    if request.dt is None:
        notes += [note] * bool(note)
    elif (changes < 0).any() and not falling:
        row = order[1:][within][np.argmax(changes < 0)]
        raise ValueError(
            "with dt= the rows must be in the order of time, but the time falls at "
            f"{found.place(row)}; leave dt= out so that the times are used, or give "
            'track="blocks" if a new track starts there'
        )
    else:
        times, spans = -counted if falling else counted, np.abs(changes[np.isfinite(changes)])
        if clock is not None and spans.size and spans.max() > _UNEVEN * spans.min():
            notes.append("the ignored times are uneven, but each row counts as one dt")
    return -times if request.ages else times


def _without_repeats(
    found: Observations,
    rows: Array,
    times: Array,
    tracks: Array,
    request: Request,
    notes: list[str],
) -> tuple[Array, Array]:
    values = found.values[rows]
    again = np.flatnonzero((np.diff(times[rows]) == 0) & (np.diff(tracks[rows]) == 0)) + 1
    if not again.size:
        return values, rows
    if request.repeated is None:
        one, other = (found.place(row) for row in rows[again[0] - 1 : again[0] + 1])
        raise ValueError(
            f"{one} and {other} have the same time ({again.size:,} such repeats). Are there "
            'several tracks? Then give track= as their column, or as "blocks" if they follow each '
            "other. Otherwise say which value to keep, with repeated='first', 'last' or 'mean'"
        )
    notes.append(f"of {again.size:,} repeated times the {request.repeated} value is kept")
    first = np.delete(np.arange(rows.size), again)
    counts = np.diff(np.r_[first, rows.size])
    if request.repeated == "mean":
        return np.add.reduceat(values, first) / counts, rows[first]
    return values[first + (counts - 1) * (request.repeated == "last")], rows[first]


def _steps(values: Array, times: Array, tracks: Array, dt: float | None, notes: list[str]) -> Steps:
    joined = np.diff(tracks) == 0
    if not joined.any():
        raise ValueError(
            "the series has no step, which takes two values in one track; give a longer one"
        )
    if joined.sum() > MOST_STEPS:
        raise _too_many(values.size)
    spans = np.diff(times)[joined]
    spans = spans * dt if dt else evened(spans, 4 * np.spacing(np.abs(times).max()))
    steps = Steps(values[:-1][joined], values[1:][joined], spans, tracks[1:][joined])
    count = int(np.count_nonzero(np.diff(steps.track))) + 1
    if single := np.count_nonzero(~joined) + 1 - count:
        notes.append(f"{single:,} tracks of one value are left out")
    lasting = f"{spans[0]:.6g}"
    if np.ptp(spans):
        lasting = f"{spans.min():.6g} to {spans.max():.6g} (median {steps.usual_time():.6g})"
    notes.append(
        f"{steps.size:,} steps of {lasting} in {count:,} track{'s' * (count > 1)} are used"
    )
    return steps
