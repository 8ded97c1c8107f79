"""Landscapes with a t, and switches."""

import numpy as np
import pytest
from scipy import linalg, stats

import levytab as lt
from levytab._solver.driven.problem import Problem
from levytab._solver.driven.space import Demand

X = np.array([-1.3, -0.4, 0.1, 0.9, 2.5])
WELLS = {
    "Langevin": lambda U, **more: lt.Langevin(U, 1.3, 0.6, **more),
    "Process": lambda U, **more: lt.Process(U, 1.3, 0.01, 2, **more),
}
both_models = pytest.mark.parametrize("make", WELLS.values(), ids=WELLS)
slow = pytest.mark.slow


def assert_within_errors(result, expected, x=X, most=5e-4):
    assert np.abs(result.cdf(x) - expected).max() <= result.error.cdf(x).max() + 2e-5 < most


@pytest.mark.parametrize(
    ("mu", "omega"),
    [
        (2, 1),
        pytest.param(1.5, 0.01, marks=slow),
        pytest.param(1.5, 100, marks=slow),
        pytest.param(0.7, 1, marks=slow),
    ],
)
def test_a_linear_force_responds_as_without_noise(mu, omega):
    model = lt.Langevin.from_force(f"0.7 cos({omega} t) - x", mu, 0.5, cycle=2 * np.pi / omega)
    state, size = lt.stationary(model), 0.7 / np.hypot(1, omega)
    assert abs(state.amplitude() - size) <= state.error.amplitude() < 3e-3 * size
    assert abs(state.phase() - np.arctan(omega)) <= state.error.phase() < 3e-3
    if mu == 2:
        times = np.array([0.5, 2, 2 + 20 * np.pi])
        middle = size * np.cos(times - np.pi / 4)[:, None]
        assert_within_errors(state.at(times), stats.norm(middle, 0.5).cdf(X), most=1e-3)


def test_a_solution_in_time_has_the_response_of_the_stationary_state():
    """A square wave of height 1 has a first harmonic of 4/π."""
    model = lt.Switching([lt.Langevin(f"(x - {a})^2/2", 2) for a in (1, -1)], durations=np.pi)
    solution = lt.solve(model, 5, np.linspace(0, 8 * np.pi, 257))
    exact = 4 / np.pi / np.sqrt(2), 0.75 * np.pi
    for result, since in (solution, [4 * np.pi]), (lt.stationary(model), []):
        assert (result.amplitude(*since), result.phase(*since)) == pytest.approx(exact, abs=2e-3)
        assert 0 < result.error.amplitude(*since) < 2e-3
    with pytest.warns(UserWarning, match="forgotten their start"):
        solution.amplitude(since=0)


def test_a_slow_relaxation_does_not_pass_for_a_response():
    forces = [lt.Langevin.from_force(f"{a} - x/200", 2) for a in (1, -1)]
    model, times = lt.Switching(forces, durations=np.pi), np.linspace(0, 6 * np.pi, 193)
    solution = lt.solve(model, 50, times)
    with pytest.warns(UserWarning, match="forgotten their start"):
        assert solution.amplitude() == pytest.approx(4 / np.pi, rel=0.01)
    with pytest.warns(UserWarning, match="forgotten their start"):
        solution.amplitude(since=4 * np.pi)


def test_a_free_flight_on_a_ring_responds_to_a_push():
    pushed = lt.Langevin.from_force("0.3 + cos(2 t)", 1.5, period=1, cycle=np.pi)
    state = lt.stationary(pushed)
    found = state.velocity(), state.amplitude(), state.phase()
    assert found == pytest.approx((0.3, 0.5, np.pi / 2), rel=1e-3)


@slow
def test_a_dragged_trap():
    solution = lt.solve(lt.Langevin("(x - t)^2/2", 1, 0.3, until=6), 0, [2, 6])
    t, x = solution.times[:, None], np.linspace(0, 6, 13)
    law = stats.cauchy(t - 1 + np.exp(-t), 0.3 * (1 - np.exp(-t)))
    assert_within_errors(solution, law.cdf(x), x, most=2e-3)


