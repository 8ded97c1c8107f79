"""A run's spectrum warns of motion that its snapshots miss."""

import math

import numpy as np
import pytest

import levytab as lt

TIMES = np.arange(20, 60, 0.1)


def run_of(model, x0, times):
    return lt.simulate(lt.build(model, tol=0.01), x0, times, 200, seed=1, engine="numba")


def test_a_well_that_no_path_visits():
    model = lt.Langevin("x^4/4 - x^2/2 + 0.1x", 2, 0.15)
    run, state = run_of(model, "stationary", TIMES), lt.stationary(model)
    with pytest.warns(UserWarning, match=r"too short.*barrier at x=0\.1"):
        assert run.spectrum(0) < state.spectrum(0) / 10
    # Neither a higher frequency nor an observable that is alike in both wells feels the hops.
    assert run.spectrum(2) == pytest.approx(state.spectrum(2), rel=0.2)
    alike = "(x + 1.05) exp(-4(x + 1)^2)"
    assert run.spectrum(0, alike) > 0


@pytest.mark.slow
def test_walkers_that_stay_in_one_of_two_wells():
    with pytest.warns(UserWarning, match="not stationary"):
        run_of(lt.Langevin("x^4/4 - x^2/2", 2, 0.12), 1.0, TIMES).spectrum(0)


def test_frequent_hops_do_not_warn():
    model = lt.Langevin("x^4/4 - x^2/2", 2, 0.3)
    run = run_of(model, "stationary", np.arange(0, 1000, 0.5))
    assert abs(run.spectrum(0) - lt.stationary(model).spectrum(0)) < 4 * run.error.spectrum(0)


def test_stroboscopic_snapshots():
    speed, rate = 2 * math.pi + 0.5, 0.2**1.5
    model = lt.Langevin(f"-{speed} x", 1.5, 0.2, period=2 * math.pi)
    with pytest.warns(UserWarning, match="folded"):
        run_of(model, "stationary", np.arange(200.0)).spectrum(0.5, "cos(x)")
    run = run_of(model, "stationary", np.arange(0, 200, 0.05))
    assert run.spectrum(speed, "cos(x)") == pytest.approx(0.5 / rate, rel=0.2)
