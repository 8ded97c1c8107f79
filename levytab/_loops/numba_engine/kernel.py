"""The kernel, which keeps its lanes filled with walkers."""

import functools
import struct
from collections.abc import Callable, Hashable
from types import FunctionType, ModuleType
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from levytab._checks import Array
from levytab._loops import steps
from levytab._loops.numba_engine import cache, formulas, shape
from levytab._loops.numba_engine.memory import unpacked
from levytab._loops.numba_engine.pointers import Pointer
from levytab._loops.numba_engine.shape import ONE_LANE, Shape
from levytab._loops.numba_engine.stages import INDEX
from levytab._loops.numba_engine.vectors import Vector, Writer
from levytab._loops.packs import leaves, mapped, once
from levytab._loops.steps import DONE, FREE, WALKER, Going, Route, Uneven, Walkers

_SHAPE = shape.of_this_cpu()
_FEW = 12  # so few paths are faster one at a time
_WORK = 2**24  # events of a lane in one call, since a kernel hears no Ctrl-C
_COST_OF_AN_EXACT_EVENT, _COST_OF_ONE_LANE = 64, 16  # in events of a lane among many
_FIELDS, _STATE = len(Walkers._fields), Walkers._fields.index("state")
_WORD = ir.IntType(64)
_NOTHING = np.zeros(16)  # an empty array points here
_SIGNATURE = "void(int64[::1], int64[:, ::1], int64[:, ::1], int64[::1])"
_quick: Any = None  # each kernel has its own of these two, from `_step`
_exact: Any = None
_SORTS = False  # and its own answer to whether any events cost more


def _drive(route: Array, walkers: Array, lanes: Array, who: Array) -> None:
    """`lanes` is by field and lane, and `who` has the walker in each.

    A last row of `lanes` marks the walkers whose events cost more. They are brought to the front.
    """
    width, work, waiting, busy = lanes.shape[1], 0, 0, True
    while busy:
        busy = False
        for lane in range(width):
            if FREE < lanes[_STATE, lane] < DONE:
                work += _exact(route.ctypes.data, lanes.ctypes.data + 8 * lane, width)
            if lanes[_STATE, lane] >= DONE or work > _WORK:
                leaving = who[lane]
                if leaving >= 0:
                    for field in range(_FIELDS):
                        walkers[leaving, field] = lanes[field, lane]
                while waiting < len(walkers) and walkers[waiting, _STATE] >= DONE:
                    waiting += 1
                who[lane], lanes[_STATE, lane], lanes[_FIELDS, lane] = -1, DONE, 0
                if waiting < len(walkers) and work <= _WORK:
                    for field in range(_FIELDS):
                        lanes[field, lane] = walkers[waiting, field]
                    who[lane], waiting = waiting, waiting + 1
            busy |= who[lane] >= 0
        front, back = 0, width - 1
        while _SORTS and front < back:
            if lanes[_FIELDS, back] and not lanes[_FIELDS, front]:
                who[front], who[back] = who[back], who[front]
                for row in range(_FIELDS + 1):
                    lanes[row, front], lanes[row, back] = lanes[row, back], lanes[row, front]
            front, back = front + lanes[_FIELDS, front], back - 1 + lanes[_FIELDS, back]
        work += _quick(route.ctypes.data, lanes.ctypes.data, width)


class _Described(NamedTuple):
    """Nested tuples of arrays and numbers, as the kernel takes them."""

    kinds: tuple[object, ...]
    words: bytes
    held: object  # whatever the words point at

    @classmethod
    def of(cls, tree: object) -> "_Described":
        entries = [formulas.encoded(e) if callable(e) else e for e in leaves(tree)]
        kinds, words = zip(*map(_described, entries), strict=True)
        return cls(kinds, b"".join(words), (tree, entries))


