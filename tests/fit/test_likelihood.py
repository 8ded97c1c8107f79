"""The density of a step, against exact laws and against the solver."""

import math
import warnings

import numpy as np
import pytest
from scipy import integrate, stats
from support import c_mu

import levytab as lt
from levytab._fit.density import stable
from levytab._fit.likelihood import Likelihood
from levytab._fit.steps import Steps

forced = lt.Langevin.from_force
SHARES = np.r_[0.001, 0.01, np.linspace(0.05, 0.95, 19), 0.99, 0.999]


def process(phi, mu, **numbers):
    return lt.Process(phi, mu, 0, math.inf, **numbers)


def of_steps(model, x, y, t):
    """The logarithm of the density of each step, and its CDF."""
    x, y, t = (np.array(own, float) for own in np.broadcast_arrays(x, y, t))
    likelihood = Likelihood(Steps(x, y, t, np.arange(x.size)), model)
    return likelihood.logs(model), likelihood.residuals(model)


@pytest.mark.parametrize(("mu", "beta"), [(0.6, 0), (0.8, -0.7), (1.3, 0.4), (1.9, 0)])
def test_a_free_flight_has_scipys_law(mu, beta):
    y, t, sigma = np.array([-30, -4, -1, 0.1, 0.7, 3, 25]), 0.3, 1.7
    law = stats.levy_stable(mu, beta, scale=sigma * t ** (1 / mu))
    logs, cdf = of_steps(lt.Langevin("free", mu, sigma, beta), 0, y, t)
    assert logs == pytest.approx(law.logpdf(y), abs=1e-4)
    assert cdf == pytest.approx(law.cdf(y), abs=1e-4)


@pytest.mark.parametrize("mu", [0.5, 1.5, 1.999])
def test_the_far_tail_is_the_rate_of_jumps(mu):
    z = np.array([1e9, 1e12, 1e30])
    tail = math.log(c_mu(mu)) - (1 + mu) * np.log(z)
    assert stable.Law(mu).log_density(z) == pytest.approx(tail, abs=1e-3)
    assert np.log(stable.Law(mu).above(z)) == pytest.approx(tail + np.log(z / mu), abs=1e-3)


@pytest.mark.parametrize("t", [1e-6, 0.02, 1, 30])
@pytest.mark.parametrize(("mu", "law"), [(1, stats.cauchy), (2, stats.norm(scale=math.sqrt(2)))])
def test_a_spring_at_any_spacing_and_far_out(mu, law, t):
    x, z = np.meshgrid([-40, 0, 0.3], [-1e4, -20, -1, 0, 2, 300] if mu < 2 else [-30, -1, 0, 9])
    z = z * [1, 1.1, 1.2]  # a far value that repeats would be asked about
    scale = 0.5 * (-math.expm1(-2 * mu * t) / (2 * mu)) ** (1 / mu)
    tracks = np.column_stack([x.ravel(), (x * math.exp(-2 * t) + scale * z).ravel()])
    found = lt.log_likelihood(list(tracks), lt.Langevin("x^2", mu, 0.5), dt=t)
    assert found == pytest.approx((law.logpdf(z) - math.log(scale)).sum(), abs=2e-3)


@pytest.mark.parametrize("mu", [0.4, 0.9])
def test_a_process_in_a_weak_landscape_is_nearly_a_free_flight(mu):
    x, y = np.random.default_rng(0).normal(size=(2, 50))
    free, _ = of_steps(lt.Langevin("free", mu), x, y, 0.2)
    weak, _ = of_steps(process("0.001 log(1 + x^2)", mu), x, y, 0.2)
    assert weak == pytest.approx(free, abs=0.01)


def test_a_gaussian_part_makes_a_voigt_profile():
    from scipy.special import voigt_profile

    y, t = np.array([-50, -3, 0, 0.4, 1, 8]), np.array([0.1, 1, 2, 0.01, 0.5, 3])
    logs, _ = of_steps(forced("-x", 1, 0.3, diffusion=0.2), 1, y, t)
    exact = voigt_profile(y - np.exp(-t), np.sqrt(-0.2 * np.expm1(-2 * t)), -0.3 * np.expm1(-t))
    assert logs == pytest.approx(np.log(exact), abs=1e-3)


