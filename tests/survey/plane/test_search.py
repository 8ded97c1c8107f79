"""Landscapes that hide a well, a room or a valley: the table must have the whole law."""

import functools
import math

import numpy as np
import pytest
from scipy import special
from support import SIGMAS

import levytab as lt
from levytab._builder.plane import build as builder
from levytab._survey.plane import scene
from levytab._survey.plane.search import Search
from levytab._table.plane import tree

INF, DRAWS = math.inf, 20_000
FAR_WELL = "(x^2 + y^2) / 2 - 116exp(-((x - 14)^2 + (y - 5)^2) / 0.25)"
FAR_ROOM = "where(x^2 + y^2 < 1 or (x - 8)^2 + (y - 6)^2 < 0.09, 0, inf)"


@pytest.fixture(autouse=True)
def _quick_marginals(monkeypatch):
    monkeypatch.setattr(scene, "even_points", functools.partial(scene.even_points, 2**16))


def process(potential, **options):
    return lt.Process(potential, 1, 0.05, INF, dim=2, **options)


def drawn(table):
    z = table._tabulation.stationary(None).draw(np.random.default_rng(0), DRAWS)
    return z.real, z.imag


def agrees(values, expected):
    return abs(values.mean() - expected) < SIGMAS * values.std() / math.sqrt(values.size)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("potential", "moments"),
    [
        (FAR_WELL, {(1, 0): 3.226}),
        (FAR_ROOM, {(1, 0): 0.661}),
        ("where(x^2 + y^2 < 1 or (x - 20)^2 + (y - 15)^2 < 1, 0, inf)", {(1, 0): 10}),
        ("min(x^2 + y^2, (x - 300)^2 + (y - 170)^2)", {(1, 0): 150}),
        ("(1 - x)^2 + 100(y - x^2)^2", {(1, 0): 1, (0, 1): 1.5}),
        ("1000(x - y)^2 + (x + y)^2 / 10", {(2, 0): 1.25}),
        ("x^2 / 2 + 10(y - x^3)^2", {(2, 0): 1, (1, 1): 3}),
    ],
)
def test_stationary_moments(potential, moments):
    x, y = drawn(lt.build(process(potential), 0.02))
    assert all(agrees(x**i * y**j, expected) for (i, j), expected in moments.items())


@pytest.mark.slow
@pytest.mark.parametrize(("potential", "mean"), [(FAR_WELL, 3.226), (FAR_ROOM, 0.661)])
@pytest.mark.filterwarnings("ignore:the solution is rough")
def test_the_solver_finds_them_too(potential, mean):
    exact = lt.solve(process(potential), "stationary", [1])
    assert abs(exact.mean()[0, 0] - mean) < exact.error.mean()[0, 0] + 5e-4 < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    "potential", ["x^2 / 8 + (y - x^2)^2 / 2", "(x - y)^2 + 2log(1 + (x + y)^2)"]
)
def test_walkers_in_a_thin_valley_are_not_held_up(potential):
    table = lt.build(lt.Process(potential, 1, 0.1, INF, dim=2), 0.01)
    own = table._tabulation
    assert own.acceptance > 0.3
    # No bound lies far below the heights that it bounds.
    assert own.pieces.floor.min() > -0.1
    assert np.isfinite(lt.simulate(table, (0, 0), [1], 10).positions).all()


def ring(rng, normal):
    radius, width = rng.uniform(3, 8), rng.uniform(0.05, 0.3)
    r, angle = radius + width * normal[0], rng.uniform(0, 2 * np.pi, DRAWS)

    def phi(x, y):
        return ((np.hypot(x, y) - radius) / width) ** 2 / 2 + np.log(np.hypot(x, y) + 1)

    # The logarithm nearly undoes the growth of the circle, so that r is nearly normal.
    return phi, r * np.cos(angle), r * np.sin(angle)


def bent(rng, normal):
    width, bend = rng.uniform(0.1, 0.6), rng.uniform(0.3, 1.5)
    x, y = normal[0], bend * normal[0] ** 2 + width * normal[1]
    return lambda x, y: x**2 / 2 + ((y - bend * x**2) / width) ** 2 / 2, x, y


def needles(rng, normal):
    centres, widths = rng.uniform(-60, 60, (2, 3)), 10 ** rng.uniform(-1.3, 0.3, (2, 3))

    def phi(x, y):
        u, v = ((a[..., None] - c) / w for a, c, w in zip((x, y), centres, widths, strict=True))
        return -special.logsumexp(-(u * u + v * v) / 2 - np.log(widths.prod(axis=0)), axis=-1)

    which = rng.integers(3, size=DRAWS)
    return phi, *(centres[:, which] + widths[:, which] * normal)


