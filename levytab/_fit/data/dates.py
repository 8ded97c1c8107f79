"""Dates and durations as numbers, in a stated unit."""

import contextlib
import datetime
import re

import numpy as np

from levytab._checks import Array

UNITS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0, "year": 365.25 * 86400}
_ZONE = r"(?: ?(?:[AaPp][Mm]|Z|UTC)|[+-][0-9]{2}:?[0-9]{2})?"
_CLOCK = rf"(?:[T ]+[0-9]{{1,2}}:[0-9]{{2}}[0-9:.]*{_ZONE})?"
_NUMERIC = re.compile(rf"([0-9]{{1,4}})([-/.])[0-9]{{1,2}}\2([0-9]{{1,4}}){_CLOCK}")
_WORDY = re.compile(
    rf"(?:[0-9]{{1,2}}[-. ]+[^\W\d]{{3,9}}|[^\W\d]{{3,9}}\.? [0-9]{{1,2}})"
    rf"[-., ]+[0-9]{{2,4}}{_CLOCK}"
    r"|[0-9]{1,2}:[0-9]{2}:[0-9.]+"
)
_CLOCKS = "", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"
_MISSING = ("", "nan", "nat", "none", "na", "<na>")
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def looks_like_one(cell: str) -> bool:
    return len(cell) < 60 and bool(_NUMERIC.fullmatch(cell) or _WORDY.fullmatch(cell))


def as_numbers(cells: Array, form: str | None, unit: str | None) -> tuple[Array, str]:
    """The times, and for dates a note on how they were read."""
    if unit is not None and unit not in UNITS:
        raise ValueError(f"time_unit={unit!r} is unknown; choose from {', '.join(UNITS)}")
    if cells.dtype.kind in "iuf" and form is None:
        if unit is not None:
            raise ValueError("time_unit= is for dates, but the times are numbers; leave it out")
        _refuse_packed_dates(cells)
        return cells.astype(float), ""
    if cells.dtype.kind in "Mm":
        known = ~np.isnat(cells)
        seconds, how = (cells - cells[known.argmax()]) / np.timedelta64(1, "s"), ""
    else:
        texts = [f"{c:.0f}" for c in cells] if cells.dtype.kind in "iuf" else list(map(str, cells))
        seconds, how = _parsed([text.strip() for text in texts], form)
    unit = unit or "day"
    return (seconds - np.nanmin(seconds)) / UNITS[
        unit
    ], f"the times are dates{how}, and the unit of time is 1 {unit}"


def _refuse_packed_dates(numbers: Array) -> None:
    if ((numbers > 1.5e7) & (numbers < 2.2e7) & (numbers == np.floor(numbers))).all():
        month, day = numbers // 100 % 100, numbers % 100
        if ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all():
            raise ValueError(
                f"is the time {numbers[0]:.0f} a date? If so give date_format='%Y%m%d', and "
                "otherwise subtract the first time from all"
            )


def _parsed(texts: list[str], form: str | None) -> tuple[Array, str]:
    if form is not None:
        return _seconds(texts, form), f" of the form {form}"
    first = next((text for text in texts if text.lower() not in _MISSING), "")
    readings, failure = {}, None
    for candidate in _forms(first):
        try:
            readings[candidate] = _seconds(texts, candidate)
        except ValueError as error:
            failure = failure or error
    if not readings:
        raise failure or ValueError(
            f"the time {first!r:.40} is no number and no date of a known form; give date_format=, "
            "such as '%d.%m.%y %H:%M'"
        )
    (form, seconds), *others = readings.items()
    if others and not np.array_equal(seconds, others[0][1], equal_nan=True):
        raise ValueError(
            f"is the day or the month first in dates such as {first!r:.40}? Give "
            f"date_format={form!r} or date_format={others[0][0]!r}"
        )
    return seconds, f" of the form {form}" * bool(form)


def _forms(text: str) -> list[str]:
    """Those that fit one date. The empty one stands for ISO 8601."""
    with contextlib.suppress(ValueError):
        datetime.datetime.fromisoformat(text)
        return [""]
    days = ["%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"]
    if found := _NUMERIC.fullmatch(text):
        orders = ["Ymd"] if len(found[1]) == 4 else ["dmY", "mdY"]
        days = [found[2].join(f"%{letter}" for letter in order) for order in orders]
    fitting = []
    for form in (day + clock for day in days for clock in _CLOCKS):
        with contextlib.suppress(ValueError):
            datetime.datetime.strptime(text, form)
            fitting.append(form)
    return fitting


def _seconds(texts: list[str], form: str) -> Array:
    seconds = np.full(len(texts), np.nan)
    for k, text in enumerate(texts):
        if text.lower() in _MISSING:
            continue
        try:
            when = (
                datetime.datetime.strptime(text, form)
                if form
                else datetime.datetime.fromisoformat(text)
            )
        except (ValueError, re.error):
            raise ValueError(
                f"the time {text!r:.40} is no date of the form {form or 'of ISO 8601'}; correct "
                "it, or give another date_format="
            ) from None
        seconds[k] = (when.replace(tzinfo=when.tzinfo or datetime.UTC) - _EPOCH).total_seconds()
    return seconds
