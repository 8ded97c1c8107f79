"""Flights in the plane against reference values, exact laws and the solver."""

import functools
import json
import math

import numpy as np
import pytest
import validate
from loops import only
from scipy import stats
from support import ROOT, SIGMAS, cdf_deviation, deviation_from_solution, planar

import levytab as lt
from levytab._process.kernel import Kernel
from levytab._table.plane import tree

INF = math.inf
CASES = json.loads((ROOT / "tests" / "plane_cases.json").read_text())
each_case = pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['potential']}-{c['mu']}")
HEAVY = functools.partial(planar, "3ln(1 + x^2 + y^2)", 1, 0, INF, coarsen=0.03)
LANDSCAPES = {
    "valley": functools.partial(planar, "x^2 + 10(y - x^2)^2", 1, 0.02, 1),
    "walls": functools.partial(planar, "where(1 < x^2 + y^2 < 4, 0, inf)", 1, 0.02, 1, tol=0.01),
    "torus": functools.partial(planar, "2cos(x) + cos(x - y)", 1, 0.02, INF, period=2 * math.pi),
    "heavy": HEAVY,
}


@each_case
@pytest.mark.slow
def test_the_reference_cases(case):
    table = planar(case["potential"], case["mu"])
    paths = int(1.5e8 / table._tabulation.bulk_rate / case["times"][0])
    assert validate.planar_case(table, case, 1, paths, 0)[-1] < SIGMAS


@pytest.mark.slow
def test_a_sampler_with_too_many_long_jumps_fails(monkeypatch):
    rates = Kernel.rates

    def wrong(self, edges):
        longer = -np.diff(1 / np.clip(edges, 0.3, 1)) / -np.diff(1 / np.minimum(edges, 1))
        return rates(self, edges) * (1 + 0.05 * longer)

    monkeypatch.setattr(Kernel, "rates", wrong)
    table = lt.build(lt.Process(CASES[0]["potential"], 1, dim=2))
    assert validate.planar_case(table, CASES[0], 1, 450_000, 0)[-1] > SIGMAS


@each_case
@pytest.mark.slow
def test_the_solver(case):
    process = lt.Process(case["potential"], case["mu"], dim=2)
    exact = lt.solve(process, case["x0"], case["times"], refine=0.7)
    mean, squares = np.array(case["mean"]), np.array(case["xx_yy_xy"])
    np.testing.assert_allclose(exact.mean(), mean, atol=1e-3)
    np.testing.assert_allclose(exact.moment(2), squares[:, :2], atol=1e-3)
    np.testing.assert_allclose(
        exact.covariance()[:, 0, 1] + mean.prod(axis=1), squares[:, 2], atol=1e-3
    )
    np.testing.assert_allclose(exact.cdf(case["cdf_at"]), case["cdf"], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("potential", "options", "coarsen", "x0"),
    [
        ("(x^2 - 1)^2 + 3(y - x/2)^2", {"mu": 0.7, "eps1": 0, "eps2": INF}, 0.02, (2, -1)),
        ("cos(2pi x) + y^2", {"mu": 1.3, "eps1": 0.05, "period": (1, None)}, None, (7.5, 0.3)),
    ],
)
def test_simulation_and_solver_agree(potential, options, coarsen, x0):
    process = lt.Process(potential, dim=2, **options)
    run = lt.simulate(lt.build(process, coarsen=coarsen), x0, [1], 60_000)
    exact = lt.solve(process, x0, [1], coarsen=coarsen, refine=0.7)
    for axis in "xyr":
        assert deviation_from_solution(run.marginal(axis), exact.marginal(axis)) < SIGMAS
    assert (abs(run.covariance() - exact.covariance()) < SIGMAS * run.error.covariance()).all()


@pytest.mark.slow
@pytest.mark.parametrize("x0", [(2, -1), (600, 800)])
def test_the_mean_decays_exponentially_also_from_far_out(x0):
    run = lt.simulate(HEAVY(), x0, [0.3, 1], 40_000)
    expected = np.outer(np.exp(-run.times), x0)
    assert (abs(run.mean() - expected) < SIGMAS * run.error.mean()).all()


