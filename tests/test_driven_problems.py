"""A few of the random problems with a drive, a switch, a reset or a search."""

import dataclasses

import driven_problems
import invariances
import pytest

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("kind", "seed"),
    # In the resetting problem the rounding of U near x = 0 looks like a feature of the force.
    [("drive", 105), ("switching", 107), ("resetting", 205), ("search", 200)],
)
def test_the_sampler_agrees_with_the_solver(kind, seed):
    verdict, account = driven_problems.outcome(driven_problems.problem_of(kind, seed))
    assert verdict == "right", account


def test_another_rate_of_resets_is_told_apart():
    problem = driven_problems.problem_of("resetting", 105)
    model = problem.make()
    other = dataclasses.replace(problem, make=lambda: model.replace(rate=5 * model.rate))
    answers = driven_problems.sampled_exits(problem), driven_problems.solved_exits(other)
    assert invariances.judged(*(invariances.Reply(own, []) for own in answers)).verdict == "WRONG"
