"""An automatic δ follows the question: early times, short legs, quick exits, wells and barriers."""

import functools
import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import jax
import numpy as np
import pytest
from loops import only
from scipy import integrate, stats
from support import SIGMAS, cdf_deviation

import levytab as lt
from levytab._kinds.of import kind_of
from levytab._loops.block import Course
from levytab._loops.langevin import ladder

INF, PATHS = math.inf, 20_000
OTHER_ENGINES = [pytest.param(name, marks=pytest.mark.slow) for name in ("jax", "gpu")]


@functools.cache
def built(potential, mu, **noise):
    return lt.build(lt.Langevin(potential, mu, **noise))


def assert_share(hits, exact):
    assert abs(np.mean(hits) - exact) < SIGMAS * math.sqrt(exact * (1 - exact) / np.size(hits))


@pytest.mark.parametrize("engine", ["numba", *OTHER_ENGINES])
def test_the_steps_of_a_closely_watched_run(engine):
    with only(engine):
        run = lt.simulate(built("free", 1), 0, 1 + 0.01 * np.arange(1000), 100)
    short = np.abs(np.diff(run.positions)) < 0.01
    assert_share(short, 0.5)
    assert_share(short[:, :-1:2] & short[:, 1::2], 0.25)


def test_each_leg_has_its_own_delta():
    legs = np.array([1e-12, 3, 1e-6, 0.02, 1e-9])
    x = lt.simulate(built("free", 1), 0, np.append(0, np.cumsum(legs)), PATHS).positions
    for steps in (np.diff(x) / legs).T:
        assert_share(steps < 1, 0.75)


@pytest.mark.parametrize("t", [1e-6, 1e-20])
def test_an_early_time(t):
    assert cdf_deviation(lt.simulate(built("free", 1), 0, [t], PATHS), [t], [0.75]) < SIGMAS


def test_a_time_too_early_for_float32_warns():
    with pytest.warns(UserWarning, match="float32"):
        lt.simulate(built("free", 1), 0, [1e-40], 100)


@pytest.mark.parametrize("x0", [0, np.zeros(PATHS), stats.norm(0, 1e-9), "stationary"], ids=type)
def test_any_kind_of_start(x0):
    before, after = lt.simulate(built("x^2/2", 2), x0, [0, 1e-4], PATHS).positions.T
    assert_share(after - before * math.exp(-1e-4) < 2e-4**0.5, stats.norm.cdf(1))


def test_an_early_time_at_a_wall():
    x = lt.simulate(built("where(x >= 0, x, inf)", 2), 0, [1e-10], PATHS).positions
    assert_share(x < 2e-10**0.5, 2 * stats.norm.cdf(1) - 1)


def test_the_longest_jumps_of_a_short_leg():
    x = lt.simulate(built("free", 1), 0, [1e-9], 10**6).positions
    assert_share(np.abs(x) > 1e-9 * 2e4, 2 / math.pi / 2e4)


@pytest.mark.parametrize("engine", ["numba", *OTHER_ENGINES])
def test_advance_with_a_known_and_a_traced_dt(engine):
    def move(dt):
        return lt.advance(built("x^2/2", 2), jax.random.key(0), np.zeros(8000), dt)

    dt = np.resize([1e-4, 1e-12], 8000)
    with only(engine):
        for x in move(dt), jax.jit(move)(dt):
            for share in np.asarray(x < np.sqrt(2 * dt)).reshape(-1, 2).T:
                assert_share(share, stats.norm.cdf(1))


def test_whole_paths_of_a_short_time():
    ends = [x[-1] for _, x in lt.sample_paths(built("free", 1), 0, 1e-6, 2000)]
    assert_share(np.less(ends, 1e-6), 0.75)


@pytest.mark.parametrize("engine", ["numba", *OTHER_ENGINES])
@pytest.mark.parametrize(("speed", "way"), [(1e4, 1), (4e6, 1e-6)])
def test_an_exit_by_a_fast_drift(speed, way, engine):
    with only(engine):
        exits = lt.first_passage(built(f"-{speed} x", 2), 0, (-INF, way), 1, 5000)
    exact = stats.invgauss(2 / (speed * way), scale=way**2 / 2)
    for share in 0.03, 0.5, 0.9:
        assert_share(exits.times < exact.ppf(share), share)
    assert abs(exits.mean() - way / speed) < SIGMAS * exits.error.mean()


def test_exits_from_starts_at_very_different_distances():
    way = np.resize([1e-9, 1e-3], 10_000)
    times = lt.first_passage(built("free", 2), -way, (-INF, 0), 1e-5, way.size).times
    for scaled in (times / way**2).reshape(-1, 2).T:
        for t in 0.06, 1:
            assert_share(scaled < t, math.erfc(0.5 / math.sqrt(t)))


