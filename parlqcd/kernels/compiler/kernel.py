"""Turns a function in the language of `vector` into machine code, and binds its arguments."""

import hashlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding as llvm
from llvmlite import ir

from parlqcd.kernels.compiler.cache import cached
from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.pointers import WORD, Pointer, pointer_type
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.target import target
from parlqcd.kernels.compiler.vector import CACHE_LINE, Code, Index, Shape


class Kernel:
    """A vector kernel, compiled when first used for a `Shape`.

    Its function takes a `Code` and then the run-time arguments, arrays or integers, each as an `Index`.
    Keyword-only arguments are fixed at compile time.
    """

    def __init__(self, write: Callable[..., None], part: Part) -> None:
        self._write, self._part = write, part
        self._signature = inspect.signature(write)
        self._count = sum(p.kind is p.POSITIONAL_OR_KEYWORD for p in self._signature.parameters.values()) - 1
        #: For each shape and options: the engine, which must stay alive, and the function's address.
        self._loaded: dict[tuple[Shape, frozenset], tuple[Any, int]] = {}

    def __call__(self, shape: Shape, *args: Any, **kwargs: Any) -> Program:
        """The call with these arguments, to be run any number of times."""
        bound = self._signature.bind(None, *args, **kwargs)
        arguments, options = bound.args[1:], bound.kwargs
        assert all(a.flags.c_contiguous for a in arguments if isinstance(a, np.ndarray))
        words = np.array([a.ctypes.data if isinstance(a, np.ndarray) else a for a in arguments], np.int64)
        return Program.call(
            self._part, self._address(shape, options), [words.ctypes.data], (words, arguments)
        )

    def _address(self, shape: Shape, options: dict[str, Any]) -> int:
        if not (loaded := self._loaded.get(key := (shape, frozenset(options.items())))):
            variant = f"{self._write.__module__} {shape} {sorted(options.items())}"
            name = f"{self._write.__name__}-{hashlib.sha256(variant.encode()).hexdigest()[:16]}"
            code = cached(name, lambda: self._compile(shape, options))
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target().machine())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            loaded = self._loaded[key] = engine, engine.get_function_address(self._write.__name__)
        return loaded[1]

    def _compile(self, shape: Shape, options: dict[str, Any]) -> bytes:
        source = ir.Module()
        source.triple = llvm.get_process_triple()
        function = ir.Function(
            source, ir.FunctionType(ir.VoidType(), [pointer_type(WORD)]), self._write.__name__
        )
        # LLVM would spill registers across two cache lines. llvmlite drops a lone alignment.
        function.attributes.alignstack = CACHE_LINE
        function.attributes.add("nounwind")
        code = Code(function, shape)
        words = [(Pointer(code.ir, function.args[0], WORD) + i).load() for i in range(self._count)]
        self._write(code, *(Index(code, word) for word in words), **options)
        code.ir.ret_void()

        machine = target().machine()
        source.data_layout = str(machine.target_data)
        module = llvm.parse_assembly(str(source))
        module.verify()
        builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
        builder.getModulePassManager().run(module, builder)
        return machine.emit_object(module)


def kernel(part: Part) -> Callable[[Callable[..., None]], Kernel]:
    """Declare a vector kernel whose time counts as `part`."""
    return lambda write: Kernel(write, part)
