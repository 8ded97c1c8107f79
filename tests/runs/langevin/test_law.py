"""The sampler and the solver of a Langevin equation against exact values, and each other."""

import functools
import json
import math

import jax
import numpy as np
import pytest
from langevin_problems import FURTHER_KINDS, outcome
from loops import only
from scipy import special, stats
from support import ROOT, SIGMAS, cdf_deviation

import levytab as lt

CASES = json.loads((ROOT / "tests" / "langevin_cases.json").read_text())
LAWS, EXITS = ([i for i, c in enumerate(CASES) if ("interval" in c) == kind] for kind in (0, 1))


@functools.cache
def model(number):
    case = CASES[number]
    noise = {name: case[name] for name in ("sigma", "beta", "diffusion") if name in case}
    period = 2 * math.pi if "period" in case else None
    return lt.Langevin.from_force(case["force"], case["mu"], **noise, period=period)


@functools.cache
def table(number):
    return lt.build(model(number))


def laws(number):
    """The start, the times, the places and the CDF."""
    case = CASES[number]
    at = case.get("cdf_at") or case["cdf_of_x_mod_period_at"]
    if "cdf" in case:
        yield case["x0"], case["times"], at, case["cdf"]
    if "stationary_cdf" in case:
        yield "stationary", [0, 1], at, [case["stationary_cdf"]] * 2


@pytest.mark.parametrize("number", LAWS)
def test_the_solver_gives_the_reference_laws(number):
    for x0, times, at, cdf in laws(number):
        np.testing.assert_allclose(lt.solve(model(number), x0, times).cdf(at), cdf, atol=5e-5)


@pytest.mark.parametrize(
    ("number", "engine"), [*((i, "numba") for i in LAWS), (2, "jax"), (5, "jax")]
)
def test_the_sampler_gives_the_reference_laws(number, engine):
    for x0, times, at, cdf in laws(number):
        paths = 200_000 if engine == "numba" else 20_000
        run = lt.simulate(table(number), x0, times, paths, engine=engine)
        assert cdf_deviation(run.wrapped() if run.period else run, at, cdf) < SIGMAS


@pytest.mark.parametrize("number", [0, 2, 5])
def test_the_automatic_delta_keeps_the_bias_small(number):
    x0, times, at, cdf = next(laws(number))
    coarse = lt.solve(model(number), x0, times, coarsen=table(number).coarsen)
    np.testing.assert_allclose(coarse.cdf(at), cdf, atol=table(number).tol / 5)


def test_the_flow_alone():
    steep = lt.build(lt.Langevin.from_force("-x^9", 0.5, sigma=1e-7), coarsen=1e-3)
    t = np.array([1e-9, 1e-3, 1])
    x = np.median(lt.simulate(steep, 30, t, 64).positions, axis=0)
    np.testing.assert_allclose(x, (30.0**-8 + 8 * t) ** -0.125, rtol=steep.error)


@pytest.mark.parametrize("change", [{"sigma": 0.73}, {"beta": 0.75}, {"diffusion": 0.15}])
def test_a_wrong_noise_fails(change):
    wrong = lt.Langevin.from_force(
        "-x", 1.3, **{"sigma": 0.7, "beta": 0.8, "diffusion": 0.2} | change
    )
    x0, times, at, cdf = next(laws(2))
    assert cdf_deviation(lt.simulate(lt.build(wrong), x0, times, 200_000), at, cdf) > SIGMAS


@pytest.mark.parametrize("number", EXITS)
def test_the_reference_exit_times(number):
    case = CASES[number]
    solved = lt.solve_exits(model(number), case["x0"], case["interval"])
    assert (abs(solved.mean() - case["mean_exit_time"]) < solved.error.mean()).all()
    assert solved.error.mean().max() < 3e-4
    exits = lt.first_passage(table(number), case["x0"][1], case["interval"], 99, 100_000)
    assert abs(exits.mean() - case["mean_exit_time"][1]) < SIGMAS * exits.error.mean()
    gap = exits.overshoot([0, 0.3]) - solved.overshoot([0, 0.3])[1]
    assert (abs(gap) < SIGMAS * exits.error.overshoot([0, 0.3])).all()


