"""The CPU that kernels are compiled for: this one, unless NUMBA_CPU_NAME names another."""

import os
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm

_WIDEST_SUM = "define V @f(V %a) { %b = fadd V %a, %a\n ret V %b }".replace("V", "<16 x float>")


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


@cache
def caches(cpu: Path = Path("/sys/devices/system/cpu/cpu0")) -> tuple[int, int, int]:
    """The bytes of a core's second-level cache and of the third-level one, and the CPUs that share that."""
    found = {2: (2**20, 1), 3: (2**25, 8)}  # for a system that does not tell
    for folder in cpu.glob("cache/index*"):
        with suppress(OSError, ValueError):
            level, size, mask = ((folder / name).read_text() for name in ("level", "size", "shared_cpu_map"))
            found[int(level)] = (
                1024 * int(size.strip().removesuffix("K")),
                int(mask.replace(",", ""), 16).bit_count(),
            )
    return found[2][0], *found[3]
