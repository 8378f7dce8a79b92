"""Addresses in LLVM's instructions.

LLVM's pointers are opaque: every load and every offset must state the type of the elements.
"""

from dataclasses import dataclass
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir

WORD, BYTE = ir.IntType(64), ir.IntType(8)
#: llvmlite 0.44 sets up its LLVM 15 to refuse opaque pointers. Later ones are about to drop typed ones.
_TYPED = llvm.llvm_version_info[0] <= 15
_PREFETCH = "llvm.prefetch.p0i8" if _TYPED else "llvm.prefetch.p0"


def pointer_type(kind: Any) -> Any:
    """The type of a pointer to a `kind`."""
    return kind.as_pointer() if _TYPED else ir.PointerType()


@dataclass(frozen=True)
class Pointer:
    """The place of one `kind` in memory. Its methods write instructions with `builder`."""

    builder: Any
    value: Any
    kind: Any

    @classmethod
    def at(cls, builder: Any, address: Any, kind: Any) -> "Pointer":
        """From an integer."""
        return cls(builder, builder.inttoptr(address, pointer_type(kind)), kind)

    def __add__(self, elements: Any) -> "Pointer":
        offset = elements if isinstance(elements, ir.Value) else WORD(int(elements))
        moved = self.builder.gep(self.value, [offset], source_etype=self.kind)
        return Pointer(self.builder, moved, self.kind)

    def cast(self, kind: Any) -> "Pointer":
        """The same place, as that of another `kind`."""
        value = self.builder.bitcast(self.value, pointer_type(kind)) if _TYPED else self.value
        return Pointer(self.builder, value, kind)

    def load(self, align: int | None = None) -> Any:
        return self.builder.load(self.value, align=align, typ=self.kind)

    def store(self, value: Any, align: int | None = None) -> Any:
        """The result is the instruction."""
        return self.builder.store(value, self.value, align=align)

    def prefetch_call(self) -> tuple[str, Any]:
        """The name of LLVM's function that prefetches this place, and its first argument."""
        return _PREFETCH, self.cast(BYTE).value
