"""Exits, relaxation and the bias of coarsening in the plane, against other ways to them."""

import math

import numpy as np
import pytest
from support import SIGMAS

import levytab as lt
from levytab._solver.plane import exits as planar_exits
from levytab._solver.plane import forward as planar_problem
from levytab._solver.plane import spectrum as planar_modes

pytestmark = pytest.mark.slow

INF = math.inf


@pytest.fixture(autouse=True)
def _small_lattices(monkeypatch):
    monkeypatch.setattr(planar_exits, "_POINTS", 20_000)
    monkeypatch.setattr(planar_modes, "_POINTS", 12_000)
    monkeypatch.setattr(planar_problem, "_POINTS", 40_000)


def process(potential, mu=1, eps1=0, eps2=INF, **options):
    return lt.Process(potential, mu, eps1, eps2, dim=2, **options)


@pytest.mark.parametrize("seed", range(3))
def test_the_exit_time_from_a_disc(seed):
    rng = np.random.default_rng(seed)
    mu, radius, (a, b) = 0.3 + 0.5 * (seed + rng.random()), 10 ** rng.uniform(-2, 2), rng.random(2)
    r = radius * np.array([0, 0.4, 0.8])
    region = f"(x - {a})^2 + (y - {b})^2 < {radius}^2"
    found = lt.solve_exits(process("free", mu), np.c_[a + 0.6 * r, b - 0.8 * r], region)
    exact = (radius**2 - r**2) ** (mu / 2) / 2**mu / math.gamma(1 + mu / 2) ** 2
    assert (abs(found.mean() - exact) < np.minimum(found.error.mean(), 0.003 * exact)).all()


def test_the_escape_from_one_of_two_wells_agrees_with_simulation():
    own = process("2(x^2 - 1)^2 + 2(y - x / 2)^2", 1.2, 0.05)
    exits = lt.first_passage(lt.build(own), (-1, -0.5), "x < 0.3", 1e3, 40_000)
    exact = lt.solve_exits(own, (-1, -0.5), "x < 0.3")
    assert abs(exits.mean() - exact.mean()) < SIGMAS * exits.error.mean()
    t = exact.mean() * np.array([0.02, 0.3, 1, 3])
    assert (abs(exits.survival(t) - exact.survival(t)) < SIGMAS * exits.error.survival(t)).all()
    late = exact.survival(exact.mean() * np.array([4, 5]))
    assert math.log(late[0] / late[1]) == pytest.approx(exact.decay_rate() * exact.mean(), 2e-3)


@pytest.mark.parametrize(
    ("mu", "period", "region"),
    [(1, (None, 1.23), "abs(x) < 1"), (0.5, (12.3, None), "abs(y) < 1"), (1.5, None, "x^2 < 1")],
)
def test_a_free_flight_leaves_a_strip_as_it_leaves_an_interval(mu, period, region):
    found = lt.solve_exits(process("free", mu, period=period), [(0, 0), (0.6, 0.6)], region)
    exact = np.array([1, 0.8**mu]) / math.gamma(1 + mu)
    assert (abs(found.mean() - exact) < np.minimum(found.error.mean(), 0.003 * exact)).all()


@pytest.mark.parametrize(
    ("eps2", "region"), [(INF, "abs(x) < 1"), (5, "abs(x) < 1 + 0.3sin(2pi y / 6)")]
)
def test_a_strip_along_a_period_agrees_with_simulation(eps2, region):
    own = process("x^2/9 + 1.5cos(2pi y / 6)", 0.6, 0.02, eps2, period=(None, 6))
    exits = lt.first_passage(lt.build(own), (0, 0.3), region, 1e3, 200_000)
    exact = lt.mean_exit_time(own, (0, 0.3), region)
    assert abs(exits.mean() - exact) < SIGMAS * exits.error.mean()


