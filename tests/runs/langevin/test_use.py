"""Inputs, files, long runs, pictures and the command line of a Langevin equation."""

import functools
import json
import math
import pickle
import shlex
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import ROOT

import levytab as lt
from levytab._cli.main import main

STORED = ROOT / "tests" / "stored"


@functools.cache
def stored():
    return lt.load(STORED / "langevin-table-1.npz")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: lt.Langevin("x^2", 1, beta=1.2), "beta=1.2.*−1 to 1"),
        (lambda: lt.Langevin("x^2", 2.1), "mu=2.1"),
        (lambda: lt.Langevin("x^2", 1, sigma=0), "sigma > 0 or diffusion > 0"),
        (lambda: lt.Langevin("x^2/2 - x^3/3", 1), r"to \+inf in a finite time"),
        (lambda: lt.Langevin("x^2 - sqrt(x)", 1), "undefined at x"),
        (lambda: lt.Langevin("x^2 + (x > 0.3)", 1), "step at x=0.3"),
        (lambda: lt.Langevin("cos(x)", 1, period=6.28), "does not repeat"),
        (lambda: lt.Langevin("cos(x)", 1), "give period="),
        (lambda: lt.Langevin.from_density(stats.gamma(3), 1), "no force makes"),
        (lambda: lt.Langevin.from_density("1 / (1 + |x|)", 1), "no finite norm"),
        (lambda: lt.Langevin.from_density("exp(-x^2) (1 + (x > 0))", 1), "step"),
    ],
)
def test_bad_equations(make, cause):
    with pytest.raises(ValueError, match=cause):
        lt.build(make())


@pytest.mark.parametrize("potential", ["free", "|x|^0.9", "ln(1 + x^2)", "x"])
def test_no_stationary_law(potential):
    model = lt.Langevin(potential, 1)
    with pytest.raises(ValueError, match="stationary law"):
        lt.simulate(lt.build(model), "stationary", [1], 10)
    with pytest.raises(ValueError, match="stationary law"):
        lt.solve(model, "stationary", [1])


def test_a_barrier_with_nothing_behind_it_serves_for_exits():
    model = lt.Langevin("x^2/2 - x^3/3", 1.5, sigma=0.5)
    table = lt.build(model, domain=(-3, 2))
    exits = lt.first_passage(table, 0, (-3, 2), 999, 20_000)
    assert abs(exits.mean() - lt.mean_exit_time(model, 0, (-3, 2))) < 4.5 * exits.error.mean()
    with pytest.raises(ValueError, match="outside the table's domain"):
        lt.simulate(table, 0, [9], 100)


@pytest.mark.parametrize("period", [None, 10])
def test_no_jump_passes_a_wall(period):
    rooms = lt.build(
        lt.Langevin(
            f"where(1 < |{'mod(x, 10)' if period else 'x'} - 5| < 4, 0, inf)", 0.7, period=period
        )
    )
    x0 = np.resize([2.0, 7.0 + 3 * (period or 0)], 2000)
    x = lt.simulate(rooms, x0, [5], 2000).positions[:, 0] - x0
    np.testing.assert_allclose([x.min(), x.max()], [-1, 2], atol=1e-9)
    with pytest.raises(ValueError, match="in a wall"):
        lt.simulate(rooms, 5, [1], 1)


def test_every_way_to_give_one_force(tmp_path):
    x = np.linspace(-3, 3, 601)
    np.savetxt(tmp_path / "f.csv", np.c_[x, x**2 / 2, -x], delimiter=",", header="x,energy,force")
    models = [
        lt.Langevin(lambda x: 5 + math.pow(x, 2) / 2, 1.5),
        lt.Langevin.from_force(np.negative, 1.5),
        lt.Langevin.from_samples((x, x**2 / 2), 1.5, kind="potential"),
        lt.Langevin.from_samples(tmp_path / "f.csv", 1.5, kind="force"),
    ]
    at = np.array([-2.2, -0.4, 1.3])
    for model in models[0], *(pickle.loads(pickle.dumps(model)) for model in models[1:]):
        np.testing.assert_allclose(lt.build(model)._tabulation.force(at), -at, rtol=1e-3)


def test_version_1_table(tmp_path):
    table = stored()
    assert "Langevin, where(x > -1, x^4/4, inf); mu=1.2, sigma=0.5, beta=0.3" in repr(table)
    run = lt.simulate(table, "stationary", [1], 5000)
    run.save(tmp_path / "run.npz")
    rebuilt = lt.build(lt.Langevin(table.label, 1.2, 0.5, 0.3), tol=0.01)
    longer = lt.extend(rebuilt, lt.load(tmp_path / "run.npz"), [3])
    assert abs(np.diff(longer.cdf(0.2)[:, 0])) < 0.04
    assert longer.to_xarray().attrs["beta"] == 0.3
    with pytest.raises(ValueError, match="another table"):
        lt.extend(lt.build(lt.Langevin(table.label, 1.2, 0.5), tol=0.01), run, [3])


@pytest.mark.parametrize("name", ["edges", "cubics", "segments", "rooms", "wells"])
def test_an_edited_table_is_refused(name, tmp_path):
    with np.load(STORED / "langevin-table-1.npz") as file:
        arrays = dict(file)
    for wrong in arrays[name] * np.nan, arrays[name][:0], arrays[name][..., None]:
        np.savez(tmp_path / "edited.npz", **arrays | {name: wrong})
        with pytest.raises(ValueError, match="damaged"):
            lt.load(tmp_path / "edited.npz")


