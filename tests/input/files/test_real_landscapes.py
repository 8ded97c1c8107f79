"""Landscapes as people keep them: the small files in tests/inputs, arrays and functions."""

import math
import re
import shlex

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import integrate, stats
from support import ROOT, python

import levytab as lt
from levytab._cli.main import main
from levytab._input import costly
from levytab._input.functions import vectorised
from levytab._survey.outline import surveyed

INPUTS = ROOT / "tests" / "inputs"
DENSITIES = ("lone_bin", "two_lone_bins", "rounded_x", "mathematica", "fortran_small")
PROFILES = """ampersand.xvg away_from_zero.dat digitised.csv energy_kj.dat five_columns.dat
fortran_small.dat index_pandas.csv index_r.csv lone_bin.dat mathematica.dat narrow_nm.dat
numbered_rows.table ring_open.dat ring_rounded.dat rounded_x.xvg square_well.dat steep_side.dat
swapped_comment_header.dat three_columns.dat two_lone_bins.dat""".split()  # noqa: SIM905
MOVED = {
    "away_from_zero": ["10"],
    "steep_side": ["1"],
    "narrow_nm": ["0.1"],
    "lone_bin": ["0.2"],
    "two_lone_bins": ["0.3"],
}  # the starts that replace 0
NINE = np.linspace(-2, 2, 9)
KERNELS = stats.gaussian_kde(np.linspace(0, 5, 2000))


def read(name, **options):
    kind = "density" if name.split(".")[0] in DENSITIES else "potential"
    return lt.Process.from_samples(INPUTS / name, 1.2, **{"kind": kind, **options})


@pytest.mark.parametrize(
    ("name", "x", "phi"),
    [
        *(
            (name, NINE, NINE**2)
            for name in (
                "three_columns.dat",
                "five_columns.dat",
                "numbered_rows.table",
                "index_pandas.csv",
                "index_r.csv",
                "ampersand.xvg",
            )
        ),
        ("swapped_comment_header.dat", [0, 1, 2, 3], [0, 1, 4, 9]),
        ("digitised.csv", [-2, -1, 0, 0.5, 1, 2], [4, 1, 0, 0.25, 1, 4]),
        ("rounded_x.xvg", [0, 0.1, 0.2, 0.3, 0.4], -np.log([1, 2, 3, 2, 1])),
        ("mathematica.dat", [-1, 0, 1], -np.log([1e-3, 1, 1e-3])),
        ("fortran_small.dat", [-1, 0, 1], -np.log([1e-120, 1, 1e-120])),
    ],
)
def test_files(name, x, phi):
    process = read(name)
    np.testing.assert_allclose(process._phi(x), phi, atol=1e-12)
    assert (process._phi([x[0] - 0.01, x[-1] + 0.01]) == np.inf).all()


def test_the_kind_chooses_among_named_columns():
    np.testing.assert_allclose(
        read("five_columns.dat", kind="density")._phi(NINE), NINE**2, atol=1e-3
    )


def test_lone_bins_keep_their_mass():
    assert surveyed(read("lone_bin.dat")).target.cdf(np.array(0.3)) == pytest.approx(0.9, abs=0.01)
    assert surveyed(read("two_lone_bins.dat")).target.cdf(np.array(0.2)) == pytest.approx(0.4)


@pytest.mark.slow
@settings(max_examples=15)
@given(
    st.lists(st.sampled_from([0, 0, 1, 1.5, 2]), min_size=1, max_size=25).filter(any), st.booleans()
)
def test_every_sample_keeps_the_mass_of_its_bin(counts, ring):
    counts = np.array([0, *counts, 0])
    x, period = 0.1 * np.arange(counts.size) + 0.05, 0.1 * counts.size if ring else None
    process = lt.Process.from_samples((x, counts), 1, kind="density", period=period)
    mass = np.diff(surveyed(process).target.cdf(np.append(0, x + 0.05)))
    # Interpolation moves a little mass between neighbouring bins, and none into an empty one.
    np.testing.assert_allclose(mass, counts / counts.sum(), rtol=0.2, atol=1e-12)


