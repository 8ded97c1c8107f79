"""Reference values and exact laws for the driven runs."""

import functools
import json

import numpy as np
from support import ROOT

import levytab as lt

CASES = {c["name"]: c for c in json.loads((ROOT / "tests" / "driven_cases.json").read_text())}
TRUE_NOISE = {"eps1": 0, "eps2": np.inf}


def cauchy_cdf(x, middle, scale):
    return 0.5 + np.arctan((x - middle) / scale) / np.pi


def off_by(value, error, expected):
    """In standard errors."""
    return np.max(np.abs(np.asarray(value) - expected) / error)


@functools.cache
def free(mu, sigma=1.0):
    return lt.build(lt.Langevin("free", mu, sigma))


@functools.cache
def breathing():
    case = CASES["breathing well"]
    return lt.build(lt.Langevin.from_force(case["force"], 1.5, 0.5, cycle="2pi/0.8"))


@functools.cache
def two_noises(**clock):
    """A Cauchy flight, whose scale is the integral of sigma."""
    models = [lt.Langevin("free", 1, sigma) for sigma in (1, 4)]
    return lt.build(lt.Switching(models, **clock))


def renewed_cdf(model, x0, rate, t, x, **how):
    """Of a plain model that is reset to its start, from the ages since the last reset."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    roots = (nodes + 1) / 2
    ages = t * roots**2
    cdf = lt.solve(model, x0, [*ages, t], **how).cdf(x)
    return np.append(weights * t * roots * rate * np.exp(-rate * ages), np.exp(-rate * t)) @ cdf
