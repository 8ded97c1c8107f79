"""Random problems with a drive, a switch, a reset or a search: the sampler against the solver.

python benchmarks/driven_problems.py FIRST_SEED COUNT [KIND ...]

A seed draws a landscape and a model as for the invariances, and may pose them in other units or
with a distant wall. Rates and frequencies are 0.01 to 100 times those of the well at the start. The
verdicts are those of the invariances. The command fails if one is WRONG or an ERROR.
"""

import collections
import math
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import invariances
import numpy as np
from invariance_cases import Case, LangevinCase, case_of
from invariance_questions import Answer, Estimate, TooSlow, _arcs, _places, _share
from invariances import Outcome, Reply
from scipy import stats

import levytab as lt
from levytab._checks import Array
from levytab._kinds.of import kind_of
from levytab._process.resetting import states_of

_DECADES = 2  # of a rate, on each side of the well's own
_WATCHED = 3  # times the longer of the relaxation and the wait for the drive
_ON_A_LATTICE = 6  # relaxation times; the solver follows the x of a `Process` for 20 periods
_EVENTS = 1.5e7  # in a run; under a second
_MOST_EVENTS = 3e10  # with the fewest paths; some minutes
_STAGED_TOL = 1e-2  # of a `Process` with a t, whose many tables take minutes at the default
_FEWEST_PATHS, _MOST_PATHS = 300, 30_000
_COST_OF_AN_EXIT = 3  # times the table's rate, as jumps get shorter near an end
_SHARES = np.array([0.07, 0.31, 1])  # of the duration, at which a law or a survival is read
_PHASES = 16  # in a cycle, from which the response is found
_PERIODS = np.arange(-400, 401)  # no walker gets further

Random = np.random.Generator


@dataclass(frozen=True)
class Problem:
    name: str
    case: Case
    make: Callable[[], Any]  # the model
    duration: float
    question: str
    region: Any = None
    sink: str | None = None


class Moving(NamedTuple):
    """A model that is not plain."""

    name: str
    make: Callable[[], Any]
    wait: float  # for its slowest clock
    settles: bool = True  # whether a start in its stationary law of x is all of its state


def _rate(case: Case, rng: Random) -> float:
    return float(f"{10 ** rng.uniform(-_DECADES, _DECADES) / case.time:.3g}")


def _changed(case: Case, phi: str, force: str, **span: Any) -> Case:
    """Each text has {} for the case's own."""
    own = case.landscape
    new = own._replace(phi=phi.format(own.phi), force=force.format(own.force))
    return replace(case, landscape=new, **span)


def _pushed(case: Case, rng: Random, course: str, **span: Any) -> Case:
    push = f"{rng.uniform(0.3, 1.5) / case.landscape.width:.3g} * {course}"
    return _changed(case, f"({{}}) - u * {push}", f"({{}}) + {push}", **span)


def _scaled(case: Case, factor: str, **span: Any) -> Case:
    return _changed(case, f"({factor}) * ({{}})", f"({factor}) * ({{}})", **span)


def drive(case: Case, rng: Random) -> Moving:
    omega, own = _rate(case, rng), case.landscape
    cycle, angle = 2 * math.pi / omega / case.time, f"({omega} t)"
    until = _duration(case, 1 / omega) / case.time * (1 + 1e-9)  # whatever the rounding
    shape = rng.choice(["push", "breathing", "wave", "ramp"])
    if shape == "push":
        driven = _pushed(case, rng, f"cos{angle}", cycle=cycle)
    elif shape == "breathing":
        driven = _scaled(case, f"1 + {rng.uniform(0.2, 0.7):.2f} sin{angle}", cycle=cycle)
    elif shape == "wave":
        k = math.pi if own.period else round(1 / own.width, 2)
        height, wave = round(rng.uniform(0.3, 1), 2), f"({k} u - {angle})"
        terms = f"({{}}) + {height} cos{wave}", f"({{}}) + {height * k} sin{wave}"
        driven = _changed(case, *terms, cycle=cycle)
    else:
        driven = _pushed(case, rng, f"tanh({angle} - 1)", until=until)
    name = f"{shape} at {omega * case.time:.2g}"
    return Moving(name, driven.model, (1 if driven.until else math.pi) / omega, not driven.until)


