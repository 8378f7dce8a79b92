import pytest
from llvmlite import binding as llvm

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import Kernel
from parlqcd.kernels.compiler.traffic import Prefetcher, stream
from parlqcd.kernels.compiler.vector import Shape


def every_access(code, field, numbers):
    row, prefetcher = field.row(numbers.integer(0) + numbers.word(1), 2), Prefetcher(code)
    prefetcher.want(row, keep=True, part=code.index(1), parts=2)
    prefetcher.ask(0, 1)
    row[0] = row[1] * numbers.number(2)
    stream(row, 1, row[:1])
    numbers.accumulate(3, row.load(0))


@pytest.mark.skipif(llvm.llvm_version_info[0] <= 15, reason="this LLVM refuses opaque pointers")
def test_kernels_have_no_typed_pointers(monkeypatch):
    texts, parse = [], llvm.parse_assembly
    monkeypatch.setattr(llvm, "parse_assembly", lambda text: parse(texts.append(text) or text))
    assert Kernel(every_access, Part.KERNEL)._compile(Shape(8, 2), {})
    assert "llvm.prefetch" in texts[0]
    assert "*" not in texts[0]
