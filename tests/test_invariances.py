"""A change that must not change an answer does not. `benchmarks/invariances.py` has the family."""

from dataclasses import replace

import invariances
import numpy as np
import pytest
from invariance_cases import case_of
from invariance_questions import QUESTIONS, Asking, Estimate
from invariances import CHANGES, Change, Reply, Way

import levytab as lt

# Each change and each question at least once. Even seeds are of a Process, and odd ones Langevin's.
QUICK = [
    (11, Way("sampled law", "by the solver")),
    (11, Way("sampled stationary law", "as a chain of runs")),
    (3, Way("solved rates", "as samples")),
    (8, Way("solved escape", "in other units")),
    (8, Way("sampled exits", "mirrored")),
    (8, Way("sampled law", "closely watched")),
    (0, Way("solved stationary law", "with a distant wall")),
    (11, Way("solved law", "as a force")),
    (11, Way("solved exits", "unrolled")),
]
# The same for drives, switches, resets, targets and sinks, which take longer.
DRIVEN = [
    (11, Way("sampled law under a push", "by the solver")),
    (11, Way("solved law under a push", "mirrored")),
    (4, Way("sampled law when flashing", "by the solver")),
    (11, Way("solved law when flashing", "in other units")),
    (3, Way("sampled law with resets", "with a distant wall")),
    (3, Way("solved law with resets", "in other units")),
    (3, Way("sampled search with resets", "in other units")),
    (11, Way("solved search with resets", "mirrored")),
    (11, Way("sampled absorption", "by the solver")),
    (11, Way("solved absorption", "in other units")),
    (11, Way("sampled exits", "with a push of no amplitude")),
    (11, Way("sampled exits", "switched among equals")),
    (8, Way("sampled law", "with resets at the rate 0")),
    (8, Way("sampled law", "on an uneven clock")),
    (11, Way("sampled law", "switched fast about its force")),
    (11, Way("sampled law", "shaken")),
]
WHOLE_SEEDS = [1, 3, 4, 9, 10, 11]


@pytest.mark.parametrize(
    ("seed", "way"), QUICK + [pytest.param(*own, marks=pytest.mark.slow) for own in DRIVEN], ids=str
)
def test_one_way(seed, way):
    verdict, account = invariances.outcome(seed, way)
    assert verdict == "right", account


def test_the_chosen_ways_have_every_change_and_question():
    assert all(way in invariances.ways(seed) for seed, way in QUICK + DRIVEN)
    assert {way.change for _, way in QUICK + DRIVEN} == CHANGES.keys()
    assert {way.question for _, way in QUICK + DRIVEN} == QUESTIONS.keys()


@pytest.mark.slow
@pytest.mark.parametrize("seed", WHOLE_SEEDS, ids=lambda seed: f"{seed} {case_of(seed).name}")
def test_every_way(seed):
    ways = [way for way in invariances.ways(seed) if not way.driven]
    found = {str(way): invariances.outcome(seed, way) for way in ways}
    assert {way: outcome for way, outcome in found.items() if outcome.verdict != "right"} == {}


@pytest.mark.parametrize(
    "question",
    [pytest.param(name, marks=[pytest.mark.slow] * own.driven) for name, own in QUESTIONS.items()],
)
def test_each_question_notices_a_noise_that_is_a_tenth_too_strong(question, monkeypatch):
    louder = Change(lambda case, _: Asking(replace(case, sigma=1.1 * case.sigma)))
    monkeypatch.setitem(CHANGES, "louder", louder)
    assert invariances.outcome(11, Way(question, "louder")).verdict == "WRONG"


@pytest.mark.parametrize(
    ("answer", "said", "verdict"),
    [
        ({"law": Estimate(np.array([0.5, 0.6]))}, ["a doubt"], "warned"),
        ({"law": Estimate(np.array([0.5, np.nan]))}, [], "WRONG"),
        (lt.Unresolved(), [], "refused"),
        (ValueError(), [], "ERROR"),
    ],
)
def test_verdicts(answer, said, verdict):
    before = Reply({"law": Estimate(np.array([0.5, 0.5]))}, [])
    assert invariances.judged(before, Reply(answer, said)).verdict == verdict
