"""The solver's commands with switches, resets and sinks."""

import csv
import shlex

import numpy as np
import pytest

from levytab._cli.main import main


def printed(line, capsys):
    assert main(shlex.split(f"{line} --langevin --mu 2")) == 0
    return capsys.readouterr().out


def test_a_sink(capsys):
    assert float(printed("solve x^2 --sink 4", capsys).split()[3]) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("line", "column", "expected"),
    [
        ("free --region x>0 --x0 1 --reset-to 1 --over rate=1", "exit_time", np.e - 1),
        ("'a x^2' --sink 4 --over a=1", "exit_time", 0.25),
        (
            "(x-1)^2/2 --switch-to (x+1)^2/2 --response --over durations=pi",
            "amplitude",
            8**0.5 / np.pi,
        ),
    ],
)
def test_a_sweep(line, column, expected, capsys):
    (row,) = csv.DictReader(printed(f"sweep {line}", capsys).splitlines())
    assert float(row[column]) == pytest.approx(expected, rel=1e-3)
    assert 0 < float(row[f"{column}_error"]) < 2e-3