def test_a_long_step_in_the_quartic_well_ends_in_its_stationary_law():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=300), np.r_[rng.normal(size=296), -9, -5, 4, 7]
    logs, _ = of_steps(forced("-x^3", 1), x, y, 20)
    assert logs == pytest.approx(-np.log(np.pi * (1 - y**2 + y**4)), abs=0.03)


@pytest.mark.parametrize("t", [1e3, 1e4])
def test_so_does_a_very_long_one(t):
    x, y = np.random.default_rng(0).normal(size=(2, 200))
    logs, _ = of_steps(forced("-x^3", 1), x, y, t)
    assert np.abs(logs + np.log(np.pi * (1 - y**2 + y**4))).mean() < 0.003


@pytest.mark.parametrize("t", [2, 100])
def test_a_kink_has_the_law_of_karatzas_and_shreve(t):
    x, y = np.random.default_rng(0).laplace(0, 0.5, (2, 300))
    direct = np.exp(abs(x) - abs(y) - t / 2) * stats.norm.pdf(y, x, math.sqrt(t))
    returned = np.exp(-2 * abs(y)) * stats.norm.cdf(t, abs(x) + abs(y), math.sqrt(t))
    logs, _ = of_steps(lt.Langevin("|x|", 2, math.sqrt(0.5)), x, y, t)
    assert np.abs(logs - np.log(direct + returned)).mean() < 0.01


def rippled(waves):
    """A model, draws from its stationary law, and their log-likelihood after a long time."""
    x = np.linspace(-4, 4, 80_001)
    density = np.exp(-(x**2 / 2 + 0.3 * np.cos(waves * x)) / 0.36)
    density /= density.sum() * 1e-4
    draws = np.interp(np.random.default_rng(1).random(301), density.cumsum() * 1e-4, x)
    exact = np.log(np.interp(draws[1:], x, density)).sum()
    return lt.Langevin(f"x^2/2 + 0.3 cos({waves} x)", 2, 0.6), draws, exact


@pytest.mark.parametrize("waves", [10, pytest.param(20, marks=pytest.mark.slow)])
def test_a_long_step_among_ripples_ends_in_boltzmanns_law(waves):
    model, draws, exact = rippled(waves)
    assert lt.log_likelihood(draws, model, dt=200) == pytest.approx(exact, abs=1)


def test_so_does_a_rare_start_in_an_outer_ripple():
    model, draws, exact = rippled(20)
    found = lt.log_likelihood(np.r_[2.365, draws[1:]], model, dt=200)
    assert found == pytest.approx(exact, abs=1)


@pytest.mark.slow
def test_ripples_that_every_grid_misses_warn():
    model, draws, _ = rippled(300)
    with pytest.warns(UserWarning, match="may be far off"):
        lt.log_likelihood(draws, model, dt=200)


def test_weak_noise_in_a_steep_force():
    rng, sigma, t = np.random.default_rng(0), 1e-6, 0.5
    x = rng.uniform(1, 5, 50)
    g = 1 + 2 * x**2 * t
    law = stats.norm(x / np.sqrt(g), sigma * np.sqrt((g**4 - 1) / g**3) / (2 * x))
    y = law.rvs(random_state=rng)
    assert of_steps(forced("-x^3", 2, sigma), x, y, t)[0] == pytest.approx(law.logpdf(y), abs=0.01)


def test_a_long_step_of_a_process_ends_in_boltzmanns_law():
    x, y = np.random.default_rng(0).uniform(-1.7, 1.7, (2, 200))
    norm = integrate.quad(lambda x: math.exp(2 * x * x - x**4), -5, 5)[0]
    logs, _ = of_steps(process("x^4 - 2x^2", 1.2), x, y, 30)
    assert logs == pytest.approx(2 * y**2 - y**4 - math.log(norm), abs=0.01)


