"""Bounds on formulas, and what they find between samples."""

import numpy as np
import pytest

from levytab._input import bounds, hidden, pieces
from levytab._input.formula import _FUNCTIONS, parse

CALLS = [
    f"{name}({', '.join(['2x - 1', 'cos(x)', 'x'][:n])})" for name, (_, n) in _FUNCTIONS.items()
]
OTHERS = "x^2", "x^3", "x^-2", "x^-1", "x^0.5", "0.5^x", "|x|^x", "1/x", "-x (1 - x)", "mod(x, -2)"
CONDITIONS = "x < 1 and x >= -2", "x <= 0 or sin(x) > 0.3", "where(x > 1, -x, x^2)", "sqrt(x) < 1"


@pytest.mark.parametrize("text", [*CALLS, *OTHERS, *CONDITIONS])
def test_bounds_hold_and_close_in(text):
    rng, formula = np.random.default_rng(0), parse(text)
    low, width = rng.uniform(-5, 5, 400), 10 ** rng.uniform(-7, 1, 400)
    least, most = bounds.of(formula, low, low + width)
    with np.errstate(all="ignore"):
        values = formula(low + width * np.linspace(0, 1, 50)[:, None])
        slack = 1e-12 * (1 + np.abs(values))
        assert (np.isnan(values) | (values >= least - slack) & (values <= most + slack)).all()
        assert np.nanmedian((most - least)[width < 1e-5]) < 1e-3


@pytest.mark.parametrize(("gap", "bound"), [(1e-3, 10), (1e-2, 40), (1e-9, 50)])
def test_every_target_of_a_lattice_is_found(gap, bound):
    found = pieces.of(f"|sin(pi x)| > {gap} and |x| < {bound}").edges
    half = np.arcsin(gap) / np.pi
    expected = np.arange(-bound, bound)[:, None] + [half, 1 - half]
    np.testing.assert_allclose(found, expected.ravel(), rtol=0, atol=1e-12)


def test_too_many_targets_are_refused():
    with pytest.raises(ValueError, match="more than 100 pieces"):
        pieces.of("|sin(pi x)| > 0.001 and |x| < 100")


def test_targets_without_a_slope_towards_them():
    found = pieces.of("exp(-(x - 1000)^2 / 1e-6) + exp(-(x - 1001)^2 / 1e-6) < 0.5").edges
    expected = np.add.outer([1000, 1001], np.sqrt(np.log(2)) * np.array([-1e-3, 1e-3]))
    np.testing.assert_allclose(found[1:-1], expected.ravel(), rtol=1e-14)


def test_pulses_of_either_sign_and_no_others():
    t, pulse = np.linspace(0, 100, 513), "exp(-((t - {}) / 1e-6)^2)".format
    drive = parse(f"x ({pulse(37.3)} + 2) + x^2 (1 - {pulse(61.7)}) + t cos(x - t)", ("x", "t"))
    np.testing.assert_allclose(np.sort(hidden.pulses(drive, 1, t)), [37.3, 61.7], atol=1e-6)
    assert hidden.pulses(parse("x (t^2 - t + cos(t))", ("x", "t")), 1, t[8:]).size == 0
