"""Named parameters, and copies of a model with other numbers."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy import stats

import levytab as lt
from levytab._input import formula

X, Y = np.linspace(0.2, 1.4, 7), np.linspace(-1, -0.1, 7)


def on_line(x, a, b):
    return a * x**2 + b


def in_plane(x, y, *, a, b):
    return a * x**2 + b * y**2


def rates(x, z, a, b):
    return a * np.exp(-abs(z) - b * x)


def values(model):
    if isinstance(model, lt.Langevin):
        return model._curve(X)
    return model._phi(X) if model._phi else (model._surface or model._w)(X, Y)


def with_mu(make, **more):
    return lambda source, **params: make(source, 1.5, **more, **params)


@pytest.mark.parametrize(
    ("make", "text", "function"),
    [
        (with_mu(lt.Process, kT=2), "a x^2 + b", on_line),
        (with_mu(lt.Process.from_density), "a x^2 + b", on_line),
        (with_mu(lt.Process, dim=2), "a x^2 + b y^2", in_plane),
        (with_mu(lt.Process.from_density, dim=2), "a x^2 + b y^2", in_plane),
        (lt.Process.from_rates, "a exp(-|z| - b x)", rates),
        (with_mu(lt.Langevin), "a x^2 + b", on_line),
        (with_mu(lt.Langevin.from_force), "a x^2 + b", on_line),
        (with_mu(lt.Langevin.from_density), "a x^2 + b", on_line),
    ],
)
def test_a_parameter_is_its_number(make, text, function):
    def typed(a, b):
        return values(make(text.replace("a ", f"{a} ").replace("b", str(b))))

    for source in text, function:
        model = make(source, params={"a": 2, "b": 3})
        other = pickle.loads(pickle.dumps(model.replace(a=0.5))).replace(eps2=4)
        np.testing.assert_allclose(values(other), typed(0.5, 3), rtol=1e-14)
        np.testing.assert_allclose(values(model), typed(2, 3), rtol=1e-14)
        assert (model.params, other.params) == ({"a": 2, "b": 3}, {"a": 0.5, "b": 3})
        assert (other.eps2, other.label, other.mu) == (4, model.label, model.mu)
        assert repr(other).endswith("params={'a': 0.5, 'b': 3.0})")


@pytest.mark.parametrize(
    ("text", "params", "meant"),
    [
        ("2a x", {"a": 3}, 6 * X),
        ("a x^2", {"a": 3}, 3 * X**2),
        ("a(x+1)", {"a": 3}, 3 * (X + 1)),
        ("-a^2 + (-x)^n", {"a": -3, "n": 3}, -9 - X**3),
        ("a x + ax", {"a": 3, "ax": 5}, 3 * X + 5),
        ("ex + e x", {"ex": 3}, 3 + np.e * X),
        ("1e3 E + 2E x", {"E": 3}, 3000 + 6 * X),
        ("2ωx + lambda", {"ω": 3, "lambda": 1}, 6 * X + 1),
        ("z x", {"z": 3}, 3 * X),
    ],
)
def test_how_names_are_read(text, params, meant):
    np.testing.assert_allclose(lt.Process(text, 1, params=params)._phi(X), meant, rtol=1e-14)


@pytest.mark.parametrize("make", [lt.Process, lt.Langevin])
@pytest.mark.parametrize(
    ("source", "params", "message"),
    [
        ("2ax", {"a": 1}, "unknown name 'ax'; for a product write 'a x'"),
        ("a x + b", {"a": 1}, "unknown name 'b'.*params"),
        ("x/2a", {"a": 1}, "could mean"),
        ("E + 2E-3x", {"E": 1}, "2E-3 could be a number, or hold the parameter E"),
        ("e1 + 2e1 x", {"e1": 1}, "2e1 could be a number"),
        ("ω0 x", {"ω0": 1}, "'ω0' is no name in a formula"),
        ("a x", {"a": 1, "b": 2}, "'b' is not used by the formula"),
        ("gaussian", {"a": 1}, "'a' is not used by the named potential"),
        (on_line, {"a": 1, "b": 2, "c": 3}, "'c' is not used by Φ"),
        (on_line, {"a": 1}, "takes the argument 'b'"),
        (lambda r, a: r * a, {"a": 1, "r": 1}, "'r' is not used"),
        (np.cos, {"a": 1}, "'a'"),
        *((f"{n} x", {n: 1}, f"'{n}' is taken") for n in ("x", "y", "e", "pi", "sin", "or", "t")),
        *((f"{n} x", {n: 1}, f"'{n}' is taken") for n in ("mu", "sigma", "beta", "kT", "period")),
        *(("x", {n: 1}, "cannot name a parameter") for n in (1, "", "a b", "2a", "_a")),
        *(("a x", {"a": v}, "a=.* is not") for v in (np.inf, np.nan, "1", None, True, 1j, [1])),
        ("a x", [1], "not a dict"),
    ],
)
def test_bad_params(make, source, params, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(source, 1, params=params)


def test_params_that_only_some_sources_refuse():
    with pytest.raises(ValueError, match="'z' is taken"):
        lt.Process.from_rates("exp(-|z|)", params={"z": 1})
    with pytest.raises(ValueError, match="not used by a distribution"):
        lt.Langevin.from_density(stats.norm(), 1, params={"a": 1})


WELL = lt.Process("a x^2", 1, params={"a": 1})


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (WELL, {"b": 1}, "no 'b' to replace; choose from a, mu"),
        (WELL, {"beta": 1}, "no 'beta'"),
        (WELL, {"mu": 2}, "mu=2 is out of range"),
        (WELL, {"mu": None}, "not a real number"),
        (WELL, {"eps1": 3}, "eps1=3 and eps2=1"),
        (WELL, {"a": np.inf}, "not finite"),
        (WELL, {"kT": -1}, "kT=-1"),
        (WELL, {"period": 0}, "period=0"),
        (lt.Process.from_density("exp(-x^2)", 1), {"kT": 2}, "a density has none"),
        (lt.Process.from_rates("exp(-|z|)"), {"mu": 1}, "no 'mu'"),
        (lt.Langevin("x^2", 1), {"beta": 2}, "beta=2 is out of range"),
        (lt.Langevin.from_density("1/(1+x^2)", 1), {"period": 2}, "no 'period'"),
    ],
)
def test_replace_checks_like_the_constructor(model, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.replace(**changes)


def test_defaults_stay_defaults():
    assert WELL.replace(mu=1.2, a=2)._defaults == (True, True)
    assert pickle.loads(pickle.dumps(WELL)).replace(eps2=1)._defaults == (True, False)


def test_replace_neither_reads_nor_parses_again(tmp_path, monkeypatch):
    path, x = tmp_path / "ring.txt", np.linspace(0, 2, 21)
    np.savetxt(path, np.c_[x, np.cos(np.pi * x)])
    ring = lt.Process.from_samples(path, 1, kind="potential", period=2, kT=4)
    walled = lt.Process.from_samples(path, 1, kind="potential", kT=2)
    well = lt.Process("a x^4", 1, params={"a": 1})
    path.unlink()
    monkeypatch.delattr(formula, "_Parser")
    np.testing.assert_array_equal(walled.replace(period=2, kT=4)._phi(X + 5), ring._phi(X + 5))
    with pytest.raises(ValueError, match="period"):
        walled.replace(period=7)
    assert walled.replace(mu=1.5)._phi is walled._phi
    assert walled.replace(kT=1).reading == walled.reading != ""
    assert well.replace(a=2)._phi(2) == 32


def test_a_model_is_frozen():
    given = {"a": 1}
    model = lt.Langevin("a x^2", 1, params=given)
    given["a"] = 2
    with pytest.raises(TypeError, match=r"replace\(a=3\)"):
        model.params["a"] = 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.mu = 2
    assert model.params == {"a": 1}
