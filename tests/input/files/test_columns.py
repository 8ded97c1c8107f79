"""Names that point at the wrong column. The landscape is U = x⁴ − 2x² + 0.3x."""

import numpy as np
import pytest

from levytab._input.files import samples

X = np.linspace(-2, 2, 81)
U, FORCE, ROWS = X**4 - 2 * X**2 + 0.3 * X, 4 * X - 4 * X**3 - 0.3, np.arange(1, 82)


@pytest.fixture
def read(tmp_path):
    def saved_and_read(title, *columns, kind="potential", **how):
        np.savetxt(tmp_path / "a.csv", np.column_stack(columns), "%f", ",", "\n", title, "", "")
        found = samples.read(tmp_path / "a.csv", kind, 1, **how)
        return np.array([found.places[:, 0], found.values])

    return saved_and_read


def check(found, x=X, values=U):
    np.testing.assert_allclose(found, [x, values], atol=1e-6)


def check_question(read, title, *columns, right, **how):
    with pytest.raises(ValueError, match=rf"as with columns=\({right[0]}, {right[1]}\)$"):
        read(title, *columns, **how)
    check(read(title, *columns, chosen=right, **how), *(columns[i] for i in right))


@pytest.mark.parametrize(
    "title", ["r,E,F", "x,Epot,F", "x,W,F", "r (nm),E (kJ/mol),F (kJ/mol/nm)", "z,A,F_z", "x,E,G"]
)
def test_a_letter_on_the_slope_is_no_energy(read, title):
    check(read(title, X, U, FORCE))
    noisy = FORCE + np.random.default_rng(0).normal(0, 2, X.size)
    for energy, force in (U, 1.66 * FORCE), (U, noisy), (np.cos(X), np.sin(X)), (-X, 1 + 0 * X):
        check_question(read, title, X, energy, force, right=(0, 1))


@pytest.mark.parametrize(
    "title",
    [
        "No.,d (nm),Energy",
        "Step,Displacement,Energy",
        "Frame,Bond length,Energy",
        "i,Extension (nm),Energy",
        "Messung,Abstand,Energy",
    ],
)
def test_row_numbers_beside_a_coordinate(read, title):
    for x in X, X**3 + X:
        check_question(read, title, ROWS, x, U, right=(1, 2))


def test_a_counter_in_other_layouts(read):
    check_question(read, "Step,Energy,Stretch", 100 * ROWS, U, X, right=(2, 1))
    check_question(read, "i,Extension,Force", ROWS, X, FORCE, right=(1, 2), kind="force")


@pytest.mark.parametrize(
    "title",
    [
        "x,A,V_bias",
        "x,W(x),bias potential",
        "x,E,Kinetic energy",
        "x,profile,restraint energy",
        "x,E,Coulomb energy",
    ],
)
def test_a_part_of_the_energy_is_not_taken_by_its_name(read, title):
    check_question(read, title, X, U, -0.9 * U, right=(0, 1))


def test_names_that_leave_no_doubt(read):
    other = np.cos(7 * X) + 2
    for title in "x,E,F", "x,visits,Gibbs energy", "x,W,Free energy", "x,count,bias potential":
        check(read(title, X, other, U))
    check(read("x,F,W", X, np.cos(X), -np.sin(X)), values=np.cos(X))
    square_well = 1.0 * (abs(X) > 0.4)
    check(read("x,shifted,V", X, X + 2, square_well), values=square_well)
    check(read("site,visits,Energy", ROWS, other, U), ROWS)
    check(read("site,Energy,height", ROWS, U, X), ROWS)
    check(read("Step,Energy,T", ROWS, U, 0 * X + 300), ROWS)


@pytest.mark.parametrize(
    "name",
    ["F = -dU/dx", "F=−dU/dx", "F = -(dU/dx)", "F (-dU/dx)", "F = -∇U", "F = -U'(x)", "F = -kx"],
)
def test_a_force_that_is_named_by_its_formula(read, name):
    check(read(f"x,{name}", X, FORCE, kind="force"), values=FORCE)


@pytest.mark.parametrize("name", ["G = dU/dx", "dU/dx = -F", "slope - dU/dx", "energy-gradient"])
def test_a_dash_is_no_sign(read, name):
    check(read(f"x,{name}", X, -FORCE, kind="gradient"), values=FORCE)
