import math

import numpy as np
import pytest
from scipy import stats
from support import c_mu, each_case

import levytab as lt
from levytab._solver.line import generator
from levytab._solver.mesh import Focus, Plan
from levytab._survey.line.rates import Landscape
from levytab._survey.survey import Request

pytestmark = pytest.mark.slow

INF = math.inf
GAUSSIAN = lt.Process("gaussian", 1.5)


@each_case
@pytest.mark.filterwarnings("ignore:moment 2 does not exist")
def test_the_papers_cases(case):
    exact = lt.solve(lt.Process(case["target"], case["mu"]), 0.0, case["times"])
    np.testing.assert_allclose(exact.moment(2), case["second_moment"], rtol=1e-4)
    np.testing.assert_allclose(exact.cdf(case["cdf_at"]), case["cdf"], atol=3e-4)


def test_probability_and_detailed_balance_are_kept():
    rates = Landscape(lt.Process("x^4 - x + (x > 0.2)", 1.2), Request()).rates(None)
    mesh = Plan(rates, (-2, 2), [Focus(0.5, 0.1)]).mesh(20)
    matrix = generator.generator(rates, mesh)[0].toarray()
    flow = matrix * np.exp(generator.log_equilibrium(rates, mesh))
    np.testing.assert_allclose(matrix.sum(axis=0) / np.diag(matrix), 0, atol=1e-12)
    np.testing.assert_allclose(flow, flow.T, rtol=1e-11)


def test_a_stationary_start_stays_and_any_start_gets_there():
    exact = lt.solve(lt.Process("cauchy", 1), "stationary", [0, 100])
    np.testing.assert_allclose(*exact.cdf([-1e3, -1, 0.3, 20]), atol=1e-9)
    np.testing.assert_allclose(exact.half_width(), 1, rtol=1e-4)
    assert lt.solve(GAUSSIAN, 2.0, [1e9]).distance()[0] < 1e-5


@pytest.mark.parametrize("mu", [0.5, 1, 1.5])
def test_free_flights_are_stable_and_the_error_estimate_holds(mu):
    exact, x = lt.solve(lt.Process("free", mu, 0, INF), 0.0, [1], refine=0.5), [-30, -2, 0.3, 5]
    error = abs(exact.cdf(x)[0] - stats.levy_stable.cdf(x, mu, 0)).max()
    assert error < exact._cdf_error < 1e-3
    assert exact.density(0)[0, 0] == pytest.approx(math.gamma(1 + 1 / mu) / math.pi, rel=2e-3)
    with pytest.warns(UserWarning, match="does not exist"):
        assert exact.moment(2)[0] == INF


@pytest.mark.parametrize(("mu", "second"), [(0.5, 0.2794), (1, 0.4069), (1.5, 0.4684)])
def test_gaussian_target_without_cut_offs(mu, second):
    assert lt.solve(lt.Process("gaussian", mu, 0, INF), 0.0, [1]).moment(2)[0] == pytest.approx(
        second, abs=1e-4
    )


@pytest.mark.parametrize("start", [stats.norm(1, 0.5), lambda x: np.exp(-2 * (x - 1) ** 2)])
def test_a_density_as_the_start(start):
    exact = lt.solve(lt.Process("free", 1), start, [0, 2])
    np.testing.assert_allclose(
        exact.moment(2), 1.25 + np.array([0, 2]) * 2 * c_mu(1) * 0.999, rtol=1e-4
    )


def test_drift_far_from_the_start():
    exact = lt.solve(lt.Process.from_rates("(z > 0) * 2", 0.5, 1), 0.0, [300])
    mean, second = exact.moment(1)[0], exact.moment(2)[0]
    assert (mean, second - mean**2) == pytest.approx((300 * 0.75, 300 * 7 / 12), rel=1e-3)


def test_walkers_that_have_not_jumped_are_an_atom():
    exact = lt.solve(lt.Process("free", 0.5), 0.25, [0, 0.05], refine=0.5)
    atoms = np.diff(exact.cdf([0.25 - 1e-9, 0.25]))[:, 0]
    np.testing.assert_allclose(
        atoms, np.exp(-exact.times * 4 * c_mu(0.5) * (1e-3**-0.5 - 1)), rtol=1e-5
    )


def test_relaxation_rates_of_short_jumps_are_those_of_diffusion():
    diffusion = c_mu(1) * 0.01
    found = lt.relaxation_rates(lt.Process("gaussian", 1, 0, 0.01), 4)
    np.testing.assert_allclose(found, 2 * diffusion * np.arange(1, 5), rtol=1e-3)


def test_relaxation_rates_govern_the_decay():
    process = lt.Process("x^4 - 2x^2", 1)
    means = lt.solve(process, 1.0, [10, 12]).moment(1)
    assert lt.relaxation_rates(process, 1)[0] == pytest.approx(
        np.log(means[0] / means[1]) / 2, rel=1e-3
    )


