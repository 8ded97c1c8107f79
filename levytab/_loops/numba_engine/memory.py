"""Loads and stores with an index for each lane. Each index is cut to the size of its array."""

from typing import Any

import numpy as np
from llvmlite import ir

from levytab._loops.numba_engine.pointers import Pointer
from levytab._loops.numba_engine.stages import INDEX
from levytab._loops.numba_engine.vectors import Vector, Writer, scalar_type


class Memory:
    """An array. Indexing one with two axes gives a tuple, with a Vector for each column."""

    def __init__(self, like: np.ndarray, address: ir.Value, size: Vector) -> None:
        self.xp, self.dtype, self.shape, self.size = size.xp, like.dtype, like.shape[1:], size
        self.row = ir.VectorType(scalar_type(like.dtype), like.shape[1] if self.shape else 1)
        self.bytes = self.row.count * like.itemsize
        self.start = Pointer.from_integer(self.xp.builder, address, self.row)

    @property
    def halvings(self) -> Vector:
        """The bits of the size, which are spelled by its exponent as a float."""
        return self.xp.maximum((self.size.astype(np.float32).view(np.int32) >> 23) - 126, 0)

    def __getitem__(self, index: Vector) -> Vector | tuple[Vector, ...]:
        xp, builder, count = self.xp, self.xp.builder, min(self.row.count, 4)
        if xp.stage_of(index.value) is None:
            row = self.start.ahead(builder, self._within(index).first()).load(builder, align=1)
            found = [xp.shuffle(row, row, [k] * xp.width) for k in range(self.row.count)]
        else:
            part, found = ir.VectorType(self.row.element, count), []
            places = [place.to(builder, part) for place in self._places(index)]
            for first in range(self.row.count // count):  # a CPU interleaves 16 bytes fastest
                rows = [at.ahead(builder, INDEX(first)).load(builder, align=1) for at in places]
                found += self._transposed([self._joined(rows[k::count]) for k in range(count)])
            if self.bytes >= 16 and not xp.shape.holds_rows:
                xp.end_stage()
        vectors = tuple(Vector(xp, value, self.dtype) for value in found)
        return vectors if self.shape else vectors[0]

    def store(self, index: Vector, value: Vector, wanted: Vector) -> None:
        xp, builder = self.xp, self.xp.builder
        start, spare = (
            xp.spread(builder.ptrtoint(memory.address, ir.IntType(64)), np.int64)
            for memory in (self.start, xp.scratch(self.row))
        )
        address = start + self._within(index).astype(np.int64) * self.bytes
        for place, own in zip(*self._lanes(xp.where(wanted, address, spare), value), strict=True):
            Pointer.from_integer(builder, place, own.type).store(builder, own)

    def _within(self, index: Vector) -> Vector:
        return self.xp.minimum(index.astype(np.uint32), self.size.astype(np.uint32) - 1)

    def _places(self, index: Vector) -> list[Pointer]:
        """Counted in steps of at most 8 bytes, by which a CPU can multiply an index for nothing."""
        builder, (lanes,) = (
            self.xp.builder,
            self._lanes(self._within(index) * max(self.bytes // 8, 1)),
        )
        start = self.start.to(builder, ir.IntType(8 * min(self.bytes, 8)))
        return [start.ahead(builder, builder.zext(lane, ir.IntType(64))) for lane in lanes]

    def _lanes(self, *vectors: Vector) -> list[list[ir.Value]]:
        """In a new stage, and by way of memory, which is faster than out of a register."""
        xp, builder = self.xp, self.xp.builder
        xp.assign(kept := tuple(map(xp.kept, vectors)), vectors)
        xp.end_stage()
        starts = (xp.own(x.source).to(builder, scalar_type(x.dtype)) for x in kept)
        return [[a.ahead(builder, INDEX(k)).load(builder) for k in range(xp.width)] for a in starts]

    def _joined(self, parts: list[ir.Value]) -> ir.Value:
        while len(parts) > 1:
            both = range(2 * parts[0].type.count)
            parts = [
                self.xp.shuffle(a, b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)
            ]
        return parts[0]

    def _transposed(self, parts: list[ir.Value]) -> list[ir.Value]:
        """Within each group of as many lanes as there are parts, by interleaving their halves."""
        width, count, half = self.xp.width, len(parts), len(parts) // 2
        low = [k - k % count + k % count // 2 + k % 2 * width for k in range(width)]
        for _ in range(count.bit_length() - 1):
            parts = [
                self.xp.shuffle(parts[i], parts[i + half], [k + offset for k in low])
                for i in range(half)
                for offset in (0, half)
            ]
        return parts


def unpacked(xp: Writer, like: object, words: Pointer) -> Any:
    """One entry of a route, from the two words that the kernel is given for it."""
    builder = xp.builder
    first, second = (words.ahead(builder, INDEX(k)).load(builder) for k in range(2))
    if isinstance(like, np.ndarray) and like.ndim:
        return Memory(like, first, xp.spread(second, np.int64).astype(np.int32))
    dtype = np.dtype(np.int32) if type(like) is int else np.asarray(like).dtype
    return xp.spread(first, np.int64).view(float if dtype.kind == "f" else np.int64).astype(dtype)
