"""Simulate with each engine, and compare with reference values, exact laws and the solver.

The paper's eight cases run from the committed tables. Times up to 1 get all the paths, and the
later times share the time budget.
"""

import argparse
import json
import math
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from loops import ENGINES, only
from scipy import stats

import levytab as lt

ROOT = Path(__file__).parent.parent
SIGMAS = 4.5
_GROUPS = ("paper", "beyond", "plane")
_FEWEST_PATHS = 1000
Row = tuple[str, Any, int, float]  # the case, its times and paths, and the largest deviation


def in_errors(found: Any, cdf: Any, paths: int) -> float:
    """The largest deviation of a CDF, in standard errors."""
    variance = cdf * (1 - cdf) / paths
    counted = variance * paths**2 > 20  # fewer paths than that are not normally distributed
    return float(np.max(np.abs(found - cdf)[counted] / np.sqrt(variance[counted])))


def paper_case(table: lt.Table, case: dict[str, Any], late: bool, paths: int, seed: int) -> Row:
    """The mean, the second moment and the CDF."""
    chosen = (np.array(case["times"]) > 1) == late
    times, second, fourth, cdf = (
        np.array(case[name])[chosen] for name in ("times", "second_moment", "fourth_moment", "cdf")
    )
    found = lt.accumulate(table, 0.0, times, paths, seed, bins=case["cdf_at"])
    worst = max(
        np.max(np.abs(found.moment(1)) / np.sqrt(second / paths)),
        np.max(np.abs(found.moment(2) - second) / np.sqrt((fourth - second**2) / paths)),
        in_errors(found.cdf(), cdf, paths),
    )
    return f"{case['target']}, mu={case['mu']:g}", times, paths, worst


def paper(paths: int, minutes: float) -> Iterator[Row]:
    cases = json.loads((ROOT / "tests" / "paper_cases.json").read_text())
    tables = [lt.load(ROOT / "tables" / f"{c['target']}-mu{c['mu']:g}.npz") for c in cases]
    rates = [float(sum(table.rates(0.0))) for table in tables]
    began = time.perf_counter()
    for i, case in enumerate(cases):
        yield paper_case(tables[i], case, False, paths, 2 * i)
    speed = sum(rates) * paths / (time.perf_counter() - began)
    # The cheap cases go first, and leave what they do not need to the others.
    costs = [rate * case["times"][-1] for rate, case in zip(rates, cases, strict=True)]
    end = time.perf_counter() + 60 * minutes
    for done, i in enumerate(np.argsort(costs).tolist()):
        seconds = (end - time.perf_counter()) / (len(cases) - done)
        fewer = int(np.clip(seconds * speed / costs[i], _FEWEST_PATHS, paths))
        yield paper_case(tables[i], cases[i], True, fewer, 2 * i + 1)


def beyond_the_paper(paths: int) -> Iterator[Row]:
    """Cases without cut-offs, and with walls and a step."""
    times = np.array([0.3, 1])

    def uncut(target: Any, mu: float) -> lt.Process:
        return lt.Process(target, mu, 0, math.inf)

    table = lt.build(uncut("quadratic-cauchy", 1), coarsen=0.02)
    found = lt.accumulate(table, 2.0, times, paths, 100)
    worst = np.max(np.abs(found.moment(1) - 2 * np.exp(-times)) / found.error.moment(1))
    yield "quadratic-cauchy, mu=1, no cut-offs: the mean x₀ exp(−t)", times, paths, worst

    x = np.array([-1000, -30, -3, -1, -0.2, 0.2, 1, 3, 30, 1000])
    found = lt.accumulate(lt.build(uncut("free", 1), coarsen=0.01), 0.0, times, paths, 101, bins=x)
    worst = in_errors(found.cdf(), stats.cauchy.cdf(x / times[:, None]), paths)
    yield "free, mu=1, no cut-offs: the Cauchy law", times, paths, worst

    solved = {
        "gaussian, mu=0.5, no cut-offs": (uncut("gaussian", 0.5), 0.05, 1.0),
        "x⁴ − 2x², mu=1, no cut-offs": (uncut("x^4 - 2x^2", 1), 0.05, -1.0),
        "gamma(2.5), mu=1.2, no cut-offs": (uncut(stats.gamma(2.5), 1.2), 0.05, 0.5),
        "walls at ±1, mu=1.5": (lt.Process(stats.uniform(-1, 2), 1.5, 0.01), None, 0.7),
        "a step, mu=1": (lt.Process("x^2 + 2(x > 0.3)", 1, 0.01), None, 0.0),
    }
    for seed, (name, (process, coarsen, x0)) in enumerate(solved.items(), 102):
        exact = lt.solve(process, x0, times, coarsen=coarsen)
        x = np.unique(exact.quantile([0.001, 0.03, 0.2, 0.5, 0.8, 0.97, 0.999]) + 1e-6)
        found = lt.accumulate(lt.build(process, coarsen=coarsen), x0, times, paths, seed, bins=x)
        yield f"{name}: the solver", times, paths, in_errors(found.cdf(), exact.cdf(x), paths)


def planar_case(table: lt.Table, case: dict[str, Any], count: int, paths: int, seed: int) -> Row:
    """The means, the second moments and the joint CDF, at the first `count` times."""
    times, mean, squares, cdf = (
        np.array(case[k][:count]) for k in ("times", "mean", "xx_yy_xy", "cdf")
    )
    a, b = (np.unique(edges, return_inverse=True) for edges in np.transpose(case["cdf_at"]))
    more: dict[str, Any] = {"bins": (a[0], b[0]), "functions": {"xy": np.multiply}}
    found = lt.accumulate(table, case["x0"], times, paths, seed, **more)
    worst = max(
        np.max(np.abs(found.mean() - mean) / found.error.mean()),
        np.max(np.abs(found.moment(2) - squares[:, :2]) / found.error.moment(2)),
        np.max(np.abs(found.mean("xy") - squares[:, 2]) / found.error.mean("xy")),
        in_errors(found.cdf()[:, a[1], b[1]], cdf, paths),
    )
    return f"{case['potential']}, mu={case['mu']:g}", times, paths, worst


def plane(paths: int) -> Iterator[Row]:
    for seed, case in enumerate(json.loads((ROOT / "tests" / "plane_cases.json").read_text()), 200):
        table = lt.build(lt.Process(case["potential"], case["mu"], dim=2))
        yield planar_case(table, case, len(case["times"]), paths, seed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engines", nargs="+", default=ENGINES[:2], choices=ENGINES)
    parser.add_argument("--minutes", type=float, default=10, help="for an engine's later times")
    parser.add_argument("--paths", type=float, default=1e6, help="for times up to 1")
    parser.add_argument("--groups", nargs="+", default=_GROUPS, choices=_GROUPS)
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*moment")  # here the variance at each time is known
    print("| engine | case | times | paths | largest deviation in standard errors |")
    print("|---|---|---|---|---|")
    worst, paths = 0.0, int(options.paths)
    for engine in options.engines:
        with only(engine):
            groups = {
                "paper": paper(paths, options.minutes),
                "beyond": beyond_the_paper(paths),
                "plane": plane(paths),
            }
            for rows in (groups[name] for name in options.groups):
                for name, times, count, value in rows:
                    worst, listed = max(worst, value), ", ".join(f"{t:g}" for t in times)
                    print(f"| {engine} | {name} | {listed} | {count:,} | {value:.1f} |", flush=True)
    print(f"\nworst: {worst:.1f} standard errors, against a limit of {SIGMAS}")
    raise SystemExit(int(worst > SIGMAS))


if __name__ == "__main__":
    main()
