"""`advance` on two devices. JAX counts its devices once, so this needs a process of its own."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
import sys

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec as P

import levytab as lt

table, point = {
    "langevin": lambda: (lt.build(lt.Langevin("where(x > -1, x^2, inf)", 1.5), tol=0.01), ()),
    "line": lambda: (lt.build(lt.Process("gaussian", 1), tol=0.01), ()),
    "plane": lambda: (lt.build(lt.Process("x^2 + y^2", 1, dim=2), tol=0.01), (2,)),
}[sys.argv[1]]()
key, mesh = jax.random.key(0), jax.make_mesh((2,), ("i",))
starts = np.linspace(0, 0.5, 64 * 2 ** len(point), dtype="f4").reshape(64, *point)
spread = jax.device_put(starts, NamedSharding(mesh, P("i")))


def move(x):
    return lt.advance(table, key, x, 0.05, engine=sys.argv[2])


def check(found, expected):
    assert jax.typeof(found).sharding.spec[0] == "i"
    assert np.mean(expected != starts) > 0.9
    np.testing.assert_allclose(np.asarray(found), expected, atol=1e-4)


whole = np.asarray(move(starts))
halves = np.concatenate([move(half) for half in np.split(starts, 2)])
check(jax.jit(move)(spread), whole)
with jax.set_mesh(mesh):
    check(move(spread), whole)
    check(jax.jit(jax.shard_map(move, in_specs=P("i"), out_specs=P("i")))(spread), halves)
    np.testing.assert_allclose(jax.jit(move)(starts), whole, atol=1e-4)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "engine"), [("langevin", "jax"), ("line", "jax"), ("plane", "jax"), ("line", "numba")]
)
def test_two_devices_give_the_moves_of_one(kind, engine):
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    command = sys.executable, "-c", PROGRAM, kind, engine
    done = subprocess.run(command, env=os.environ | flags, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
