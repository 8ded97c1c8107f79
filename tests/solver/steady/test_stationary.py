"""The stationary state: its law, its velocity and its fluctuations."""

import math

import numpy as np
import pytest
import ratchets
from matplotlib.figure import Figure
from scipy import integrate, special, stats
from support import SIGMAS

import levytab as lt

L, INF, TURN = lt.Langevin, math.inf, 2 * math.pi


def test_the_law_has_no_axis_of_time():
    law, x = lt.stationary(L("x^4/4", 1)), np.array([[0, 0.7], [-1, 3]])
    exact = 1 / (math.pi * (1 - x**2 + x**4))
    assert (abs(law.density(x) - exact) < law.error.density(x) + 1e-6).all()
    assert law.cdf(0) == pytest.approx(0.5, abs=1e-6)
    assert law.cdf(law.quantile([0.1, 0.7])) == pytest.approx([0.1, 0.7])
    assert abs(law.moment(2) - 1) < law.error.moment(2) < 1e-3
    assert all(np.ndim(v) == 0 for v in (law.mean(), law.half_width(), law.error.cdf(1)))
    with pytest.warns(UserWarning, match="does not exist"):
        assert law.moment(4) == INF
    assert law.to_xarray().density.dims == ("x",)
    assert "times" not in repr(law)


def test_a_process_has_boltzmanns_law():
    law, x = lt.stationary(lt.Process("quadratic-cauchy", 1.2)), np.array([-3, 0.2, 1])
    exact = stats.t(3, scale=3**-0.5)
    assert (abs(law.cdf(x) - exact.cdf(x)) < law.error.cdf(x)).all()
    assert abs(law.moment(2) - 1) < law.error.moment(2) < 1e-3


def test_rates_that_have_no_potential():
    """Walkers are put anew into a normal law at the rate 1, so that is stationary."""
    law = lt.stationary(
        lt.Process.from_rates(lambda x, z: stats.norm.pdf(x + z), 0, INF), domain=(-8, 8)
    )
    np.testing.assert_allclose(law.cdf([-1, 0.5]), stats.norm.cdf([-1, 0.5]), atol=1e-4)
    np.testing.assert_allclose(law.autocorrelation([0.3, 2]), np.exp([-0.3, -2]), atol=1e-4)


@pytest.mark.slow
def test_the_plane():
    law = lt.stationary(lt.Process("x^2 + 2y^2", 1, dim=2))
    np.testing.assert_allclose(law.covariance(), np.diag([0.5, 0.25]), atol=1e-3)
    assert law.marginal("y").cdf(0.5) == pytest.approx(stats.norm.cdf(1), abs=1e-3)
    with pytest.raises(lt.Unresolved, match="only on the line"):
        law.spectrum(1)


@pytest.mark.parametrize("model", [L("free", 1), L("|x|^0.5", 1), lt.Process("free", 1)])
def test_some_models_never_settle(model):
    with pytest.raises(lt.NoAnswer, match="stationary law"):
        lt.stationary(model)


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[pytest.mark.slow] * (s > 1)) for s in range(16)]
)
def test_random_ratchets(seed):
    assert ratchets.outcome(seed, 1e7).right


@pytest.mark.parametrize("sigma", [1, 0.2])
def test_a_small_tilt_over_deep_wells(sigma):
    """Einstein's relation, with the diffusion constant of Lifson and Jackson."""
    exact = 1e-6 / special.i0(1 / sigma**2) ** 2
    for noise in {"mu": 2, "sigma": sigma}, {"mu": 1.5, "sigma": 1e-24, "diffusion": sigma**2}:
        state = lt.stationary(L("cos(x) - 1e-6x", **noise, period=TURN))
        assert abs(state.velocity() - exact) < state.error.velocity() < 1e-2 * exact


def test_the_mean_of_skewed_short_jumps_counts():
    model = L("cos(x)", 0.7, 0.5, 1, period=TURN, eps2=2)
    run = lt.simulate(lt.build(model), "stationary", [0, 50], 20_000)
    gained = np.diff(run.positions)[:, 0] / 50
    assert abs(lt.stationary(model).velocity() - gained.mean()) < SIGMAS * stats.sem(gained)


def test_only_a_lattice_has_a_velocity():
    assert lt.stationary(lt.Process("sin(x) + sin(2x) / 2", 1, 0, INF, period=TURN)).velocity() == 0
    assert (
        lt.stationary(
            L("where(cos(x) > 0, -x, inf)", 1.5, 0.1, period=TURN, diffusion=1)
        ).velocity()
        == 0
    )
    with pytest.raises(lt.NoAnswer, match="period="):
        lt.stationary(L("x^2", 2)).velocity()


