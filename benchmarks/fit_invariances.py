"""The likelihood and the fit on the hard landscapes of `invariance_cases`, without cut-offs.

    python benchmarks/fit_invariances.py FIRST_SEED COUNT

The sampler makes the data. No change of the problem may move their likelihood, and a fit must find
the noise and a factor of the landscape. Gaps are shares of what is allowed.
"""

import math
import sys
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from fit_problems import quietly
from invariance_cases import Case, LangevinCase, case_of
from invariance_questions import QUESTIONS
from invariances import CHANGES

import levytab as lt
from levytab._checks import Array

PATHS, STEPS = 100, 30
_ALLOWED = 0.003  # in the mean logarithm of a step's density; its noise is 0.02
_CHANGES = "mirrored", "in other units", "with a distant wall", "as samples", "as a force"


class Posed(NamedTuple):
    case: Case
    data: Array
    dt: float


def posed(seed: int) -> Posed:
    case = replace(case_of(seed), eps2=math.inf)
    case = case if isinstance(case, LangevinCase) else replace(case, eps1=0)  # type: ignore[call-arg]
    dt, model = case.time * 10 ** np.random.default_rng(seed).uniform(-2, 0), case.model()
    with quietly():
        table = lt.build(model, coarsen=0.05 * model.sigma * dt ** (1 / case.mu))
        run = lt.simulate(table, case.landscape.start, dt * np.arange(STEPS + 1), PATHS, seed)
    return Posed(case, run.positions, dt)


def gaps(seed: int, own: Posed | None = None) -> dict[str, float]:
    case, data, dt = own or posed(seed)

    def mean_log(other: Case) -> float:
        with quietly():
            found = lt.log_likelihood(other.x(data), other.model(), dt=dt * other.time / case.time)
        return found / (PATHS * STEPS) + math.log(abs(other.length))

    before, found = mean_log(case), {}
    for name in _CHANGES:
        if CHANGES[name].suits(case, QUESTIONS["solved law"]):
            try:
                after = mean_log(CHANGES[name].made(case, np.random.default_rng(seed)).case)
            except lt.Refusal as refusal:
                if "wall" not in name + str(refusal):  # samples end in walls
                    raise
                continue
            found[name] = abs(after - before) / _ALLOWED
    return found


def fitted(own: Posed) -> str:
    model, phi = own.case.model(), own.case.landscape.phi.replace("u", "x")
    numbers = {"period": model.period, "params": {"h": 2}}
    start: lt.Langevin | lt.Process
    if isinstance(model, lt.Langevin):
        start = lt.Langevin(f"h ({phi})", 1.5, 1, model.beta, model.diffusion, **numbers)
    else:
        start = lt.Process(f"h ({phi})", 1.5, 0, math.inf, **numbers)
    with quietly():
        fit = lt.fit(own.data, start, dt=own.dt)
    truth = {"mu": own.case.mu, "sigma": model.sigma, "h": 1}
    z = (f"{n}:{(fit.params[n] - v) / fit.error.params[n]:+.1f}" for n, v in truth.items())
    return " ".join([*z, *(f"[{text[:50]}]" for text in fit.warnings)])


def main(first: int, count: int) -> None:
    for seed in range(first, first + count):
        case, start = case_of(seed), time.process_time()
        print(f"{seed}: {case.name}, mu={case.mu:g}", end=", ")
        try:
            own = posed(seed)
            print(
                f"dt={own.dt / case.time:.2g}", {k: round(v, 2) for k, v in gaps(seed, own).items()}
            )
            print("   ", fitted(own), f"{time.process_time() - start:.0f} s", flush=True)
        except lt.Refusal as refusal:
            print("refused:", refusal, flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
