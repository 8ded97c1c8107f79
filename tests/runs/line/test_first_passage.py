import math

import numpy as np
import pytest
from scipy import special, stats
from support import SIGMAS, built, stored

import levytab as lt


@pytest.mark.parametrize(("mu", "x0"), [(0.5, 0.0), (1, 0.6), (1.5, 0.0)])
@pytest.mark.slow
def test_getoors_mean_exit_time(mu, x0):
    table = built("free", mu, 0, math.inf, coarsen=0.005)
    exits = lt.first_passage(table, x0, (-1, 1), t_max=100, paths=200_000 if mu < 1.5 else 100_000)
    assert exits.mean() == pytest.approx((1 - x0**2) ** (mu / 2) / math.gamma(1 + mu), rel=0.01)
    assert (abs(exits.positions) >= 1).all()
    if x0 == 0:  # the landing law of Blumenthal, Getoor and Ray
        far = special.betainc(mu / 2, 1 - mu / 2, 1 / 4)
        assert abs((abs(exits.positions) > 2).mean() - far) < SIGMAS * math.sqrt(far / exits.paths)


def test_a_half_line_agrees_with_the_solver():
    exits = lt.first_passage(stored("gaussian", 1), 0.0, (-math.inf, 0.7), 1e4, 30_000)
    exact = lt.mean_exit_time(lt.Process("gaussian", 1), 0.0, (-math.inf, 0.7))
    assert abs(exits.mean() - exact) < SIGMAS * exits.error.mean()


def test_every_jump_is_checked():
    """No jump fits into this interval, so the exit is the first jump."""
    table = stored("gaussian", 1.5)
    exits = lt.first_passage(table, 0.3, (0.2995, 0.3005), 1, 20_000)
    assert stats.kstest(exits.times * sum(table.rates(0.3)), "expon").pvalue > 2 * stats.norm.sf(
        SIGMAS
    )


def test_paths_that_have_not_left():
    table = stored("gaussian", 0.5)
    exits = lt.first_passage(table, 0.0, (-1, 1), t_max=6, paths=40_000)
    inside = np.isinf(exits.times)
    np.testing.assert_array_equal(inside, abs(exits.positions) < 1)
    assert exits.survival([0, 6]).tolist() == [1, pytest.approx(inside.mean())]
    assert 0.3 < inside.mean() < 0.7
    exact = lt.mean_exit_time(lt.Process("gaussian", 0.5), 0.0, (-1, 1))
    with pytest.warns(UserWarning, match="have not left"):
        mean, error = exits.mean(), exits.error.mean()
    assert exits.restricted_mean() < 0.7 * exact
    assert abs(mean - exact) < SIGMAS * error
    with pytest.raises(ValueError, match="past t_max"):
        exits.survival(7)
    with pytest.raises(ValueError, match="cannot be estimated"):
        lt.first_passage(table, 0.0, (-3, 3), 0.01, 10).mean()


def test_an_exit_may_land_off_the_table():
    table = built("x^2/2 - x^3/3", 0.5, domain=(-4, 1.5))
    assert lt.first_passage(table, 1.0, (-4, 1.5), 1e4, 500).positions.max() > 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": 2.0}, "not inside"),
        ({"x0": [0, 0, 0, 0, 2.0]}, "not inside"),
        ({"interval": (1, -1)}, "not an interval"),
        ({"interval": (-math.inf, math.inf)}, "whole line"),
        ({"t_max": 0}, "t_max=0"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        lt.first_passage(
            stored("gaussian", 1),
            **{"x0": 0, "interval": (-1, 1), "t_max": 1, "paths": 5, **arguments},
        )


def test_a_stationary_start_lies_inside():
    exits = lt.first_passage(stored("gaussian", 0.5), "stationary", (-math.inf, 0), 1e-9, 20_000)
    assert not exits.exited.any()
    assert abs(exits.positions.mean() + 1 / math.sqrt(math.pi)) < SIGMAS * stats.sem(
        exits.positions
    )


def test_an_interval_that_nobody_can_leave():
    with pytest.raises(ValueError, match="no walker can leave"):
        lt.first_passage(built("where(|x| < 1, 0, inf)", 0.5), 0, (-1, 1), 1e15, 1)
