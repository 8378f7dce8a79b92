"""The CPU that kernels are compiled for: this one, unless NUMBA_CPU_NAME names another."""

import os
from dataclasses import dataclass
from functools import cache
from typing import Any

from llvmlite import binding as llvm

_WIDEST_SUM = "define void @f(<16 x float>* %p) { %a = load <16 x float>, <16 x float>* %p\n"
_WIDEST_SUM += "%b = fadd <16 x float> %a, %a\n store <16 x float> %b, <16 x float>* %p\n ret void }"


@dataclass(frozen=True)
class Target:
    """A CPU model with its instruction sets, in LLVM's words."""

    cpu: str
    features: str

    def machine(self) -> Any:
        """A new LLVM code generator for this CPU."""
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        native = llvm.Target.from_triple(llvm.get_process_triple())
        relocation = "static" if native.name.startswith("x86") else "pic"
        return native.create_target_machine(self.cpu, self.features, opt=3, reloc=relocation, jit=True)


@cache
def target() -> Target:
    """The CPU to compile for."""
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return Target(name, os.environ.get("NUMBA_CPU_FEATURES", ""))
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system; the model name then implies them
        features = ""
    return Target(llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features))


@cache
def vector_bytes() -> int:
    """The width of the target's vector registers, read off the code that LLVM emits for a wide sum."""
    assembly = target().machine().emit_assembly(llvm.parse_assembly(_WIDEST_SUM))
    return 64 if "zmm" in assembly else 32 if "ymm" in assembly else 16