@pytest.mark.parametrize("flaw", ["hypot(x, y - 57) > 0.01", "y < 1e6", "cos(y / 1000) > -0.5"])
def test_a_strip_that_does_not_repeat_is_not_wrapped(flaw):
    with pytest.raises(lt.Unresolved):
        lt.solve_exits(process("free", period=(None, 1.23)), (0, 0), f"abs(x) < 1 and {flaw}")


def test_long_jumps_into_a_distant_room():
    """A small room is left at the rate K times the other one's area."""
    own = process("where(x^2 + y^2 < 1 or (x - 40)^2 + (y - 30)^2 < 4, 0, inf)")
    expected = 2 * math.pi * 50**3 / (4 * math.pi)
    assert lt.mean_exit_time(own, "stationary", "x < 20") == pytest.approx(expected, 0.01)


def test_the_rates_of_a_free_walker_on_a_torus():
    modes = lt.relaxation_modes(process("free", 0.8, period=(2 * math.pi, 4)), 4)
    exact = np.repeat([1, (math.pi / 2) ** 0.8], 2)
    assert (abs(modes.rates - exact) < np.minimum(modes.error.rates + 2e-4, 2e-3)).all()


def test_the_slowest_mode_of_two_wells_decays_at_its_rate():
    own, start = process("(x^2 - 1)^2 + 2y^2", 1.2, 0.05, 1), (-1, 0.2)
    modes, run = lt.relaxation_modes(own, 1), lt.simulate(lt.build(own), start, [3], 40_000)
    values = modes.observable(run.positions[:, 0])[0]
    expected = modes.observable(start)[0, 0] * math.exp(-3 * modes.rates[0])
    assert abs(values.mean() - expected) < SIGMAS * values.std() / 200 < -expected / 10
    points = np.mgrid[-3:3:121j, -3:3:121j].reshape(2, -1).T
    norm = np.nansum(modes.density(points) * modes.observable(points)) * 0.05**2
    assert norm == pytest.approx(1, 0.01)
    assert modes.error.observable(start) < 0.01


def test_the_bias_of_coarsening():
    own, start = process("gaussian", 1.5, eps2=1), (1, 0)
    long, short = (lt.coarsening_bias(own, start, [0.3], coarsen=delta) for delta in (0.24, 0.06))
    points = np.mgrid[-1:2:31j, -1:2:31j].reshape(2, -1).T
    a, b = (lt.solve(own, start, [0.3], coarsen=d, refine=0.7).cdf(points) for d in (None, 0.24))
    assert long == pytest.approx(abs(a - b).max(), 0.1)
    assert short == pytest.approx(long / 4 ** (4 - 1.5), 0.1)
    assert lt.choose_coarsen(own, start, [0.3], bias=1.1 * short[0]) in (0.05, 0.063)


def test_a_stationary_law_has_no_distance_from_itself():
    exact = lt.solve(process("x^2 + y^2 + x y", 1, 0.05), "stationary", [1], refine=2)
    for law in map(exact.marginal, "xyr"):
        assert law.distance() < law.error.distance() < 2e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lt.solve_exits(process("free"), (0, 0), "x < 1"), "has no end"),
        (lambda: lt.solve_exits(process("gaussian"), (2, 0), "x < 1"), "not inside the region"),
        (lambda: lt.solve_exits(process("gaussian"), 0, "x < 1"), "no start in the plane"),
        (lambda: lt.solve_exits(process("gaussian"), (0, 0), (-1, 1)), "not a condition"),
        (lambda: lt.solve_exits(process("gaussian", eps2=1), (0, 0), "x < 12"), "too long"),
        (lambda: lt.relaxation_rates(process("free"), 1), "not confined"),
        (lambda: lt.relaxation_rates(process("3ln(1 + x^2 + y^2)"), 1), "power-law"),
        (lambda: lt.relaxation_rates(process("gaussian"), 1, domain=[(-1, 1)] * 2), "cuts into"),
        (lambda: lt.relaxation_rates(process("60(x^2 - 1)^2 + 60y^2", eps2=0.1), 1), "resolve"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
