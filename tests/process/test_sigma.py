"""The sigma of a Process only rescales time, so each answer follows from that for sigma = 1."""

import functools
import math
import re

import numpy as np
import pytest
from support import SIGMAS

import levytab as lt

MU = 1.5
EXTREMES = pytest.mark.parametrize("sigma", [1e-7, 1e5])
ENGINES = pytest.mark.parametrize("engine", ["numba", pytest.param("jax", marks=pytest.mark.slow)])
WELL = lt.Process("x^4 - x^2", MU, 0, math.inf)
LATTICE = lt.Process("sin(2pi x) - x", MU, 0.01, 0.5, period=1)
FREE = lt.Process("free", MU, 0, math.inf)
BOWL = lt.Process("x^2 + 2y^2", MU, 0, 2, dim=2)
SHEET = lt.Process("free", MU, 0, math.inf, period=1, dim=2)
X, T = np.array([-0.8, 0.1, 0.4]), np.array([0.2, 1])


def law(process, unit, refine=0.5):
    solution = lt.solve(process, [0.3, 0] if process.dim == 2 else 0.3, T * unit, refine=refine)
    return (solution.marginal("x") if process.dim == 2 else solution).cdf(X)


def start(process, unit):
    return lt.solve(process, 0.3, [0], refine=0.5).cdf(X)


def exits(process, unit, where=(-math.inf, 0.5)):
    x0, where = ([0, 0], "x < 0.7") if process.dim == 2 else (0, where)
    found = lt.solve_exits(process, x0, where, refine=0.5)
    return found.mean() / unit, found.decay_rate() * unit, *found.survival(T * unit)


def escapes(process, unit):
    return lt.solve_exits(process, 0, (-math.inf, 1), refine=0.5).survival(T * unit)


def rates(process, unit):
    return lt.relaxation_rates(process, 2, refine=0.5) * unit


def bias(process, unit):
    return lt.coarsening_bias(process, [0, 0] if process.dim == 2 else 0, T * unit, coarsen=0.3)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@functools.cache
def plain(question, process):
    return question(process, 1)


@EXTREMES
@pytest.mark.parametrize(
    ("question", "process"),
    [
        (law, WELL),
        (law, FREE),
        (law, LATTICE),
        (start, LATTICE),
        (exits, WELL),
        slow(rates, WELL),
        slow(escapes, FREE),
        slow(bias, WELL),
        slow(law, BOWL),
        slow(exits, BOWL),
        slow(rates, BOWL),
        slow(bias, BOWL),
    ],
    ids=lambda value: getattr(value, "label", None),
)
def test_solvers(question, process, sigma):
    found = question(process.replace(sigma=sigma), sigma**-MU)
    np.testing.assert_allclose(found, plain(question, process), rtol=1e-4, atol=1e-7)


def test_a_decay_rate_near_the_largest_sigma():
    found = exits(WELL.replace(sigma=1e25), 1e25**-MU)
    np.testing.assert_allclose(found, plain(exits, WELL), rtol=1e-7)


@functools.cache
def table(process, sigma):
    return lt.build(process.replace(sigma=sigma), tol=3e-3, coarsen="auto")


@EXTREMES
@ENGINES
@pytest.mark.parametrize("process", [FREE, SHEET], ids=["line", "plane"])
def test_a_free_flight_has_the_stable_law(process, sigma, engine, tmp_path):
    table(process, sigma).save(tmp_path / "table.npz")
    t, x0 = 2 * sigma**-MU, np.zeros(process.dim).squeeze()
    run = lt.simulate(lt.load(tmp_path / "table.npz"), x0, [t], 20_000, engine=engine)
    wave = np.cos(0.6 * run.positions.reshape(run.paths, -1)[:, 0])
    expected = math.exp(-t * (0.6 * sigma) ** MU)
    assert abs(wave.mean() - expected) < SIGMAS * wave.std() / run.paths**0.5


@EXTREMES
@ENGINES
@pytest.mark.parametrize("process", [WELL, slow(BOWL)], ids=["line", "plane"])
def test_first_passages_with_a_shrinking_delta(process, sigma, engine):
    """With one seed, all but a few walkers make the same jumps."""
    x0, where = ([0.6, 0], "x < 0.7") if process.dim == 2 else (0.45, (-math.inf, 0.5))

    def times(own):
        found = lt.first_passage(table(process, own), x0, where, 99 * own**-MU, 2000, engine=engine)
        return found.times * own**MU

    assert table(process, sigma).coarsen == table(process, 1).coarsen
    assert np.isclose(times(sigma), times(1), rtol=1e-3, atol=0).mean() > 0.95


@EXTREMES
def test_a_warning_of_an_early_time_follows_sigma(sigma):
    early = 1e-4 * sigma**-MU
    with pytest.warns(UserWarning, match=re.escape(f"as early as t={early:g}")):
        lt.simulate(table(WELL, sigma), 0, [early], 1000)
    lt.simulate(table(WELL, sigma), 0, [sigma**-MU], 1000)


def test_every_constructor_takes_sigma():
    x = np.linspace(-1, 1, 5)
    for process in (
        lt.Process("x^2", 1, sigma=2),
        lt.Process.from_density("exp(-x^2)", 1, sigma=2),
        lt.Process.from_samples((x, x**2), 1, kind="potential", sigma=2),
    ):
        assert process.replace(mu=0.5).sigma == 2


@pytest.mark.parametrize("sigma", [0, -1, math.inf, 1e-40, math.nan, "2"])
def test_a_bad_sigma(sigma):
    with pytest.raises((ValueError, TypeError), match="sigma="):
        lt.Process("x^2", 1, sigma=sigma)
