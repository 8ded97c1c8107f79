"""Estimates and their errors, for series from an integrator that shares nothing with levytab."""

import functools
import math

import fit_claims
import fit_problems
import numpy as np
import pytest
from fit_claims import SPRING
from fit_series import series
from support import SIGMAS

import levytab as lt
from levytab._fit import search

WELL = lt.Langevin.from_force("a x - b x^3", 1.5, params={"a": 1, "b": 1})
springy = functools.cache(lambda mu=1.5: series("harmonic", mu, 0.5, 0.1, 4000, 0))


def assert_near(fit, **truth):
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < SIGMAS * fit.error.params[name], (name, fit)


# Each force, a skew and mu = 2.
@pytest.mark.parametrize("seed", [2, 3, 4, 24, 41])
def test_a_random_problem(seed):
    found = fit_problems.outcome(fit_problems.problem(seed))
    assert not found.warnings
    assert max(map(abs, found.z.values())) < SIGMAS


def test_a_width_that_starts_far_beyond_the_data_is_found():
    own = fit_problems.problem(39)
    with fit_problems.quietly():
        fit = lt.fit(own.data, own.model, dt=own.dt)
    assert own.truth["w"] / 5 < abs(fit.params["w"]) < 5 * own.truth["w"] < 1e-6


@pytest.mark.slow
def test_intervals_cover_the_truth():
    found = [fit_problems.outcome(fit_problems.problem(seed, 1e4)) for seed in range(32)]
    silent = [own for own in found if not own.warnings]
    z = np.array([z for own in silent for z in own.z.values()])
    assert len(silent) >= 28
    assert np.abs(z).max() < SIGMAS
    assert 0.7 < z.std() < 1.3
    assert np.mean([inside for own in silent for inside in own.covered.values()]) > 0.88


@pytest.mark.parametrize("mu", [1.0, 1.75])
def test_the_errors_for_a_free_flight_are_the_least_possible(mu):
    assert fit_claims.errors_over_bounds(mu, 0, 30_000) == pytest.approx([1, 1], abs=0.1)


def test_units_a_shift_and_a_mirror_change_only_what_they_should():
    model = lt.Langevin.from_force("k (c - x)", 1.5, params={"k": 1, "c": 1})
    data, free = series("harmonic", 1.4, 0.5, 0.1, 3000, 1, 0.5), ["mu", "sigma", "beta", "k", "c"]
    plain = lt.fit(data, model, dt=0.1, free=free)
    moved = lt.fit(3e-4 - 1e-7 * data, model, dt=0.1 * 1e3, free=free)
    mu, sigma, beta, k, c = moved.params.values()
    back = mu, sigma * 1e7 * 1e3 ** (1 / mu), -beta, k * 1e3, (3e-4 - c) * 1e7
    for name, value in zip(free, back, strict=True):
        assert abs(value - plain.params[name]) < 0.3 * plain.error.params[name]
    assert moved.error.params["k"] * 1e3 == pytest.approx(plain.error.params["k"], rel=0.02)
    jacobian = plain.steps * math.log(1e7)
    assert moved.log_likelihood - jacobian == pytest.approx(plain.log_likelihood, abs=0.1)


OFF_CENTRE = lt.Langevin("k (x - c)^2/2", 1, params={"k": 1, "c": 0})


def test_nanometres_far_from_the_origin():
    fit = lt.fit(5e-6 + 1e-9 * springy(), OFF_CENTRE, dt=1e-7)
    assert_near(fit, mu=1.5, k=1e6, c=5e-6)


def test_a_start_at_mu_of_1_with_a_free_skew():
    data = series("harmonic", 0.6, 0.5, 0.1, 1500, 0, 0.7)
    fit = lt.fit(data, OFF_CENTRE, dt=0.1, free=["mu", "sigma", "beta", "k", "c"])
    assert_near(fit, mu=0.6, beta=0.7, k=1)


def test_the_result():
    fit = lt.fit(springy(), SPRING, dt=0.1)
    assert_near(fit, mu=1.5, sigma=0.5, k=1)
    assert (fit.steps, fit.warnings) == (4000, ())
    assert (fit.model.mu, fit.model.params["k"]) == (fit.params["mu"], fit.params["k"])
    assert fit.log_likelihood == pytest.approx(lt.log_likelihood(springy(), fit.model, dt=0.1))
    assert fit.aic == pytest.approx(6 - 2 * fit.log_likelihood)
    assert np.sqrt(np.diag(fit.covariance)) == pytest.approx(list(fit.error.params.values()))
    assert fit.force([-2, 3]) == pytest.approx(fit.params["k"] * np.array([2, -3]))
    assert fit.error.force(-2) == pytest.approx(2 * fit.error.params["k"])
    assert np.ptp(fit.interval("k", 0.6827)) == pytest.approx(2 * fit.error.params["k"], rel=1e-3)
    assert "every check has passed" in repr(fit)
    with pytest.raises(ValueError, match="was not fitted"):
        fit.interval("beta")


def test_whether_mu_of_2_would_do():
    for mu, would in (2, True), (1.8, False):
        free = lt.fit(springy(mu), SPRING, dt=0.1)
        with fit_problems.quietly():
            held = lt.fit(springy(mu), SPRING.replace(mu=2), dt=0.1, free=["sigma", "k"])
        assert (free.interval("mu", 0.999)[1] == 2) == would
        assert ("is clearly better" in repr(free.compare(held))) != would
    with pytest.raises(ValueError, match="different data"):
        free.compare(lt.fit(springy(), SPRING, dt=0.1))


