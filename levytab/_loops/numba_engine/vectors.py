"""Arrays that write code: running a rule on them emits its vector instructions.

Numba's own vectoriser gives up at the first load or branch in a loop. A `Vector` is an LLVM vector
with an entry for each lane of a group, and NumPy's operators and promotion. A `Writer` stands for
`xp`.

An operation gives what NumPy's does, or is refused when the kernel is written. There are three
departures, each of which saves instructions in the innermost loops:

- `minimum`, `maximum` and `clip` hold a value to a limit. A NaN value stays NaN, but a NaN limit is
  no limit. The value is the first operand, unless that is a plain number.
- A product is fused with a sum that is the very next operation, if the CPU can do that. They are
  then rounded once. LLVM's own choice would depend on where the stages end.
- A shift is by less than the bits of the word.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from llvmlite import ir
from numpy.typing import DTypeLike

from levytab._loops.numba_engine.pointers import Pointer
from levytab._loops.numba_engine.stages import INDEX, Stage, Stages
from levytab._loops.packs import leaves, mapped

State = TypeVar("State")
Operand = Any  # a Vector, or a number

_INSTRUCTIONS = {"abs": "fabs", "floor": "floor", "sqrt": "sqrt"}
_NAMED_ALIKE = "exp expm1 log log1p log2 log10 sin cos tan sinh cosh tanh hypot fmod"
# NumPy's functions that the C library has too, with the same special values.
_IN_C = {name: name for name in _NAMED_ALIKE.split()}
_IN_C |= {"arctan": "atan", "arctan2": "atan2", "power": "pow"}


def scalar_type(dtype: np.dtype) -> ir.Type:
    if dtype.kind == "f":
        return ir.FloatType() if dtype.itemsize == 4 else ir.DoubleType()
    return ir.IntType(1 if dtype.kind == "b" else 8 * dtype.itemsize)


def _check_kind(name: str, dtype: np.dtype, kinds: str) -> None:
    if dtype.kind not in kinds:
        raise TypeError(f"the kernel has no {name} of {dtype}; convert it with astype")


class _Product(NamedTuple):
    value: "Vector"
    first: "Vector"
    second: "Vector"

    def is_among(self, terms: Sequence[Operand], dtype: np.dtype) -> bool:
        return self.value.dtype == dtype and any(term is self.value for term in terms)

    def fused(self, a: "Vector", b: "Vector", is_a: bool, subtracts: bool) -> "Vector":
        """a ± b, one of which is this product."""
        builder, first, term = a.xp.builder, self.first.value, (b if is_a else a).value
        if subtracts:
            first, term = (first, builder.fneg(term)) if is_a else (builder.fneg(first), term)
        return a.like(a.xp.intrinsic("fmuladd", a.dtype, first, self.second.value, term))


def _arithmetic(
    symbol: str, kinds: str, of_floats: str, of_integers: str
) -> tuple[Callable[..., "Vector"], ...]:
    """An operator and its reflection, for these kinds of NumPy's types."""

    def operator(self: "Vector", other: Operand, swap: bool = False) -> "Vector":
        xp = self.xp
        product, xp.product = xp.product, None
        xp.count_an_operation(may_cut=product is None)
        given = (self, other)[:: -1 if swap else 1]
        a, b = xp.alike(*given)
        _check_kind(symbol, a.dtype, kinds)
        if a.dtype.kind == "f":
            if symbol in "+-" and product and product.is_among(given, a.dtype):
                return product.fused(a, b, product.value is given[0], symbol == "-")
            found = a.like(getattr(xp.builder, of_floats)(a.value, b.value))
            xp.product = _Product(found, a, b) if symbol == "*" else None
            return found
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

    def __init__(self, xp: "Writer", source: ir.Value | Pointer, dtype: DTypeLike) -> None:
        """`source` is the value, or the address of the values of all groups."""
        self.xp, self.dtype = xp, np.dtype(dtype)
        self.source: Any = source
        self.made = None if isinstance(source, Pointer) else source

    @property
    def value(self) -> ir.Value:
        xp, source = self.xp, self.source
        if not isinstance(source, Pointer):
            if (stage := xp.stage_of(source)) in (None, xp.stage):
                return source
            self.source, builder = xp.kept(self).source, ir.IRBuilder()
            builder.position_after(source)
            place = self.source.ahead(builder, stage.group)
            place.store(builder, builder.sext(source, place.kind))
        value = xp.own(self.source).load(xp.builder, align=4)
        return xp.builder.icmp_signed("<", value, value.type(None)) if self.dtype == bool else value

    __add__, __radd__ = _arithmetic("+", "fiu", "fadd", "add")
    __sub__, __rsub__ = _arithmetic("-", "fiu", "fsub", "sub")
    __mul__, __rmul__ = _arithmetic("*", "fiub", "fmul", "mul")
    __truediv__, __rtruediv__ = _arithmetic("/", "f", "fdiv", "")
    __and__, __rand__ = _arithmetic("&", "iub", "", "and_")
    __or__, __ror__ = _arithmetic("|", "iub", "", "or_")
    __xor__, __rxor__ = _arithmetic("^", "iub", "", "xor")
    __lshift__, __rlshift__ = _arithmetic("<<", "iu", "", "shl")
    __rshift__, __rrshift__ = _arithmetic(">>", "iu", "", "ashr")
    __lt__, __le__, __eq__ = map(_comparison, ["<", "<=", "=="])
    __gt__, __ge__, __ne__ = map(_comparison, [">", ">=", "!="])

    def __bool__(self) -> bool:
        raise TypeError("a rule cannot branch on a value with `if`; use `where` or `when`")

    def __array_namespace__(self) -> "Writer":
        return self.xp

    def __neg__(self) -> "Vector":
        _check_kind("negative", self.dtype, "fi")
        return self * -1

    def __invert__(self) -> "Vector":
        return self ^ np.invert(self.dtype.type(0))

    def __mod__(self, other: Operand) -> "Vector":
        """It has the sign of `other`, also where it is 0."""
        xp, rest = self.xp, self.xp.fmod(self, other)
        rest = xp.where((rest != 0) & ((rest < 0) ^ (other < 0)), rest + other, rest)
        return xp.where(other < 0, -xp.abs(rest), xp.abs(rest))

    def like(self, value: ir.Value | Pointer, dtype: DTypeLike | None = None) -> "Vector":
        return Vector(self.xp, value, dtype or self.dtype)

    def view(self, dtype: DTypeLike) -> "Vector":
        return self.like(self.xp.builder.bitcast(self.value, self.xp.type(dtype)), dtype)

    def astype(self, dtype: DTypeLike) -> "Vector":
        old, new = self.dtype, np.dtype(dtype)
        if old.kind != "b" and new.kind == "b":
            return self != 0
        if old.kind != "f" and new.kind == "f":
            name = "sitofp" if old.kind == "i" else "uitofp"
        elif old.kind == "f":
            wider = "fpext" if new.itemsize > old.itemsize else "fptrunc"
            name = {"f": wider, "i": "fptosi", "u": "fptoui"}[new.kind]
        else:
            wider = "sext" if old.kind == "i" else "zext"
            name = wider if new.itemsize > old.itemsize or old.kind == "b" else "trunc"
        return self.like(getattr(self.xp.builder, name)(self.value, self.xp.type(new)), new)

    def first(self) -> ir.Value:
        return self.xp.builder.extract_element(self.value, INDEX(0))

    def loop(self, step: Callable[["Vector", State], State], state: State) -> State:
        """For `repeat` and `when`: as often as this says, which is the same in all lanes."""
        return self.xp.while_(lambda number, _: number < self.astype(np.int32), step, state)[1]