def _other_state(case: Case, rng: Random) -> Case:
    change = rng.integers(3)
    if change == 0:
        return _pushed(case, rng, str(rng.choice([-1, 1])))
    if change == 1:
        return _scaled(case, "0" if case.landscape.period else f"{rng.uniform(0.1, 0.6):.2f}")
    if isinstance(case, LangevinCase):
        return replace(case, sigma=case.sigma * round(rng.uniform(0.5, 1.6), 2))
    return replace(case, mu=round(float(np.clip(case.mu + rng.uniform(-0.2, 0.2), 0.6, 1.8)), 2))


def switching(case: Case, rng: Random) -> Moving:
    states = [case, *(_other_state(case, rng) for _ in range(rng.choice([1, 1, 2])))]
    rates = _rate(case, rng) * rng.uniform(0.6, 1.6, len(states)).round(2)
    scheduled = rng.random() < 0.5
    clock: Any = {"durations": 1 / rates} if scheduled else {"rates": rates}

    def make() -> lt.Switching:
        return lt.Switching([state.model() for state in states], **clock)  # type: ignore[arg-type]

    name = f"{len(states)} {'in turn' if scheduled else 'at random'} at {rates[0] * case.time:.2g}"
    return Moving(name, make, float(1 / rates.min()), scheduled)


def _plain(case: Case, _: Random) -> Moving:
    return Moving("plain", case.model, 0)


def resetting(case: Case, rng: Random) -> Moving:
    inner = (_plain, _plain, _plain, drive, switching)[rng.integers(5)](case, rng)
    rate, own = _rate(case, rng), case.landscape
    low, high = case.interval(own.start + own.width * np.array([-0.4, rng.uniform(0, 0.8)]))
    spread = rng.random() < 0.3
    to = stats.uniform(low, high - low) if spread else float(rng.choice([_start(case), high]))
    name = f"{inner.name}, reset to a {'law' if spread else 'point'} at {rate * case.time:.2g}"
    wait = inner.wait if "ramp" in inner.name else max(inner.wait, 1 / rate)
    settles = inner.settles and not own.period
    return Moving(name, lambda: lt.Resetting(inner.make(), rate, to), wait, settles)


def _moving_problem(draw: Callable[[Case, Random], Moving], case: Case, rng: Random) -> Problem:
    moving, own = draw(case, rng), case.landscape
    question = str(rng.choice(["law", "law", "exits", "stationary" if moving.settles else "law"]))
    region = case.interval(own.start + own.width * rng.uniform([-2.5, 1], [-1, 2.5]))
    duration = _duration(case, moving.wait)
    if question == "law" and own.period and not case.settles:
        duration = min(duration, _ON_A_LATTICE * case.time)
    return Problem(f"{moving.name}: {question}", case, moving.make, duration, question, region)


def _search(case: Case, rng: Random) -> Problem:
    moving = (_plain, _plain, resetting, drive, switching)[rng.integers(5)](case, rng)
    own, shape = case.landscape, rng.choice(["target", "sink", "both"])
    place = own.start + own.width * rng.uniform(1, 1.8)
    reach = own.width * 10 ** rng.uniform(-2.5, -0.8)
    terms = [f"abs(u - {place:.4g}) > {reach:.3g}"] * (shape != "sink")
    terms += [f"abs(u - {own.start}) < {2.3 * own.period}"] if own.period else []
    rate, wide = _rate(case, rng), own.width * rng.uniform(0.1, 1)
    sinks = (
        f"{rate} exp(-((u - {own.start - own.width / 2:.4g}) / {wide:.3g})^2)",
        f"{rate} (1 + cos(u / {wide:.3g}))",
        f"where(u < {own.start - own.width / 3:.4g}, {rate}, 0)",
    )
    sink = None if shape == "target" else case.in_x(sinks[rng.integers(3)])
    region = case.in_x(" and ".join(terms)) or None
    duration = _duration(case, moving.wait or (1 / rate if sink else 0))
    return Problem(f"{moving.name}: {shape}", case, moving.make, duration, "exits", region, sink)


KINDS: dict[str, Callable[[Case, Random], Problem]] = {
    "drive": lambda case, rng: _moving_problem(drive, case, rng),
    "switching": lambda case, rng: _moving_problem(switching, case, rng),
    "resetting": lambda case, rng: _moving_problem(resetting, case, rng),
    "search": _search,
}


def problem_of(kind: str, seed: int) -> Problem:
    case, rng = case_of(seed), np.random.default_rng([seed, *kind.encode()])
    posing = rng.random()
    if posing < 0.25:
        case = invariances.in_other_units(case, rng).case
        case = replace(case, name=f"{case.name}, in other units")
    elif posing < 0.45 and not case.landscape.period:
        case = invariances.with_a_distant_wall(case, rng).case
        case = replace(case, name=f"{case.name}, with a distant wall")
    return KINDS[kind](case, rng)


def _duration(case: Case, wait: float) -> float:
    return _WATCHED * max(case.time, wait)


def _start(case: Case) -> float:
    return float(case.x(case.landscape.start))


def table_of(model: Any, coarsen: Any) -> lt.Table:
    staged = isinstance(states_of(model)[0], lt.Process) and states_of(model)[0]._driven
    how: Any = {"tol": _STAGED_TOL} if staged else {}
    return lt.build(model, coarsen=coarsen, progress=False, **how)


def _table_and_paths(problem: Problem, cost: float = 1) -> tuple[lt.Table, int]:
    table = table_of(problem.make(), problem.case.coarsen)
    jumps = kind_of(table).bulk_rate * problem.duration * cost
    if jumps * _FEWEST_PATHS > _MOST_EVENTS:
        raise TooSlow(f"too slow to be sampled here: a path makes {jumps:.1e} jumps")
    return table, int(np.clip(_EVENTS / jumps, _FEWEST_PATHS, _MOST_PATHS))


def _sampled_cdf(case: Case, positions: Array, table: lt.Table) -> Answer:
    u, period = (positions[:, :, None] - case.origin) / case.length, case.landscape.period
    wrapped = {"wrapped law": _share(u % period <= _arcs(period))} if period else {}
    found = {"law": _share(u <= _places(case))} | wrapped
    error = table.tol * (table.tol == _STAGED_TOL)
    return {name: own._replace(error=error) for name, own in found.items()}


def _solved_cdf(case: Case, solution: Any) -> Answer:
    period, error = case.landscape.period, solution._cdf_error
    found = {"law": Estimate(solution.cdf(case.x(_places(case))), error=error)}
    if not period:
        return found
    turns = np.append(0, _arcs(period))[:, None] + period * _PERIODS
    turns = turns - period * round(case.origin / case.length / period) * (not solution.period)
    below = solution.cdf(case.x(turns).ravel()).reshape(-1, *turns.shape)
    wrapped = Estimate((below[:, 1:] - below[:, :1]).sum(axis=2), error=2 * error)
    return {"wrapped law": wrapped} | (found if solution.period else {})


def sampled_law(problem: Problem) -> Answer:
    table, paths = _table_and_paths(problem)
    run = lt.simulate(table, _start(problem.case), problem.duration * _SHARES, paths, seed=1)
    return _sampled_cdf(problem.case, run.positions, table)


def solved_law(problem: Problem) -> Answer:
    case, times = problem.case, problem.duration * _SHARES
    return _solved_cdf(case, lt.solve(problem.make(), _start(case), times))


def _landings(case: Case) -> Array:
    return case.x(case.landscape.start + case.landscape.width * np.linspace(-3.01, 3, 13))


def sampled_exits(problem: Problem) -> Answer:
    (table, paths), case = _table_and_paths(problem, _COST_OF_AN_EXIT), problem.case
    exits = lt.first_passage(
        table, _start(case), problem.region, problem.duration, paths, seed=1, sink=problem.sink
    )
    found = {"survival": _share(exits.times[:, None] > problem.duration * _SHARES)}
    if exits.exited.all():
        found["mean"] = Estimate(np.array(exits.mean()), exits.error.mean(), relative=True)
        found["landing"] = _share(exits.positions[:, None] <= _landings(case))
    return found


