"""Loops written in plain Python and compiled by numba."""

import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba

from parlqcd.kernels.cache import cache_folder, one_compiler

F = TypeVar("F", bound=Callable[..., Any])


def compiled(signature: str) -> Callable[[F], F]:
    """Compile a function for one signature, at its first call, through the cache."""

    def decorate(function: F) -> F:
        load = cache(lambda: _compile(function, signature))
        return cast(F, wraps(function)(lambda *args: load()(*args)))

    return decorate


def _compile(function: Callable[..., Any], signature: str) -> Any:
    if folder := cache_folder():
        home = folder / f"{function.__name__}-numba-{numba.__version__}"
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(home)
        try:
            with one_compiler(function.__name__):
                # numba trusts its files, so a damaged or unwritable cache can raise anything. A fault
                # in the function itself shows again below.
                with suppress(Exception):
                    home.mkdir(exist_ok=True)
                    return numba.njit(signature, cache=True, error_model="numpy")(function)
                shutil.rmtree(home, ignore_errors=True)
        finally:
            numba.config.CACHE_DIR = usual
    return numba.njit(signature, error_model="numpy")(function)
