"""Changes of a problem that must not change its answer. No exact answer is needed.

python benchmarks/invariances.py FIRST_SEED COUNT [WORD ...]

A seed draws a landscape and a model. A *way* is a change and a question, and compares the answers
before and after the change. Words choose the ways whose names have all of them. The command fails
if a way is WRONG or an ERROR.

A new landscape or model is an entry in `invariance_cases`, a new question one in
`invariance_questions`, and a new change one in CHANGES. Each then meets all the others.
"""

import collections
import functools
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import invariance_drives as drives
import numpy as np
from invariance_cases import Case, LangevinCase, case_of
from invariance_questions import LEGS, QUESTIONS, Answer, Asking, Estimate, Question

import levytab as lt
from levytab._checks import Array

# A hundred seeds compare under 10⁵ sampled numbers. Chance then passes 5 errors in one run of 20.
SIGMAS = 5
STATED_ERRORS = 3  # the solver's error is an estimate, from one coarser mesh
# Beyond those errors. A solved probability warns when it may be off by this much.
PROBABILITY = 2e-3
RELATIVE = 0.01  # of a time or a rate, as for exits under coarsening
# From best to worst. "warned" is a miss with a warning, and "ERROR" is any exception but a refusal.
VERDICTS = "right", "warned", "refused", "ERROR", "WRONG"
_LOOKS_IN_A_LEG = 16
_UNROLLED = 20  # the walls of an unrolled lattice; a walker would need 7 of its longest jumps
_SEED_AFTER = 2  # so that the runs before and after a change are independent


def mirrored(case: Case, _: np.random.Generator) -> Asking:
    return Asking(replace(case, length=-case.length))


def in_other_units(case: Case, rng: np.random.Generator) -> Asking:
    length, hurry, away = (float(f"{10 ** rng.uniform(-n, n):.3g}") for n in (6, 3, 2))
    origin = float(f"{rng.choice([-1, 1]) * away * length:.3g}")
    return Asking(replace(case, origin=origin, length=length, hurry=hurry))


def with_a_distant_wall(case: Case, rng: np.random.Generator) -> Asking:
    return Asking(_within(case, f"u < {round(10 ** rng.uniform(2, 6))}"))


def unrolled(case: Case, _: np.random.Generator) -> Asking:
    return Asking(replace(_within(case, f"abs(u) < {_UNROLLED}"), unrolled=True))


def _within(case: Case, room: str) -> Case:
    phi, force = (f"where({room}, {text}, inf)" for text in case.landscape[:2])
    return replace(case, landscape=case.landscape._replace(phi=phi, force=force))


def chained(table: lt.Table, x0: Any, leg: float, paths: int, _: int) -> Array:
    """Each run starts where the last one ended. As a user would, it gives no seed."""
    ends = [x0]
    for _ in range(LEGS):
        ends.append(lt.simulate(table, ends[-1], [leg], paths).positions[:, 0])
    return np.column_stack([ends[1], ends[-1]])


def watched(table: lt.Table, x0: Any, leg: float, paths: int, seed: int) -> Array:
    times = leg * np.arange(1, LEGS * _LOOKS_IN_A_LEG + 1) / _LOOKS_IN_A_LEG
    return lt.simulate(table, x0, times, paths, seed).positions[:, [_LOOKS_IN_A_LEG - 1, -1]]


class Change(NamedTuple):
    made: Callable[[Case, np.random.Generator], Asking]
    suits: Callable[[Case, Question], bool] = lambda case, question: True
    to_the_solver: bool = False  # the solver is asked in place of the sampler
    driven: bool = False  # it adds a drive, a switch or a reset


def _driven(drive: Any, of_legs: bool = False, kind: type = Case) -> Change:
    """It keeps the sampled law and exits of this `kind` of case, or only the law after each leg."""
    asked = ["sampled law"] + ["sampled exits"] * (not of_legs)
    return Change(
        lambda case, _: Asking(replace(case, drive=drive)),
        lambda case, question: isinstance(case, kind) and question in map(QUESTIONS.get, asked),
        driven=True,
    )


_SHAKEN = _driven(drives.shaken, of_legs=True, kind=LangevinCase)
CHANGES = {
    "by the solver": Change(
        lambda case, _: Asking(case), lambda _, question: bool(question.solved_by), True
    ),
    "mirrored": Change(mirrored),
    "in other units": Change(in_other_units),
    "with a distant wall": Change(with_a_distant_wall, lambda case, _: not case.landscape.period),
    "as samples": Change(
        lambda case, _: Asking(replace(case, form="samples")),
        lambda _, question: not question.remembers,
    ),
    "as a force": Change(
        lambda case, _: Asking(replace(case, form="force")),
        lambda case, _: isinstance(case, LangevinCase),
    ),
    "unrolled": Change(
        unrolled, lambda case, question: bool(case.landscape.period) and not question.for_ever
    ),
    "as a chain of runs": Change(
        lambda case, _: Asking(case, walk=chained),
        lambda _, question: question.walks and not question.remembers,
    ),
    "closely watched": Change(
        lambda case, _: Asking(case, walk=watched), lambda _, question: question.walks
    ),
    "with a push of no amplitude": _driven(drives.without_amplitude),
    "switched among equals": _driven(drives.among_equals),
    "with resets at the rate 0": _driven(drives.never_reset),
    "on an uneven clock": _driven(drives.on_an_uneven_clock, of_legs=True),
    "switched fast about its force": _driven(drives.about_its_force, kind=LangevinCase),
    "shaken": _SHAKEN._replace(  # but not a wall, which may not move
        suits=lambda case, question: _SHAKEN.suits(case, question) and not case.landscape.walled
    ),
}


