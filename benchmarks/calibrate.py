"""How often each statistic's 95 % interval covers its closed form, over laws of many shapes.

A simulated cell counts repeats with fresh seeds, and a solved one counts arguments. Calls that warn
are counted apart, and never as covered. The command fails if the silent calls of any cell cover
less than 90 %, or if a cell warns more often than not without a cause in WARNS_FOR_CAUSE.
"""

import argparse
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from exit_problems import outcome
from scipy import integrate, optimize, special, stats

import levytab as lt

LEAST_COVERED = 0.9
_P = np.array([0.01, 0.2, 0.45, 0.7, 0.97])
_BEND = 1.2  # a start with the CDF F^1.2 is a known distance from ρ*
Check = tuple[Callable[[Any], Any], Any]  # reads a statistic, and its true value
# By law and statistic: where a warning is the right answer, and why.
WARNS_FOR_CAUSE = {
    ("heavy tail", "second moment"): "its variance does not exist",
    ("skewed", "second moment"): "its variance rests on places that few paths reach",
}


class Cell(NamedTuple):
    covered: float  # the share of the silent calls; NaN if there is none
    warned: float  # the share of all calls


@dataclass(frozen=True)
class Law:
    process: lt.Process
    pdf: Callable[[Any], Any]
    cdf: Callable[[Any], Any]
    marks: list[float]  # the ends, and between them the places that quadrature must not miss
    peak: float
    half_width: float

    def mean(self, f: Callable[[float], float]) -> float:
        pieces = zip(self.marks, self.marks[1:], strict=False)
        return sum(integrate.quad(lambda x: f(x) * self.pdf(x), *p, limit=400)[0] for p in pieces)

    def quantile(self, p: Any) -> Any:
        low, high = np.full(np.shape(p), -1e6), np.full(np.shape(p), 1e6)
        for _ in range(70):
            below = self.cdf((low + high) / 2) < p
            low, high = np.where(below, [(low + high) / 2, high], [low, (low + high) / 2])
        return low


def _scipy(law: Any, peak: float, half_width: float, *marks: float) -> Law:
    ends = [float(end) for end in law.support()]
    process = lt.Process(law, 1, 0.05, 0.5)
    return Law(process, law.pdf, law.cdf, sorted({*ends, peak, *marks}), peak, half_width)


def laws() -> dict[str, Law]:
    spike = stats.Mixture([stats.Normal(mu=3, sigma=0.02), stats.Normal()], weights=[0.05, 0.95])
    ln2 = math.log(2)

    half = spike.pdf(np.linspace(2.999, 3.001, 2001)).max() / 2
    left, right = (optimize.brentq(lambda x: spike.pdf(x) - half, 3, end) for end in (2.9, 3.1))

    def comb_pdf(x: Any) -> Any:
        return np.where(np.abs(x) < 2.25, (1 + 0.9 * np.cos(4 * np.pi * x)) / 4.5, 0)

    def comb_cdf(x: Any) -> Any:
        x = np.clip(x, -2.25, 2.25)
        return 0.5 + (x + 0.9 * np.sin(4 * np.pi * x) / (4 * np.pi)) / 4.5

    comb = lt.Process.from_density(comb_pdf, 1, 0.05, 0.5)
    comb_width = math.acos(-0.05 / 0.9) / (4 * math.pi)
    return {
        "smooth": _scipy(stats.norm(), 0, math.sqrt(2 * ln2)),
        "many peaks": Law(comb, comb_pdf, comb_cdf, [-2.25, 0, 2.25], 0, comb_width),
        "spike": _scipy(spike, 3, (right - left) / 2, 0, 2.9, 3.1),
        "cusp": _scipy(stats.laplace(), 0, ln2),
        "peak at a wall": _scipy(stats.expon(), 0, ln2 / 2),
        "flat, walled": _scipy(stats.uniform(-1, 2), 0, 1),
        "heavy tail": _scipy(stats.t(2.2), 0, math.sqrt(2.2 * (2 ** (1 / 1.6) - 1))),
        "skewed": _scipy(stats.lognorm(1), math.exp(-1), math.sinh(math.sqrt(2 * ln2)) / math.e),
    }


