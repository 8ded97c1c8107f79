"""Resets, targets and sinks."""

import numpy as np
import pytest
from scipy import special, stats

import levytab as lt

BROWNIAN = lt.Langevin("free", 2)  # with a diffusion coefficient of 1
FLIGHTS = {
    "Langevin": lambda mu: lt.Langevin("free", mu),
    "Process": lambda mu: lt.Process("free", mu, 0, np.inf),
}
both_models = pytest.mark.parametrize("flight", FLIGHTS.values(), ids=FLIGHTS)


def assert_mean(exits, expected):
    assert np.all(np.abs(exits.mean() - expected) <= exits.error.mean())
    assert np.all(exits.error.mean() < 3e-3 * expected)


@pytest.mark.parametrize("rate", [1e-3, 1, 400])
def test_a_brownian_search_with_resets(rate):
    """Evans and Majumdar's mean time, which is 10⁶ at the highest rate."""
    x0, root = np.array([0.5, 1, 2]), np.sqrt(rate)
    exits = lt.solve_exits(lt.Resetting(BROWNIAN, rate, 1), x0, (0, np.inf))
    assert_mean(exits, np.exp(root) * -np.expm1(-root * x0) / rate)


def test_resets_hold_a_brownian_walker_in_a_laplace_law():
    state, x = lt.stationary(lt.Resetting(BROWNIAN, 4, 1)), np.linspace(-1, 3, 9)
    assert np.abs(state.cdf(x) - stats.laplace(1, 0.5).cdf(x)).max() <= state.error.cdf(x).max()
    assert state.error.cdf(x).max() < 3e-4


def test_resets_to_a_law_add_its_variance():
    state = lt.stationary(lt.Resetting(BROWNIAN, 4, stats.uniform(-3, 6)))
    assert abs(state.moment(2) - 3.5) <= state.error.moment(2) < 5e-3


def test_walkers_that_have_not_jumped_since_a_reset_are_exactly_there():
    model, jumps = lt.Resetting(lt.Process("free", 1, 0.5, 2), 1, 3), 2 / np.pi * (2 - 0.5)
    solution, stayed = lt.solve(model, 0, [1]), np.exp(-1 - jumps)
    steps = np.diff(solution.cdf([-1e-6, 1e-6, 3 - 1e-6, 3 + 1e-6])[0])[::2]
    assert steps == pytest.approx([stayed, (1 - stayed) / (1 + jumps)], abs=2e-4)


def test_a_plot_of_the_stationary_state_keeps_the_walkers_that_rest_at_the_reset():
    state = lt.stationary(lt.Resetting(lt.Process("x^2", 1, 0.5, 2), 1, 0))
    assert lt.plot.cdf(state, x=[-9, 9]).lines[0].get_ydata() == pytest.approx([0, 1], abs=1e-6)


def test_a_reset_outside_the_region_ends_the_walk():
    exits = lt.solve_exits(lt.Resetting(BROWNIAN, 1, 5), 0, (-1, 1))
    assert_mean(exits, 1 - 1 / np.cosh(1))
    assert exits.landing_cdf([4.9, 5]) == pytest.approx([1 / np.cosh(1), 1], abs=1e-4)


@both_models
def test_a_transient_flight_may_miss_a_target_for_ever(flight):
    """The chance to hit an interval is Blumenthal, Getoor and Ray's."""
    exits, hit = lt.solve_exits(flight(0.6), 2, "|x| > 1"), special.betainc(0.2, 0.3, 1 / 4)
    assert abs(exits.landing_cdf(np.inf) - hit) <= exits.error.landing_cdf(np.inf) < 5e-3
    with pytest.raises(lt.NoAnswer, match="add resets"):
        exits.mean()


