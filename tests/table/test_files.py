import dataclasses
import json
import math
import re
import shutil
import zipfile

import numpy as np
import pytest
from support import (
    ROOT,
    SIGMAS,
    built,
    deviation_from_solution,
    each_case,
    python,
    stored,
    table_path,
    walled,
)

import levytab as lt
from levytab._table.line.rows import Rows

STORED = ROOT / "tests" / "stored"


@each_case
@pytest.mark.slow
def test_the_committed_tables_are_fresh(case):
    """If this fails, run tables/generate.py."""
    fresh, old = (
        lt.build(lt.Process(case["target"], case["mu"])),
        stored(case["target"], case["mu"]),
    )
    assert fresh._description == old._description
    assert fresh.error == pytest.approx(old.error, rel=1e-3)
    np.testing.assert_allclose(fresh._tabulation.rows.x, old._tabulation.rows.x, rtol=1e-9)
    x, p = old._tabulation.rows.x[1:-1, None] + 1e-4, np.array([1e-6, 0.01, 0.4, 0.9])
    np.testing.assert_allclose(fresh.rates(x), old.rates(x), rtol=1e-6)
    np.testing.assert_allclose(fresh.jump(x, p), old.jump(x, p), rtol=1e-4)
    assert table_path(case["target"], case["mu"]).stat().st_size < 5e6


def test_plain_numpy_opens_a_table():
    with np.load(table_path("gaussian", 1.5), allow_pickle=False) as file:
        arrays = dict(file)
    meta = json.loads(str(arrays["meta"]))
    assert (arrays["format"], arrays["format_version"]) == ("levytab-table", 1)
    assert (meta["label"], meta["mu"], meta["eps1"], meta["eps2"]) == ("gaussian", 1.5, 1e-3, 1)
    assert 0 < meta["error"] <= meta["tol"] == 1e-3
    with zipfile.ZipFile(table_path("gaussian", 1.5)) as archive:
        assert {item.compress_type for item in archive.infolist()} == {zipfile.ZIP_DEFLATED}


def rewritten(tmp_path, **changes):
    with np.load(STORED / "table-1.npz") as file:
        np.savez(tmp_path / "changed.npz", **{**file, **changes})
    return tmp_path / "changed.npz"


def test_newer_foreign_and_edited_files(tmp_path):
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        lt.load(rewritten(tmp_path, format_version=99))
    with pytest.raises(ValueError, match="damaged"):
        lt.load(rewritten(tmp_path, z=np.arange(3.0)))
    with pytest.raises(ValueError, match=r"damaged.*pickle"):
        lt.load(rewritten(tmp_path, z=np.array([{}], dtype=object)))
    with pytest.raises(ValueError, match="holds a 'checkpoint'"):
        lt.load(STORED / "checkpoint-1.npz")
    np.savez(tmp_path / "other.npz", a=1)
    (tmp_path / "text.npz").write_text("hello")
    for name in ("other.npz", "text.npz"):
        with pytest.raises(ValueError, match="not a levytab file"):
            lt.load(tmp_path / name)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*Rows._fields, "log_weight"])
def test_an_edited_array_is_refused_or_runs_and_never_crashes(name, tmp_path):
    with np.load(STORED / "table-1.npz") as file:
        array = file[name]
    wrong = [-array, array[..., None], np.flip(array), array.astype(np.float32), array * 1e18]
    wrong += [np.full(array.shape, value) for value in (np.nan, np.inf, 0.0, 2**40)]
    wrong += [np.ravel(array)[1:], array.astype(array.dtype.newbyteorder())]
    errors = []
    for values in wrong:
        try:
            with np.errstate(all="ignore"):
                table = lt.load(rewritten(tmp_path, **{name: values}))
                lt.simulate(table, 0, [min(1, 9 / table._tabulation.rate_unit)], 99)
        except ValueError as error:
            errors.append(str(error))
    assert len(errors) >= 4
    assert all(re.search("damaged|domain|wall|barrier", error) for error in errors)


