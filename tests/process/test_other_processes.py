"""A Process goes to another process, as in a scan, and a process knows its limits."""

import pickle
import sys

import numpy as np
import pytest
from scipy import stats
from support import ROOT, python

import levytab as lt

X = np.linspace(-1, 1, 7)


@pytest.mark.parametrize(
    "make",
    [
        lambda: lt.Process("x^2", 1),
        lambda: lt.Process(np.cos, 1.5, 0.01, period=2 * np.pi, kT=2),
        lambda: lt.Process(stats.norm(1), 1, eps2=3),
        lambda: lt.Process.from_density("exp(-x^2 - y^4)", 1, dim=2),
        lambda: lt.Process.from_rates("exp(-|z| - x)"),
        lambda: lt.Process.from_samples((X, X**4), 1, kind="potential", kT=3),
        lambda: lt.Process.from_samples(ROOT / "tests/inputs/pivot.csv", 1, kind="density", dim=2),
    ],
)
def test_pickling(make):
    def state(own):
        at = (X,) if own._phi else (X, X)
        return repr(own), own._defaults, (own._phi or own._surface or own._w)(*at).tolist()

    process = make()
    assert state(pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(process))))) == state(process)


@pytest.mark.parametrize("make", [lt.Process, lt.Process.from_density])
@pytest.mark.parametrize(
    "source", ["x^2 + y^2", lambda x, y: x * y, stats.multivariate_normal([0, 0])]
)
def test_a_landscape_in_the_plane_needs_its_dimension(make, source):
    with pytest.raises((ValueError, TypeError), match="give dim=2"):
        make(source, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce it")
def test_the_memory_guard_knows_ulimit():
    code = """
import psutil
from levytab import _machine
own = psutil.Process()
own.rlimit(psutil.RLIMIT_AS, (own.memory_info().vms + 10**8,) * 2)
print(_machine.free_memory())
"""
    assert 5e7 < float(python(code)) <= 1e8