@both_models
def test_a_condition_of_one_piece_is_an_interval(flight):
    exits, plain = (lt.solve_exits(flight(1.2), 0.3, own) for own in ("|x| < 1", (-1, 1)))
    assert_mean(exits, (1 - 0.3**2) ** 0.6 / special.gamma(2.2))
    assert exits.landing_cdf(-1.5) == pytest.approx(plain.overshoot(0.5)[0], abs=3e-4)


@both_models
def test_an_even_sink_only_shortens_lives(flight):
    exits, t = lt.solve_exits(flight(1), 0, None, sink=2), np.array([0.1, 1])
    assert_mean(exits, 0.5)
    assert exits.absorption() == pytest.approx(1)
    assert exits.survival(t) == pytest.approx(np.exp(-2 * t), abs=1e-6)


def test_a_sink_and_an_end_share_the_walkers():
    exits = lt.solve_exits(BROWNIAN, 0, (-1, 1), sink=4)
    assert exits.absorption() == pytest.approx(1 - 1 / np.cosh(2), abs=1e-4)
    assert exits.landing_cdf(0) == pytest.approx(0.5, abs=1e-4)


@pytest.mark.parametrize("width", [1e-4, 1e-8])
def test_a_narrow_sink_is_not_missed(width):
    """Whitehouse, Evans and Majumdar's partly absorbing point, of strength 2."""
    sink = f"where(|x - 0.3| < {width}, 1/{width}, 0)"
    exits = lt.solve_exits(lt.Resetting(BROWNIAN, 1, 1.3), 1.3, None, sink=sink)
    assert exits.mean() == pytest.approx(2 * np.e - 1, rel=3e-3)


def test_a_sink_under_a_schedule_acts_at_all_times():
    wells = [lt.Langevin(f"(x - {a})^2", 2) for a in (-1, 1)]
    exits = lt.solve_exits(lt.Switching(wells, durations=0.7), 0, None, sink=0.5)
    assert_mean(exits, 2)
    assert exits.decay_rate() == pytest.approx(0.5, rel=1e-4)
    assert exits.survival([1, 9]) == pytest.approx(np.exp([-0.5, -4.5]), rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lt.solve_exits(BROWNIAN, 0, "|x| > 1"), "not inside"),
        (lambda: lt.solve_exits(BROWNIAN, 0, None), "sink="),
        (lambda: lt.solve_exits(BROWNIAN, 0, None, sink="x"), "a rate must be"),
        (lambda: lt.solve_exits(BROWNIAN, 0, None, sink=0), "no walker can leave"),
        (lambda: lt.solve_exits(BROWNIAN, 2, "1 < |x| < 3").splitting(), "landing_cdf"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_lattice_of_narrow_targets():
    exits = lt.solve_exits(BROWNIAN, 5.5, "|sin(pi x)| > 0.001 and |x| < 10")
    assert_mean(exits, (0.5 - np.arcsin(0.001) / np.pi) ** 2 / 2)
    with pytest.raises(lt.Refusal, match="too few nodes for the 80 pieces"):
        lt.solve_exits(BROWNIAN, 30.5, "|sin(pi x)| > 0.01 and |x| < 40")


@pytest.mark.parametrize(("width", "place"), [(1e-4, 0.37), (1e-6, 0.5), (1e-8, 0.3712)])
def test_the_error_covers_a_sink_that_is_nearly_a_point(width, place):
    sink = f"{5 / width / np.sqrt(np.pi)} exp(-((x - {place}) / {width})^2)"
    there = (1 - place**2) / 2
    expected = 0.5 - 5 * (1 - place) / 2 * there / (1 + 5 * there)
    assert_mean(lt.solve_exits(BROWNIAN, 0, (-1, 1), sink=sink), expected)


@pytest.mark.slow
def test_a_deep_well_under_a_schedule():
    well = lt.Langevin("x^2/2", 2)
    exits = lt.solve_exits(lt.Switching([well, well], durations=[1, 1]), 0, (-np.inf, 8))
    assert_mean(exits, 2.514765e13)
