"""Landscapes with a t."""

import numpy as np
import pytest
from driven_support import CASES, breathing, cauchy_cdf, off_by
from scipy import integrate
from support import SIGMAS, cdf_deviation, deviation_from_solution

import levytab as lt
from levytab._builder.driven import process as in_stages

slow = pytest.mark.slow
BREATHING = CASES["breathing well"]


@pytest.mark.parametrize("engine", ["numba", pytest.param("jax", marks=slow)])
def test_the_breathing_well(engine):
    case = BREATHING
    for late, right in (0, True), (0.06, False):
        run = lt.simulate(breathing(), 1, np.add(case["times"], late), 30_000, engine=engine)
        assert (cdf_deviation(run, case["cdf_at"], case["cdf"]) < SIGMAS) == right


def test_extend_and_a_stored_table_keep_the_phase(tmp_path):
    breathing().save(tmp_path / "table.npz")
    whole, first = (lt.simulate(breathing(), 1, times, 99) for times in ([3, 20], [3]))
    run = lt.extend(lt.load(tmp_path / "table.npz"), first, [20])
    assert np.array_equal(run.positions, whole.positions)


@slow
@pytest.mark.parametrize("engine", ["numba", "jax"])
def test_advance_takes_the_time_of_its_start(engine):
    jax = pytest.importorskip("jax")
    x, keys = np.ones(10_000), jax.random.split(jax.random.key(0))
    for key, t0, dt in zip(keys, (0, 0.7 + 1e6 * 2 * np.pi / 0.8), (0.7, 4.3), strict=True):
        x = lt.advance(breathing(), key, x, dt, t0=t0, engine=engine)
    exact = np.array(BREATHING["cdf"][1])
    shares = np.mean(np.asarray(x)[:, None] <= BREATHING["cdf_at"], axis=0)
    assert off_by(shares, np.sqrt(exact * (1 - exact) / x.size), exact) < SIGMAS


def flow(force, x0, times):
    how = {"rtol": 1e-9, "atol": 1e-12, "max_step": times[-1] / 3000}
    return integrate.solve_ivp(force, (0, times[-1]), [x0], t_eval=times, **how).y[0]


@slow
@pytest.mark.parametrize(
    "force",
    [
        lambda x, t: x - x**3 + 0.6 * np.cos(40 * t),
        lambda x, t: -((x - 2 * np.sin(t)) ** 3) - x,
        lambda x, t: -x + 3 * np.exp(-((x - np.sin(t)) ** 2)),
        lambda x, t: -x + 30 * np.exp(-(((t - 5.9) / 0.02) ** 2)),
    ],
)
def test_the_flow_is_followed_between_rare_jumps(force):
    table, times = lt.build(lt.Langevin.from_force(force, 0.5, 1e-9, until=7)), [0.3, 2, 6, 7]
    middle = np.median(lt.simulate(table, 0.5, times, 99).positions, axis=0)
    assert np.allclose(middle, flow(lambda t, x: force(x, t), 0.5, times), 0, 1e-3)
    with pytest.raises(ValueError, match="past until"):
        lt.simulate(table, 0.5, [7.1], 9)


@slow
def test_a_wall_and_a_kink_let_go_when_the_force_turns():
    t = np.array([1, 2, 3, 4.0])
    wall = lt.Langevin.from_force("where(x > 0, -cos(t), inf)", 0.5, 1e-9, cycle="2pi")
    kink = lt.Langevin.from_force("-sign(x) cos(t) + 0.5", 0.5, 1e-9, cycle="2pi")
    freed = np.pi / 3
    exact = (1 - np.sin(t)) * (t > np.pi / 2), (t - freed) / 2 + np.sin(freed) - np.sin(t)
    for model, path in zip((wall, kink), exact, strict=True):
        middle = np.median(lt.simulate(lt.build(model), 1e-3, t, 99).positions, axis=0)
        assert np.allclose(middle[1:], path[1:], 0, 2e-3)


