"""Shared by the tests: reference values, cached tables and the one statistical threshold."""

import functools
import itertools
import json
import math
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

import levytab as lt
from levytab._input.potentials import NAMED

SIGMAS = 4.5
ROOT = Path(__file__).parent.parent
CASES = json.loads((ROOT / "tests" / "paper_cases.json").read_text())
each_case = pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['target']}-{c['mu']}")


def table_path(target, mu):
    return ROOT / "tables" / f"{target}-mu{mu:g}.npz"


_load = functools.cache(lt.load)


def stored(target, mu):
    return _load(table_path(target, mu))


@functools.cache
def built(potential, mu, eps1=1e-3, eps2=1.0, **options):
    return lt.build(lt.Process(potential, mu, eps1, eps2), **options)


@functools.cache
def planar(potential, mu, eps1=1e-3, eps2=1.0, period=None, **options):
    return lt.build(lt.Process(potential, mu, eps1, eps2, period=period, dim=2), **options)


def walled():
    """Hard walls at ±1 and no cut-offs, as the first release built it."""
    return _load(ROOT / "tests" / "stored" / "table-1.npz")


def fine(name, mu):
    return built(name, mu, tol=1e-5, domain=(1.5, 2.8) if name == "locally-periodic" else (-1, 2.8))


def scalar(name):
    return lambda x: float(NAMED[name](np.float64(x)))


def c_mu(mu):
    return math.gamma(1 + mu) * math.sin(math.pi * mu / 2) / math.pi


def rate_beyond(phi, mu, x, side, z, eps2=1.0, kinks=()):
    """The rate of jumps longer than z, by QUADPACK."""
    cuts = [side * (kink - x) for kink in kinks]
    ends = sorted({z, eps2, *(c for c in cuts if z < c < eps2)})

    def integrand(u):
        return math.exp((phi(x) - phi(x + side * math.exp(u))) / 2 - mu * u)

    pieces = itertools.pairwise(np.log(ends))
    return c_mu(mu) * sum(integrate.quad(integrand, *p, epsabs=0, epsrel=1e-9)[0] for p in pieces)


def cdf_deviation(run, x, expected):
    """The largest deviation of the run's CDF in standard errors, where counts are not tiny."""
    expected = np.broadcast_to(expected, run.cdf(x).shape)
    variance = expected * (1 - expected) / run.paths
    counted = variance * run.paths**2 > 20
    assert counted.any()
    return (np.abs(run.cdf(x) - expected)[counted] / np.sqrt(variance[counted])).max()


def deviation_from_solution(run, exact):
    x = np.unique(exact.quantile([0.003, 0.03, 0.2, 0.4, 0.6, 0.8, 0.97, 0.997]))
    x += 1e-7 * np.ptp(x)  # off the atom at the start
    return cdf_deviation(run, x, exact.cdf(x))


def python(code, *arguments, env=None, wait=True):
    """Run code in a new interpreter, and return what it prints."""
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    options = {"env": {**os.environ, **(env or {})}, "text": True}
    if not wait:
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)
    done = subprocess.run(command, capture_output=True, timeout=300, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout
