"""The force of a pseudofermion on the links."""

from functools import partial

import numpy as np

from parlqcd.dirac.operator import DiracOperator
from parlqcd.kernels.wilson import hopping_force
from parlqcd.lattice.layout import EVEN, ODD


class QuarkForce:
    """For S = φ†(Q² + σ)⁻¹φ, with X = (Q² + σ)⁻¹φ and Y = QX.

    With X and Y each continued to the odd sites by H, δS = 2κ² Re Y† γ5 δH X.
    """

    def __init__(self, operator: DiracOperator, momenta: np.ndarray) -> None:
        self._operator, self._layout, hopping = operator, operator.layout, operator.hopping
        both = DiracOperator(self._layout, operator.quark, 2, hopping)
        pairs = both.spinors(), both.odd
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
            self._kick += both.halos[parity].sweep(hopping.pack(pairs[1 - parity], parity), force)

    def kick(self, x: np.ndarray, y: np.ndarray, step: float) -> None:
        """π ← π − step·∂S."""
        self._pair[:, :1], self._pair[:, 1:] = x, y
        self._scale[0] = step * self._operator.quark.kappa**2 / 2
        self._kick.run(self._layout.clock)
