"""A model m(P) of the baryon weight, which guides the molecular dynamics.

With the first harmonic alone, c₁ = cP, the weight is |R_B| = I_{3|B|}(2c|P|) e^{−2c Re P}. It is steep at
large B, where a trajectory that knows nothing of it is nearly always rejected. So HMC samples p(U) m(P),
and the Metropolis steps take |R̂_B| g/m. Any m leaves the chain exact.
"""

from dataclasses import dataclass
from functools import partial
from math import hypot, log, sqrt

import numpy as np

from parlqcd.gauge.field import GaugeField
from parlqcd.gauge.su3 import CENTRE
from parlqcd.kernels.polyakov import LINE_HALO, UPWARD, extend_lines, loop_force, pack_lines
from parlqcd.kernels.program import Program
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.halo import Halo, Stencil
from parlqcd.lattice.layout import EVEN, ODD
from parlqcd.lattice.random import Stream

_SOFTNESS = 0.01


def log_centre_factor(polyakov: complex, centre: float) -> float:
    """ln g, where g = w(P) / Σ_j w(P e^{2πij/3}) and w(P) = e^{2c Re P}.

    det M†M[0] prefers one Z(3) sector by about w(P), and R_B takes that preference back at a cost in
    acceptance. g restores it. Its three images sum to 1, so centre-invariant averages are unchanged.
    """
    exponents = 2 * centre * (polyakov * CENTRE).real
    return float(exponents[0] - np.logaddexp.reduce(exponents))


@dataclass(frozen=True)
class Guide:
    """The model, for `quarks` = 3|B| and c₁ = slope·P ± spread, with g at `centre`."""

    quarks: int
    slope: float
    spread: float
    centre: float

    def log_weight(self, polyakov: complex) -> float:
        """ln m(P), with Debye's leading form of the Bessel function, made finite at zero."""
        root = self._root(polyakov)
        bessel = (
            root + self.quarks / 2 * log((root - self.quarks) / (root + self.quarks)) - log(root + 0.25) / 2
        )
        return bessel - 2 * self.slope * polyakov.real + log_centre_factor(polyakov, self.centre)

    def gradient(self, polyakov: complex) -> complex:
        """d in δ ln m = Re(d·δP)."""
        root, exponents = self._root(polyakov), 2 * self.centre * (polyakov * CENTRE).real
        by_root = root**2 / (root**2 - self.quarks**2) - 1 / (2 * root + 0.5)
        shares = np.exp(exponents - np.logaddexp.reduce(exponents))
        radial = by_root * 4 * self.slope**2 * polyakov.conjugate() / root
        return complex(radial - 2 * self.slope + 2 * self.centre * (1 - shares @ CENTRE))

    def sensitivity(self, polyakov: complex) -> float:
        """The variance of ln R̂_B over that of c₁: |R_{n−1}/R_n − 1|² + |R_{n+1}/R_n − 1|² in this model."""
        n, size = self.quarks, sqrt(self._root(polyakov) ** 2 - self.quarks**2)

        def ratio(order: int) -> float:
            """I_{order+1}/I_order, by its recurrence from Amos's bound at a higher order."""
            value = size / (order + 20.5 + hypot(order + 21.5, size))
            for above in range(order + 20, order, -1):
                value = size / (2 * above + size * value)
            return value

        turn, below = np.exp(1j * np.angle(polyakov)), 1 / ratio(n - 1) if n else ratio(0)
        return float(abs(below / turn - 1) ** 2 + abs(ratio(n) * turn - 1) ** 2)

    def _root(self, polyakov: complex) -> float:
        """√(n² + 4|c₁|²). The last term keeps m smooth at P = 0, where other harmonics take over."""
        return sqrt(self.quarks**2 + 4 * (abs(self.slope * polyakov) ** 2 + self.spread**2) + _SOFTNESS)


class GuideAction:
    """S = −ln m(P), for the `guide` that is set at the time."""

    guide: Guide

    def __init__(self, field: GaugeField) -> None:
        self._layout = layout = field.layout
        shape, upward = layout.shape, field.links[:, TIME]
        halos = [Halo(Stencil(layout, parity), LINE_HALO, [UPWARD]) for parity in (EVEN, ODD)]
        buffers, lines = layout.zeros(2, 2, layout.sites, 3, 3), upward
        self._close, self._scale = Program(), np.zeros(2)
        for length in range(1, layout.lattice.size[TIME]):
            longer = buffers[length % 2]
            for parity, halo in enumerate(halos):
                self._close += halo.sweep(
                    partial(pack_lines, shape, lines=lines[1 - parity]),
                    partial(
                        extend_lines, shape, out=longer[parity], links=upward[parity], lines=lines[1 - parity]
                    ),
                )
            lines = longer
        #: The closed loop from each site.
        self._loops = lines
        forces = (
            loop_force(shape, field.momenta[p, TIME], lines[p], layout.sites, self._scale)
            for p in (EVEN, ODD)
        )
        self._kick = sum(forces, Program())

    def _polyakov(self) -> complex:
        lattice = self._layout.lattice
        self._close.run(self._layout.clock)
        return lattice.comm.sum(complex(*np.einsum("psaacl->c", self._loops))) / (3 * lattice.volume)

    def refresh(self, stream: Stream) -> float:
        return self.value()

    def value(self) -> float:
        return -self.guide.log_weight(self._polyakov())

    def kick(self, step: float) -> None:
        scale = -step * self.guide.gradient(self._polyakov()) / (12 * self._layout.lattice.spatial_volume)
        self._scale[:] = scale.real, scale.imag
        self._kick.run(self._layout.clock)
