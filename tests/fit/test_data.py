"""A series gives the same steps in every form in which people keep it, or gets a question."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import stored

import levytab as lt
from levytab._fit.data import series as reader
from levytab._fit.data.table import Request

X = [0.5, -1.25, 2.0, 0.75, -0.5]
T = [0, 0.5, 1, 2, 2.5]
STEPS = list(zip(X[:-1], X[1:], np.diff(T), strict=True))
EVEN = [(x, y, 0.5) for x, y, _ in STEPS]
DAYS = pd.Timestamp("2024-02-28") + pd.to_timedelta(T, "D")


def steps_of(series, **options):
    steps, _ = reader.read(series, Request(**options))
    return list(zip(*steps[:3], strict=True))


def rows(form, times=T):
    return "".join(
        form.format(t=t, x=x, k=k) for k, (t, x) in enumerate(zip(times, X, strict=True))
    )


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "series.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return tmp_path / "series.csv"

    return write


@pytest.mark.parametrize(
    ("series", "options"),
    [
        (X, {"time": T}),
        ([X[k] for k in (3, 0, 4, 1, 2)], {"time": [T[k] for k in (3, 0, 4, 1, 2)]}),
        ([*X[:3], np.nan, *X[3:]], {"dt": 0.5}),
        (np.ma.masked_equal([*X[:3], 7, *X[3:]], 7), {"dt": 0.5}),
        (X[::-1], {"time": [9 - t for t in T[::-1]], "ages": True}),
        (np.column_stack([T, X]), {"time": 0, "value": 1}),
        ({"t": T, "x": X}, {}),
        (pd.Series(X, T), {}),
        (pd.Series(X, DAYS), {}),
        (pd.Series(X, DAYS.tz_localize("UTC")), {}),
        (pd.DataFrame({"when": DAYS, "price": X}), {}),
        (pd.DataFrame({"y": T, "x": X, "Time (s)": T}), {"value": "x"}),
        (xr.DataArray(X, {"time": T}), {}),
        (xr.Dataset({"x": (("time", "path"), np.c_[X])}, {"time": DAYS}), {}),
    ],
)
def test_in_memory(series, options):
    assert steps_of(series, **options) == STEPS


def test_no_step_joins_two_tracks():
    both = [*EVEN[:2], EVEN[3]]
    assert steps_of([X[:3], X[3:], [9.0]], dt=0.5) == both
    assert steps_of(np.array([X[:3], [*X[3:], np.nan]]), dt=0.5) == both
    assert steps_of(X, dt=0.5, track=list("aaabb")) == both
    assert steps_of(pd.DataFrame({"particle": [4, 4, 4, 7, 7], "t": T, "x": X})) == both


def test_a_track_that_drifts_is_not_taken_for_times(file):
    tracks = np.random.default_rng(0).normal(size=(5, 30))
    tracks[0] = np.cumsum(1 + tracks[0] / 10)
    text = "\n".join(" ".join(map(str, own)) for own in [np.arange(30) / 2, *tracks])
    assert steps_of(file(text), dt=1, track="rows") == steps_of(tracks, dt=1)
    assert len(steps_of(tracks, dt=1)) == 5 * 29


def test_a_run():
    run = lt.simulate(stored("gaussian", 1), 0, [1, 2, 4], 2)
    assert steps_of(run) == [(x[k], x[k + 1], k + 1) for x in run.positions for k in (0, 1)]


def test_the_unit_of_dates_is_stated():
    steps, reading = reader.read(pd.Series(X, DAYS), Request(time_unit="h"))
    assert list(steps.t) == [12, 12, 24, 12]
    assert "the unit of time is 1 h" in reading


def test_the_reading_says_what_was_left_out():
    _, reading = reader.read([[1, np.nan, 2, -np.inf, 3], [4]], Request(dt=1))
    for words in "1 missing", "1 infinite", "1 tracks of one value", "2 steps of 2 in 1 track":
        assert words in reading
    assert "ignored times are uneven" in reader.read({"t": T, "x": X}, Request(dt=1))[1]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (rows("{t} {x}\n"), {}),
        ("#! FIELDS time d1 d2\n" + rows(" {t} 3 {x}\n"), {"value": "d2"}),
        ('# by a program\n@ title "Pull"\n' + rows("{t}\t{x}\n"), {}),
        ("\ufeffZeit;Wert\r\n" + rows("{t};{x}\r\n").replace(".", ","), {}),
        (",t,x\n" + rows("{k},{t},{x}\n"), {}),
        ("My series\n\nt,x\n" + rows("{t},{x}\n") + "Total,1.5\n", {}),
        (
            "ID,POS_X,POS_T\nId,X,T\n,(um),(s)\n" + rows("{k},{x},{t}\n"),
            {"time": "T", "value": "X"},
        ),
        ("Date,Close\n" + rows("{t},{x}\n", DAYS), {}),
        ("Date,Close\n" + rows("{t:%m/%d/%Y %H:%M},{x}\n", DAYS), {}),
        (rows("{t:%d.%m.%Y %H:%M} {x}\n", DAYS), {}),
        (gzip.compress(rows("{t} {x}\n").encode(), mtime=0), {}),
        ("Details,Values,\ntrack,t,x\n" + rows("A,{t},{x}\n"), {}),
        ("0.5,-1.25,2,nan,0.75,-0.5\n", {"dt": 0.5}),
        ("x\n0.5\n-1.25\n2\nNA\n0.75\n-0.5\n", {"dt": 0.5}),
        ("0.5 -1.25 2 NaN 0.75 -0.5\n3 NaN NaN NaN NaN NaN\n", {"dt": 0.5, "track": "rows"}),
    ],
    ids=range(15),
)
def test_a_file(file, text, options):
    assert steps_of(file(text), **options) == STEPS


def test_prose_in_a_comment_names_no_column(file):
    text = "# This file was created Mon Apr  4 14:25:44 2016\n" + rows("{t}\t{x}\n")
    assert "the values are column 1;" in reader.read(file(text), Request())[1]


def test_an_npy_file(tmp_path):
    np.save(tmp_path / "x.npy", X)
    assert steps_of(tmp_path / "x.npy", dt=0.5) == EVEN


@pytest.mark.parametrize(
    ("text", "question", "answer", "steps"),
    [
        (rows("{x}\n"), "dt=", {"dt": 0.5}, EVEN),
        ("t,x,y\n" + rows("{t},{x},{x}\n"), "value= as one of 'x', 'y'", {"value": "y"}, STEPS),
        ("age,x\n" + rows("{t},{x}\n", [9 - t for t in T]), "ages=True", {"ages": True}, STEPS),
        ("Age [ka],x\n" + rows("{t},{x}\n"), "ages=False", {"ages": False}, STEPS),
        ("t,x\n0,7\n" + rows("{t},{x}\n"), "line 2 and line 3", {"repeated": "last"}, STEPS),
        (
            rows("{t:%d/%m/%Y %H:%M},{x}\n", DAYS + pd.Timedelta(days=5)),
            "is the day or the month first",
            {"date_format": "%d/%m/%Y %H:%M"},
            STEPS,
        ),
        (
            "date,x\n20240228,1.5\n20240301,2.5\n20240302,0.5\n",
            "date_format='%Y%m%d'",
            {"date_format": "%Y%m%d"},
            [(1.5, 2.5, 2), (2.5, 0.5, 1)],
        ),
    ],
    ids=range(7),
)
def test_a_question_whose_answer_works(file, text, question, answer, steps):
    with pytest.raises(ValueError, match=question):
        steps_of(file(text))
    assert steps_of(file(text), **answer) == steps


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "holds no numbers"),
        ("t,x\n0,1.5\n1,oops\n2,0.5\n3,1\n", "line 3: 'oops' is no number"),
        ("t;x\n0;1,234\n1;2,345\n2;1,456\n", "thousands separator"),
        ("t,x\n0,1.5\n1,-999\n2,0.5\n3,1\n", "line 3 has -999.*missing"),
        ("t,x\n0,#DIV/0!\n1,1.5\n2,0.5\n3,1\n", "line 2: '#DIV/0!' is no number"),
        ("t,x\n0,(1.5)\n1,(0.5)\n2,(2.5)\n3,1\n", "line 2: '.1.5.' is no number"),
        ('t,x\n0,"1,234.5"\n1,"1,334.5"\n2,"1,204.5"\n', "has a thousands separator"),
        (b"PK\x03\x04", "binary file"),
        (b"1.5\n" * 1_100_000, "1,000,000 rows; load it yourself"),
    ],
    ids=range(9),
)
def test_a_bad_file(file, text, words):
    with pytest.raises(ValueError, match=words):
        steps_of(file(text))


@pytest.mark.parametrize(
    ("series", "options", "words"),
    [
        (X, {"dt": 1, "time": T}, "both dt= and time="),
        (X, {"dt": -1}, "dt"),
        (X, {"time": T[1:]}, "one time for each value"),
        ([1.0], {"dt": 1}, "has no step"),
        (np.zeros((3, 4, 2)), {"dt": 1}, "one axis at a time"),
        (np.c_[np.arange(30), np.sin(np.arange(30))], {"dt": 1}, "first column only rises"),
        (["a", "b"], {"dt": 1}, "real numbers"),
        (np.broadcast_to(0.0, 3 * 10**7), {"dt": 1}, "limit of 20,000,000"),
    ],
    ids=range(8),
)
def test_bad_data(series, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        steps_of(series, **options)


WALK = np.random.default_rng(0).normal(size=120).cumsum()


def test_no_gap_in_a_single_column_closes(file):
    text = "x\n0.5\n-1.25\n2\n{}\n0.75\n-0.5\n\n"
    for cell in "#N/A", '""':
        assert steps_of(file(text.format(cell)), dt=0.5) == STEPS
    with pytest.raises(ValueError, match="line 5: '#DIV/0!' is no number"):
        steps_of(file(text.format("#DIV/0!")), dt=0.5)
    with pytest.raises(ValueError, match=r'before line 6.*track="one"'):
        steps_of(file(text.format("")), dt=0.5)
    assert steps_of(file(text.format("")), dt=0.5, track="one") == STEPS
    assert steps_of(file(rows("{x}\n\n")), dt=0.5) == EVEN


@pytest.mark.parametrize(
    ("row", "between", "options"),
    [
        ("{x}\n", "\n", {"dt": 1}),
        ("{x}\n", "# next track\n", {"dt": 1}),
        ("{t} {x}\n", "\n\n# next track\n", {"dt": 1, "value": 1}),
        ("{t} {x}\n", "", {"dt": 1, "value": 1}),
        ("{t} {x}\n", "", {}),
        ("{shifted} {x}\n", "", {}),
        ("{later} {x}\n", "\n", {}),
    ],
)
def test_tracks_in_blocks(file, row, between, options):
    tracks = WALK.reshape(4, -1)
    text = between.join(
        "".join(
            row.format(t=t, x=x, shifted=t + k / 4, later=t + 70 * k) for t, x in enumerate(own)
        )
        for k, own in enumerate(tracks)
    )
    with pytest.raises(ValueError, match='track="blocks"'):
        steps_of(file(text), **options)
    assert steps_of(file(text), **options, track="blocks") == steps_of(tracks, dt=1)


def test_a_comment_parts_no_track_whose_time_goes_on(file):
    assert steps_of(file(rows("{t} {x}\n").replace("\n", "\n# note\n", 1))) == STEPS


@pytest.mark.parametrize(
    "marks",
    [
        [-32768],
        [9.96921e36],
        [1e20] * 2,
        [-777] * 2,
        [65535, 65535, -432, -432],
        [-300] * 3 + [-5e3],
    ],
)
def test_a_mark_for_a_missing_value(marks):
    values = WALK.copy()
    values[10 : 10 * len(marks) + 1 : 10] = marks
    with pytest.raises(ValueError, match="mark a missing one"):
        steps_of(values, dt=1)


def test_long_jumps_and_a_common_start_are_no_marks():
    assert len(steps_of(np.random.default_rng(0).standard_cauchy(20_000).round(1), dt=1)) == 19_999
    assert len(steps_of([[500, x] for x in WALK] + [WALK], dt=1)) == 239


def test_tracks_that_are_stuck_in_one_place_are_no_marks():
    assert len(steps_of([WALK, [500.5] * 3, [500.5] * 4], dt=1)) == WALK.size + 4
    with pytest.raises(ValueError, match="missing"):
        steps_of([WALK, [WALK[0], *[500.5] * 3]], dt=1)


@pytest.mark.parametrize(
    ("form", "every"),
    [("%Y%m", "MS"), ("%H%M%S", "7s"), ("%H%M", "5min"), ("%Y%m%d%H%M", "h"), ("%Y%j", "5D")],
)
def test_times_whose_digits_are_a_date(form, every):
    when = pd.date_range("2001-01-01 00:55", periods=WALK.size, freq=every)
    packed = when.strftime(form).astype(int).to_numpy()
    with pytest.raises(ValueError, match=f"date_format='{form}'"):
        steps_of(WALK, time=packed)
    found = steps_of(WALK, time=packed, date_format=form)
    assert np.array(found) == pytest.approx(np.array(steps_of(WALK, time=when)))
    assert len(steps_of(WALK, time=packed - packed[-1])) == WALK.size - 1


@pytest.mark.parametrize("form", ["%H:%M:%S", "%H%M%S"])
def test_a_clock_that_passes_midnight_is_not_sorted(form):
    when = pd.date_range("2001-01-01 23:58", periods=WALK.size, freq="7s")
    clock = when.strftime(form).to_numpy(int if ":" not in form else str)
    with pytest.raises(ValueError, match="midnight"):
        steps_of(WALK, time=clock, date_format=form)
    found = steps_of(WALK, time=clock, date_format=form, track="blocks")
    whole = steps_of(WALK, time=when)
    assert np.array(found) == pytest.approx(np.delete(whole, np.diff(when.day).argmax(), axis=0))


@pytest.mark.parametrize("span", [0.1, 1, 20, 50, 100])
def test_plain_times_are_no_dates(span):
    assert len(steps_of(WALK[:49], time=span * np.delete(np.arange(50), 7))) == 48


@pytest.mark.parametrize("period", [2 * np.pi, None])
def test_wrapped_angles_warn(period):
    model, angles = lt.Langevin("-0.01 cos(x)", 2, period=period), np.sin(WALK) / 2
    wrapped = np.mod(angles, 2 * np.pi)
    with pytest.warns(UserWarning, match="wrapped.*np.unwrap"):
        lt.log_likelihood(wrapped, model, dt=0.01)
    found, exact = (lt.log_likelihood(own, model, dt=0.01) for own in (np.unwrap(wrapped), angles))
    assert found == pytest.approx(exact)