def judge(results: list[Any], read: Callable[[Any], Any], truth: Any) -> Cell:
    silent = []
    for result in results:
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            covered = np.abs(read(result) - truth) <= 1.96 * read(result.error) + 1e-12
        if not any(issubclass(note.category, UserWarning) for note in notes):
            silent.append(np.ravel(covered))
    if not silent:
        return Cell(math.nan, 1.0)
    # Each argument of a simulated statistic must hold by itself.
    share = np.mean(silent, axis=0).min() if len(results) > 1 else np.mean(silent)
    return Cell(float(share), 1 - len(silent) / len(results))


def faults(law: str, cells: dict[str, Cell], least: float = LEAST_COVERED) -> list[str]:
    """The cells of a column that fail."""
    found = []
    for name, cell in cells.items():
        if cell.covered < least:
            found.append(f"{law}, {name}: only {cell.covered:.1%} of the silent calls cover")
        if cell.warned > 0.5 and (law, name.partition(": ")[2]) not in WARNS_FOR_CAUSE:
            found.append(f"{law}, {name}: {cell.warned:.0%} of the calls warn")
    return found


def shared_checks(law: Law) -> dict[str, Check]:
    x, width = law.quantile(_P), law.half_width
    # At a wall the density has two values, so it is read just inside.
    at = np.sort(np.append(x, law.peak + 0.01 * width * (law.peak == law.marks[0])))
    binned = (law.cdf(at + width / 2) - law.cdf(at - width / 2)) / width
    return {
        "mean": (lambda r: r.moment(1), law.mean(lambda x: x)),
        "second moment": (lambda r: r.moment(2), law.mean(lambda x: x * x)),
        "⟨√abs(x)⟩": (lambda r: r.moment(0.5, absolute=True), law.mean(lambda x: abs(x) ** 0.5)),
        "cdf": (lambda r: r.cdf(x), _P),
        "density": (lambda r: r.density(at), law.pdf(at)),
        "density in bins": (lambda r: r.density(at, width), binned),
        "quantile": (lambda r: r.quantile(_P), x),
        "half-width": (lambda r: r.half_width(), width),
        "distance, at ρ*": (lambda r: r.distance(), 0),
    }


def column(law: Law, paths: int, repeats: int) -> Iterator[tuple[str, Cell]]:
    """At t = 0 from a stationary start the law is known, and only the statistics are on trial."""
    table, checks = lt.build(law.process, tol=0.03), shared_checks(law)
    seeds = np.random.default_rng(int(1e6 * law.half_width)).integers(2**62, size=repeats).tolist()
    runs = [lt.simulate(table, "stationary", [0], paths, seed) for seed in seeds]
    yield from ((f"Run: {name}", judge(runs, *check)) for name, check in checks.items())
    u = np.linspace(0, 1, 20_001)[1:-1]
    bent = law.quantile(u ** (1 / _BEND))
    starts = (np.interp(np.random.default_rng(seed).random(paths), u, bent) for seed in seeds)
    runs = [lt.simulate(table, x0, [0], paths) for x0 in starts]
    yield "Run: distance, off ρ*", judge(runs, lambda r: r.distance(), np.max(u - u**_BEND))

    edges = law.quantile(_P)
    more: dict[str, Any] = {"bins": edges, "functions": {"cos": np.cos}}
    sums = [lt.accumulate(table, "stationary", [0], paths, seed, **more) for seed in seeds]
    yield "Summary: second moment", judge(sums, *checks["second moment"])
    with warnings.catch_warnings(action="ignore", category=integrate.IntegrationWarning):
        cosine = law.mean(math.cos)
    yield "Summary: mean of cos x", judge(sums, lambda r: r.mean("cos"), cosine)
    yield "Summary: cdf", judge(sums, lambda r: r.cdf(), _P)
    yield "Summary: density", judge(sums, lambda r: r.density(), np.diff(_P) / np.diff(edges))

    solved = [lt.solve(law.process, "stationary", [0])]
    yield from ((f"Solution: {name}", judge(solved, *check)) for name, check in checks.items())


