"""The references of the random Brownian problems hold on exact cases, also at 40 kT."""

import math

import brownian_problems as problems
import brownian_references as reference
import numpy as np
import pytest
from brownian_references import Line, Value
from scipy import stats

import levytab as lt

PARABOLA = reference.trimmed(Line(lambda x: x**2 / 2, -20, 20, 0.3))
SLOPE = Line(lambda x: 40 * x, 0, 1, 0.02)
DEEP = reference.trimmed(Line(lambda x: 40 * (x**2 - 1) ** 2, -3, 3, 0.02))


def assert_exact(found, expected):
    np.testing.assert_allclose(found.value, expected, rtol=1e-6)
    assert (np.abs(found.value - expected) <= found.error).all()


def test_the_stationary_law():
    x = np.array([-3, -0.4, 1.0])
    assert_exact(reference.stationary_cdf(PARABOLA, x), stats.norm.cdf(x))


def test_exit_times():
    uphill = (math.exp(40) - math.exp(8)) / 40**2 - 0.8 / 40
    assert_exact(reference.mean_exit_time(SLOPE, 0.2, (-math.inf, 1)), uphill)
    downhill = 0.7 / 40 - (math.exp(-12) - math.exp(-40)) / 40**2
    assert_exact(reference.mean_exit_time(SLOPE, 0.7, (0, math.inf)), downhill)
    either_way = (0.9 - math.expm1(36) / math.expm1(40)) / 40
    assert_exact(reference.mean_exit_time(SLOPE, 0.9, (0, 1)), either_way)


def test_rates():
    assert_exact(reference.slowest_rates(PARABOLA, 2), [1, 2])
    assert_exact(reference.slowest_rates(SLOPE, 2), 20**2 + (np.pi * np.array([1, 2])) ** 2)


def test_the_slowest_rate_over_a_high_barrier_is_that_of_reaching_its_top():
    time = reference.mean_exit_time(DEEP, -1, (-math.inf, 0)).value
    assert time > 1e15
    assert reference.slowest_rates(DEEP, 1).value * time == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    ("value", "error", "verdict"),
    [(1.002, 1e-3, "right"), (1.004, 1e-3, "WRONG"), (1.02, 0.1, "WRONG"), (np.nan, 1, "WRONG")],
)
def test_verdicts(value, error, verdict):
    answer = problems.Answer(Value(np.array(value), error), Value(1, 0), 1)
    assert problems.judged(lambda _: answer, None).verdict == verdict


@pytest.mark.parametrize(("kind", "verdict"), [(lt.Unresolved, "refused"), (ValueError, "ERROR")])
def test_only_a_refusal_counts_as_one(kind, verdict):
    def question(_):
        raise kind

    assert problems.judged(question, None).verdict == verdict
