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
_PACKED_DATES = "%Y%m", "%Y%m%d", "%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"
_PACKED_OTHERS = "%H%M%S", "%H%M", "%Y%j", "%y%m%d"  # which plain times resemble more easily
_YEARS = 1500, 2200  # of a packed date
_TRIED = 2000  # times that are tried as packed ones
_NO_CHANCE = 20  # so many plain times do not all fit a clock by chance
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
        return cells.astype(float), ""
    if cells.dtype.kind in "Mm":
        known = ~np.isnat(cells)
        seconds, how = (cells - cells[known.argmax()]) / np.timedelta64(1, "s"), ""
    elif cells.dtype.kind in "iuf":
        assert form is not None
        seconds, how = _unpacked(cells, form), f" of the form {form}"
    else:
        seconds, how = _parsed([str(cell).strip() for cell in cells], form)
    unit = unit or "day"
    return (seconds - np.nanmin(seconds)) / UNITS[
        unit
    ], f"the times are dates{how}, and the unit of time is 1 {unit}"


def may_pass_midnight(changes: Array, form: str | None, unit: str | None) -> Array:
    """By change of the time: whether a clock without a date has fallen by more than half a day."""
    undated = bool(form and re.search("%[HIX]", form) and not re.search("%[dj]", form))
    return undated & (changes * UNITS[unit or "day"] < -UNITS["day"] / 2)


def refuse_packed(times: Array) -> None:
    """Asks about numbers whose digits may be those of a date or a clock."""
    some = np.unique(times[np.isfinite(times)][:_TRIED])
    if some.size < 2 or some[0] < 0:
        return
    forms = []
    for form in _PACKED_DATES + _PACKED_OTHERS * (some.size >= _NO_CHANCE):
        year = some[0] // 10 ** (_digits(form) - 4)
        if some[-1] >= 10 ** _digits(form) or ("Y" in form and not _YEARS[0] <= year < _YEARS[1]):
            continue
        try:
            packed, plain = np.diff(_unpacked(some, form)), np.diff(some)
        except ValueError:
            continue
        alike = np.allclose(packed / packed.sum(), plain / plain.sum(), atol=0)
        if form in _PACKED_DATES or (not alike and _evenness(packed) >= _evenness(plain)):
            forms.append(f"date_format={form!r}")
    if forms:
        raise ValueError(
            f"is the time {some[-1]:.15g} a date, or a time of day? If so give "
            f"{' or '.join(forms)}, and otherwise subtract the last time from all"
        )


def _evenness(spans: Array) -> float:
    return float(np.isclose(spans, np.quantile(spans, 0.5, method="lower"), atol=0).mean())


def _digits(form: str) -> int:
    return len(_EPOCH.strftime(form))


def _unpacked(numbers: Array, form: str) -> Array:
    """In seconds. A number has lost its leading zeros, and its seconds may have a fraction."""
    whole, digits = np.floor(numbers), _digits(form)
    if not form.endswith("%S") and (parts := numbers[numbers > whole]).size:
        raise ValueError(
            f"the time {parts[0]:.15g} is no date of the form {form}; correct it, or give the "
            "dates as text"
        )
    texts = (f"{own:0{digits}.0f}" if np.isfinite(own) else "" for own in whole)
    seconds = np.array([_exactly(text, form) for text in texts])
    return seconds + (numbers - whole)


def _exactly(text: str, form: str) -> float:
    """`strptime` also takes fields of one digit, and a 61st second."""
    seconds = _seconds([text], form)[0]
    if text and (_EPOCH + datetime.timedelta(seconds=seconds)).strftime(form) != text:
        raise ValueError(
            f"the time {text} is no date of the form {form}; correct it, or give another "
            "date_format="
        )
    return float(seconds)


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
