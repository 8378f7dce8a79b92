"""A model m of the baryon weight, which guides the molecular dynamics.

With the first harmonic alone, h₁ = cP, the weight is |R_B| = I_{3|B|}(2c|P|) e^{−2c Re P}. It is steep at
large B, where a trajectory that knows nothing of it is nearly always rejected. So HMC samples p(U) m(U),
and the Metropolis steps take |R̂_B| g/m. Any m leaves the chain exact. In dense matter the Bessel function
rises too fast, since it lacks Pauli blocking. So ln m has two more terms, which are linear in |h₁| and in
the plaquette. For a window of baryon numbers, m is a sum with one Bessel function for each.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import exp, hypot, log, sqrt
from typing import Any

import numpy as np

from parlqcd.gauge.field import GaugeField
from parlqcd.gauge.su3 import CENTRE
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.polyakov import LINE_HALO, UPWARD, extend_lines, loop_force, pack_lines
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.halo import Halo, Stencil
from parlqcd.lattice.layout import EVEN, ODD
from parlqcd.lattice.random import Stream

#: Below this |h₁|², the higher harmonics take over in hot matter.
SOFTNESS = 0.0025
#: Every force of the guide goes through these few numbers, for which plain Python is ten times as fast as
#: numpy.
_TURNS = CENTRE.tolist()


def shares_of(logarithms: np.ndarray) -> np.ndarray:
    """The terms that have these logarithms, over their sum along the last axis."""
    return np.exp(logarithms - np.logaddexp.reduce(logarithms, axis=-1, keepdims=True))


def _log_sum(logarithms: Sequence[float]) -> float:
    largest = max(logarithms)
    return largest + log(sum([exp(one - largest) for one in logarithms]))


def _mean(values: Sequence[Any], log_weights: Sequence[float]) -> Any:
    total = _log_sum(log_weights)
    return sum([value * exp(one - total) for value, one in zip(values, log_weights, strict=True)])


def _image_exponents(polyakov: complex, centre: float) -> list[float]:
    return [2 * centre * (polyakov * turn).real for turn in _TURNS]


def log_centre_factor(polyakov: complex, centre: float) -> float:
    """ln g, where g = w(P) / Σ_j w(P e^{2πij/3}) and w(P) = e^{2c Re P}.

    det M†M[0] prefers one Z(3) sector by about w(P), and R_B takes that preference back at a cost in
    acceptance. g restores it. Its three images sum to 1, and the analysis makes up for those that a
    chain does not visit.
    """
    exponents = _image_exponents(polyakov, centre)
    return exponents[0] - _log_sum(exponents)


@dataclass(frozen=True)
class Guide:
    """The model, for `quark_number` = 3|B| and h₁ = slope·P ± spread, with g at `centre`."""

    quark_number: int
    slope: float
    spread: float
    centre: float
    #: The coefficients in ln m of |h₁| and of the plaquette.
    blocking: float = 0.0
    stiffness: float = 0.0
    #: The logarithms of the coefficients of the Bessel functions for B, B + 1, ...
    offsets: Sequence[float] = (0.0,)
    #: What keeps m smooth at P = 0, even if the spread is small.
    softness: float = SOFTNESS

    def log_terms(self, polyakov: complex) -> list[float]:
        """The logarithm of each B's term, with Debye's leading form of the Bessel function, made finite."""
        size = self.size(polyakov)
        return [
            root + n * log(2 * size / (root + n)) - log(root + 0.25) / 2 + offset
            for (n, root), offset in zip(self._roots(size), self.offsets, strict=True)
        ]

    def log_weight(self, polyakov: complex, plaquette: float = 0.0) -> float:
        """ln m."""
        bessel = _log_sum(self.log_terms(polyakov))
        fitted = self.blocking * self.size(polyakov) + self.stiffness * plaquette
        return bessel - 2 * self.slope * polyakov.real + log_centre_factor(polyakov, self.centre) + fitted

    def gradient(self, polyakov: complex) -> complex:
        """d in δ ln m = Re(d·δP)."""
        size, turn = self.size(polyakov), _mean(_TURNS, _image_exponents(polyakov, self.centre))
        slopes = [root / size - 2 * size / (root * (root + 0.25)) for _, root in self._roots(size)]
        by_size = _mean(slopes, self.log_terms(polyakov)) + self.blocking
        radial = by_size * self.slope**2 * polyakov.conjugate() / size
        return complex(radial - 2 * self.slope + 2 * self.centre * (1 - turn))

    def _roots(self, size: float) -> list[tuple[int, float]]:
        """For each B, n = 3B and √(n² + 4|h₁|²)."""
        return [
            (n, hypot(n, 2 * size))
            for n in range(self.quark_number, self.quark_number + 3 * len(self.offsets), 3)
        ]

    def size(self, polyakov: complex) -> float:
        """|h₁|."""
        return sqrt(abs(self.slope * polyakov) ** 2 + self.spread**2 + self.softness)


class GuideAction:
    """S = −ln m for the `guide` that is set at the time, less the plaquette's term: that changes β."""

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
        trace = np.einsum("psaacl->c", self._layout.distinct(self._loops))
        return lattice.comm.sum(complex(*trace)) / (3 * lattice.volume)

    def refresh(self, stream: Stream) -> float:
        return self.value()

    def value(self) -> float:
        return -self.guide.log_weight(self._polyakov())

    def kick(self, step: float) -> None:
        scale = -step * self.guide.gradient(self._polyakov()) / (12 * self._layout.lattice.spatial_volume)
        self._scale[:] = scale.real, scale.imag
        self._kick.run(self._layout.clock)