def test_ends_at_extreme_distances():
    assert lt.first_passage(built("x^2/2", 2), 0, (-1e300, 1), 99, 50).exited.all()
    with pytest.warns(UserWarning, match="bias of roughly"):
        lt.first_passage(built("x^2/2", 2), -1e-300, (-1, 0), 99, 50)


def test_no_overshoot_on_a_side_with_no_jumps():
    exits = lt.first_passage(built("free", 1.2, beta=-1), 0.5, (0, 1), 99, PATHS)
    assert exits.overshoot(1e-12)[1] == 0
    assert_share(exits.positions == 1, 0.5**0.2)  # the ratio of the scale function x^(mu − 1)


def brownian_exit_time(potential, end):
    """From 0, by quadrature."""
    x = np.linspace(-6, end, 200_001)
    energy = eval(potential.replace("^", "**"), {"x": x, "tanh": np.tanh})
    behind = integrate.cumulative_trapezoid(np.exp(-energy), x, initial=0)
    return integrate.trapezoid((np.exp(energy) * behind)[x >= 0], x[x >= 0])


@pytest.mark.parametrize(
    ("text", "end", "paths"),
    [
        ("x^2/2 + 2*tanh((x - 1)/0.01)", 1.05, 700),
        pytest.param("x^2/2", 3.5, 40_000, marks=pytest.mark.slow),
    ],
)
def test_the_bias_over_a_barrier_stays_near_tol(text, end, paths):
    """A large tol makes the table's δ long, so that few paths would show its bias."""
    table = lt.build(lt.Langevin(text, 2), tol=0.03)
    exits = lt.first_passage(table, 0, (-INF, end), 1e5, paths)
    exact = brownian_exit_time(text, end)
    assert abs(exits.mean() - exact) < table.tol * exact + SIGMAS * exits.error.mean()


@functools.cache
def blind_to_a_far_well():
    """A table whose δ and time are those of the parabola alone."""
    model, plain = (
        lt.Langevin("x^2/2 - 12 exp(-((x - 8) / 0.1)^2)", 2),
        built("x^2/2", 2)._tabulation,
    )
    table = lt.build(model, coarsen=plain.delta)
    flow = replace(table._tabulation, time=plain.time)
    return replace(table, _tabulation=flow, _automatic=True)


def test_a_narrow_well_away_from_the_bulk():
    table, x = blind_to_a_far_well(), np.linspace(7.85, 8.15, 6001)
    weight = np.exp(12 * np.exp(-(((x - 8) / 0.1) ** 2)) - x**2 / 2)
    ends = lt.simulate(table, 8, [0.05], 1000).positions
    held = ends[np.abs(ends - 8) < 0.15]
    assert held.size > 0.7 * ends.size
    assert_share(np.abs(held - 8) < 0.02, weight[np.abs(x - 8) < 0.02].sum() / weight.sum())


def test_walkers_in_the_bulk_keep_the_tables_delta_beside_a_narrow_well():
    table = blind_to_a_far_well()
    own = kind_of(table).rules(Course(0, 1, np.ones(1))).ladder
    rungs = own.highest.at(np, np.array([-9, 0, 3, 7.5, 9]))
    assert (rungs == ladder.TOP).tolist() == [True, True, True, False, False]


def test_a_long_leg_takes_the_tables_jumps():
    table = built("x^4/4", 1.5)
    ((times, _),) = lt.sample_paths(table, 0, 100)
    assert times.size == pytest.approx(100 * table._tabulation.bulk_rate, rel=0.05)


def test_a_given_delta_keeps_its_law_at_an_early_time():
    table = lt.build(lt.Langevin("free", 1), coarsen=0.1)
    x = lt.simulate(table, 0, [0.01], PATHS).positions
    assert_share(x == 0, math.exp(-0.01 * table._tabulation.bulk_rate))


@pytest.mark.parametrize("where", ["x^2/2", "where(x > -1, x^2/2, inf)"])
@pytest.mark.parametrize("times", [[1, 1.001, 2], [1e-3, 1, 2]])
def test_extending_changes_no_bit(where, times):
    table = built(where, 1.5, beta=0.5)
    longer = lt.extend(table, lt.simulate(table, 0, times[:1], 500), times[1:])
    np.testing.assert_array_equal(longer.positions, lt.simulate(table, 0, times, 500).positions)


@pytest.mark.slow
def test_another_process_and_a_checkpoint_change_no_bit_of_quick_exits(tmp_path):
    call = built("-1e4 x", 2), stats.uniform(-1, 1.9), (-INF, 1), 1, 2000
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        there = lt.first_passage(*call, executor=pool, checkpoint=tmp_path / "c")
    for here in lt.first_passage(*call), lt.first_passage(*call, checkpoint=tmp_path / "c"):
        np.testing.assert_array_equal(here.times, there.times)
