"""A small language for explicit vector code.

Running a kernel's Python function does no arithmetic: it writes LLVM instructions. Each `Real` stands
for one vector register, whose lanes are different lattice sites, so a kernel reads like the formula for
one site. Spinors and matrices are numpy arrays of `Complex`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir

from parlqcd.kernels.compiler.pointers import WORD, Pointer

INT, DOUBLE = ir.IntType(32), ir.DoubleType()
CACHE_LINE = 64
#: For each lane, the lane that holds its neighbour. Those of another rank are numbered after ours.
Move = tuple[int, ...]


@dataclass(frozen=True)
class Shape:
    """What a kernel is specialised for: the precision, and how a rank's block is folded into lanes."""

    real_bytes: int
    #: The lanes that hold distinct sites. Any further ones repeat the first.
    filled: int
    #: For each slot of the stencil, the ways in which it moves the lanes.
    moves: tuple[tuple[Move, ...], ...] = ()

    @property
    def lanes(self) -> int:
        """All lanes of a vector."""
        return 1 << (self.filled - 1).bit_length()

    @property
    def vector_bytes(self) -> int:
        """The size of one vector."""
        return self.lanes * self.real_bytes


@dataclass(frozen=True)
class Index:
    """An integer or an address that is known only when the kernel runs."""

    code: Code
    value: Any

    def __add__(self, other: Index | int) -> Index:
        return Index(self.code, self.code.ir.add(self.value, _word(other)))

    def __mul__(self, other: Index | int) -> Index:
        return Index(self.code, self.code.ir.mul(self.value, _word(other)))

    def pointer(self, kind: Any, offset: Index | int) -> Pointer:
        """The address of element `offset` of an array of `kind` that starts here."""
        return Pointer.at(self.code.ir, self.value, kind) + _word(offset)

    def integer(self, offset: Index | int) -> Index:
        """Element `offset` of the int32 array that starts here."""
        return Index(self.code, self.code.ir.sext(self.pointer(INT, offset).load(), WORD))

    def word(self, offset: Index | int) -> Index:
        """Element `offset` of the int64 array that starts here."""
        return Index(self.code, self.pointer(WORD, offset).load())

    def number(self, offset: Index | int, times: Index | None = None) -> Real:
        """Element `offset` of the float64 array here, in every lane; `times` points to a factor for it."""
        code = self.code
        value = self.pointer(DOUBLE, offset).load()
        if times:
            value = code.ir.fmul(value, times.pointer(DOUBLE, 0).load())
        if code.real != DOUBLE:
            value = code.ir.fptrunc(value, code.real)
        first = Real(code, code.ir.insert_element(code.vector(None), value, INT(0)))
        return first.shuffle([0] * code.shape.lanes)

    def accumulate(self, offset: Index | int, terms: Real) -> None:
        """Add the filled lanes of `terms`, in double precision, to an element of the float64 array here."""
        code, lanes, filled = self.code, self.code.shape.lanes, self.code.shape.filled
        terms = terms.shuffle([lane + lanes * (lane >= filled) for lane in range(lanes)], code.constant(0))
        if code.real != DOUBLE:
            terms = Real(code, code.ir.fpext(terms.value, ir.VectorType(DOUBLE, lanes)))
        while lanes := lanes // 2:
            terms = terms.shuffle(range(lanes)) + terms.shuffle(range(lanes, 2 * lanes))
        total = self.pointer(DOUBLE, offset)
        total.store(code.ir.fadd(total.load(), code.ir.extract_element(terms.value, INT(0))))

    def row(self, row: Index, *shape: int) -> Row:
        """Row `row` of the field that starts here, each row being a complex array of `shape`."""
        return Row(self.pointer(self.code.vector, row * (2 * prod(shape))), shape, self.code)


def _word(value: Index | int) -> Any:
    return value.value if isinstance(value, Index) else WORD(int(value))