def solved_exits(problem: Problem) -> Answer:
    case, times = problem.case, problem.duration * _SHARES
    exits: Any = lt.solve_exits(problem.make(), _start(case), problem.region, sink=problem.sink)
    survival = exits.survival(times)
    found = {"survival": Estimate(survival, error=exits.error.survival(times).max())}
    if survival[-1] < 1 / _MOST_PATHS and exits._no_mean is None:
        y = _landings(case)
        found["mean"] = Estimate(exits.mean(), error=exits.error.mean(), relative=True)
        found["landing"] = Estimate(exits.landing_cdf(y), error=exits.error.landing_cdf(y).max())
    return found


def settled(problem: Problem) -> tuple[Answer, Answer]:
    """Sampled and solved. Walkers that start in the solved state must stay in it."""
    case, state = problem.case, lt.stationary(model := problem.make())
    cycles = math.ceil(problem.duration / model.cycle) if model.cycle else 1
    span = cycles * model.cycle if model.cycle else problem.duration
    times = span - (model.cycle or span) * np.linspace(1, 0, _PHASES + 1)
    solution = state.at(times) if model.cycle else state._at(times)
    table, paths = _table_and_paths(replace(problem, duration=span))
    x0 = solution.quantile((np.arange(paths) + 0.5) / paths)[0]
    run = lt.simulate(table, x0, times, paths, seed=1)
    sampled, solved = _sampled_cdf(case, run.positions, table), _solved_cdf(case, solution)
    if model.period:
        ways = (run.positions[:, -1] - x0) / case.length
        scale = span / case.length
        sampled["way"] = Estimate(ways.mean(), ways.std() / math.sqrt(paths))
        solved["way"] = Estimate(state.velocity() * scale, error=state.error.velocity() * scale)
    if problem.name.startswith("push"):
        sampled["response"], solved["response"] = (
            _response(own, case.length * case.landscape.width, own is run) for own in (run, state)
        )
    return sampled, solved


def _response(result: Any, width: float, sampled: bool) -> Estimate:
    size, phase = result.amplitude() / width, result.phase()
    error = result.error.amplitude() / width + size * result.error.phase()
    parts = size * np.array([math.cos(phase), math.sin(phase)])
    return Estimate(parts, error * sampled, error * (not sampled))


QUESTIONS: dict[str, Callable[[Problem], tuple[Answer, Answer]]] = {
    "law": lambda problem: (sampled_law(problem), solved_law(problem)),
    "exits": lambda problem: (sampled_exits(problem), solved_exits(problem)),
    "stationary": settled,
}


def outcome(problem: Problem) -> Outcome:
    answers: tuple[Answer | Exception, Answer | Exception]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answers = QUESTIONS[problem.question](problem)
        except Exception as error:
            answers = {}, error
    said = [str(warning.message) for warning in caught]
    return invariances.judged(Reply(answers[0], said), Reply(answers[1], []))


def main() -> None:
    (first, count), kinds = map(int, sys.argv[1:3]), sys.argv[3:] or KINDS
    totals = {kind: collections.Counter[str]() for kind in kinds}
    for seed in range(first, first + count):
        for kind in kinds:
            began, problem = time.process_time(), problem_of(kind, seed)
            verdict, account = outcome(problem)
            totals[kind][verdict] += 1
            took, case = time.process_time() - began, problem.case
            print(f"{seed} {kind}: {case.name}, mu={case.mu:g}; {problem.name}")
            print(f"    {verdict:7} {took:4.1f} s  {account[:240]}", flush=True)
    for kind, verdicts in totals.items():
        print(f"{kind:10} {invariances._counted(verdicts)}")
    sys.exit(any(own["WRONG"] + own["ERROR"] for own in totals.values()))


if __name__ == "__main__":
    main()
