"""Errors cover the bias too, or the call warns."""

import math
import warnings

import calibrate
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import SIGMAS, built, stored

import levytab as lt

SPIKE = stats.Mixture([stats.Normal(mu=3, sigma=0.02), stats.Normal()], weights=[0.05, 0.95])


def stationary(law, paths):
    return lt.simulate(lt.build(lt.Process(law, 1, 0.05, 0.5), 0.03), "stationary", [0], paths)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["many peaks", "cusp", "peak at a wall", "skewed", "in time"])
def test_a_small_calibration(name):
    """Among so many cells of 40 repeats, one at 95 % falls below 75 % once in a thousand."""
    law = calibrate.laws().get(name)
    cells = dict(calibrate.column(law, 5000, 40) if law else calibrate.in_time(1000, 40))
    assert calibrate.faults(name, cells, 0.75) == []
    assert np.nanmean([cell.covered for cell in cells.values()]) >= calibrate.LEAST_COVERED


def test_the_calibration_notices_an_error_that_is_too_small():
    runs = [lt.simulate(stored("gaussian", 1), "stationary", [0], 500, seed) for seed in range(40)]
    assert calibrate.judge(runs, lambda r: r.moment(1), 0.1).covered < 0.5


def test_the_calibration_notices_a_statistic_that_always_warns():
    def read(result):
        warnings.warn("a doubt", stacklevel=1)
        return result.moment(1)

    runs = [lt.simulate(stored("gaussian", 1), "stationary", [0], 500, seed) for seed in range(3)]
    cells = {"Run: mean": calibrate.judge(runs, read, 0)}
    assert calibrate.faults("smooth", cells) == ["smooth, Run: mean: 100% of the calls warn"]


@pytest.mark.parametrize(
    ("law", "expected"),
    [("locally-periodic", math.asin(math.log(2) ** 0.5) / (2 * math.pi)), (SPIKE, 0.0236)],
)
def test_the_half_width_of_a_narrow_peak(law, expected):
    run = stationary(law, 10**6)
    assert abs(run.half_width() - expected) < SIGMAS * run.error.half_width() < 0.15 * expected


@pytest.mark.parametrize("name", ["free", "gaussian"])
def test_the_spike_of_walkers_that_have_made_few_jumps(name):
    runs = [lt.simulate(built(name, 0.5), 0, [0.2], 200_000, seed) for seed in range(3)]
    for run in runs:
        with pytest.warns(UserWarning, match="too sharp"):
            assert abs(run.half_width() - 0.006) < 1.96 * run.error.half_width()


def test_an_infinite_peak_warns():
    with pytest.warns(UserWarning, match="too sharp"):
        stationary(stats.gamma(0.5), 100_000).half_width()


def test_the_density_at_a_spike():
    run = stationary(SPIKE, 100_000)
    assert abs(run.density(3) - SPIKE.pdf(3)) < SIGMAS * run.error.density(3) < 0.3


def test_what_no_path_has_reached_is_not_certain():
    run = stationary(stats.lognorm(1), 1000)
    assert run.cdf(200) == 1
    assert run.error.cdf(200) > stats.lognorm(1).sf(200)
    with pytest.warns(UserWarning, match="beyond what 1,000 paths"):
        run.quantile(1e-4)
    with pytest.warns(UserWarning, match="seldom reach"):
        run.moment(3)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("process", "x0", "order", "expected"),
    [
        *(
            (lt.Process("free", 1.5, 0, math.inf), 0, *pair)
            for pair in ((1, 1.705465), (1.3, 3.58418), (1.45, 12.6284))
        ),
        (lt.Process(stats.t(2.2), 1), "stationary", 2, 11),
        (lt.Process(stats.pareto(1.2), 1), "stationary", 1, 6),
    ],
)
def test_a_solved_moment_has_its_tail(process, x0, order, expected):
    exact = lt.solve(process, x0, [1])
    value, error = (part.moment(order, absolute=True) for part in (exact, exact.error))
    assert abs(value - expected) < min(2 * error, 3e-4 * expected)
    assert error < 5e-3 * expected


def test_a_plot_shows_the_peak_above_heavy_tails():
    run = lt.simulate(built("free", 0.5, 0, math.inf, coarsen="auto"), 0, [1], 100_000)
    (line,) = lt.plot.density(run, Figure().add_subplot()).lines
    assert line.get_ydata().max() == pytest.approx(2 / math.pi, rel=0.08)