@dataclass(frozen=True)
class Real:
    """One real number in each lane."""

    code: Code
    value: Any

    def _binary(self, operation: str, other: Real | float) -> Real:
        right = other if isinstance(other, Real) else self.code.constant(other)
        return Real(self.code, getattr(self.code.ir, operation)(self.value, right.value, flags=("contract",)))

    def __add__(self, other: Real | float) -> Real:
        return self._binary("fadd", other)

    def __sub__(self, other: Real | float) -> Real:
        return self._binary("fsub", other)

    def __mul__(self, other: Real | float) -> Real:
        return self._binary("fmul", other)

    def __neg__(self) -> Real:
        return Real(self.code, self.code.ir.fneg(self.value))

    def reciprocal(self) -> Real:
        """1/x."""
        return self.code.constant(1)._binary("fdiv", self)

    def inverse_root(self) -> Real:
        """1/√x."""
        code = self.code
        name = f"llvm.sqrt.v{code.shape.lanes}f{8 * code.shape.real_bytes}"
        return Real(code, code.call(name, code.vector, self.value)).reciprocal()

    def shuffle(self, order: Sequence[int], second: Real | None = None) -> Real:
        """The lanes listed in `order`; those of `second` are numbered after ours."""
        mask = ir.Constant(ir.VectorType(INT, len(order)), list(order))
        return Real(self.code, self.code.ir.shuffle_vector(self.value, (second or self).value, mask))


@dataclass(frozen=True)
class Complex:
    """One complex number in each lane."""

    re: Real
    im: Real

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.re - other.re, self.im - other.im)

    def __neg__(self) -> Complex:
        return Complex(-self.re, -self.im)

    def __mul__(self, other: Complex | Real | float) -> Complex:
        return (
            dot([self], [other]) if isinstance(other, Complex) else Complex(self.re * other, self.im * other)
        )

    def conjugate(self) -> Complex:
        """The complex conjugate."""
        return Complex(self.re, -self.im)

    def turned(self, unit: complex) -> Complex:
        """The product with ±1 or ±i, which costs nothing."""
        turned = self if unit.real else Complex(-self.im, self.re)
        return turned if unit.real + unit.imag > 0 else -turned


def real_dot(a: Sequence[Real], b: Sequence[Real], start: Real | None = None) -> Real:
    """start + Σ a_i b_i as one chain of fused multiply-adds."""
    total = a[0] * b[0] + start if start else a[0] * b[0]
    for x, y in zip(a[1:], b[1:], strict=True):
        total = x * y + total
    return total


def tree_sum(terms: Sequence[Real]) -> Real:
    """The sum in pairs, which do not wait for each other."""
    half = len(terms) // 2
    return tree_sum(terms[:half]) + tree_sum(terms[half:]) if half else terms[0]


def reals(values: Any) -> list[Real]:
    """The real and imaginary parts of all `values`."""
    return [part for value in np.ravel(values) for part in (value.re, value.im)]


def dot(a: Any, b: Any, start: Complex | None = None) -> Complex:
    """start + Σ a_i b_i, without conjugation."""
    left = reals(a)
    return Complex(
        real_dot(left, [part for z in b for part in (z.re, -z.im)], start.re if start else None),
        real_dot(left, [part for z in b for part in (z.im, z.re)], start.im if start else None),
    )


