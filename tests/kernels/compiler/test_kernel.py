import numpy as np

from parlqcd.kernels.compiler.clock import Clock, Part
from parlqcd.kernels.compiler.kernel import Kernel
from parlqcd.kernels.compiler.pointers import BYTE, WORD, pointer_type
from parlqcd.kernels.compiler.vector import CACHE_LINE, Shape


def read_stack_pointer(code, out):
    out.pointer(WORD, 0).store(code.ir.ptrtoint(code.call("llvm.stacksave", pointer_type(BYTE)), WORD))


def test_the_stack_of_a_kernel_starts_on_a_cache_line():
    address, kernel = np.ones(1, np.int64), Kernel(read_stack_pointer, Part.KERNEL)
    kernel(Shape(8, 2), address).run(Clock())
    assert address[0] % CACHE_LINE == 0
