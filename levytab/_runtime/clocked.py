"""The paper's steps (i) to (ix), with a clock for each walker, in float64.

It needs no bound on the rate, so it serves steep walls and wherever else the lockstep loop does
not reach, and it knows the time of every jump.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from levytab._runtime.threefry import uniform
from levytab._table import rows as rule
from levytab._table.rows import Rows


class Limits(NamedTuple):
    """A walker goes on until the time `end`, or until it is outside (low, high)."""

    end: Any
    low: Any
    high: Any


def _running(rows: Rows, limits: Limits, x: Any, t: Any) -> Any:
    inside = (x > limits.low) & (x < limits.high) & ~rule.is_in(jnp, rows, rows.outside, x)
    return inside & (t < limits.end)


def step(
    rows: Rows, halvings: int, key: Any, limits: Limits, index: Any, x: Any, t: Any
) -> tuple[Any, Any]:
    lane = jnp.arange(x.size, dtype=jnp.int32)
    wait, choice, size, phase = (uniform(key, lane, 4 * index + i) for i in range(4))
    node, weight, width = rule.locate(jnp, rows, x)
    # The four rows beside a walker are its node's left and right, then the next node's.
    rates = [rule.total(rows, 2 * node + i) * (weight if i > 1 else 1 - weight) for i in range(4)]
    total = rates[0] + rates[1] + rates[2] + rates[3]
    drawn = choice * total
    which = sum((drawn >= sum(rates[:i])).astype(jnp.int32) for i in (1, 2, 3))
    row = 2 * node + which
    rate = size * rule.total(rows, row)
    landed = rule.land(jnp, rows, halvings, x, row, rate, (which // 2 - weight) * width, phase)
    then = t - jnp.log(wait) / total
    running = _running(rows, limits, x, t)
    # A snapshot holds the position before the next jump, so a jump past the end is not made.
    return (
        jnp.where(running & (then < limits.end), landed, x),
        jnp.where(running, jnp.minimum(then, limits.end), t),
    )


def advance(
    rows: Rows, key: Any, limits: Limits, x: Any, t: Any, steps: Any, *, halvings: int
) -> tuple[Any, Any]:
    """Up to `steps` jumps for each walker."""

    def unfinished(state: tuple[Any, Any, Any]) -> Any:
        return (state[0] < steps) & _running(rows, limits, *state[1:]).any()

    def one(state: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        return state[0] + 1, *step(rows, halvings, key, limits, *state)

    return lax.while_loop(unfinished, one, (jnp.int32(0), x, t))[1:]


def record(
    rows: Rows, key: Any, limits: Limits, x: Any, t: Any, *, halvings: int, steps: int
) -> tuple[Any, Any]:
    """Positions and times after each of `steps` jumps, by step and then by walker."""

    def one(state: tuple[Any, Any], index: Any) -> tuple[Any, Any]:
        state = step(rows, halvings, key, limits, index, *state)
        return state, state

    return lax.scan(one, (x, t), jnp.arange(steps, dtype=jnp.int32))[1]
