"""Forces, gradients and empty bins, as programs write them. The spring is U = 2 (x − 2)²."""

import re
import shlex

import numpy as np
import pytest
from support import ROOT

import levytab as lt
from levytab._cli.main import main
from levytab._input.files import header, samples

INPUTS = ROOT / "tests" / "inputs"
X = np.linspace(1, 3, 21)
U, SLOPE = 2 * (X - 2) ** 2, 4 * (X - 2)


def langevin(name, kind, **how):
    return lt.Langevin.from_samples(INPUTS / name, 2, 0.5, kind=kind, **how)


def process(name, kind="potential", **how):
    return lt.Process.from_samples(INPUTS / name, 1, kind=kind, **how)


def check_spring(model):
    np.testing.assert_allclose(model._curve(X[1:-1]), -SLOPE[1:-1], atol=1e-9)


@pytest.fixture
def saved(tmp_path):
    def save(title, *columns, name="a.dat"):
        np.savetxt(tmp_path / name, np.column_stack(columns), "%.10g", header=title, comments="")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("lammps_spring.table", "force"),
        ("plumed_spring.grid", "gradient"),
        ("colvars_spring.grad", "gradient"),
        ("spring_with_slope.dat", "gradient"),
    ],
)
def test_springs(name, kind):
    check_spring(langevin(name, kind))
    phi = process(name, kind, kT=2)._phi(X[2:-2])
    np.testing.assert_allclose(phi - phi[0], (U[2:-2] - U[2]) / 2, atol=0.003)


def test_the_law_in_a_lammps_spring():
    law = lt.solve(langevin("lammps_spring.table", "force"), "stationary", [0])
    assert law.moment(1) == pytest.approx(2, abs=1e-4)
    assert law.moment(2) - law.moment(1) ** 2 == pytest.approx(0.0624, abs=1e-4)


@pytest.mark.parametrize("model", ["", "--langevin"])
@pytest.mark.parametrize(
    ("name", "kind", "advice"),
    [
        ("plumed_spring.grid", "force", "--columns 0 2 and with --kind gradient"),
        ("lammps_spring.table", "gradient", "--columns 1 3 and with --kind force"),
    ],
)
def test_the_other_slope_is_a_question(name, kind, advice, model, capsys):
    words = ["show", str(INPUTS / name), "--kind", kind, *model.split()]
    assert main(words) == 1
    assert capsys.readouterr().err.endswith(f"choose, as with {advice}\n")
    assert main([*words, *shlex.split(advice.replace("and with", ""))]) == 0
    assert "--kind" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "kind", "columns", "right"),
    [
        ("colvars_spring.grad", "force", None, "gradient"),
        ("colvars_spring.grad", "potential", None, "gradient"),
        ("spring_with_slope.dat", "force", (0, 2), "gradient"),
        ("lammps_spring.table", "force", (1, 2), "potential"),
    ],
)
def test_a_column_of_another_kind_warns(name, kind, columns, right):
    with pytest.warns(UserWarning, match=f"not the {kind}; read it with kind='{right}'"):
        langevin(name, kind, columns=columns)


@pytest.mark.parametrize(
    ("role", "names"),
    [
        ("gradient", ["dU/dx", "dA/dxi", "∂V/∂r", "dUdx", "U'", "der_phi", "energy gradient"]),
        ("force", ["-dU/dr", "mean force", "negative gradient", "drift", "Force (kJ/mol/nm)"]),
        ("error", ["dF", "force error", "grad_std"]),
        ("potential", ["Potential of mean force"]),
    ],
)
def test_names(role, names):
    assert [header.role(name) for name in names] == [role] * len(names)


def test_the_energy_checks_the_sign_and_the_units(saved):
    wrong = saved("x energy force", X, U, SLOPE)
    with pytest.raises(ValueError, match=r"as with columns=\(0, 2\) and with kind='gradient'$"):
        langevin(wrong, "force")
    check_spring(langevin(wrong, "gradient", columns=(0, 2)))
    check_spring(langevin(saved("x U F", X, U, -SLOPE), "force"))
    with pytest.raises(ValueError, match=r"as with columns=\(0, 2\)$"):
        langevin(saved("", X, U, -SLOPE), "force")
    with pytest.warns(UserWarning, match="57.3 times what the energy"):
        langevin(saved("x energy force", X, U, -np.degrees(SLOPE)), "force")


