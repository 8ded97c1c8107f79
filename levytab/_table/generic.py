"""Loops and branches for rules that are written once, and run under NumPy and on both engines.

Such a rule takes `xp`, which has NumPy's functions. Where an engine knows a count or a condition
only when it runs, that value makes the loop or the branch itself.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from levytab._checks import Array

if TYPE_CHECKING:
    import jax

Values = TypeVar("Values", Array, "jax.Array")
State = TypeVar("State")
Some = TypeVar("Some", bound=tuple[Any, ...])


def repeat(count: Any, step: Callable[[Any, State], State], state: State) -> State:
    """`step(number, state)` for the numbers from 0 up to `count`, which all walkers share."""
    if hasattr(count, "loop"):
        return count.loop(step, state)
    for number in range(count):
        state = step(number, state)
    return state


def when(condition: Any, change: Callable[[State], State], state: State) -> State:
    """`change(state)` if a condition holds that all walkers share."""
    if hasattr(condition, "loop"):
        return condition.loop(lambda _, state: change(state), state)
    return change(state) if condition else state


def wherever(xp: Any, wanted: Any, change: Callable[[], Some], state: Some) -> Some:
    """`change()` for the walkers that want it. An engine may spare the others the work."""

    def mixed(state: Some) -> Any:
        return tuple(xp.where(wanted, *pair) for pair in zip(change(), state, strict=True))

    return xp.up_to_the_last(wanted, mixed, state) if xp.__name__ == "vectors" else mixed(state)


def shared(xp: Any, value: Values) -> Values:
    """A costly value with several uses. XLA on a CPU would compute it again for each."""
    return xp.staged(value) if hasattr(xp, "staged") else value


def last_where(
    xp: Any, low: Values, high: Values | int, holds: Callable[[Values], Values], halvings: int
) -> Values:
    """The last index in [low, high] that `holds`, or `low`, by a search without branches."""

    def halve(number: int, low: Values) -> Values:
        trial = xp.minimum(low + (1 << (halvings - 1 - number)), high)
        return xp.where(holds(trial), trial, low)

    return repeat(halvings, halve, low)


def halvings_for(array: Any) -> int:
    """That a search of an engine's array takes."""
    return array.halvings


def count_up_to(xp: Any, edges: Array, x: Values) -> Values:
    """How many of the increasing `edges` are at or below x."""
    if xp.__name__ == "numpy":
        return xp.searchsorted(edges, x, "right")
    none, halvings = xp.zeros_like(x, "int32"), halvings_for(edges)
    return last_where(xp, none, edges.size, lambda count: edges[count - 1] <= x, halvings)
