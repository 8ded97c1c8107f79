"""Random Brownian problems: the solver against quadrature and a tridiagonal eigenproblem.

python benchmarks/brownian_problems.py FIRST_SEED COUNT

Each problem asks for the stationary law, a mean exit time and the two slowest rates. An answer is
right within 1 % and within three stated errors. The command fails if one is WRONG or an ERROR.
"""

import collections
import math
import sys
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import brownian_references as reference
import numpy as np
from brownian_references import Line, Value

import levytab as lt
from levytab._checks import Array
from levytab._input import formula

SHARE, STATED_ERRORS = 0.01, 3
HIGHEST_BARRIER = 40  # kT
# From best to worst. "warned" is a miss with a warning, and "ERROR" is any exception but a refusal.
VERDICTS = "right", "warned", "refused", "ERROR", "WRONG"
_SHARES = np.array([0.02, 0.11, 0.27, 0.43, 0.62, 0.79, 0.93, 0.985])  # where the CDF is compared


class Shape(NamedTuple):
    """A landscape in units of kT and of its own length."""

    phi: str  # a formula in u
    span: tuple[float, float]  # its walls, or else ends beyond all walkers
    detail: float  # as in `Line`
    start: float
    exits: tuple[float, float]


def ripples(rng: np.random.Generator) -> Shape:
    width, height, waves, phase = rng.uniform([1, 0.3, 2, 0], [3, 3, 8, 6]).round(2)
    low, start, high = width * rng.uniform([-4, -1, 2], [-2, 1, 4])
    phi = f"(u / {width})^2 / 2 + {height} cos({waves} u + {phase})"
    return Shape(phi, (-16 * width, 16 * width), 0.5 / waves, start, (low, high))


def core(rng: np.random.Generator) -> Shape:
    """Lennard-Jones, held together by a spring."""
    depth, spring = rng.uniform([0.5, 0.5], [12, 8]).round(2)
    low, start, high = rng.uniform([0.96, 1.05, 1.5], [1, 1.3, 2.5])
    phi = f"where(u > 0, 4 * {depth} (u^-12 - u^-6) + {spring} (u - 1)^2 / 2, inf)"
    return Shape(phi, (0.5, 25), 0.01, start, (low, high))


def near_walls(rng: np.random.Generator) -> Shape:
    wall, slope, bend, bump = rng.uniform([1, -6, -2, 0], [2, 6, 3, 2]).round(2)
    low, start, high = rng.uniform([-0.95, -0.4, 0.5], [-0.5, 0.4, 0.95 * wall])
    phi = f"where(-1 <= u <= {wall}, {slope} u + {bend} u^2 + {bump} sin(3 u), inf)"
    return Shape(phi, (-1, wall), 0.05, start, (low, high))


def far_walls(rng: np.random.Generator) -> Shape:
    power, wall = rng.choice([1.5, 2, 4]), round(10 ** rng.uniform(2, 6))
    inside = rng.choice([f"u > -{wall}", f"abs(u) < {wall}"])
    low, high = np.array([-1, 1]) * rng.uniform(2, 20, 2) ** (1 / power)
    phi = f"where({inside}, abs(u)^{power}, inf)"
    return Shape(phi, (-25, 25), 0.02, rng.uniform(-1, 1), (low, high))


def narrow_well(rng: np.random.Generator) -> Shape:
    depth, place = rng.uniform([2, -1.5], [20, 1.5]).round(2)
    width = round(10 ** rng.uniform(-2.3, -1), 4)
    low, start, high = rng.uniform([-3.5, -1.5, 2], [-2, 1.5, 3.5])
    phi = f"u^2 / 2 - {depth} exp(-((u - {place}) / {width})^2 / 2)"
    return Shape(phi, (-15, 15), width, start, (low, high))


def two_wells(rng: np.random.Generator) -> Shape:
    tilt = round(rng.uniform(-2, 2), 2)
    barrier = round(rng.uniform(3, HIGHEST_BARRIER - abs(tilt)), 2)
    low, start, high = rng.uniform([-1.35, -1.1, 0], [-1.2, -0.8, 1])
    return Shape(f"{barrier} (u^2 - 1)^2 + {tilt} u", (-3, 3), 0.02, start, (low, high))


def three_wells(rng: np.random.Generator) -> Shape:
    tilt, bend = rng.uniform(-2, 2, 2).round(2)
    barrier = round(rng.uniform(3, HIGHEST_BARRIER - abs(tilt) - abs(bend)), 2)
    low, start, high = rng.uniform([-1.14, -1.05, -0.5], [-1.1, -0.9, 1])
    phi = f"{barrier} * 27 / 4 * u^2 (u^2 - 1)^2 + {tilt} u + {bend} u^2"  # its humps are 4/27 high
    return Shape(phi, (-2, 2), 0.01, start, (low, high))