def test_rings_close_without_a_tilt():
    x = np.arange(15, 360, 30)
    centres = lt.Process.from_samples(
        (x, 1 - np.cos(np.radians(x))), 1, kind="potential", period=360
    )
    for process in read("ring_open.dat", period=360), centres:
        at = np.linspace(-400, 400, 81)
        np.testing.assert_allclose(process._phi(at), 1 - np.cos(np.radians(at)), atol=0.04)
    assert surveyed(read("ring_rounded.dat", period=2 * np.pi)).target is not None
    with pytest.raises(ValueError, match="same unit"):
        read("ring_open.dat", period=2 * np.pi)


def test_a_temperature():
    exact = lt.solve(read("energy_kj.dat", kT=2.494), "stationary", [0], refine=0.3)
    assert exact.moment(2) == pytest.approx(0.482, abs=1e-3)
    assert lt.Process("x^2", 1, kT=2)._phi(3) == 4.5
    with pytest.raises(ValueError, match="a density has none"):
        lt.Process(stats.norm(), 1, kT=2)


@pytest.mark.parametrize(
    "samples",
    [
        np.c_[NINE, NINE**2],
        np.c_[NINE, NINE**2].tolist(),
        pd.DataFrame({"note": "a", "energy": NINE**2, "x": NINE, "error": np.cos(NINE)}),
        pd.Series(NINE**2, NINE),
        np.rec.fromarrays([NINE**2, NINE], names="phi,x"),
    ],
)
def test_arrays_and_data_frames(samples):
    phi = lt.Process.from_samples(samples, 1, kind="potential")._phi
    np.testing.assert_allclose(phi(NINE), NINE**2)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROFILES)
def test_every_profile_runs_from_the_command_line(name, capsys):
    stem = name.split(".")[0]
    line = f"--kind {'density' if stem in DENSITIES else 'potential'} --mu 1.2 --tol 0.03"
    assert main(["simulate", str(INPUTS / name), *line.split(), "--paths=10", "--times=0.01"]) == 0
    out, err = capsys.readouterr()
    assert re.search(r"x is column \d.*\n.* samples, x from", out)
    moved = re.findall(r"so x0=(\S+), in the deepest", err)
    assert moved == MOVED.get(stem, [])


def test_the_advice_of_the_command_line_works(tmp_path, capsys):
    (tmp_path / "a.xvg").write_text("0 1 .2\n.5 0 .1\n1 1 .4\n&\n0 2 .1\n.5 0 .3\n1 2 .2\n")
    words = ["show", str(tmp_path / "a.xvg"), "--kind", "potential"]
    for _ in range(2):
        assert main(words) == 1
        words += shlex.split(re.search(r"as with (--.*)", capsys.readouterr().err)[1])
    assert main(words) == 0
    assert (
        main(
            [
                "simulate",
                str(INPUTS / "steep_side.dat"),
                "--kind=potential",
                "--mu=1",
                "--x0=0.1",
                "--tol=0.1",
            ]
        )
        == 1
    )
    assert "--domain 0 " in capsys.readouterr().err
    ring = ["show", str(INPUTS / "ring_rounded.dat"), "--kind", "potential", "--period", "2pi"]
    assert main(ring) == 0


@pytest.mark.parametrize(
    ("function", "centre"),
    [
        (lambda x: jnp.square(x), 0),
        (jax.jit(lambda x: (x - 1000) ** 2), 1000),
        (jax.grad(lambda x: x**3 / 3), 0),
    ],
)
def test_jax_functions_are_exact_and_compiled_for_few_shapes(function, centre):
    shapes = set()

    def noting(x):
        shapes.add(np.shape(x))
        return function(x)

    table = lt.build(lt.Process(noting, 1), tol=0.01)
    same = lt.build(lt.Process(f"(x - {centre})^2", 1), tol=0.01)
    np.testing.assert_allclose(table.rates(centre + NINE), same.rates(centre + NINE), rtol=1e-9)
    assert len(shapes) <= 4