def test_the_sign_of_a_noisy_force_is_checked(saved):
    noisy = SLOPE + np.random.default_rng(0).normal(0, 1, X.size)
    langevin(saved("x PMF mean_force", X, U, -noisy), "force")
    with pytest.raises(ValueError, match=r"with kind='gradient'$"):
        langevin(saved("x PMF mean_force", X, U, noisy), "force")


def test_an_error_that_grows_like_the_slope_is_no_gradient(saved):
    with pytest.raises(ValueError, match="leaves doubt"):
        langevin(saved("x energy error", X, X**2, 0.1 * X), "gradient")


def test_a_name_is_no_derivative_just_for_its_d(saved):
    check_spring(langevin(saved("x diffusion_x drift_x", X, np.exp(X), -SLOPE), "force"))


def test_lammps_declares_distances_and_periods(saved):
    rows = np.arange(1, 22)
    check_spring(langevin(saved("A\nN 21 R 1 3\n", rows, 0 * X + 1, U, -SLOPE), "force"))
    angle = 360 / 21 * rows
    with pytest.warns(UserWarning, match="with period=360$"):
        process(saved("A\nN 21 DEGREES NOF\n", rows, angle, np.cos(np.radians(angle))))


def test_colvars_declares_a_period():
    with pytest.warns(UserWarning, match="with period=360$"):
        process("colvars_periodic.pmf")
    assert process("colvars_periodic.pmf", period=360)._phi(180) < 0.01


@pytest.mark.parametrize("unvisited", [1, 4])
@pytest.mark.parametrize("missing", [None, "skip", "forbidden"])
def test_a_rise_that_abf_has_lost_leads_to_the_gradient(saved, unvisited, missing):
    centres, slope = X[1:] - 0.05, SLOPE[1:] - 0.2
    slope[3 : 3 + unvisited] = 0
    profile = saved("# 1\n# 0.95 0.1 21 0\n", X, np.append(0, slope.cumsum() / 10), name="a.pmf")
    advice = rf"{unvisited} of 20 steps.*\.grad file with kind='gradient' and with missing='skip'"
    with pytest.warns(UserWarning, match=advice):
        process(profile, missing=missing)
    gradient = saved("# 1\n# 1 0.1 20 0\n", centres, slope, name="a.grad")
    visited = centres[slope != 0]
    phi = process(gradient, "gradient", missing="skip")._phi(visited)
    np.testing.assert_allclose(phi - phi.min(), 2 * (visited - 2) ** 2 - 0.005, atol=1e-9)
    process(saved("# 1\n# 1 0.1 20 0\n", centres, 2 * (centres - 2) ** 2, name="even.pmf"))


def test_a_probability_that_wham_has_rounded_to_0(saved, capsys):
    def wham(height):
        free = height * (4 * (X - 2) ** 2 - 1) ** 2
        free[abs(X - 2) > 0.71] = np.inf
        prob = np.exp(-free / 0.596) / np.exp(-free / 0.596).sum()
        return saved("#Coor Free +/- Prob +/-", X, free, 0 * X, prob.round(6), 0 * X)

    process(wham(3), "density")
    advice = r"with columns=\(0, 1\) and with kind='potential' and with kT=0.596$"
    with pytest.warns(UserWarning, match=advice):
        process(wham(9), "density")
    assert process(wham(9), columns=(0, 1), kT=0.596)._phi(2) == pytest.approx(9 / 0.596)
    main(["show", str(wham(9)), "--kind", "density"])
    assert "with --kind potential and with --kT 0.596" in capsys.readouterr().err


def test_the_empty_bins_of_gmx_sham():
    text = (INPUTS / "sham_unsampled.xpm").read_text()
    count = "".join(re.findall(r'^"([A-Y]{32})"', text, re.M)).count("Y")
    with pytest.warns(UserWarning, match=f"{count} of 1024 bins.*missing='forbidden'"):
        found = samples.read(INPUTS / "sham_unsampled.xpm", "potential", 2)
    walled = samples.read(INPUTS / "sham_unsampled.xpm", "potential", 2, missing="forbidden")
    np.testing.assert_array_equal(walled.values, np.where(found.values > 10, np.inf, found.values))
    with pytest.raises(ValueError, match="give missing='forbidden'"):
        process("sham_unsampled.xpm", dim=2, missing="skip")


def test_a_sham_landscape_that_was_turned_into_text(saved):
    found = samples.read(INPUTS / "sham_unsampled.xpm", "potential", 2, missing="forbidden")
    path = saved("", *found.places.T, np.minimum(found.values, 10.1))
    with pytest.warns(UserWarning, match="share the highest value, 10.1"):
        samples.read(path, "potential", 2)
    assert (samples.read(path, "potential", 2, missing="forbidden").values == found.values).all()
    samples.read(
        saved("", *found.places.T, np.minimum((found.places**2).sum(1), 2)), "potential", 2
    )


