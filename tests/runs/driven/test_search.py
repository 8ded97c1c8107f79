"""Targets, sinks and resets."""

import numpy as np
import pytest
from driven_support import CASES, TRUE_NOISE, cauchy_cdf, free, off_by, renewed_cdf
from scipy import special, stats
from support import SIGMAS, built, cdf_deviation, planar

import levytab as lt

slow = pytest.mark.slow
ENGINES = ["numba", pytest.param("jax", marks=slow)]


def mean_off_by(exits, expected):
    return off_by(exits.mean(), exits.error.mean(), expected)


def survival_off_by(exits, t, expected):
    return off_by(exits.survival(t), exits.error.survival(t), expected)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_free_flight_with_resets(engine):
    case, flight = CASES["free flight, reset to its start"], lt.Langevin("free", 1.5, 0.5)
    for rate, right in (1.5, True), (1.65, False):
        table = lt.build(lt.Resetting(flight, rate, 0))
        run = lt.simulate(table, 0, [0.8, 12], 40_000, engine=engine)
        assert (cdf_deviation(run, case["cdf_at"], case["cdf"]) < SIGMAS) == right


def test_no_walker_rests_where_it_was_reset():
    """Coarsened, it would wait there for its first jump."""
    table = lt.build(lt.Resetting(lt.Langevin("free", 1), 30, 0))
    assert np.mean(lt.simulate(table, 0, [1], 20_000).positions == 0) < 2e-3


@slow
@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_resets_to_a_distribution_in_any_unit(unit):
    law, rate = stats.cauchy(3 * unit, unit / 2), 2.0
    table = lt.build(lt.Resetting(lt.Langevin("free", 1, unit), rate, law))
    x = unit * np.array([-300, -3, 2, 3.2, 5, 40])
    ages = stats.expon(scale=1 / rate).ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    exact = cauchy_cdf(x, 3 * unit, unit * (0.5 + ages)).mean(axis=0)
    assert cdf_deviation(lt.simulate(table, 0, [8], 100_000), x, exact) < SIGMAS


@slow
def test_a_process_with_resets():
    well, x = lt.Process("x^4 - 2x^2", 1.2, **TRUE_NOISE), np.array([-1.2, -0.3, 0.4, 0.51, 1])
    run = lt.simulate(lt.build(lt.Resetting(well, 0.7, 0.5), coarsen="auto"), 0.5, [2], 100_000)
    assert cdf_deviation(run, x, renewed_cdf(well, 0.5, 0.7, 2, x)) < SIGMAS


@slow
def test_resets_in_the_plane():
    """With t = 3 and the rate 2, the age is that of a plain walker at a random time."""
    well, to = lt.Process("x^2 + y^2", 1, 0.02, dim=2), (1.0, -0.5)
    run = lt.simulate(lt.build(lt.Resetting(well, 2, to)), to, [3], 40_000)
    ages = np.minimum(stats.expon(scale=0.5).ppf((np.arange(200) + 0.5) / 200), 3)
    plain = lt.simulate(planar("x^2 + y^2", 1, 0.02), to, np.unique(ages), 20_000)
    mean = plain.moment(1)[np.searchsorted(plain.times, ages)].mean(axis=0)
    assert off_by(run.moment(1)[0], 2 * run.error.moment(1)[0], mean) < SIGMAS


@slow
@pytest.mark.parametrize("kind", [lt.Langevin, lt.Process])
@pytest.mark.parametrize(
    "name", ["search, reset to the start", "exit from (-1, 1), reset to the start"]
)
def test_passages_with_resets(kind, name):
    case = CASES[name]
    flight = kind("free", 1.5, **(TRUE_NOISE if kind is lt.Process else {}))
    table = lt.build(lt.Resetting(flight, 1.5, case["x0"]), coarsen="auto")
    exits = lt.first_passage(table, case["x0"], case.get("region", (-1, 1)), 200, 20_000)
    assert mean_off_by(exits, case["mean_exit_time"]) < SIGMAS
    assert ((np.abs(exits.positions) <= 0.01) == ("region" in case)).all()


@slow
def test_a_brownian_search_with_resets():
    """Evans and Majumdar's mean time. Such a walker cannot pass the target."""
    table = lt.build(lt.Resetting(lt.Langevin("free", 2), 4, 1.5))
    exits = lt.first_passage(table, 1.5, "|x| > 0.25", 200, 4000)
    assert mean_off_by(exits, np.expm1(1.25 * 2) / 4) < SIGMAS
    assert (exits.positions == 0.25).all()


@slow
def test_a_walker_jumps_over_a_target_and_comes_back():
    """Blumenthal, Getoor and Ray: for mu < 1 it hits (−1, 1) with a known chance, or never."""
    mu, x0 = 0.5, 2.0
    exits = lt.first_passage(free(mu), x0, "|x| > 1", 3000, 4000)
    chance = special.betainc((1 - mu) / 2, mu / 2, 1 / x0**2)
    assert survival_off_by(exits, 3000, 1 - chance) < SIGMAS
    assert (np.abs(exits.positions[exits.exited]) <= 1).all()
    with pytest.raises(ValueError, match="several pieces"):
        exits.splitting()


@slow
def test_both_engines_find_a_target():
    call = free(0.5), 2, "|x| > 1", 2, 2000
    exits, by_jax = lt.first_passage(*call), lt.first_passage(*call, engine="jax")
    assert np.mean(np.isclose(exits.times, by_jax.times, 1e-3)) > 0.95
    assert 0.1 < by_jax.exited.mean() < 0.6


