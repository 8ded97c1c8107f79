"""Fits random Langevin equations, and counts how often an interval covers the truth.

    python benchmarks/fit_problems.py [FIRST_SEED [COUNT]]

Each fit starts from mu = 1.5, sigma = 1 and parameters of 1, whatever the units of the data.
"""

import sys
import time
import warnings
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from fit_series import FLOWS, series

import levytab as lt

LONG_ENOUGH = 100  # relaxation times of data, from which on the width of a saturation is fitted too


class Problem(NamedTuple):
    title: str
    data: Any
    dt: float
    model: lt.Langevin
    truth: dict[str, float]


class Outcome(NamedTuple):
    z: dict[str, float]  # how many errors each estimate is off
    covered: dict[str, bool]
    warnings: tuple[str, ...]


def problem(seed: int, most_steps: float = 1e5) -> Problem:
    rng = np.random.default_rng([seed, 1])
    force = list(FLOWS)[seed % len(FLOWS)]
    mu = min(rng.uniform(0.6, 2.1), 2)
    skewed = rng.uniform() < 0.3 and abs(mu - 1) > 0.2 and mu < 1.8  # near 1 the drift has a pole
    beta, sigma = rng.uniform(-0.8, 0.8) * skewed, rng.uniform(0.3, 0.8)
    dt, steps, length, slow = np.exp(
        rng.uniform(*np.log([[1e-3, 1e3, 1e-7, 1e-3], [1, most_steps, 1e5, 1e3]]))
    )
    data = length * series(force, mu, sigma, dt, int(steps), seed, beta)
    formula, params, period = {
        "harmonic": ("-k x", {"k": 1 / slow}, None),
        "double": ("a x - b x^3", {"a": 0.5 / slow, "b": 0.5 / slow / length**2}, None),
        "periodic": (f"-a sin(x / {length:.17g})", {"a": length / slow}, 2 * np.pi * length),
        "saturating": ("-a tanh(x / w)", {"a": length / slow, "w": length}, None),
    }[force]
    if "w" in params and steps * dt < LONG_ENOUGH:
        formula = formula.replace("w", f"{params.pop('w'):.17g}")
    model = lt.Langevin.from_force(formula, 1.5, period=period, params=dict.fromkeys(params, 1))
    truth = {"mu": mu, "sigma": sigma * length / slow ** (1 / mu), **params}
    title = f"{seed} {force} mu={mu:.2f} beta={beta:.2f} dt={dt:.2g} steps={steps:.0f}"
    return Problem(title, data, dt * slow, model, truth | ({"beta": beta} if skewed else {}))


def quietly() -> warnings.catch_warnings:
    """A fit keeps its warnings, so they need not be shown."""
    return warnings.catch_warnings(action="ignore", category=UserWarning)


def outcome(own: Problem) -> Outcome:
    with quietly():
        fit = lt.fit(own.data, own.model, dt=own.dt, free=list(own.truth))
    # Turning the signs of both a and w leaves the saturating force as it is.
    sign = np.sign(fit.params.get("w", 1))
    truth = {name: value * (sign if name in ("a", "w") else 1) for name, value in own.truth.items()}
    z = {name: (fit.params[name] - value) / fit.error.params[name] for name, value in truth.items()}
    ends = {name: fit.interval(name) for name in truth}
    return Outcome(z, {n: ends[n][0] <= v <= ends[n][1] for n, v in truth.items()}, fit.warnings)


def main(first: int = 2000, count: int = 200) -> None:
    covered, worst, warned = defaultdict(list), 0.0, 0
    for seed in range(first, first + count):
        own, start = problem(seed), time.process_time()
        found = outcome(own)
        shown = " ".join(f"{name}:{z:+.1f}" for name, z in found.z.items())
        said = [text[:60] for text in found.warnings] or ""
        print(own.title, shown, f"{time.process_time() - start:.1f} s", said, flush=True)
        warned += bool(found.warnings)
        if not found.warnings:
            worst = max(worst, *map(abs, found.z.values()))
            for name, inside in found.covered.items():
                covered[name].append(inside)
    print(f"{warned} of {count} warned; of the others the worst estimate is {worst:.1f} errors off")
    for name, each in covered.items():
        print(f"{name}: {sum(each)} of {len(each)} intervals cover the truth")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
