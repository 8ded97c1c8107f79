"""The questions that are asked of an equation, whether its generator is constant or repeats.

Over one cycle, walkers move by a fixed matrix of probabilities. That is a chain like any other, so
the state that repeats and the mean exit time each take one solution, however fast the drive is.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from levytab._checks import Array
from levytab._solver import propagate
from levytab._solver.chain import Chain
from levytab._solver.driven import march
from levytab._solver.driven.equation import Equation
from levytab._solver.driven.march import Step
from levytab._solver.driven.timing import Stage

_FEW_CYCLES = 3  # that are cheaper to step through than to find the matrix of one
_SQUARED_STEPS = 100  # in a constant stage, at least, at a fineness of 1
_GONE = 1e-14  # the share of walkers that is as good as none

# By state and column, at a time of a stage.
Rates = Callable[[Stage | None, float], Array]


class Passage(NamedTuple):
    """What happens to masses, by state and column, in one cycle or up to the last time."""

    end: Array
    spent: Array  # the time in each state
    lost: Array  # by column, like the next two
    travelled: Array
    harmonics: Array  # ∫ exp(iωt) dt times x, and times the velocity
    duration: float
    omega: float

    @classmethod
    def of(cls, equation: Equation, steps: Iterable[Step]) -> "Passage":
        omega, x = 2 * math.pi / (equation.cycle or math.inf), equation.space.x
        spent = sums = harmonics = np.zeros(1)
        for step in steps:
            for weight, t, level, mass in step.nodes:
                own = weight * np.array([level.exits, level.speed, x]) @ mass
                spent, sums = spent + weight * mass, sums + own
                harmonics = harmonics + np.exp(1j * omega * t) * own[[2, 1]]
        return cls(step.end, spent, sums[0], sums[1], harmonics, step.start + step.length, omega)

    def then(self, later: "Passage") -> "Passage":
        """`later` is from each state, and counts its time from 0."""
        turned = np.exp(1j * self.omega * self.duration) * later.harmonics
        return Passage(
            later.end @ self.end,
            self.spent + later.spent @ self.end,
            self.lost + later.lost @ self.end,
            self.travelled + later.travelled @ self.end,
            self.harmonics + turned.real @ self.end + 1j * (turned.imag @ self.end),
            self.duration + later.duration,
            self.omega,
        )

    @classmethod
    def through(cls, equation: Equation, stage: Stage) -> "Passage":
        """From each state, through a constant stage: one short step, doubled again and again."""
        doublings = max(math.ceil(math.log2(_SQUARED_STEPS * equation.fineness)), 0)
        short = stage._replace(marks=np.array([0, np.ptp(stage.marks) / 2**doublings]))
        once = replace(equation, stages=[short])
        found = cls.of(once, march.steps(once, np.eye(equation.size), np.zeros(equation.size)))
        for _ in range(doublings):
            found = found.then(found)
        return found


@dataclass(frozen=True, eq=False)
class Cycle:
    equation: Equation
    probe: Callable[[], Array]  # a law like those that it will act on, which chooses the steps

    @cached_property
    def passage(self) -> Passage:
        """From each state."""
        equation = self.equation
        if equation.stages[0].constant:
            return reduce(Passage.then, (Passage.through(equation, own) for own in equation.stages))
        probe = self.probe()
        steps = march.steps(equation, np.eye(equation.size), probe / probe.sum())
        return Passage.of(equation, steps)

    @cached_property
    def chain(self) -> Chain:
        """Its unit of time is a cycle."""
        among = self.passage.end.T.copy()
        np.fill_diagonal(among, 0)
        return Chain(among, self.passage.lost, self.equation.homes)

    def after(self, cycles: Array, mass: Array) -> Array:
        """Each column after its own whole number of cycles."""
        chain, mass = self.chain, mass.copy()
        among, lost = chain.among, chain.lost
        while cycles.any():
            # The diagonal is what the others leave, so that no squaring loses a walker by rounding.
            matrix = among + np.diag(1 - among.sum(axis=1) - lost)
            cycles, odd = np.divmod(cycles, 2)
            mass[:, odd == 1] = matrix.T @ mass[:, odd == 1]
            if cycles.any():
                among, lost = matrix @ matrix, lost + matrix @ lost
                np.fill_diagonal(among, 0)
        return mass


def evolved(equation: Equation, start: Array, times: Array) -> Array:
    """By time, state and column, from masses by state and column."""
    if not equation.stages:
        return np.stack([_evolved_plainly(equation.chain, own, times) for own in start.T], axis=2)
    found = np.empty((times.size, *start.shape))
    cycles, phases = np.divmod(times, equation.cycle) if equation.cycle else (0 * times, times)
    first = times[times > 0].min(initial=np.inf)
    # A point start needs short steps, which the matrix of a cycle does not take.
    direct = 1 if cycles[-1] >= _FEW_CYCLES else int(cycles[-1]) + 1
    mass = start
    for turn in range(direct):
        own, more = cycles == turn, turn < cycles[-1]
        found[own], mass = within_a_cycle(equation, mass, phases[own], first, whole=more)
        first = np.inf
    if (later := cycles >= direct).any():
        found[later] = _much_later(equation, mass, cycles[later] - direct, phases[later])
    return found


def _much_later(equation: Equation, mass: Array, cycles: Array, phases: Array) -> Array:
    if not np.abs(mass).sum() > _GONE:
        return np.zeros((cycles.size, *mass.shape))
    counts, which = np.unique(cycles, return_inverse=True)
    width, cycle = mass.shape[1], Cycle(equation, lambda: mass.sum(axis=1))
    starts = cycle.after(np.repeat(counts, width), np.tile(mass, counts.size))
    return within_a_cycle(equation, starts, phases, np.inf, False, which * width, width)[0]


def within_a_cycle(
    equation: Equation,
    mass: Array,
    phases: Array,
    first: float = np.inf,
    whole: bool = False,
    columns: Array | None = None,
    width: int | None = None,
) -> tuple[Array, Array]:
    """The masses at each phase, in `width` columns from its own, and at the end if `whole`."""
    width = width or mass.shape[1]
    columns = np.zeros(phases.size, int) if columns is None else columns
    parts = [slice(own, own + width) for own in columns]
    found = np.array([mass[:, part] for part in parts]).reshape(phases.size, len(mass), width)
    waiting = [i for i in np.argsort(-phases) if phases[i] > 0]
    for step in march.steps(equation, mass, None, first) if waiting or whole else ():
        last = step.start + step.length >= equation.stages[-1].marks[-1] * (1 - 1e-12)
        while waiting and (last or phases[waiting[-1]] <= step.start + step.length):
            i = waiting.pop()
            found[i] = step.at(phases[i], parts[i])
        mass = step.end
        if not (waiting or whole):
            break
    return found, mass


def _evolved_plainly(chain: Chain, start: Array, times: Array) -> Array:
    def implicit_step(time: float) -> propagate.Solver:
        resolvent = chain.resolvent(1 / time)
        return lambda mass: resolvent.forward(mass / time)

    return propagate.evolve(implicit_step, start, times)


def gathered(equation: Equation, mass: Array, rates: Rates) -> Array:
    """By column of the masses and of the rates: the integral over a cycle, or to the last time."""
    sizes = np.abs(mass).sum(axis=0)
    probe, found = (sizes > 0) / (sizes + _GONE) / sizes.size, np.zeros(())
    constant: dict[int, Array] = {}
    for step in march.steps(equation, mass, probe):
        stage = step.stage
        if stage.constant and stage.model not in constant:
            constant[stage.model] = rates(stage, 0)
        for weight, t, _, own in step.nodes:
            if weight:
                at = (
                    constant[stage.model]
                    if stage.constant
                    else rates(stage, march.inside(stage, t))
                )
                found = found + weight * own.T @ at
    return found
