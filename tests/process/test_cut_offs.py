"""Default cut-offs that mislead warn, and true noise of every kind takes one step."""

import math

import numpy as np
import pytest
from scipy import stats
from support import ROOT, SIGMAS, built, cdf_deviation

import levytab as lt

INF = math.inf


def stable(mu, beta):
    """The law at t = 1 for w = (1 + β sign z) / |z|^(1+mu)."""
    scale = (-2 * math.gamma(-mu) * math.cos(math.pi * mu / 2)) ** (1 / mu)
    return stats.levy_stable(mu, beta, scale=scale)


def test_a_default_eps1_that_drops_the_variance():
    with pytest.warns(UserWarning, match="default eps1=0.001 drops 9.%") as caught:
        cut = lt.solve(lt.Process("gaussian", 1.99), 0, [0.25], refine=0.3)
    assert caught[0].filename == __file__
    chosen = lt.solve(lt.Process("gaussian", 1.99, eps1=0.001), 0, [0.25], refine=0.3)
    true = lt.solve(lt.Process("gaussian", 1.99, eps1=0), 0, [0.25], refine=0.3)
    found = [float(exact.moment(2)[0]) for exact in (cut, chosen, true)]
    assert found == pytest.approx([0.031, 0.031, 0.314], abs=1e-3)


def test_default_cut_offs_that_do_not_suit_the_width():
    path = ROOT / "tests/inputs/narrow_nm.dat"
    with pytest.warns(UserWarning, match="default eps1"):
        lt.relaxation_rates(lt.Process.from_samples(path, 1.2, kind="potential"), 1)
    suited = lt.Process.from_samples(path, 1.2, 2e-6, kind="potential")
    assert lt.relaxation_rates(suited, 1) == pytest.approx(2108, rel=1e-3)
    with pytest.warns(UserWarning, match="default eps2"):
        lt.build(lt.Process("(x / 300)^2", 1), tol=0.03)
    with pytest.warns(UserWarning, match="default eps1"):
        lt.mean_exit_time(lt.Process("free", 1), 0, (-0.002, 0.002))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("w", "coarsen", "law"),
    [
        ("(z>0)/abs(z)^1.5", 0.01, stats.levy(scale=2 * math.pi)),
        ("(z>0)*exp(-abs(z))/abs(z)", 0.001, stats.gamma(1)),
        ("(1+0.5*sign(z))/abs(z)^1.7", "auto", stable(0.7, 0.5)),
        ("(1-0.8*sign(z))/abs(z)^2.5", 0.05, stable(1.5, -0.8)),
        ("(z>0)/z^2", 0.02, stats.levy_stable(1, 1, 1 - np.euler_gamma, math.pi / 2)),
    ],
)
def test_one_sided_and_skewed_noise(w, coarsen, law):
    process, x = lt.Process.from_rates(w, 0, INF), np.array([-3, 0.3, 1, 3, 30])
    run = lt.simulate(lt.build(process, coarsen=coarsen), 0, [1], 100_000)
    assert cdf_deviation(run, x, law.cdf(x)) < SIGMAS
    np.testing.assert_allclose(
        lt.solve(process, 0, [1], refine=0.5).cdf(x)[0], law.cdf(x), atol=1e-3
    )


def test_a_finite_rate_needs_no_coarsening():
    process = lt.Process.from_rates("exp(-z^2/2)", 0, INF)
    table = lt.build(process)
    assert sum(table.rates(0)) == pytest.approx(math.sqrt(2 * math.pi), rel=1e-3)
    assert lt.build(process, coarsen="auto").coarsen is None
    run = lt.simulate(table, 0, [1], 50_000)
    assert abs(run.moment(2) - math.sqrt(2 * math.pi)) < SIGMAS * run.error.moment(2)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "mu"), [("gaussian", 0.5), ("x^4 - 2x^2", 1.5)])
def test_the_automatic_coarsening_has_little_bias(name, mu):
    assert lt.coarsening_bias(lt.Process(name, mu, 0, INF), 0, [1], coarsen="auto") < 2e-4


def test_the_automatic_coarsening_says_when_it_is_too_coarse(tmp_path):
    built("free", 1, 0, INF, coarsen="auto").save(tmp_path / "table.npz")
    table = lt.load(tmp_path / "table.npz")
    assert table.coarsen == 0.01
    with pytest.warns(UserWarning, match="too coarse for a time"):
        lt.simulate(table, 0, [0.001], 100)
    exits = lt.first_passage(table, 0, (-0.02, 0.02), 1, 100_000)  # for which δ shrinks
    assert exits.mean() == pytest.approx(0.02, rel=0.015)