@pytest.mark.parametrize(
    ("mu", "top", "square"),
    [(0.5, 0.2169567, 1.8349989), (1, 1 / math.pi, 1), (1.9, 0.3867741, 0.6890263)],
)
def test_the_quartic_well(mu, top, square):
    solution = lt.solve(lt.Langevin("x^4/4", mu), "stationary", [0])
    assert solution.density(0).item() == pytest.approx(top, rel=1e-4)
    miss, error = abs(solution.moment(2) - square), solution.error.moment(2)
    assert miss < min(error, 1e-4)
    assert error < 2e-3
    with pytest.warns(UserWarning, match=f"below order {2 + mu:g}"):
        solution.moment(5)


def test_the_force_of_a_wanted_density():
    twin = lt.build(lt.Langevin.from_density("1 / (1 + x^2)^2", 1))
    x = np.array([-300, -1, 0.3, 2, 40])
    np.testing.assert_allclose(twin._tabulation.force(x), -x * (x**2 + 3) / 2, rtol=1e-3)


def test_a_gaussian_under_levy_noise():
    run = lt.simulate(
        lt.build(lt.Langevin.from_density(stats.norm(), 1.2, beta=0.5)), 0, [12], 30_000
    )
    x = np.linspace(-3, 3, 9)
    assert cdf_deviation(run, x, stats.norm.cdf(x)) < SIGMAS


@pytest.mark.parametrize("potential", ["x^4/4", "x^10", "cosh(x)"])
def test_no_path_is_lost_in_a_steep_well(potential):
    run = lt.simulate(lt.build(lt.Langevin(potential, 1)), 1e6, [0.5, 20], 10_000)
    assert np.median(abs(run.positions[:, 0])) < 2
    assert run.distance()[1] < 2.3 / math.sqrt(run.paths)


def test_brownian_motion_between_walls():
    well = lt.Langevin("where(0 <= x <= 2, 1.5x, inf)", 2, sigma=0.6, diffusion=0.14)
    x, run = np.linspace(0.05, 1.9, 7), lt.simulate(lt.build(well), 1, [1], 50_000)
    exact = np.expm1(-3 * x) / math.expm1(-6)
    np.testing.assert_allclose(lt.solve(well, "stationary", [1]).cdf(x)[0], exact, atol=1e-5)
    assert cdf_deviation(run, x, lt.solve(well, 1, [1]).cdf(x)) < SIGMAS
    assert 0 <= run.positions.min() < run.positions.max() <= 2


@pytest.mark.parametrize(("mu", "beta"), [(0.6, -1), (1, 0.7), (1.7, 1)])
def test_the_skew_is_scipys(mu, beta):
    free = lt.Langevin("free", mu, sigma=2, beta=beta)
    x = 2 * (unit := stats.levy_stable(mu, beta)).ppf([0.1, 0.4, 0.7, 0.9])
    np.testing.assert_allclose(lt.solve(free, 0, [1]).cdf(x)[0], unit.cdf(x / 2), atol=1e-4)
    assert cdf_deviation(lt.simulate(lt.build(free), 0, [1], 100_000), x, unit.cdf(x / 2)) < SIGMAS


@pytest.mark.parametrize("engine", ["numba", "jax", "gpu"])
@pytest.mark.slow
def test_flowing_out(engine):
    """With hardly any noise the time is ∫ dx / f, also across a step of the force."""
    slide = lt.build(lt.Langevin.from_force("where(x < 0.5, 1 + x, 3)", 0.8, sigma=1e-7))
    with only(engine):
        exits = lt.first_passage(slide, 0, (-1, 2), 9, 200)
    assert np.median(exits.times) == pytest.approx(math.log(1.5) + 0.5, rel=3e-4)
    assert np.median(exits.positions) == 2