def test_a_process_on_an_even_slope():
    strength = math.gamma(2.2) * math.sin(0.6 * math.pi) / math.pi
    exact = integrate.quad(lambda z: 2 * math.sinh(0.35 * z) * strength * z**-1.2, 0.01, 2.5)[0]
    state = lt.stationary(lt.Process("-0.7x", 1.2, 0.01, 2.5, period=1))
    assert abs(state.velocity() - exact) < state.error.velocity() + 1e-6
    np.testing.assert_allclose(state.density([0.1, 0.6]), 1, atol=1e-4)


@pytest.mark.parametrize(
    "process",
    [
        lt.Process("2sin(x) + sin(2x) / 2 - 0.4x", 1.3, 0.05, 3, period=TURN),
        lt.Process("2(mod(x, 1) > 0.4) + x", 0.8, 0.02, 1.7, period=1),
        lt.Process.from_rates(
            "(1.5 + sign(z) (sin(x) + 0.2) + cos(x + z) / 5) / (1 + |z|)^3.5", 0, 20, period=TURN
        ),
    ],
    ids=["smooth", "steps", "rates"],
)
def test_a_process_has_the_velocity_of_its_walkers(process):
    state, run = lt.stationary(process), lt.simulate(lt.build(process), 0.2, [40, 140], 20_000)
    gained, x = np.diff(run.positions)[:, 0] / 100, process.period * np.array([0.2, 0.5, 0.8])
    assert abs(state.velocity() - gained.mean()) < SIGMAS * stats.sem(gained)
    assert state.error.velocity() < 2e-3 * abs(state.velocity())
    assert (abs(run.wrapped().cdf(x) - state.cdf(x)) < SIGMAS * run.wrapped().error.cdf(x)).all()


@pytest.mark.parametrize("eps2", [50.3, pytest.param(INF, marks=pytest.mark.slow)])
def test_jumps_over_many_periods(eps2):
    process = lt.Process.from_rates("(1 + sign(z) / 2) / (1 + |z|)^2.7", 0, eps2, period=1)
    state, exact = lt.stationary(process), integrate.quad(lambda z: z / (1 + z) ** 2.7, 0, eps2)[0]
    assert state.velocity() == pytest.approx(exact, rel=3e-3)
    assert abs(state.velocity() - exact) < 3 * state.error.velocity()


def cosine_covariance(t, k, mu, diffusion=0.0):
    """Of cos(kx) under the force −x, from the characteristic function of two times."""

    def log_char(q, time):
        return (
            np.abs(q) ** mu * np.expm1(-mu * time) / mu + diffusion * q**2 * np.expm1(-2 * time) / 2
        )

    kept = k * np.exp(-t)
    both = np.exp(log_char(k + kept, INF)) + np.exp(log_char(k - kept, INF))
    return np.exp(log_char(k, t)) * both / 2 - np.exp(2 * log_char(k, INF))


def cosine_spectrum(omega, *numbers):
    return [
        2 * integrate.quad(cosine_covariance, 0, 60, numbers, weight="cos", wvar=w, limit=400)[0]
        for w in omega
    ]


@pytest.mark.parametrize(
    ("k", "mu", "diffusion"),
    [
        (1, 2, 0),
        (3, 1.5, 0),
        *(pytest.param(*p, marks=pytest.mark.slow) for p in [(1, 1, 0.2), (0.7, 0.7, 0)]),
    ],
)
def test_a_cosine_in_a_harmonic_well(k, mu, diffusion):
    model, observable = L("x^2/2", mu, diffusion=diffusion), f"cos({k}x)"
    t, omega = np.array([0, 0.1, 0.5, 2]), np.array([0, 0.3, 1, 4])
    covariance = cosine_covariance(t, k, mu, diffusion)
    correlation, spectrum = covariance / covariance[0], cosine_spectrum(omega, k, mu, diffusion)

    state = lt.stationary(model)
    error = state.error.autocorrelation(t, observable)
    assert (abs(state.autocorrelation(t, observable) - correlation) < 3 * error).all()
    assert error.max() < 5e-3
    error = state.error.spectrum(omega, observable)
    assert (abs(state.spectrum(omega, observable) - spectrum) < 3 * error).all()
    assert (error / spectrum).max() < 1e-2

    run = lt.simulate(lt.build(model, tol=0.01), "stationary", 0.02 * np.arange(1500), 600)
    found, error = (on.spectrum(omega, observable) for on in (run, run.error))
    assert (abs(found - spectrum) < SIGMAS * error).all()
    assert (error / spectrum).max() < 0.15
    found, error = (on.autocorrelation(observable=observable)[[5, 25]] for on in (run, run.error))
    assert (abs(found - correlation[1:3]) < SIGMAS * error).all()


