"""Simulate the paper's eight cases from the committed tables and compare with reference values.

Times up to 1 get four million paths. The later times share what is left of the time budget.
"""

import argparse
import json
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import levytab as lt

ROOT = Path(__file__).parent.parent
SIGMAS = 4.5
_FEWEST_PATHS = 1000


def deviation(table: lt.Table, case: dict[str, Any], chosen: Any, paths: int, seed: int) -> float:
    """The largest deviation of the mean, the second moment and the CDF, in standard errors."""
    times, second, fourth, cdf = (
        np.array(case[name])[chosen] for name in ("times", "second_moment", "fourth_moment", "cdf")
    )
    found = lt.accumulate(table, 0.0, times, paths, seed, bins=case["cdf_at"])
    variance = cdf * (1 - cdf) / paths
    counted = variance * paths**2 > 20  # fewer paths than that are not normally distributed
    return max(
        np.max(np.abs(found.moment(1)) / np.sqrt(second / paths)),
        np.max(np.abs(found.moment(2) - second) / np.sqrt((fourth - second**2) / paths)),
        np.max(np.abs(found.cdf() - cdf)[counted] / np.sqrt(variance[counted])),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30, help="for the later times")
    parser.add_argument("--paths", type=float, default=4e6, help="for times up to 1")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", ".*moment")  # here the variance at each time is known
    cases = json.loads((ROOT / "tests" / "paper_cases.json").read_text())
    tables = [lt.load(ROOT / "tables" / f"{c['target']}-mu{c['mu']:g}.npz") for c in cases]
    rates = [float(sum(table.rates(0.0))) for table in tables]
    print("| case | times | paths | largest deviation in standard errors |\n|---|---|---|---|")
    worst = 0.0

    def check(index: int, late: bool, paths: int) -> None:
        nonlocal worst
        case = cases[index]
        chosen = (np.array(case["times"]) > 1) == late
        value = deviation(tables[index], case, chosen, paths, seed=2 * index + late)
        worst = max(worst, value)
        times = ", ".join(f"{t:g}" for t in np.array(case["times"])[chosen])
        print(
            f"| {case['target']}, mu={case['mu']:g} | {times} | {paths:,} | {value:.1f} |",
            flush=True,
        )

    began = time.perf_counter()
    for index in range(len(cases)):
        check(index, False, int(options.paths))
    speed = sum(rates) * options.paths / (time.perf_counter() - began)
    # The cheap cases go first, and leave what they do not need to the others.
    costs = [rate * case["times"][-1] for rate, case in zip(rates, cases, strict=True)]
    end = time.perf_counter() + 60 * options.minutes
    for done, index in enumerate(np.argsort(costs).tolist()):
        seconds = (end - time.perf_counter()) / (len(cases) - done)
        check(
            index, True, int(np.clip(seconds * speed / costs[index], _FEWEST_PATHS, options.paths))
        )
    print(f"\nworst: {worst:.1f} standard errors, against a limit of {SIGMAS}")
    raise SystemExit(int(worst > SIGMAS))


if __name__ == "__main__":
    main()
