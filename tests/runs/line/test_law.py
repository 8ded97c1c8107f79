"""The simulated law against reference values, closed forms and the solver."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from loops import only
from scipy import stats
from support import (
    CASES,
    SIGMAS,
    built,
    c_mu,
    cdf_deviation,
    deviation_from_solution,
    each_case,
    python,
    stored,
)

import levytab as lt

INF = math.inf


def deviation_from_reference(table, case, count, paths):
    run = lt.simulate(table, 0.0, case["times"][:count], paths, seed=1)
    second = np.array(case["second_moment"][:count])
    error = np.sqrt((np.array(case["fourth_moment"][:count]) - second**2) / paths)
    moments = np.abs((run.positions**2).mean(axis=0) - second) / error
    means = np.abs(run.positions.mean(axis=0)) / np.sqrt(second / paths)
    return max(*moments, *means, cdf_deviation(run, case["cdf_at"], case["cdf"][:count]))


@each_case
@pytest.mark.parametrize(("engine", "work"), [("numba", 6e8), ("jax", 1e8), ("gpu", 1e7)])
@pytest.mark.slow
def test_the_papers_cases(case, engine, work):
    table = stored(case["target"], case["mu"])
    jumps = table._tabulation.bulk_rate * np.array(case["times"])
    count = max(int((jumps < (1500 if engine == "gpu" else 2e4)).sum()), 1)
    paths = min(int(work / jumps[count - 1]), 400_000)
    paths = min(paths, 16_384) if engine == "gpu" else paths  # one width, to compile it once
    with only(engine):
        assert deviation_from_reference(table, case, count, paths) < SIGMAS


@pytest.mark.parametrize("engine", ["numba", "jax"])
@pytest.mark.parametrize(
    ("rate", "right"),
    [
        ("exp(-z^2/2 - x z) / (pi z^2)", True),
        ("exp(-z^2/2 + x z) / (pi z^2)", False),  # the paper's misprint
        ("exp(-z^2/2 - x z) / (pi z^2) * (1 + 0.05(|z| > 0.3))", False),
    ],
)
def test_wrong_samplers_fail(rate, right, engine):
    table = lt.build(lt.Process.from_rates(rate), domain=(-8, 8))
    with only(engine):
        assert (deviation_from_reference(table, CASES[1], 1, 400_000) < SIGMAS) == right


@pytest.mark.parametrize(
    ("table", "law", "t"),
    [
        (lambda: stored("gaussian", 0.5), stats.norm(scale=0.5**0.5), 10),
        (lambda: stored("cauchy", 1), stats.cauchy(), 1),
        (lambda: built("gaussian", 1.5, coarsen=0.05), stats.norm(scale=0.5**0.5), 2),
    ],
)
def test_a_stationary_start_stays_stationary(table, law, t):
    run = lt.simulate(table(), "stationary", [0, t], 400_000, seed=2)
    p = np.array([1e-4, 1e-3, 0.02, 0.2, 0.5, 0.8, 0.98, 0.999, 0.9999])
    assert cdf_deviation(run, law.ppf(p), p) < SIGMAS
    assert (run.positions[:, 0] != run.positions[:, 1]).all()


def test_observation_times_do_not_change_the_law():
    case = CASES[0]  # at mu = 0.5 most of these intervals hold no jump at all
    run = lt.simulate(stored("gaussian", 0.5), 0.0, np.linspace(0, 1, 101), 50_000, seed=3)
    expected = np.zeros((101, 8))
    expected[[20, 100]] = case["cdf"][:2]
    assert cdf_deviation(run, case["cdf_at"], expected) < SIGMAS
    still = math.exp(-0.05 * sum(stored("gaussian", 0.5).rates(0.0)))
    assert abs((run.positions[:, 5] == 0).mean() - still) < SIGMAS * math.sqrt(still / run.paths)


@pytest.mark.slow
@pytest.mark.parametrize("coarsen", [None, 0.05])
def test_walkers_on_the_flank_of_a_steep_wall(coarsen):
    """In a crowd, or so few that they go one at a time."""
    table, x0, times = built("x^4 - 2x^2", 0.5, coarsen=coarsen), 1.85, [0.05, 0.5]
    exact = lt.solve(lt.Process("x^4 - 2x^2", 0.5), x0, times, coarsen=coarsen)
    assert deviation_from_solution(lt.simulate(table, x0, times, 400_000, 8), exact) < SIGMAS
    few = [lt.simulate(table, x0, times, 12, seed) for seed in range(600)]
    joined = dataclasses.replace(few[0], positions=np.concatenate([run.positions for run in few]))
    assert deviation_from_solution(joined, exact) < SIGMAS


@pytest.mark.parametrize("mu", [1, 1.5])
def test_a_steep_double_well(mu):
    process = lt.Process("5(x^2 - 1)^2", mu)
    table, times = lt.build(process), [0.02, 0.1]
    exact = lt.solve(process, 0.6, times)
    assert deviation_from_solution(lt.simulate(table, 0.6, times, 200_000, 9), exact) < SIGMAS


def test_short_jumps_still_count_far_from_the_origin():
    run = lt.simulate(stored("cauchy", 1), 1e9, [1], 20_000, seed=4)
    squares = (run.positions[:, 0] - 1e9) ** 2
    assert abs(squares.mean() - 2 * c_mu(1) * 0.999) < SIGMAS * stats.sem(squares)
    assert (squares > 0).all()


@pytest.mark.parametrize("mu", [0.5, 1, 1.5])
@pytest.mark.slow
def test_free_flights_are_stable(mu):
    run = lt.simulate(built("free", mu, 0, INF, coarsen=0.02), 0.0, [1], 200_000, seed=5)
    for k in (0.1, 0.7, 2):
        waves = np.cos(k * run.positions[:, 0])
        assert abs(waves.mean() - math.exp(-(k**mu))) < SIGMAS * stats.sem(waves)
    far = (c_mu(mu) / mu / 5e-4) ** (1 / mu)  # where the tail is its power law, within 0.1 %
    assert cdf_deviation(run, [-far, far], [5e-4, 1 - 5e-4]) < SIGMAS
    assert cdf_deviation(run, [-3, 0.4], stats.levy_stable.cdf([-3, 0.4], mu, 0)) < SIGMAS


@pytest.mark.parametrize(("mu", "second"), [(0.5, 0.2794), (1, 0.4069), (1.5, 0.4684)])
@pytest.mark.slow
def test_gaussian_target_without_cut_offs(mu, second):
    table = built("gaussian", mu, 0, INF, coarsen=0.05, domain=(-6, 6))
    run = lt.simulate(table, 0.0, [1], 300_000, seed=6)
    assert abs(run.moment(2)[0] - second) < SIGMAS * run.error.moment(2)[0]


@pytest.mark.parametrize(("engine", "paths"), [("numba", 10**6), ("jax", 10**6), ("gpu", 16_384)])
@pytest.mark.slow
def test_the_mean_decays_exponentially_without_cut_offs(engine, paths):
    table, times = built("quadratic-cauchy", 1, 0, INF, coarsen=0.05), np.array([0.3, 1, 2.5])
    with only(engine):
        x = lt.simulate(table, 3.0, times, paths, seed=10).positions
    assert (abs(x.mean(axis=0) - 3 * np.exp(-times)) < SIGMAS * stats.sem(x)).all()


X = np.linspace(-2, 2, 21)
LANDSCAPES = {
    "steep wall": (lt.Process("x^4", 1), 3.0, [1e-14, 0.01, 0.3], {"domain": (-2.6, 3.1)}),
    "cliff": (lt.Process("x^100", 0.7), 0.9, [0.3, 2], {}),
    "uniform": (lt.Process(stats.uniform(-1, 2), 0.7), 0.9, [0.3, 2], {}),
    "gamma": (lt.Process(stats.gamma(2), 0.7), 0.2, [0.3, 2], {}),
    "two rooms": (
        lt.Process("where(| |x| - 0.6| < 0.4, 0, inf)", 1.5, 0, INF),
        0.5,
        [0.3],
        {"coarsen": 0.05},
    ),
    "step": (lt.Process("x^2 + 2(x > 0.3)", 0.8), 0.35, [0.3, 2], {}),
    "samples": (lt.Process.from_samples((X, np.cos(3 * X)), 0.7, kind="potential"), 1.5, [2], {}),
    "tilted lattice": (lt.Process("sin(2pi x) - x", 1, period=1), -7.3, [0.3, 3], {}),
    "cages": (lt.Process("where(mod(x, 1) < 0.4, inf, 0)", 0.5, period=1), 0.5, [2], {}),
    "sawtooth": (lt.Process("2 mod(x, 1)", 0.6, period=1), 0.1, [2], {}),
    "tempered and skewed": (
        lt.Process.from_rates("exp(-|z|) (2 + sign(z)) / |z|^1.5", 1e-3, INF),
        0.0,
        [0.5],
        {},
    ),
    "no detailed balance": (
        lt.Process.from_rates("(1 - 0.8 tanh(x z)) / (3 z^2)", 0),
        1.0,
        [1],
        {"coarsen": 0.05},
    ),
    "narrow": (lt.Process("((x - 50) / 0.01)^2", 1, 1e-5, 1e-2), 50.005, [0.002, 0.01], {}),
    "wide": (lt.Process("(x / 1000)^2", 1, 1, 1000), 500.0, [200, 1000], {}),
    "scalar function": (
        lt.Process(lambda x: math.exp(x) - x if x > 0 else 1 + x * x, 0.7),
        0.0,
        [1],
        {"domain": (-5, 3.5)},
    ),
}


@pytest.mark.parametrize("name", LANDSCAPES)
@pytest.mark.slow
def test_landscapes_agree_with_the_solver(name, tmp_path):
    process, x0, times, options = LANDSCAPES[name]
    lt.build(process, **options).save(tmp_path / "table.npz")
    table, exact = (
        lt.load(tmp_path / "table.npz"),
        lt.solve(process, x0, times, refine=0.4, **options),
    )
    for seed, engine in enumerate(["numba", "jax"], 7):
        run = lt.simulate(table, x0, times, 30_000, seed, engine=engine)
        assert deviation_from_solution(run, exact) < SIGMAS
        if process._phi is not None:
            assert np.isfinite(process._phi(run.positions)).all()


@pytest.mark.slow
def test_tables_run_in_a_new_process(tmp_path):
    names = ["uniform", "tilted lattice", "tempered and skewed"]
    found = []
    for name in names:
        table = lt.build(LANDSCAPES[name][0])
        table.save(tmp_path / name)
        found.append(str(lt.simulate(table, 0.1, [0.1], 50).positions.sum()))
    code = """
        import sys, levytab as lt
        for path in sys.argv[1:]:
            print(lt.simulate(lt.load(path), 0.1, [0.1], 50).positions.sum())
    """
    assert python(code, *(tmp_path / name for name in names)).split() == found


@pytest.mark.slow
def test_jumps_over_many_periods_keep_the_stationary_phase():
    table = lt.build(lt.Process("2 sin(2pi x)", 0.3, 0.01, INF, period=1), tol=3e-3)
    for engine in "numba", "jax":
        run = lt.simulate(table, "stationary", [3], 100_000, seed=8, engine=engine)
        x = run.positions[abs(run.positions) < 1e12]
        waves, exact = np.sin(2 * np.pi * x), -0.697775  # −I₁(2) / I₀(2)
        assert (abs(x) > 100).mean() > 0.1
        assert abs(waves.mean() - exact) < SIGMAS * stats.sem(waves)


@pytest.mark.slow
@settings(max_examples=4)
@example(mu=0.1, eps1=1e-4, eps2=2.0, shape=(0.5, 1.0, 2.0, 0.3))
@example(mu=1.95, eps1=1e-2, eps2=0.5, shape=(1.0, -0.7, 3.0, -1.0))
@given(
    mu=st.floats(0.1, 1.95),
    eps1=st.floats(3e-3, 0.1),
    eps2=st.floats(0.3, 3),
    shape=st.tuples(st.floats(0.3, 2), st.floats(-1, 1), st.floats(1, 4), st.floats(-2, 2)),
)
def test_random_smooth_potentials(mu, eps1, eps2, shape):
    a, b, k, centre = shape
    process = lt.Process(lambda x: a * (x - centre) ** 2 + b * np.sin(k * x), mu, eps1, eps2)
    run = lt.simulate(lt.build(process), centre + 0.5, [0.3, 2], 30_000, seed=9)
    assert (
        deviation_from_solution(run, lt.solve(process, centre + 0.5, [0.3, 2], refine=0.4)) < SIGMAS
    )


@pytest.mark.parametrize(("count", "t_max"), [(3, 800), (40, 30), (900, 30)])
@pytest.mark.parametrize("engine", ["numba", "jax"])
def test_sample_paths_follow_the_papers_steps(count, t_max, engine):
    table = stored("gaussian", 0.5)
    paths = lt.sample_paths(table, 0.0, t_max, count, seed=0, engine=engine)
    waits, quantiles = [], []
    for t, x in list(paths)[-40:]:
        assert (t[0], x[0]) == (0, 0)
        assert t[-1] < t_max
        steps, (w1, w2) = np.diff(x), table.rates(x[:-1])
        assert (abs(steps) > 1e-3 - 1e-12).all()
        assert (abs(steps) <= 1).all()
        waits.append(np.diff(t) * (w1 + w2))
        beyond = table._tabulation.rate_beyond(x[:-1], (steps > 0).astype(int), abs(steps)) / (
            w1 + w2
        )
        quantiles.append(np.where(steps > 0, 1 - beyond, beyond))
    threshold = 2 * stats.norm.sf(SIGMAS)
    assert stats.kstest(np.concatenate(waits), "expon").pvalue > threshold
    assert stats.kstest(np.concatenate(quantiles), "uniform").pvalue > threshold
    assert len({(t[1], x[1]) for t, x in paths}) == count