def test_a_condition_of_one_piece_is_an_interval():
    one, other = (lt.first_passage(free(1), 0, where, 9, 200) for where in ("|x| < 1", (-1, 1)))
    assert np.array_equal(one.times, other.times)


@slow
def test_starts_are_drawn_from_all_pieces():
    exits = lt.first_passage(free(0.5), stats.uniform(-2, 6), "|x| > 1", 1e-9, 4000)
    assert off_by(np.mean(exits.positions < 0), np.sqrt(0.25 * 0.75 / 4000), 0.25) < SIGMAS
    assert not exits.exited.any()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_free_flight_over_a_sink(engine):
    case = CASES["free flight over a sink"]
    for sink, right in (case["sink"], True), ("1 + cos(1.05 x)", False):
        exits = lt.first_passage(free(1.5, 0.5), 2, None, 4, 40_000, sink=sink, engine=engine)
        assert (survival_off_by(exits, case["times"], case["survival"]) < SIGMAS) == right
        assert np.array_equal(exits.absorbed, exits.exited)


@slow
@pytest.mark.parametrize("sink", ["1 + cos(x)", "1 + cos(x) + 1e9 (x > 1e9)"])
def test_a_process_over_a_sink(sink):
    """The second has no useful bound, and is asked after every jump."""
    case = CASES["free flight over a sink"]
    table = lt.build(lt.Process("free", 1.5, sigma=0.5, **TRUE_NOISE), coarsen=0.03)
    exits = lt.first_passage(table, 2, None, 4, 40_000, sink=sink)
    assert survival_off_by(exits, case["times"], case["survival"]) < SIGMAS


@slow
def test_a_sink_without_a_bound():
    """Cameron and Martin's formula."""
    exits, t = lt.first_passage(free(2), 0, None, 2, 20_000, sink="x^2"), np.array([0.3, 1, 2])
    assert survival_off_by(exits, t, np.cosh(2 * t) ** -0.5) < SIGMAS


@slow
def test_a_sink_far_narrower_than_delta():
    """It acts on the local time at 0, which has the law of the maximum."""
    exits = lt.first_passage(free(2), 0, None, 0.25, 4000, sink="1000 (|x| < 0.002)")
    t = np.array([0.01, 0.25])
    assert survival_off_by(exits, t, special.erfcx(4 * np.sqrt(t) / 2)) < SIGMAS


@slow
def test_a_flow_through_a_sink_between_two_jumps():
    table = lt.build(lt.Langevin.from_force("10", 1, 1e-3))
    exits = lt.first_passage(table, 0, None, 0.2, 10_000, sink="1000 (|x - 1| < 0.005)")
    assert survival_off_by(exits, 0.2, np.exp(-1)) < SIGMAS


@slow
def test_a_sink_in_a_region_of_the_plane():
    table, t = planar("x^2 + y^2", 1, 0.02), np.array([0.2, 1])
    plain = lt.first_passage(table, (0, 0), "x^2 + y^2 < 1", 1, 40_000, seed=1)
    exits = lt.first_passage(table, (0, 0), "x^2 + y^2 < 1", 1, 20_000, sink=0.8)
    assert survival_off_by(exits, t, plain.survival(t) * np.exp(-0.8 * t)) < SIGMAS
    assert 0 < exits.absorption() < exits.exited.mean()
    half = lt.first_passage(table, "stationary", None, 0.02, 40_000, sink="3 (y > 0)")
    assert survival_off_by(half, 0.02, (1 + np.exp(-0.06)) / 2) < SIGMAS


@slow
def test_a_process_warns_of_a_sink_narrower_than_its_delta():
    table = built("x^2", 1.5, 0, np.inf, coarsen="auto")
    with pytest.warns(UserWarning, match="too long for the edges of this sink"):
        lt.first_passage(table, 0.5, None, 5, 4000, sink="1000 (|x| < 0.002)")


def test_the_absorbed_are_stored(tmp_path):
    exits = lt.first_passage(free(1.5, 0.5), 2, None, 1, 99, sink="1 + cos(x)")
    exits.save(tmp_path / "exits.npz")
    again = lt.load(tmp_path / "exits.npz")
    assert np.array_equal(again.absorbed, exits.absorbed)
    assert repr(again) == repr(exits)


def test_a_checkpoint_knows_its_sink(tmp_path):
    call = free(1.5, 0.5), 2, None, 1, 99
    lt.first_passage(*call, sink="1 + cos(x)", checkpoint=tmp_path / "c.npz")
    with pytest.raises(ValueError, match="other parameters"):
        lt.first_passage(*call, sink="2 + cos(x)", checkpoint=tmp_path / "c.npz")


@pytest.mark.parametrize(
    ("sink", "error", "words"),
    [
        ("cos(x)", lt.BadLandscape, "0 or more"),
        ("1 - 2 (x > 20)", lt.BadLandscape, "negative"),
        (-1, ValueError, "out of range"),
        (np.cos, TypeError, "give a formula"),
        (None, ValueError, "no walker leaves"),
    ],
)
def test_bad_sinks(sink, error, words):
    with pytest.raises(error, match=words):
        lt.first_passage(free(1.5, 0.5), 19, None, 50, 999, sink=sink)


@pytest.mark.parametrize("x0", [30.5, 5000.5])
def test_a_comb_of_narrow_sinks_far_from_the_origin(x0):
    sink = f"{2e3 / np.sqrt(np.pi)} exp(-(sin(pi x) / (0.001 pi))^2)"
    exits = lt.first_passage(free(2), x0, None, 200, 2000, sink=sink, seed=1)
    assert abs(exits.mean() - 0.6246) < SIGMAS * exits.error.mean()
