"""With an automatic δ, a first passage is that of the true noise."""

import math
import re

import numpy as np
import pytest
from exit_problems import outcome
from scipy import special
from support import SIGMAS, built, planar

import levytab as lt

pytestmark = pytest.mark.slow
INF = math.inf


def true_noise(potential, mu):
    return built(potential, mu, 0, INF, coarsen="auto")


@pytest.mark.parametrize(
    ("potential", "mu", "end", "mean"),
    [("gaussian", 1.8, 1, 0.93164), ("free", 1.5, 0.1, 0.023788), ("free", 1.8, 0.1, 0.009454)],
)
@pytest.mark.parametrize(("engine", "paths"), [("numba", 100_000), ("jax", 25_000)])
def test_known_means(potential, mu, end, mean, engine, paths):
    exits = lt.first_passage(true_noise(potential, mu), 0, (-end, end), 100, paths, engine=engine)
    assert abs(exits.mean() - mean) < SIGMAS * exits.error.mean() < 0.028 * mean


def test_a_small_target_in_the_plane():
    table = planar("gaussian", 1.5, 0, INF, coarsen="auto")
    exits = lt.first_passage(table, (1, 0), "x^2 + y^2 > 0.02^2", 1e4, 5000)
    assert abs(exits.mean() - 7.67) < SIGMAS * exits.error.mean() < 0.6


@pytest.mark.parametrize(
    ("region", "engine"),
    [
        ("hypot(x, y) < 0.003", "numba"),
        ("(x^2 + y^2)^20 < 0.003^40", "numba"),
        ("1000x^2 + 1000y^2 < 0.009 and (y < 1 or x > 0)", "numba"),
        ("0.003^2 > x^2 + y^2", "jax"),
    ],
)
def test_a_disc_far_smaller_than_delta_however_it_is_written(region, engine):
    table = planar("free", 1.5, 0, INF, coarsen="auto")
    exits = lt.first_passage(table, (0, 0), region, 1, 5000, engine=engine)
    mean = 0.003**1.5 / 2**1.5 / math.gamma(1.75) ** 2
    assert abs(exits.mean() - mean) < SIGMAS * exits.error.mean()


@pytest.mark.parametrize("mu", [0.5, 1.5, 1.8])
def test_the_laws_of_blumenthal_getoor_and_ray(mu):
    table, beyond = true_noise("free", mu), np.array([1e-3, 0.02, 0.3, 5])
    exits = lt.first_passage(table, 0, (-0.02, 0.02), 100, 100_000)
    exact = special.betainc(mu / 2, 1 - mu / 2, (1 + beyond) ** -2) / 2
    miss = abs(exits.overshoot(0.02 * beyond) - exact)
    assert (miss < SIGMAS * exits.error.overshoot(0.02 * beyond)).all()
    exits = lt.first_passage(table, 0.016, (-0.02, 0.02), 100, 100_000)
    high = special.betainc(mu / 2, mu / 2, 0.9)
    assert abs(exits.splitting()[1] - high) < SIGMAS * exits.error.splitting()[1]


@pytest.mark.parametrize(
    ("process", "x0", "interval"),
    [
        (lt.Process("4(|x| > 1)", 1, 0, INF), 0, (-1, 1)),
        (lt.Process("where(x < 0, inf, x)", 1.5, 0, INF), 0.01, (-1, 0.03)),
        (lt.Process("sin(2pi x) - x", 1.6, 0, 1, period=1), 5.7, (5.5, 6)),
        (lt.Process("gaussian", 1.5, 0.02, 0.2), 0, (-0.2, 0.2)),
    ],
    ids=["steps at the ends", "a wall", "a tilt", "cut-offs"],
)
def test_other_landscapes_agree_with_the_solver(process, x0, interval):
    exits = lt.first_passage(lt.build(process, coarsen="auto"), x0, interval, 1e4, 30_000)
    exact = lt.mean_exit_time(process, x0, interval, coarsen="auto")
    assert abs(exits.mean() - exact) < SIGMAS * exits.error.mean()


def test_a_given_delta_keeps_its_law_and_says_how_biased_it_is():
    process, table = (
        lt.Process("gaussian", 1.8, 0, INF),
        built("gaussian", 1.8, 0, INF, coarsen=0.1),
    )
    with pytest.warns(UserWarning, match="bias of roughly") as said:
        exits = lt.first_passage(table, 0, (-1, 1), 100, 100_000)
    own = lt.mean_exit_time(process, 0, (-1, 1), coarsen=0.1)
    assert abs(exits.mean() - own) < SIGMAS * exits.error.mean()
    share = float(re.search(r"\+(\S+) %", str(said[0].message))[1]) / 100
    assert 0.5 < share / (own / 0.93164 - 1) < 2


def test_the_error_holds_the_bias_where_delta_cannot_shrink(tmp_path):
    table = lt.build(lt.Process.from_rates("1 / (pi z^2)", 0, INF), coarsen="auto")
    with pytest.warns(UserWarning, match="bias of roughly"):
        lt.first_passage(table, 0, (-0.03, 0.03), 100, 100_000).save(tmp_path / "exits.npz")
    exits = lt.load(tmp_path / "exits.npz")
    assert 0.02 * 0.03 < abs(exits.mean() - 0.03) < 2 * exits.error.mean() < 0.25 * 0.03


@pytest.mark.parametrize("seed", range(8))
def test_random_problems(seed):
    found = outcome(seed, 20_000, widest=1)
    assert abs(found.off) < SIGMAS * found.error < 0.06
