"""`advance` under JAX's transformations."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from loops import only
from scipy import stats
from support import CASES, SIGMAS, built, stored, walled

import levytab as lt

KEY = jax.random.key(0)


@pytest.fixture(params=["numba", "jax"], autouse=True)
def _each_engine(request):
    with only(request.param):
        yield


@pytest.mark.parametrize("x64", [False, True])
def test_the_law_under_jit_scan_and_vmap(x64):
    case, table = CASES[0], stored("gaussian", 0.5)

    def path(key):
        def step(x, key):
            x = lt.advance(table, key, x, 0.2)
            return x, x

        return jax.lax.scan(step, jnp.zeros(()), jax.random.split(key, 5))[1]

    with jax.enable_x64(x64):
        x = np.asarray(jax.jit(jax.vmap(path))(jax.random.split(KEY, 200_000)))
    assert x.dtype == (np.float64 if x64 else np.float32)
    found, exact = (x[:, [0, 4], None] <= case["cdf_at"]).mean(axis=0), np.array(case["cdf"][:2])
    assert (abs(found - exact) <= SIGMAS * np.sqrt(exact * (1 - exact) / len(x)) + 2e-5).all()


@pytest.mark.slow
def test_it_is_pure_and_maps_over_each_argument():
    keys, x, dt = (
        jax.random.split(KEY, 4),
        jnp.linspace(-0.9, 0.9, 64).reshape(4, 16),
        jnp.arange(4),
    )
    one_by_one = np.array([lt.advance(walled(), *a) for a in zip(keys, x, dt, strict=True)])
    anew = jax.jit(functools.partial(lt.advance), static_argnums=0)  # not the other engine's
    mapped = jax.vmap(anew, (None, 0, 0, 0))(walled(), keys, x, dt)
    np.testing.assert_allclose(mapped, one_by_one, atol=1e-6)
    np.testing.assert_array_equal(mapped[0], x[0])
    assert (mapped[3] != x[3]).all()


@pytest.mark.slow
def test_each_walker_keeps_its_place_among_many():
    x = np.linspace(-0.9, 0.9, 2500, dtype=np.float32)
    dt = np.resize([0.0, 5, 0], x.size)
    np.testing.assert_array_equal(lt.advance(walled(), KEY, x, dt) != x, dt > 0)


def test_what_cannot_be_moved_comes_back_as_nan():
    table = built("gaussian", 1, domain=(-1, 1))
    x = np.tile(np.array([0, 0, 0, 0, 0, 2, np.nan, np.inf], np.float32), 2)
    dt = np.tile([1e-3, 500, -1, np.inf, np.nan, 0, 1, 1], 2)
    assert np.isnan(lt.advance(table, KEY, x, dt)).tolist() == 2 * [False, *7 * [True]]
    assert lt.advance(table, KEY, np.empty((0, 3)), 1).shape == (0, 3)
    with pytest.raises(TypeError, match="give a Table"):
        lt.advance("gaussian", KEY, 0.0, 1.0)
    with pytest.raises(TypeError, match="no derivative"):
        jax.grad(lambda x: lt.advance(table, KEY, x, 0.1))(0.0)


@pytest.mark.slow
def test_short_jumps_add_up_where_float32_would_lose_each():
    """Here float32 has steps of 0.004, and nine jumps in ten are shorter than half of that."""
    table = built("free", 1.5, 4e-4, 4e-3)
    x = lt.advance(table, KEY, jnp.full(4000, 40_000.0), 0.1)
    squares = (np.asarray(x, float) - 40_000) ** 2
    exact = 0.1 * 4 * 0.29921 * (4e-3**0.5 - 4e-4**0.5)
    assert abs(squares.mean() - exact) < SIGMAS * stats.sem(squares)
