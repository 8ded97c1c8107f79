"""The stretch in which the slow modes of a generator live.

Further out the nodes' steps are too long for the force, and would add modes of their own. So an
eigenproblem has a mesh that ends sooner. But a slow mode need not lie where walkers are: it may sit
on a shoulder of U, far above the wells.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from levytab._solver.langevin.nodes import Plan

DEPTH = 32.0  # e-folds from the last slow place to the mesh's end
_MARGIN = 2  # a place is slow if its own rate is below so many times the fastest that is sought
_PILOTS = 3


def around_the_modes(plan: Plan, fastest: Callable[[Plan], float]) -> Plan:
    """Widened to every slow place. `fastest` solves roughly for the last rate that is sought."""
    for _ in range(0 if plan.ring else _PILOTS):
        slow = plan.terrain.slower_than(_MARGIN * fastest(ended(plan)))
        low, high = plan.terrain.busy
        if slow.size == 0 or (low <= slow[0] and slow[-1] <= high):
            break
        plan, before = (
            replace(plan, around=np.append(plan.around, slow[[0, -1]])),
            ended(plan, DEPTH / 2).room,
        )
        if before[0] <= slow[0] and slow[-1] <= before[1]:  # the pilot has seen them
            break
    return plan


def ended(plan: Plan, depth: float = DEPTH) -> Plan:
    """With ends so many e-folds from its busy stretch, unless a wall or an exit comes first."""
    if plan.ring:
        return plan
    x, last = plan.terrain.x, plan.terrain.x.size - 1
    first, stop = np.flatnonzero(np.minimum(*plan.terrain.rarity) < depth)[[0, -1]]
    floor, ceiling = plan.room
    low = floor if math.isfinite(floor) and first == 0 else float(x[max(first - 1, 0)])
    high = ceiling if math.isfinite(ceiling) and stop == last else float(x[min(stop + 1, last)])
    sharp = [wall for wall in plan.sharp if wall in (low, high)]
    return replace(plan, room=(low, high), sharp=sharp, crept=(low, high))
