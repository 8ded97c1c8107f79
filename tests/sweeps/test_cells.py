"""What a sweep makes of values, refusals, warnings and mistakes."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import levytab as lt

WELL = lt.Langevin("a x^2/2", 1.5, params={"a": 1})


def a_of(model):
    return model.params["a"]


def test_the_rate_of_a_harmonic_well_is_its_stiffness():
    grid = lt.sweep(lambda m: lt.relaxation_rates(m, 1)[0], WELL.replace(mu=2), a=[3, 0.5])
    np.testing.assert_allclose(grid.value, [3, 0.5], rtol=1e-3)


def test_each_value_lies_at_its_parameters(tmp_path):
    def read(m):
        pair = np.array([m.mu, a_of(m)])
        return {"sum": m.mu + a_of(m), "pair": pair, "twice": 2 * pair, "eye": np.eye(2, dtype=int)}

    grid = lt.sweep(read, WELL, mu=[1.5, 1], a=range(10, 40, 10))
    assert grid["sum"].dims == ("mu", "a")
    np.testing.assert_array_equal(grid["sum"], grid.mu + grid.a)
    assert grid.pair.sel(mu=1, a=20).values.tolist() == [1, 20]
    assert grid.pair.dims == grid.twice.dims == ("mu", "a", "axis_0")
    assert grid.eye.dims == ("mu", "a", "axis_1", "axis_2")
    grid.to_netcdf(tmp_path / "grid.nc", engine="scipy")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "grid.nc", engine="scipy"), grid)


def test_complex_and_masked_values_and_a_reused_buffer():
    buffer = np.ma.masked_array([0.0, 7.0], [False, True])

    def read(m):
        buffer[0] = a_of(m)
        return {"root": np.emath.sqrt(a_of(m)), "buffer": buffer}

    with ThreadPoolExecutor(1) as pool:
        grid = lt.sweep(read, WELL, a=[4, -4, *range(5, 25)], executor=pool)
    assert grid.root.values[:2].tolist() == [2, 2j]
    np.testing.assert_array_equal(grid.buffer[:, 0], grid.a)
    assert grid.buffer[:, 1].isnull().all()


@pytest.mark.parametrize("threads", [0, 3])
def test_refusals_and_warnings_stay_with_their_cells_and_warn_once(threads):
    together = threading.Barrier(threads or 1, timeout=30)

    def read(m):
        if threads:
            together.wait()
        for _ in range(3 * (m.mu == 1)):
            warnings.warn(f"rough at {a_of(m):g}", stacklevel=1)
        if a_of(m) == 1:
            raise lt.NoAnswer("no mean")
        return a_of(m)

    before = warnings.filters[:], warnings.showwarning
    with pytest.warns(UserWarning, match="cells") as caught, ThreadPoolExecutor(3) as pool:
        grid = lt.sweep(
            read,
            WELL,
            mu=[1, 2],
            a=[1, 2, 3],
            executor=pool if threads else None,
        )
    (warning,) = [str(each.message) for each in caught]
    assert caught[0].filename == __file__
    assert "2 of 6 cells were refused" in warning
    assert "3 of 6 cells gave warnings" in warning
    assert "mu=1, a=1: rough at 1" in warning
    np.testing.assert_array_equal(grid.value, [[np.nan, 2, 3]] * 2)
    assert grid.refusal.values.tolist() == [["NoAnswer: no mean", "", ""]] * 2
    assert grid.warning.values.tolist() == [[f"rough at {a}" for a in (1, 2, 3)], [""] * 3]
    assert (warnings.filters, warnings.showwarning) == before


def test_a_warning_from_a_thread_of_the_cell_is_kept():
    def read(m):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(np.log, 0.0).result()

    with pytest.warns(UserWarning, match="1 of 1 cells gave warnings.*divide by zero"):
        lt.sweep(read, WELL, a=1)


def test_every_cell_refused():
    with pytest.warns(UserWarning, match="2 of 2 cells were refused.*BadStart"):
        grid = lt.sweep(
            lambda m: lt.solve(m, 3, [1]).mean(),
            lt.Process("where(|x| < 1, 0, inf)", 1),
            mu=[1, 1.5],
        )
    assert grid.value.isnull().all()


def test_a_bug_raises_and_names_its_cell():
    with pytest.raises(ZeroDivisionError, match="cell mu=1, a=2"):
        lt.sweep(lambda m: 1 / (a_of(m) - 2), WELL, mu=[1], a=[1, 2])
    with pytest.raises(ValueError, match=r"(?s)negative time.*cell a=1"):
        lt.sweep(lambda m: lt.solve(m, 0, [-1]), WELL, a=[1])


def test_each_cell_has_its_own_seed():
    first, again, other = (
        lt.sweep(lambda m, seed: seed, WELL, mu=[1, 2], a=range(50), seed=seed)
        for seed in (None, 0, 1)
    )
    np.testing.assert_array_equal(first.value, first.seed)
    xr.testing.assert_identical(first, again)
    assert np.unique([first.value, first.value + 1, other.value]).size == 300


def never(model):
    pytest.fail("a cell has run")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"a": [1, 2], "mu": [1, 2.5]}, r"(?s)mu=2.5.*no cell has run"),
        ({"b": [1]}, "no 'b' to replace"),
        ({}, "no parameter to sweep"),
        ({"a": []}, "a has shape"),
        ({"a": [[1, 2]]}, "flat list"),
        ({"a": [1, np.nan]}, "NaN"),
        ({"a": [1, 2, 1]}, "a has 1 twice"),
        ({"a": range(10**12)}, "past the limit of 100000"),
        ({"a": range(400), "sigma": range(1, 401)}, "160000 cells"),
        ({"a": [1], "seed": 3}, "takes none"),
        ({"a": [1], "executor": 4}, "not a concurrent.futures executor"),
        ({"a": [1], "checkpoint": "no/such/folder/file"}, "does not exist"),
        ({"warning": [1]}, "rename that parameter"),
    ],
)
def test_mistakes_are_found_before_any_work(options, message):
    with pytest.raises((ValueError, TypeError, OSError), match=message):
        lt.sweep(never, WELL, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((WELL, a_of), "the function is a Langevin"),
        ((a_of, "x^2"), "the model is a str"),
        ((lambda m: None, WELL), "returned None"),
        ((lambda m: m, WELL), "returned a Langevin"),
        ((lambda m: [1, [2, 3]], WELL), "returned a list"),
        ((lambda m: {1: 2}, WELL), "by a string"),
        ((lambda m: {"a": 2}, WELL), "entry 'a'"),
        ((lambda m: np.ones(int(a_of(m))), WELL), "at a=2 .* same names and shapes"),
        ((lambda m: {str(a_of(m)): 1}, WELL), "same names and shapes"),
    ],
)
def test_a_wrong_function_or_model(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lt.sweep(*arguments, a=[1, 2])


def test_only_the_sweep_shows_a_bar(capsys, monkeypatch):
    from levytab import _progress

    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    grid = lt.sweep(lambda m: _progress.bar("inner", 1, None).disable, WELL, a=1, progress=True)
    assert "sweeping" in capsys.readouterr().err
    assert grid.value == 1


def test_a_series_keeps_its_labels():
    import pandas as pd

    def swept(function):
        return lt.sweep(function, lt.Langevin("x^2", 1.5), sigma=[1, 2])

    grid = swept(lambda m: pd.Series({"u": 1, "v": 2})[:: 1 if m.sigma > 1 else -1])
    assert (grid.u.values.tolist(), grid.v.values.tolist()) == ([1, 1], [2, 2])
    assert swept(lambda m: pd.Series([3, 4])).value.shape == (2, 2)
    with pytest.raises(TypeError, match="labels would be lost"):
        swept(lambda m: pd.Series([3, 4], index=[7, 5]))
