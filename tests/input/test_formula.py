import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from levytab._input.formula import parse

X = np.array([-1.7, -0.2, 0.6, 2.5])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^4 - 2x^2", X**4 - 2 * X**2),
        ("x**4 - 2*x**2", X**4 - 2 * X**2),
        ("x⁴ − 2x²", X**4 - 2 * X**2),
        ("-x^2", -(X**2)),
        ("x^3", X**3),
        ("2^-x", 2**-X),
        ("2^3^2", 512 + 0 * X),
        ("x/2/4 - 1 - 2", X / 8 - 3),
        ("1e-2x + 2e", 0.01 * X + 2 * np.e),
        ("sin(2pi x)^2", np.sin(2 * np.pi * X) ** 2),
        ("(x-1)(x+1)", X**2 - 1),
        ("2|x| + |x-1|", 2 * abs(X) + abs(X - 1)),
        ("np.exp(-x) + ln(1+x^2)", np.exp(-X) + np.log(1 + X**2)),
        ("where(x > 0, x, inf)", np.where(X > 0, X, np.inf)),
        ("(x>0) - (x>1) + max(x, 0)", 1.0 * (X > 0) - (X > 1) + np.maximum(X, 0)),
        ("+".join(["x"] * 900), 900 * X),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_values(text, expected):
    np.testing.assert_allclose(parse(text)(X), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "ends too early"),
        ("x +", "ends too early"),
        ("(x", "expected '\\)'"),
        ("y^2", "unknown name 'y'"),
        ("x 2", "unexpected '2'"),
        ("1,5*x", "unexpected ','"),
        ("1/2x", "could mean"),
        ("sin x", "expected '\\('"),
        ("x < 1 and", "ends too early"),
        ("x.real", "unexpected '.'"),
        ("(" * 100 + "x" + ")" * 100, "nested"),
        ("x" * 3000, "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


def test_text_is_not_executed(tmp_path):
    with pytest.raises(ValueError, match="unknown name 'open'"):
        parse(f"open({str(tmp_path / 'made')!r}, 'w')")
    assert not list(tmp_path.iterdir())


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*"x2.+-*/^()|,<e ", "sin(", "max(", "1e9"]), max_size=12))
def test_any_text_is_a_function_or_a_value_error(pieces):
    function = None
    with contextlib.suppress(ValueError):
        function = parse("".join(pieces))
    if function:
        with np.errstate(all="ignore"):
            assert function(X).shape == X.shape


def test_conditions():
    condition = parse("0 < x <= 1 or x < -1 and x > -3 & x < -1.5")
    assert condition(np.array([-4, -2, -1.2, 0, 1, 2])).tolist() == [0, 1, 0, 0, 1, 0]