class Writer(Stages):
    """The functions of NumPy that a rule may use. Those of the C library go lane by lane."""

    __name__ = "vectors"
    product: _Product | None = None  # if that was the last operation

    def type(self, dtype: DTypeLike) -> ir.VectorType:
        return ir.VectorType(scalar_type(np.dtype(dtype)), self.width)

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

    def where(self, condition: Vector | bool, a: Operand, b: Operand) -> Vector:
        a, b = self.alike(a, b)
        if not isinstance(condition, Vector):
            return a if condition else b
        return a.like(self.builder.select(condition.astype(bool).value, a.value, b.value))

    def at_most(self, x: Operand, limit: Operand) -> Vector:
        """One instruction. NumPy's minimum would take three, to pass on a NaN limit too."""
        return self.where(limit < x, limit, x)

    def at_least(self, x: Operand, limit: Operand) -> Vector:
        return self.where(limit > x, limit, x)

    def minimum(self, a: Operand, b: Operand) -> Vector:
        return self.at_most(a, b) if isinstance(a, Vector) else self.at_most(b, a)

    def maximum(self, a: Operand, b: Operand) -> Vector:
        return self.at_least(a, b) if isinstance(a, Vector) else self.at_least(b, a)

    def clip(self, x: Vector, low: Operand, high: Operand) -> Vector:
        return self.at_most(self.at_least(x, low), high)

    def sign(self, x: Vector) -> Vector:
        _check_kind("sign", x.dtype, "f")
        return self.where(x > 0, 1, self.where(x < 0, -1, self.abs(x)))

    def call(self, name: str, *values: ir.Value) -> ir.Value:
        module, kind = (
            self.builder.module,
            ir.FunctionType(values[0].type, [v.type for v in values]),
        )
        return self.builder.call(
            module.globals.get(name) or ir.Function(module, kind, name), values
        )

    def __getattr__(self, name: str) -> Callable[..., Vector]:
        if name not in _INSTRUCTIONS and name not in _IN_C:
            raise AttributeError(
                f"the kernel has no xp.{name}; write it with what there is, or add it to the "
                "Writer and to its comparison with NumPy"
            )
        return functools.partial(self._instruction if name in _INSTRUCTIONS else self._in_c, name)

    def _instruction(self, name: str, x: Vector) -> Vector:
        _check_kind(name, x.dtype, "f")
        return x.like(self.intrinsic(_INSTRUCTIONS[name], x.dtype, x.value))

    def intrinsic(self, name: str, dtype: np.dtype, *values: ir.Value) -> ir.Value:
        return self.call(f"llvm.{name}.v{self.width}f{8 * dtype.itemsize}", *values)

    def _in_c(self, name: str, *operands: Operand) -> Vector:
        vectors, builder = self.alike(*operands), self.builder
        _check_kind(name, vectors[0].dtype, "f")
        values, found = [vector.astype(float).value for vector in vectors], self.type(float)(None)
        for lane in map(INDEX, range(self.width)):
            own = self.call(_IN_C[name], *(builder.extract_element(v, lane) for v in values))
            found = builder.insert_element(found, own, lane)
        return Vector(self, found, float).astype(vectors[0].dtype)

    def kept(self, x: Vector) -> Vector:
        """A place in memory for one like x. A truth is kept as 32 equal bits."""
        return x.like(self.scratch(self.type(np.int32 if x.dtype == bool else x.dtype)))

    def assign(self, kept: State, state: State, since: float = math.inf) -> None:
        """A value from a stage after the number `since` is stored in that stage, if it can be."""
        pairs = [(a, b) for a, b in zip(leaves(kept), leaves(state), strict=True) if a is not b]
        early = {id(a) for a, b in pairs if self._can_store_early(a, b, since)}
        # All are read before any is stored. Reading one may spoil an early store of another.
        values = {id(a): b.astype(a.dtype).value for a, b in pairs if id(a) not in early}
        if not all(self._can_store_early(a, b, since) for a, b in pairs if id(a) in early):
            return self.assign(kept, state)
        for a, b in pairs:
            if id(a) in early:
                builder = ir.IRBuilder()
                builder.position_before(b.made.parent.terminator)
                group = cast(Stage, self.stage_of(b.made)).group
                self._store(builder, a.source.ahead(builder, group), b.made)
            else:
                self._store(self.builder, self.own(a.source), values[id(a)])
        self.product = None  # whose factors may have been overwritten
        return None

    def _can_store_early(self, kept: Vector, value: Vector, since: float) -> bool:
        stage = None if value.made is None else self.stage_of(value.made)
        if stage is None or stage is self.stage or value.dtype != kept.dtype:
            return False
        return stage.number > since and self.is_free_after(kept.source, stage)

    def _store(self, builder: ir.IRBuilder, place: Pointer, value: ir.Value) -> None:
        # A 0 that LLVM cannot see through. It would make `where` into a slow masked store.
        place = place.ahead(builder, builder.lshr(self.groups, INDEX(16)))
        place.store(builder, builder.sext(value, place.kind), align=4)

    def any(self, truths: ir.Value) -> ir.Value:
        bits = self.builder.bitcast(truths, ir.IntType(self.width))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))

    def up_to_the_last(
        self, wanted: Vector, change: Callable[[State], State], state: State
    ) -> State:
        """The change, in the groups up to the last that has a wanted lane."""
        builder, kept, last = (
            self.builder,
            mapped(self.kept, state),
            self.scratch(INDEX, start=INDEX(0)),
        )
        self.assign(kept, state)
        group = self.stage.group if self.stage else INDEX(0)
        last.store(builder, builder.select(self.any(wanted.value), group, last.load(builder)))
        self.end_stage()
        every, self.groups = self.groups, builder.add(last.load(builder), INDEX(1))
        last.store(builder, INDEX(0))
        self.assign(kept, change(kept))
        self.end_stage()
        self.groups = every
        return kept

    def while_(
        self,
        test: Callable[[Vector, State], Vector],
        step: Callable[[Vector, State], State],
        state: State,
    ) -> tuple[Vector, State]:
        """While any lane passes the test. The state is a Vector, or nested tuples of them.

        The test and the step are given the number of steps so far, and so is the caller.
        """
        builder, now, none = self.builder, mapped(self.kept, state), self.type(np.int32)(None)
        body, after = builder.append_basic_block(), builder.append_basic_block()
        count, passed = self.scratch(INDEX), self.scratch(none.type, start=none)

        def go_on(number: ir.Value, state: State, since: float = math.inf) -> None:
            passes = builder.sext(test(self.spread(number, np.int32), state).value, none.type)
            self.assign(now, state, since)
            passed.store(builder, builder.or_(passed.load(builder), passes))
            self.end_stage()
            goes_on = self.any(builder.icmp_signed("<", passed.load(builder), none))
            passed.store(builder, none)
            count.store(builder, number)
            builder.cbranch(goes_on, body, after)

        go_on(INDEX(0), state)
        builder.position_at_end(body)
        number, since = count.load(builder), self.begun
        go_on(builder.add(number, INDEX(1)), step(self.spread(number, np.int32), now), since)
        builder.position_at_end(after)
        return self.spread(count.load(builder), np.int32), now
