"""Switches by a schedule and at random."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from driven_support import CASES, TRUE_NOISE, cauchy_cdf, off_by, two_noises
from scipy import linalg
from support import ROOT, SIGMAS, cdf_deviation, deviation_from_solution

import levytab as lt
from levytab._loops import mover, relay
from levytab._runs import schedule, workers

slow = pytest.mark.slow
ENGINES = ["numba", pytest.param("jax", marks=slow)]
SHARES = np.array([-20, -1, -0.3, 0.1, 1, 4])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_schedule(engine):
    times, scales = [0.3, 0.5, 0.5001, 0.7, 3.1], np.array([0.3, 0.5, 0.5004, 1.3, 6.1])
    run = lt.simulate(two_noises(durations=(0.5, 0.25)), 0, times, 20_000, engine=engine)
    assert cdf_deviation(run, SHARES, cauchy_cdf(SHARES, 0, scales[:, None])) < SIGMAS
    assert cdf_deviation(run, SHARES, cauchy_cdf(SHARES, 0, 1.1 * scales[:, None])) > SIGMAS
    assert run.states[7].tolist() == [0, 1, 1, 1, 0]
    step = np.abs(run.positions[:, 2] - run.positions[:, 1])
    assert off_by(np.mean(step < 4e-4), 0.5 / np.sqrt(run.paths), 0.5) < SIGMAS


@pytest.mark.parametrize("engine", ENGINES)
def test_states_and_places_under_random_switches(engine):
    run = lt.simulate(two_noises(rates=(2, 5)), 0, [0, 0.2, 2], 40_000, engine=engine)
    assert not run.states[:, 0].any()
    for time, k in np.ndindex(2, 3):
        generator = np.array([[-2, 2], [5, -5]]) - k / 2 * np.diag([1, 4])
        exact = linalg.expm(generator * run.times[time + 1])[0, 1]
        own = np.cos(k / 2 * run.positions[:, time + 1]) * run.states[:, time + 1]
        assert off_by(own.mean(), own.std() / np.sqrt(own.size), exact) < SIGMAS


@pytest.mark.parametrize("clock", [{"rates": (2, 5)}, {"durations": (0.5, 0.25)}], ids=str)
def test_extend_keeps_the_phase_and_the_states(clock, tmp_path):
    table, times = two_noises(**clock), [0.3, 0.75, 0.9, 2]
    whole = lt.simulate(table, 0, times, 300)
    for cut in 1, 2:
        lt.simulate(table, 0, times[:cut], 300).save(tmp_path / "run.npz")
        run = lt.extend(table, lt.load(tmp_path / "run.npz"), times[cut:])
        assert np.array_equal(run.positions, whole.positions)
        assert np.array_equal(run.states, whole.states)
    summary = lt.accumulate(table, 0, times, 300, moments=[], bins=[0, 1])
    assert np.array_equal(summary.cdf(), whole.cdf([0, 1]))


@pytest.mark.parametrize("clock", [{"rates": (2, 5)}, {"durations": (0.5, 0.25)}], ids=str)
def test_a_checkpoint_resumes_between_switches(clock, tmp_path, monkeypatch):
    call = two_noises(**clock), 0, [0.3, 1, 2, 4], 200
    whole, collect, calls = lt.simulate(*call), schedule._Schedule.collect, iter(range(99999))

    def interrupted(*arguments):
        collect(*arguments)
        if next(calls) % 4 == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(schedule._Schedule, "collect", interrupted)
    monkeypatch.setattr(mover, "_SNAPSHOTS", 400)
    monkeypatch.setattr(relay, "_MOMENT", 0)
    monkeypatch.setattr(workers, "_LOCAL_SECONDS", 0)
    run, breaks = None, 0
    while run is None:
        try:
            run = lt.simulate(*call, checkpoint=tmp_path / "c.npz")
        except KeyboardInterrupt:
            breaks += 1
    assert breaks > 1
    assert np.array_equal(run.positions, whole.positions)
    assert np.array_equal(run.states, whole.states)


@slow
def test_other_processes_give_the_same_bits():
    call = two_noises(rates=(2, 5)), 0, [0.3, 1], 300
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        run = lt.simulate(*call, executor=pool)
    assert np.array_equal(run.positions, lt.simulate(*call).positions)
    assert np.array_equal(run.states, lt.simulate(*call).states)


@pytest.mark.parametrize("clock", [{"rates": (2, 5)}, {"durations": (0.2, 0.5)}])
def test_blocks_that_take_their_turns_together_give_the_same_bits(clock):
    call = two_noises(**clock), 0, [0.3, 1], 12_001  # in four blocks
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(4) as four:
        together, apart = (lt.simulate(*call, executor=pool) for pool in (one, four))
    assert np.array_equal(together.positions, apart.positions)
    assert np.array_equal(together.states, apart.states)


@slow
@pytest.mark.parametrize("engine", ["numba", "jax"])
def test_whole_paths(engine, monkeypatch):
    monkeypatch.setattr(mover, "_SNAPSHOTS", 1)  # so that some switches come with a full array
    paths = lt.sample_paths(two_noises(durations=(0.5, 0.25)), 0, 6, 500, engine=engine)
    assert all((np.diff(t) >= 0).all() and t[-1] <= 6 for t, _ in paths)
    share = np.mean([abs(x[-1]) < 12 for _, x in paths])
    assert off_by(share, 0.5 / np.sqrt(500), 0.5) < SIGMAS


@slow
def test_advance_from_any_time():
    jax = pytest.importorskip("jax")
    table, t0 = two_noises(durations=(0.5, 0.25)), np.repeat([0.1, 750.4], 10_000)
    step = jax.jit(lambda t0: lt.advance(table, jax.random.key(0), 0.0, 0.3, t0=t0))
    shares = np.mean(np.abs(np.reshape(step(t0), (2, -1))) < [[0.3], [0.9]], axis=1)
    assert off_by(shares, 0.005, 0.5) < SIGMAS
    with pytest.raises(ValueError, match="give t0="):
        lt.advance(table, jax.random.key(0), 0.0, 0.3)
    with pytest.raises(lt.Unresolved, match="simulate and extend"):
        lt.advance(two_noises(rates=(2, 5)), jax.random.key(0), 0.0, 0.3)


@slow
@pytest.mark.parametrize("name", ["flashing ratchet", "randomly flashing ratchet"])
def test_the_current_of_a_flashing_ratchet(name):
    """It is the mean force, which has a variance where the way has none."""
    case = CASES[name]
    models = [lt.Langevin.from_force(f, 1.5, 0.5, period=2 * np.pi) for f in (case["force"], "0")]
    clock = {"durations": case.get("durations_on_off"), "rates": case.get("rates_to_off_to_on")}
    times = 20 + (np.arange(1000) + 0.5) / 50
    run = lt.simulate(lt.build(lt.Switching(models, **clock)), 0, times, 4000)
    x = run.positions
    force = ((-np.cos(x) - 0.5 * np.cos(2 * x)) * (run.states == 0)).mean(axis=1)
    assert off_by(force.mean(), force.std() / np.sqrt(force.size), case["current"]) < SIGMAS


@slow
def test_very_fast_switching_gives_the_mean_force():
    models = [lt.Langevin.from_force(force, 1.5) for force in ("2 - x^3", "-1 - x")]
    run = lt.simulate(lt.build(lt.Switching(models, rates=[400, 400])), 0, [1], 10_000)
    mean = lt.Langevin.from_force("(1 - x - x^3) / 2", 1.5)
    assert deviation_from_solution(run, lt.solve(mean, 0, [1])) < SIGMAS


@slow
def test_a_switch_between_strengths_of_a_process_changes_its_clock():
    well = lt.Process("x^4 - 2x^2", 1, **TRUE_NOISE)
    model = lt.Switching([well, well.replace(sigma=3)], durations=0.25)
    run = lt.simulate(lt.build(lt.Resetting(model, 0, 0), coarsen="auto"), 1, [1], 50_000)
    assert deviation_from_solution(run, lt.solve(well, 1, [2])) < SIGMAS


@slow
def test_a_trap_takes_back_walkers_that_have_strayed_while_it_was_off():
    trap, flight = (lt.Process(phi, 1, 0.05) for phi in ("x^2", "free"))
    table = lt.build(lt.Switching([trap, flight], durations=[3, 40]), tol=0.01)
    run = lt.simulate(table, 0, [43, 46], 999)
    assert np.abs(run.positions[:, 0]).max() > 12 > lt.build(trap, tol=0.01).domain[1]
    assert np.abs(run.positions[:, 1]).max() < 5


@slow
def test_switches_in_the_plane():
    well = lt.Process("x^2 + y^2", 1, 0.02, dim=2)
    table = lt.build(lt.Switching([well, well.replace(sigma=3)], durations=0.25))
    run = lt.simulate(table, (1, 1), [1], 20_000)
    plain = lt.simulate(lt.build(well), (1, 1), [2], 20_000)
    assert off_by(run.moment(1), 1.5 * run.error.moment(1), plain.moment(1)) < SIGMAS
    walled = lt.Process("where(x < 1, x^2 + y^2, inf)", 1, 0.02, dim=2)
    with pytest.raises(lt.Unresolved, match="the same walls"):
        lt.simulate(lt.build(lt.Switching([well, walled], rates=1)), (0, 0), [5], 999)


@slow
def test_resets_keep_the_phase_of_a_schedule():
    model = lt.Switching([lt.Langevin("free", 1, sigma) for sigma in (1, 4)], durations=1)
    run = lt.simulate(lt.build(lt.Resetting(model, 3, 0)), 0, [1.2], 50_000)
    ages = np.minimum(-np.log((np.arange(4000) + 0.5) / 4000) / 3, 1.2)[:, None]
    exact = cauchy_cdf(SHARES, 0, ages + 3 * np.minimum(ages, 0.2)).mean(axis=0)
    assert cdf_deviation(run, SHARES, exact) < SIGMAS


@pytest.mark.parametrize("kind", [lt.Langevin, lt.Process])
def test_a_wall_cannot_be_switched_on(kind):
    models = [kind(f"where(|x| < {wall}, x^2, inf)", 1) for wall in (1, 2)]
    with pytest.raises(lt.BadLandscape, match="keep the same walls"):
        lt.build(lt.Switching(models, rates=1), tol=0.05)


def test_a_stored_table():
    """Its two models are Cauchy flights, of which the first is on for 1 and has sigma = 1."""
    table = lt.load(ROOT / "tests" / "stored" / "driven-table-1.npz")
    run = lt.simulate(table, 0, [1.2], 20_000)
    ages = np.minimum(-np.log((np.arange(4000) + 0.5) / 4000) / 3, 1.2)[:, None]
    exact = cauchy_cdf(SHARES, 0, ages + 3 * np.minimum(ages, 0.2)).mean(axis=0)
    assert cdf_deviation(run, SHARES, exact) < SIGMAS


def test_an_edited_timetable_is_refused(tmp_path):
    arrays = dict(np.load(ROOT / "tests" / "stored" / "driven-table-1.npz"))
    np.savez(tmp_path / "edited.npz", **arrays | {"turn_ends": arrays["turn_ends"][::-1]})
    with pytest.raises(ValueError, match="timetable"):
        lt.load(tmp_path / "edited.npz")