@slow
@pytest.mark.parametrize(("length", "time"), [(1, 1), (1e-9, 1e-6), (1e5, 1e4)])
def test_a_dragged_trap_in_any_unit(length, time):
    params = {"v": length / time, "T": time}
    model = lt.Langevin("(x - v t)^2 / (2T)", 1, length / time / 4, params=params, until=50 * time)
    t = np.array([0.01, 1, 50])
    run = lt.simulate(lt.build(model), 0, t * time, 50_000)
    for k, (middle, scale) in enumerate(zip(t + np.expm1(-t), -np.expm1(-t) / 4, strict=True)):
        x = middle + scale * np.array([-10, -1, 0, 1, 10])
        assert cdf_deviation(run._at(k), x * length, cauchy_cdf(x, middle, scale)) < SIGMAS


@slow
def test_the_current_of_a_rocking_ratchet():
    case, cycle = CASES["rocking ratchet"], 2 * np.pi / 0.8
    model = lt.Langevin.from_force(case["force"], 1.5, 0.5, period=2 * np.pi, cycle=cycle)
    x = lt.simulate(lt.build(model), 0, cycle * (3 + np.arange(640) / 32), 8000).positions
    force = (-np.cos(x) - 0.5 * np.cos(2 * x)).mean(axis=1)
    assert off_by(force.mean(), force.std() / np.sqrt(force.size), case["current"]) < SIGMAS


@slow
@pytest.mark.parametrize("rate", [0, 0.5])
def test_the_response_of_a_harmonic_well(rate):
    """Resets to the middle act on the mean like a stiffer well."""
    model = lt.Langevin("x^2/2 - x cos(2t)", 2, 0.5, cycle="pi")
    table = lt.build(lt.Resetting(model, rate, 0))
    run = lt.simulate(table, 3, np.pi * np.arange(73) / 12, 4000)
    exact = 1 / (1 + rate - 2j)
    assert off_by(run.amplitude(3 * np.pi), run.error.amplitude(3 * np.pi), abs(exact)) < SIGMAS
    assert off_by(run.phase(3 * np.pi), run.error.phase(3 * np.pi), np.angle(exact)) < SIGMAS
    assert run.error.amplitude(3 * np.pi) < 0.01
    with pytest.warns(UserWarning, match="not yet forgotten"):
        run.amplitude(0)
    with pytest.raises(ValueError, match="at least 8 phases"):
        lt.simulate(table, 0, np.pi * np.arange(20) / 2, 99).amplitude()


@slow
def test_an_exit_by_the_drive():
    """With the force 2t and hardly any noise, x = t²."""
    table = lt.build(lt.Langevin.from_force("2t", 0.5, 1e-9, until=3))
    assert np.median(lt.first_passage(table, 0, (-1, 4), 3, 99).times) == pytest.approx(2, 1e-3)


@slow
@pytest.mark.parametrize("kind", [lt.Langevin, lt.Process])
def test_a_drive_of_no_amplitude_gives_the_plain_law(kind):
    model = kind("x^4 - 2x^2 - A x cos(t)", 1.2, params={"A": 0}, cycle="2pi")
    run = lt.simulate(lt.build(model), 1, [1], 30_000)
    assert deviation_from_solution(run, lt.solve(kind("x^4 - 2x^2", 1.2), 1, [1])) < SIGMAS


@pytest.mark.parametrize("switches", [1, 3, 21])
def test_the_turns_between_two_tables_follow_their_mixture(switches):
    timetable = in_stages._timetable(np.array([0, 1]), np.array([0, 1]), np.array([switches]))
    with_the_second = np.cumsum(timetable.stays * timetable.order)
    lag = timetable.ends**2 / 2 - with_the_second
    assert timetable.order.size == switches + 1
    assert lag[-1] == pytest.approx(0, abs=1e-12)
    assert np.abs(lag).max() <= (1 / 8 if switches == 1 else 1 / (4 * switches - 2))


