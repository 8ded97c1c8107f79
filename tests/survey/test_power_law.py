"""The power of a tail, against tails whose power is known."""

import math

import numpy as np
import pytest

from levytab._survey.power_law import Power, moment_limit


@pytest.mark.parametrize("end", [-1e13, 1e13])
@pytest.mark.parametrize(
    ("f", "power"),
    [
        (lambda x: x - x**3, 3),
        (lambda x: -np.sign(x), 0),
        (lambda x: -x / (1 + x**2), -1),
        (lambda x: -x * (2 + np.cos(x)), 1),
        (lambda x: 1 + 0.9 * np.sin(5 * x), 0),
    ],
)
def test_ripples_cancel(f, power, end):
    assert Power.of(f, 3, end).steady == power


def test_a_tail_that_steepens_has_no_power():
    power = Power.of(lambda x: np.exp(np.log(x) ** 2 / 10), 0, 1e13)
    assert power.steepens
    assert math.isnan(power.steady)
    assert not Power.of(np.square, 0, 1e13).steepens


def test_nothing_has_no_power():
    assert math.isnan(Power.of(np.zeros_like, 0, 1e13).last)


def test_the_orders_of_moments():
    assert [moment_limit(b) for b in (3 + 1e-9, 1e9, math.nan)] == [2, math.inf, math.inf]
