import math

import numpy as np
import pytest
from scipy import stats

import levytab as lt
from levytab._process.start import parse_start

NORMAL = stats.norm()
TURN = 2 * math.pi


def test_points_laws_and_the_stationary_start():
    assert parse_start("stationary", several=False, laws="none").stationary
    assert parse_start(np.exp, several=False, laws="densities").law is np.exp
    assert parse_start(NORMAL, several=False, laws="distributions").law is NORMAL
    for x0, dim, several in (
        (0, 1, False),
        ([[1, 2, 3]], 1, True),
        ([1, 2], 2, False),
        ([[1, 2]], 2, True),
    ):
        start = parse_start(x0, dim=dim, several=several, laws="none")
        assert not start.stationary
        assert start.points.tolist() == x0


@pytest.mark.parametrize(
    ("x0", "dim", "several", "laws"),
    [
        ("steady", 1, True, "densities"),
        ([0, 1], 1, False, "densities"),
        ([], 1, True, "densities"),
        (math.inf, 1, True, "densities"),
        (np.exp, 1, True, "distributions"),
        (NORMAL, 2, True, "none"),
        (0, 2, True, "none"),
        ([1, 2, 3], 2, True, "none"),
        ([[1, 2]], 2, False, "none"),
    ],
)
def test_what_is_no_start(x0, dim, several, laws):
    with pytest.raises(ValueError, match="is no start") as caught:
        parse_start(x0, dim=dim, several=several, laws=laws)
    assert not isinstance(caught.value, lt.Refusal)


@pytest.mark.slow
def test_a_solution_goes_on_from_its_own_density():
    process, x = lt.Process("gaussian", 1.5), np.linspace(-2, 2, 9)
    solution = lt.solve(process, 0, [0.3, 0.6])
    later = lt.solve(process, lambda x: solution.density(x)[0], [0.3])
    np.testing.assert_allclose(later.cdf(x)[0], solution.cdf(x)[1], atol=2e-5)


def test_a_function_is_never_called_with_an_empty_array():
    def density(x):
        assert np.size(x)
        return np.exp(-(x**2))

    solution = lt.solve(lt.Process("free", 1), density, [0], refine=0.3)
    assert solution.moment(2) == pytest.approx(0.5, rel=2e-3)


def test_statistics_at_no_places():
    process = lt.Process("gaussian", 1)
    solution = lt.solve(process, 0, [1, 2], refine=0.3)
    for result in solution, solution.error:
        assert (
            result.cdf([]).shape == result.density([]).shape == result.quantile([]).shape == (2, 0)
        )
    exits = lt.solve_exits(process, [0, 0.1, 0.2], (-1, 1), refine=0.3)
    assert exits.survival([]).shape == (3, 0)


@pytest.mark.parametrize("turns", [1e6, pytest.param(-1e10, marks=pytest.mark.slow)])
def test_a_start_many_periods_away(turns):
    process, x = lt.Process("cos(x) - 0.3x", 1, 0, 1, period=TURN), np.array([0.5, 0.9, 1.2])

    def answers(origin):
        solution = lt.solve(process, origin + 1, [0, 0.3], refine=0.3)
        assert solution.cdf(origin + 1)[0] == 1
        time = lt.mean_exit_time(process, origin + 1, (origin, origin + 3), refine=0.3)
        return [*solution.cdf(origin + x)[1], time]

    rounding = 10 * abs(np.spacing(turns * TURN))
    np.testing.assert_allclose(answers(turns * TURN), answers(0), rtol=0, atol=rounding + 1e-6)


@pytest.mark.slow
def test_a_density_many_periods_away():
    process, far = lt.Process("cos(x)", 1, 0, 1, period=TURN), 1e6 * TURN

    def answers(origin):
        start = stats.norm(origin + 1, 0.2)
        time = lt.mean_exit_time(process, start, (origin, origin + 3))
        return [lt.solve(process, start, [0.3]).cdf(origin + 1.2).item(), time]

    np.testing.assert_allclose(answers(far), answers(0), rtol=1e-4)


@pytest.mark.slow
def test_a_start_many_periods_away_in_the_plane():
    process = lt.Process("cos(x) - 0.2x + y^2", 1, 0, 1, period=(TURN, None), dim=2)

    def answers(x):
        time = lt.mean_exit_time(process, (x, 0), f"(x - {x!r})^2 + y^2 < 1", refine=0.5)
        return [lt.solve(process, (x, 0), [0.3], refine=0.6).cdf([x + 0.2, 0.1]).item(), time]

    np.testing.assert_allclose(answers(1 + 1e9 * TURN), answers(1), rtol=1e-4)
