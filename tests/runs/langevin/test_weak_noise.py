"""Wells that are narrow beside their distance keep their law, and their quick events."""

import math

import numpy as np
import pytest
from loops import only
from scipy import stats
from support import SIGMAS, deviation_from_solution

import levytab as lt
from levytab._loops.langevin import packing

PATHS, DOUBLE = 20_000, "x^4/4 - x^2/2"


def assert_is_a_harmonic_well(x, mu, sigma, stiffness):
    scale = sigma * (mu * stiffness) ** (-1 / mu)
    for point in -2, -0.3, 0.1, 1:
        exact = stats.levy_stable.cdf(point, mu, 0)
        miss = np.mean(x < point * scale) - exact
        assert abs(miss) < SIGMAS * math.sqrt(exact * (1 - exact) / x.size)


@pytest.mark.parametrize("engine", ["numba", pytest.param("jax", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("mu", "sigma"), [(1, 1e-4), (1.5, 1e-8), (0.5, 1e-9)])
def test_both_wells_of_a_double_well(mu, sigma, engine):
    table = lt.build(lt.Langevin(DOUBLE, mu, sigma))
    wells = np.resize([-1.0, 1.0], 2 * PATHS)
    with only(engine):
        x = lt.simulate(table, 1.5 * wells, [20], wells.size).positions[:, 0]
    for well in -1, 1:
        assert_is_a_harmonic_well(x[wells == well] - well, mu, sigma, 2)


@pytest.mark.slow
@pytest.mark.parametrize("well", [0, 2.0])
def test_a_periodic_well_also_on_the_seam(well):
    model = lt.Langevin("-cos(x - c)", 1.2, 1e-7, period=2 * math.pi, params={"c": well})
    x = lt.simulate(lt.build(model), well + 1 - 4 * math.pi, [30], PATHS).positions[:, 0]
    assert_is_a_harmonic_well(x - well + 4 * math.pi, 1.2, 1e-7, 1)


@pytest.mark.parametrize(("mu", "sigma"), [(0.5, 1e-3), (1, 1e-4)])
def test_the_cells_between_the_wells_all_have_quick_events(mu, sigma):
    flow = lt.build(lt.Langevin(DOUBLE, mu, sigma))._tabulation
    between = np.abs(flow.edges[1:]) < 2
    assert np.isfinite(packing.packed(flow).quick[between]).all()


@pytest.mark.parametrize("offset", [1e5, 1e9])
def test_a_constant_in_the_potential_changes_nothing(offset):
    plain, raised = (lt.Langevin(f"cosh(x) + {c}", 1.5) for c in (0, offset))

    def force(model):
        return lt.build(model)._tabulation.force(np.linspace(-3, 3, 25))

    np.testing.assert_allclose(force(raised), force(plain), 5e-4, 2e-4)


@pytest.mark.parametrize(("potential", "sigma"), [("cosh(x) + 1e11", 1), ("cosh(x^2 - 1)", 1e-10)])
def test_a_force_that_is_lost_in_the_rounding_of_the_potential_is_refused(potential, sigma):
    with pytest.raises(lt.BadLandscape, match="from_force"):
        lt.build(lt.Langevin(potential, 1.5, sigma))


@pytest.mark.slow
def test_the_force_itself_takes_still_weaker_noise():
    table = lt.build(lt.Langevin.from_force("x - x^3", 1.5, 1e-10))
    x = lt.simulate(table, 1.5, [20], PATHS).positions[:, 0]
    assert_is_a_harmonic_well(x - 1, 1.5, 1e-10, 2)


@pytest.mark.slow
def test_the_solver_follows_a_sharp_peak_down_from_the_barrier():
    model, times = lt.Langevin(DOUBLE, 0.5, 0.01), [1, 4, 8]
    run, solved = lt.simulate(lt.build(model), 0.02, times, PATHS), lt.solve(model, 0.02, times)
    assert solved._cdf_error < 3e-3
    assert deviation_from_solution(run, solved) < SIGMAS


def test_a_cubic_barrier_takes_no_more_jumps_than_its_well_needs():
    model = lt.Langevin("x - x^3/3", 1.5, 0.2)
    automatic, given = (lt.build(model, domain=(-5, 3), **how) for how in ({}, {"coarsen": 0.01}))
    assert automatic._tabulation.bulk_rate <= given._tabulation.bulk_rate