@pytest.mark.parametrize("name", ["free", "cauchy", "|x|"])
def test_a_continuous_spectrum_is_refused(name):
    with pytest.raises(ValueError, match="not discrete"):
        lt.relaxation_rates(lt.Process(name, 1), 3)


@pytest.mark.parametrize("mu", [0.5, 1, 1.5])
def test_getoors_mean_exit_time(mu):
    x = np.array([0, 0.5, -0.9])
    found = lt.mean_exit_time(lt.Process("free", mu, 0, INF), x, (-1, 1))
    np.testing.assert_allclose(found, (1 - x**2) ** (mu / 2) / math.gamma(1 + mu), rtol=1e-3)


def test_the_bias_of_coarsening():
    """The expected values come from an independent lattice solution."""
    found = lt.coarsening_bias(GAUSSIAN, 0.0, [0.2, 1], coarsen=0.1)
    np.testing.assert_allclose(found, [3e-4, 2e-5], rtol=0.25)
    chosen = lt.choose_coarsen(GAUSSIAN, 0.0, [0.2, 1])
    assert 0.05 <= chosen < 0.1
    assert lt.coarsening_bias(GAUSSIAN, 0.0, [0.2, 1], coarsen=chosen).max() <= 1e-4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lt.solve(GAUSSIAN, [0, 1], [1]), "no start"),
        (lambda: lt.solve(GAUSSIAN, 0, [2, 1]), "must increase"),
        (lambda: lt.solve(GAUSSIAN, 0, [1], domain=(-1, 1)), "reaches the end"),
        (
            lambda: lt.solve(lt.Process("20(x^2-1)^2", 1, eps2=INF), -1, [9], domain=(-2, 0)),
            "reaches the end",
        ),
        (lambda: lt.solve(lt.Process("200(x^2-1)^2", 1, eps2=0.1), 0, [1]), "on a barrier"),
        (
            lambda: lt.mean_exit_time(lt.Process("200(x^2-1)^2", 1, eps2=0.1), 0.1, (-0.5, 0.9)),
            "on a barrier",
        ),
        (lambda: lt.solve(lt.Process("(x / 1e-9)^2", 1), 0, [1]), "no jump is possible"),
        (lambda: lt.relaxation_rates(GAUSSIAN, 1, domain=(-3, 3)), "cuts into"),
        (lambda: lt.solve(GAUSSIAN, 0, [1], refine=1e4), "GB of memory"),
        (lambda: lt.solve(lt.Process(stats.uniform(), 1), 2, [1]), "in a wall"),
        (lambda: lt.solve(lt.Process(stats.uniform(), 1), stats.norm(), [1]), "where Φ = inf"),
        (lambda: lt.solve(lt.Process("free", 1), "stationary", [1]), "no finite norm"),
        (lambda: lt.mean_exit_time(lt.Process("free", 1), 0, (-INF, 1)), "not confined"),
        (lambda: lt.mean_exit_time(lt.Process(stats.uniform(), 1), 0.5, (-1, 2)), "infinite"),
        (lambda: lt.mean_exit_time(GAUSSIAN, 2, (-1, 1)), "not inside"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, MemoryError), match=message):
        call()


@pytest.mark.parametrize(
    ("call", "refusal"),
    [
        (lambda: lt.solve(lt.Process("free", 1), "stationary", [1]), lt.BadStart),
        (lambda: lt.solve_exits(GAUSSIAN, stats.uniform(2, 1), (-1, 1)), lt.BadStart),
        (lambda: lt.solve(lt.Process("(x / 1e-9)^2", 1), 0, [1]), lt.BadLandscape),
        (lambda: lt.solve(GAUSSIAN, 0, [1], domain=(-1, 1)), lt.Unresolved),
        (lambda: lt.relaxation_rates(lt.Process("free", 1), 1), lt.NoAnswer),
    ],
)
def test_a_program_can_tell_refusals_apart(call, refusal):
    with pytest.raises(refusal):
        call()


def test_half_lines_need_confinement_on_the_open_side_only():
    cubic = lt.Process("x^2/2 - x^3/3", 1, eps2=0.3)
    assert lt.mean_exit_time(cubic, 0, (-INF, 2)) == pytest.approx(
        lt.mean_exit_time(cubic, 0, (-5, 2)), rel=1e-3
    )
    forward = lt.Process.from_rates("(z > 0) * 2", 0.5, 1)
    assert lt.mean_exit_time(forward, 0, (-INF, 0.4)) == pytest.approx(1, rel=1e-6)


def test_a_power_law_given_by_rates_has_no_variance():
    exact = lt.solve(lt.Process.from_rates("1 / (pi z^2)", eps2=INF), 0, [1], refine=0.3)
    with pytest.warns(UserWarning, match="below order 1"):
        assert exact.moment(2)[0] == INF
