"""How much coarsening changes the law once walkers feel the force, for the choice of δ.

Walkers start in the wells, and are followed to ever later times with and without coarsening. That
shows the error of the stationary law, and also that of crossing a barrier, which the stationary
law does not feel.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse

from levytab._checks import Array
from levytab._solver.langevin.forward import Forward, plan_for, stationary_plan
from levytab._solver.langevin.nodes import Plan
from levytab._survey.langevin.field import Field
from levytab._survey.target import Target

Bias = Callable[[float], float]

# Of one walker. In a longer run the bias may grow as the square root of the jumps, as the error of
# an ensemble does for the same work. At the default `tol` it takes 10¹³ jumps in all to see it.
LONG_RUN = 1e6
_TIMES = 8.0 ** np.arange(9)  # in the wells' own
_STAGES = 3  # a time is the sum of so many exponential ones, and so is hardly ever very short
_MOST_STARTS = 8
_SETTLED = 1e-12  # a change of the CDF from one time to the next, after which nothing happens
_BOX = 16  # widths of the bulk, around the wells of a force that does not hold walkers there
_UNSHRUNK = 16  # δ: from a break so far, an automatic δ has its full length


def late_bias(field: Field, target: Target | None, automatic: bool) -> Bias:
    """As a function of δ: the largest change of the CDF, discounted in a run past `LONG_RUN`."""
    if np.ptp(field.force) == 0 and (automatic or not target):  # a free flight has no other
        return lambda _: 0.0
    checks = [_check(plan, True) for plan in _boxes(field, target)]
    if target:
        checks.append(_check(stationary_plan(field), automatic))
    return lambda delta: max((check(delta) for check in checks), default=0.0)


def _boxes(field: Field, target: Target | None) -> Iterator[Plan]:
    """Walls around the wells of each room, unless most walkers stay there by themselves."""
    own = field.wells
    places = own.places[own.visited]
    for room in field.rooms:
        held = places[(places >= room[0]) & (places <= room[1])]
        if held.size == 0:
            continue
        box = np.clip(held[[0, -1]] + _BOX * own.scale * np.array([-1, 1]), *room)
        if not (target and (field.period or np.ptp(target.cdf(box)) > 0.5)):
            low, high = box if field.period else np.clip(box, *field.window)
            yield replace(plan_for(field, held), room=(low, high), sharp=[low, high], ring=False)


def _check(plan: Plan, shrinks: bool) -> Bias:
    field, x = plan.field, plan.nodes(0.5)
    exact, places = Forward.of(plan, x, None), field.wells.places[field.wells.visited]
    places = places % x[-1] if plan.ring else places[(places >= x[0]) & (places <= x[-1])]
    places = places[:: math.ceil(places.size / _MOST_STARTS)]
    starts = np.array([exact.lifted(1.0 * (x[1:-1] > place)) for place in places]).T

    def law(equation: Forward, time: float) -> Array:
        step, u = equation.implicit_step(time / _STAGES), starts
        for _ in range(_STAGES):
            u = step(u)
        return equation.cdf(u.T)

    true: dict[float, Array] = {}
    for time in field.wells.time * _TIMES:
        before, true[time] = [*true.values()][-1:], law(exact, time)
        if before and np.abs(true[time] - before[0]).max() < _SETTLED:
            break
    breaks = (plan.breaks + (np.ptp(x) * np.c_[-1:2] if plan.ring else 0)).ravel()
    states = exact.generator.x[exact.generator.rows]
    to_a_break = np.abs(states[:, None] - breaks).min(axis=1, initial=np.inf)

    def bias(delta: float) -> float:
        coarse, rate = Forward.of(plan, x, delta), field.noise.events(delta)
        if breaks.size and shrinks:
            coarse = _blended(exact, coarse, np.minimum(to_a_break / (_UNSHRUNK * delta), 1) ** 4)
        return max(
            float(np.abs(law(coarse, time) - cdf).max()) / math.sqrt(max(rate * time / LONG_RUN, 1))
            for time, cdf in true.items()
        )

    return bias


def _blended(exact: Forward, coarse: Forward, shares: Array) -> Forward:
    """By state, so much of the coarse noise. It stands for a δ that shrinks near a break."""
    parts = exact.generator, coarse.generator
    weights = [scipy.sparse.diags_array(share) for share in (1 - shares, shares)]
    noise = weights[0] @ parts[0].noise + weights[1] @ parts[1].noise
    own = weights[0] @ parts[0].own + weights[1] @ parts[1].own
    around = (1 - shares) * exact.around + shares * coarse.around
    return replace(coarse, generator=replace(parts[1], noise=noise, own=own), around=around)
