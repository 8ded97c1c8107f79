"""Searches for cliffs of speed: ordinary problems that cost far more than their like.

python benchmarks/cliffs.py FIRST_SEED COUNT

Each problem is timed from the model to a statistic with an error of 1 %, in seconds of CPU and
without compiling. Its *cost* is that of the run alone, for each relaxation time that a path lasts.
A run that would be long is timed with fewer paths, and scaled. A `Process` with a t is built
with tol=0.01, since the default would take minutes.
"""

import collections
import math
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import driven_problems
import numpy as np
from invariance_cases import Case, LangevinCase, case_of

import levytab as lt

_PATHS = 10_000  # a probability of a half, or a mean exit time, then has an error of 1 %
_FIRST_PATHS, _ENOUGH = 128, 0.05  # a timing grows from these paths until it takes these seconds
_RELAXATIONS = 5
_CLIFF = 10  # times the median of a kind


class Problem(NamedTuple):
    kind: str
    name: str
    model: Callable[[], Any]
    coarsen: Any
    start: Any
    relaxation: float
    duration: float
    region: Any = None
    sink: str | None = None


class Timing(NamedTuple):
    seed: int
    problem: Problem
    building: float
    running: float
    cost: float


def _kind(case: Case) -> str:
    """A `Process` with cut-offs makes the jumps that it is given, so it is a kind of its own."""
    if isinstance(case, LangevinCase):
        return "Langevin"
    return "Process" if case.coarsen else "Process with cut-offs"


def _on_the_line(case: Case, rng: np.random.Generator) -> Problem:
    own = case.landscape
    if isinstance(case, LangevinCase) and case.mu < 2 and rng.random() < 0.4:
        weaker = 10 ** -rng.uniform(1, 3)
        case = replace(
            case, name=f"{case.name}, weak noise", sigma=case.sigma * weaker, diffusion=0
        )
    region = case.interval(own.start + own.width * rng.uniform([-2.5, 1], [-1, 2.5]))
    name, exits = f"{case.name}, mu={case.mu}", rng.random() < 0.4
    asked = (name + ": exits", region) if exits else (name + ": law", None)
    given = case.model, case.coarsen, float(case.x(own.start)), case.time, _RELAXATIONS * case.time
    return Problem(_kind(case), asked[0], *given, asked[1])


def _driven(kind: str, seed: int) -> Problem:
    own = driven_problems.problem_of(kind, seed)
    case, exits = own.case, own.question == "exits"
    given = own.make, case.coarsen, float(case.x(case.landscape.start)), case.time, own.duration
    name = f"{case.name}, mu={case.mu}, {own.name}"
    return Problem(_kind(case), name, *given, own.region if exits else None, own.sink)


def _in_the_plane(rng: np.random.Generator) -> Problem:
    a, b, mu = rng.uniform([0.5, 1, 0.6], [3, 4, 1.8]).round(2)
    shapes = [
        f"{a}x^2 + {b}y^2 + x y",
        f"{a}(x^2 - 1)^2 + {b}y^2",
        f"{a}sin({b}x)^2 + x^2 + y^2",
        f"{b + 2}ln(1 + x^2 + {a}y^2)",
        f"where(x^2 + y^2 < {b}, {a}x, inf)",
    ]
    phi, exits, relaxation = str(rng.choice(shapes)), rng.random() < 0.4, 0.5**mu

    def model() -> lt.Process:
        return lt.Process(phi, mu, 0, math.inf, dim=2)

    name, region = f"{phi}, mu={mu}: {'exits' if exits else 'law'}", "x^2 + y^2 < 0.8"
    given = model, "auto", (0.1, 0), relaxation, _RELAXATIONS * relaxation
    return Problem("the plane", name, *given, region if exits else None)


def problem_of(seed: int) -> Problem:
    """Half are plain on the line, a tenth planar, and a tenth of each kind of driving."""
    rng, turn = np.random.default_rng([seed, 1]), seed % 10
    own_seed = int(rng.integers(2**31))
    if turn < len(driven_problems.KINDS):
        return _driven(list(driven_problems.KINDS)[turn], own_seed)
    return _in_the_plane(rng) if turn == 9 else _on_the_line(case_of(own_seed), rng)


def _run(table: lt.Table, own: Problem, paths: int) -> tuple[float, float]:
    """The seconds, and the mean time that a path has lasted."""
    began, lasted = time.process_time(), own.duration
    if own.region is None and own.sink is None:
        lt.simulate(table, own.start, [own.duration], paths, progress=False)
    else:
        asked = own.start, own.region, own.duration, paths
        exits = lt.first_passage(table, *asked, sink=own.sink, progress=False)
        lasted = float(np.minimum(exits.times, own.duration).mean())
    return time.process_time() - began, lasted


def timed(seed: int) -> Timing:
    own, began = problem_of(seed), time.process_time()
    table = driven_problems.table_of(own.model(), own.coarsen)
    building = time.process_time() - began
    _run(table, own._replace(duration=own.duration * 1e-3), _FIRST_PATHS)  # compiles
    paths, before = _FIRST_PATHS, math.inf
    seconds, lasted = _run(table, own, paths)
    # Until the time grows with the paths, it is mostly that of setting off, and cannot be scaled.
    while paths < _PATHS and seconds < max(_ENOUGH, 2 * before):
        paths, before = min(4 * paths, _PATHS), seconds
        seconds, lasted = _run(table, own, paths)
    running = seconds * _PATHS / paths
    return Timing(seed, own, building, running, running / max(lasted / own.relaxation, 1))


def report(timings: list[Timing]) -> None:
    kinds = collections.defaultdict(list)
    for own in timings:
        kinds[own.problem.kind].append(own)
    medians = {kind: np.median([own.cost for own in some]) for kind, some in kinds.items()}
    print("| kind | problems | a whole answer | the worst | cost | the worst | cliffs |")
    for kind, some in kinds.items():
        wholes = [own.building + own.running for own in some]
        costs = np.array([own.cost for own in some]) / medians[kind]
        print(
            f"| {kind} | {len(some)} | {np.median(wholes):.2g} s | {max(wholes):.2g} s | "
            f"{medians[kind]:.2g} s | {costs.max():.2g} times | {(costs > _CLIFF).sum()} |"
        )
    orders: dict[str, Callable[[Timing], float]] = {
        "cost": lambda own: own.cost / medians[own.problem.kind],
        "whole answer": lambda own: own.building + own.running,
    }
    for name, order in orders.items():
        print(f"\nThe slowest tenth by {name}:")
        for own in sorted(timings, key=order, reverse=True)[: len(timings) // 10]:
            print(
                f"{order(own):8.3g}  seed {own.seed}, building {own.building:.2g} s, running "
                f"{own.running:.2g} s: {own.problem.name}"
            )


def main() -> None:
    first, count = map(int, sys.argv[1:])
    warnings.simplefilter("ignore")
    timings = []
    for seed in range(first, first + count):
        try:
            timings.append(own := timed(seed))
            print(f"seed {seed}: {own.building:.2g} + {own.running:.2g} s, {own.problem.name}")
        except lt.Refusal as refusal:
            print(f"seed {seed} is refused: {refusal}")
    report(timings)


if __name__ == "__main__":
    main()