def test_the_empty_bin_of_gmx_wham(saved):
    with pytest.warns(UserWarning, match=r"1 of 41 bins \(at x=0\).*missing='skip'"):
        process("wham_empty_bin.xvg")
    assert process("wham_empty_bin.xvg", missing="skip")._phi(0) == pytest.approx(-40, abs=0.1)
    assert process("wham_empty_bin.xvg", missing="forbidden")._phi(0) == np.inf
    plain = saved("", *np.loadtxt(INPUTS / "wham_empty_bin.xvg", comments="@").T)
    with pytest.warns(UserWarning, match=r"1 of 41 samples \(at x=0\) lie far off"):
        process(plain)


def test_noise_and_steep_cores_are_no_empty_bins(saved):
    r, rng = np.linspace(0.5, 3, 500), np.random.default_rng(0)
    for values in r**-12 - r**-6, *rng.normal(np.cos(4 * r), 0.3, (20, 500)):
        process(saved("@TYPE xy", r, values))


def test_empty_rows_are_skipped():
    with pytest.raises(ValueError, match=r"20 of 41 rows.*missing='skip'.*missing='forbidden'"):
        langevin("drift_empty_bins.csv", "force", columns=(2, 1))
    model = langevin("drift_empty_bins.csv", "force", columns=(2, 1), missing="skip")
    np.testing.assert_allclose(model._curve(X - 2), -0.1 * (X - 2), atol=1e-12)
    with pytest.raises(ValueError, match=r"across a forbidden stretch.*missing='skip'"):
        process("drift_empty_bins.csv", "force", columns=(2, 1), missing="forbidden")


def test_a_ring_whose_end_bins_are_skipped():
    x = np.arange(5, 360, 10.0)
    phi = np.where(abs(x - 180) > 160, np.nan, np.sin(np.radians(x)))
    ring = lt.Process.from_samples((x, phi), 1, kind="potential", period=360, missing="skip")
    np.testing.assert_allclose(ring._phi(x + 720), np.sin(np.radians(x)), atol=0.01)
    with pytest.raises(ValueError, match="not one period=400"):
        lt.Process.from_samples((x, phi), 1, kind="potential", period=400, missing="skip")


def test_the_ends_of_a_ring_of_forces_are_merged():
    ring = langevin("ring_force_both_ends.dat", "force", period=2 * np.pi)
    assert "differ by 0.01, and are merged" in ring.reading
    np.testing.assert_allclose(ring._curve([-1e-9, 1e-9, 200 * np.pi]), 0.005, atol=1e-6)
    assert lt.solve(ring, "stationary", [0]).quantile(0.5) == pytest.approx(np.pi, abs=0.01)
    with pytest.warns(UserWarning, match="more than any other step"):
        lt.Langevin.from_samples((X, SLOPE), 2, kind="gradient", period=2)


@pytest.mark.parametrize("tilt", [0, 0.3])
def test_a_periodic_gradient_is_integrated(tilt):
    x = np.sort(np.random.default_rng(0).uniform(-0.03, 0.03, 40) + np.arange(40) * np.pi / 20)
    slope = np.cos(x) + np.cos(2 * x + 1) + tilt
    phi = lt.Process.from_samples((x, slope), 1, kind="gradient", period=2 * np.pi)._phi
    exact = np.sin(x) + np.sin(2 * x + 1) / 2 + tilt * x
    np.testing.assert_allclose(phi(x) - phi(x[0]), exact - exact[0], atol=0.005)
    assert phi(1 + 2 * np.pi) - phi(1) == pytest.approx(2 * np.pi * tilt, rel=1e-3, abs=1e-12)


def test_gnuplots_matrix_needs_its_indexing():
    with pytest.warns(UserWarning, match="as gnuplot does with indexing='xy'"):
        process("gnuplot_nonuniform.dat", dim=2)
    for indexing, least in ("xy", "(1, 11)"), ("ij", "(11, 1)"):
        assert least in process("gnuplot_nonuniform.dat", dim=2, indexing=indexing).reading


def test_two_words_do_not_swap_the_columns():
    with pytest.raises(ValueError, match=r"doubt.*as with columns=\(0, 1\)$"):
        process("two_word_comment.dat")
