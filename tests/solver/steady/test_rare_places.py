"""Fluctuations that rest on places where few walkers are: far tails and high wells."""

import math

import numpy as np
import pytest
from scipy import special

import levytab as lt

L, INF = lt.Langevin, math.inf
LOG_WELL = "a ln(1 + x^2)/2"
TILTED = "x^4 - 2x^2 + 0.25x"


def log_well_at_zero(a):
    """S(0) = 2 ∫ G² / ρ dx with G = ∫ x ρ dx, for a diffusion constant of 1."""
    return 2 * special.beta(0.5, (a - 5) / 2) / special.beta(0.5, (a - 1) / 2) / (a - 2) ** 2


def diffusion_constant(process):
    """Of jumps from 0 to eps2."""
    mu = process.mu
    strength = math.gamma(1 + mu) * math.sin(mu * math.pi / 2) / math.pi
    return strength * process.eps2 ** (2 - mu) / (2 - mu)


@pytest.mark.parametrize("a", [5.05, 5.5, 8])
def test_a_power_law_tail_is_summed_to_its_end(a):
    state, exact = lt.stationary(L(LOG_WELL, 2, params={"a": a})), log_well_at_zero(a)
    assert abs(state.spectrum(0) - exact) < state.error.spectrum(0) < 2e-3 * exact


def test_the_power_law_tail_of_a_process():
    process = lt.Process(LOG_WELL, 1.5, 0, 0.01, params={"a": 5.5})
    state, exact = lt.stationary(process), log_well_at_zero(5.5) / diffusion_constant(process)
    assert abs(state.spectrum(0) - exact) < state.error.spectrum(0) < 2e-2 * exact


def test_a_variance_that_converges_slowly_under_levy_noise():
    """The mesh is lengthened, but not to where the tail is lost in rounding."""
    state = lt.stationary(L("x^4/4", 0.4))
    assert 0 < state.autocorrelation(1) < 1
    assert 1e-3 < state.error.autocorrelation(1) < 2e-2
    with pytest.raises(lt.Unresolved, match="grows less"):
        lt.stationary(L("(1 + x^2)^1.3", 1.5)).autocorrelation(1)


def test_an_infinite_spectrum():
    """With a = 4 the correlation falls as t^(−1/2), and the spectrum as omega^(−1/2)."""
    state, omega = lt.stationary(L(LOG_WELL, 2, params={"a": 4})), np.array([0, 1e-8, 1e-14])
    found = state.spectrum(omega)
    assert found[0] == INF
    np.testing.assert_allclose(found[1:], math.pi / np.sqrt(8 * omega[1:]), rtol=1e-3)
    t = np.array([1e4, 1e8, 1e12])
    miss = abs(state.autocorrelation(t) - np.sqrt(math.pi / t) / 4)
    assert (miss < state.error.autocorrelation(t)).all()
    with pytest.warns(UserWarning, match="near the border"):
        assert lt.stationary(L(LOG_WELL, 2, params={"a": 5})).spectrum(0) == INF


@pytest.mark.slow
def test_a_process_says_what_is_beyond_its_reach():
    assert lt.stationary(lt.Process("quadratic-cauchy", 1)).spectrum(0) == INF
    process, omega = lt.Process("quadratic-cauchy", 1, 0, 1), 1e-15
    with pytest.raises(lt.Unresolved, match="wider domain="):
        lt.stationary(process).spectrum(omega)
    state = lt.stationary(process, domain=(-1e10, 1e10))
    exact = math.pi / math.sqrt(8 * omega * diffusion_constant(process))
    assert abs(state.spectrum(omega) - exact) < state.error.spectrum(omega)


@pytest.mark.slow
def test_a_mean_that_is_only_the_error_of_the_mesh_does_not_make_it_infinite():
    with pytest.raises(lt.Unresolved, match="may be infinite"):
        lt.stationary(L("ln(1 + x^2)", 2)).spectrum(0, "x exp(-x^2)")


def diffusive_spectrum(process, kT, observable):
    x, step = np.linspace(-1.7, 1.6, 100_001, retstep=True)
    phi = (x**4 - 2 * x**2 + 0.25 * x) / kT
    mass = special.softmax(-phi)
    terms = mass * (observable(x) - mass @ observable(x))
    summed = np.where(np.cumsum(mass) < 0.5, np.cumsum(terms), np.cumsum(terms[::-1])[::-1])
    return 2 * (summed**2 / mass).sum() * step**2 / diffusion_constant(process)


def test_a_well_far_above_the_others():
    process = lt.Process(TILTED, 1.5, 0, 0.002, kT=0.015)
    state = lt.stationary(process)
    for observable in np.positive, lambda x: 1.0 * (x > 0):
        exact = diffusive_spectrum(process, 0.015, observable)
        assert state.spectrum(0, observable) == pytest.approx(exact, rel=2e-3)
    x = np.linspace(-1.7, 1.6, 10_001)
    share = special.softmax(-(x**4 - 2 * x**2 + 0.25 * x) / 0.015)[x > 0].sum()
    rate = 2 * share / exact  # of a telegraph signal
    assert state.autocorrelation(1 / rate, "x > 0") == pytest.approx(1 / math.e, abs=2e-3)
    with pytest.raises(lt.Unresolved, match="very high barrier"):
        lt.stationary(process.replace(kT=0.01)).spectrum(0)


@pytest.mark.slow
def test_a_well_above_the_usual_domain():
    process = lt.Process(TILTED, 1.5, 0, 0.001, kT=0.007)
    exact = diffusive_spectrum(process, 0.007, np.positive)
    assert lt.stationary(process).spectrum(0) == pytest.approx(exact, rel=1e-2)


def test_an_observable_that_overflows_where_no_walker_gets():
    state, t = lt.stationary(L("x^2/2", 2)), np.array([0.05, 0.3])
    exact = np.expm1(9 * np.exp(-t)) / np.expm1(9)
    miss = abs(state.autocorrelation(t, "exp(3x)") - exact)
    assert (miss < state.error.autocorrelation(t, "exp(3x)")).all()
    with pytest.raises(lt.Unresolved, match="may be infinite"):
        state.autocorrelation(1, "exp(x^2/3)")


def test_the_density_past_the_mesh():
    state, x = lt.stationary(L("x^4/4", 1)), np.array([-1e8, 1e4, 1e5])
    exact = 1 / (math.pi * (1 - x**2 + x**4))
    assert (abs(state.density(x) - exact) < state.error.density(x)).all()
    np.testing.assert_allclose(state.density(x), exact, rtol=1e-2)
