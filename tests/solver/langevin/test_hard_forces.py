"""The solver on distant walls, cores, ripples, deep wells and heavy tails, against exact values."""

import math

import numpy as np
import pytest
from brownian_problems import outcomes, worst
from scipy import integrate, special, stats
from support import ROOT

import levytab as lt

L, INF = lt.Langevin, math.inf


def brownian_exit_time(potential, low, x0, high):
    """With D = 1, and no walker as far as `low`."""
    x = np.linspace(low, high, 400_001)
    behind = integrate.cumulative_simpson(np.exp(-potential(x)), x=x, initial=0)
    times = integrate.cumulative_simpson(behind * np.exp(potential(x)), x=x, initial=0)
    return times[-1] - np.interp(x0, x, times)


@pytest.mark.parametrize(
    ("walled", "plain", "mu"),
    [
        ("where(abs(x) < 1e6, abs(x)^1.5, inf)", "abs(x)^1.5", 2),
        ("where(x > -1e5, abs(x), inf)", "abs(x)", 2),
        ("where(x > -529000, x^4/4, inf)", "x^4/4", 1.45),
    ],
)
def test_a_distant_wall_changes_nothing(walled, plain, mu):
    x = [-1, 0.3, 1.5]
    found, expected = (lt.solve(L(u, mu), 0, [2]).cdf(x) for u in (walled, plain))
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize("first", ["0.18", "0.1", "0.01"])
def test_a_table_that_reaches_into_a_repulsive_core(first):
    path = ROOT / "tests" / "inputs" / f"lammps_lj_from_{first}.table"
    model = L.from_samples(path, 1.5, 0.5, kind="potential")
    assert lt.solve(model, 1.12, [0.03]).cdf(1.2).item() == pytest.approx(0.917, abs=2e-3)


def test_a_rippled_parabola():
    rippled = L("x^2/10 + cos(4x)", 2)
    np.testing.assert_allclose(lt.relaxation_rates(rippled, 2), [0.1237, 0.2453], atol=1e-4)
    x = np.linspace(-20, 20, 200_001)
    boltzmann = integrate.cumulative_simpson(np.exp(-(x**2) / 10 - np.cos(4 * x)), x=x, initial=0)
    late = lt.solve(rippled, 0, [8, 200]).cdf(x[::5000])
    np.testing.assert_allclose(late[1], boltzmann[::5000] / boltzmann[-1], atol=2e-5)
    assert late[0, 20] == pytest.approx(0.5, abs=1e-5)


def test_an_exit_over_ripples():
    exits = lt.solve_exits(L("x^2/2 + cos(5x)", 2), 0, (-INF, 3))
    exact = brownian_exit_time(lambda x: x**2 / 2 + np.cos(5 * x), -10, 0, 3)
    assert abs(exits.mean() - exact) < exits.error.mean() < 1e-3 * exact


@pytest.mark.parametrize("given", ["potential", "force"])
def test_ripples_finer_than_the_nodes_are_averaged(given):
    """They are too low to matter, but their force is as strong as the well's."""
    model = (
        L("x^2/2 + 1e-3 cos(1000x) exp(-x^2/50)", 1.5)
        if given == "potential"
        else L.from_force("-x + sin(1000x) exp(-x^2/50)", 1.5)
    )
    x, width = np.array([-2, -0.5, 1]), (1 / 1.5) ** (1 / 1.5)
    found = lt.solve(model, "stationary", [0]).cdf(x)[0]
    np.testing.assert_allclose(found, stats.levy_stable.cdf(x / width, 1.5, 0), atol=1e-3)


@pytest.mark.parametrize("noise", [{"mu": 2}, {"mu": 1.5, "sigma": 1e-16, "diffusion": 1}])
@pytest.mark.parametrize("barrier", [16, 40])
def test_kramers(noise, barrier):
    """The jumps of the second noise are too rare to help, and take the solver its dense way."""
    model = L(f"{barrier} (x^2 - 1)^2", **noise)
    exact = brownian_exit_time(lambda x: barrier * (x**2 - 1) ** 2, -2, -1, 0.5)
    exits = lt.solve_exits(model, -1, (-INF, 0.5))
    assert abs(exits.mean() - exact) < exits.error.mean() < 1e-3 * exact
    assert exits.survival(exact) == pytest.approx(1 / math.e, abs=1e-3)
    rate = 2 / brownian_exit_time(lambda x: barrier * (x**2 - 1) ** 2, -2, -1, 1)
    assert lt.relaxation_rates(model, 2)[0] == pytest.approx(rate, rel=1e-3)
    late = lt.solve(model, -1, [1 / rate]).cdf(0).item()
    assert late == pytest.approx((1 + 1 / math.e) / 2, abs=3e-4)


