"""Quark propagators S = (D + m)⁻¹ in natural order, and the sources that they start from.

A source or a propagator is [t, z, y, x, component, column]. The component is 3·spin + colour, or the colour.
"""

from collections.abc import Sequence
from math import ceil

import numpy as np

from parlqcd.dirac.quark import Quark
from parlqcd.gauge.field import fold_links
from parlqcd.gauge.su3 import dagger
from parlqcd.lattice.geometry import TIME, Lattice
from parlqcd.lattice.layout import EVEN, ODD, Layout

#: The relative residual of a solve.
TOLERANCE = 1e-12
#: The columns that are solved for together: one for each colour.
_BATCH = 3
#: The largest weight of a neighbour in one step of smearing. Beyond 1/12, short waves would change sign.
_HOP = 1 / 12


class Propagators:
    """Solves for one quark, on the field that was loaded last. Every method is collective."""

    def __init__(self, layout: Layout, quark: Quark, max_iterations: int) -> None:
        self.layout, self.quark = layout, quark
        self._operator = quark.operator(layout, _BATCH)
        self._inverse = self._operator.propagator(max_iterations)

    def load(self, links: np.ndarray, theta: float = 0.0) -> None:
        """Take the links that the quark sees, in natural order."""
        self._operator.load(fold_links(self.layout, links), theta)

    def __call__(self, source: np.ndarray) -> np.ndarray:
        """S·source."""
        layout, field = self.layout, self._inverse.field
        solution = np.empty(source.shape, complex)
        batch = np.empty((*layout.lattice.shape, _BATCH, self.quark.components // 3, 3), complex)
        columns = batch.reshape(*batch.shape[:5], -1).swapaxes(-1, -2)
        for first in range(0, source.shape[-1], _BATCH):
            part = np.s_[..., first : first + _BATCH]
            count = source[part].shape[-1]
            columns[..., :count], columns[..., count:] = source[part], 0
            for parity in (EVEN, ODD):
                layout.fold(batch, parity, field[parity])
            self._inverse.solve(TOLERANCE)
            for parity in (EVEN, ODD):
                layout.unfold(field[parity], parity, batch)
            solution[part] = self.quark.propagator_scale * columns[..., :count]
        return solution


def gaussian_source(
    lattice: Lattice, links: np.ndarray, quark: Quark, site: Sequence[int], radius: float = 0.0
) -> np.ndarray:
    """A column for each component at the `site` x, y, z, t, smeared in space to this r.m.s. `radius`.

    Each step of smearing adds a multiple of the covariant Laplacian. The radius is that on unit links.
    """
    time = site[TIME] - lattice.origin[TIME]
    is_here = 0 <= time < lattice.local[TIME]
    # Ranks with other times smear zeros, since a shift is collective.
    one_slice = np.s_[time : time + 1] if is_here else np.s_[:1]
    at_site = (lattice.coordinates()[:, one_slice] == np.reshape(site, (4, 1, 1, 1, 1))).all(axis=0)
    colours = at_site[..., None, None] * np.eye(3, dtype=complex)

    def hop(field: np.ndarray, mu: int, step: int) -> np.ndarray:
        link = links[one_slice][..., mu, :, :]
        for _ in range(quark.cell):
            field = (
                link @ lattice.shift(field, mu) if step > 0 else lattice.shift(dagger(link) @ field, mu, -1)
            )
        return field

    # A step with the weight w for each of the six neighbours adds 6w to the mean square of the distance.
    total = (radius / quark.cell) ** 2 / 6
    for _ in range(steps := ceil(total / _HOP)):
        neighbours = sum(hop(colours, mu, step) for mu in range(3) for step in (1, -1))
        colours = colours + total / steps * (neighbours - 6 * colours)
    source = np.zeros((*lattice.shape, quark.components, quark.components), complex)
    source[one_slice] = np.kron(np.eye(quark.components // 3), colours)
    return source
