"""The clover term A of one gauge field, with its inverse. Its kernels say how the blocks are stored."""

from functools import cached_property

import numpy as np

from parlqcd.dirac.hopping import Hopping
from parlqcd.dirac.wilson.couplings import Couplings
from parlqcd.errors import NumericalError
from parlqcd.gauge.leaves import plane_fields, sum_leaves
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.quarks import clover as kernels
from parlqcd.lattice.layout import EVEN, ODD

#: Elimination without row exchanges is stable if all pivots exceed this.
_SAFE_PIVOT = 1e-2
#: A block with an eigenvalue nearer to zero counts as singular. No solver would converge with it.
_SINGULAR = 1e-7
_ROWS, _COLUMNS = np.transpose(kernels.UPPER)


def require_regular(eigenvalues: np.ndarray, quark: Couplings) -> None:
    """Raise if any of these eigenvalues of A is zero."""
    if not (least := np.abs(eigenvalues).min(initial=1.0)) > _SINGULAR:
        raise NumericalError(
            f"the clover term is singular at {quark}: one of its blocks has the eigenvalue {least:.1g}. "
            "Use a smaller κ or c_sw, or a smoother gauge field"
        )


def as_matrices(blocks: np.ndarray) -> np.ndarray:
    """Stored blocks [..., 18, 2, lane] as complex matrices [..., lane, 6, 6]."""
    parts = np.moveaxis(blocks, -1, -3).astype(float)
    upper = parts[..., 3:, 0] + 1j * parts[..., 3:, 1]
    matrices = np.zeros((*upper.shape[:-1], 6, 6), complex)
    matrices[..., _ROWS, _COLUMNS], matrices[..., _COLUMNS, _ROWS] = upper, upper.conj()
    matrices[..., range(6), range(6)] = parts[..., :3, :].reshape(*upper.shape[:-1], 6)
    return matrices


def _as_blocks(matrices: np.ndarray) -> np.ndarray:
    diagonal = np.einsum("...ii->...i", matrices).real
    entries = np.concatenate(
        [diagonal[..., ::2] + 1j * diagonal[..., 1::2], matrices[..., _ROWS, _COLUMNS]], -1
    )
    return np.moveaxis(np.stack([entries.real, entries.imag], axis=-1), -3, -1)


class Clover:
    """A for the links of `hopping`, whose boundary phase cancels in every leaf. All is collective."""

    def __init__(self, hopping: Hopping, quark: Couplings) -> None:
        self.layout, self._hopping, self._quark = hopping.layout, hopping, quark
        #: A and A⁻¹, [parity, site, chirality, ...].
        self.blocks, self.inverses = self.layout.zeros(2, 2, self.layout.sites, 2, kernels.BLOCK)
        self._factor = np.array([-quark.clover / 8])

    @cached_property
    def _programs(self) -> tuple[Program, np.ndarray]:
        """What sums the leaves and makes the blocks of them, and the pivots. A mere copy needs none."""
        layout, hopping = self.layout, self._hopping
        leaves, pivots, build = plane_fields(layout), layout.zeros(2, layout.sites, 2, 3), Program()
        for parity in (EVEN, ODD):
            blocks, stride = self.blocks[parity], 2 * leaves.shape[2]
            build += kernels.build(
                layout.shape, blocks, leaves[0, parity], stride, layout.sites, self._factor
            )
            build += kernels.invert(
                layout.shape, self.inverses[parity], pivots[parity], blocks, 2 * layout.sites
            )
        return sum_leaves(layout, hopping.stencils, hopping.links, leaves) + build, pivots

    def load(self) -> None:
        """Follow the links."""
        (build, pivots), comm = self._programs, self.layout.lattice.comm
        build.run(self.layout.clock)
        if comm.sum(float(not pivots.min() > _SAFE_PIVOT)):
            with comm.together():
                self._invert_by_eigenvalues(pivots)

    def _invert_by_eigenvalues(self, pivots: np.ndarray) -> None:
        """For the rare field on which A is not safely positive."""
        values, vectors = np.linalg.eigh(np.nan_to_num(as_matrices(self.blocks)))
        require_regular(values, self._quark)
        self.inverses[...] = _as_blocks(vectors / values[..., None, :] @ vectors.conj().swapaxes(-1, -2))
        pivots[...] = np.moveaxis(values, -2, -1).reshape(pivots.shape)

    def log_determinant(self, parity: int) -> float:
        """ln|det A| on the sites of one parity."""
        pivots = self.layout.distinct(self._programs[1][parity])
        return self.layout.lattice.comm.sum(float(np.log(np.abs(pivots)).sum(dtype=float)))

    def least_eigenvalue(self) -> float:
        """That of A on this rank's sites alone."""
        return float(np.linalg.eigvalsh(np.nan_to_num(as_matrices(self.blocks))).min())

    def norms(self) -> tuple[float, float]:
        """Upper bounds on ‖A‖ on the even sites, and on ‖A⁻¹‖ on the odd ones."""
        first, second = (
            self.layout.lattice.comm.max(float(np.abs(as_matrices(blocks)).sum(axis=-1).max()))
            for blocks in (self.blocks[EVEN], self.inverses[ODD])
        )
        return first, second

    def times(self, blocks: np.ndarray, psi: np.ndarray) -> Program:
        """ψ ← blocks·ψ, for blocks and a batch of spinors on one parity."""
        return kernels.multiply(self.layout.shape, psi, blocks, self.layout.sites, psi.shape[1])