def matmul(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A matrix times a matrix or a vector."""
    return np.array([dot(row, b) if b.ndim == 1 else [dot(row, column) for column in b.T] for row in a])


@dataclass(frozen=True)
class Row:
    """A complex array in memory. Indexing loads or stores, at that point of the kernel."""

    start: Pointer
    shape: tuple[int, ...]
    code: Code

    def _places(self, where: Any) -> np.ndarray:
        return np.asarray(np.arange(prod(self.shape)).reshape(self.shape)[where])

    def load(self, offset: int) -> Real:
        """The vector at `offset`."""
        return Real(self.code, (self.start + offset).load(align=self.code.shape.real_bytes))

    def store(self, offset: int, value: Real) -> None:
        """Overwrite the vector at `offset`."""
        (self.start + offset).store(value.value, align=self.code.shape.real_bytes)

    def __getitem__(self, where: Any) -> Any:
        places = self._places(where)
        values = [Complex(self.load(2 * place), self.load(2 * place + 1)) for place in places.flat]
        return np.array(values).reshape(places.shape)[()]

    def __setitem__(self, where: Any, values: Any) -> None:
        for place, value in zip(self._places(where).flat, np.ravel(values), strict=True):
            self.store(2 * place, value.re)
            self.store(2 * place + 1, value.im)


class Code:
    """The function being written."""

    def __init__(self, function: Any, shape: Shape) -> None:
        self.ir = ir.IRBuilder(function.append_basic_block())
        self.shape = shape
        self.real = DOUBLE if shape.real_bytes == 8 else ir.FloatType()
        self.vector = ir.VectorType(self.real, shape.lanes)

    def constant(self, value: float) -> Real:
        """`value` in every lane."""
        return Real(self, ir.Constant(self.vector, [float(value)] * self.shape.lanes))

    def index(self, value: int) -> Index:
        """A constant integer."""
        return Index(self, WORD(value))

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        """Call one of LLVM's intrinsic functions."""
        module, kind = self.ir.module, ir.FunctionType(result, [argument.type for argument in arguments])
        return self.ir.call(module.globals.get(name) or ir.Function(module, kind, name), arguments)

    @contextmanager
    def loop(self, stop: Index, start: Index | int = 0) -> Iterator[Index]:
        """for i in range(start, stop)."""
        before = self.ir.block
        test, body, after = (self.ir.append_basic_block() for _ in range(3))
        self.ir.branch(test)
        self.ir.position_at_end(test)
        counter = self.ir.phi(WORD)
        counter.add_incoming(_word(start), before)
        self.ir.cbranch(self.ir.icmp_signed("<", counter, stop.value), body, after)
        self.ir.position_at_end(body)
        yield Index(self, counter)
        counter.add_incoming(self.ir.add(counter, WORD(1)), self.ir.block)
        self.ir.branch(test)
        self.ir.position_at_end(after)

    def cases(self, choice: Index, count: int) -> Iterator[int]:
        """0 ... count − 1. What is written for each of them runs only if `choice`, one of them, is that."""
        *blocks, after = (self.ir.append_basic_block() for _ in range(count + 1))
        switch = self.ir.switch(choice.value, blocks[-1])
        for case, block in enumerate(blocks):
            switch.add_case(WORD(case), block)
            self.ir.position_at_end(block)
            yield case
            self.ir.branch(after)
        self.ir.position_at_end(after)

    def unless_negative(self, flag: Index, change: Callable[[], Any], values: np.ndarray) -> np.ndarray:
        """change() if flag >= 0 else values."""
        skipped = self.ir.block
        with self.ir.if_then(self.ir.icmp_signed(">=", flag.value, WORD(0))):
            changed, taken = change(), self.ir.block
        return self._join([(values, skipped), (changed, taken)])

    def one_of(self, choice: Index, count: int, make: Callable[[int], np.ndarray]) -> np.ndarray:
        """make(choice), for a choice below `count`."""
        return self._join([(make(case), self.ir.block) for case in self.cases(choice, count)])

    def _join(self, branches: list[tuple[Any, Any]]) -> np.ndarray:
        """Of several arrays, each with the block that ends in it, that of the block which has run."""
        joined = [Real(self, self.ir.phi(self.vector)) for _ in reals(branches[0][0])]
        for values, block in branches:
            for either, value in zip(joined, reals(values), strict=True):
                either.value.add_incoming(value.value, block)
        return np.array(list(map(Complex, joined[::2], joined[1::2]))).reshape(np.shape(branches[0][0]))
