import os
import re
import shlex
import shutil
import sys

import numpy as np
import pytest
from support import ROOT, python, table_path

import levytab as lt
from levytab._cli.main import main
from levytab._cli.values import rounded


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
    assert " ± ".join(rounded(run.moment(2)[1], run.error.moment(2)[1])) in out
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


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (0.406831, 0.00234, ("0.4068", "0.0023")),
        (12.3456, 0.0996, ("12.35", "0.10")),
        (-0.00001, 0.02, ("0.000", "0.020")),
        (1234.5, 56, ("1234", "56")),
        (123456.7, 2345, ("1.235e+05", "2.3e+03")),
        (1.23456e-9, 4.4e-12, ("1.2346e-09", "4.4e-12")),
        (0.25, 0, ("0.25", "0")),
        (3.5, np.inf, ("3.5", "inf")),
    ],
)
def test_a_value_ends_at_the_second_digit_of_its_error(value, error, expected):
    assert rounded(value, error) == expected


@pytest.mark.parametrize(
    ("name", "more", "said"),
    [
        ("nan_cells.dat", "", r"5 × 4 samples.*\n.*least Φ is at \(0, 1\)\n  9 forbidden"),
        ("grid.npz", "", r"least Φ is at \(0, 1\)"),
        ("matrix.txt", "--dim 2", r"x from 0 to 4 and y from 0 to 3\n.*at \(2, 2\)"),
        ("matrix.txt", "--dim 2 --axes -1 2 -1 1 --indexing xy", r"4 × 5.*\n.*at \(1, 0\)"),
        ("prose_comment.dat", "", "the potential is column 1"),
    ],
)
def test_advice_can_be_typed(levytab, name, more, said):
    shutil.copy(ROOT / "tests" / "inputs" / name, name)
    line = f"show {name} --kind potential {more}"
    for _ in range(3):
        status, out, err = levytab(line)
        line += " " + re.search(r"with (--[-\w ]+)", err)[1] if status else ""
    assert status == 0
    assert re.search(said, out)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_a_file_whose_name_is_no_text_is_drawn(levytab, tmp_path):
    name = os.fsdecode(b"w\xe4ll.csv")
    shutil.copy("well.csv", name)
    assert levytab(f"show {name} --kind potential --plot {name}.png")[0] == 0
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_only_a_bad_start_is_replaced(levytab, monkeypatch):
    def refusing(*arguments, **how):
        raise ValueError("x0=0 is only mentioned here")

    monkeypatch.setattr("levytab._cli.sources._deepest", None)  # it may not be called
    monkeypatch.setattr(lt, "simulate", refusing)
    assert "only mentioned" in levytab("simulate table.npz")[2]


@pytest.mark.parametrize(
    "line", ["simulate", "simulate --accumulate", "escape --interval -0.1 0.1 --t-max 9"]
)
def test_the_engine_is_passed_on(levytab, line):
    for flag, engine in ("--engine jax", "jax"), ("", "numba"):
        assert levytab(f"{line} --paths 100 -o out.npz {flag} table.npz")[0] == 0
        assert lt.load("out.npz").engine == engine


def test_the_exit_time_from_a_disc(levytab):
    line = "solve free --dim 2 --mu 1 --no-cut-offs --region 'x^2 + y^2 < 1'"
    mean = levytab(line)[1].split("mean exit time:")[1].split()[0]
    assert float(mean) == pytest.approx(2 / np.pi, rel=2e-3)


def test_the_start_is_light():
    code = "import sys, levytab._cli.main; print({'jax', 'scipy', 'matplotlib'} & {*sys.modules})"
    assert python(code).strip() == "set()"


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
        ("simulate 'x^2 + y^2' --mu 1", "give --dim 2"),
        ("simulate gaussian --mu 1 --missing forbidden", "needs a file"),
        ("simulate table.npz --engine fast", "invalid choice"),
        ("solve gaussian --mu 1 --dim 2 --region 'x < 1' --relaxation 1", "excludes --region"),
    ],
)
def test_mistakes_give_one_line(levytab, line, cause):
    status, out, err = levytab(line)
    assert (status != 0, out, err.count("\n")) == (True, "", 1)
    assert cause in err


@pytest.mark.parametrize(
    "source",
    ["surface.dat", "surface.dat --dim 2", "matrix.dat", "matrix.dat --columns 0,1,2"],
)
def test_a_planar_file_with_langevin(levytab, source):
    x, y = np.meshgrid(np.linspace(-1, 1, 9), np.linspace(-2, 2, 11), indexing="ij")
    np.savetxt("matrix.dat", phi := x**2 + y**2 + x)
    np.savetxt("surface.dat", np.column_stack([x.ravel(), y.ravel(), phi.ravel()]))
    status, _, said = levytab(f"show {source} --kind potential --mu 1.5 --langevin")
    assert status == 1
    assert "a Langevin equation is on the line only" in said
    assert "with --dim 2" not in said