@slow
@pytest.mark.parametrize("width", [1e-2, 1e-6])
def test_a_short_pulse_is_not_missed(width):
    force = f"where(abs(t - 0.7) < {width}/2, 1/{width}, 0) - x"
    solution = lt.solve(lt.Langevin.from_force(force, 2, 0.5, until=2), 0, [2])
    law = stats.norm(np.exp(-1.3), 0.5 * np.sqrt(1 - np.exp(-4)))
    assert_within_errors(solution, law.cdf(X), most=2e-3)


@both_models
@pytest.mark.parametrize(
    "idle",
    [
        pytest.param(lambda make, U: make(f"{U} + 0 x cos(t)", cycle="2pi"), marks=slow),
        pytest.param(lambda make, U: lt.Switching([make(U)] * 2, durations=[1, 2]), marks=slow),
        pytest.param(lambda make, U: lt.Switching([make(U)] * 2, rates=[1, 2]), marks=slow),
        lambda make, U: lt.Resetting(make(U), 0, 1),
    ],
    ids=["amplitude 0", "equal in turn", "equal at random", "rate 0"],
)
def test_a_change_of_nothing_gives_the_plain_answers(make, idle):
    U = "x^4/4 - x^2/2 + 0.2 x"
    plain, model = make(U), idle(make, U)
    for ask in lambda own: lt.solve(own, -1, [0.5, 9]), lt.stationary:
        law, plain_law = ask(model), ask(plain).cdf(X)
        assert_within_errors(law, plain_law, most=1e-3)
        assert np.abs(law.cdf(X) - plain_law).max() < 3e-4
    found, expected = (lt.solve_exits(own, -1, (-2, 0.5)) for own in (model, plain))
    assert found.mean() == pytest.approx(expected.mean(), rel=1e-3)
    assert found.decay_rate() == pytest.approx(expected.decay_rate(), rel=1e-3)
    assert found.overshoot([0, 0.3]) == pytest.approx(expected.overshoot([0, 0.3]), abs=1e-3)


@pytest.mark.parametrize("clock", [{"rates": [2e5, 1e5]}, {"durations": [1e-5, 2e-5]}], ids=str)
def test_fast_switches_give_the_mean_force(clock):
    make = WELLS["Langevin"]
    model = lt.Switching([make("x^4/4 - 2 x"), make("x^4/4 + x/2")], **clock)
    assert_within_errors(lt.stationary(model), lt.stationary(make("x^4/4 - x/3")).cdf(X))


def test_random_switches_between_two_noises():
    """The variance in each state solves a linear equation."""
    models = [lt.Langevin("x^2/2", 2, 1), lt.Langevin("x^2", 2, 0.5)]
    state, switches = lt.stationary(lt.Switching(models, rates=[1, 3])), [[-1, 3], [1, -3]]
    sources = 2 * np.array([0.75, 0.25 * 0.5**2])
    expected = linalg.solve(np.diag([2, 4]) - switches, sources).sum()
    assert abs(state.moment(2) - expected) <= state.error.moment(2) < 2e-3


def test_a_schedule_is_followed_through_a_million_cycles():
    """The scale of a Cauchy flight is the integral of sigma."""
    model = lt.Switching([lt.Langevin("free", 1, sigma) for sigma in (1, 4)], durations=[1, 2])
    scales, x = np.array([[0.5], [5], [9e6 + 5]]), np.append(X, 1e7 * X)
    assert_within_errors(lt.solve(model, 0, [0.5, 2, 3e6 + 2]), stats.cauchy(0, scales).cdf(x), x)


