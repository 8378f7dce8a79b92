"""Lists of native calls with their arguments bound, which compiled loops can run without Python.

A call is a kernel, a `native` function or one of MPI. It is one row of integers: the function's address, the
`Part` that its time is charged to, and six arguments. Surplus ones are harmless, since they go in registers.
"""

import ctypes
import time
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from parlqcd.kernels.compiler.clock import Clock, Part
from parlqcd.kernels.compiler.pointers import WORD, Pointer
from parlqcd.kernels.compiler.scalar import compiled

_ARGUMENTS = 6
ROW = 2 + _ARGUMENTS
_CALLEE = types.ExternalFunctionPointer(types.void(*[types.int64] * _ARGUMENTS), get_pointer=None)


class Program:
    """Calls to be made in order. `a + b` runs one program after the other."""

    def __init__(self, rows: Iterable[Sequence[int]] = (), keep: Any = None) -> None:
        self.rows = np.array(list(rows), np.int64).reshape(-1, ROW)
        self._keep = keep  # the rows hold bare addresses, so their owners must stay alive

    @classmethod
    def call(cls, part: Part, function: int, arguments: Sequence[int], keep: Any) -> "Program":
        """One call of the function at an address."""
        words = [ctypes.c_int64(word).value for word in (function, part, *arguments)]  # handles come unsigned
        return cls([words + [0] * (_ARGUMENTS - len(arguments))], keep)

    def __add__(self, other: "Program") -> "Program":
        return Program([*self.rows, *other.rows], (self, other))

    def run(self, clock: Clock) -> None:
        """Make the calls."""
        run_program(self.rows, clock.seconds)


@intrinsic
def call_row(typing: Any, row: Any) -> Any:
    """Make one call, from compiled code."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = Pointer(builder, context.make_array(row)(context, builder, args[0]).data, WORD)
        function, _, *arguments = ((data + i).load() for i in range(ROW))
        callee = builder.inttoptr(function, context.get_function_pointer_type(_CALLEE))
        context.call_function_pointer(builder, callee, arguments)
        return context.get_dummy_value()

    return types.void(row), emit


@intrinsic
def nanoseconds(typing: Any) -> Any:
    """The monotonic clock, for compiled code."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        now = Pointer(builder, cgutils.alloca_once(builder, WORD, size=2), WORD)
        kind = ir.FunctionType(ir.IntType(32), [ir.IntType(32), now.value.type])
        read = cgutils.get_or_insert_function(builder.module, kind, "clock_gettime")
        builder.call(read, [ir.IntType(32)(time.CLOCK_MONOTONIC), now.value])
        return builder.add(builder.mul(now.load(), WORD(10**9)), (now + 1).load())

    return types.int64(), emit


@njit
def execute(rows: np.ndarray, seconds: np.ndarray) -> None:
    """Run a program's rows from compiled code."""
    before = nanoseconds()
    for i in range(len(rows)):
        call_row(rows[i])
        after = nanoseconds()
        seconds[rows[i, 1]] += 1e-9 * (after - before)
        before = after


@compiled("void(i8[:, ::1], f8[::1])")
def run_program(rows: np.ndarray, seconds: np.ndarray) -> None:
    """Run a program's rows from Python."""
    execute(rows, seconds)