@slow
def test_a_pushed_process_agrees_with_the_solver():
    model = lt.Process("x^2 - 2x cos(3t)", 1.2, 0.02, 2, cycle="2pi/3")
    t = np.array([0.13, 0.9, 2.4])
    run = lt.simulate(lt.build(model, tol=3e-3), 0.5, t, 50_000)
    assert deviation_from_solution(run, lt.solve(model, 0.5, t)) < SIGMAS


@slow
@pytest.mark.parametrize(
    ("phi", "eps2", "cycle", "x0", "t", "x", "exact"),
    [
        ("x^2 - (2 + 2sin(t)) exp(-((x - 3) / 0.5)^2)", 1, "2pi", 3, 2.1, 2.01, 0.3226),
        ("x^2 - 8sin(t/4)^2 exp(-((x - 3.5) / 0.4)^2)", 5, "4pi", 0, 7, 3.01, 0.00240),
        ("8(x^2 - 1)^2 + 2sin(t/20) exp(-(x / 0.3)^2)", 0.4, "40pi", -1, 33.1, 0.51, 0.00405),
    ],
)
def test_a_drive_beyond_the_bulk_of_a_process(phi, eps2, cycle, x0, t, x, exact):
    """A trap that holds the start, one that opens, and a barrier. `exact` is the share beyond x.

    It comes from a master equation on a lattice, which shares nothing with levytab.
    """
    table = lt.build(lt.Process(phi, 1, 0.1, eps2, cycle=cycle), tol=0.01)
    run = lt.simulate(table, x0, [t], int(1200 / exact))
    assert abs(1 - run.cdf(x) - exact) < SIGMAS * run.error.cdf(x)


@slow
def test_a_drive_that_is_weaker_than_tol_is_kept():
    model = lt.Process("x^2 - 0.03 x sin(0.2 t)", 1, 0.1, cycle="10pi")
    times = np.linspace(0, 3 * model.cycle, 49)
    run = lt.simulate(lt.build(model, tol=0.01), 0, times, 200_000)
    assert abs(run.amplitude() - 0.01401) < SIGMAS * run.error.amplitude() < 0.004


@slow
def test_rates_that_change_in_time_change_the_clock():
    rates = "exp((x^2 - (x + z)^2) / 2) / z^2"
    model = lt.Process.from_rates(f"(1 + 0.8 sin(t)) {rates}", 0.02, cycle="2pi")
    t = np.array([0.4, 1])
    run = lt.simulate(lt.build(model, tol=3e-3), 1.5, t, 50_000)
    plain = lt.solve(lt.Process.from_rates(rates, 0.02), 1.5, t + 0.8 * (1 - np.cos(t)))
    assert deviation_from_solution(run, plain) < SIGMAS


@pytest.mark.parametrize(
    ("landscape", "words"),
    [
        ("x^2 - x sign(cos(t))", "too much detail in time"),
        ("where(x < 2 + cos(t), x^2, inf)", "a wall moves"),
        pytest.param("x^2 - exp(-100 (x - 3 cos(t))^2)", "no sum of 24 terms", marks=slow),
        pytest.param("x^2 + |x - cos(t)|", "a kink moves", marks=slow),
    ],
)
def test_drives_that_are_refused(landscape, words):
    with pytest.raises(lt.BadLandscape, match=words):
        lt.build(lt.Langevin(landscape, 1, cycle="2pi"))


def test_no_stationary_start():
    with pytest.raises(lt.BadStart, match="start from positions"):
        lt.simulate(breathing(), "stationary", [1], 9)


@pytest.mark.parametrize(
    ("drive", "until", "where"),
    [("5642 exp(-((t - 37.3) / 1e-4)^2)", 100, "37.3"), ("5 exp(-t)", 1e7, "0.001")],
)
def test_a_pulse_between_the_samples_is_refused(drive, until, where):
    with pytest.raises(lt.Refusal, match=f"too much detail in time.*near t={where}"):
        lt.build(lt.Langevin.from_force(f"-x + {drive}", 2, sigma=0.3, until=until))