@pytest.mark.parametrize("noise", [{"mu": 2}, {"mu": 1.5, "sigma": 1e-16, "diffusion": 1}])
def test_the_shares_of_two_deep_wells(noise):
    x = np.linspace(-2, 2, 40_001)
    weights = np.exp(-37.9 * (x**2 - 1) ** 2 - 0.33 * x)
    found = lt.solve(L("37.9(x^2-1)^2 + 0.33x", **noise), "stationary", [0]).cdf(0).item()
    assert found == pytest.approx(weights[x < 0].sum() / weights.sum(), abs=1e-4)


def test_brownian_motion_has_its_stationary_law_past_any_barrier():
    law = lt.solve(L("x^4/4 - x^2/2 + 5e-7x", 2, 1e-3), "stationary", [0])
    assert law.cdf(0).item() == pytest.approx(special.expit(1), abs=1e-4)
    with pytest.raises(lt.Unresolved, match="barrier"):
        lt.relaxation_rates(L("x^4/4 - x^2/2", 2, 1e-3), 1)


@pytest.mark.parametrize("mu", [1.02, 1.2, 1.7])
def test_walds_identity(mu):
    """No jump goes up, so the mean time is the distance over the drift, however heavy the tail."""
    exits = lt.solve_exits(L.from_force("1", mu, 0.1, -1), 0, (-INF, 1))
    assert abs(exits.mean() - 1) < exits.error.mean() < 1e-2


def test_a_cubic_barrier_on_a_half_line():
    model = L("x - x^3/3", 1.5, 0.2)
    far = lt.mean_exit_time(model, -1, (-1e4, 3))
    assert lt.mean_exit_time(model, -1, (-INF, 3)) == pytest.approx(far, rel=1e-4)


def test_survival_on_a_free_half_line():
    t, exits = np.array([0.1, 1, 1e4]), lt.solve_exits(L("free", 2), 0, (-1, INF))
    np.testing.assert_allclose(exits.survival(t), special.erf(1 / np.sqrt(4 * t)), atol=1e-5)
    with pytest.raises(lt.NoAnswer, match="not confined"):
        exits.mean()
    # Sparre Andersen's t^(-1/2) holds for every symmetric flight.
    late = lt.solve_exits(L("free", 1.4), 0, (-1, INF)).survival([1e5, 1e7])
    assert late[0] / late[1] == pytest.approx(10, rel=1e-3)


def test_some_walkers_run_away():
    exits = lt.solve_exits(L.from_force("0.7", 2), 0, (-1, INF))
    assert exits.splitting()[0] == pytest.approx(math.exp(-0.7), abs=1e-5)
    assert exits.survival(1e3) == pytest.approx(1 - math.exp(-0.7), abs=1e-5)


def test_a_fast_drift_to_an_exit():
    t = 1e-4 * np.array([0.98, 1, 1.02])
    found = lt.solve_exits(L.from_force("1e4", 2), 0, (-INF, 1)).survival(t)
    np.testing.assert_allclose(found, stats.invgauss(2e-4, scale=0.5).sf(t), atol=1e-4)


def test_a_start_many_periods_away():
    model = L.from_force("2 - sin(x)", 1, 0.02, period=2 * math.pi)
    x, far = np.linspace(1.25, 1.4, 7), 2e6 * math.pi
    near = lt.solve(model, 1, [0.3]).cdf(x)
    np.testing.assert_allclose(lt.solve(model, 1 + far, [0.3]).cdf(x), near, atol=1e-5)
    times = [lt.mean_exit_time(model, 1 + by, (by, 3 + by)) for by in (0, far)]
    assert times[1] == pytest.approx(times[0], rel=1e-5)


def test_a_solution_goes_on_from_its_own_density():
    model, x = L("x^4/4", 1.5), [-1, 0.2, 1]
    first = lt.solve(model, 1, [0.5])
    second = lt.solve(model, lambda x: first.density(x)[0], [0.5])
    np.testing.assert_allclose(second.cdf(x), lt.solve(model, 1, [1]).cdf(x), atol=1e-4)


def test_refining_lowers_the_error():
    model = L("x^4/4 - x^2/2", 1.5, 0.5)
    exits = [lt.solve_exits(model, -1, (-INF, 0), refine=r).error.mean() for r in (1, 2)]
    modes = [lt.relaxation_modes(model, 1, refine=r).error.rates for r in (1, 2)]
    assert exits[1] < exits[0] / 2
    assert modes[1] < modes[0] / 2


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[pytest.mark.slow] * (s > 6)) for s in range(28)]
)
def test_random_brownian_problems(seed):
    found = outcomes(seed)
    assert worst(found) == "right", found


def test_a_wall_at_the_very_middle_of_the_interval():
    exact = (math.exp(8) - math.exp(0.08)) / 64 - 0.99 / 8
    found = lt.mean_exit_time(L("where(x > 0, 8x, inf)", 2), 0.01, (-1, 1))
    assert found == pytest.approx(exact, rel=1e-5)