def test_gaps_and_uneven_times():
    rng, data = np.random.default_rng(0), series("harmonic", 1.3, 0.5, 0.05, 12_000, 2)
    kept = rng.uniform(size=data.shape) < 0.3
    times = 0.05 * np.arange(data.shape[1])
    gappy = lt.fit(np.where(kept, data, np.nan), SPRING, dt=0.05)
    tracks = [own[these] for own, these in zip(data, kept, strict=True)]
    uneven = lt.fit(tracks, SPRING, time=[times[these] for these in kept])
    assert_near(gappy, mu=1.3, sigma=0.5, k=1)
    assert dict(uneven.params) == pytest.approx(dict(gappy.params), rel=1e-4)


@pytest.mark.slow
def test_a_gaussian_part():
    data = springy(1.2) + series("harmonic", 2, 0.4, 0.1, 4000, 1)
    fit = lt.fit(data, SPRING, dt=0.1, free=["mu", "sigma", "diffusion", "k"])
    assert_near(fit, mu=1.2, sigma=0.5, diffusion=0.16, k=1)


@pytest.mark.slow
def test_a_process_from_its_own_run():
    truth = lt.Process("x^4 - a x^2", 1.3, 0, math.inf, sigma=0.7, params={"a": 2})
    run = lt.simulate(lt.build(truth, coarsen=0.004), "stationary", np.arange(201) / 20, 50, seed=0)
    fit = lt.fit(run, truth.replace(mu=0.7, sigma=30, a=-1))
    assert_near(fit, mu=1.3, sigma=0.7, a=2)


@pytest.mark.slow
@pytest.mark.parametrize("maker", ["Langevin", "Process"])
def test_the_comparison_names_the_model(maker):
    with fit_problems.quietly():
        named, account = fit_claims.compared(1, maker)
    assert named, account


def test_without_a_model_a_spring_stays_simple():
    fit, x = lt.fit(springy(), dt=0.1), np.linspace(-1, 1, 9)
    assert np.abs((fit.force(x) + x) / fit.error.force(x)).max() < SIGMAS
    assert len(fit.params) <= 6
    assert "lowest AIC" in " ".join(repr(fit).split())
    assert fit.force(1e4) < 0 < fit.force(-1e4)


@pytest.mark.slow
def test_without_a_model_a_double_well_is_found_and_can_be_solved():
    fit, x = (
        lt.fit(series("double", 1.6, 0.4, 0.02, 20_000, 0), dt=0.02),
        np.linspace(-1.3, 1.3, 27),
    )
    assert np.abs((fit.force(x) - (x - x**3) / 2) / fit.error.force(x)).max() < SIGMAS
    truth = WELL.replace(mu=1.6, sigma=0.4, a=0.5, b=0.5)
    found, exact = (lt.mean_exit_time(own, -1, (-np.inf, 0)) for own in (fit.model, truth))
    assert found == pytest.approx(exact, rel=0.25)
    assert lt.build(fit.model).mu == fit.params["mu"]


@pytest.mark.parametrize(
    ("defect", "words"),
    [
        ("measurement noise", "measurement noise is the likely cause"),
        ("rounded", "rounded"),
        ("memory", "has memory"),
        ("depends on x, from left to right", "the noise depends on x"),
    ],
)
def test_a_defect_is_named(defect, words):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        fit, moved, clean = fit_claims.with_defect(defect, 0)
    assert moved < 6
    assert not clean.warnings
    assert any(words in text for text in fit.warnings)
    assert set(fit.warnings) <= {str(warning.message) for warning in caught}


def test_a_landscape_of_another_shape_warns():
    with fit_problems.quietly():
        fit = lt.fit(series("double", 1.8, 0.3, 0.2, 10_000, 0), SPRING, dt=0.2)
    assert any("another shape" in text for text in fit.warnings)


@pytest.mark.parametrize(
    ("force", "loose"), [("-(a + b) x", "a, b"), ("-a b x", "a, b"), ("-a x + 0 b", "b")]
)
def test_a_parameter_that_the_data_do_not_determine(force, loose):
    model = lt.Langevin.from_force(force, 1.5, params={"a": 1, "b": 1})
    with pytest.warns(UserWarning, match=f"do not determine {loose},"):
        fit = lt.fit(springy(), model, dt=0.1)
    sound = lt.fit(springy(), SPRING, dt=0.1)
    assert fit.log_likelihood == pytest.approx(sound.log_likelihood, abs=0.1)
    assert fit.error.params["mu"] == pytest.approx(sound.error.params["mu"], rel=0.05)


def test_an_optimiser_that_is_stopped_early_warns(monkeypatch):
    monkeypatch.setattr(search, "_MOVES", 0)
    with fit_problems.quietly():
        fit = lt.fit(series("harmonic", 1.5, 0.5, 1, 4000, 0), SPRING, dt=1)
    assert "has not converged" in fit.warnings[0]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (np.sin(np.arange(10)), {}, "needs at least 30"),
        (np.ones(100), {}, "constant"),
        (np.repeat(np.sin(np.arange(50)), 5), {}, "steps are 0"),
        (np.sin(np.arange(100)), {"free": ["q"]}, "choose from mu, sigma, beta, diffusion, k"),
        (np.sin(np.arange(100)), {"free": []}, "free is empty"),
    ],
)
def test_bad_input(data, options, words):
    with pytest.raises(ValueError, match=words):
        lt.fit(data, SPRING, dt=1, **options)


def test_progress(capsys):
    lt.fit(springy(), SPRING, dt=0.1, progress=True)
    assert "fitting" in capsys.readouterr().err
