"""A finer mesh brings an answer closer to the exact one, and its error says so."""

import math
import re

import numpy as np
import pytest

import levytab as lt
from levytab._cli.main import main

INF = math.inf
FREE = lt.Process("free", 1, 0, INF)
HALVING = "exp(-(0.5x+z)^2/2)/sqrt(2pi)"  # each jump halves x, so the rates are 1 − 2⁻ⁿ


def exit_time(refine):
    """The largest of several starts, since two meshes may agree at one by chance."""
    x = np.linspace(0, 0.8, 9)
    exits = lt.solve_exits(FREE, x, (-1, 1), refine=refine)
    return abs(exits.mean() - np.sqrt(1 - x**2)).max(), exits.error.mean().max()


def rate(refine):
    modes = lt.relaxation_modes(lt.Process.from_rates(HALVING, 1e-9, INF), 3, refine=refine)
    return modes.rates[2] - 7 / 8, modes.error.rates[2]


def planar_exit_time(refine):
    free = lt.Process("free", 1, 0, INF, dim=2)
    exits = lt.solve_exits(free, (0, 0), "x^2 + y^2 < 1", refine=refine)
    return exits.mean() - 2 / math.pi, exits.error.mean()


def planar_rate(refine):
    """It has no exact value, so it is compared with that on a finer lattice."""
    well = lt.Process("gaussian", 1, 0, 1, dim=2)
    modes = lt.relaxation_modes(well, 1, refine=refine)
    return modes.rates[0] - lt.relaxation_rates(well, 1, refine=1.5 * refine)[0], modes.error.rates[
        0
    ]


@pytest.mark.parametrize(
    "answer",
    [
        exit_time,
        *(pytest.param(f, marks=pytest.mark.slow) for f in (rate, planar_exit_time, planar_rate)),
    ],
)
def test_the_error_falls(answer):
    (_, rough), (miss, error) = answer(0.2), answer(0.6)
    assert abs(miss) < error < rough / 2


@pytest.mark.parametrize(
    ("question", "pattern"),
    [
        ("free --interval -1 1 --no-cut-offs", r"± (\S+)"),
        pytest.param("gaussian --relaxation 1", r"their errors: (\S+)", marks=pytest.mark.slow),
    ],
)
def test_the_error_falls_on_the_command_line(question, pattern, capsys):
    errors = []
    for refine in "0.2", "0.6":
        main(["solve", *question.split(), "--mu", "1", "--refine", refine])
        errors.append(float(re.search(pattern, capsys.readouterr().out)[1]))
    assert errors[1] < errors[0] / 2


@pytest.mark.parametrize("refine", [0, -1, INF])
def test_refine_is_positive(refine):
    with pytest.raises(ValueError, match="refine"):
        lt.solve_exits(FREE, 0, (-1, 1), refine=refine)
    with pytest.raises(ValueError, match="refine"):
        lt.relaxation_modes(FREE, 1, refine=refine)


@pytest.mark.slow
def test_a_law_keeps_its_digits_at_the_time_of_a_rare_crossing():
    process, turns = lt.Process("30*(x^2-1)^2", 1, 0, 0.2), np.array([0.3, 1, 3])
    solution = lt.solve(process, -1, turns / lt.relaxation_rates(process, 1))
    np.testing.assert_allclose(solution.cdf(0)[:, 0], (1 + np.exp(-turns)) / 2, atol=1e-4)
