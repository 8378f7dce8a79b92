"""Loops written in plain Python and compiled by numba."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba

from parlqcd.kernels.compiler.cache import cache_folder, one_compiler, verified

F = TypeVar("F", bound=Callable[..., Any])


def compiled(signature: str) -> Callable[[F], F]:
    """Compile a function for one signature, at its first call, through the cache."""

    def decorate(function: F) -> F:
        load = cache(lambda: _compile(numba.njit, function, signature))
        return cast(F, wraps(function)(lambda *args: load()(*args)))

    return decorate


def native(function: Callable[..., None]) -> Callable[[], int]:
    """A function of integers for the rows of a `Program`. Calling the result compiles it, for its address."""
    signature = f"void({', '.join(['i8'] * function.__code__.co_argcount)})"
    load = cache(lambda: _compile(numba.cfunc, function, signature))
    return lambda: load().address


def _compile(kind: Callable[..., Any], function: Callable[..., Any], signature: str) -> Any:
    if folder := cache_folder():
        home = folder / f"{function.__name__}-numba-{numba.__version__}"
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(home)
        try:
            # An unwritable cache can make numba raise anything. A fault in the function shows again below.
            with suppress(Exception), one_compiler(function.__name__), verified(home):
                return kind(signature, cache=True, error_model="numpy")(function)
        finally:
            numba.config.CACHE_DIR = usual
    return kind(signature, error_model="numpy")(function)
