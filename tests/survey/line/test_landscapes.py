"""Wells beside plateaus and cores, and no dependence on the unit of length or the origin."""

import functools
import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats
from support import ROOT, SIGMAS, built, deviation_from_solution

import levytab as lt

INF = math.inf
LENNARD_JONES, MORSE = "where(x>0, 4*(x^-12 - x^-6), inf)", "5*(1-exp(-x))^2"
SHAPES = {
    "double well": (lambda u: (u**2 - 1) ** 2 + 0.3 * u, (-INF, 0.2), -1),
    "plateau": (lambda u: 3 * (1 - np.exp(-u)) ** 2, (-INF, 1), 0.1),
    "wall": (lambda u: np.where(u > -0.5, u**2, np.inf), (-1, 1), 0.3),
}


def observed(name, unit, origin, eps):
    """Everything in the landscape's own units. A negative unit mirrors it."""
    phi, interval, start = SHAPES[name]
    size, mu = abs(unit), 1.2
    process = lt.Process(lambda x: phi(x / unit - origin), mu, eps[0] * size, eps[1] * size)

    def at(u):
        return unit * (np.asarray(u) + origin)

    table = lt.build(process, tol=0.02, coarsen=0.05 * size)
    rates = np.array(table.rates(at([-0.3, 0.1, 1.2])))[:: int(np.sign(unit))] * size**mu
    cdf = lt.solve(process, at(start), [0.5 * size**mu], refine=0.3).cdf(at([-0.4, 0.5]))
    time = lt.mean_exit_time(process, at(start), np.sort(at(interval))) / size**mu
    return rates, cdf if unit > 0 else 1 - cdf, time


in_plain_units = functools.cache(lambda name, eps: observed(name, 1, 0, eps))


@pytest.mark.slow
@settings(max_examples=5)
@given(
    st.sampled_from(list(SHAPES)),
    st.floats(-9, 9),
    st.sampled_from([1, -1]),
    st.floats(-3000, 3000),
    st.sampled_from([(0, INF), (0.01, 1)]),
)
@example("plateau", -9, -1, 2000, (0, INF))
@example("wall", 9, -1, -70, (0, INF))
def test_units_origin_and_direction_do_not_matter(name, decades, sign, origin, eps):
    found, expected = observed(name, sign * 10**decades, origin, eps), in_plain_units(name, eps)
    np.testing.assert_allclose(found[0], expected[0], rtol=0.03)
    np.testing.assert_allclose(found[1], expected[1], atol=1e-3)
    np.testing.assert_allclose(found[2], expected[2], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e-9, 1e-5, 1e9])
def test_a_gaussian_of_any_size(size):
    exact = lt.solve(lt.Process(f"(x/{size})^2", 0.5, 0, INF), 0, [size**0.5], refine=0.5)
    assert exact.moment(2) / size**2 == pytest.approx(0.27941, rel=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("potential", "x0", "interval", "paths"),
    [(LENNARD_JONES, 1.12, (0, 2), 10_000), (MORSE, "stationary", (-INF, 2), 1500)],
)
def test_escape_from_a_well_beside_a_plateau(potential, x0, interval, paths):
    exits = lt.first_passage(built(potential, 1), x0, interval, 1e5, paths)
    exact = lt.solve_exits(lt.Process(potential, 1), x0, interval)
    assert abs(exits.mean() - exact.mean()) < SIGMAS * exits.error.mean()
    t = exact.mean() * np.array([0.02, 0.5, 3])
    assert (abs(exits.survival(t) - exact.survival(t)) < SIGMAS * exits.error.survival(t)).all()


@pytest.mark.slow
@pytest.mark.parametrize("core", ["4*(x^-12 - x^-6)", "1/x", "x^-12", "1/x^2 - 2/x"])
def test_the_bulk_is_not_in_a_repulsive_core(core):
    table = built(f"where(x>0, {core}, inf)", 1, tol=0.03)
    assert table._tabulation.bulk_rate == pytest.approx(635, rel=0.05)
    assert lt.simulate(table, 1.12, [0.01], 1000).positions.min() > 0


def test_an_end_inside_the_core_changes_nothing():
    times = [lt.mean_exit_time(lt.Process(LENNARD_JONES, 1), 1.12, (a, 2)) for a in (0, 0.5)]
    assert times[0] == pytest.approx(times[1], rel=1e-4)


@pytest.mark.parametrize(
    "process",
    [
        lt.Process("10*(1-exp(-x^2))", 1, eps2=0.2),
        lt.Process("30*(1-exp(-x^2))", 1, eps2=INF),
        lt.Process.from_rates("exp(15exp(-(x+z)^2) - 15exp(-x^2)) / z^2", 0.01, 0.2),
        lt.Process("-9cos(2pi x)", 1, eps2=0.2, period=1),
    ],
)
@pytest.mark.slow
def test_a_flat_open_side_makes_the_exit_time_infinite(process):
    with pytest.raises(ValueError, match="infinite"):
        lt.mean_exit_time(process, 0, (-0.2, INF))


@pytest.mark.slow
def test_wells_far_apart():
    process = lt.Process("min(x^2, (x - 1e4)^2) / 2", 0.5, 0.01, INF)
    run = lt.simulate(lt.build(process, 0.01), 0, [1], 50_000)
    assert deviation_from_solution(run, lt.solve(process, 0, [1], refine=0.4)) < SIGMAS


def test_absorbing_rates_have_a_domain():
    assert lt.build(lt.Process.from_rates("(abs(x)<1)/z^2", 0.05)).domain == pytest.approx((-2, 2))


def test_a_steep_ramp_needs_no_fine_grid():
    well = lt.Process.from_samples(ROOT / "tests/inputs/square_well.dat", 1.2, kind="potential")
    assert lt.build(well)._tabulation.rows.x.size < 4000


@pytest.mark.parametrize(
    ("potential", "period", "interval", "mean"),
    [
        ("free", None, (2, 7), 4.5),
        ("cos(2pi x)", 1, (-0.5, 0.5), 0),
        ("-x", 1, (0, 3), 3 / (1 - math.exp(-3)) - 1),
    ],
)
def test_a_stationary_start_within_any_interval(potential, period, interval, mean):
    table = lt.build(lt.Process(potential, 1, period=period), tol=0.03)
    x = lt.first_passage(table, "stationary", interval, 1e-12, 20_000).positions
    assert abs(x.mean() - mean) < SIGMAS * stats.sem(x)
    with pytest.raises(ValueError, match="finite norm"):
        lt.first_passage(table, "stationary", (0, INF), 1, 10)


@pytest.mark.parametrize("law", [stats.norm(1, 0.5), stats.Normal(mu=1, sigma=0.5)])
def test_a_distribution_as_the_start(law):
    run = lt.simulate(built("gaussian", 1), law, [0, 0.3], 30_000)
    exact = lt.solve(lt.Process("gaussian", 1), law, [0, 0.3], refine=0.3)
    assert deviation_from_solution(run, exact) < SIGMAS
