"""Profiles and surfaces in the forms that people keep them. Each holds x², or 2x² + (y − 1)²."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT

import levytab as lt
from levytab._input.files import limits, samples

INPUTS = ROOT / "tests" / "inputs"
X, Y = np.linspace(-1, 1, 5), np.arange(-1.0, 3)
Z = 2 * X[:, None] ** 2 + (Y - 1) ** 2
ROWS = np.column_stack([np.repeat(X, 4), np.tile(Y, 5), Z.ravel()])
FRAME = pd.DataFrame(ROWS, columns=["x", "y", "F"])
PIVOT = FRAME.pivot(index="x", columns="y", values="F")
HOLED = np.where(Z > 2, np.inf, Z)


def read(source, dim=2, kind="potential", **how):
    return samples.read(INPUTS / source if isinstance(source, str) else source, kind, dim, **how)


def check_surface(found, values=Z, y=Y):
    expected = np.column_stack([np.repeat(X, y.size), np.tile(y, 5), values.ravel()])
    np.testing.assert_allclose(np.column_stack([found.places, found.values]), expected, atol=1e-12)


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "factor", "offset"),
    [
        ("spaced_names.csv", 1, 0),
        ("value_first.csv", 1, 0),
        ("prose_with_x.dat", 1, 0),
        ("named_derivative.dat", 1, 0),
        ("value_beside_error_1d.dat", 2, 0),
        ("two_word_header.dat", 2, 0.1),
    ],
)
def test_profiles(name, factor, offset):
    found = read(name, 1)
    np.testing.assert_allclose(np.diff(found.places[:, 0]), 0.5)
    np.testing.assert_allclose(found.values, factor * found.places[:, 0] ** 2 + offset)


def test_prose_is_no_header():
    with pytest.raises(ValueError, match=r"read with columns=\(0, 1\), or with columns=\(0, 2\)"):
        read("prose_comment.dat", 1)
    found = read("prose_comment.dat", 1, chosen=(0, 1))
    np.testing.assert_array_equal(found.values, found.places[:, 0] ** 2)


def test_densities():
    assert read("two_word_header.dat", 1, "density").values[:3].tolist() == [0.1353, 0.6065, 1]
    total = read("total_row.csv", 1, "density")
    assert total.values.tolist() == [0.368, 0.779, 1, 0.779, 0.368]
    assert "line 7 on are passed over" in total.reading
    with pytest.raises(ValueError, match=r"2 data sets.*dataset=0"):
        read("blocks.histo", 1, "density")
    for dataset, first in enumerate([100, 200]):
        block = read("blocks.histo", 1, "density", dataset=dataset)
        assert (block.places[:, 0].tolist(), block.values[0]) == ([*np.arange(9) / 2], first)


def test_an_even_grid_printed_with_too_few_digits():
    with pytest.warns(UserWarning, match="even steps are restored"):
        found = read("repeated_by_rounding.xvg", 1, "density")
    np.testing.assert_allclose(found.places[:, 0], np.arange(45) * 0.0091, atol=0.0011)


@pytest.mark.parametrize(
    "name",
    [
        "value_beside_error_2d.dat",
        "tab_then_spaces_2d.dat",
        "jitter.dat",
        "pivot.csv",
        "gnuplot_matrix.dat",
        "grid.npz",
    ],
)
def test_surfaces_in_files(name, tmp_path):
    how = {"indexing": "ij"} if name.startswith("gnuplot") else {}
    check_surface(read(name, **how))
    (tmp_path / "packed.gz").write_bytes(gzip.compress((INPUTS / name).read_bytes()))
    check_surface(read(tmp_path / "packed.gz", **how))
    with pytest.raises(ValueError, match="read a surface with dim=2"):
        read(name, 1)


@pytest.mark.parametrize(
    ("content", "how"),
    [
        (PIVOT.T.to_csv(), {}),
        (PIVOT.rename_axis(None).to_csv(sep="\t"), {}),
        (PIVOT.T.rename_axis(None).to_csv(sep=";", decimal=","), {"indexing": "xy"}),
        (pd.DataFrame(Z).to_csv(), {"axes": (X, (-1, 2))}),
        (pd.DataFrame(ROWS).to_csv(), {}),
        ("-1 0 1 2\n" + PIVOT.to_csv(sep=" ", header=False), {}),
        (FRAME.to_csv(header=["a", "b", "Free energy"]), {"chosen": ("a", "b", "Free energy")}),
        (FRAME.to_csv(header=["a", "b", "W (kT)"]), {"chosen": ("a", "b", "W")}),
        (saved(np.save, ROWS), {}),
        (saved(np.save, Z), {"axes": (X, Y)}),
        (saved(np.savez, F=Z.T, y=Y, x=X, error=Z.T + 1), {"indexing": "xy"}),
        (saved(np.savez, X, Y, Z), {}),
        (saved(np.savez_compressed, **FRAME), {}),
    ],
    ids=lambda value: "",
)
def test_more_surfaces_in_files(content, how, tmp_path):
    (tmp_path / "s").write_bytes(content if isinstance(content, bytes) else content.encode())
    check_surface(read(tmp_path / "s", **how))


@pytest.mark.parametrize(
    ("source", "how"),
    [
        ((X, Y, Z.T), {"indexing": "xy"}),
        ((np.linspace(-1.25, 1.25, 6), np.arange(-1.5, 3), Z), {}),
        (Z.T, {"axes": ((-1, 1), Y), "indexing": "xy"}),
        (PIVOT, {}),
        (PIVOT.T, {}),
        (PIVOT.reset_index(), {}),
        (FRAME.set_index(["y", "x"])["F"], {}),
        (xr.DataArray(Z, {"a": X, "b": Y}, ["a", "b"]), {}),
        (xr.DataArray(Z.T, {"x": X, "y": Y}, ["y", "x"]), {}),
        ({"x": X, "y": Y, "z": Z}, {}),
    ],
)
def test_surfaces_in_memory(source, how):
    check_surface(read(source, **how))


def test_a_matrix_without_axes():
    with pytest.raises(ValueError, match=r"5 x by 4 y.*axes=\(\(0, 4\), \(0, 3\)\)"):
        read("matrix.txt")
    check_surface(read("matrix.txt", axes=((-1, 1), (-1, 2))))
    with pytest.raises(ValueError, match="axes of its own"):
        read("pivot.csv", axes=((-1, 1), (-1, 2)))


def test_the_reading_shows_a_transposed_matrix():
    square = 2 * Y[:, None] ** 2 + (Y - 1) ** 2
    for indexing, least in ("ij", "(1, 0)"), ("xy", "(0, 1)"):
        own = lt.Process.from_samples(
            (Y, Y, square.T), 1, kind="potential", dim=2, indexing=indexing
        )
        assert f"least Φ is at {least}" in own.reading in repr(own)
    with pytest.raises(ValueError, match="indexing='xy'"):
        read((X, Y, Z.T))


def test_an_xpm_has_its_top_row_first(tmp_path):
    (tmp_path / "g.xpm").write_text((INPUTS / "small.xpm").read_text().replace("CBBC", "ACCC", 1))
    found = read(tmp_path / "g.xpm")
    assert found.places[[0, -1]].tolist() == [[0.5, 0.25], [3.5, 1.25]]
    assert found.values.reshape(4, 3).tolist() == [[4, 2, 0], [2, 0, 4], [2, 0, 4], [4, 2, 4]]


@pytest.mark.parametrize("name", ["empty_cells_flag.csv", "nan_cells.dat", "missing_rows.dat"])
def test_missing_cells(name):
    with pytest.raises(ValueError, match="missing='forbidden'"):
        read(name)
    kept = slice(name == "missing_rows.dat", None)  # it has no row with y = -1
    check_surface(read(name, missing="forbidden"), HOLED[:, kept], Y[kept])


def test_absent_lines_are_forbidden_too():
    found = read(ROWS[(ROWS[:, 0] != 0.5) & (ROWS[:, 2] <= 4)], missing="forbidden")
    check_surface(found, np.where((X[:, None] == 0.5) | (Z > 4), np.inf, Z))


@pytest.mark.parametrize("kind", ["potential", "density"])
def test_masked_cells_are_forbidden(kind):
    masked, blank = np.ma.array(Z + 1, mask=Z > 2), np.inf if kind == "potential" else 0
    rows = np.ma.column_stack([ROWS[:, :2], masked.ravel()])
    for source in (X, Y, masked), rows, (*ROWS.T[:2], masked.ravel()):
        check_surface(read(source, kind=kind), masked.filled(blank))
    line = lt.Process.from_samples((X, masked[:, 1]), 1, kind=kind)
    assert np.isinf(line._phi(X)).tolist() == [True, False, False, False, True]


def test_random_grids_are_found_through_their_rounding():
    for rng in map(np.random.default_rng, range(100)):
        x, y = (np.cumsum(rng.uniform(0.5, 3, rng.integers(3, 12))) for _ in "xy")
        values = rng.uniform(0, 5, (x.size, y.size))
        places = np.column_stack([np.repeat(x, y.size), np.tile(y, x.size)])
        moved = places + rng.integers(-1, 2, places.shape) * 10.0 ** -rng.integers(2, 13, 2)
        found = read(rng.permutation(np.column_stack([moved, values.ravel()])))
        np.testing.assert_array_equal(found.values, values.ravel())
        np.testing.assert_allclose(found.places, places, atol=0.0101)


def test_a_declared_period_is_named(tmp_path):
    head = "#! FIELDS phi d file.free\n#! SET min_phi -pi\n#! SET max_phi pi\n"
    rows = "".join(f"{(i - 2) * np.pi / 2} {j} {j}\n" for i in range(4) for j in range(3))
    (tmp_path / "fes.dat").write_text(f"{head}#! SET periodic_phi true\n{rows}")
    with pytest.warns(UserWarning, match=r"with period=\(6.28318530718, None\)"):
        lt.Process.from_samples(tmp_path / "fes.dat", 1, kind="potential", dim=2)
    period = (6.28318530718, None)
    own = lt.Process.from_samples(tmp_path / "fes.dat", 1, kind="potential", dim=2, period=period)
    assert own._surface(10, 1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"0 1\n" * 1000), "unpacked, is larger than the limit"),
        (saved(np.savez_compressed, np.zeros(1000)), "unpacked, is larger than the limit"),
        (gzip.compress(b"0 1\n1 2\n")[:-9], "truncated"),
        (saved(np.save, np.array([{}, {}])), "binary file of another kind"),
        (saved(np.save, ROWS)[:-9], "truncated"),
        (b"0 1\n" * 200, "limit of 100 rows"),
        (b"0 " * 1100 + b"\n", "limit of 100 cells"),
        (("0 1\n" * 200).encode("utf-16"), "limit of 100 rows"),
    ],
    ids=lambda value: "",
)
def test_damage_and_limits(content, message, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 3000)
    monkeypatch.setattr(limits, "MAX_SAMPLES", 100)
    (tmp_path / "s").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "s")


def test_the_largest_plumed_grid_is_within_the_limits():
    row = "".join(f" {value:14.9f}" for value in range(5)) + "\n"
    assert len(row) * limits.MAX_SAMPLES < limits.MAX_BYTES
    assert 5 * limits.MAX_SAMPLES <= limits.MAX_NUMBERS
