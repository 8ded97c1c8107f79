"""Answers that rest on places where hardly any walker is: slow modes, last decays and far tails."""

import math

import numpy as np
import pytest
import scipy.linalg
from scipy import integrate, special, stats

import levytab as lt

L, INF = lt.Langevin, math.inf


def brownian_rates(force, slope, constant, low, high, k):
    """From the Schrödinger form, with ψ = 0 at both ends."""
    x, step = np.linspace(low, high, 20_001, retstep=True)
    diagonal = 2 * constant / step**2 + force(x) ** 2 / (4 * constant) + slope(x) / 2
    beside = np.full(x.size - 3, -constant / step**2)
    return scipy.linalg.eigvalsh_tridiagonal(diagonal[1:-1], beside, "i", (0, k - 1))


@pytest.mark.parametrize(
    ("tilt", "sigma"), [(0.4, 0.1), (0.45, 0.1), (0.75, 0.05**0.5), (1.25, 0.05**0.5)]
)
def test_modes_on_a_shoulder(tilt, sigma):
    exact = brownian_rates(lambda x: x - x**3 - tilt, lambda x: 1 - 3 * x**2, sigma**2, -3, 3, 4)
    modes = lt.relaxation_modes(L(f"x^4/4 - x^2/2 + {tilt}x", 2, sigma), 3)
    np.testing.assert_allclose(modes.rates, exact[1:], rtol=2e-4)


@pytest.mark.slow
def test_modes_of_a_process_on_a_shoulder():
    """Its jumps are so short that it diffuses."""
    strength = math.gamma(2.5) * math.sin(0.75 * math.pi) / math.pi
    constant = 2 * strength * (0.002**0.5 - 1e-5**0.5)
    exact = brownian_rates(
        lambda x: 100 * (x - x**3 - 0.4), lambda x: 100 - 300 * x**2, 1, -3, 3, 3
    )
    found = lt.relaxation_rates(lt.Process("25x^4 - 50x^2 + 40x", 1.5, 1e-5, 0.002), 2)
    np.testing.assert_allclose(found, constant * exact[1:], rtol=5e-3)


@pytest.mark.parametrize("length", [40, 200])
def test_modes_on_a_long_slope(length):
    found = lt.relaxation_rates(L(f"where(0 < x < {length}, x, inf)", 2), 2)
    np.testing.assert_allclose(found, 0.25 + (np.pi * np.array([1, 2]) / length) ** 2, rtol=1e-4)


def test_many_modes():
    np.testing.assert_allclose(lt.relaxation_rates(L("x^2/2", 2), 24), np.arange(1, 25), rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "interval", "exact"),
    [
        (L.from_force("1", 2, 0.1), (0, 1), 25 + 0.01 * math.pi**2),
        (L("x", 2), (0, 200), 0.25 + (math.pi / 200) ** 2),
        (L("x^2/2", 2), (special.roots_hermitenorm(5)[0][-1], INF), 5),
        (L("x^2/2", 2), (special.roots_hermitenorm(11)[0][-1], INF), 11),
    ],
)
def test_the_last_decay_under_a_strong_drift(model, interval, exact):
    exits = lt.solve_exits(model, interval[0] + 0.5, interval)
    assert abs(exits.decay_rate() - exact) < exits.error.decay_rate() < 1e-3 * exact


def test_the_last_decay_of_a_process_on_a_long_slope():
    """On an endless slope it is what the tilt adds to the rate of all jumps."""
    exact = integrate.quad(lambda z: 2 * (math.cosh(z) - 1) / (math.pi * z**2), 0.001, 1)[0]
    exits = lt.solve_exits(lt.Process("2x", 1, 0.001, 1, period=1), 1, (0, 100))
    assert exits.decay_rate() == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "x0", "low", "exact"),
    [
        (L("x", 2), stats.pareto(1.1), 0, 11),
        (L("x", 2), stats.lognorm(2), 0, math.e**2),
        (L("where(x > 0.5, 3.4log(x), inf)", 2), "stationary", 1, 25 / 24),
        (L("where(x > 0.5, 1.05log(x), inf)", 2), 3, 1, 80),
    ],
)
def test_a_mean_exit_time_that_comes_from_far_out(model, x0, low, exact):
    exits = lt.solve_exits(model, x0, (low, INF))
    assert abs(exits.mean() - exact) < 3 * exits.error.mean() < 4e-2 * exact


def test_a_start_without_a_mean():
    with pytest.raises(lt.NoAnswer, match="start's tail"):
        lt.mean_exit_time(L("x", 2), stats.halfcauchy(), (0, INF))
    with pytest.warns(UserWarning, match="does not exist"):
        lt.solve(L("x^2/2", 2), stats.halfcauchy(), [1]).mean()
    solution = lt.solve(L("x^2/2", 2), stats.pareto(1.1), [1])
    assert abs(solution.mean() - 11 / math.e) < 3 * solution.error.mean() < 0.3


def test_a_noise_that_only_goes_up_has_a_mean_exit_time():
    exact = math.cos(0.35 * math.pi) / math.gamma(1.7)
    assert lt.mean_exit_time(L("free", 0.7, beta=1), -1, (-INF, 0)) == pytest.approx(
        exact, rel=1e-3
    )


@pytest.mark.parametrize(("place", "half"), [(0.7, 5e-4), (11.3, 0.01)])
def test_no_walker_passes_a_thin_wall(place, half):
    model = L(f"where(|x - {place}| < {half}, inf, x^2/2)", 1.2, diffusion=0.5)
    assert lt.solve(model, place + 1, [0.1]).cdf(place) == 0


@pytest.mark.parametrize("law", [stats.norm(), stats.logistic(), stats.laplace()])
def test_brownian_motion_settles_into_any_density(law):
    x = np.array([-2, -0.3, 1])
    np.testing.assert_allclose(lt.stationary(L.from_density(law, 2)).cdf(x), law.cdf(x), atol=1e-4)


def test_a_sharp_peak_goes_round_a_ring():
    model, x = L.from_force("3", 2, 0.05, period=1), np.array([0.2, 0.3, 0.45])
    below = stats.norm(0.3, 0.1).cdf
    exact = sum(below(x + turn) - below(turn) for turn in range(-2, 3))
    np.testing.assert_allclose(lt.solve(model, 0.3, [2]).cdf(x)[0], exact, atol=1e-4)
