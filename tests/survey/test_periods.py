"""One check of a period serves potentials, rates and forces, on the line and in the plane."""

import math

import numpy as np
import pytest

import levytab as lt
from levytab._errors import BadLandscape
from levytab._survey import periods

TURN = 2 * math.pi


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_the_slack_has_the_unit_of_the_function(unit):
    slack = 1e-6 * unit
    periods.check(lambda x: unit * np.sin(x), 6.283185, "the force", slack)
    with pytest.raises(BadLandscape, match=r"the force does not repeat with period=6\.2832"):
        periods.check(lambda x: unit * np.sin(x), 6.2832, "the force", slack)

    def tilted(x):
        return unit * (np.cos(x) + 0.01 * x)

    assert periods.tilt(tilted, TURN, "U", slack) / unit == pytest.approx(0.01 * TURN)
    assert periods.tilt(lambda x: unit * np.cos(x), TURN, "U", slack) == 0
    with pytest.raises(BadLandscape):
        periods.check(tilted, TURN, "the force", slack)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.cos(x) + 1e-7 * x**2,
        lambda x: np.where(x > -30, np.cos(x), np.inf),
        lambda x: np.where(abs(x - 1) < 0.1, np.inf, np.cos(x)),
    ],
    ids=["a slow term", "a distant wall", "a wall in one period"],
)
def test_what_does_not_repeat(f):
    with pytest.raises(BadLandscape):
        periods.tilt(f, TURN, "Φ")


def test_a_share_of_the_places_may_be_spared():
    def dented(x):
        return np.cos(x) + (abs(x - 1) < 0.02)

    periods.check(dented, TURN, "f", 1e-6, spared=0.01)
    with pytest.raises(BadLandscape, match=r"at x=0\.98"):
        periods.check(dented, TURN, "f", 1e-6)


@pytest.mark.parametrize(
    "process",
    [
        lambda: lt.Process("cos(x)", 1, period=6.28),
        lambda: lt.Process.from_rates("(2 + cos(x)) / z^2", 0.01, 1, period=6.28),
        lambda: lt.Process("x^2 + cos(y)", 1, period=(None, 6.28), dim=2),
    ],
)
def test_each_survey_refuses_a_wrong_period_alike(process):
    with pytest.raises(BadLandscape, match=r"does not repeat with period=6\.28"):
        lt.build(process())
