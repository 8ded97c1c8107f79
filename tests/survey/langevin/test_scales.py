"""The scales of a table come from where its walkers are, whatever lies elsewhere."""

import math

import numpy as np
import pytest
from scipy import stats
from support import ROOT, SIGMAS, cdf_deviation

import levytab as lt
from levytab._cli.main import main
from levytab._survey.langevin.survey_force import field_of

L = lt.Langevin


def core_table(first):
    return ROOT / "tests" / "inputs" / f"lammps_lj_from_{first}.table"


@pytest.mark.parametrize(
    ("changed", "plain", "mu"),
    [
        ("where(x > -151, x^4/4, inf)", "x^4/4", 2),
        ("where(x > -529000, x^4/4, inf)", "x^4/4", 1.45),
        ("where(|x| < 1e6, |x|^1.5, inf)", "|x|^1.5", 2),
        ("where(0.1 < x < 1e5, x^-12 - x^-6, inf)", "where(x > 0.1, x^-12 - x^-6, inf)", 1.5),
        ("x^2/2 - 3exp(-((x - 30) / 0.01)^2)", "x^2/2", 2),
    ],
)
def test_what_no_walker_visits_sets_no_scale(changed, plain, mu):
    found, expected = (lt.build(L(u, mu))._tabulation for u in (changed, plain))
    assert found.bulk_rate == pytest.approx(expected.bulk_rate, rel=0.4)
    assert found.scale == pytest.approx(expected.scale, rel=0.3)


def test_a_run_with_a_distant_wall():
    run = lt.simulate(lt.build(L("where(x > -1e5, abs(x), inf)", 2)), 0, [20], 3000)
    assert cdf_deviation(run, [1], [[1 - 1 / math.e / 2]]) < SIGMAS


@pytest.mark.parametrize("first", ["0.18", "0.1", "0.01"])
def test_a_run_beside_a_repulsive_core(first):
    table = lt.build(L.from_samples(core_table(first), 1.5, 0.5, kind="potential"))
    assert cdf_deviation(lt.simulate(table, 1.12, [0.03], 20_000), [1.2], [[0.917]]) < SIGMAS


def test_show_names_the_well(capsys):
    main(["show", str(core_table("0.18")), "--langevin", "--kind", "potential", "--mu", "1.5"])
    assert "of x = 1.12" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("potential", "mu", "x", "cdf"),
    [("x^2/2 + cos(5x)", 1.5, -1, 0.26), ("37.9(x^2-1)^2 + 0.33x", 2, 0, 0.659)],
)
def test_a_stationary_start(potential, mu, x, cdf):
    run = lt.simulate(lt.build(L(potential, mu)), "stationary", [0], 10_000)
    assert cdf_deviation(run, [x], [[cdf]]) < SIGMAS


@pytest.mark.parametrize(
    ("potential", "period", "steps"),
    [
        ("x^2/10 + cos(4x)", None, []),
        ("|x - 0.3| + x^4", None, [0.3]),
        ("|mod(x, 2) - 1|", 2, [-1, 0]),
    ],
)
def test_kinks_are_found_and_ripples_are_none(potential, period, steps):
    np.testing.assert_allclose(field_of(L(potential, 1.5, period=period)).steps, steps, atol=1e-5)


@pytest.mark.parametrize("width", [1e-2, 2e-4])
def test_a_narrow_well_is_found(width):
    wells = field_of(L(f"x^2/2 - 9exp(-((x - 1) / {width})^2)", 2)).wells
    assert wells.places[-1] == pytest.approx(1, abs=width / 10)
    assert width / 10 < wells.width < width


def test_a_lone_barrier_gives_its_length():
    assert 1e-7 < field_of(L("3exp(-(x / 1e-6)^2)", 2)).wells.width < 2e-6


def test_an_end_of_the_domain_is_no_wall():
    model = L("x - x^3/3", 1.5, 0.2)
    table = lt.build(model, domain=(-math.inf, 3))
    exits = lt.first_passage(table, -1, (-math.inf, 3), 1e4, 1000)
    assert (
        abs(exits.mean() - lt.mean_exit_time(model, -1, (-math.inf, 3)))
        < SIGMAS * exits.error.mean()
    )
    assert lt.build(model, domain=(-5, 3))._tabulation.bulk_rate < 1000


@pytest.mark.parametrize(
    "density",
    [
        pytest.param(
            stats.gaussian_kde(np.random.default_rng(0).normal(size=2000)), marks=pytest.mark.slow
        ),
        stats.jf_skew_t(2, 4),
    ],
    ids=["costly", "short of digits"],
)
def test_awkward_densities_are_made_stationary(density):
    x = np.array([-2, -1, 0, 0.7])
    cdf = (
        density.cdf(x)
        if hasattr(density, "cdf")
        else [density.integrate_box_1d(-np.inf, at) for at in x]
    )
    run = lt.simulate(lt.build(L.from_density(density, 1.5, 0.4)), "stationary", [0, 2], 10_000)
    assert cdf_deviation(run, x, [cdf, cdf]) < SIGMAS


def test_a_process_takes_a_density_that_is_short_of_digits():
    table = lt.build(
        lt.Process.from_density(stats.jf_skew_t(2, 4), 1.5, 0, math.inf), coarsen="auto"
    )
    assert table._description.moment_limit == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(
    ("potential", "x0", "times"),
    [
        ("x^2/2 + 4exp(-(x / 0.01)^2)", 1, [0.2, 1, 3]),
        ("where(|x| < 3, x^2/2 + 4exp(-(x / 0.01)^2), inf)", 1, [0.2, 1, 3]),
        ("where(x > 0.1, x^-12 - x^-6, inf)", 1.1, [0.3, 1]),
    ],
)
def test_delta_resolves_what_the_stationary_law_does_not_feel(potential, x0, times):
    table = lt.build(model := L(potential, 2))
    assert lt.coarsening_bias(model, x0, times, coarsen=table.coarsen).max() < table.tol / 2


@pytest.mark.slow
def test_ripples_without_end_fit_a_table():
    """Under so heavy a tail, more of them hold walkers than the solver's nodes can follow."""
    with pytest.warns(UserWarning, match="too rough for the solver"):
        table, x = lt.build(L("x^2/7.52 + cos(5.46x)", 1.05)), np.array([0.3, 19, 60])
    np.testing.assert_allclose(table._tabulation.force(x), 5.46 * np.sin(5.46 * x) - x / 3.76, 1e-3)


def test_a_run_that_starts_in_an_unvisited_narrow_well():
    model, x = L("x^2/2 - 3exp(-((x - 6) / 0.01)^2)", 2), [5.99, 6, 6.01]
    run = lt.simulate(lt.build(model), 6, [3e-4], 20_000)
    assert cdf_deviation(run, x, lt.solve(model, 6, run.times).cdf(x)) < SIGMAS
