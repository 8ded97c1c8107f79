"""Drives, switches and resets for any case. Each takes a case, and gives a model.

The first ones leave the law as it is, at least at the end of each leg. The others make a new
problem of the case. Their rates and frequencies are its `pace`.
"""

import math
from dataclasses import replace
from typing import Any

from invariance_cases import LEG, Case

import levytab as lt

Plain = lt.Process | lt.Langevin

_UNEVEN = 0.25, 1.75  # how fast time runs in each half of a cycle
_FAST = 32  # cycles in a leg; the force then moves a walker by 0.003 widths in each half
_PUSH = 0.3  # kT over the width of the well
_DIMMED = 0.2  # of the landscape, while it is off


def without_amplitude(case: Case) -> Plain:
    return pushed(case, 0)


def among_equals(case: Case) -> lt.Switching:
    return lt.Switching(_models(case, case), rates=case.pace / case.time)


def never_reset(case: Case) -> lt.Resetting:
    return with_resets(replace(case, pace=0))


def on_an_uneven_clock(case: Case) -> lt.Switching:
    models = _models(*map(case.hurried, _UNEVEN))
    return lt.Switching(models, durations=LEG * case.time / 2)


def about_its_force(case: Case) -> lt.Switching:
    """Very fast switches between two tilts, which cancel."""
    models = _models(*(_tilted(case, f"{sign / case.landscape.width}") for sign in (1, -1)))
    return lt.Switching(models, durations=LEG * case.time / _FAST / 2)


def shaken(case: Case) -> Plain:
    """A Langevin equation as an observer sees it, who swings to and fro once in each leg."""
    own = case.landscape
    swing, omega = own.detail / 2, 2 * math.pi / (LEG * own.width**2)
    force = own.force.replace("u", f"(u - {swing} sin(phase))")
    seen = own._replace(force=f"{force} + {swing * omega} cos(phase)")
    return replace(case, landscape=seen, form="force", cycle=LEG).model()


def pushed(case: Case, push: float = _PUSH) -> Plain:
    tilted = _tilted(case, f"{push / case.landscape.width} cos(phase)")
    return replace(tilted, cycle=2 * math.pi / case.pace).model()


def flashing(case: Case) -> lt.Switching:
    phi, force = (f"{_DIMMED} ({text})" for text in case.landscape[:2])
    off = replace(case, landscape=case.landscape._replace(phi=phi, force=force))
    return lt.Switching(_models(case, off), rates=case.pace / case.time)


def with_resets(case: Case) -> lt.Resetting:
    return lt.Resetting(case.model(), case.pace / case.time, float(case.x(case.landscape.start)))


def _models(*cases: Case) -> list[Any]:
    """They are of one kind."""
    return [case.model() for case in cases]


def _tilted(case: Case, push: str) -> Case:
    phi, force = f"{case.landscape.phi} - ({push}) u", f"{case.landscape.force} + ({push})"
    return replace(case, landscape=case.landscape._replace(phi=phi, force=force))
