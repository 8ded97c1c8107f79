"""The solver against values from characteristic functions, Fourier modes and renewal."""

import json

import numpy as np
import pytest
from support import ROOT

import levytab as lt

CASES = {c["name"]: c for c in json.loads((ROOT / "tests" / "driven_cases.json").read_text())}
PROBABILITY, RELATIVE = 3e-4, 3e-3
PERIOD = 2 * np.pi


def model_of(case, force=None, **more):
    force = force or case.get("force", "0")
    return lt.Langevin.from_force(force, case["mu"], case["sigma"], **more)


def flashing(case, **clock):
    return lt.Switching([model_of(case, own, period=PERIOD) for own in (None, "0")], **clock)


MODELS = {
    "breathing well": lambda case: model_of(case, cycle="2pi/0.8"),
    "rocking ratchet": lambda case: model_of(case, period=PERIOD, cycle=PERIOD / case["omega"]),
    "flashing ratchet": lambda case: flashing(case, durations=case["durations_on_off"]),
    "randomly flashing ratchet": lambda case: flashing(case, rates=case["rates_to_off_to_on"]),
}


def posed(name):
    case = CASES[name]
    if "reset_rate" in case:
        return case, lt.Resetting(model_of(case), case["reset_rate"], case["x0"])
    return case, MODELS.get(name, model_of)(case)


def having(key):
    return [name for name, case in CASES.items() if key in case]


@pytest.mark.parametrize("name", having("cdf"))
def test_laws(name):
    case, model = posed(name)
    solution = lt.solve(model, case["x0"], case["times"])
    miss = np.abs(solution.cdf(case["cdf_at"]) - case["cdf"]).max()
    assert miss < solution.error.cdf(case["cdf_at"]).max() < PROBABILITY


@pytest.mark.parametrize("name", having("current"))
def test_currents(name):
    case, model = posed(name)
    state = lt.stationary(model)
    assert state.velocity() == pytest.approx(case["current"], rel=RELATIVE)
    assert 0 < state.error.velocity() < RELATIVE * case["current"]


@pytest.mark.parametrize("name", having("mean_exit_time"))
def test_mean_times(name):
    case, model = posed(name)
    exits = lt.solve_exits(model, case["x0"], case.get("region", (-1, 1)))
    assert exits.mean() == pytest.approx(case["mean_exit_time"], rel=RELATIVE)
    assert 0 < exits.error.mean() < RELATIVE * exits.mean()


@pytest.mark.parametrize("name", having("survival"))
def test_survival(name):
    case, model = posed(name)
    exits = lt.solve_exits(model, case["x0"], None, sink=case["sink"])
    miss = np.abs(exits.survival(case["times"]) - case["survival"]).max()
    assert miss < exits.error.survival(case["times"]).max() < PROBABILITY