def test_a_tiny_interval_and_a_half_line():
    free = lt.build(lt.Langevin("free", 1.4))
    exits = lt.first_passage(free, 1e3, (1e3 - 1e-5, 1e3 + 1e-5), 1, 50_000)
    assert abs(exits.mean() - 1e-7 / special.gamma(2.4)) < SIGMAS * exits.error.mean()
    with pytest.warns(UserWarning, match="is infinite"):
        assert lt.first_passage(free, 0, (-1, math.inf), 1, 100).mean() == math.inf
    with pytest.raises(ValueError, match="not confined"):
        lt.mean_exit_time(lt.Langevin("free", 1.4), 0, (-1, math.inf))


def test_a_narrow_well_far_from_0():
    well = lt.Langevin("(x - 1e6)^2 / 2 + (x - 1e6)^4", 1, sigma=1e-4)
    x = 1e6 + 1e-4 * (u := np.array([-3, -0.5, 0.2, 1]))
    run, exact = lt.simulate(lt.build(well), 1e6, [9], 20_000), stats.cauchy.cdf(u)
    assert cdf_deviation(run, x, exact) < SIGMAS
    np.testing.assert_allclose(lt.solve(well, "stationary", [0]).cdf(x)[0], exact, atol=1e-3)


def test_the_longest_jump():
    """The variance in a harmonic well is that of the noise over twice the stiffness."""
    well = lt.Langevin("x^2", 1, eps2=0.5)
    run, exact = lt.simulate(lt.build(well), 0, [4], 50_000), 1 / math.pi / 4
    assert abs(run.moment(2) - exact) < SIGMAS * run.error.moment(2)
    assert lt.solve(well, "stationary", [0]).moment(2) == pytest.approx(exact, rel=1e-4)


def test_relaxation():
    modes = lt.relaxation_modes(lt.Langevin("x^2/2", 2), 3)
    np.testing.assert_allclose(modes.rates, [1, 2, 3], rtol=1e-4)
    np.testing.assert_allclose(modes.observable([-1, 0.5])[0], [-1, 0.5], atol=2e-3)
    well = lt.Langevin("x^4/4 - x^2/2", 1.5, sigma=0.5)
    late = lt.solve(well, 1, [8, 9]).cdf(0)[:, 0] - 0.5
    assert lt.relaxation_rates(well, 1) == pytest.approx(math.log(late[0] / late[1]), rel=1e-3)
    free = lt.relaxation_rates(lt.Langevin("free", 0.7, period=2 * math.pi), 3)
    np.testing.assert_allclose(free, [1, 1, 2**0.7], rtol=3e-4)


def test_a_given_delta_keeps_its_own_law():
    well = lt.Langevin("x^4/4", 1.5)
    coarse, x = lt.build(well, coarsen=1.2), np.linspace(-2, 2, 8)
    run, solution = lt.simulate(coarse, 0, [2], 10**6), lt.solve(well, 0, [2], coarsen=1.2)
    assert (
        cdf_deviation(run, x, solution.cdf(x))
        < SIGMAS
        < cdf_deviation(run, x, lt.solve(well, 0, [2]).cdf(x))
    )
    with pytest.warns(UserWarning, match="bias of roughly"):
        lt.first_passage(coarse, 0, (-1, 1), 99, 10_000)


def test_paths_and_advance():
    x0, times, at, cdf = next(laws(0))
    run = lt.simulate(table(0), x0, times[:1], 5000)
    paths = lt.sample_paths(table(0), x0, times[0], 5000)
    assert all(t[-1] == pytest.approx(times[0]) for t, _ in paths)
    moved = jax.jit(lambda key: lt.advance(table(0), key, np.full(5000, x0), times[0]))
    for ends in [x[-1] for _, x in paths], moved(jax.random.key(0)):
        run.positions[:, 0] = ends
        assert cdf_deviation(run, at, cdf[:1]) < SIGMAS


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 86026])  # the last needs finer nodes
def test_random_equations(seed):
    assert outcome(seed, events=2e7).right


@pytest.mark.parametrize("seed", [7, 9, 10, 11, 13])
@pytest.mark.slow
def test_random_equations_of_further_kinds(seed):
    assert outcome(seed, FURTHER_KINDS, events=2e7).right