def test_a_ripple_finer_than_the_mesh_counts_in_the_error():
    state, t = lt.stationary(L("x^2/2", 0.7)), np.array([1e-6, 1e-3])
    exact = cosine_covariance(t, 0.01, 0.7) / cosine_covariance(0, 0.01, 0.7)
    miss = abs(state.autocorrelation(t, "cos(0.01x)") - exact)
    assert (miss < state.error.autocorrelation(t, "cos(0.01x)")).all()


def test_a_lattice_in_the_plane_is_refused_with_its_cause():
    with pytest.raises(lt.Unresolved, match="only on the line"):
        lt.stationary(lt.Process("2cos(x) + y^2", 1, dim=2, period=(TURN, None)))


def test_the_position_itself():
    """In this potential the mean position decays as exp(−t), and its variance is 1."""
    state, omega = lt.stationary(lt.Process("quadratic-cauchy", 1, 0, INF)), np.array([0, 1, 30])
    assert (
        abs(state.autocorrelation([1, -2]) - np.exp([-1, -2]))
        < 3 * state.error.autocorrelation([1, -2])
    ).all()
    np.testing.assert_allclose(state.spectrum(omega), 2 / (1 + omega**2), rtol=3e-3)


def test_hopping_over_a_high_barrier():
    model = L("30(x^2 - 1)^2", 2)
    rate, state = lt.relaxation_rates(model, 1)[0], lt.stationary(model)
    np.testing.assert_allclose(state.autocorrelation([1 / rate], "sign(x)"), 1 / math.e, atol=1e-3)
    np.testing.assert_allclose(state.spectrum([0, rate], "sign(x)") * rate, [2, 1], rtol=2e-3)


@pytest.mark.parametrize(
    "model",
    [
        L.from_force("3", 1.3, period=TURN),
        L.from_force("3", 2, period=TURN),
        lt.Process("free", 0.6, 0, INF, period=TURN),
    ],
)
def test_a_flight_round_a_ring(model):
    t, drift = np.array([0.2, 1]), 3 * isinstance(model, L)
    state = lt.stationary(model)
    np.testing.assert_allclose(
        state.autocorrelation(t, np.sin), np.exp(-t) * np.cos(drift * t), atol=1e-3
    )
    exact = (1 / (1 + (3 - drift) ** 2) + 1 / (1 + (3 + drift) ** 2)) / 2
    assert state.spectrum(3, np.sin) == pytest.approx(exact, rel=2e-3)


def test_observables_that_will_not_do():
    state = lt.stationary(L("x^2/2", 1.5))
    with pytest.raises(lt.NoAnswer, match="no variance"):
        state.spectrum(1)
    with pytest.raises(ValueError, match="is nan at x"):
        state.spectrum(1, "log(x)")
    with pytest.raises(ValueError, match="the same wherever"):
        state.autocorrelation(1, "2 + 0x")


def test_a_run_says_when_its_spectrum_is_in_doubt():
    table = lt.build(L("x^2/2", 2), tol=0.03)
    with pytest.warns(UserWarning, match="not stationary"):
        lt.simulate(table, 0, np.linspace(0, 40, 200), 500).spectrum(1)
    with pytest.warns(UserWarning, match="for longer"):
        lt.simulate(table, "stationary", np.linspace(0, 2, 20), 3000).spectrum(0)
    run = lt.simulate(table, "stationary", 2.0 * np.arange(40), 3000)
    with pytest.warns(UserWarning, match="more often"):
        run.spectrum(0.1)
    with pytest.raises(ValueError, match="above π"):
        run.spectrum(2)


def test_pictures():
    model = L.from_force("0.5 - sin(x)", 1.5, period=TURN)
    state, run = lt.stationary(model), lt.simulate(lt.build(model), "stationary", [1, 2], 2000)
    for plot, read in (lt.plot.density, state.density), (lt.plot.cdf, state.cdf):
        alone = plot(state, Figure().add_subplot())
        assert [line.get_label() for line in alone.lines] == ["stationary"]
        over_a_run = plot(run, Figure().add_subplot(), exact=state)
        for ax in alone, over_a_run:
            x, y = ax.lines[-1].get_data()
            np.testing.assert_allclose(y, read(x))
            assert "mod" in ax.get_xlabel()
