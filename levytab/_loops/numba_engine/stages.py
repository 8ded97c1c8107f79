"""Cuts the code for all lanes into *stages*: loops over *groups* of lanes that fill a register.

A stage is short, and ends before each load. So a CPU works on several groups while one waits, and
values stay in its registers. One that a later stage needs is kept in memory, by group.
"""

from typing import NamedTuple

from llvmlite import ir

from levytab._loops.numba_engine.pointers import Pointer
from levytab._loops.numba_engine.shape import Shape

INDEX = ir.IntType(32)


class Stage(NamedTuple):
    start: ir.Block
    group: ir.Value
    number: int  # in the order of the code


class Stages:
    def __init__(self, function: ir.Function, shape: Shape, lanes: ir.Value) -> None:
        """If the width is 1, there is one group and no stage."""
        self.shape, width = shape, shape.width
        self.entry, start = function.append_basic_block(), function.append_basic_block()
        ir.IRBuilder(self.entry).branch(start)
        self.builder, self.width = ir.IRBuilder(start), width
        self.groups = self.builder.udiv(lanes, INDEX(width)) if width > 1 else INDEX(1)
        self.stage: Stage | None = None
        self._stages, self._operations = dict[int, Stage | None](), 0
        self.begun, self._last_use = 0, dict[Pointer, int]()

    def scratch(self, kind: ir.Type, count: int = 1, start: ir.Value | None = None) -> Pointer:
        """So many for each group. The first may have a value at the `start`."""
        builder = ir.IRBuilder()
        builder.position_at_start(self.entry)
        groups = self.shape.lanes // self.width
        memory = Pointer(builder.alloca(kind, count * groups), kind)
        if start is not None:
            memory.store(builder, start)
        return memory

    def own(self, memory: Pointer) -> Pointer:
        """The entry of the group at work. It begins a stage if none is open."""
        builder, before = self.builder, self.builder.block
        if self.width > 1 and not self.stage:
            builder.position_at_end(builder.append_basic_block())
            ir.IRBuilder(before).branch(builder.block)
            self.begun += 1
            self.stage = Stage(builder.block, builder.phi(INDEX), self.begun)
            self.stage.group.add_incoming(INDEX(0), before)
            self._stages[id(self.stage.group)], self._operations = self.stage, 0
        self._last_use[memory] = self.begun
        return memory.ahead(builder, self.stage.group) if self.stage else memory

    def is_free_after(self, memory: Pointer, stage: Stage) -> bool:
        """Whether no later stage has used it so far."""
        return self._last_use.get(memory, 0) <= stage.number

    def count_an_operation(self, may_cut: bool) -> None:
        self._operations += 1
        if may_cut and self._operations > self.shape.longest:
            self.end_stage()

    def end_stage(self) -> None:
        if self.stage:
            builder, (start, group, _), self.stage = self.builder, self.stage, None
            following, after = (
                builder.add(group, INDEX(1), flags=["nuw"]),
                builder.append_basic_block(),
            )
            group.add_incoming(following, builder.block)
            builder.cbranch(builder.icmp_unsigned("<", following, self.groups), start, after)
            builder.position_at_end(after)

    def stage_of(self, value: ir.Value) -> Stage | None:
        """None if the value is the same for all groups."""
        if isinstance(value, ir.Instruction) and id(value) not in self._stages:
            self._stages[id(value)] = next(filter(None, map(self.stage_of, value.operands)), None)
        return self._stages.get(id(value))