def test_truncated_and_flipped_files_never_load_wrongly(tmp_path):
    whole, path = (STORED / "table-1.npz").read_bytes(), tmp_path / "cut.npz"
    for length in np.linspace(2, len(whole) - 1, 20).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated"):
            lt.load(path)
    right = lt.load(STORED / "table-1.npz")._fingerprint
    for at in [*range(0, len(whole) - 1200, 211), *range(len(whole) - 1200, len(whole), 3)]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            found = lt.load(path)._fingerprint
        except (ValueError, MemoryError):
            continue
        assert found == right


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    path = shutil.copy(STORED / "table-1.npz", tmp_path)
    code = """
        import resource, sys, levytab as lt
        table = lt.load(sys.argv[1])
        resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
        try:
            table.save(sys.argv[2])
        except OSError as error:
            print(error)
    """
    assert "unchanged" in python(code, table_path("gaussian", 1), path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [
        (STORED / "table-1.npz").read_bytes()
    ]


def test_tables_are_immutable():
    table = stored("gaussian", 1)
    with pytest.raises(AttributeError):
        table.tol = 1
    with pytest.raises(ValueError, match="read-only"):
        table._tabulation.rows.tail[0] = 0


# The files in tests/stored were written by the release that introduced their version. They are
# never regenerated: a new format version gets a new file beside them.


def test_version_1_table():
    table = lt.load(STORED / "table-1.npz")
    assert (table.label, table.mu, table.eps2, table.coarsen) == (
        "where(|x| < 1, x^2, inf)",
        0.5,
        math.inf,
        0.05,
    )
    fresh = lt.build(lt.Process(table.label, 0.5, 0, math.inf), coarsen=0.05, tol=1e-2)
    np.testing.assert_allclose(table.rates(0.3), fresh.rates(0.3), rtol=table.tol)
    np.testing.assert_allclose(table.jump(0.3, [0.1, 0.9]), fresh.jump(0.3, [0.1, 0.9]), rtol=0.1)
    assert lt.simulate(table, "stationary", [1], 2000).distance()[0] < 0.05


def test_version_1_results():
    run, exits, paths, summary = (
        lt.load(STORED / f"{kind}-1.npz") for kind in ("run", "exits", "paths", "summary")
    )
    assert (run.positions.shape, run.times.tolist(), run.seed, run.coarsen) == (
        (300, 2),
        [0.5, 1],
        7,
        0.05,
    )
    assert 0 < run.distance()[1] < run.distance()[0]
    np.testing.assert_allclose(summary.moment(2), run.moment(2))
    np.testing.assert_allclose(summary.mean("abs"), run.moment(1, absolute=True))
    np.testing.assert_allclose(summary.cdf(), run.cdf([-1, 0, 1]))
    assert (exits.interval, exits.t_max, exits.paths) == ((-math.inf, 0.5), 2, 20)
    np.testing.assert_array_equal(exits.exited, exits.positions >= 0.5)
    assert [(t[0], x[0]) for t, x in paths] == [(0, 0.25)] * 2
    longer = lt.extend(lt.load(STORED / "table-1.npz"), run, [2])
    np.testing.assert_array_equal(longer.positions[:, :2], run.positions)


def test_version_1_checkpoint(tmp_path):
    path = shutil.copy(STORED / "checkpoint-1.npz", tmp_path)
    run = lt.simulate(lt.load(STORED / "table-1.npz"), 0.25, [0.5, 1], 300, seed=7, checkpoint=path)
    # It was written when the first block was finished and the second had reached t = 0.5.
    whole = lt.load(STORED / "run-1.npz")
    np.testing.assert_array_equal(run.positions[:150], whole.positions[:150])
    np.testing.assert_array_equal(run.positions[:, 0], whole.positions[:, 0])
    assert (run.positions[150:, 1] != run.positions[150:, 0]).mean() > 0.5


def rebuilt():
    return built("where(|x| < 1, x^2, inf)", 0.5, 0, math.inf, coarsen=0.05, tol=1e-2)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("engine", ["numba", "jax"])
def test_a_checkpoint_from_between_two_observations_resumes_with_the_right_law(
    version, engine, tmp_path
):
    path = shutil.copy(STORED / f"checkpoint-{version}-midway.npz", tmp_path)
    with np.load(path) as file:
        assert np.ptp(file["t_0"]) > 0.1
    run = lt.simulate(walled(), 0.9, [0.5, 0.6], 2000, seed=7, checkpoint=path, engine=engine)
    process = lt.Process(walled().label, 0.5, 0, math.inf)
    exact = lt.solve(process, 0.9, run.times, coarsen=0.05, refine=0.3)
    assert deviation_from_solution(run, exact) < SIGMAS


def test_files_of_version_1_go_on_with_a_rebuilt_table(tmp_path):
    run, path = lt.load(STORED / "run-1.npz"), shutil.copy(STORED / "checkpoint-1.npz", tmp_path)
    assert rebuilt()._fingerprint != walled()._fingerprint
    assert lt.extend(rebuilt(), run, [30]).distance()[-1] < 0.1
    with pytest.raises(ValueError, match="another table"):
        lt.extend(built("gaussian", 1), run, [2])
    request = {"x0": 0.25, "times": [0.5, 1], "paths": 300, "seed": 7, "checkpoint": path}
    with pytest.raises(ValueError, match="other parameters"):
        lt.simulate(dataclasses.replace(stored("gaussian", 1), _first_release=True), **request)
    with pytest.warns(UserWarning, match="first release"):
        resumed = lt.simulate(rebuilt(), **request)
    np.testing.assert_array_equal(resumed.positions[:, 0], run.positions[:, 0])


def test_version_2_run():
    run = lt.load(STORED / "run-2.npz")
    assert (run.positions.shape, run.seed, run.coarsen) == ((300, 2), 7, 0.05)
    np.testing.assert_array_equal(lt.extend(rebuilt(), run, [2]).positions[:, :2], run.positions)
