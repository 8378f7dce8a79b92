"""Hints about caches, which change a kernel's speed.

A stencil reads a dozen streams in short bursts, which the processor's own prefetching does not follow.
"""

from dataclasses import dataclass
from math import prod

import numpy as np
from llvmlite import ir

from parlqcd.kernels.compiler.pointers import Pointer
from parlqcd.kernels.compiler.target import caches
from parlqcd.kernels.compiler.vector import CACHE_LINE, INT, Code, Complex, Index, Real, Row, reals

#: Sweeps over so many bytes turn back and forth. That changes the rounding, so it is the same on every CPU.
_TURNING, _TURNING_RANKS = (1.5 * 2**20, 24 * 2**20), 8


@dataclass(frozen=True)
class Traffic:
    """How a sweep moves its data. The default suits fields that stay in the core's own cache."""

    #: The neighbours to prefetch: those that the sweep has not met for longest.
    slots: tuple[int, ...] = ()
    #: The members of the batch, which share the prefetching of the links.
    members: int = 1
    #: Whether to start where the last sweep ended, among data that are still near.
    backwards: bool = False
    #: Whether the result goes straight to memory.
    streaming: bool = False

    @classmethod
    def choose(cls, size: int, batch: int, parity: int, ranks: int) -> "Traffic":
        """For fields of `size` bytes on each rank, in sweeps of alternating parity."""
        least, most = _TURNING
        backwards = bool(parity) and least < size <= most / min(ranks, _TURNING_RANKS)
        own, shared, sharers = caches()
        if size <= 1.5 * own:
            return cls(backwards=backwards)
        if size * min(ranks, sharers) <= 0.75 * shared:
            return cls((6 + backwards,), batch, backwards)
        return cls((6, 7, 4) if batch > 1 else (6,), batch, backwards, streaming=True)


class Prefetcher:
    """Cache lines to be asked for, a few at a time between pieces of arithmetic."""

    def __init__(self, code: Code) -> None:
        self._code = code
        self._lines: list[tuple[Pointer, int]] = []

    def want(self, row: Row, *, keep: bool, part: Index | None = None, parts: int = 1) -> None:
        """Add a row, or one of its `parts`. Unless it is one to `keep`, it displaces nothing else."""
        self.want_vectors(row.start, 2 * prod(row.shape), keep=keep, part=part, parts=parts)

    def want_vectors(self, first: Pointer, count: int, *, keep: bool, part: Index | None, parts: int) -> None:
        """The same for any `count` vectors."""
        code, vectors = self._code, -(-count // parts)
        start = first + (part * vectors).value if part else first
        for offset in range(0, vectors, max(1, CACHE_LINE // code.shape.vector_bytes)):
            self._lines.append((start + offset, 2 if keep else 0))

    def ask(self, turn: int, turns: int) -> None:
        """Prefetch the share of one turn."""
        count = len(self._lines)
        for line, locality in self._lines[turn * count // turns : (turn + 1) * count // turns]:
            name, address = line.prefetch_call()
            self._code.call(name, ir.VoidType(), address, INT(0), INT(locality), INT(1))


def stream(row: Row, first: int, values: np.ndarray) -> None:
    """Store complex values from element `first` on, past the caches. The row must be aligned."""
    code = row.code
    for offset, value in enumerate(reals(values), start=2 * first):
        store = (row.start + offset).store(value.value, code.shape.vector_bytes)
        store.set_metadata("nontemporal", code.ir.module.add_metadata([INT(1)]))


def settled(values: np.ndarray) -> np.ndarray:
    """The same values, computed here. LLVM would put off a sum, and spill all its terms meanwhile."""
    code = values[0].re.code
    if code.shape.vector_bytes < 64:  # Only AVX-512 has the registers to hold them.
        return values
    kind = ir.FunctionType(code.vector, [code.vector])
    held = [Real(code, code.ir.asm(kind, "", "=v,0", [part.value], True)) for part in reals(values)]
    return np.array(list(map(Complex, held[::2], held[1::2])))


def fence(code: Code) -> None:
    """Have what follows load its values again. LLVM would hold on to them, and spill others for that."""
    code.ir.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], True)
