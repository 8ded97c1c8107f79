"""A fit is saved, drawn, and made on the command line."""

import pickle

import numpy as np
import pytest
from fit_series import series
from matplotlib.figure import Figure
from support import ROOT

import levytab as lt
from levytab._cli.main import main

DATA = series("harmonic", 1.5, 0.5, 0.1, 2000, 0, paths=1)[0]
SPRING = lt.Langevin("k x^2/2", 1.5, params={"k": 1})


@pytest.fixture(scope="module")
def fit():
    return lt.fit(DATA, SPRING, dt=0.1)


def saved(fit, folder):
    fit.save(folder / "fit.npz")
    return lt.load(folder / "fit.npz")


@pytest.mark.parametrize("model", [SPRING, None])
def test_saved_and_loaded(model, tmp_path):
    fit = lt.fit(DATA, model, dt=0.1)
    for again in saved(fit, tmp_path), pickle.loads(pickle.dumps(fit)):
        assert repr(again) == repr(fit)
        assert again.error.force(0.7) == fit.error.force(0.7)
        assert lt.log_likelihood(DATA, again.model, dt=0.1) == pytest.approx(fit.log_likelihood)
        assert again.compare(fit).aic == 0


def test_a_file_keeps_no_function(tmp_path):
    fit = lt.fit(DATA, lt.Langevin(lambda x, k: k * x * x / 2, 1.5, params={"k": 1}), dt=0.1)
    again = saved(fit, tmp_path)
    assert again.params == fit.params
    with pytest.raises(lt.NoAnswer, match="make the model again"):
        again.force(0)


def test_the_stored_fit_of_version_1():
    old = lt.load(ROOT / "tests" / "stored" / "fit-1.npz")
    assert (old.steps, list(old.params)) == (2000, ["mu", "sigma", "k"])
    assert old.params["mu"] == old.model.mu == pytest.approx(1.5, abs=0.1)
    assert old.force(2) == pytest.approx(-2 * old.params["k"])
    assert old.error.force(2) == pytest.approx(2 * old.error.params["k"], rel=1e-4)
    assert old.log_likelihood == pytest.approx(lt.log_likelihood(DATA, old.model, dt=0.1))


def test_the_plot(fit):
    force, law, _, memory = lt.plot.fit(fit, Figure().subplots(2, 2)).flat
    x, drawn = force.lines[-1].get_data()
    assert drawn == pytest.approx(fit.force(x))
    x, density = law.lines[-1].get_data()
    assert np.trapezoid(density, x) == pytest.approx(0.975, abs=0.03)
    assert np.abs(memory.lines[-1].get_ydata()).max() < 0.1
    with pytest.raises(TypeError, match="four Axes"):
        lt.plot.fit(fit, Figure().add_subplot())


def test_the_command(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("x.csv", np.c_[np.arange(DATA.size) / 10, DATA], delimiter=",", header="t,x")
    model = ["--model", "k x^2/2", "--param", "k=1"]
    assert main(["fit", "x.csv", *model, "-o", "fit.npz", "--plot", "fit.png"]) == 0
    assert "every check has passed" in capsys.readouterr().out
    assert dict(lt.load("fit.npz").params) == pytest.approx(dict(fit.params), rel=1e-4)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert main(["info", "fit.npz"]) == 0


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("", "Give --ages if so, and otherwise --no-ages"),
        ("--ages --mu 1", "--mu needs a formula"),
        ("--ages -o x.csv", "is the series itself"),
        ("--ages --model x^2 --free sigma", "give its value as --mu"),
    ],
)
def test_the_command_asks_in_its_own_words(words, said, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.csv").write_text("age,x\n1,0.5\n2,0.1\n3,0.7\n")
    assert main(["fit", "x.csv", *words.split()]) == 1
    assert said in capsys.readouterr().err