class Numba:
    name, appetite = "numba", _SHAPE.lanes

    def __init__(self) -> None:
        # Stages take turns thousands of times, and describing one takes as long as its turn.
        self._rules: dict[int, _Described] = {}

    def threads(self, cores: int) -> int:
        return cores

    def chunks(self, best: Array) -> Array:
        return best

    def move(self, route: Route, walkers: Array, paths: int) -> None:
        own = ONE_LANE if paths <= _FEW or route.snapshot == "jump" else _SHAPE
        count = min(own.lanes, -(-len(walkers) // own.width) * own.width)
        lanes = np.full((_FIELDS + 1, count), DONE, np.int64)
        if id(route.rules) not in self._rules:
            self._rules[id(route.rules)] = _Described.of(route.rules)
        rules, rest = self._rules[id(route.rules)], _Described.of(route[1:])
        variant = own, type(route.rules).__name__, rules.kinds, rest.kinds
        kernel = once(_drive, variant, lambda: _compiled(route, own, variant))
        rows = walkers.view(np.int64).reshape(-1, _FIELDS)
        words = np.frombuffer(bytearray(rules.words + rest.words), np.int64)
        kernel(words, rows, lanes, np.full(count, -1))


def _sorts(route: Route) -> bool:
    return isinstance(route.rules, Uneven) and route.rules.uneven


def _described(entry: Any) -> tuple[object, bytes]:
    """What the code depends on, and two words: an array's address and length, or a number."""
    if isinstance(entry, np.ndarray) and entry.ndim:
        assert entry.flags.c_contiguous
        assert entry.nbytes < 2**33
        address = (entry if entry.size else _NOTHING).ctypes.data
        return (entry.dtype, entry.shape[1:]), struct.pack("qq", address, len(entry))
    if isinstance(entry, (str, bool)):
        return entry, bytes(16)
    number = entry[()] if isinstance(entry, np.ndarray) else entry
    form = "dq" if isinstance(number, (float, np.floating)) else "qq"
    return type(number), struct.pack(form, number, 0)


def _step(route: Route, cut: Shape, name: str) -> Callable[[int, int, int], int]:
    """`steps.quick` for all lanes or `steps.exact` for one, on addresses. It gives its cost."""

    def write(function: ir.Function) -> None:
        quick = name == "quick"
        xp = Writer(function, cut if quick else ONE_LANE, function.args[2])
        builder, entries, count = xp.builder, iter(range(len(leaves(route)))), function.args[2]
        words, lanes = (Pointer.from_integer(builder, a, _WORD) for a in function.args[:2])
        cost: Any = xp.alike(np.int32(_COST_OF_AN_EXACT_EVENT))[0]

        def entry(like: Any) -> object:
            at = words.ahead(builder, INDEX(2 * next(entries)))
            if callable(like):
                return formulas.Interpreter(unpacked(xp, formulas.encoded(like), at))
            return like if isinstance(like, str | bool) else unpacked(xp, like, at)

        def loop(live: Any, event: Any, start: Going) -> Going:
            nonlocal cost
            events, now = xp.while_(live, event, start)
            cost = (events + 1) * xp.maximum(xp.spread(count, np.int32), _COST_OF_ONE_LANE)
            return now

        def field(k: int) -> Vector:
            start = lanes.ahead(builder, builder.mul(count, INDEX(k)))
            kind = WALKER[k] if k < _FIELDS else np.int64
            return Vector(xp, start.to(builder, xp.type(kind)), kind)

        walkers = Walkers._make(map(field, range(_FIELDS)))
        step: Any = functools.partial(steps.quick, loop=loop) if quick else steps.exact
        own, code = mapped(entry, route), cast(ModuleType, xp)

        def again(_: Vector, now: tuple[Vector, Walkers]) -> tuple[Vector, Walkers]:
            moved = step(code, own, now[1])
            return now[0] + cost, moved

        if (
            quick and cut == ONE_LANE
        ):  # it waits for no other, so it need not return after each chunk
            start = xp.zeros_like(cost), walkers
            cost, moved = xp.while_(
                lambda n, now: (now[1].state == FREE) & (n < 256), again, start
            )[1]
        else:
            moved = step(code, own, walkers)
        xp.assign(walkers, moved)
        if _sorts(route):
            xp.assign(field(_FIELDS), cast(Uneven, own.rules).costs_more(code, walkers))
        xp.end_stage()
        builder.ret(cost.astype(np.int64).first())

    def generate(
        _: object, builder: ir.IRBuilder, __: object, arguments: list[ir.Value]
    ) -> ir.Value:
        function = ir.Function(builder.module, ir.FunctionType(_WORD, [_WORD, _WORD, INDEX]), name)
        function.linkage = "internal"
        function.attributes.add("noinline")
        write(function)
        return builder.call(function, arguments)

    def typed(_: object, words: object, lanes: object, count: object) -> tuple[object, object]:
        return numba.int64(numba.int64, numba.int64, numba.int32), generate

    return intrinsic(typed)


def _compiled(route: Route, cut: Shape, variant: Hashable) -> Callable[..., None]:
    own = {f"_{name}": _step(route, cut, name) for name in ("quick", "exact")}
    drive = FunctionType(_drive.__code__, globals() | own | {"_SORTS": _sorts(route)})
    return cache.compiled(drive, _SIGNATURE, variant)
