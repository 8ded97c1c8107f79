"""How fine the meshes of a process on the line may be, in cells per e-fold of distance."""

import math
from collections.abc import Iterator

from levytab import _checks
from levytab._errors import Unresolved
from levytab._solver.line import generator
from levytab._solver.mesh import Plan

USUAL = 140.0
_MOST_PAIRS = 1.2e7  # of cells within a jump of each other, before `refine`: some seconds of work
_BYTES_A_PAIR = 100.0


def affordable(plan: Plan, refine: float, resolution: float = USUAL) -> float:
    """The resolution, lowered until the matrix is small enough, and then refined."""
    return next(ladder(plan, refine, resolution))


def ladder(
    plan: Plan, refine: float, usual: float = USUAL, first: float = 1, last: float = 2
) -> Iterator[float]:
    """Resolutions that double, from `first` to `last` times the usual one, while affordable."""
    usual, pairs = _lowered(plan, usual)
    fineness = first
    while fineness <= last and (fineness <= 1 or pairs * fineness**2 <= _MOST_PAIRS):
        size = _BYTES_A_PAIR * pairs * (max(fineness, 1) * refine) ** 2
        _checks.memory(f"refine={refine:g}", size, "choose a smaller refine")
        yield usual * fineness * refine
        fineness *= 2


def _lowered(plan: Plan, resolution: float) -> tuple[float, int]:
    """With the number of pairs that it gives."""
    for _ in range(40):
        mesh = plan.mesh(resolution)
        pairs = generator.count_pairs(plan.rates, mesh, mesh.live)
        if pairs <= _MOST_PAIRS:
            return resolution, pairs
        resolution *= 0.98 * math.sqrt(_MOST_PAIRS / pairs)
    raise Unresolved(
        "the landscape has too many features for the solver; choose a smaller domain or eps2"
    )