@slow
@both_models
def test_a_square_wave_is_a_schedule(make):
    ratchet, period = "2 sin(x) + sin(2x)/2", 2 * np.pi
    square = make(f"where(mod(t, 5) < 3, {ratchet}, 0)", period=period, cycle=5)
    states = [make(own, period=period) for own in (ratchet, "free")]
    found, expected = map(lt.stationary, (square, lt.Switching(states, durations=[3, 2])))
    assert abs(expected.velocity()) > 100 * expected.error.velocity()
    assert found.velocity() == pytest.approx(expected.velocity(), rel=3e-3)


@slow
@both_models
def test_a_high_barrier_keeps_its_digits_under_a_schedule(make):
    well = make("25 (x^2 - 1)^2").replace(eps2=0.5)
    expected = lt.mean_exit_time(well, -1, (-np.inf, 0.7))
    exits = lt.solve_exits(lt.Switching([well] * 2, durations=0.1), -1, (-np.inf, 0.7))
    assert expected > 1e5
    assert abs(exits.mean() - expected) <= exits.error.mean() + 1e-3 * expected < 0.02 * expected


def test_the_solved_state_is_drawn_at_the_phase_of_each_time():
    model = lt.Switching([lt.Langevin(f"(x - {a})^2", 2) for a in (-3, 3)], durations=9)
    solution = lt.solve(model, 0, [26, 35])
    lines = lt.plot.cdf(solution, exact=lt.stationary(model), x=X).lines
    for drawn, over in zip(lines[:2], lines[2:], strict=True):
        assert np.interp(X, *over.get_data()) == pytest.approx(drawn.get_ydata(), abs=2e-3)


FREE, WELL = lt.Langevin("free", 1.5), lt.Langevin("x^2", 1.5)
RAMP = lt.Langevin("x^2 - x t", 2, until=1)
WALLS = [lt.Langevin(f"where(x > {a}, x^2, inf)", 1.5) for a in (0, 1)]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lt.solve(RAMP, 0, [2]), "past until=1"),
        (lambda: lt.stationary(RAMP), "does not repeat"),
        (lambda: lt.solve_exits(RAMP, 0, (-3, 3)).mean(), "raise until"),
        (lambda: lt.solve(RAMP, "stationary", [1]), "give a point"),
        (lambda: lt.solve(lt.Langevin("x^2 + x cos(t)", 2, cycle=5), 0, [1]), "repeat"),
        (lambda: lt.solve(lt.Langevin("x^2 + x cos(999 t)", 2, until=9), 0, [9]), "more detail"),
        (lambda: lt.solve(lt.Switching(WALLS, rates=1), 2, [1]), "same walls"),
        (lambda: lt.stationary(lt.Switching([FREE] * 2, rates=1)), "keep spreading"),
        (lambda: lt.stationary(lt.Switching([WELL] * 2, rates=1)).amplitude(), "with a cycle"),
        (lambda: lt.stationary(WELL).at([0]), "with a cycle"),
        (lambda: lt.stationary(lt.Resetting(WELL, 1, 0)).spectrum(1, "cos(x)"), "from a run"),
        (lambda: lt.stationary(lt.Resetting(WELL, 1, 0), refine=99), "past the limit"),
        (lambda: lt.stationary(lt.Resetting(lt.Process("x^2+y^2", 1, dim=2), 1, (0, 0))), "plane"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the solution is rough")
def test_a_short_smooth_pulse_is_followed():
    pulse = f"{1e5 / np.sqrt(np.pi)} exp(-((t - 3.73) / 1e-5)^2)"
    model = lt.Langevin.from_force(f"-x + {pulse}", 2, until=10)
    solution = lt.solve(model, 0, [4.73], refine=0.5)
    assert abs(solution.mean() - np.exp(-1)) < min(solution.error.mean(), 0.01)


def test_a_slow_drive_is_seen_in_a_narrow_room():
    model = lt.Process("x^4/4 - x cos(0.01 t)", 0.9, 0, np.inf, cycle="200pi")
    demand = Demand(np.empty(0), 0, settled=True)
    assert Problem.of(model, demand, None).timing.telling.size > 1
