"""The options of drives, switches, resets and sinks."""

import shlex

import numpy as np
import pytest
from driven_support import CASES, breathing, free

import levytab as lt
from levytab._cli.main import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), capsys.readouterr().err)


def test_a_drive(command):
    force = CASES["breathing well"]["force"]
    model = f"'{force}' --langevin --kind force --mu 1.5 --sigma 0.5 --cycle 2pi/0.8"
    assert command(f"simulate {model} --x0 1 --times 9 --paths 99 -o run.npz")[0] == 0
    assert np.array_equal(
        lt.load("run.npz").positions, lt.simulate(breathing(), 1, [9], 99).positions
    )


def test_switches_and_resets(command):
    model = "'a x^2' --param a=2 --switch-to free --switch-rates 1,2 --langevin --mu 1 --tol 0.05"
    assert command(f"build {model} --reset-rate 3 --reset-to 'norm(1, 2)' -o table.npz")[0] == 0
    table = lt.load("table.npz")
    driving = table._description.driving
    assert (driving.switch_rates, driving.reset_rate, table.params["a"]) == ((1, 2), 3, 2)
    assert table._tabulation.reset.point == pytest.approx(1)


def test_a_sink(command):
    line = "escape free --langevin --mu 1.5 --sigma 0.5 --x0 2 --t-max 1 --paths 99 -o exits.npz"
    assert command(f"{line} --sink '1 + cos(x)'")[0] == 0
    exits = lt.first_passage(free(1.5, 0.5), 2, None, 1, 99, sink="1 + cos(x)")
    assert np.array_equal(lt.load("exits.npz").times, exits.times)


@pytest.mark.slow
def test_a_solved_sink(capsys):
    line = "solve free --langevin --mu 1.5 --x0 2 --sink 0.5"
    assert main(shlex.split(line)) == 0
    assert float(capsys.readouterr().out.split()[3]) == pytest.approx(2, 1e-3)


@pytest.mark.slow
def test_the_default_start_avoids_a_target(command):
    line = "escape '(x - 0.01)^2' --langevin --mu 1.5 --region '|x| > 0.1' --t-max 30 --paths 99"
    status, said = command(line)
    assert status == 0
    assert "x0=0.1" in said


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("simulate x^2 --mu 1 --durations 1", "needs --switch-to"),
        ("simulate x^2 --mu 1 --reset-rate 1", "both"),
        ("escape x^2 --mu 1 --t-max 1", "--sink"),
        ("show x^2+t --mu 1 --until 1", "at rest"),
    ],
)
def test_options_that_do_not_fit(command, line, words):
    status, error = command(line)
    assert status == 1
    assert words in error
