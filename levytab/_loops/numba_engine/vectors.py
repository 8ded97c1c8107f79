"""Arrays that write code: running a rule on them emits its vector instructions.

Numba's own vectoriser gives up at the first load or branch in a loop. A `Vector` is an LLVM vector
with an entry for each lane, and NumPy's operators and promotion. A `Writer` stands for `xp`.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numpy.typing import DTypeLike

from levytab._loops.packs import leaves, mapped

State = TypeVar("State")
Operand = Any  # a Vector, or a number

INDEX = ir.IntType(32)
_INSTRUCTIONS = {"abs": "fabs", "floor": "floor", "sqrt": "sqrt"}
_IN_C = {"arctan": "atan", "arctan2": "atan2", "power": "pow"}


def scalar_type(dtype: np.dtype) -> ir.Type:
    if dtype.kind == "f":
        return ir.FloatType() if dtype.itemsize == 4 else ir.DoubleType()
    return ir.IntType(1 if dtype.kind == "b" else 8 * dtype.itemsize)


def _arithmetic(of_floats: str, of_integers: str) -> tuple[Callable[..., "Vector"], ...]:
    def operator(self: "Vector", other: Operand, swap: bool = False) -> "Vector":
        xp = self.xp
        a, b = xp.alike(self, other)[:: -1 if swap else 1]
        if a.dtype.kind == "f":
            value = getattr(xp.builder, of_floats)(a.value, b.value, flags=("contract",))
            return a.like(value)
        if of_integers in ("shl", "ashr"):  # a shift past the word would be undefined
            b &= 8 * a.dtype.itemsize - 1
        name = "lshr" if (of_integers, a.dtype.kind) == ("ashr", "u") else of_integers
        return a.like(getattr(xp.builder, name)(a.value, b.value))

    return operator, lambda self, other: operator(self, other, True)


def _comparison(symbol: str) -> Callable[..., Any]:
    def operator(self: "Vector", other: Operand) -> "Vector":
        (a, b), builder = self.xp.alike(self, other), self.xp.builder
        of_floats = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered
        compare = {"f": of_floats, "i": builder.icmp_signed}.get(
            a.dtype.kind, builder.icmp_unsigned
        )
        return a.like(compare(symbol, a.value, b.value), bool)

    return operator


class Vector:
    __array_ufunc__ = None  # NumPy's scalars leave the operation to this class

    def __init__(self, xp: "Writer", value: ir.Value, dtype: DTypeLike) -> None:
        self.xp, self.value, self.dtype = xp, value, np.dtype(dtype)

    __add__, __radd__ = _arithmetic("fadd", "add")
    __sub__, __rsub__ = _arithmetic("fsub", "sub")
    __mul__, __rmul__ = _arithmetic("fmul", "mul")
    __truediv__, __rtruediv__ = _arithmetic("fdiv", "")
    __and__, __rand__ = _arithmetic("", "and_")
    __or__, __ror__ = _arithmetic("", "or_")
    __xor__, __rxor__ = _arithmetic("", "xor")
    __lshift__, __rlshift__ = _arithmetic("", "shl")
    __rshift__, __rrshift__ = _arithmetic("", "ashr")
    __lt__, __le__, __eq__ = map(_comparison, ["<", "<=", "=="])
    __gt__, __ge__, __ne__ = map(_comparison, [">", ">=", "!="])

    def __bool__(self) -> bool:
        raise TypeError("a rule cannot branch on a value with `if`; use `where` or `when`")

    def __array_namespace__(self) -> "Writer":
        return self.xp

    def __neg__(self) -> "Vector":
        return self * -1

    def __invert__(self) -> "Vector":
        return self ^ np.invert(self.dtype.type(0))

    def __mod__(self, other: Operand) -> "Vector":
        rest = self.xp.fmod(self, other)
        return self.xp.where((rest != 0) & ((rest < 0) ^ (other < 0)), rest + other, rest)

    def like(self, value: ir.Value, dtype: DTypeLike | None = None) -> "Vector":
        return Vector(self.xp, value, dtype or self.dtype)

    def view(self, dtype: DTypeLike) -> "Vector":
        return self.like(self.xp.builder.bitcast(self.value, self.xp.type(dtype)), dtype)

    def astype(self, dtype: DTypeLike) -> "Vector":
        old, new = self.dtype, np.dtype(dtype)
        if old.kind != "f" and new.kind == "f":
            name = "sitofp" if old.kind == "i" else "uitofp"
        elif old.kind == "f":
            wider = "fpext" if new.itemsize > old.itemsize else "fptrunc"
            name = wider if new.kind == "f" else "fptosi"
        else:
            wider = "sext" if old.kind == "i" else "zext"
            name = wider if new.itemsize > old.itemsize or old.kind == "b" else "trunc"
        return self.like(getattr(self.xp.builder, name)(self.value, self.xp.type(new)), new)

    def first(self) -> ir.Value:
        return self.xp.builder.extract_element(self.value, INDEX(0))

    def loop(self, step: Callable[["Vector", State], State], state: State) -> State:
        """For `repeat` and `when`: as often as this says, which is the same in all lanes."""
        count, xp = self.astype(np.int32), self.xp
        return xp.while_(
            lambda now: xp.builder.icmp_signed("<", now[0].first(), count.first()),
            lambda now: (now[0] + 1, step(*now)),
            (xp.zeros_like(count), state),
        )[1]


class Writer:
    """Any function that it does not define is the C library's, called lane by lane."""

    __name__ = "vectors"

    def __init__(self, function: ir.Function, width: int) -> None:
        self.entry, start = function.append_basic_block(), function.append_basic_block()
        ir.IRBuilder(self.entry).branch(start)
        self.builder, self.width = ir.IRBuilder(start), width

    def type(self, dtype: DTypeLike) -> ir.VectorType:
        return ir.VectorType(scalar_type(np.dtype(dtype)), self.width)

    def scratch(self, kind: ir.Type, count: int = 1) -> ir.Value:
        builder = ir.IRBuilder()
        builder.position_at_start(self.entry)
        return builder.alloca(kind, count)

    def shuffle(self, a: ir.Value, b: ir.Value, order: Sequence[int]) -> ir.Value:
        return self.builder.shuffle_vector(a, b, ir.VectorType(INDEX, len(order))(list(order)))

    def spread(self, value: ir.Value, dtype: DTypeLike) -> Vector:
        one = self.builder.insert_element(self.type(dtype)(None), value, INDEX(0))
        return Vector(self, self.shuffle(one, one, [0] * self.width), dtype)

    def alike(self, *values: Operand) -> list[Vector]:
        dtype = np.result_type(*(getattr(value, "dtype", value) for value in values))
        return [
            value.astype(dtype)
            if isinstance(value, Vector)
            else self.spread(scalar_type(dtype)(dtype.type(value).item()), dtype)
            for value in values
        ]

    def zeros_like(self, x: Vector, dtype: DTypeLike | None = None) -> Vector:
        return x.like(self.type(dtype or x.dtype)(None), dtype)

    def where(self, condition: Vector, a: Operand, b: Operand) -> Vector:
        a, b = self.alike(a, b)
        return a.like(self.builder.select(condition.value, a.value, b.value))

    def minimum(self, a: Operand, b: Operand) -> Vector:
        return self.where(b < a, b, a)

    def maximum(self, a: Operand, b: Operand) -> Vector:
        return self.where(b > a, b, a)

    def clip(self, x: Vector, low: Operand, high: Operand) -> Vector:
        return self.minimum(self.maximum(x, low), high)

    def sign(self, x: Vector) -> Vector:
        return self.where(x > 0, 1, self.where(x < 0, -1, x))

    def any(self, condition: Vector) -> ir.Value:
        bits = self.builder.bitcast(condition.value, ir.IntType(self.width))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))

    def call(self, name: str, *values: ir.Value) -> ir.Value:
        module, kind = (
            self.builder.module,
            ir.FunctionType(values[0].type, [v.type for v in values]),
        )
        return self.builder.call(
            module.globals.get(name) or ir.Function(module, kind, name), values
        )

    def __getattr__(self, name: str) -> Callable[..., Vector]:
        return functools.partial(self._instruction if name in _INSTRUCTIONS else self._in_c, name)

    def _instruction(self, name: str, x: Vector) -> Vector:
        kind = f"v{self.width}f{8 * x.dtype.itemsize}"
        return x.like(self.call(f"llvm.{_INSTRUCTIONS[name]}.{kind}", x.value))

    def _in_c(self, name: str, *operands: Operand) -> Vector:
        vectors, builder = self.alike(*operands), self.builder
        lanes = [self.spilled(vector.astype(np.float64)) for vector in vectors]

        def one_lane(lane: Vector, _: tuple[()]) -> tuple[()]:
            places = [builder.gep(memory, [lane.first()]) for memory in lanes]
            builder.store(self.call(_IN_C.get(name, name), *map(builder.load, places)), places[0])
            return ()

        self.alike(np.int32(self.width))[0].loop(one_lane, ())
        found = builder.load(builder.bitcast(lanes[0], self.type(float).as_pointer()))
        return Vector(self, found, float).astype(vectors[0].dtype)

    def spilled(self, x: Vector) -> ir.Value:
        """The address of a copy, from which single lanes can be read."""
        memory = self.scratch(x.value.type)
        self.builder.store(x.value, memory)
        if self.width > 1:  # LLVM must forget the value, or it takes the lanes out of registers
            forget = ir.FunctionType(ir.VoidType(), [memory.type])
            self.builder.asm(forget, "", "r,~{memory}", [memory], side_effect=True)
        return self.builder.bitcast(memory, scalar_type(x.dtype).as_pointer())

    def while_(
        self, test: Callable[[State], ir.Value], step: Callable[[State], State], state: State
    ) -> State:
        """The state is a Vector, or nested tuples of them."""
        builder, before = self.builder, self.builder.block
        head, body, after = (builder.append_basic_block() for _ in range(3))

        def go_to_head(values: State, block: ir.Block) -> None:
            for phi, value in zip(leaves(now), leaves(values), strict=True):
                phi.value.add_incoming(value.value, block)

        builder.branch(head)
        builder.position_at_end(head)
        now = mapped(lambda x: x.like(builder.phi(x.value.type)), state)
        go_to_head(state, before)
        builder.cbranch(test(now), body, after)
        builder.position_at_end(body)
        go_to_head(step(now), builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        return now
