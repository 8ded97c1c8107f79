"""Where the automatic δ of a `Process` is too coarse for a question, the call warns."""

import jax
import numpy as np
import pytest
from scipy import stats
from support import built, planar

import levytab as lt

KEY = jax.random.key(0)


def line(coarsen="auto"):
    return built("gaussian", 1.5, 0, np.inf, coarsen=coarsen)


def plane():
    return planar("x^2 + y^2", 1.5, 0, np.inf, coarsen="auto")


@pytest.mark.parametrize(
    "call",
    [
        lambda: lt.simulate(line(), np.zeros(500), [1e-3], 500),
        lambda: lt.simulate(line(), stats.norm(0, 1e-3), [0, 1e-3], 500),
        lambda: lt.simulate(line(), "stationary", [0, 1e-3], 500),
        lambda: lt.simulate(line(), 0, 1 + 1e-3 * np.arange(500), 1),
        lambda: lt.simulate(plane(), (0, 0), [1, 1.001], 500),
        lambda: lt.accumulate(line(), np.zeros(500), [1e-3], 500),
        lambda: lt.extend(line(), lt.simulate(line(), 0, [1], 500), [1.001]),
        lambda: lt.sample_paths(line(), 0, 1e-3, 50),
        lambda: lt.advance(line(), KEY, np.zeros(50), 1e-3),
        lambda: jax.jit(lambda dt: lt.advance(line(), KEY, 0.0, dt))(1e-3).block_until_ready(),
        lambda: jax.eval_shape(lambda dt: lt.advance(line(), KEY, 0.0, dt, engine="jax"), 1e-3),
    ],
)
def test_a_short_time_warns(call):
    with pytest.warns(UserWarning, match="too coarse for"):
        call()


def test_what_is_right_or_was_asked_for_does_not_warn():
    lt.simulate(line(), 0, [0, 1, 2], 500)
    lt.simulate(line(), "stationary", [1e-3], 500)
    lt.accumulate(line(), 0, [1, 1.001], 500)
    lt.simulate(line(0.1), 0, [1e-3], 500)
    jax.jit(lambda dt: lt.advance(line(), KEY, 0.0, dt))(1.0).block_until_ready()


def test_an_exit_down_a_steep_slope_warns_and_its_error_holds_the_bias():
    process, where = lt.Process("x^4", 1.9, 0, 0.1), (2.7, (1.5, 2.8))
    with pytest.warns(UserWarning, match="bias of roughly -2 %"):
        exits = lt.first_passage(lt.build(process, coarsen="auto"), *where, 99, 20_000)
    gap = abs(exits.mean() - lt.mean_exit_time(process, *where))
    assert exits.error.mean() / 2 < gap < 2 * exits.error.mean()


def test_a_start_closer_to_an_end_than_delta_can_shrink_warns():
    with pytest.warns(UserWarning, match="bias of roughly"):
        lt.first_passage(line(), -1e-8, (-1, 0), 99, 2000)