def in_time(paths: int, repeats: int) -> Iterator[tuple[str, Cell]]:
    """Statistics that need a motion, for free flights."""
    table, seeds = lt.build(lt.Process("free", 1, 0.1, 1)), range(repeats)
    runs = [lt.simulate(table, 0.0, [1, 2, 3], paths, seed) for seed in seeds]
    correlation = np.sqrt(1 / np.array([1, 2, 3]))
    yield "Run: autocorrelation", judge(runs, lambda r: r.autocorrelation(), correlation)
    msd = 1.8 / math.pi * np.array([1, 2])
    yield "Run: time-averaged msd", judge(runs, lambda r: r.time_averaged_msd([1, 2]), msd)

    # No jump fits into this interval, so the exit is the first jump.
    rate, t = 18 / math.pi, np.array([0.002, 0.2, 0.9])
    exits = [lt.first_passage(table, 0.0, (-0.05, 0.05), 9, paths, seed) for seed in seeds]
    yield "Exits: mean", judge(exits, lambda r: r.mean(), 1 / rate)
    yield "Exits: survival", judge(exits, lambda r: r.survival(t), np.exp(-rate * t))
    exits = [lt.first_passage(table, 0.0, (-0.05, 0.05), 0.2, paths, seed) for seed in seeds]
    restricted = -math.expm1(-0.2 * rate) / rate
    yield "Exits: restricted mean", judge(exits, lambda r: r.restricted_mean(), restricted)

    x, true = np.array([0, 0.3, -0.6, 0.9]), lt.Process("free", 1.5, 0, math.inf)
    solved, getoor = [lt.solve_exits(true, x, (-1, 1))], (1 - x**2) ** 0.75 / math.gamma(2.5)
    yield "ExitSolution: mean", judge(solved, lambda r: r.mean(), getoor)
    yield "ExitSolution: decay rate", judge(solved, lambda r: r.decay_rate(), 1.5975)
    linear = lt.Process.from_rates("exp(-(0.5x + z)^2 / 2) / sqrt(2pi)", 0, math.inf)
    modes = [lt.relaxation_modes(linear, 4)]
    yield "Modes: rates", judge(modes, lambda r: r.rates, 1 - 0.5 ** np.arange(1, 5))
    q = np.array([0.3, 1, 1.3, 1.45])
    stable = special.gamma(1 - q / 1.5) / special.gamma(2 - q) / np.sinc((1 - q) / 2) * 2 / np.pi
    yield (
        "Solution: moments of a stable law",
        judge(
            [lt.solve(true, 0.0, [1])],
            lambda r: np.ravel([r.moment(order, absolute=True) for order in q]),
            stable,
        ),
    )


def _shown(cell: Cell) -> str:
    if cell.warned == 1:
        return "warns"
    return f"{100 * cell.covered:.0f}" + f" ({100 * cell.warned:.2g} warn)" * (cell.warned > 0)


def exits(seeds: range) -> None:
    found = []
    for seed in seeds:
        found.append(last := outcome(seed, 100_000))
        print(f"{seed}: {last.name}: off by {last.off:+.2%} ± {last.error:.2%}", flush=True)
    covered, wrong = np.mean([o.covered for o in found]), sum(o.wrong for o in found)
    print(f"{covered:.1%} are covered, and {wrong} are off by both 1 % and four errors.")
    whole = [o for o in found if o.paths == 100_000]
    print(f"{len(whole)} had all paths; the worst is off by {max(abs(o.off) for o in whole):.2%}.")
    raise SystemExit(int(covered < LEAST_COVERED or wrong > 0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=600)
    parser.add_argument("--exits", type=int, metavar="SEED", help="try 200 first passages instead")
    options = parser.parse_args()
    if options.exits is not None:
        return exits(range(options.exits, options.exits + 200))
    size = options.paths, options.repeats
    columns = {name: dict(column(law, *size)) for name, law in laws().items()}
    print(f"| % covered | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    for name in columns["smooth"]:
        print(f"| {name} | {' | '.join(_shown(cells[name]) for cells in columns.values())} |")
    moving = dict(in_time(*size))
    print("\n| % covered | free flights and linear rates |\n|---|---|")
    print("\n".join(f"| {name} | {_shown(cell)} |" for name, cell in moving.items()))
    columns["in time"] = moving
    failed = [fault for law, cells in columns.items() for fault in faults(law, cells)]
    print("", *failed or ["No cell fails."], sep="\n")
    raise SystemExit(int(bool(failed)))


if __name__ == "__main__":
    main()
