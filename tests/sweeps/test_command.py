"""`levytab sweep`."""

import csv
import math
import shlex

import pytest

from levytab._cli.main import main


@pytest.fixture
def sweep(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("levytab._sweeps.local._ALONE", 100)

    def run(line):
        try:
            status = main(["sweep", *shlex.split(line)])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return status, list(csv.DictReader(out.splitlines())), err

    return run


def test_exit_times_of_a_free_flight(sweep, tmp_path):
    line = "free --langevin --over mu=1:1.5:2 --over sigma=1,2 --interval -1 1 --checkpoint state"
    status, rows, err = sweep(line)
    assert (status, err, len(rows)) == (0, "", 4)
    for row in rows:
        mu, sigma = float(row["mu"]), float(row["sigma"])
        error = float(row["exit_time_error"])
        assert abs(float(row["exit_time"]) - sigma**-mu / math.gamma(1 + mu)) < error < 0.01
    assert sweep(f"{line} -o times.csv") == (0, [], "")
    assert list(csv.DictReader((tmp_path / "times.csv").read_text().splitlines())) == rows
    assert "--force-resume" in sweep(f"{line} --x0 0.5")[2]


def test_rates_and_a_refused_cell(sweep):
    line = "'a x^2/2' --langevin --mu 2 --relaxation 2"
    status, (refused, row), err = sweep(f"{line} --over a=-1,3")
    assert (status, err.count("levytab: warning: 1 of 2 cells were refused")) == (0, 1)
    assert (refused["rate_2"], bool(refused["refusal"]), row["refusal"]) == ("nan", True, "")
    for k in 1, 2:
        assert abs(float(row[f"rate_{k}"]) - 3 * k) < float(row[f"rate_{k}_error"]) < 0.05
    status, _, err = sweep(f"{line} --over a=-1")
    assert (status, "every cell was refused" in err) == (1, True)


def test_velocities(sweep):
    line = "'tilt + 0sin(x)' --langevin --kind force --mu 2 --period 1 --velocity --over tilt=-1,3"
    status, rows, _ = sweep(line)
    assert (status, [round(float(row["velocity"]), 6) for row in rows]) == (0, [-1, 3])


def test_the_account_of_a_file_stays_out_of_the_csv(sweep, tmp_path):
    (tmp_path / "well.dat").write_text("-2 4\n-1 1\n0 0\n1 1\n2 4\n")
    _, rows, err = sweep("well.dat --kind potential --mu 1 --over kT=1:4:3:log --interval -1 1")
    assert ([row["kT"] for row in rows], err.split()[0]) == (["1.0", "2.0", "4.0"], "read")


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("--over mu=1,2.5", "mu=2.5"),
        ("--over mu", "NAME=VALUES"),
        ("--over mu=1:2", "FIRST:LAST:COUNT"),
        ("--over mu=1:2:1.5", "COUNT of mu"),
        ("--over mu=1:2:1e12", "past the limit"),
        ("--over mu=0:1:3:log", "of one sign"),
        ("--over mu=1 --over mu=1.5", "twice"),
        ("--over mu=1 --x0 1", "no effect"),
        ("--over mu=1 --interval 0 1", "not allowed with"),
        ("--over mu=1 --over seed=1", "seed"),
        ("--over mu=1 -o same --checkpoint same", "would overwrite"),
    ],
)
def test_mistakes(sweep, rest, message):
    status, rows, err = sweep(f"x^2 --relaxation 1 {rest}")
    assert (status > 0, rows, message in err, err.count("\n")) == (True, [], True, 1)
