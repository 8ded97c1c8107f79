"""Arrays, runs, data frames, DataArrays and files, each as a flat list of observations."""

import contextlib
import gzip
import io
import os
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from levytab._checks import Array
from levytab._fit.data import text
from levytab._fit.data.table import Observations, Request, Table, column_of, only_rises, real, ticks
from levytab._input.files import limits
from levytab._results.run import Run

_TIME_DIMS = "time", "t"
_MOST_COLUMNS = 3  # of a table that is likely to be given for tracks: t, x and y


def observations(series: Any, request: Request) -> Observations:
    if isinstance(series, str | os.PathLike):
        return _file(series, request)
    if isinstance(series, Run):
        return _run(series, request)
    if hasattr(series, "dims"):
        return _xarray(series, request)
    if hasattr(series, "iloc"):
        return _pandas(series, request)
    if isinstance(series, Mapping):
        columns = [column_of(str(name), cells) for name, cells in series.items()]
        return Table("the mapping", columns).observations(request)
    return _arrays(series, request)


def _file(path: Any, request: Request) -> Observations:
    source = os.fsdecode(path)
    with open(path, "rb") as file:
        packed = file.peek(2).startswith(b"\x1f\x8b")
        try:
            data = (gzip.GzipFile(fileobj=file) if packed else file).read(limits.MAX_BYTES + 1)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"{source} is truncated or damaged ({error}); copy it again") from None
    with _advising_an_array():
        limits.check_bytes(source, len(data))
    if data.startswith(b"\x93NUMPY"):
        found: Table | Array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    elif data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89HDF", b"\x80")):
        raise ValueError(
            f"{source} is a binary file; save the series as text, CSV or .npy, or load it and give "
            "the array or the run"
        )
    else:
        with _advising_an_array():
            limits.check_text(data, source, 1)
        found = text.read(data, source)
    if isinstance(found, Table):
        return found.observations(request)
    whole = _arrays(found, request._replace(track=None) if request.track == "rows" else request)
    return whole._replace(notes=[source, *whole.notes])


@contextlib.contextmanager
def _advising_an_array() -> Iterator[None]:
    """A series need not be thinned, since an array may be longer than a file."""
    try:
        yield
    except ValueError as error:
        cause = str(error).rpartition(";")[0]
        raise ValueError(f"{cause}; load it yourself, and give lt.fit the array") from None


def _run(run: Run, request: Request) -> Observations:
    positions = run.positions
    if run.dim == 2:
        if request.value not in ("x", "y"):
            raise ValueError("a fit is on the line only; give value='x' or value='y' for one axis")
        positions = positions[..., "xy".index(request.value)]
    if request.dt is not None or request.time is not None:
        raise ValueError("a run has its own times; leave dt= and time= out")
    return _tracks(list(positions) if len(positions) == 1 else positions, run.times, ["a run"])


def _xarray(given: Any, request: Request) -> Observations:
    if hasattr(given, "data_vars"):
        names = list(given.data_vars)
        if request.value not in names and (request.value is not None or len(names) > 1):
            raise ValueError(f"which variable holds the value? Give value= as one of {names}")
        given = given[request.value or names[0]]
    known = [name for name in given.dims if name in _TIME_DIMS or given.ndim == 1]
    name = request.time if isinstance(request.time, str) else known[0] if known else None
    if name not in (*given.dims, *given.coords) or given.ndim > 2 or given[name].ndim != 1:
        raise ValueError(
            f"the array has the dimensions {given.dims}; select until there are one or two, and "
            "name that of the time as time="
        )
    values = given.transpose(..., given[name].dims[0]).values
    times = given[name].values if name in given.coords else None
    times = times if request.time is None or isinstance(request.time, str) else request.time
    found = _tracks(np.atleast_2d(values), times, [f"a DataArray along {name!r}"])
    return found._replace(time_name=str(name))


