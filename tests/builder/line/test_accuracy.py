"""Tables against independent quadrature and the paper's antiderivatives. Nothing here is random."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import built, c_mu, each_case, fine, rate_beyond, scalar, stored

import levytab as lt

LENGTHS = [1e-3, 1.7e-3, 0.02, 0.31, 0.9, 0.999]
PLACES = [-2.0007, -0.613, 0.0, 0.277, 1.9991, 2.713]


def worst_error(table, phi, places, lengths, eps2=1.0, kinks=()):
    worst = 0
    for x in places:
        for side in (0, 1):
            found = table._tabulation.rate_beyond(np.full(len(lengths), x), side, np.array(lengths))
            exact = [rate_beyond(phi, table.mu, x, 2 * side - 1, z, eps2, kinks) for z in lengths]
            worst = max(
                worst, (abs(found - exact) / np.maximum(exact, 1e-10 * exact[0] + 1e-300)).max()
            )
    return worst


@each_case
def test_rate_of_longer_jumps(case):
    table = stored(case["target"], case["mu"])
    places = [*PLACES, 0.99 * table.domain[0], 0.4 * table.domain[1]]
    assert (
        worst_error(table, scalar(case["target"]), places, LENGTHS, kinks=(-2, 2))
        < table.error
        <= 1e-3
    )


@pytest.mark.parametrize(
    ("name", "mu"), [("gaussian", 1.5), ("cauchy", 0.5), ("locally-periodic", 1)]
)
def test_rate_of_longer_jumps_at_a_tight_tolerance(name, mu):
    table = fine(name, mu)
    places = [x for x in (*PLACES, 2.00004) if x > table.domain[0]]
    assert worst_error(table, scalar(name), places, LENGTHS, kinks=(2,)) < table.error <= 1e-5


@pytest.mark.slow
def test_a_smooth_wall():
    table = built("x^12", 1)
    places = [-1.21, -0.613, 0.277, 0.9, 1.13]
    assert worst_error(table, lambda x: x**12, places, LENGTHS) < table.error <= 1e-3


def l16(x, z):
    s = 1 + x**2
    return (
        x / s * np.log(1 + (z + x) ** 2)
        + (x**2 - 1) / s * np.arctan(z + x)
        - 2 * x / s * np.log(z)
        - 1 / z
    )


def l17b(x, z):
    def rest(z):
        return (2 * x * z + 3 * x**2 - 1) / ((1 + x**2) * (1 + (x + z) ** 2) * z**0.5)

    return -2 / (3 * z**1.5) + 4 * x / ((1 + x**2) * z**0.5) + integrate.quad(rest, 1, z)[0]


def cauchy_antiderivative(x, z):
    roots = np.sqrt((1 + x**2) * (1 + (x + z) ** 2))
    return (-roots + x * z * np.log((1 + x**2 + x * z + roots) / z)) / ((1 + x**2) * z)


@pytest.mark.parametrize("tol", [1e-3, 1e-5])
@pytest.mark.parametrize(
    ("name", "mu", "f"),
    [
        ("quadratic-cauchy", 1, l16),
        ("quadratic-cauchy", 1.5, l17b),
        ("cauchy", 1, cauchy_antiderivative),
    ],
)
def test_the_papers_antiderivatives(name, mu, f, tol):
    table = stored(name, mu) if tol == 1e-3 else fine(name, mu)
    for x in (-0.83, 0.11, 2.6):
        w1, w2 = (c_mu(mu) * (f(y, 1) - f(y, 1e-3)) for y in (-x, x))
        np.testing.assert_allclose(table.rates(x), (w1, w2), rtol=tol)
        p = np.array([1e-7, 1e-3, 0.3, 0.7, 1 - 1e-3, 1 - 1e-7])
        for share, b in zip(np.minimum(p, 1 - p), table.jump(x, p), strict=True):
            beyond = c_mu(mu) * (f(np.sign(b) * x, 1) - f(np.sign(b) * x, abs(b)))
            assert beyond == pytest.approx(share * (w1 + w2), rel=tol)


def test_jump_is_vectorised_and_increasing():
    b = stored("gaussian", 1).jump(np.array([[-3.0], [0.4]]), np.linspace(1e-9, 1 - 1e-9, 2001))
    assert b.shape == (2, 2001)
    assert (np.diff(b) > 0).all()
    assert (abs(b) >= 1e-3).all()
    assert (abs(b) <= 1).all()


def test_walls_and_steps():
    def phi(x):
        return math.inf if x < -0.5 else x**2 + 2 * (x >= 0.3)

    table = built("where(x < -0.5, inf, x^2 + 2(x >= 0.3))", 1.5)
    places = [-0.4993, -0.4981, -0.37, 0.2989, 0.29999, 0.3, 0.3041, 0.4997, 0.5002, 1.3003]
    lengths = [1e-3, 1.5e-3, 4e-3, 0.128, 0.67, 0.99]
    assert worst_error(table, phi, places, lengths, kinks=(-0.5, 0.3)) < table.error


def test_long_jumps_do_not_land_on_the_barrier():
    """From high on the wall the landing law has two peaks, with 4e-4 of it between them."""
    table, x = built("8(x^2 - 1)^2 + 8|x^2 - 1|", 0.5, 1e-3, math.inf, domain=(1.2, 1.6)), 1.4321

    def phi(y):
        return 8 * (y**2 - 1) ** 2 + 8 * abs(y**2 - 1)

    def beyond(y):
        return rate_beyond(phi, 0.5, x, -1, x - y, eps2=5, kinks=(-1, 1))

    total = sum(table.rates(x))
    p = np.linspace(0.98 * beyond(-0.4), 1.02 * beyond(0.4), 20_001) / total
    on_barrier = (abs(x + table.jump(x, p)) < 0.4).mean() * np.ptp(p)
    assert on_barrier == pytest.approx((beyond(0.4) - beyond(-0.4)) / total, rel=0.02)
    assert on_barrier < 1e-3


def test_far_jumps_find_the_well_of_a_heavy_tail():
    table, x = built("cauchy", 1, 1e-3, math.inf, domain=(9e5, 1.1e6)), 1.0123e6
    into_well = np.diff(table._tabulation.rate_beyond(np.full(2, x), 0, x + np.array([1.0, -1.0])))[
        0
    ]
    assert into_well == pytest.approx(2 * math.asinh(1) / (math.pi * x), rel=0.01)


def test_coarsening_keeps_the_second_moment_of_short_jumps():
    table = built("free", 1.5, coarsen=0.05)
    p = np.linspace(0, 1, 200_001)[1::2]
    b = table.jump(0.0, p)
    short = sum(table.rates(0.0)) * (b**2 * (abs(b) < 0.05)).mean()
    assert short == pytest.approx(4 * c_mu(1.5) * (0.05**0.5 - 1e-3**0.5), rel=1e-3)
    assert table.coarsen == 0.05


def test_a_constant_added_to_phi_changes_nothing():
    plain, raised = stored("gaussian", 1), lt.build(lt.Process(lambda x: x**2 + 1e6, 1))
    np.testing.assert_allclose(raised._tabulation.rows.x, plain._tabulation.rows.x, rtol=1e-9)
    x, p = np.linspace(-7, 7, 29)[:, None], np.array([1e-6, 0.01, 0.4, 0.9])
    np.testing.assert_allclose(raised.rates(x), plain.rates(x), rtol=1e-8)
    np.testing.assert_allclose(raised.jump(x, p), plain.jump(x, p), rtol=1e-7)


@pytest.mark.parametrize(
    ("process", "options", "message"),
    [
        (lt.Process("gaussian", 1), {"tol": 1e-9}, "tol=1e-09 cannot be met"),
        (lt.Process("gaussian", 1), {"domain": (1, -1)}, "not an interval"),
        (lt.Process("gaussian", 1), {"coarsen": 2}, "coarsen=2"),
        (lt.Process("gaussian", 1, eps1=0), {}, "give coarsen"),
        (lt.Process("x^4", 1), {"domain": (-30, 30)}, "overflows"),
        (lt.Process("sin(x)", 1, period=2 * np.pi), {"domain": (0, 1)}, "leave domain out"),
        (lt.Process("-x", 1, eps2=math.inf), {"domain": (0, 1)}, "diverges"),
        (lt.Process.from_rates("1/|z|", eps2=math.inf), {}, "diverges"),
        (lt.Process.from_rates("1/z"), {}, "not negative"),
        (lt.Process.from_rates("0"), {}, "no jump is possible"),
        (lt.Process.from_rates("(2 + sin(x)) / z^2"), {}, "give domain"),
        (lt.Process.from_rates("1 / |z|^3", 0), {"coarsen": 0.05}, "variance .* diverges"),
        (stats.norm(), {}, "give a Process"),
    ],
)
def test_refusals(process, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lt.build(process, **options)


def test_a_tol_out_of_reach_says_where(monkeypatch):
    monkeypatch.setattr("levytab._builder.line.grid.MAX_NODES", 300)
    with pytest.raises(ValueError, match=r"tol=1e-05 cannot be met.*near x=-?\d"):
        lt.build(lt.Process("gaussian", 1), tol=1e-5)


def test_long_jumps_beyond_a_gap_in_the_kernel_are_kept():
    table = lt.build(lt.Process.from_rates("exp(-|z|) + exp(-(|z| - 500)^2 / 200)", eps2=math.inf))
    assert table.rates(0.0)[1] == pytest.approx(0.999 + math.sqrt(200 * math.pi), rel=1e-3)
    wells = lt.Process("where(|mod(x, 1) - 0.25| < 0.02, 0, inf)", 0.5, eps2=math.inf, period=1)
    table = lt.build(wells, tol=1e-2)
    beyond = table._tabulation.rate_beyond(np.array([0.25]), 1, np.array([1e6]))[0]
    assert beyond == pytest.approx(0.04 * c_mu(0.5) * 2 / 1e3, rel=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_narrow_wells_far_apart(seed):
    rng = np.random.default_rng(seed)
    centres, widths, calls = rng.uniform(-6, 6, 3), rng.uniform(0.3, 1, 3), []

    def phi(x):
        calls.append(np.size(x))
        return -np.logaddexp.reduce(-(((np.asarray(x)[..., None] - centres) / widths) ** 2), -1)

    table = lt.build(lt.Process(phi, rng.uniform(0.6, 1.7), 0.05, math.inf), tol=1e-2)
    assert sum(calls) < 2e6  # the survey's million, and not those of every row
    places, lengths = rng.uniform(centres.min(), centres.max(), 6), [0.05, 0.11, 0.6, 1.7, 4]
    assert worst_error(table, phi, places, lengths, 20, [*centres, -9, 9]) < table.error


@pytest.mark.slow
def test_a_cliff_beside_a_wall_needs_few_nodes():
    x = np.linspace(-1, 1, 21)
    process = lt.Process.from_samples(
        (x, np.where(x > 0.95, 1e7, x**2)), mu=1, kind="potential", eps1=0.05, eps2=math.inf
    )
    assert lt.build(process, tol=1e-2)._tabulation.rows.x.size < 1500
