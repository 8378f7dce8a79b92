"""Formulas in fields of colour matrices, such as loops of links, on any number of ranks.

    sweep = Sweep(layout, stencils)
    a, d = sweep.here(links[:, mu]), sweep.here(links[:, nu])
    b, c = sweep.ahead(links[:, nu], mu), sweep.ahead(links[:, mu], nu)
    sweep.store(plaquettes, a @ b @ (d @ c).dagger)
    sweep.program().run(clock)

Fields are [parity, site, 3, 3, 2, lane]. A sweep reaches the nearest neighbours only. What lies further off
is stored by one sweep and fetched by the next, so a rank's extent may be 1.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.stencil import ALL_SLOTS
from parlqcd.kernels.matrices import FETCH_WORDS, Operation, evaluate, pack_matrices
from parlqcd.lattice.halo import Halo, Stencil
from parlqcd.lattice.layout import EVEN, ODD, Layout

#: A real number, or an array of one that is read when the program runs.
Factor = float | np.ndarray


@dataclass(frozen=True)
class _Operand:
    """A field, or a temporary [3, 3, 2, lane]."""

    array: np.ndarray
    dagger: bool = False

    def words(self, parity: int) -> tuple[int, int]:
        if self.array.ndim == 4:
            return self.array.ctypes.data, 0
        return self.array[parity].ctypes.data, self.array.strides[1]


@dataclass(frozen=True)
class Matrix:
    """A sum of multiples and of products, which is computed once, where it is first needed."""

    sweep: Sweep
    multiples: list[tuple[Factor, _Operand]] = field(default_factory=list)
    products: list[tuple[_Operand, _Operand]] = field(default_factory=list)

    def __add__(self, other: Matrix) -> Matrix:
        return Matrix(self.sweep, self.multiples + other.multiples, self.products + other.products)

    def __sub__(self, other: Matrix) -> Matrix:
        return self + other * -1.0

    def __mul__(self, factor: Factor) -> Matrix:
        return Matrix(self.sweep, [(factor, self.operand)])

    def __matmul__(self, other: Matrix) -> Matrix:
        return Matrix(self.sweep, products=[(self.operand, other.operand)])

    @property
    def dagger(self) -> Matrix:
        """The Hermitian conjugate."""
        return Matrix(self.sweep, [(1.0, replace(self.operand, dagger=not self.operand.dagger))])

    @cached_property
    def operand(self) -> _Operand:
        """Where its value is."""
        if not self.products and (only := _plain(self.multiples)):
            return only
        return self.sweep.compute(self)


def _plain(multiples: list[tuple[Factor, _Operand]]) -> _Operand | None:
    """The operand, if that is all there is to the sum."""
    (factor, operand), *others = multiples
    return operand if isinstance(factor, float) and factor == 1 and not others else None


class Sweep:
    """One pass over all sites. It must not write to a field that it reads at a neighbour."""

    def __init__(self, layout: Layout, stencils: tuple[Stencil, Stencil]) -> None:
        self._layout, self._stencils = layout, stencils
        self._fetches: list[list[tuple[_Operand, _Operand]]] = [[] for _ in ALL_SLOTS]
        self._steps: list[tuple[int, list[_Operand], list[np.ndarray]]] = []

    def here(self, matrices: np.ndarray) -> Matrix:
        """The field at x."""
        return Matrix(self, [(1.0, _Operand(matrices))])

    def ahead(self, matrices: np.ndarray, mu: int) -> Matrix:
        """The field at x + mu."""
        return self._fetch(matrices, 2 * mu)

    def behind(self, matrices: np.ndarray, mu: int) -> Matrix:
        """The field at x − mu."""
        return self._fetch(matrices, 2 * mu + 1)

    def store(self, matrices: np.ndarray, value: Matrix) -> Matrix:
        """Write `value` to the field at x, and return it from there."""
        self.compute(value, _Operand(matrices))
        return self.here(matrices)

    def kick(self, momenta: np.ndarray, value: Matrix, factor: Factor) -> None:
        """momenta += factor · (the traceless part of W − W†) for W = `value`, in one direction."""
        self._step(Operation.KICK, [_Operand(momenta), self._upright(value)], factor)

    def add_norm(self, total: np.ndarray, value: Matrix) -> None:
        """total += Σ Tr W†W over this rank's sites, for W = `value`."""
        self._step(Operation.NORM, [value.operand] * 2, total)

    def compute(self, value: Matrix, out: _Operand | None = None) -> _Operand:
        """Add the steps that put a value into `out`, or into a new temporary."""
        out, terms = out or self._temporary(), list(value.multiples)
        known = _plain(terms) if terms and value.products else None
        if terms and (not known or known.dagger):
            while terms:
                (f, a), (g, b) = [*terms, (0.0, terms[0][1])][:2]
                self._step(Operation.COMBINATION + a.dagger + 2 * b.dagger, [out, a, b], f, g)
                terms = [(1.0, out), *terms[2:]] if terms[2:] else []
            known = out
        for a, b in value.products:
            assert not any(out.words(EVEN) == factor.words(EVEN) for factor in (a, b))
            operation = Operation.PRODUCT_PLUS if known else Operation.PRODUCT
            self._step(operation + a.dagger + 2 * b.dagger, [out, a, b, known or out])
            known = out
        return out

    def program(self) -> Program:
        """All that has been asked for, on the even sites and then on the odd ones."""
        counts, shape = np.array(list(map(len, self._fetches)), np.int32), self._layout.shape
        members, program = int(counts.max()), Program(keep=(self._fetches, self._steps))
        for parity in (EVEN, ODD):
            fetches = np.zeros((len(ALL_SLOTS), members, FETCH_WORDS), np.int64)
            for slot, pairs in enumerate(self._fetches):
                for member, (source, temporary) in enumerate(pairs):
                    fetches[slot, member] = *source.words(1 - parity), *temporary.words(parity)
            steps = [
                [operation, *(w for one in operands for w in one.words(parity)), *(f.ctypes.data for f in fs)]
                for operation, operands, fs in self._steps
            ]
            fetched = {"fetches": fetches, "members": members, "counts": counts}
            program += Halo(self._stencils[parity], 9 * members, map(int, np.flatnonzero(counts))).sweep(
                partial(pack_matrices, shape, **fetched),
                partial(evaluate, shape, **fetched, steps=np.array(steps, np.int64), length=len(steps)),
            )
        return program

    def _temporary(self) -> _Operand:
        return _Operand(self._layout.zeros(3, 3))

    def _fetch(self, matrices: np.ndarray, slot: int) -> Matrix:
        self._fetches[slot].append((_Operand(matrices), temporary := self._temporary()))
        return Matrix(self, [(1.0, temporary)])

    def _upright(self, value: Matrix) -> _Operand:
        return self.compute(value) if value.operand.dagger else value.operand

    def _step(self, operation: int, operands: list[_Operand], f: Factor = 0.0, g: Factor = 0.0) -> None:
        self._steps.append((operation, (operands * 2)[:4], [np.atleast_1d(f), np.atleast_1d(g)]))


class Sweeps:
    """A sequence of sweeps."""

    def __init__(self, layout: Layout, stencils: tuple[Stencil, Stencil]) -> None:
        self._arguments, self._sweeps = (layout, stencils), list[Sweep]()

    def next(self) -> Sweep:
        """A sweep that follows all the earlier ones."""
        self._sweeps.append(Sweep(*self._arguments))
        return self._sweeps[-1]

    def program(self) -> Program:
        """All of them."""
        return sum((sweep.program() for sweep in self._sweeps), Program())


def plaquette_links(sweep: Sweep, links: np.ndarray, mu: int, nu: int) -> tuple[Matrix, ...]:
    """a, b, c and d in the plaquette a b c† d† = U_mu(x) U_nu(x + mu) U_mu(x + nu)† U_nu(x)†."""
    first, second = links[:, mu], links[:, nu]
    return sweep.here(first), sweep.ahead(second, mu), sweep.ahead(first, nu), sweep.here(second)
