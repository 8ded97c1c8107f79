import math
import warnings

import numpy as np
import pytest

import levytab as lt
from levytab._solver import driver

NAN = math.nan


def gap(fine, coarse):
    return abs(fine - coarse)


def test_it_stops_at_the_first_settled_mesh_and_solves_each_once():
    solved = []

    def on_mesh(fineness):
        solved.append(fineness)
        return fineness**-2

    assert driver.refined(on_mesh, gap, (1, 2, 4, 8), 0.2) == (1 / 16, 1 / 4, 3 / 16, 4)
    assert solved == [0.5, 1, 2, 4]


def test_an_answer_that_never_settles_comes_from_the_last_mesh():
    assert driver.refined(lambda fineness: fineness, gap, (1, 2), 0.1) == (2, 1, 1, 2)


def test_a_nan_has_not_settled():
    pair = driver.refined(lambda fineness: NAN if fineness < 1 else 7, gap, (1, 2, 4), math.inf)
    assert pair.fineness == 2


@pytest.mark.parametrize("limit", [MemoryError, driver.TooCostly])
def test_a_costly_mesh_ends_the_ladder_unless_it_is_the_first(limit):
    def on_mesh(fineness):
        if fineness > 2:
            raise limit("too much")
        return fineness

    assert driver.refined(on_mesh, gap, (1, 2, 4), 0).fineness == 2
    with pytest.raises(limit):
        driver.refined(on_mesh, gap, (4, 8), 0)


def test_a_relative_change():
    assert driver.relative_change(np.array([2, 10]), np.array([1, 11])) == 0.5
    for fine, coarse in (-1, -1), (0, 0), (NAN, 1), (1, NAN), (math.inf, math.inf):
        assert math.isnan(driver.relative_change(np.array([1, fine]), np.array([1, coarse])))


def judge_rates(change, rates=(1.0, 2.0), floor=0.0, moved=(False, False)):
    rates = np.array(rates)
    driver.judge_modes(rates, abs(rates) * [0, change], floor, np.array(moved))


@pytest.mark.parametrize(
    "judge",
    [lambda c: driver.judge_law(c, 1), driver.judge_survival, driver.judge_exits, judge_rates],
)
def test_a_verdict_is_silent_or_warns_or_refuses(judge):
    with warnings.catch_warnings(action="error"):
        judge(1e-4)
    with pytest.warns(UserWarning, match="may be off.*refine"):
        judge(0.1)
    with pytest.raises(lt.Unresolved):
        judge(NAN)


@pytest.mark.parametrize(
    ("call", "refusal", "message"),
    [
        (lambda: driver.judge_exits(0.9), lt.Unresolved, "too long"),
        (lambda: judge_rates(0.9), lt.Unresolved, "slowest 1 of"),
        (lambda: judge_rates(0, rates=(1, -2)), lt.Unresolved, "slowest 1 of"),
        (lambda: judge_rates(0, floor=0.5), lt.Unresolved, "least that can be resolved"),
        (lambda: judge_rates(0, floor=NAN), lt.Unresolved, "least that can be resolved"),
        (lambda: judge_rates(0, moved=(False, True)), lt.NoAnswer, "not discrete.*slowest 1 of"),
    ],
)
def test_refusals(call, refusal, message):
    with pytest.raises(refusal, match=message):
        call()
