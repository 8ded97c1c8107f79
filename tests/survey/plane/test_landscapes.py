"""Every way to give a landscape in the plane, and the error of its table."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import levytab as lt

X, Y = np.linspace(-2, 2, 41), np.linspace(-1, 3, 33)
GRID = X[:, None] ** 2 + (Y - 1) ** 2 + 0.5 * X[:, None] * Y
ROWS = np.array([*(a.ravel() for a in np.meshgrid(X, Y, indexing="ij")), GRID.ravel()]).T


def process(potential, **options):
    return lt.Process(potential, 1, 0.01, dim=2, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("potential", "centre", "size"),
    [
        ("(1 - x)^2 + 100(y - x^2)^2", (1, 1), 2),
        ("200(x - y)^2 + (x + y)^2 / 4", (0, 0), 2),
        ("((x - 300)^2 + (y + 50)^2) / 0.01", (300, -50), 0.3),
        ("50min((x - 5)^2 + y^2, (x + 5)^2 + (y - 3)^2)", (-5, 3), 0.4),
        ("x^2 + y^2 - 3exp(-((x - 0.7)^2 + (y - 0.4)^2) / 1e-4)", (0.7, 0.4), 0.02),
        ("4((x^2 + y^2)^-6 - (x^2 + y^2)^-3)", (0, 0), 2),
        ("(x / 1e-9)^4 + |y / 1e-9|", (0, 0), 2e-9),
    ],
)
def test_tol_bounds_the_error_of_phi(potential, centre, size):
    own = lt.Process(potential, 1, size / 100, size, dim=2)
    table = lt.build(own)
    x, y = np.array(centre)[:, None] + size * np.random.default_rng(0).uniform(-1, 1, (2, 200_000))
    true = own._surface(x, y)
    low = true < true.min() + 15
    missed = table._tabulation.height(x + 1j * y)[low] - true[low]
    # A rate has half the difference of two such errors.
    assert np.ptp(missed) / 2 < table.error <= table.tol


def test_all_ways_to_give_one_well_agree(tmp_path):
    scans = "\n\n".join(
        "\n".join(f"{x} {y} {2 * e} 1 {x}" for x, y, e in ROWS[j::33]) for j in range(33)
    )
    (tmp_path / "fes.dat").write_text("#! FIELDS a b file.free der_a der_b\n" + scans)
    how = {"mu": 1, "kind": "potential", "dim": 2}
    covariance = np.linalg.inv([[2, 0.5], [0.5, 2]])
    processes = [
        process("x^2 + (y - 1)^2 + x y / 2"),
        process(lambda x, y: math.pow(x, 2) + (y - 1) ** 2 + x * y / 2),
        process(stats.multivariate_normal(covariance @ [0, 2], covariance)),
        lt.Process.from_density("exp(-x^2 - (y - 1)^2 - x y / 2)", 1, dim=2),
        lt.Process.from_samples((X, Y, GRID), **how),
        lt.Process.from_samples((*np.meshgrid(X, Y), GRID.T), **how),
        lt.Process.from_samples(ROWS[::-1], **how),
        lt.Process.from_samples(pd.DataFrame(ROWS[:, ::-1], columns=["F", "y", "x"]), **how),
        lt.Process.from_samples((X, Y, np.exp(-GRID)), 1, kind="density", dim=2),
        lt.Process.from_samples(tmp_path / "fes.dat", kT=2, **how),
    ]
    x, y = np.random.default_rng(0).uniform(-1, 1.8, (2, 50))
    for own in processes:
        # A chord over a step h lies up to h² / 4 above a parabola.
        most = 1e-12 if own._surface.grid is None else (0.1**2 + 0.125**2) / 4
        assert np.ptp(own._surface(x, y) - processes[0]._surface(x, y)) < most, own.label
    assert processes[-1]._surface([2.01], [0])[0] == np.inf


@pytest.mark.parametrize("closed", [False, True])
def test_samples_on_a_torus(closed):
    angle = np.linspace(-180, 180, 24 + closed, endpoint=closed)
    values = np.cos(np.radians(angle))[:, None] + np.sin(np.radians(angle))
    phi = lt.Process.from_samples((angle, angle, values), 1, kind="potential", period=360, dim=2)
    x, y = np.random.default_rng(0).uniform(-900, 900, (2, 200))
    np.testing.assert_allclose(
        phi._surface(x, y), np.cos(np.radians(x)) + np.sin(np.radians(y)), atol=0.02
    )


def test_lone_bins_keep_their_mass():
    counts = np.zeros((5, 5))
    counts[1, 1], counts[3, 2] = 40, 60
    own = lt.Process.from_samples((range(5), range(5), counts), 1, 0.01, kind="density", dim=2)
    assert lt.build(own, 0.01)._scene.marginals["x"].cdf(np.array(2.0)) == pytest.approx(
        0.4, abs=0.01
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lt.build(process("-x")), "falls without bound"),
        (lambda: lt.build(process("sqrt(x) + y^2")), "NaN"),
        (lambda: lt.build(process("sin(2pi x) - x y", period=1)), "does not repeat"),
        (lambda: lt.build(process("-x", eps2=math.inf, period=1)), "choose eps2 below"),
        (lambda: lt.build(process("x^2 + y^2 - 1 / sqrt(x^2 + y^2)")), "too fine"),
        (lambda: lt.build(process("x^2 + y^2"), domain=(0, 1)), "not a rectangle"),
        (lambda: lt.build(lt.Process("free", 1, 0, dim=2)), "coarsen"),
        (lambda: lt.build(process("free"), 1e-5), "in the plane"),
        (lambda: lt.Process("x", 1, dim=3), "dim=3"),
        (lambda: lt.Process.from_rates("1", dim=2), "only on the line"),
        (lambda: lt.solve(process("free", eps2=math.inf), (0, 0), [1]), "cannot resolve"),
        (lambda: lt.solve(process("gaussian"), (0, 0), [1e-4, 1]), "cannot resolve"),
        (lambda: lt.solve(process("gaussian"), (9, 0), [1]), "start lower"),
        (
            lambda: lt.solve(process("gaussian"), (0, 0), [1], domain=[(-1, 1)] * 2, refine=0.5),
            "reaches the edge",
        ),
        (lambda: lt.solve(process("gaussian"), 0, [1]), "no start in the plane"),
        (lambda: lt.Process.from_samples(ROWS[1:], 1, kind="potential", dim=2), "fill a grid"),
        (lambda: lt.Process.from_samples(ROWS, 1, kind="potential", columns=(0, 2)), "dim=2"),
        (
            lambda: lt.Process.from_samples(
                (range(2000), range(2000), np.zeros((2000, 2000))), 1, kind="potential", dim=2
            ),
            "past the limit",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
