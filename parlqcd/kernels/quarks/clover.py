"""The clover term A = 1 − κ c_sw Σ_{μ<ν} γ_μ γ_ν F_μν, with F = (Q − Q†)/8 from the leaves Q.

It is one Hermitian 6 × 6 block for each chirality, with rows [spin, colour]. A block is stored as 18 complex
numbers: the six reals of its diagonal, and then the entries above it, row by row. Blocks are
[site, chirality], and the matrices of successive planes lie `stride` vectors of sites apart.
"""

from itertools import combinations

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.traffic import fence
from parlqcd.kernels.compiler.vector import Code, Complex, Index, Real, Row, dot, real_dot, reals
from parlqcd.kernels.su3 import dagger

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
#: The basis is chiral: γ_μ = [[0, B_μ], [B_μ†, 0]] and γ5 = diag(1, 1, −1, −1).
OFF_DIAGONALS = np.array([*(-1j * PAULI), np.eye(2)])
GAMMAS = np.array([np.block([[0 * b, b], [b.conj().T, 0 * b]]) for b in OFF_DIAGONALS])
PLANES = list(combinations(range(4), 2))
#: γ_μ γ_ν as [plane, chirality, spin, spin]. Its entries are 0, ±1 and ±i.
SIGMAS = np.array([[(GAMMAS[mu] @ GAMMAS[nu])[c : c + 2, c : c + 2] for c in (0, 2)] for mu, nu in PLANES])
BLOCK = 18
#: The entries above the diagonal.
UPPER = list(combinations(range(6), 2))


def _entry(block: Row, i: int, j: int) -> Complex:
    if i == j:
        return Complex(block.load(i), block.code.constant(0))
    return block[3 + UPPER.index((i, j))] if i < j else _entry(block, j, i).conjugate()


def _matrix(block: Row) -> np.ndarray:
    return np.array([[_entry(block, i, j) for j in range(6)] for i in range(6)])


def _store(block: Row, matrix: np.ndarray) -> None:
    for i in range(6):
        block.store(i, matrix[i, i].re)
    block[3:] = np.array([matrix[entry] for entry in UPPER])


def block_at(blocks: Index, site: Index, chirality: int) -> Row:
    """One block of a site."""
    return blocks.row(site * 2 + chirality, BLOCK)


