"""An interpreter of formulas inside the kernel, so that a new region needs no compilation."""

import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from levytab._checks import Array
from levytab._input.formula import ARGUMENTS, MAX_STACK, Formula
from levytab._loops.numba_engine.memory import Memory
from levytab._loops.numba_engine.stages import INDEX
from levytab._loops.numba_engine.vectors import Vector

_NAMES = ["constant", "variable", "square", *ARGUMENTS]
_OWN: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "mod": operator.mod,
    "square": lambda a: a * a,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "logical_and": lambda a, b: (a != 0) & (b != 0),
    "logical_or": lambda a, b: (a != 0) | (b != 0),
    "where": lambda a, b, c: a.xp.where(a != 0, b, c),
    # A formula may have a NaN on either side, and the Writer would ignore the second.
    "minimum": lambda a, b: a.xp.where((a < b) | (a != a), a, b),
    "maximum": lambda a, b: a.xp.where((a > b) | (a != a), a, b),
}


def encoded(formula: Formula) -> Array:
    """By step: the number of its name, its own number, where on the stack its value goes, and 0."""
    steps = list[tuple[str, float]]()
    for step in formula.steps:
        squares = step[0] == "power" and steps[-1] == ("constant", 2)
        steps[len(steps) - squares :] = [("square", 1) if squares else step]
    codes, numbers = np.array([(_NAMES.index(name), number) for name, number in steps], float).T
    return np.stack(
        [codes, numbers, np.cumsum(1 - np.where(codes > 1, numbers, 0)) - 1, 0 * codes], 1
    )


class Interpreter:
    def __init__(self, steps: Memory) -> None:
        self.steps, self.xp = steps, steps.xp
        self.stack = self.xp.scratch(self.xp.type(float), MAX_STACK)

    def __call__(self, x: Vector, y: Vector) -> Vector:
        xp, builder = self.xp, self.xp.builder

        def step(index: Vector, _: tuple[()]) -> tuple[()]:
            row, end = self.steps[index], builder.append_basic_block()
            code, number, height = cast(tuple[Vector, ...], row)[:3]
            places = ((height.astype(np.int32) + k).first() for k in range(3))
            values = [x.like(self.stack.ahead(builder, builder.mul(p, xp.groups))) for p in places]
            switch = builder.switch(code.astype(np.int32).first(), end)
            for k, name in enumerate(_NAMES):
                builder.position_at_end(builder.append_basic_block())
                switch.add_case(INDEX(k), builder.block)
                if k > 1:
                    value = (_OWN.get(name) or getattr(xp, name))(*values[: ARGUMENTS.get(name, 1)])
                else:
                    value = xp.where(number == 0, x, y) if k else number
                xp.assign(values[0], value)
                xp.end_stage()
                builder.branch(end)
            builder.position_at_end(end)
            return ()

        self.steps.size.loop(step, ())
        xp.assign(found := xp.kept(x), x.like(self.stack))
        return found
