"""Memory that other processes use too, and the system calls for waiting on it, for loops that numba compiles.

LLVM turns each ordering into the barriers that the CPU needs, so the callers are right on any of them.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import carray, njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from parlqcd.kernels.compiler.pointers import BYTE, WORD, Pointer
from parlqcd.kernels.compiler.vector import INT


def _operation(count: int, write: Callable[..., Any]) -> Any:
    """A function of `count` integers in a tuple, whose result is the integer that `write` leaves."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = write(builder, *cgutils.unpack_tuple(builder, args[0]))
        return builder.sext(result, WORD)

    return intrinsic(lambda typing, words: (types.int64(types.UniTuple(types.int64, count)), emit))


def _cell(builder: Any, address: Any) -> Any:
    return Pointer.at(builder, address, INT).value


def _change(kind: str) -> Any:
    return _operation(2, lambda b, at, x: b.atomic_rmw(kind, _cell(b, at), b.trunc(x, INT), "seq_cst"))


def _libc(name: str, kind: ir.FunctionType) -> Callable[..., Any]:
    return lambda b, *args: b.call(cgutils.get_or_insert_function(b.module, kind, name), args)


def _prefetch(writing: bool) -> Any:
    def write(builder: Any, at: Any) -> Any:
        name, line = Pointer.at(builder, at, BYTE).prefetch_call()
        kind = ir.FunctionType(ir.VoidType(), [line.type, INT, INT, INT])
        _libc(name, kind)(builder, line, INT(int(writing)), INT(3), INT(1))
        return at

    return _operation(1, write)


#: These ask for the cache line at (address,), to read it or to write it. Any address is harmless.
fetch, claim = _prefetch(False), _prefetch(True)
#: These act on the int32 at an address, in one order that all processes agree on: (address,), (address, x).
load = _operation(1, lambda b, at: b.load_atomic(_cell(b, at), "seq_cst", 4, typ=INT))
swap, add = _change("xchg"), _change("add")
#: (number, four arguments).
system_call = _operation(5, _libc("syscall", ir.FunctionType(WORD, [WORD], var_arg=True)))


@intrinsic
def current_cpu(typing: Any) -> Any:
    """The number of the CPU that this process is on."""
    return types.int32(), lambda c, b, s, args: _libc("sched_getcpu", ir.FunctionType(INT, []))(b)


@intrinsic
def _pointer(typing: Any, address: Any) -> Any:
    return types.voidptr(types.int64), lambda c, b, s, args: b.inttoptr(args[0], cgutils.voidptr_t)


@njit
def array_at(address: int, shape: Any, dtype: Any) -> Any:
    """The array that starts at an address."""
    return carray(_pointer(address), shape, dtype)