class Way(NamedTuple):
    question: str
    change: str

    def __str__(self) -> str:
        return f"{self.question} {self.change}"

    @property
    def driven(self) -> bool:
        return QUESTIONS[self.question].driven or CHANGES[self.change].driven


def ways(seed: int) -> list[Way]:
    case = case_of(seed)
    return [
        Way(asked, changed)
        for changed, change in CHANGES.items()
        for asked, question in QUESTIONS.items()
        if change.suits(case, question) and (case.settles or not question.for_ever)
    ]


class Outcome(NamedTuple):
    verdict: str  # one of VERDICTS
    account: str


class Reply(NamedTuple):
    answer: Answer | Exception
    said: list[str]  # its warnings


def outcome(seed: int, way: Way) -> Outcome:
    case, change = case_of(seed), CHANGES[way.change]
    after = change.made(case, np.random.default_rng([seed, *way.change.encode()]))
    solved_by = QUESTIONS[way.question].solved_by
    if change.to_the_solver and solved_by:
        return judged(_reply(way.question, Asking(case)), _reply(solved_by, after))
    after = after._replace(seed=_SEED_AFTER)
    return judged(_reply(way.question, Asking(case)), _reply(way.question, after))


@functools.lru_cache(maxsize=256)  # each change is compared with the same reply before it
def _reply(question: str, asking: Asking) -> Reply:
    answer: Answer | Exception
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer = QUESTIONS[question].ask(asking)
        except Exception as error:
            answer = error.with_traceback(None)
    return Reply(answer, [str(warning.message) for warning in caught])


def judged(before: Reply, after: Reply) -> Outcome:
    if isinstance(before.answer, Exception) or isinstance(after.answer, Exception):
        failures = [
            Outcome("refused" if isinstance(error, lt.Refusal) else "ERROR", f"{when}: {error!r}")
            for when, (error, _) in {"before": before, "after": after}.items()
            if isinstance(error, Exception)
        ]
        return max(failures, key=lambda failure: VERDICTS.index(failure.verdict))
    shared = sorted(before.answer.keys() & after.answer.keys())
    gaps = {name: _gap(before.answer[name], after.answer[name]) for name in shared}
    name, said = max(gaps, key=gaps.__getitem__), dict.fromkeys(before.said + after.said)
    verdict = "right" if gaps[name] <= 1 else "warned" if said else "WRONG"
    return Outcome(verdict, "; ".join([f"{name}: {gaps[name]:.2f} of the allowed gap", *said]))


def _gap(a: Estimate, b: Estimate) -> float:
    """The largest difference, over what is allowed. One that is not a number is infinite."""
    allowed = SIGMAS * np.hypot(a.noise, b.noise) + STATED_ERRORS * (a.error + b.error)
    allowed += RELATIVE * np.minimum(a.value, b.value) if a.relative else PROBABILITY
    with np.errstate(all="ignore"):
        gap = float(np.max(np.abs(a.value - b.value) / np.abs(allowed)))
    return gap if np.isfinite(gap) else np.inf


def _counted(verdicts: collections.Counter[str]) -> str:
    return ", ".join(f"{verdicts[verdict]} {verdict}" for verdict in VERDICTS if verdicts[verdict])


def main() -> None:
    (first, count), words = map(int, sys.argv[1:3]), sys.argv[3:]
    totals = collections.defaultdict[str, collections.Counter[str]](collections.Counter)
    for seed in range(first, first + count):
        print(f"{seed}: {case_of(seed).name}, mu={case_of(seed).mu:g}, pace={case_of(seed).pace:g}")
        for way in (way for way in ways(seed) if all(word in str(way) for word in words)):
            began, (verdict, account) = time.perf_counter(), outcome(seed, way)
            for row in way.change, way.question, "in all":
                totals[row][verdict] += 1
            took = time.perf_counter() - began
            print(f"    {verdict:7} {way!s:50} {took:4.1f} s  {account[:160]}", flush=True)
    for row in filter(totals.__contains__, (*CHANGES, *QUESTIONS, "in all")):
        print(f"{row:30} {_counted(totals[row])}")
    sys.exit(totals["in all"]["WRONG"] + totals["in all"]["ERROR"] > 0)


if __name__ == "__main__":
    main()
