import platform

import numpy as np
import pytest
from llvmlite import binding as llvm

from parlqcd.kernels.compiler.clock import Clock, Part
from parlqcd.kernels.compiler.kernel import Kernel
from parlqcd.kernels.compiler.vector import Shape
from tools.src.benchmark.instructions import counted, emit_counting


def squares(code, field, count):
    with code.loop(count) as i:
        value = field.row(i, 1).load(0)
        field.row(i, 1).store(1, value * value)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the counters are x86 code")
@pytest.mark.parametrize("count", [0, 1, 37])
def test_a_load_a_product_and_a_store_count_as_three(monkeypatch, count):
    monkeypatch.setattr(llvm.TargetMachine, "emit_object", emit_counting)
    monkeypatch.setattr("parlqcd.kernels.compiler.kernel.cached", lambda name, build: build())
    field, before, kernel = np.full((40, 2, 2), 3.0), counted(), Kernel(squares, Part.KERNEL)
    kernel(Shape(8, 2), field, count).run(Clock())
    assert (counted() - before).tolist() == [3 * count, 0]
    assert (field == 9).sum() == 2 * count
