"""Exits from a half-line on which the mean exit time is infinite."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, special, stats
from support import SIGMAS

import levytab as lt

INF = math.inf
CAUCHY = lt.Process("free", 1, 0, INF)


def cauchy_survival(x, t):
    """Darling's law of the maximum of a Cauchy process."""

    def density(root):  # of the square root of the maximum at t = 1
        exponent = integrate.quad(lambda a: math.log(math.tan(a)), 0, math.atan(root**2))[0]
        return 2 / math.pi * (1 + root**4) ** -0.75 * math.exp(-exponent / math.pi)

    return integrate.quad(density, 0, math.sqrt(x / t))[0]


@pytest.mark.parametrize("t", [[0.1, 1], pytest.param([10, 1e4], marks=pytest.mark.slow)])
def test_the_survival_of_a_cauchy_flight(t):
    exits = lt.solve_exits(CAUCHY, [1, 2], (0, INF))
    exact = np.array([[cauchy_survival(x, time) for time in t] for x in (1, 2)])
    assert (abs(exits.survival(t) - exact) < 1e-4 * exact).all()
    assert (exits.error.survival(t) < 1e-3 * exact).all()


def test_there_is_no_mean():
    exits = lt.solve_exits(lt.Process("free", 1), 0, (-INF, 1))
    for statistic in exits.mean, exits.error.mean, exits.decay_rate:
        with pytest.raises(lt.NoAnswer, match="infinite"):
            statistic()
    assert "infinite" in repr(exits)
    assert exits.survival(0) == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("mu", [0.5, 1.5])
def test_the_overshoot_of_a_free_flight(mu):
    exits, d = lt.solve_exits(lt.Process("free", mu, 0, INF), -1, (-INF, 0)), np.array([0, 0.1, 10])
    exact = [0 * d, special.betainc(mu / 2, 1 - mu / 2, 1 / (1 + d))]
    assert (abs(exits.overshoot(d) - exact) <= np.minimum(exits.error.overshoot(d), 1e-3)).all()


@pytest.mark.slow
def test_under_a_drift_outwards_some_never_leave():
    """With short jumps it is a Brownian motion, which gets there with the probability exp(−ΔΦ)."""
    exits = lt.solve_exits(lt.Process("-x", 1, 0, 1e-3), 0, (-1, INF))
    assert exits.survival(1e9) == pytest.approx(1 - 1 / math.e, rel=1e-3)
    with pytest.warns(UserWarning, match="63.2% of the walkers go further"):
        assert exits.splitting() == pytest.approx([1 / math.e, 0], rel=1e-3)


@pytest.mark.slow
def test_walkers_return_from_a_distant_plateau():
    """The second end stands so far out that no walker gets there in this time."""
    process, t = lt.Process("-2tanh(x - 6)", 1, 0.01, 1), [3, 100, 1e4]
    found, walled = (lt.solve_exits(process, 0, (-1, end)).survival(t) for end in (INF, 2000))
    np.testing.assert_allclose(found, walled, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "x0"),
    [
        (lt.Process("cos(2pi x)", 1, 0.02, 1, period=1), 0.5),
        (lt.Process("sin(x)", 1.2, 0.05, INF, period=2 * math.pi), 2),
        (lt.Process.from_rates("(1 + 0.3sign(z)) / z^2", 0.05, 1), 0.5),
        (lt.Process("free", 1.5, 0.05, INF), stats.norm(1, 0.5)),
        (lt.Process("free", 1, 0.02, INF), stats.cauchy(1)),
    ],
)
def test_the_survival_agrees_with_simulation(process, x0):
    run = lt.first_passage(lt.build(process), x0, (0, INF), 10, 40_000)
    exact, t = lt.solve_exits(process, x0, (0, INF)), [0.3, 2, 9]
    assert (abs(run.survival(t) - exact.survival(t)) < SIGMAS * run.error.survival(t)).all()


@pytest.mark.slow
def test_a_start_with_a_heavy_tail_has_a_survival_curve():
    process = lt.Process("cauchy", 1, 0.1, 1)
    run = lt.first_passage(lt.build(process), "stationary", (0, INF), 10, 40_000)
    exact = lt.solve_exits(process, "stationary", (0, INF))
    assert abs(run.survival(3) - exact.survival(3)) < SIGMAS * run.error.survival(3)


@pytest.mark.slow
def test_the_plot():
    line = lt.plot.survival(lt.solve_exits(CAUCHY, 1, (0, INF)), Figure().add_subplot()).lines[-1]
    t, survival = line.get_xydata()[-1]
    assert survival == pytest.approx(cauchy_survival(1, t), rel=1e-3)
    assert survival < 0.5
