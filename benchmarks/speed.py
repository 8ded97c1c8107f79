"""Real jumps per second, warm and on all cores, as ratios to hand-vectorised C in the same run.

The yardstick runs before and after each measurement, because shared machines drift.
"""

import argparse
import math
import platform
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import baselines
import jax
import numpy as np
from scipy import stats

import levytab as lt


@dataclass(frozen=True)
class Case:
    name: str
    process: lt.Process
    paths: int
    t: float
    observations: int = 1
    options: dict[str, Any] = field(default_factory=dict)


def _paper(target: str, mu: float, paths: int, t: float) -> Case:
    return Case(f"{target}, mu={mu:g}", lt.Process(target, mu), paths, t)


GAUSSIAN = lt.Process("gaussian", 1.5)
GROUPS = {
    "headline": [
        Case("gaussian, mu=1.5", GAUSSIAN, 75_000, 1),
        Case("the same, coarsen=0.05", GAUSSIAN, 75_000, 40, options={"coarsen": 0.05}),
    ],
    "paper": [
        _paper("gaussian", 0.5, 75_000, 15),
        _paper("gaussian", 1, 75_000, 15),
        _paper("quadratic-cauchy", 0.5, 200_000, 400),
        _paper("quadratic-cauchy", 1, 200_000, 400),
        _paper("quadratic-cauchy", 1.5, 200_000, 2),
        _paper("cauchy", 1, 200_000, 400),
        _paper("locally-periodic", 1, 200_000, 400),
    ],
    "wells": [
        _paper("x^4 - 2x^2", 1.5, 75_000, 2),
        _paper("x^4 - 2x^2", 1, 75_000, 20),
        _paper("x^8 - 2x^2", 1.5, 75_000, 2),
        _paper("x^8 - 2x^2", 1, 75_000, 20),
    ],
    "shapes": [
        Case("gaussian, mu=1.5", GAUSSIAN, 200_000, 1),
        Case("gaussian, mu=1.5", GAUSSIAN, 10_000, 1),
        Case("gaussian, mu=1.5", GAUSSIAN, 2_000, 15),
    ],
    "slow": [
        _paper("x^4 - 2x^2", 0.5, 75_000, 50),
        Case("hard walls at ±1, mu=1.5", lt.Process(stats.uniform(-1, 2), 1.5), 20_000, 0.3),
        Case(
            "gaussian, mu=1.5, no cut-offs",
            lt.Process("gaussian", 1.5, 0, math.inf),
            75_000,
            3,
            options={"coarsen": 0.05},
        ),
    ],
}


def against_yardstick(measure: Callable[[], float], seconds: float) -> tuple[float, float]:
    """The median speed and the median ratio, over as many repeats as fit into `seconds`."""
    end, speeds, yards = time.perf_counter() + seconds, list[float](), [baselines.yardstick()]
    while not speeds or time.perf_counter() < end:
        speeds.append(measure())
        yards.append(baselines.yardstick())
    ratios = 2 * np.array(speeds) / np.add(yards[1:], yards[:-1])
    return float(np.median(speeds)), float(np.median(ratios))


def ensemble(case: Case, most_jumps: float) -> tuple[Callable[[], float], float, float]:
    """A function that measures the case, the time it runs to, and its mean real rate."""
    table = lt.build(case.process, **case.options)
    t = min(case.t, most_jumps / case.paths / float(sum(table.rates(0.0))))
    # Real jumps are ∫⟨W⟩dt, which leaves the null events out. This small run also warms up.
    pilot = lt.simulate(table, 0.0, t * (np.arange(8) + 0.5) / 8, 1000)
    rate = float(np.sum(table.rates(pilot.positions), axis=0).mean())
    times = np.linspace(0, t, case.observations + 1)[1:]

    def measure() -> float:
        began = time.perf_counter()
        run = lt.simulate(table, 0.0, times, case.paths, progress=False)
        seconds = time.perf_counter() - began
        if case.process is GAUSSIAN:
            baselines.check("levytab", run.moment(2)[-1], t, case.paths)
        return rate * t * case.paths / seconds

    return measure, t, rate


def cost_of_many_times(most_jumps: float) -> list[float]:
    """How much slower 200 observation times are than one, in each of five alternating pairs."""
    one, many = (ensemble(Case("", GAUSSIAN, 75_000, 15, n), most_jumps)[0] for n in (1, 200))
    return [one() / many() for _ in range(5)]


def first_passage(paths: int) -> Callable[[], float]:
    table = lt.build(GAUSSIAN)
    lt.first_passage(table, 0.0, (-1, 1), 1, 100)

    def measure() -> float:
        began = time.perf_counter()
        exits = lt.first_passage(table, 0.0, (-1, 1), 100, paths, progress=False)
        return exits.times.sum() * sum(table.rates(0.0)) / (time.perf_counter() - began)

    return measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--groups",
        nargs="+",
        default=[*GROUPS, "times", "exits", "baselines"],
        choices=[*GROUPS, "times", "exits", "baselines"],
    )
    parser.add_argument("--most-jumps", type=float, default=math.inf, help="shorten longer cases")
    parser.add_argument("--seconds", type=float, default=6, help="repeat each case for this long")
    options = parser.parse_args()
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {jax.default_backend()}\n")
    print("| case | paths | t | jumps/s | ratio to C |\n|---|---|---|---|---|")

    def row(name: str, paths: Any, t: Any, measure: Callable[[], float]) -> float:
        speed, ratio = against_yardstick(measure, options.seconds)
        print(f"| {name} | {paths} | {t} | {speed:.2g} | {ratio:.2g} |", flush=True)
        return ratio

    for group in (name for name in GROUPS if name in options.groups):
        model_time = []
        for case in GROUPS[group]:
            measure, t, rate = ensemble(case, options.most_jumps)
            model_time.append(row(case.name, f"{case.paths:,}", f"{t:.3g}", measure) / rate)
        if group == "headline":
            print(f"| coarsening is {model_time[1] / model_time[0]:.1f} times faster | | | | |")
    if "times" in options.groups:
        least, median, most = np.quantile(cost_of_many_times(options.most_jumps), [0, 0.5, 1])
        print(f"| 200 times are {median:.2f} times slower ({least:.2f} to {most:.2f}) | | | | |")
    if "exits" in options.groups:
        for paths in (75_000, 10_000):
            row("first passage from (−1, 1)", f"{paths:,}", "", first_passage(paths))
    if "baselines" in options.groups:
        row("yardstick.c", "75,000", 0.5, baselines.yardstick)
        row("scalar Numba loop", "20,000", 0.2, baselines.numba_loop)
        row("quadrature and root search, one core", 1, "", baselines.quadrature)


if __name__ == "__main__":
    main()
