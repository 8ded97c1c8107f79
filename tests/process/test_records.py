"""Tables, results and files keep the parameters and the sigma of their model."""

import dataclasses
import functools
import math
import pickle
import re
import shlex
import shutil

import numpy as np
import pytest
from support import ROOT, c_mu

import levytab as lt
from levytab._cli.main import main
from levytab._input.params import Params

STORED = ROOT / "tests" / "stored"
BOX = lt.Process("where(|x| < a, 0, inf)", 0.5, 0.1, 0.5, sigma=9, params={"a": 1})


def version(path):
    with np.load(path) as file:
        return file["format_version"]


@pytest.mark.parametrize("name", ["table-2", "run-3", "exits-3", "paths-3", "summary-3"])
def test_files_with_sigma(name, tmp_path):
    lt.load(STORED / f"{name}.npz").save(tmp_path / "again.npz")
    found = lt.load(tmp_path / "again.npz")
    assert (found.sigma, found.params) == (9, {"a": 1})
    assert "; mu=0.5, sigma=9, eps1=0.1, eps2=0.5\n  params:    a=1\n" in repr(found)
    assert "Langevin" not in repr(found)
    assert version(tmp_path / "again.npz") == int(name[-1])


def test_stored_tables_have_the_rates_of_their_sigma():
    one_side = 3 * c_mu(0.5) * (0.1**-0.5 - 0.5**-0.5) / 0.5
    np.testing.assert_allclose(lt.load(STORED / "table-2.npz").rates(0), one_side, rtol=1e-2)
    plain = lt.build(lt.Process("free", 0.5, 0.1, 0.5, period=1, dim=2), tol=1e-2)
    sheet = lt.load(STORED / "planar-table-3.npz")
    assert sheet._tabulation.bulk_rate == pytest.approx(3 * plain._tabulation.bulk_rate, rel=1e-2)
    marginal = lt.simulate(sheet, [0, 0], [1], 10).marginal("x")
    assert (marginal.sigma, marginal.dim, marginal.period) == (9, 1, 1)


@pytest.mark.parametrize(
    ("name", "fingerprint"),
    [
        ("table-1", "d1a810aeff0c303f85611e68dc6cbe67"),
        ("planar-table-2", "dd391be97ee7c0032678036ddd00540f"),
        ("langevin-table-1", "3758ccd958f76ad29ca8d8d034845e1b"),
    ],
)
def test_other_tables_keep_the_fingerprint_and_version_of_their_release(
    name, fingerprint, tmp_path
):
    table = lt.load(STORED / f"{name}.npz")
    table.save(tmp_path / "again.npz")
    assert (table._fingerprint, table.params) == (fingerprint, {})
    assert version(tmp_path / "again.npz") == int(name[-1])


def test_a_run_goes_on_only_with_its_own_numbers(tmp_path):
    run, table = lt.load(STORED / "run-3.npz"), lt.build(BOX, tol=1e-2)
    path = shutil.copy(STORED / "checkpoint-4.npz", tmp_path)
    request = {"x0": 0, "times": [0.5, 1], "paths": 20, "seed": 7, "checkpoint": path}
    # The rates are the very same, so only the record tells these tables apart.
    for change in {"params": Params({"a": 1.001})}, {"sigma": 9.001}:
        record = dataclasses.replace(table._description, **change)
        other = dataclasses.replace(table, _description=record)
        with pytest.raises(ValueError, match="another table"):
            lt.extend(other, run, [2])
        with pytest.raises(ValueError, match="other parameters"):
            lt.simulate(other, **request)
    assert lt.extend(table, run, [2]).params == {"a": 1}
    np.testing.assert_array_equal(lt.simulate(table, **request).positions, run.positions)


def test_attributes_for_xarray():
    for name in "run-3", "exits-3":
        attrs = lt.load(STORED / f"{name}.npz").to_xarray().attrs
        assert (attrs["sigma"], attrs["param_a"], "beta" in attrs) == (9, 1, False)
    assert lt.load(STORED / "run-2.npz").to_xarray().attrs["sigma"] == 1


def test_a_langevin_table_keeps_its_params():
    table = lt.build(lt.Langevin.from_force("-k x", 1.5, params={"k": 2}))
    assert pickle.loads(pickle.dumps(table)).params == {"k": 2}


def test_show_names_the_params(capsys):
    assert main(["show", "a x^2", "--param", "a=2"]) == 0
    assert capsys.readouterr().out.startswith("a x^2, a=2\n")


class Recipe:
    """Pickles as a model of release 0.3 does."""

    def __init__(self, *call, **named):
        self.call = functools.partial(*call, **named)

    def __reduce__(self):
        return self.call, ()


def test_pickles_of_release_0_3():
    x = np.linspace(-1, 1, 5)
    found = lt.Process.from_samples((x, x**2), 1, kind="potential")._landscape.source
    old = pickle.dumps(Recipe(lt.Process._sampled, found, "potential", 1, 0.1, 1, None, 2), 0)
    assert pickle.loads(old.replace(b"_input.files.", b"_input."))._phi(1) == 0.5
    old = pickle.dumps(Recipe(lt.Langevin._made, "force", "-x", "", 1, 2, 0, 0, None, math.inf))
    assert pickle.loads(old).sigma == 2


@pytest.mark.parametrize(
    ("line", "works", "expected"),
    [
        ("build 'a x^2 + b' --param a=1/2 --param b=-1 --mu 1 --sigma 2", True, "a=0.5, b=-1"),
        ("build x^2 --mu 1 --sigma 2", True, "mu=1, sigma=2,"),
        ("build '-k x' --langevin --kind force --param k=2 --mu 1 --sigma 3", True, "k=2"),
        ("build 'a exp(-|z|)' --kind rates --param a=2", True, "a=2"),
        ("build 'a x^2' --mu 1", False, "unknown name 'a'.*param"),
        ("build 'a x^2' --mu 1 --param a", False, "write it like a=1"),
        ("build 'a x^2' --mu 1 --param a=1 --param a=2", False, "a twice"),
        ("build 'a x^2' --mu 1 --param a=inf", False, "not finite"),
        ("build 'exp(-|z|)' --kind rates --sigma 2", False, "multiply the formula"),
        ("build well.txt --kind potential --mu 1 --param a=1", False, "needs a formula"),
        ("simulate table.npz --param a=2", False, "--param cannot change"),
        ("simulate table.npz --sigma 2", False, "--sigma cannot change"),
    ],
)
def test_the_command_line(line, works, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STORED / "table-2.npz", "table.npz")
    np.savetxt("well.txt", [[0, 1], [1, 0], [2, 1]])
    try:
        found = main([*shlex.split(line), "-o", "out.npz"])
    except SystemExit as stop:
        found = stop.code
    assert (found == 0) == works
    assert re.search(expected, capsys.readouterr()[0 if works else 1])
