"""The vector instructions of one rank, which show how a step scales even on a machine with few cores.

Each straight piece of a kernel's x86-64 machine code is made to add its number of them to a counter. What
numpy does is left out. As a program, this module resumes a run with such kernels.
"""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding as llvm

import parlqcd
from parlqcd.parallel.world import world
from tools.src.benchmark.launch import run
from tools.src.benchmark.one_rank import BARYON

_CHAIN = {**BARYON, "lattice.size": [6, 6, 6, 4], "run.thermalization": 60, "run.steps": 0}
_STEPS, _RANKS = 6, (1, 2, 4, 8)
#: This changes no register and no flag. The word after the two counters is scratch.
_COUNT = """
movabsq %rax, counters+16
movabsq counters+{offset}, %rax
leaq {count}(%rax), %rax
movabsq %rax, counters+{offset}
movabsq counters+16, %rax
"""
_COUNTERS, _EMIT = np.zeros(3, np.int64), llvm.TargetMachine.emit_object


def emit_counting(machine: Any, module: Any) -> bytes:
    """What `machine.emit_object` gives, with the counting added."""
    llvm.initialize_native_asmparser()
    llvm.add_symbol("counters", _COUNTERS.ctypes.data)
    offset, text = 8 * any(function.name.startswith("pack") for function in module.functions), ""
    for piece in re.split(r"^([\w.]+:.*\n|\s+j\w+\s.*\n)", machine.emit_assembly(module), flags=re.MULTILINE):
        count = len(re.findall(r"%[xyz]mm.*", piece))
        text += _COUNT.format(offset=offset, count=count) * bool(count) + piece
    lines = (line.replace("\\", r"\5C").replace('"', r"\22") for line in text.splitlines())
    counting = llvm.parse_assembly("\n".join(f'module asm "{line}"' for line in lines))
    counting.triple = module.triple
    return bytes(_EMIT(machine, counting))


def counted() -> np.ndarray:
    """The instructions of this process so far: for arithmetic, and for packing halos."""
    return _COUNTERS[:2].copy()


def _resume(folder: Path, overrides: dict[str, Any]) -> None:
    """Print what a step costs the busiest rank. A run without steps shows what resuming alone costs."""
    llvm.add_symbol("counters", _COUNTERS.ctypes.data)  # for kernels from the cache
    llvm.TargetMachine.emit_object = emit_counting
    parlqcd.run(folder, overrides=overrides, progress="none")
    resuming = counted()
    parlqcd.run(folder, overrides=overrides | {"run.steps": _STEPS}, progress="none")
    if counts := world().gather((counted() - 2 * resuming) / _STEPS):
        print(json.dumps(max(counts, key=sum).tolist()))


def _step(scratch: Path, ranks: int, overrides: dict[str, Any]) -> tuple[float, float, str]:
    """Its instructions, their share for packing, and the run's words for its arrangement."""
    shutil.rmtree(folder := scratch / "counted", ignore_errors=True)
    shutil.copytree(scratch / "instructions", folder)
    command = [sys.executable, "-m", __name__, str(folder), json.dumps(overrides)]
    # The counting kernels must stay out of the user's cache, and the ranks may outnumber the cores.
    variables = {"NUMBA_CACHE_DIR": str(scratch / "counting"), "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
    done = subprocess.run(
        ["mpiexec", "-n", str(ranks), *command], capture_output=True, text=True, env=os.environ | variables
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    arithmetic, packing = json.loads(done.stdout)
    words = re.findall(r"6x6x6x4, (.*), in ", done.stderr)[0]
    return arithmetic + packing, packing / (arithmetic + packing), words


def instructions(scratch: Path) -> Iterator[str]:
    if platform.machine() != "x86_64":
        yield "Instructions are counted only on x86-64"
        return
    run(scratch / "instructions", _CHAIN)
    alone = _step(scratch, 1, {})[0]
    yield f"B = 1 on 6³×4, 1 rank: {alone / 1e6:.0f} million vector instructions a step"
    for name, overrides in (("by default", {}), ("in one group", {"parallel.groups": 1})):
        before = alone
        for ranks in _RANKS[1:]:
            count, packing, words = _step(scratch, ranks, overrides)
            yield (
                f"B = 1 on 6³×4 {name}, {words}: {count / 1e6:.0f} million on the busiest rank, "
                f"{packing:.0%} of them for packing: a fall of {before / count:.2f}"
            )
            before = count


if __name__ == "__main__":
    _resume(Path(sys.argv[1]), json.loads(sys.argv[2]))
