"""The paper's steps (i) to (ix), with a clock for each walker, in float64.

It needs no bound on the rate, so it serves steep walls and wherever else the lockstep loop does
not reach, and it knows the time of every jump.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from levytab._loops.threefry import uniform
from levytab._table import rows as rule
from levytab._table.rows import Rows

_MOST_STEPS = 256
_RECORDED_STEPS = 512
_keep = lax.optimization_barrier  # XLA would compute a value again for each of its uses


class Limits(NamedTuple):
    """A walker goes on until the time `end`, or until it is outside (low, high)."""

    end: Any
    low: Any
    high: Any


def _unpack(rows: Rows, work: Any, periodic: bool) -> tuple[Rows, Any, Limits, Any, Any]:
    """`work` has the rows x, t, and the limits followed by the key: one transfer, not seven."""
    rows = rows if periodic else rows._replace(period=np.zeros(()))
    return rows, work[2, 3:5].astype(jnp.uint32), Limits(*work[2, :3]), work[0], work[1]


def _uniforms(key: Any, width: int, index: Any) -> Any:
    lane, which = jnp.arange(width, dtype=jnp.int32), jnp.arange(4, dtype=jnp.int32)[:, None]
    return _keep(uniform(key, lane, 4 * index + which))


def _running(rows: Rows, limits: Limits, x: Any, t: Any) -> Any:
    inside = (x > limits.low) & (x < limits.high) & ~rule.is_in(jnp, rows, rows.outside, x)
    return inside & (t < limits.end)


def step(
    rows: Rows, halvings: int, end: Any, uniforms: Any, running: Any, x: Any, t: Any
) -> tuple[Any, Any]:
    wait, choice, size, phase = uniforms
    node, weight, width = _keep(rule.locate(jnp, rows, x))
    # The four rows beside a walker are its node's left and right, then the next node's.
    totals = _keep(rule.total(rows, 2 * node + jnp.arange(4)[:, None]))
    rates = [totals[i] * (weight if i > 1 else 1 - weight) for i in range(4)]
    total = rates[0] + rates[1] + rates[2] + rates[3]
    which = sum((choice * total >= sum(rates[:i])).astype(jnp.int32) for i in (1, 2, 3))
    row = _keep(2 * node + which)
    rate = _keep(size * rule.total(rows, row))
    landed = rule.land(
        jnp, rows, halvings, x, row, rate, ((row >> 1) - node - weight) * width, phase
    )
    then = _keep(t - jnp.log(wait) / total)
    # A snapshot holds the position before the next jump, so a jump past the end is not made.
    return (
        jnp.where(running & (then < end), _keep(landed), x),
        jnp.where(running, jnp.minimum(then, end), t),
    )


def advance(rows: Rows, work: Any, homes: Any, *, halvings: int, periodic: bool) -> Any:
    """Positions and times after some jumps. A walker rests once it is in one of the `homes`."""
    rows, key, limits, x, t = _unpack(rows, work, periodic)

    def one(state: tuple[Any, ...]) -> tuple[Any, ...]:
        index, running, x, t = state
        x, t = _keep(step(rows, halvings, limits.end, _uniforms(key, x.size, index), running, x, t))
        return index + 1, _running(rows, limits, x, t) & ~rule.is_in(jnp, rows, homes, x), x, t

    start = jnp.int32(0), _running(rows, limits, x, t), x, t
    return jnp.stack(lax.while_loop(lambda s: (s[0] < _MOST_STEPS) & s[1].any(), one, start)[2:])


def record(rows: Rows, work: Any, *, halvings: int, periodic: bool) -> Any:
    """Positions and times after each jump, by step and then by walker."""
    rows, key, limits, x, t = _unpack(rows, work, periodic)

    def one(state: tuple[Any, Any], index: Any) -> tuple[Any, Any]:
        uniforms, running = _uniforms(key, x.size, index), _running(rows, limits, *state)
        state = step(rows, halvings, limits.end, uniforms, running, *state)
        return state, state

    return jnp.stack(lax.scan(one, (x, t), jnp.arange(_RECORDED_STEPS, dtype=jnp.int32))[1])