def block_times(blocks: Index, site: Index, spinor: Row | np.ndarray, *spins: int) -> np.ndarray:
    """Some `spins` of one chirality, in the product of a site's blocks with a spinor.

    It goes column by column, so that the processor has independent sums to work on.
    """
    block, first = block_at(blocks, site, spins[0] // 2), spins[0] & 2
    sums: dict[int, Complex | None] = {
        3 * (spin - first) + colour: None for spin in spins for colour in range(3)
    }
    for j in range(6):
        fence(block.code)
        z = spinor[first + j // 3, j % 3]
        for i, total in sums.items():
            if i == j:
                sums[i] = z * block.load(i) + total if total else z * block.load(i)
            else:
                sums[i] = dot([_entry(block, i, j)], [z], total)
    return np.array(list(sums.values())).reshape(-1, 3)


def multiply_in_place(blocks: Index, site: Index, spinor: Row) -> None:
    """One chirality at a time, which is what sixteen registers hold."""
    for first in (0, 2):
        spinor[first : first + 2] = block_times(blocks, site, spinor, first, first + 1)


@kernel(Part.KERNEL)
def multiply(code: Code, psi: Index, blocks: Index, sites: Index, batch: Index) -> None:
    """ψ ← blocks·ψ."""
    with code.loop(sites) as site, code.loop(batch) as member:
        multiply_in_place(blocks, site, psi.row(site * batch + member, 4, 3))


@kernel(Part.FORCES)
def build(code: Code, blocks: Index, leaves: Index, stride: Index, sites: Index, factor: Index) -> None:
    """blocks = 1 + factor · Σ γ_μ γ_ν (Q − Q†)."""
    zero = Complex(code.constant(0), code.constant(0))
    with code.loop(sites) as site:
        sums = [leaves.row(stride * plane + site, 3, 3)[:] for plane in range(len(PLANES))]
        strengths = [(q - dagger(q)) * factor.number(0) for q in sums]
        for chirality in range(2):
            matrix = np.full((6, 6), zero)
            for i, j in [(i, i) for i in range(6)] + UPPER:
                units = SIGMAS[:, chirality, i // 3, j // 3]
                terms = [strengths[plane][i % 3, j % 3].turned(units[plane]) for plane in units.nonzero()[0]]
                total = sum(terms[1:], terms[0])
                matrix[i, j] = Complex(total.re + 1.0, total.im) if i == j else total
            _store(block_at(blocks, site, chirality), matrix)


@kernel(Part.FORCES)
def invert(code: Code, inverses: Index, pivots: Index, blocks: Index, count: Index) -> None:
    """The inverses of `count` blocks, by Gauss-Jordan elimination in a form that keeps them Hermitian.

    The six `pivots` of a block multiply to its determinant. The result can be trusted if they are positive.
    """
    with code.loop(count) as n:
        m = _matrix(blocks.row(n, BLOCK))
        for k in range(6):
            pivots.row(n, 3).store(k, m[k, k].re)
            reciprocal, others = m[k, k].re.reciprocal(), [i for i in range(6) if i != k]
            column = m[:, k] * reciprocal
            for i, j in [(i, i) for i in others] + list(combinations(others, 2)):
                m[i, j] = dot([-column[i]], [m[k, j]], m[i, j])
                m[j, i] = m[i, j].conjugate()
            m[:, k], m[k] = column, np.conjugate(column)
            m[k, k] = Complex(-reciprocal, code.constant(0))
        _store(inverses.row(n, BLOCK), -m)


def _insert(insertions: Index, stride: Index, site: Index, halves: list[np.ndarray], scale: Real) -> None:
    """Λ_μν += scale · Tr_spin γ_μ γ_ν Z, for the two Hermitian blocks of Z. So Λ is anti-Hermitian."""
    for plane, sigma in enumerate(SIGMAS):
        total = insertions.row(stride * plane + site, 3, 3)
        for a in range(3):
            for b in range(a, 3):
                terms = [
                    halves[c][3 * t + a, 3 * s + b].turned(sigma[c, s, t]) for c, s, t in np.argwhere(sigma)
                ]
                total[a, b] = entry = sum(terms[1:], terms[0]) * scale + total[a, b]
                if a != b:
                    total[b, a] = -entry.conjugate()


@kernel(Part.FORCES)
def insert_blocks(
    code: Code, insertions: Index, stride: Index, blocks: Index, sites: Index, scale: Index
) -> None:
    """Add the insertions for Z = blocks."""
    with code.loop(sites) as site:
        _insert(
            insertions, stride, site, [_matrix(block_at(blocks, site, c)) for c in range(2)], scale.number(0)
        )


@kernel(Part.FORCES)
def insert_pair(
    code: Code, insertions: Index, stride: Index, pair: Index, sites: Index, scale: Index
) -> None:
    """Add the insertions for Z = γ5 (X Y† + Y X†), where X and Y are the two members of `pair`."""
    with code.loop(sites) as site:
        x, y = (pair.row(site * 2 + member, 2, 6)[:] for member in range(2))
        halves = []
        for u, v in ((x[0], y[0]), (-x[1], y[1])):
            z = np.empty((6, 6), object)
            for i in range(6):
                z[i, i] = Complex(real_dot(reals(u[i]), reals(v[i])) * 2.0, code.constant(0))
            for i, j in UPPER:
                z[i, j] = dot([u[i], v[i]], np.conjugate([v[j], u[j]]))
                z[j, i] = z[i, j].conjugate()
            halves.append(z)
        _insert(insertions, stride, site, halves, scale.number(0))
