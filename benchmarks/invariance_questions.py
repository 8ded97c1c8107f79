"""What the invariances ask of a case. Each answer is in the case's own u and relaxation time."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import invariance_drives as drives
import numpy as np
from invariance_cases import LEG, Case

import levytab as lt
from levytab._checks import Array
from levytab._kinds.of import kind_of
from levytab._loops.block import Course

LEGS = 16  # the law is read after the first of these, and after the last
_DURATION = LEGS * LEG  # of all legs, in relaxation times
_SURVIVAL_TIMES = np.array([0.1, 0.3, 1, 3])
_PATIENCE = 3000  # relaxation times; by then every walker has left its own well
_NEAR = np.array([-1.6, 1.3])  # the interval around the start, in widths of its well
_AWAY, _NARROW = 0.6, 0.03  # of a target or a sink: its way from the start, and its half-width
_SINK = 30  # its rate; a walker that is spread over its well is absorbed at about the rate 1
_PERIODS = np.arange(-15, 16)  # no walker gets further
_EVENTS = 2e8  # in a run; about a second
_FEWEST_PATHS, _MOST_PATHS = 500, 50_000
_COST_OF_AN_EXIT = 8  # in relaxation times at the table's rate, as jumps get shorter near an end
_COST_OF_A_SEARCH = 8  # likewise
_PRIOR_PATHS = 4  # added to a count's variance, so that a count of 0 has a noise too


class TooSlow(lt.Refusal):
    """The table makes so many jumps that no useful number of paths can be afforded."""


class Estimate(NamedTuple):
    value: Array
    noise: Any = 0.0  # a standard error
    error: Any = 0.0  # that the solver states
    relative: bool = False  # a time or a rate, and not a probability


Answer = dict[str, Estimate]
Walk = Callable[[lt.Table, Any, float, int, int], Array]


def at_once(table: lt.Table, x0: Any, leg: float, paths: int, seed: int) -> Array:
    """The positions after the first leg and after the last."""
    return lt.simulate(table, x0, [leg, LEGS * leg], paths, seed).positions


class Asking(NamedTuple):
    case: Case
    seed: int = 1
    walk: Walk = at_once


def sampled_law(asking: Asking, stationary: bool = False) -> Answer:
    case, table = asking.case, _table(asking.case)
    x0, paths = _start(case, stationary), _paths(table, case, _DURATION)
    positions = asking.walk(table, x0, _DURATION * case.time / LEGS, paths, asking.seed)
    u, period = (positions[:, :, None] - case.origin) / case.length, case.landscape.period
    found = {}
    if period:
        found["wrapped law"] = _share(u % period <= _arcs(period))
    if not (period and stationary):  # a stationary start may lie in any period
        found["law"] = _share(u <= _places(case))
    return found


def solved_law(asking: Asking, stationary: bool = False) -> Answer:
    case, period = asking.case, asking.case.landscape.period
    times = [0] if stationary else _DURATION * case.time * np.array([1 / LEGS, 1])
    solution, found = lt.solve(case.posed(), _start(case, stationary), times), {}

    def cdf(u: Array) -> Estimate:
        """The error of a law is the largest of its CDF."""
        value, error = (of.cdf(case.x(u).ravel()) for of in (solution, solution.error))
        value = value if case.length > 0 else 1 - value
        return Estimate(value.reshape(-1, *u.shape), error=error.max())

    if period:
        turns = cdf(np.append(0, _arcs(period))[:, None] + period * _PERIODS)
        arcs = (turns.value[:, 1:] - turns.value[:, :1]).sum(axis=2)
        found["wrapped law"] = turns._replace(value=arcs)
    if not (period and case.settles):  # what settles on a lattice is x mod period
        found["law"] = cdf(_places(case))
    return found


def sampled_exits(asking: Asking) -> Answer:
    case, table = asking.case, _table(asking.case)
    paths, patience = _paths(table, case, _COST_OF_AN_EXIT), _PATIENCE * case.time
    exits = lt.first_passage(table, _start(case), _near(case), patience, paths, asking.seed)
    mean, noise = np.array([exits.mean(), exits.error.mean()]) / case.time
    survival = _share(exits.times[:, None] > _SURVIVAL_TIMES * case.time)
    return {"mean": Estimate(mean, noise, relative=True), "survival": survival}


def solved_exits(asking: Asking) -> Answer:
    case, times = asking.case, _SURVIVAL_TIMES * asking.case.time
    exits = lt.solve_exits(case.posed(), _start(case), _near(case))
    survival = Estimate(exits.survival(times), error=exits.error.survival(times).max())
    return {"mean": _solved_mean(exits, case), "survival": survival}


def sampled_search(asking: Asking, sink: bool = False) -> Answer:
    case, table = asking.case, _table(asking.case)
    times, (region, how) = _SURVIVAL_TIMES * case.time, _sought(case, sink)
    paths = _paths(table, case, _COST_OF_A_SEARCH)
    exits = lt.first_passage(table, _start(case), region, times[-1], paths, asking.seed, **how)
    return {"survival": _share(exits.times[:, None] > times)}


def solved_search(asking: Asking, sink: bool = False) -> Answer:
    case, times = asking.case, _SURVIVAL_TIMES * asking.case.time
    region, how = _sought(case, sink)
    exits = lt.solve_exits(case.posed(), _start(case), region, **how)
    return {"survival": Estimate(exits.survival(times), error=exits.error.survival(times).max())}


def solved_escape(asking: Asking) -> Answer:
    """An exit that is too rare to be sampled."""
    case = asking.case
    exits = lt.solve_exits(case.posed(), _start(case), case.interval(case.landscape.far))
    return {"mean": _solved_mean(exits, case)}


def solved_rates(asking: Asking) -> Answer:
    modes, time = lt.relaxation_modes(asking.case.posed(), 2), asking.case.time
    return {"rates": Estimate(modes.rates * time, error=modes.error.rates * time, relative=True)}


class Question(NamedTuple):
    ask: Callable[[Asking], Answer]
    solved_by: str | None = None  # for a sampler, the question that the solver answers alike
    walks: bool = False  # it follows `Asking.walk`
    for_ever: bool = False  # it is about the limit of long times
    driven: bool = False  # it adds a drive, a switch, a reset, a target or a sink to the case
    remembers: bool = False  # a walker has a phase or a state, which a new run would lose


QUESTIONS = {
    "sampled law": Question(sampled_law, "solved law", walks=True),
    "solved law": Question(solved_law),
    "sampled stationary law": Question(
        functools.partial(sampled_law, stationary=True),
        "solved stationary law",
        walks=True,
        for_ever=True,
    ),
    "solved stationary law": Question(
        functools.partial(solved_law, stationary=True), for_ever=True
    ),
    "sampled exits": Question(sampled_exits, "solved exits"),
    "solved exits": Question(solved_exits),
    "solved escape": Question(solved_escape),
    "solved rates": Question(solved_rates, for_ever=True),
}


def _add_driven(name: str, drive: Any, sink: bool | None = None, **flags: Any) -> None:
    """A sampled question and a solved one: of the law, or if `sink` is given of a search."""
    asks: Any = sampled_law, solved_law
    if sink is not None:
        asks = [functools.partial(ask, sink=sink) for ask in (sampled_search, solved_search)]

    def dressed(ask: Callable[[Asking], Answer]) -> Callable[[Asking], Answer]:
        return lambda asking: ask(asking._replace(case=replace(asking.case, drive=drive)))

    twin, walks = f"solved {name}", sink is None
    QUESTIONS[f"sampled {name}"] = Question(dressed(asks[0]), twin, walks, driven=True, **flags)
    QUESTIONS[twin] = Question(dressed(asks[1]), driven=True, **flags)


_add_driven("law under a push", drives.pushed, remembers=True)
_add_driven("law when flashing", drives.flashing, remembers=True)
_add_driven("law with resets", drives.with_resets)
_add_driven("search with resets", drives.with_resets, sink=False)
_add_driven("absorption", None, sink=True)


@functools.lru_cache(maxsize=4)
def _built(case: Case) -> tuple[lt.Table, list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return lt.build(case.posed(), coarsen=case.coarsen), caught


def _table(case: Case) -> lt.Table:
    """It is built once, but each question hears its warnings."""
    table, caught = _built(case)
    for warning in caught:
        warnings.warn(warning.message, stacklevel=1)
    return table


def _paths(table: lt.Table, case: Case, duration: float) -> int:
    stages = kind_of(table).itinerary(Course(0, 1, np.array([case.time]))).stages
    jumps = max(stage.rate for stage in stages) * duration * case.time
    if jumps * _FEWEST_PATHS > _EVENTS:
        raise TooSlow(f"too slow to be sampled here: a path makes {jumps:.1e} jumps")
    return int(min(_EVENTS / jumps, _MOST_PATHS))


def _start(case: Case, stationary: bool = False) -> Any:
    return "stationary" if stationary else float(case.x(case.landscape.start))


def _near(case: Case) -> tuple[float, float]:
    return case.interval(case.landscape.start + case.landscape.width * _NEAR)


def _sought(case: Case, sink: bool) -> tuple[str | None, dict[str, Any]]:
    """The region and the sink of a search for something narrow. On a lattice it is bounded."""
    own = case.landscape
    distance, half = f"abs(u - {own.start + _AWAY * own.width})", _NARROW * own.width
    near = case.in_x(f"{distance} < {own.period}") if own.period else None
    if sink:
        return near, {"sink": case.in_x(f"{_SINK / case.time} * ({distance} < {half})")}
    return f"{half} < {near or case.in_x(distance)}", {}


def _places(case: Case) -> Array:
    """Across the bulk and around the start, but not on the start, where an atom may lie."""
    around = case.landscape.start + case.landscape.width * np.linspace(-1, 1, 6)
    return np.append(np.linspace(*case.landscape.bulk, 14) + np.pi / 1000, around)


def _arcs(period: float) -> Array:
    return period * np.arange(1, 7) / 7


def _share(truths: Array) -> Estimate:
    share, paths = truths.mean(axis=0), len(truths)
    return Estimate(share, np.sqrt((share * (1 - share) + _PRIOR_PATHS / paths) / paths))


def _solved_mean(exits: "lt.ExitSolution", case: Case) -> Estimate:
    return Estimate(exits.mean() / case.time, error=exits.error.mean() / case.time, relative=True)