@pytest.mark.parametrize("t", [0.003, 0.5])
def test_a_process_has_detailed_balance(t):
    x, y = np.random.default_rng(0).uniform(-1.2, 1.2, (2, 100))
    there, back = np.split(of_steps(process("x^2", 1.4), np.r_[x, y], np.r_[y, x], t)[0], 2)
    assert there - x**2 == pytest.approx(back - y**2, abs=0.01)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("model", "x0", "times"),
    [
        (forced("x - x^3", 1.5, 0.5), 0.7, [0.3]),
        slow(process("x^2", 0.8), 0.5, [0.01, 0.1, 1]),
        slow(forced("-x", 1, 0.6, 0.5), 0.5, [0.1, 1]),
        slow(forced("x - x^3", 0.8, 0.5), 0.3, [0.01, 0.1, 1]),
        slow(forced("x - x^3", 2, 0.5), 0.7, [0.01, 0.1, 1, 5]),
        slow(forced("x - x^3", 1.3, 0.4, 0.5, 0.05), -0.5, [0.01, 0.1, 1, 5]),
        slow(forced("-tanh(x)", 1.2, 0.5), 1, [0.01, 0.1, 1, 5]),
        slow(process("x^4 - 2x^2", 1.5, sigma=0.5), 0.7, [0.01, 0.1, 1, 5]),
        slow(process("cauchy", 1.2), 1, [0.01, 0.1, 1, 5]),
    ],
    ids=lambda value: getattr(value, "label", ""),
)
def test_against_the_solver(model, x0, times):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        solved = lt.solve(model, x0, times)
    for k, t in enumerate(times):
        y = solved.quantile(SHARES)[k]
        logs, cdf = of_steps(model, x0, y, t)
        gaps = np.abs(logs - np.log(solved.density(y)[k]))
        assert gaps[2:-2].max() < 0.005
        assert gaps.max() < 0.05
        assert cdf == pytest.approx(SHARES, abs=1e-3)


def test_a_periodic_force_against_the_solvers_law_of_the_phase():
    model = forced("-sin(x)", 1.4, 0.8, period=2 * np.pi)
    phase, turns = np.linspace(-3, 3, 7), 2 * np.pi * np.arange(-200, 201)[:, None]
    logs, _ = of_steps(model, 1, (phase + turns).ravel(), 1)
    exact = lt.solve(model, 1, [1]).density(np.mod(phase, 2 * np.pi))[0]
    assert np.exp(logs).reshape(-1, 7).sum(0) == pytest.approx(exact, rel=0.01)


@pytest.mark.slow
def test_a_process_on_a_lattice_against_the_solver():
    model, y = process("cos(x)", 1.4, period=2 * np.pi), np.linspace(-9, 9, 13)
    exact = lt.solve(model, 1, [1]).density(y)[0]
    assert np.exp(of_steps(model, 1, y, 1)[0]) == pytest.approx(exact, rel=0.02)


def test_uneven_times_agree_with_even_ones():
    rng, model = np.random.default_rng(0), forced("x - x^3", 1.5, 0.5)
    x, y, t = *rng.uniform(-1.3, 1.3, (2, 600)), np.tile([0.013, 0.37, 0.9], 200)
    together = of_steps(model, x, y, t)[0]
    for k in range(3):
        assert together[k::3] == pytest.approx(of_steps(model, x[k::3], y[k::3], t[k])[0], abs=0.02)


@pytest.mark.slow
def test_steps_that_no_grid_resolves_warn():
    x = np.random.default_rng(0).uniform(-30, 30, (100, 2))
    with pytest.warns(UserWarning, match="cannot resolve"):
        lt.log_likelihood(x, forced("-20 sin(20 x)", 1.5, 2), dt=0.05)


SPRING = lt.Langevin("x^2", 1.5)


@pytest.mark.parametrize("call", [lt.log_likelihood, lt.fit])
@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: lt.Langevin("x^2 - x cos(t)", 1.5, cycle="2pi"), lt.Refusal, "changes in time"),
        (lambda: lt.Switching([SPRING, SPRING], rates=[1, 1]), lt.Refusal, "a Switching cannot"),
        (lambda: lt.Resetting(SPRING, 1, 0), lt.Refusal, "a Resetting cannot"),
        (lambda: lt.Process("x^2", 1.5), lt.Refusal, "without cut-offs"),
        (lambda: SPRING.replace(eps2=3), lt.Refusal, "without cut-offs"),
        (lambda: process("x^2 + y^2", 1, dim=2), lt.Refusal, "one axis at a time"),
        (lambda: SPRING.replace(mu=0.2), lt.Unresolved, "too small"),
        (lambda: lt.Langevin("where(x > 0, x, inf)", 1.5), lt.BadLandscape, "beyond a wall"),
        (lambda: lt.Langevin("where(x > -4, x^2, inf)", 1), lt.Unresolved, "feel the wall"),
        (lambda: 0.1, TypeError, "dt="),
    ],
)
def test_refused_models(call, make, error, words):
    with pytest.raises(error, match=words):
        call(np.random.default_rng(0).normal(size=300), make(), dt=1)