SHAPES = ripples, core, near_walls, far_walls, narrow_well, two_wells, three_wells


class Problem(NamedTuple):
    """The model is in x = origin + length u, with times in units of 1 / rate. The rest is in u."""

    name: str
    model: lt.Langevin
    line: Line
    start: float
    interval: tuple[float, float]
    origin: float
    length: float
    rate: float

    def x(self, u: Array | float | tuple[float, float]) -> Array:
        return self.origin + self.length * np.asarray(u)


def problem(seed: int) -> Problem:
    rng, draw = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
    shape = draw(rng)
    low, high = shape.exits
    interval = [(-math.inf, high), (low, math.inf), (low, high)][rng.choice(3, p=[0.6, 0.2, 0.2])]
    origin, length, rate = 0.0, 1.0, 1.0
    if rng.random() < 0.6:
        length, rate, away = (float(f"{10 ** rng.uniform(-n, n):.3g}") for n in (6, 3, 2))
        origin = float(f"{rng.choice([-1, 0, 1]) * away * length:.3g}")
    constant = length**2 * rate
    diffusion = constant * rng.choice([0, 0.9])
    potential = f"{constant} ({shape.phi.replace('u', f'((x - {origin}) / {length})')})"
    model = lt.Langevin(potential, 2, math.sqrt(constant - diffusion), diffusion=diffusion)
    line = reference.trimmed(
        Line(formula.parse(shape.phi.replace("u", "x")), *shape.span, shape.detail)
    )
    return Problem(draw.__name__, model, line, shape.start, interval, origin, length, rate)


class Answer(NamedTuple):
    solved: Value
    exact: Value
    size: Array  # what the 1 % is of


def stationary_law(case: Problem) -> Answer:
    """The 1 % is of the smaller tail. The stated error of a law is the largest of its CDF."""
    points = reference.quantiles(case.line, _SHARES)
    exact = reference.stationary_cdf(case.line, points)
    law, x = lt.solve(case.model, "stationary", [0]), case.x(points)
    solved = Value(law.cdf(x)[0], law.error.cdf(x).max())
    return Answer(solved, exact, np.minimum(exact.value, 1 - exact.value))


def exit_time(case: Problem) -> Answer:
    exact = reference.mean_exit_time(case.line, case.start, case.interval)
    exits = lt.solve_exits(case.model, case.x(case.start), tuple(case.x(case.interval)))
    solved = Value(exits.mean() * case.rate, exits.error.mean() * case.rate)
    return Answer(solved, exact, exact.value)


def slowest_rates(case: Problem) -> Answer:
    exact, modes = reference.slowest_rates(case.line, 2), lt.relaxation_modes(case.model, 2)
    return Answer(Value(modes.rates / case.rate, modes.error.rates / case.rate), exact, exact.value)


QUESTIONS = {"law": stationary_law, "exit": exit_time, "rates": slowest_rates}


class Outcome(NamedTuple):
    verdict: str  # one of VERDICTS
    account: str


def judged(question: Callable[[Problem], Answer], case: Problem) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            solved, exact, size = question(case)
        except lt.Refusal as refusal:
            return Outcome("refused", str(refusal))
        except Exception as error:
            return Outcome("ERROR", repr(error))
    miss = np.abs(solved.value - exact.value)
    share = np.max(miss / size)
    errors = np.max(miss / (solved.error + exact.error / STATED_ERRORS))
    said = "".join(f"; {warning.message}" for warning in caught)
    right = share <= SHARE and errors <= STATED_ERRORS  # a NaN fails both
    verdict = "right" if right else "warned" if caught else "WRONG"
    return Outcome(verdict, f"off by {share:.1e}, {errors:.2g} stated errors{said}")


def outcomes(seed: int) -> dict[str, Outcome]:
    """By question."""
    case = problem(seed)
    return {name: judged(question, case) for name, question in QUESTIONS.items()}


def worst(found: dict[str, Outcome]) -> str:
    return max((outcome.verdict for outcome in found.values()), key=VERDICTS.index)


def main() -> None:
    first, count = map(int, sys.argv[1:])
    totals = collections.Counter[str]()
    for seed in range(first, first + count):
        began, found = time.perf_counter(), outcomes(seed)
        totals[worst(found)] += 1
        print(f"{seed} {worst(found)}: {problem(seed).name}, {time.perf_counter() - began:.0f} s")
        for name, (verdict, account) in found.items():
            print(f"    {name:5} {verdict:7} {account[:160]}", flush=True)
    print(", ".join(f"{totals[verdict]} {verdict}" for verdict in VERDICTS), f"of {count}")
    sys.exit(totals["WRONG"] + totals["ERROR"] > 0)


if __name__ == "__main__":
    main()
