"""Where walkers leave to, against the laws of Blumenthal, Getoor and Ray for a free flight."""

import math
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate, special
from support import SIGMAS, built

import levytab as lt

INF = math.inf


def beyond(mu, x0, distance):
    """From x0 in (−1, 1): the probability to land more than `distance` past 1."""

    def density(u):  # of u, the logarithm of the overshoot
        d = math.exp(u)
        return ((1 - x0**2) / (d * (2 + d))) ** (mu / 2) * d / (1 + d - x0)

    if distance == 0:
        return special.betainc(mu / 2, mu / 2, (1 + x0) / 2)
    whole = integrate.quad(density, math.log(distance), 150, epsabs=1e-12, limit=200)[0]
    return math.sin(math.pi * mu / 2) / math.pi * whole


def law(mu, x0, distances):
    return np.array([[beyond(mu, side * x0, d) for d in distances] for side in (-1, 1)])


@pytest.mark.parametrize("seed", range(6))
def test_solved_overshoots(seed):
    rng = np.random.default_rng(seed)
    mu, x0, half = rng.uniform(0.3, 1.95), rng.uniform(-0.9, 0.9, 2), 10 ** rng.uniform(-2, 1)
    exits = lt.solve_exits(lt.Process("free", mu, 0, INF), 3 + half * x0, (3 - half, 3 + half))
    distances = np.array([0, 1e-9, 1e-3, 0.1, 1, 100])
    found, error = exits.overshoot(half * distances), exits.error.overshoot(half * distances)
    assert (abs(found - [law(mu, x, distances) for x in x0]) < 2 * error).all()
    assert np.delete(error, 1, axis=-1).max() < 1e-3
    np.testing.assert_allclose(exits.splitting(), found[..., 0])


@pytest.mark.slow
@pytest.mark.parametrize(("mu", "x0"), [(0.6, -0.5), (1.3, 0.4)])
def test_simulated_overshoots(mu, x0):
    exits = lt.first_passage(built("free", mu, 0, INF, coarsen=0.003), x0, (-1, 1), 100, 20_000)
    distances = [0, 0.03, 0.3, 3, 30]
    miss = abs(exits.overshoot(distances) - law(mu, x0, distances))
    assert (miss < SIGMAS * exits.error.overshoot(distances)).all()
    assert exits.splitting().sum() == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("interval", [(-1.5, 0.3), (-INF, 0.3)])
def test_both_methods_agree_in_a_well(interval):
    potential = "where(|x - 0.7| < 0.1, inf, x^4 - 2x^2)"
    exits = lt.first_passage(built(potential, 1, 0.05, tol=3e-3), -1, interval, 1e4, 20_000)
    exact = lt.solve_exits(lt.Process(potential, 1, 0.05), -1, interval)
    distances = [0, 0.02, 0.3, 0.5, 0.7, 1]
    miss = abs(exits.overshoot(distances) - exact.overshoot(distances))
    assert (miss < SIGMAS * exits.error.overshoot(distances)).all()
    ax = lt.plot.overshoot(exits, Figure().add_subplot(), exact=exact)
    x, y = ax.lines[-1].get_data()
    np.testing.assert_array_equal(y, exact.overshoot(x)[1])
    assert len(ax.lines) == 2 * np.isfinite(interval).sum()


def test_paths_that_have_not_left_widen_the_error():
    table = built("free", 0.6, 0, INF, coarsen=0.003)
    exits = lt.first_passage(table, 0.8, (-1, 1), 0.2, 20_000)
    with pytest.warns(UserWarning, match="may leave elsewhere"):
        found, error = exits.splitting(), exits.error.splitting()
    assert (abs(found - law(0.6, 0.8, [0])[:, 0]) < 2 * error).all()
    with pytest.raises(ValueError, match="measured outwards"):
        exits.overshoot(-1)
    with pytest.raises(ValueError, match="no path has left"):
        replace(exits, times=exits.times + INF).splitting()
