import math

import numpy as np
import pytest
from scipy import stats

import levytab as lt
from levytab._survey.line.rates import Landscape
from levytab._survey.survey import Request


def survey(potential, domain=None, **options):
    return Landscape(lt.Process(potential, 1, **options), Request(domain)).survey


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mu": 0}, "mu=0"),
        ({"mu": 2}, "mu=2"),
        ({"mu": math.nan}, "mu=nan"),
        ({"mu": "1"}, "mu='1'"),
        ({"eps1": -1}, "eps1=-1"),
        ({"eps1": 2}, "eps1=2"),
        ({"period": 0}, "period=0"),
        ({"potential": "gausian"}, "named potentials are gaussian"),
        ({"potential": [1, 2]}, "from_samples"),
        ({"potential": lambda: 0}, "failed on arrays"),
        ({"potential": lambda x: 1j * x}, "complex"),
        ({"potential": stats.gamma}, "valid scalar parameters"),
        ({"potential": stats.norm(0, -1)}, "valid scalar parameters"),
        ({"potential": stats.poisson(3)}, "continuous"),
    ],
)
def test_bad_parameters(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lt.Process(**{"potential": "gaussian", "mu": 1, **arguments})


@pytest.mark.parametrize(
    ("potential", "options", "message"),
    [
        ("x - log(x)", {}, "NaN at x"),
        (lambda x: np.where(abs(x - 1) < 0.01, np.nan, x**2), {}, "NaN at x=0.99"),
        (lambda x: np.nan * x, {}, "NaN"),
        ("-x", {}, "falls without bound"),
        ("x^25", {}, "falls without bound"),
        ("sin(x)", {}, "period="),
        ("sin(x)", {"period": 6.28}, "does not repeat"),
        ("sin(2pi x) - x", {"period": 1, "eps2": math.inf}, "diverges"),
        ("inf", {}, "not finite at any place"),
        (stats.beta(0.1, 2), {}, "too singular"),
    ],
)
def test_landscapes_that_are_refused(potential, options, message):
    with pytest.raises(ValueError, match=message):
        survey(potential, **options)


def test_nan_beyond_reach_does_no_harm():
    assert survey("exp(x) - exp(x/2) + x^2").domain[1] < 5
    assert survey("x - log(x)", domain=(1, 5), eps2=0.5).domain == (1, 5)


def test_walls_and_steps_are_found_to_the_last_bit():
    found = survey("where(x < -0.7, inf, x^2 + (x >= 0.3))")
    assert found.breaks.tolist() == [-0.7, 0.3]
    assert found.domain[0] == -0.7


def test_a_narrow_well_far_away_is_found():
    low, high = survey("((x - 5e4) / 1e-3)^2", eps1=1e-6, eps2=1e-3).domain
    np.testing.assert_allclose([low - 5e4, high - 5e4], [-8e-3, 8e-3], rtol=0.01)


@pytest.mark.parametrize(
    "law",
    [stats.norm(3, 2), stats.cauchy(), stats.gamma(0.5), stats.beta(2, 3), stats.uniform(1, 2)],
    ids=lambda law: law.dist.name,
)
def test_stationary_law(law):
    target, p = survey(law).target, np.array([1e-3, 0.1, 0.5, 0.8, 0.999])
    np.testing.assert_allclose(target.cdf(law.ppf(p)), p, atol=1e-5)
    np.testing.assert_allclose(law.cdf(target.quantile(p)), p, atol=1e-5)


def test_the_papers_normalisation():
    assert 1 / survey("locally-periodic").target.density(np.array(0.0)) == pytest.approx(
        3.032818, rel=1e-5
    )


@pytest.mark.parametrize(
    ("name", "limit"), [("cauchy", 1), ("quadratic-cauchy", 3), ("gaussian", math.inf)]
)
def test_which_moments_exist(name, limit):
    assert survey(name).moment_limit == limit


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_ripples_on_a_tail_do_not_change_which_moments_exist(seed):
    a, b, c, k = np.random.default_rng(seed).uniform([0.3, 0.1, 2, 0.5], [2, 1.5, 4, 3])
    found = survey(f"{c}ln(1 + {a}x^2) + {b}cos({k}x)", (-20, 20))
    assert found.moment_limit == pytest.approx(2 * c - 1, abs=0.01)


def test_all_ways_to_give_a_gaussian_agree(tmp_path):
    x = np.linspace(6, -6, 1201)
    np.savetxt(tmp_path / "phi.txt", np.c_[x, x**2])
    processes = [
        lt.Process("x^2 + 7", 1),
        lt.Process(lambda x: math.pow(x, 2) if x else 0, 1),
        lt.Process(stats.norm(scale=0.5**0.5), 1),
        lt.Process(stats.Normal(mu=0, sigma=0.5**0.5), 1),
        lt.Process.from_density(lambda x: 5 * np.exp(-(x**2)), 1),
        lt.Process.from_density("exp(-x^2)", 1),
        lt.Process.from_samples((x, np.exp(-(x**2))), 1, kind="density"),
        lt.Process.from_samples(tmp_path / "phi.txt", 1, kind="potential"),
        lt.Process.from_rates("exp(-z^2/2 - x z) / (pi z^2)"),
    ]
    z = np.array([-0.9, -0.01, 0.4])
    expected = np.exp(-(z**2) / 2 - 0.7 * z) / (np.pi * z**2)
    for process in processes:
        found = Landscape(process, Request()).rates(None).w(np.full(3, 0.7), z)
        np.testing.assert_allclose(found, expected, rtol=1e-5, err_msg=process.label)


def test_samples_end_in_walls_or_repeat():
    x, y = np.linspace(0, 2, 9), np.linspace(0, -1, 9) ** 3
    assert Landscape(
        lt.Process.from_samples((x, y), 1, kind="potential"), Request()
    ).survey.domain == (
        0,
        2,
    )
    phi = lt.Process.from_samples((x, y), 1, kind="potential", period=2)._phi
    np.testing.assert_allclose(phi(x + 6), y - 3, atol=1e-12)


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (([0, 1, 2], [1, -1, 1]), {"kind": "density"}, "at x=1 is -1"),
        (([0, 1, 1, 3], [1, 1, 2, 1]), {"kind": "density"}, "row 2.*repeated"),
        (([0, 1], [1, 1, 1]), {"kind": "density"}, "2 x and 3 samples"),
        (([0, 1], [1, 1]), {"kind": "rho"}, "kind='rho'"),
        (([0, 1], [1, 1]), {"kind": "potential", "period": 3}, "exactly one period"),
    ],
)
def test_bad_samples(samples, options, message):
    with pytest.raises(ValueError, match=message):
        lt.Process.from_samples(samples, 1, **options)
