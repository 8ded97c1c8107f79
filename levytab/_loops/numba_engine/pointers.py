"""Addresses that carry the type of what they point at, which LLVM's opaque pointers do not."""

from dataclasses import dataclass

from llvmlite import binding, ir

_OPAQUE = binding.llvm_version_info[0] >= 17  # llvmlite 0.44 has LLVM 15, and reads typed ones only


def _pointer_type(kind: ir.Type) -> ir.Type:
    return ir.PointerType() if _OPAQUE else kind.as_pointer()


@dataclass(frozen=True)
class Pointer:
    address: ir.Value
    kind: ir.Type

    @classmethod
    def from_integer(cls, builder: ir.IRBuilder, address: ir.Value, kind: ir.Type) -> "Pointer":
        return cls(builder.inttoptr(address, _pointer_type(kind)), kind)

    def to(self, builder: ir.IRBuilder, kind: ir.Type) -> "Pointer":
        """The same address, as that of another kind of entry."""
        return Pointer(builder.bitcast(self.address, _pointer_type(kind)), kind)

    def ahead(self, builder: ir.IRBuilder, entries: ir.Value) -> "Pointer":
        return Pointer(builder.gep(self.address, [entries], source_etype=self.kind), self.kind)

    def load(self, builder: ir.IRBuilder, align: int | None = None) -> ir.Value:
        return builder.load(self.address, align=align, typ=self.kind)

    def store(self, builder: ir.IRBuilder, value: ir.Value, align: int | None = None) -> None:
        assert value.type == self.kind
        builder.store(value, self.address, align=align)