def squares(rng, normal):
    far, side = rng.uniform(4, 25), rng.uniform(0.3, 1)
    second = rng.random(DRAWS) < side**2 / (1 + side**2)
    x, y = rng.uniform(-1, 1, (2, DRAWS)) * np.where(second, side, 1)

    def phi(x, y):
        first, other = np.maximum(abs(x), abs(y)), np.maximum(abs(x - far), abs(y))
        return np.where((first < 1) | (other < side), 0, INF)

    return phi, x + far * second, y


def ridge(rng, normal):
    nu = rng.uniform(2.5, 5)
    x = rng.standard_t(nu, DRAWS)
    return lambda x, y: (nu + 1) / 2 * np.log1p(x * x / nu) + np.abs(y), x, rng.laplace(size=DRAWS)


def random_miss(seed, tol):
    """How far the table's marginals are from those of a turned and shifted landscape."""
    rng = np.random.default_rng(seed)
    phi, x, y = [ring, bent, needles, squares, ridge][seed % 5](rng, rng.normal(size=(2, DRAWS)))
    turn, shift = np.exp(2j * np.pi * rng.random()), complex(*rng.normal(size=2) * 5)

    def moved(x, y):
        z = (x + 1j * y - shift) / turn
        return phi(z.real, z.imag)

    z, laws = (x + 1j * y) * turn + shift, lt.build(process(moved), tol)._scene.marginals
    shares = (np.arange(DRAWS) + 0.5) / DRAWS
    pairs = ("x", z.real), ("y", z.imag), ("r", abs(z))
    return max(abs(laws[axis].cdf(np.sort(values)) - shares).max() for axis, values in pairs)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_random_landscapes(seed):
    assert random_miss(seed, 0.02) < 2.5 / math.sqrt(DRAWS)


@pytest.mark.slow
def test_the_check_finds_a_room_that_the_survey_has_missed(monkeypatch):
    surveys, survey, cast = [], builder.survey_plane, Search.cast
    monkeypatch.setattr(Search, "cast", lambda own, _: cast(own, [[np.linspace(-2, 2, 9)] * 2]))
    monkeypatch.setattr(builder, "survey_plane", lambda *a: surveys.append(a) or survey(*a))
    table = lt.build(process("where(x^2 + y^2 < 1 or (x - 21)^2 + (y - 17)^2 < 1, 0, inf)"), 0.02)
    assert len(surveys) > 1
    assert agrees(drawn(table)[0], 10.5)


@pytest.mark.slow
def test_a_domain_finds_what_lies_beyond_the_stated_search():
    own = process("min(x^2 + y^2, 100((x - 4003.7)^2 + y^2) - 9)")
    assert "1.6% of the distance" in repr(lt.build(own, 0.05))
    assert agrees(drawn(lt.build(own, 0.05, ((3950, 4050), (-50, 50))))[0], 4003.7)


@pytest.mark.slow
def test_each_axis_has_its_own_limit_of_moments(tmp_path):
    table = lt.build(process("x^2 + 1.2log(1 + y^2)"), 0.05)
    lt.simulate(table, "stationary", [0], 50).save(tmp_path / "run.npz")
    run = lt.load(tmp_path / "run.npz")
    run.marginal("x").moment(4)
    run.marginal("y").moment(0.6, absolute=True)
    with pytest.warns(UserWarning, match=r"does not exist.*below order 1\.4,"):
        run.marginal("y").moment(2)


def test_the_least_value_of_a_quadratic():
    c = np.random.default_rng(0).normal(size=(6, 500))
    u, v = np.mgrid[-0.5:0.5:101j, -0.5:0.5:101j].reshape(2, -1, 1)
    gap = tree.quadratic(c, u, v).min(axis=0) - tree.least(c)
    assert -1e-12 < gap.min() <= gap.max() < 3e-4


@pytest.mark.slow
def test_a_start_from_which_no_proposal_would_pass_is_refused():
    table = lt.build(lt.Process("x^2 + y^2 + 600max(x - 2.01, 0)", 1, 1e-4, 1e-3, dim=2), 0.05)
    lt.simulate(table, (1, 0), [0], 5)
    with pytest.raises(ValueError, match="so steep"):
        lt.simulate(table, (2.105, 0), [1], 5)
