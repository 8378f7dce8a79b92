"""The force of a quark's pseudofermions on the links."""

from functools import partial

import numpy as np

from parlqcd.dirac.wilson.clover import Clover
from parlqcd.dirac.wilson.matrix import WilsonMatrix
from parlqcd.gauge.leaves import leaf_force, plane_fields
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.quarks.clover import insert_blocks, insert_pair
from parlqcd.kernels.quarks.wilson import hopping_force
from parlqcd.lattice.layout import EVEN, ODD


class WilsonForce:
    """For S = φ†(Q² + σ)⁻¹φ, with X = (Q² + σ)⁻¹φ and Y = QX.

    With X and Y each continued to the odd sites by A⁻¹H,

        δS = 2κ² Re Y† γ5 δH X − 2 Re Y† γ5 δA X,

    where the last term has a factor κ² on the odd sites. It is the dear one, so it is collected from all
    pseudofermions, and acts in `finish`.
    """

    def __init__(self, operator: WilsonMatrix, momenta: np.ndarray) -> None:
        self._layout, hopping, both = operator.layout, operator.hopping, operator.variant(batch=2)
        pairs = both.vectors(), both.odd
        self._pair, self._scale = pairs[EVEN], np.zeros(1)
        self._kick = both.hop(pairs[ODD], pairs[EVEN], ODD)
        for parity in (EVEN, ODD):
            force = partial(
                hopping_force,
                self._layout.shape,
                momenta=momenta[parity],
                pair_here=pairs[parity],
                pair_there=pairs[1 - parity],
                here=hopping.links[parity],
                stride=hopping.stride,
                sites=self._layout.sites,
                scale=self._scale,
            )
            self._kick += both.halos[parity].sweep(both.pack(pairs[1 - parity], parity), force)
        self._clover = operator.clover and _CloverForce(operator, operator.clover, pairs, momenta)

    def kick(self, matrix: WilsonMatrix, x: np.ndarray, y: np.ndarray, step: float) -> None:
        self._pair[:, :1], self._pair[:, 1:] = x, y
        self._scale[0] = step * matrix.kappa**2 / 2
        self._kick.run(self._layout.clock)
        if self._clover:
            self._clover.collect(matrix.kappa, step)

    def finish(self, step: float) -> None:
        if self._clover:
            self._clover.act(2 * step)


class _CloverForce:
    """For δS = −Tr Z δA, which is (κ c_sw/4) Σ Re Tr Λ_μν δQ_μν with Λ_μν = Tr_spin γ_μ γ_ν Z."""

    def __init__(
        self, operator: WilsonMatrix, clover: Clover, pairs: tuple[np.ndarray, ...], momenta: np.ndarray
    ) -> None:
        layout, hopping = operator.layout, operator.hopping
        self._operator, self._insertions, self._scales = operator, plane_fields(layout), np.zeros((2, 1))
        first, stride = self._insertions[0], 2 * self._insertions.shape[2]
        self._collect = Program()
        for parity, scale in enumerate(self._scales):
            self._collect += insert_pair(
                layout.shape, first[parity], stride, pairs[parity], layout.sites, scale
            )
        self._act = insert_blocks(
            layout.shape, first[ODD], stride, clover.inverses[ODD], layout.sites, self._scales
        )
        self._act += leaf_force(layout, hopping.stencils, hopping.links, self._insertions, momenta)

    def collect(self, kappa: float, step: float) -> None:
        self._scales[:, 0] = step * self._operator.quark.clover / 4 * np.array([1, kappa**2])
        self._collect.run(self._operator.layout.clock)

    def act(self, step: float) -> None:
        self._scales[0] = step * self._operator.quark.clover / 4
        self._act.run(self._operator.layout.clock)
        self._insertions[...] = 0