def _pandas(given: Any, request: Request) -> Observations:
    def cells(part: Any) -> Array:
        if getattr(part.dtype, "tz", None) is not None:
            return part.to_numpy(dtype="datetime64[ns]")
        if type(part.dtype).__name__ == "PeriodDtype":
            return part.array.to_timestamp().to_numpy()
        return (
            part.to_numpy(float, na_value=np.nan) if part.dtype.kind in "iuf" else part.to_numpy()
        )

    if given.ndim == 1 and request.time is not None and not isinstance(request.time, str):
        return _arrays(cells(given), request)
    frame = given.to_frame(name=given.name or "value") if given.ndim == 1 else given
    columns = [column_of(str(name), cells(part)) for name, part in frame.items()]
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    # An index of whole numbers without a name only numbers the rows.
    telling = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    columns += [column_of(str(level.name or "time"), cells(level)) for level in telling]
    if given.ndim == 1:
        request = request._replace(value=0)
    return Table("the data frame", columns).observations(request)


def _arrays(series: Any, request: Request) -> Observations:
    if isinstance(series, list | tuple) and any(np.ndim(part) for part in series[:1]):
        tracks: Any = [real("a track", part) for part in series]
    else:
        tracks = real("the series", series)
        if tracks.ndim == 2 and (request.value is not None or isinstance(request.track, str)):
            return Table("the array", [column_of("", own) for own in tracks.T]).observations(
                request
            )
        if tracks.ndim not in (1, 2):
            raise ValueError(
                f"the series has the shape {tracks.shape}; give one track, or (paths, times), and "
                "for a planar track one axis at a time"
            )
        tracks = np.atleast_2d(tracks)
    if request.value is not None or isinstance(request.time, str):
        raise ValueError(
            "value= and the name of a time are for a table; leave them out, or give the times"
        )
    _refuse_times_among(tracks)
    found = _tracks(tracks, request.time, [])
    if request.track is None:
        return found
    if np.shape(request.track) != found.values.shape or len(tracks) > 1:
        raise ValueError("track= must have one label for each value of a flat series; give that")
    return found._replace(tracks=np.asarray(request.track))


def _refuse_times_among(tracks: Any) -> None:
    """A table of times and values must not pass for tracks."""
    if len(tracks) < 2 or np.ndim(tracks[0]) != 1:
        return
    like_times = only_rises if len(tracks) <= _MOST_COLUMNS else ticks
    if like_times(tracks[0]) and not like_times(tracks[1]):
        raise ValueError(
            "the first track only rises, like times; if it holds them, give it as time="
        )
    narrow = isinstance(tracks, np.ndarray) and tracks.shape[1] <= _MOST_COLUMNS
    if narrow and only_rises(tracks[:, 0]):
        raise ValueError(
            "an array is (paths, times), but its first column only rises, like times; for a table "
            "give its columns, as in time=0, value=1, and for tracks give a list"
        )


def _tracks(tracks: Any, time: Any, notes: list[str]) -> Observations:
    if isinstance(tracks, np.ndarray):
        values, sizes = real("the series", tracks).ravel(), np.full(len(tracks), tracks.shape[1])
    elif any(np.ndim(own) != 1 for own in tracks):
        raise ValueError("a track is not flat; give a list of flat arrays, one axis at a time")
    else:
        values, sizes = np.concatenate(tracks), np.array([len(own) for own in tracks])
    labels = np.repeat(np.arange(sizes.size), sizes) if sizes.size > 1 else None
    if time is None:
        return Observations(values, None, labels, notes)
    if np.isscalar(time):
        raise ValueError(
            f"time={time!r} is one number; give the time of a step as dt=, or all the times"
        )
    each = len(time) > 0 and np.ndim(next(iter(time))) > 0
    times = [np.asarray(own) for own in time] if each else [np.asarray(time)] * sizes.size
    if [own.shape for own in times] != [(size,) for size in sizes]:
        raise ValueError(
            f"time has not the shape of the series, which is {sizes.size} track(s) and "
            f"{values.size} values; give one time for each value"
        )
    return Observations(values, np.concatenate(times), labels, notes)
