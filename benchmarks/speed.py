"""Real jumps per second, warm and on all cores, as ratios to hand-vectorised C in the same run.

The yardstick runs before and after each measurement, because shared machines drift.
"""

import argparse
import functools
import math
import platform
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import baselines
import jax
import numpy as np
from scipy import stats

import levytab as lt


@dataclass(frozen=True)
class Case:
    name: str
    process: lt.Process | lt.Langevin
    paths: int
    t: float
    coarsen: float | None = None
    x0: Any = 0.0


def _paper(target: str, mu: float, paths: int, t: float) -> Case:
    return Case(f"{target}, mu={mu:g}", lt.Process(target, mu), paths, t)


def _uncut(target: Any, mu: float, t: float, name: str = "", x0: float = 0.0) -> Case:
    process = lt.Process(target, mu, 0, math.inf)
    return Case(f"{name or target}, mu={mu:g}, no cut-offs", process, 75_000, t, 0.05, x0)


def _planar(potential: str, mu: float, x0: tuple[float, float], t: float, cut: bool = True) -> Case:
    process = lt.Process(potential, mu, *((1e-3, 1) if cut else (0, math.inf)), dim=2)
    name = f"{potential}, mu={mu:g}{'' if cut else ', no cut-offs'}".replace("|", "\\|")
    return Case(name, process, 75_000, t, None if cut else 0.05, x0)


def _histogram() -> lt.Process:
    counts, (x, y) = np.histogramdd(np.random.default_rng(0).normal(size=(2, 10**5)).T, 80)
    samples = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, counts
    return lt.Process.from_samples(samples, 1, 0, math.inf, kind="density", dim=2)


GAUSSIAN = lt.Process("gaussian", 1.5)
GROUPS = {
    "paper": [
        Case("gaussian, mu=1.5", GAUSSIAN, 75_000, 1),
        Case("the same, coarsen=0.05", GAUSSIAN, 75_000, 40, 0.05),
        _paper("gaussian", 1, 75_000, 15),
        _paper("gaussian", 0.5, 75_000, 15),
        _paper("quadratic-cauchy", 1.5, 200_000, 2),
        _paper("quadratic-cauchy", 1, 200_000, 20),
        _paper("quadratic-cauchy", 0.5, 200_000, 400),
        _paper("cauchy", 1, 200_000, 20),
        _paper("locally-periodic", 1, 200_000, 20),
    ],
    "wells": [
        _paper("x^4 - 2x^2", 1.5, 75_000, 2),
        _paper("x^4 - 2x^2", 1, 75_000, 20),
        _paper("x^4 - 2x^2", 0.5, 75_000, 50),
        _paper("x^8 - 2x^2", 1, 75_000, 20),
        Case("hard walls at ±1, mu=1.5", lt.Process(stats.uniform(-1, 2), 1.5), 75_000, 0.1),
        Case("a step, x² + 2(x > 0.3), mu=1", lt.Process("x^2 + 2(x > 0.3)", 1), 75_000, 3),
    ],
    "uncut": [
        _uncut("gaussian", 0.5, 60),
        _uncut("gaussian", 1, 30),
        _uncut("gaussian", 1.5, 10),
        _uncut("cauchy", 1, 30),
        _uncut("x^4 - 2x^2", 1, 20),
        _uncut(stats.gamma(2.5), 1.2, 3, "gamma(2.5)", 1.5),
    ],
    "plane": [
        _planar("x^2 + y^2", 1, (0, 0), 1),
        _planar("x^2 + y^2", 1.5, (1, 0.5), 0.05),
        _planar("2(x^2 - 1)^2 + 2y^2", 1, (-1, 0), 1),
        _planar("sin(pi x)^2 + sin(pi y)^2 + (x^2 + y^2) / 2", 1, (0, 0), 1),
        _planar("x^2 + y^2", 0.5, (0, 0), 60, cut=False),
        _planar("x^2 + y^2", 1.5, (0, 0), 3, cut=False),
        _planar("2(x^2 - 1)^2 + 2y^2", 1, (-1, 0), 15, cut=False),
        _planar("3ln(1 + x^2 + y^2)", 1, (0, 0), 15, cut=False),
    ],
    "rough": [
        _planar("(1 - x)^2 + 20(y - x^2)^2", 1, (1, 1), 10, cut=False),
        _planar("where((|x| - 2)^2 + y^2 < 1, 0, inf)", 1, (2, 0), 10, cut=False),
        Case(
            "a histogram of 80 × 80 bins, mu=1, no cut-offs", _histogram(), 75_000, 10, 0.05, (0, 0)
        ),
    ],
    "langevin": [
        *(
            Case(f"Langevin, x^4/4, mu={mu}", lt.Langevin("x^4/4", mu), 75_000, t)
            for mu, t in ((0.7, 50), (1, 30), (1.5, 10))
        ),
        *(
            Case(
                f"Langevin, x^4/4 - x^2/2, mu={mu}, sigma={sigma:g}",
                lt.Langevin("x^4/4 - x^2/2", mu, sigma),
                75_000,
                t,
                x0=1.0,
            )
            for mu, sigma, t in ((0.5, 1e-3, 50), (1, 1e-4, 30), (1.5, 1e-4, 10))
        ),
        Case("Langevin, x^2/2, mu=0.5", lt.Langevin("x^2/2", 0.5), 75_000, 50),
        Case(
            "Langevin, force 0.8 - sin(x), mu=1",
            lt.Langevin.from_force("0.8 - sin(x)", 1, period=2 * math.pi),
            75_000,
            30,
        ),
        Case(
            "Langevin, walls at ±1, mu=1.5", lt.Langevin("where(|x| < 1, 0, inf)", 1.5), 10_000, 1
        ),
    ],
    "shapes": [
        Case("gaussian, mu=1.5", GAUSSIAN, 10_000, 1),
        Case("gaussian, mu=1.5", GAUSSIAN, 2_000, 15),
    ],
}
EXITS = [
    Case("gaussian, mu=1.5", GAUSSIAN, 75_000, 100),
    *(_uncut("gaussian", mu, 1000) for mu in (1.5, 1, 0.5)),
]
DENSE = _uncut("gaussian", 1, 10)
Measure = Callable[[], float]  # gives so many things a second


