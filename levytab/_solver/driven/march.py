"""Steps in time for a generator that changes, by an implicit Runge–Kutta method of fourth order.

It is the diagonally implicit half of ARK4(3)6L of Kennedy and Carpenter (Appl. Numer. Math. 44
(2003) 139). It damps whatever is too fast for a step, and stays accurate when a drive is so slow
that the law only follows it. A method of third order within it measures the error of each step.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._errors import Unresolved
from levytab._solver import propagate
from levytab._solver.driven.equation import Equation
from levytab._solver.driven.space import Level
from levytab._solver.driven.timing import Stage

_GAMMA = 1 / 4
_TIMES = 0, 1 / 2, 83 / 250, 31 / 50, 17 / 20, 1
_EARLIER = (
    (1 / 4,),
    (8611 / 62500, -1743 / 31250),
    (5012029 / 34652500, -654441 / 2922500, 174375 / 388108),
    (15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912),
    (82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211),
)
_WEIGHTS = np.array([*_EARLIER[-1], _GAMMA])
_THIRD_ORDER = np.array(
    [
        4586570599 / 29645900160,
        0,
        178811875 / 945068544,
        814220225 / 1159782912,
        -3700637 / 11593932,
        61727 / 225920,
    ]
)

_TOLERANCE = 2e-5  # of the CDF in a step, at a fineness of 1
_DOUBLING = 1 / 24  # of the tolerance; with less error, a step twice as long will pass
_FIRST_SLOPE = 2.0**-20  # of a step: the implicit one that gives the slope at the start of a stage
_SHORTEST = 2.0**-9  # of the time to the first answer: the errors of so short a step die away
_OF_A_PULSE = 1 / 8  # of the closest marks, so that a step can close in on the flank of a pulse
_INSIDE = 1e-9  # of a stage, so that its ends are on the right side of a jump in time
_MOST_STEPS = 20_000


class Node(NamedTuple):
    """A term in the integral of the law over a step."""

    weight: float
    time: float
    level: Level
    mass: Array


class Step(NamedTuple):
    stage: Stage
    start: float
    length: float
    nodes: list[Node]
    slopes: tuple[Array, Array]  # at its ends

    @property
    def end(self) -> Array:
        return self.nodes[-1].mass

    def at(self, t: float, column: int | slice = slice(None)) -> Array:
        """The masses in between, by a cubic."""
        s, h = (t - self.start) / self.length, self.length
        first, last = self.nodes[0].mass[:, column], self.end[:, column]
        bend = (1 - s) * h * self.slopes[0][:, column] - s * h * self.slopes[1][:, column]
        return first + s**2 * (3 - 2 * s) * (last - first) + s * (1 - s) * bend


def inside(stage: Stage, t: float) -> float:
    """The time whose generator stands for t."""
    first, last = stage.marks[[0, -1]]
    margin = _INSIDE * (last - first)
    return float(first if stage.constant else min(max(t, first + margin), last - margin))


def _implicit(
    level_at: Callable[[float], Level], t: float, length: float
) -> tuple[Level, Callable[[Array], Array]]:
    level = level_at(t)
    total = 1 + length * (level.among.sum(axis=1) + level.exits)
    if not np.isfinite(total).all():
        raise Unresolved(f"the landscape is undefined at t={t:g} where walkers may go")
    # Each row is divided by its own rates, since those span many orders of magnitude.
    sizes = np.maximum(np.abs(total), 1)
    matrix = level.among * (-length / sizes[:, None])
    np.fill_diagonal(matrix, total / sizes)
    solve = propagate.factorise(matrix, by_rows=True)
    return level, lambda mass: solve(mass, transposed=True) / sizes[:, None]


class _Stepper:
    """In a constant stage, steps of one length share a factorisation."""

    def __init__(self, equation: Equation, stage: Stage) -> None:
        self.stage = stage
        self.level = functools.lru_cache(maxsize=1)(functools.partial(equation.level, stage))
        self.implicit = functools.lru_cache(maxsize=2)(functools.partial(_implicit, self.level))

    def solved(self, t: float, length: float, mass: Array) -> tuple[Level, Array]:
        """The masses after an exponential time of this mean, under the generator of the time t."""
        level, solve = self.implicit(inside(self.stage, t), float(f"{length:.12g}"))
        return level, solve(mass)

    def first(self, mass: Array, length: float) -> tuple[Node, Array]:
        t, tiny = self.stage.marks[0], _FIRST_SLOPE * length
        level, moved = self.solved(t, tiny, mass)
        return Node(0, t, level, moved), (moved - mass) / tiny

    def step(
        self, mass: Array, first: Node, slope: Array, t: float, length: float, probe: Array
    ) -> tuple[Step, float]:
        """With its error in the CDF of the mixture `probe` of the columns."""
        nodes, slopes = [first._replace(weight=_WEIGHTS[0] * length)], [slope]
        for share, earlier, weight in zip(_TIMES[1:], _EARLIER, _WEIGHTS[1:], strict=True):
            known = mass.copy()
            for factor, own in zip(earlier, slopes, strict=True):
                known += (length * factor) * own
            level, found = self.solved(t + share * length, _GAMMA * length, known)
            slopes.append((found - known) / (_GAMMA * length))
            nodes.append(Node(weight * length, t + share * length, level, found))
        error = length * (_WEIGHTS - _THIRD_ORDER) @ np.array([own @ probe for own in slopes])
        # The method of third order does not damp what is too fast, so that is taken out.
        error = self.solved(t + length, _GAMMA * length, error[:, None])[1]
        found_step = Step(self.stage, t, length, nodes, (slope, slopes[-1]))
        return found_step, float(np.abs(np.cumsum(error)).max())


def steps(
    equation: Equation, mass: Array, probe: Array | None = None, first: float = np.inf
) -> Iterator[Step]:
    """Through all stages, for masses by state and column. `first` is the earliest time of use."""
    probe = np.full(mass.shape[1], 1 / mass.shape[1]) if probe is None else probe
    tolerance, count = _TOLERANCE / equation.fineness**4, 0
    for stage in equation.stages:
        stepper, marks = _Stepper(equation, stage), stage.marks
        shortest = _SHORTEST * min(marks[1] - marks[0], first) / equation.fineness
        shortest = min(shortest, _OF_A_PULSE * np.diff(marks).min())
        node, slope = stepper.first(mass, min(marks[1] - marks[0], first))
        halvings = 0  # of the time between two marks
        for begin, end in itertools.pairwise(marks):
            done = 0.0  # as a share, which is exact in binary
            while done < 1:
                length = (end - begin) / 2**halvings
                now = begin + done * (end - begin)
                step, error = stepper.step(mass, node, slope, now, length, probe)
                if (count := count + 1) > _MOST_STEPS or np.isnan(error):
                    raise Unresolved(f"the solver cannot follow the drive past t={now:g}; simulate")
                if error > tolerance and length > shortest:
                    halvings += max(1, min(int(np.log2(error / tolerance) / 3), 4))
                    continue
                yield step
                mass, node, slope = step.end, step.nodes[-1], step.slopes[1]
                done += 0.5**halvings
                settled = error < _DOUBLING * tolerance or length <= shortest / 2
                if halvings and settled and done % 0.5 ** (halvings - 1) == 0:
                    halvings -= 1
