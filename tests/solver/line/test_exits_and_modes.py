import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, stats
from support import built

import levytab as lt

pytestmark = pytest.mark.slow

INF = math.inf


@pytest.mark.parametrize(("mu", "rate"), [(0.5, 0.97017), (1, 1.157774), (1.5, 1.59750)])
def test_the_survival_curve_of_a_free_flight(mu, rate):
    exits, t = lt.solve_exits(lt.Process("free", mu, 0, INF), 0, (-1, 1)), np.linspace(0, 20, 801)
    curve = exits.survival(t)
    assert exits.decay_rate() == pytest.approx(rate, rel=1e-5)
    assert math.log(curve[360] / curve[400]) == pytest.approx(rate, rel=1e-4)
    assert integrate.simpson(curve, x=t) == pytest.approx(exits.mean(), rel=1e-5)
    assert abs(exits.mean() - 1 / math.gamma(1 + mu)) < exits.error.mean() < 2e-4


def test_an_exit_over_a_high_barrier():
    exits = lt.solve_exits(lt.Process("20*(x^2-1)^2", 1, 0.01, 0.2), -1, (-INF, 0.8))
    assert exits.mean() == pytest.approx(3.938e8, rel=3e-4)
    assert exits.survival(exits.mean()) == pytest.approx(1 / math.e, rel=1e-5)


def test_a_start_that_is_spread_out():
    free, x = lt.Process("free", 1, 0, INF), np.linspace(-0.9, 0.9, 4)
    assert lt.solve_exits(free, stats.uniform(-1, 2), (-1, 1)).mean() == pytest.approx(
        math.pi / 4, rel=1e-3
    )
    assert lt.solve_exits(free, x, (-1, 1)).survival([0, 1, 2]).shape == (4, 3)


def test_the_plot_draws_the_solved_curve():
    exact = lt.solve_exits(lt.Process("gaussian", 1), 0, (-1, 1))
    exits = lt.first_passage(built("gaussian", 1), 0, (-1, 1), 100, 500)
    for result, options in (exits, {"exact": exact}), (exact, {}):
        line = lt.plot.survival(result, Figure().add_subplot(), **options).lines[-1]
        np.testing.assert_array_equal(line.get_ydata(), exact.survival(line.get_xdata()))


def test_a_rate_far_below_the_rounding_of_the_matrix():
    modes = lt.relaxation_modes(lt.Process("30*(x^2-1)^2", 1, 0, 0.2), 1)
    assert modes.rates == pytest.approx(3.94e-13, rel=1e-3, abs=0)
    np.testing.assert_allclose(modes.observable([-1, 1]), [[-1, 1]], atol=1e-3)
    with pytest.raises(ValueError, match="least that can be resolved"):
        lt.relaxation_rates(lt.Process("150*(x^2-1)^2", 1, 0.01, 0.1), 1)


def test_the_rate_over_a_high_barrier_without_cut_offs():
    process = lt.Process("12*(x^2-1)^2", 1.5, 0, np.inf)
    leaving = 1 / lt.mean_exit_time(process, -1, (-np.inf, 0))
    assert lt.relaxation_rates(process, 1) == pytest.approx(2 * leaving, rel=0.01)  # two states


@pytest.mark.parametrize("height", [200, 300])
def test_a_rate_that_is_rounding_noise_is_refused(height):
    with pytest.raises(ValueError, match="least that can be resolved"):
        lt.relaxation_rates(lt.Process(f"{height}*(x^2-1)^2", 1, 0.01, 0.1), 1)


def test_the_modes_of_short_jumps_are_hermite_functions():
    modes, x = lt.relaxation_modes(lt.Process("gaussian", 1, 0, 0.01), 2), np.linspace(-2, 2, 9)
    hermite = np.array([2**0.5 * x, (2 * x**2 - 1) / 2**0.5])
    np.testing.assert_allclose(modes.observable(x), hermite, atol=3e-3)
    np.testing.assert_allclose(modes.density(x), hermite * np.exp(-(x**2)) / np.pi**0.5, atol=1e-3)


def test_the_modes_of_rates_with_a_length_of_their_own():
    """Each jump halves x and adds a unit normal, so the stationary variance is 4/3."""
    process = lt.Process.from_rates("exp(-(0.5x+z)^2/2)/sqrt(2pi)", 1e-9, INF)
    modes, x, width = lt.relaxation_modes(process, 2), np.linspace(-2, 2, 5), (4 / 3) ** 0.5
    np.testing.assert_allclose(modes.rates, [0.5, 0.75], rtol=1e-5)
    np.testing.assert_allclose(modes.observable(x)[0], x / width, atol=1e-3)
    np.testing.assert_allclose(
        modes.density(x)[0], x / width * stats.norm(0, width).pdf(x), atol=1e-3
    )


def test_a_lattice_at_a_time_beyond_reach():
    with pytest.raises(ValueError, match=r"periods.*earlier times"):
        lt.solve(lt.Process("sin(2pi x)-x", 1, period=1), 0.5, [1e4])


def test_exits_over_a_barrier_of_40_add_up_to_the_slowest_rate():
    process = lt.Process("40(x^2-1)^2 + x", 1, 0, 0.2)
    times = [lt.mean_exit_time(process, *way) for way in ((1, (-0.9, INF)), (-1, (-INF, 0.9)))]
    assert np.reciprocal(times).sum() == pytest.approx(lt.relaxation_rates(process, 1)[0], 1e-3, 0)
