"""A mean exit time or a moment that does not exist is never given as a number."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import SIGMAS, built

import levytab as lt
from levytab._process.description import Description
from levytab._process.start import parse_start
from levytab._results import exit_tail
from levytab._results.exits import Exits
from levytab._survey.line.rates import Landscape
from levytab._survey.survey import Request

INF = math.inf


def exponent(process, interval, x0=1):
    survey = Landscape(process, Request()).survey
    law = survey.target or survey.profile
    start = parse_start(x0, several=True, laws="distributions")
    return exit_tail.of_landscape(Description.of(process, None, INF), law, interval, start)


def escape(potential, t_max):
    table = built(potential, 1, 0.1, 1, tol=1e-2)
    return lt.first_passage(table, 1, (0, INF), t_max, 2000)


def sample(times, t_max=INF, interval=(0, INF)):
    process = Description.of(lt.Process("free", 1), None, INF)
    return Exits(process, np.where(times < t_max, times, INF), 0 * times, interval, t_max, 0)


@pytest.mark.parametrize(
    ("process", "interval", "expected"),
    [
        (lt.Process("0.45*log(1+x^2)", 1), (0, INF), 0.95),
        (lt.Process("0.5*log(1+(x-30)^2)", 1), (-INF, 31), 1),
        (lt.Process("0.55*log(1+x^2)", 1), (0, INF), 1.05),
        (lt.Process("1.5*log(1+x^2)", 1), (0, INF), 2),
        (lt.Process("where(x < 0, x^2, log(1+x^2))", 1), (-1, INF), 1.5),
        (lt.Process("where(x < 0, x^2, log(1+x^2))", 1), (-INF, 1), INF),
        (lt.Process("where(|x - 9| < 2, inf, log(1+x^2))", 1), (0, INF), INF),
        (lt.Process("-3*exp(-x^2)", 1.5, eps2=INF), (-1, INF), 1),
        (lt.Process("0.45*log(1+x^2)", 1, eps2=INF), (0, INF), None),
        (lt.Process("1.25*log(1+x^2)", 1, eps2=INF), (0, INF), 3),
        (lt.Process("free", 1.2, eps2=INF), (-INF, -5), 0.5),
        (lt.Process("sin(2pi x)", 1, period=1), (0, INF), 0.5),
        (lt.Process("sin(2pi x) - x", 1, period=1), (0, INF), 0),
        (lt.Process("sin(2pi x) - x", 1, period=1), (-INF, 0), INF),
    ],
)
def test_what_the_landscape_says(process, interval, expected):
    assert exponent(process, interval) == (expected and pytest.approx(expected))


@pytest.mark.parametrize(
    ("process", "finite"),
    [
        (lt.Process("cauchy", 1, 0.1, 1), False),
        (lt.Process("1.5*log(1+x^2)", 1, 0.1, 1), False),
        (lt.Process("2*log(1+x^2)", 1, 0.1, 1), True),
        (lt.Process("1.25*log(1+x^2)", 1, 0.1, INF), True),
    ],
)
@pytest.mark.filterwarnings("ignore:the mean exit time may be off")
def test_a_stationary_start_has_a_tail_of_its_own(process, finite):
    assert (exponent(process, (0, INF), "stationary") > 1) == finite
    if finite:
        assert lt.mean_exit_time(process, "stationary", (0, INF)) < 3
    else:
        with pytest.raises(ValueError, match="mean exit time is infinite"):
            lt.mean_exit_time(process, "stationary", (0, INF))


def test_a_start_with_a_heavier_tail_than_the_landscape():
    process = lt.Process("2*log(1+x^2)", 1, 0.1, 1)
    assert exponent(process, (0, INF), stats.t(1.5)) is None
    with pytest.raises(ValueError, match="the start's tail"):
        lt.mean_exit_time(process, stats.t(1.5), (0, INF))


def test_an_infinite_mean(tmp_path):
    escape("0.45*log(1+x^2)", 1e3).save(tmp_path / "exits.npz")
    with pytest.warns(UserWarning, match="mean exit time is infinite"):
        assert lt.load(tmp_path / "exits.npz").mean() == INF


def test_an_infinite_variance():
    exits = escape("cauchy", 1e9)
    with pytest.warns(UserWarning, match="infinite variance"):
        mean, error = exits.mean(), exits.error.mean()
    assert 6.3862 / 2 < mean < 6.3862 * 5
    assert math.isnan(error)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("t_max", [300, INF])
def test_what_a_sample_says(t_max):
    rng = np.random.default_rng(0)
    for _ in range(30):
        heavy = rng.pareto(rng.uniform(0.3, 0.7), 20_000)
        assert math.isnan(sample(heavy, t_max).mean())
        assert math.isfinite(sample(heavy, t_max, (0, 1)).mean())
    voided = [math.isnan(sample(rng.pareto(1.4, 10**5), t_max).error.mean()) for _ in range(40)]
    assert np.mean(voided) > 0.9


@pytest.mark.filterwarnings("ignore:.*have not left")
@pytest.mark.parametrize(("paths", "t_max"), [(100, INF), (3000, INF), (3000, 1), (3000, 5)])
def test_an_exponential_tail_keeps_its_error(paths, t_max):
    rng = np.random.default_rng(1)
    for _ in range(30):
        exits = sample(rng.exponential(size=paths), t_max)
        assert abs(exits.mean() - 1) < SIGMAS * exits.error.mean()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("sigma", "order"), [(1.5, 4), (2.5, 3)])
def test_every_moment_of_a_log_normal_is_finite(sigma, order):
    exact = lt.solve(lt.Process(stats.lognorm(sigma), 1, 0.01, 1), "stationary", [1])
    expected = math.exp((order * sigma) ** 2 / 2)
    assert abs(exact.moment(order) - expected) < exact.error.moment(order) < 2e-3 * expected


@pytest.mark.slow
def test_a_moment_that_a_logarithm_decides():
    def solved(power):
        process = lt.Process(f"1.5*log(1+x^2) + {power}*log(log(3+x^2))", 1, 0.01, 1)
        return lt.solve(process, "stationary", [1])

    exact = solved(2)
    assert abs(exact.moment(2) - 0.85997) < exact.error.moment(2) < 3e-4
    with pytest.warns(UserWarning, match="may be infinite"):
        assert np.isnan(exact.moment(2.01, absolute=True))
    assert solved(1).moment(2) == INF


@pytest.mark.slow
def test_a_power_law_that_ends_beyond_the_mesh():
    def moment(order):
        def integrand(u):
            return math.exp((order + 1) * u - math.exp(u) / 1e7) / (1 + math.exp(2 * u)) ** 2

        return integrate.quad(integrand, -30, 22, limit=200)[0]

    exact = lt.solve(lt.Process("2*log(1+x^2) + |x|/1e7", 1, 0.01, 1), "stationary", [1])
    expected = moment(4) / moment(0)
    assert abs(exact.moment(4) - expected) < exact.error.moment(4) < 2e-3 * expected
