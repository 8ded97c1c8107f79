"""Models with a t, with switches and with resets, as records."""

import json
import math
import pickle

import numpy as np
import pytest
import scipy.stats

import levytab as lt
from levytab._input import pieces
from levytab._input.absorption import Sink
from levytab._process.description import Description

ROCKED = lt.Langevin("x^4/4 - A x cos(w t)", 1.5, params={"A": 0.3, "w": 0.1}, cycle="2pi/w")
WELL = lt.Langevin("a x^2 + b x", 1.5, params={"a": 1, "b": 1})
FLIPS = lt.Switching([WELL, WELL.replace(b=-1, sigma=2)], rates=[0.4, 0.6])
BOX = lt.Process("where(|x| < 1, 0, inf)", 1)
INF = math.inf


def test_a_cycle_follows_its_parameters():
    faster = pickle.loads(pickle.dumps(ROCKED.replace(w=2)))
    assert faster.cycle == pytest.approx(math.pi)
    assert faster._in_time(1, math.pi / 2) == pytest.approx(0.55)
    frozen = pickle.loads(pickle.dumps(faster._at(math.pi / 2)))
    assert (frozen.cycle, frozen._curve(1.0)) == (None, pytest.approx(0.55))


def test_every_form_of_a_process_takes_a_time():
    for model in (
        lt.Process(lambda x, time, a: a * x**2 * time, 1, kT=2, params={"a": 2}, until=5),
        lt.Process.from_density("exp(-t x^2)", 1, until=5),
    ):
        assert model._at(3)._phi(2.0) == pytest.approx(12)
    rates = lt.Process.from_rates("(2 + cos(t)) / z^2", cycle="2pi")
    assert rates._at(0)._w(np.array(1.0), np.array(0.5)) == 12
    assert lt.Langevin.from_force("cos(1e9 x - t)", 1, cycle=6.283185).cycle == 6.283185


def test_replace_reaches_the_models_inside():
    model = lt.Resetting(FLIPS, 1, 0)
    assert model.params == {"a": 1, "b_0": 1, "b_1": -1}
    new = model.replace(rate=2, a=3, mu=1.2, b_1=5, rates_0=7)
    assert (new.rate, new.model.rates, new.params) == (2, (7, 0.6), {"a": 3, "b_0": 1, "b_1": 5})
    assert [(state.mu, state.sigma) for state in new.model.models] == [(1.2, 1), (1.2, 2)]
    assert FLIPS.replace(rates=2).rates == (2, 2)


@pytest.mark.parametrize("model", [ROCKED, FLIPS, lt.Resetting(FLIPS, 1, scipy.stats.norm(1))])
def test_a_description_keeps_the_driving(model):
    own = Description.of(model, None, 1.5)
    assert Description.from_json(json.loads(json.dumps(own.to_json()))) == own
    assert ("sigma=1, 2" in own.facts().get("switches", "")) == (model is not ROCKED)
    with pytest.raises(TypeError, match="does not take"):
        lt.relaxation_rates(model, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lt.Langevin("x^2 t", 1), "give cycle="),
        (lambda: lt.Process(lambda x, t: x * t, 1), "give cycle="),
        (lambda: lt.Langevin("x^2 + x cos(t)", 1, cycle=6.28), "does not repeat"),
        (lambda: lt.Process("x^2 + t exp(-(x - 5)^2)", 1, cycle=1), "does not repeat"),
        (lambda: lt.Langevin("x t", 1, cycle=1, until=2), "not both"),
        (lambda: lt.Process("x y t", 1, dim=2, until=2), "only on the line"),
        (lambda: ROCKED.replace(w=0), "comes to inf"),
        (lambda: lt.Switching([WELL, BOX], rates=1), "unlike kinds"),
        (lambda: lt.Switching([WELL, WELL], rates=[1, -1]), "not negative"),
        (lambda: lt.Switching([WELL, WELL]), "either durations"),
        (lambda: lt.Switching([WELL, ROCKED], rates=1), "cannot be a state"),
        (lambda: FLIPS.replace(b=2), "b_0 or b_1"),
        (lambda: FLIPS.replace(durations=2), "no 'durations'"),
        (lambda: lt.Resetting(WELL, -1, 0), "0 or more"),
        (lambda: lt.Resetting(BOX, 1, 2), "ends in a wall"),
        (lambda: lt.Resetting(BOX, 1, scipy.stats.norm()), "ends in a wall"),
        (lambda: Sink(-1), "0 or more"),
        (lambda: Sink("cos(x)")([0, 2, 3]), "at x=2"),
        (lambda: pieces.of(None), "sink="),
        (lambda: pieces.of("|x - 1| > 0"), "no width"),
        (lambda: pieces.of("|x| > 0"), "no width"),
        (lambda: pieces.of("cos(x) < 0.5"), "more than 100"),
        (lambda: pieces.of("x^2 < -1"), "nowhere"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("|x| > 0.01", [-INF, -0.01, 0.01, INF]),
        ("x > 0", [0, INF]),
        ("(3x - 1000)^2 > 9e-12 and x < 400", [-INF, 1000 / 3 - 1e-6, 1000 / 3 + 1e-6, 400]),
        ("1e-9 < |x| < 2e-9", [-2e-9, -1e-9, 1e-9, 2e-9]),
        ("sin(pi x) > 0 and |x| < 2.5", [-2, -1, 0, 1, 2, 2.5]),
    ],
)
def test_a_condition_becomes_intervals(text, edges):
    np.testing.assert_allclose(pieces.of(text).edges, edges, rtol=1e-14)


@pytest.mark.parametrize(
    ("law", "limit"),
    [(scipy.stats.t(3, 5), 3), (scipy.stats.pareto(1.5), 1.5), (scipy.stats.lognorm(1), INF)],
)
def test_the_tail_of_the_resets_limits_the_moments(law, limit):
    model = lt.Resetting(lt.Langevin("x^2", 2), 1, law)
    assert Description.of(model, None, INF).moment_limit == limit