@pytest.mark.parametrize(
    ("older", "name", "factor"),
    [
        *((False, name, f) for name in ("mu", "sigma", "tol", "coarsen") for f in (0.99, 1.01)),
        *((True, "mu", 0.5), (True, "sigma", 0.1), (True, "tol", 0.01), (True, "tol", 10)),
    ],
)
def test_a_table_with_edited_numbers_is_refused(older, name, factor, tmp_path):
    stored().save(tmp_path / "table.npz")
    assert lt.load(tmp_path / "table.npz")._fingerprint == stored()._fingerprint
    with np.load(STORED / "langevin-table-1.npz" if older else tmp_path / "table.npz") as file:
        arrays, meta = dict(file), json.loads(str(file["meta"]))
    meta[name] *= factor
    np.savez(tmp_path / "edited.npz", **arrays | {"meta": json.dumps(meta)})
    with pytest.raises(ValueError, match=r"damaged.*cannot be edited"):
        lt.load(tmp_path / "edited.npz")


def test_at_mu_1_scipys_scale_adds_a_drift():
    sigma, beta, x = 0.3, 0.8, np.array([-0.5, 0, 0.4, 2])
    drift = 2 / np.pi * beta * sigma * np.log(sigma)
    law = lt.solve(lt.Langevin.from_force(f"{drift}", 1, sigma, beta), 0, [1])
    np.testing.assert_allclose(
        law.cdf(x)[0], stats.levy_stable.cdf(x, 1, beta, 0, sigma), atol=1e-3
    )


def test_threads_extending_and_accumulating_change_no_bit(tmp_path):
    whole = lt.simulate(stored(), 0, [0.5, 1], 3000)
    with ThreadPoolExecutor(3) as pool:
        first = lt.simulate(pickle.loads(pickle.dumps(stored())), 0, [0.5], 3000, executor=pool)
    np.testing.assert_array_equal(lt.extend(stored(), first, [1]).positions, whole.positions)
    summary = lt.accumulate(stored(), 0, [0.5, 1], 3000, moments=[1], checkpoint=tmp_path / "c.npz")
    np.testing.assert_allclose(summary.moment(1), whole.moment(1))


def test_version_3_checkpoint(tmp_path):
    path = shutil.copy(STORED / "checkpoint-3-midway.npz", tmp_path)
    with np.load(path) as file:
        assert np.ptp(file["walkers_0"].reshape(-1, 9)[:, 2].view(float)) > 0.1
    run = lt.simulate(stored(), 0.9, [0.5, 1], 2000, seed=7, checkpoint=path)
    exact = lt.solve(lt.Langevin(stored().label, 1.2, 0.5, 0.3), 0.9, run.times)
    x = [-0.3, 0.1, 0.5, 0.9]
    assert (abs(run.cdf(x) - exact.cdf(x)) < 4.5 * run.error.cdf(x)).all()


def test_pictures():
    model = lt.Langevin.from_force("x - x^3", 1)
    x, height = lt.plot.landscape(model, Figure().add_subplot()).lines[0].get_data()
    np.testing.assert_allclose(height, (x**2 - 1) ** 2 / 4, atol=1e-3)
    run, exact = lt.simulate(lt.build(model), 0, [1], 2000), lt.solve(model, 0, [1])
    for plot in lt.plot.density, lt.plot.cdf:
        labels = [line.get_label() for line in plot(run, Figure().add_subplot(), exact=exact).lines]
        assert labels[1:] == ["master equation", r"$\rho_*$"]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("simulate x^4/4 --langevin --mu 1.5 --sigma 0.5 --beta 0.2", "sigma=0.5, beta=0.2"),
        ("solve 0-2x --langevin --kind force --mu 1.2 --interval -1 1", "exit time: 1.3162"),
        ("escape x^2 --langevin --mu 2 --diffusion 1 --interval -1 1 --t-max 99", "diffusion=1"),
        ("show '1/(1+x^2)^2' --langevin --kind density --plot u.png", "  one stationary law"),
        ("bias x^4 --langevin --mu 1 --coarsen 0.3", "the CDF is off by"),
        ("simulate x^2 --mu 1 --beta 0.5", "add --langevin"),
        ("simulate x^2 --mu 1 --kind force", "add --langevin"),
        ("simulate x^2 --mu 1 --langevin --eps1 0.1", "--eps1 has no meaning"),
    ],
)
def test_commands(line, said, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status = main(shlex.split(line))
    assert said in capsys.readouterr()[bool(status)]


def test_files_of_an_earlier_release_go_on_with_a_rebuilt_table(tmp_path):
    model, run = lt.Langevin("x^4/4 - x^2/2", 1.5, 0.5), lt.load(STORED / "langevin-run-2.npz")
    table, path = lt.build(model), shutil.copy(STORED / "langevin-checkpoint-3.npz", tmp_path)
    assert table.coarsen != run.coarsen
    with pytest.warns(UserWarning, match="earlier release and has coarsen=0.026"):
        longer = lt.extend(table, run, [2])
    with pytest.warns(UserWarning, match="earlier release and has coarsen=0.026"):
        resumed = lt.simulate(table, 0.0, [1], 20, checkpoint=path)
    for found in longer, resumed:
        np.testing.assert_array_equal(found.positions[:, :1], run.positions)
    given = lt.extend(lt.build(model, coarsen=0.026), run, [2])
    with pytest.raises(ValueError, match="another table"):
        lt.extend(table, given, [3])