@pytest.mark.slow
def test_the_cauchy_law_with_its_tail():
    run = lt.simulate(planar("free", 1, 0, INF, coarsen=0.005), (0, 0), [0.5], 300_000)
    r = np.array([0.1, 0.5, 3, 100, 3000])
    assert cdf_deviation(run.marginal("r"), r, 1 - 0.5 / np.hypot(0.5, r)) < SIGMAS
    angle = np.arctan2(*run.positions[:, 0].T) / (2 * np.pi) + 0.5
    assert stats.kstest(angle, "uniform").pvalue > 2 * stats.norm.sf(SIGMAS)


@pytest.mark.slow
@pytest.mark.parametrize(("mu", "mean"), [(0.5, 0.8606822), (1, 0.6366198), (1.5, 0.4185669)])
def test_the_exit_time_from_a_disc(mu, mean):
    table = planar("free", mu, 0, INF, coarsen=0.005)
    exits = lt.first_passage(table, (0, 0), "x^2 + y^2 < 1", 50, 150_000 if mu < 1.5 else 70_000)
    assert exits.mean() == pytest.approx(mean, rel=0.01)
    assert (np.hypot(*exits.positions.T) >= 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", LANDSCAPES)
def test_a_stationary_start_stays(name):
    run = lt.simulate(LANDSCAPES[name](), "stationary", [0, 4], 50_000)
    x, y = run.positions.T
    # In each, a function of the position has a law that is known exactly.
    u = {
        "valley": lambda: stats.chi2(2).cdf(2 * x**2 + 20 * (y - x**2) ** 2),
        "walls": lambda: (x**2 + y**2 - 1) / 3,
        "torus": lambda: stats.vonmises(1).cdf((x - y) % (2 * np.pi) - np.pi),
        "heavy": lambda: 1 - (1 + x**2 + y**2) ** -2.0,
    }[name]()
    assert 0 <= u.min() < u.max() <= 1
    assert min(stats.kstest(row, "uniform").pvalue for row in u) > 2 * stats.norm.sf(SIGMAS)
    assert (x[0] != x[1]).all()
    if name != "torus":
        assert max(run.marginal(axis).distance().max() for axis in "xyr") < 2.5 / math.sqrt(50_000)


@pytest.mark.parametrize("name", LANDSCAPES)
def test_no_acceptance_exceeds_one(name):
    table, rng = LANDSCAPES[name]()._tabulation, np.random.default_rng(0)
    bounds, parts = table.bounds, table.pieces
    # From all over the table, and from the corners of its pieces, with the extreme lengths too.
    i = rng.integers(parts.floor.size, size=300_000)
    place = parts.low[:, i] + parts.size[:, i] * np.clip(rng.uniform(-0.3, 1.3, (2, i.size)), 0, 1)
    x, shell = place[0] + 1j * place[1], rng.integers(bounds.rates.size, size=i.size)
    near, far = bounds.edges[shell], np.minimum(bounds.edges[shell + 1], table.kernel.eps2)
    r = near + (np.minimum(far, 9 * near + 1) - near) * np.clip(
        rng.uniform(-0.3, 1.3, i.size), 0, 1
    )
    box = tree.look_up(table.tree, x)[1]
    g = np.exp(-table.height(x + r * np.exp(2j * np.pi * rng.random(i.size))) / 2)
    chance = np.minimum(g, bounds.sill[box]) / np.maximum(bounds.most[box, shell], 1e-38)
    assert 0.98 < chance.max() <= 1
    assert (r >= bounds.nearest[box])[g > bounds.sill[box]].all()
    left, bottom, width, height, most = bounds.cells[rng.integers(len(bounds.cells), size=9999)].T
    landing = left + width * rng.random(9999) + 1j * (bottom + height * rng.random(9999))
    assert (np.exp(-table.height(landing) / 2) <= most).all()


@pytest.mark.slow
def test_the_form_for_a_gpu():
    with only("gpu"):
        run = lt.simulate(HEAVY(), (30, 0), [0.3, 1], 4096)
    assert (abs(run.mean()[:, 0] - 30 * np.exp(-run.times)) < SIGMAS * run.error.mean()[:, 0]).all()
