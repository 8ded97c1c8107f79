import re
import shlex
import shutil

import numpy as np
import pytest
from support import table_path

import levytab as lt
from levytab._cli.main import main


@pytest.fixture
def levytab(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(table_path("gaussian", 1), "table.npz")
    (tmp_path / "well.csv").write_text("x;phi\n-1;1\n-0,5;0,25\n0;0\n0,5;0,25\n1;1\n")

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_build_info_simulate_extend(levytab, tmp_path):
    assert levytab("build gaussian --mu 1.5 --coarsen 0.05 -o fast.npz")[0] == 0
    assert "jumps below 0.05" in levytab("info fast.npz")[1]
    status, out, err = levytab(
        "simulate fast.npz --times 0.2 1 --paths 2e3 -o run.npz --plot run.png"
    )
    run = lt.load("run.npz")
    assert (status, err) == (0, "")
    assert f"{run.moment(2)[1]:.6g} ± {run.error.moment(2)[1]:.2g}" in out
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    assert levytab("simulate fast.npz --extend run.npz --times 2 -o run.npz")[0] == 0
    np.testing.assert_array_equal(lt.load("run.npz").positions[:, :2], run.positions)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("simulate '-3exp(-x^2)' --mu 0.5 --x0 -1e-1 --paths 100", "second moment"),
        ("simulate well.csv --kind potential --mu 0.5 --paths 100", "potential in well.csv"),
        ("simulate 'exp(-|x|)' --kind density --mu 0.5 --x0 stationary --paths 100", "distance"),
        (
            "simulate 'expon(scale=2)' --kind distribution --mu 0.5 --x0 1 --paths 100",
            r"expon\(scale=2",
        ),
        ("simulate 'exp(-|z|)/z^2' --kind rates --eps2 inf --accumulate", "moment 1, moment 2"),
        ("simulate 'sin(2pi x) - x' --period 1 --mu 0.5 --paths 100", "period=1"),
        (
            "escape table.npz --interval -inf 0.5 --t-max 500 --paths 500 --plot s.png",
            "mean exit time",
        ),
        ("solve gaussian --mu 1 --eps1 0 --eps2 inf --plot s.png", r"0\.406[89]"),
        ("solve free --mu 1 --eps1 0 --eps2 inf --interval -1 1", r"time: (1|0\.999)"),
        ("solve gaussian --mu 1 --relaxation 2", r"rates: \S+ \S+"),
        ("bias gaussian --mu 1.5 --times 0.2 --coarsen 0.05", r"at most [45]\.\de-05"),
        ("simulate gaussian --mu 1 --no-cut-offs --tol 0.03", "eps2=inf\n.*jumps below 0.043"),
        ("solve gaussian --mu 1 --interval -1 1 --plot s.png", r"time: \S+ ± "),
        ("simulate --help", "--checkpoint"),
    ],
)
@pytest.mark.slow
def test_commands(levytab, line, expected):
    status, out, _ = levytab(line)
    assert status == 0
    assert re.search(expected, out)


def test_warnings_are_one_line_each(levytab):
    status, _, err = levytab("simulate cauchy --mu 1 --paths 100")
    assert status == 0
    assert [line[:25] for line in err.splitlines()] == ["levytab: warning: moment "] * 2


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("simulate gaussian", "--mu is missing"),
        ("simulate gaussian --mu 3", "mu=3"),
        ("simulate gaussian --mu one", "invalid float"),
        ("simulate gausian --mu 1", "named potentials"),
        ("simulate missing.npz", "missing.npz: No such file"),
        ("simulate well.csv --mu 1", "--kind"),
        ("simulate missing.xvg", "missing.xvg: No such file"),
        ("simulate well.csv --kind density --kT 2 --mu 1", "divides an energy"),
        ("simulate gaussian --mu 1 --no-cut-offs --eps2 3", "leave those out"),
        ("simulate table.npz --mu 1", "cannot change the stored table"),
        ("simulate table.npz --times 2 1", "must increase"),
        ("simulate table.npz --x0 20", "--domain"),
        ("simulate table.npz --paths 1e11", "memory"),
        ("simulate table.npz -o table.npz", "would overwrite the source"),
        ("simulate table.npz -o no/run.npz", "does not exist"),
        ("simulate table.npz --extend table.npz", "holds a 'table'"),
        ("simulate table.npz --extend run.npz --paths 5", "--paths"),
        ("simulate 'describe(1)' --kind distribution --mu 1", "not a continuous distribution"),
        ("info well.csv", "not a levytab file"),
        ("solve table.npz --mu 1", "a process is needed"),
        ("bias gaussian --mu 1", "either"),
    ],
)
def test_mistakes_give_one_line(levytab, line, cause):
    status, out, err = levytab(line)
    assert (status != 0, out, err.count("\n")) == (True, "", 1)
    assert cause in err