@pytest.mark.slow
def test_a_kernel_density_estimate():
    estimate = stats.gaussian_kde(np.random.default_rng(0).normal([0, 4], 1, (1000, 2)).ravel())
    table, x = lt.build(lt.Process(estimate, 1), tol=0.01), np.linspace(-3, 7, 21)
    np.testing.assert_allclose(table._target.density(x), estimate(x), rtol=1e-4)


def test_a_mixture_has_a_whole_label():
    mixture = stats.Mixture([stats.Normal(), stats.Normal(mu=3, sigma=2)])
    assert "mu=3.0, sigma=2.0" in lt.Process(mixture, 1).label


@pytest.mark.slow
def test_a_costly_law_is_sampled():
    law, x = stats.levy_stable(1.5, 0), np.array([-30, -2, 0.3, 1, 7])
    density = surveyed(lt.Process(law, 1)).target.density(x)
    np.testing.assert_allclose(density, law.pdf(x), rtol=1e-3)


@pytest.mark.parametrize("period", [None, 2])
def test_a_costly_function_is_called_seldom(period):
    calls = []

    def exact(x):
        return np.cos(np.pi * x) + (0.3 * x if period else np.where(x > -3, np.abs(x - 1), np.inf))

    def slow(x):
        calls.append(x.size)
        for _ in range(100 * x.size):
            pass
        return exact(x)

    x = np.linspace(-4, 9, 1000)
    np.testing.assert_allclose(lt.Process(slow, 1, period=period)._phi(x), exact(x), atol=3e-4)
    assert sum(calls) < 100_000


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: x**2, False),
        (lambda x: math.cos(x), False),
        (lambda x: jnp.cos(x), False),
        (stats.gamma(2).logpdf, False),
        (lambda x: sum(np.cos(k * x) for k in range(5000)), True),
        (lambda x: np.cos(x[:, None] * np.arange(5000)).sum(axis=1), True),
        (lambda x: integrate.quad(lambda t: math.cos(t * x), 0, 10)[0], True),
        (lambda x: -KERNELS.logpdf(x), True),
    ],
)
@pytest.mark.filterwarnings("ignore:Φ takes over")
def test_no_clock_decides_what_is_costly(function, expected, monkeypatch):
    for tick in 0, 100:
        monkeypatch.setattr(costly, "_took", lambda function, x, tick=tick: tick)
        assert costly.is_costly(costly.cost(vectorised(function, "Φ"), NINE + 3)) == expected


def test_a_function_that_is_slow_outside_python_is_named(monkeypatch):
    monkeypatch.setattr(costly, "_took", lambda function, x: 1.0)
    with pytest.warns(UserWarning, match="from_samples"):
        assert lt.Process(lambda x: x**2, 1)._phi(0.3) == 0.3**2


def test_the_picture_of_a_landscape():
    figure = Figure()
    ax = lt.plot.landscape(read("lone_bin.dat"), figure.add_subplot())
    assert [text.get_text() for text in ax.get_legend().texts] == [
        r"$\Phi$",
        "wall",
        "samples",
        r"$\rho_*$",
    ]
    x, density = figure.axes[1].lines[0].get_data()
    assert np.trapezoid(density, x) == pytest.approx(1, rel=1e-3)


@pytest.mark.slow
def test_the_way_from_a_profile_to_an_escape_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = np.linspace(-2, 2, 81)
    np.savetxt(
        "fes.dat", np.c_[x, 2.494 * (x**2 - 1) ** 2, np.cos(x)], header="! FIELDS d file.free der_d"
    )
    text = (ROOT / "docs" / "landscapes.md").read_text(encoding="utf-8")
    simulated, error, solved = map(
        float, python(re.search(r"```python\n(.*?)```", text, re.S)[1]).split()
    )
    assert abs(simulated - solved) < 4.5 * error
    same = lt.Process("where(|x| <= 2, (x^2 - 1)^2, inf)", 1.2, 0.01, math.inf)
    assert solved == pytest.approx(lt.mean_exit_time(same, -1, (-math.inf, 0.5)), rel=1e-3)