def random_case(seed: int) -> Case:
    """A landscape on the line that nobody chose, for about 2,000 jumps a path."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.uniform([0.3, 0.3, 1], [2, 1.5, 4]).round(2)
    shapes = [
        f"{a}x^2 + {b}sin({c}x)",
        f"{a}x^4 - {c}x^2 + {b}x",
        f"{c}ln(1 + {a}x^2) + {b}cos(x)",
        f"exp({b}x) - {c}x",
        f"-ln(exp(-{c}(x - {a})^2) + {b}exp(-(x + {c})^2))",
        f"{a}sqrt({b} + x^2) - {c}exp(-x^2)",
        f"where(|x| < {c}, {a}x^2 + {b}(x > 0.4), inf)",
    ]
    shape, mu, cut = rng.choice(shapes), round(rng.uniform(0.5, 1.8), 2), rng.random() < 0.4
    process = lt.Process(str(shape), mu, *((1e-3, 1) if cut else (0, math.inf)))
    name = f"{shape}, mu={mu:g}{'' if cut else ', no cut-offs'}".replace("|", "\\|")
    t = float(f"{2000 * (1e-3 if cut else 0.05) ** mu * (1.5 if cut else 0.5):.2g}")
    return Case(name, process, 75_000, t, None if cut else 0.05, "stationary")


def against_yardstick(measure: Measure, seconds: float) -> tuple[float, float]:
    """The median speed and the median ratio, over as many repeats as fit into `seconds`."""
    measure()  # compiles
    end, speeds, yards = time.perf_counter() + seconds, list[float](), [baselines.yardstick()]
    while not speeds or time.perf_counter() < end:
        speeds.append(measure())
        yards.append(baselines.yardstick())
    ratios = 2 * np.array(speeds) / np.add(yards[1:], yards[:-1])
    return float(np.median(speeds)), float(np.median(ratios))


def timed(work: Callable[[], float]) -> Measure:
    """`work` says how many things it has done."""

    def measure() -> float:
        began = time.perf_counter()
        return work() / (time.perf_counter() - began)

    return measure


@functools.cache
def build(case: Case) -> tuple[lt.Table, float]:
    began = time.perf_counter()
    return lt.build(case.process, coarsen=case.coarsen), time.perf_counter() - began


def mean_rate(table: lt.Table, x0: Any, t: float) -> float:
    """Real jumps are ∫⟨W⟩dt, which leaves the null events out. In the plane they are counted."""
    if table._description.sigma is not None:  # without the further ones near a wall
        return table._tabulation.bulk_rate
    if table.dim == 2:
        paths = lt.sample_paths(table, x0, t, 500, progress=False)
        return sum(len(x) - 1 for _, x in paths) / len(paths) / t
    pilot = lt.simulate(table, x0, t * (np.arange(16) + 0.5) / 16, 2000)
    return float(np.sum(table.rates(pilot.positions), axis=0).mean())


def ensemble(table: lt.Table, case: Case, observations: int = 1, **how: Any) -> Measure:
    jumps = mean_rate(table, case.x0, case.t) * case.t * case.paths
    times = np.linspace(0, case.t, observations + 1)[1:]

    def measure() -> float:
        began = time.perf_counter()
        run = lt.simulate(table, case.x0, times, case.paths, progress=False, **how)
        seconds = time.perf_counter() - began
        if case.process is GAUSSIAN:
            baselines.check("levytab", run.moment(2)[-1], case.t, case.paths)
        return jumps / seconds

    return measure


def first_passage(table: lt.Table, case: Case) -> Measure:
    rate = np.sum(table.rates(np.linspace(-1, 1, 41)), axis=0).min()  # so no jump is made up
    return timed(
        lambda: (
            rate
            * lt.first_passage(table, 0.0, (-1, 1), case.t, case.paths, progress=False).times.sum()
        )
    )


def advance(table: lt.Table, case: Case, **how: Any) -> Measure:
    jumps = mean_rate(table, case.x0, case.t) * case.t * case.paths
    move = jax.jit(lambda key, x: lt.advance(table, key, x, case.t, **how))
    arguments = jax.random.key(0), np.full(case.paths, case.x0, np.float32)
    return timed(lambda: jumps * np.isfinite(move(*arguments)).all())


def snapshots(table: lt.Table, paths: int, count: int) -> Measure:
    """With half a jump between observations."""
    times = np.arange(1, count + 1) * 0.5 / float(sum(table.rates(0.0)))
    return timed(lambda: lt.simulate(table, 0.0, times, paths, progress=False).positions.size)


def whole_paths(table: lt.Table, paths: int, t: float) -> Measure:
    return timed(
        lambda: sum(x.size for _, x in lt.sample_paths(table, 0.0, t, paths, progress=False))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    groups = [*GROUPS, "random", "jax", "advance", "exits", "dense", "times", "baselines"]
    parser.add_argument("--groups", nargs="+", default=groups, choices=groups)
    parser.add_argument("--seconds", type=float, default=4, help="repeat each case for this long")
    parser.add_argument("--seed", type=int, default=0, help="of the first of ten random landscapes")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"Python {platform.python_version()}, JAX {jax.__version__}, {jax.default_backend()}\n")
    print("| case | paths | t | a second | ratio to C | building |\n|---|---|---|---|---|---|")

    def row(name: str, paths: int, t: Any, measure: Measure, building: float = 0) -> None:
        speed, ratio = against_yardstick(measure, options.seconds)
        built = f"{building:.1f} s" if building else ""
        print(f"| {name} | {paths:,} | {t} | {speed:.2g} | {ratio:.2g} | {built} |", flush=True)

    cases = GROUPS | {"random": [random_case(options.seed + k) for k in range(10)]}
    for case in (case for name in cases if name in options.groups for case in cases[name]):
        try:
            table, seconds = build(case)
        except ValueError as error:  # a random landscape may be past a limit
            print(f"| {case.name} | refused: {str(error)[:40]} | | | | |")
            continue
        row(case.name, case.paths, case.t, ensemble(table, case), seconds)
    on_line = (case for name in ("paper", "wells", "uncut") for case in GROUPS[name])
    for case in [*on_line, GROUPS["plane"][0]] if "jax" in options.groups else []:
        table = build(case)[0]  # for at most 3,000 jumps a path
        fewer = replace(case, t=min(case.t, 3000 / table._tabulation.bulk_rate))
        row(
            f"JAX: {case.name}", fewer.paths, f"{fewer.t:.2g}", ensemble(table, fewer, engine="jax")
        )
    for engine in ("numba", "jax") if "advance" in options.groups else ():
        row(
            f"advance, {engine}",
            DENSE.paths,
            DENSE.t,
            advance(build(DENSE)[0], DENSE, engine=engine),
        )
    for case in EXITS if "exits" in options.groups else []:
        name = f"first passage from (−1, 1), {case.name}"
        row(name, case.paths, "", first_passage(build(case)[0], case))
        if case.coarsen:
            automatic = lt.build(case.process, coarsen="auto")
            given = lt.build(case.process, coarsen=automatic.coarsen)
            fixed, shrinking = (first_passage(table, case) for table in (given, automatic))
            cost = np.median([fixed() / shrinking() for _ in range(8)])
            print(f"| a δ that shrinks takes {cost:.2f} times as long | | | | | |", flush=True)
    if "dense" in options.groups:
        table, _ = build(DENSE)
        for paths, count in (20_000, 1000), (1, 5000):
            row(f"snapshots at {count:,} times", paths, "", snapshots(table, paths, count))
        for paths, t in (1, 10_000), (1000, 100):
            row("sample_paths", paths, t, whole_paths(table, paths, t))
    if "times" in options.groups:
        case = Case("", GAUSSIAN, 75_000, 8)
        table, _ = build(case)
        one, many = (ensemble(table, case, count) for count in (1, 200))
        least, median, most = np.quantile([one() / many() for _ in range(4)][1:], [0, 0.5, 1])
        print(f"| 200 times are {median:.2f} times slower ({least:.2f} to {most:.2f}) | | | | | |")
    if "baselines" in options.groups:
        row("yardstick.c", 75_000, 0.5, baselines.yardstick)
        row("scalar Numba loop", 20_000, 0.2, baselines.numba_loop)
        row("scalar Numba loop in the plane", 20_000, 0.3, baselines.numba_plane)
        row("quadrature and root search, one core", 1, "", baselines.quadrature)


if __name__ == "__main__":
    main()
