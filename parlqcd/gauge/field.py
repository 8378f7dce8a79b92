"""The links and their momenta, in the kernels' layout.

Molecular dynamics follows dU/dt = πU with the kinetic energy −Σ Tr π², for anti-Hermitian traceless π.
"""

from math import ceil, isfinite, log

import numpy as np

from parlqcd.errors import NumericalError
from parlqcd.gauge.su3 import unitarize
from parlqcd.kernels.gauge import move_links
from parlqcd.kernels.su3 import EXPONENTIAL_RADIUS
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import EVEN, ODD, Layout
from parlqcd.lattice.precision import Precisions
from parlqcd.lattice.random import Stream

_MOST_SUBSTEPS = 1000


def cold_links(lattice: Lattice) -> np.ndarray:
    """Unit links, in natural order."""
    return np.tile(np.eye(3, dtype=complex), (*lattice.shape, 4, 1, 1))


def hot_links(lattice: Lattice, stream: Stream) -> np.ndarray:
    """Links drawn from the Haar measure, in natural order."""
    return unitarize(stream.gaussian(lattice.global_sites(), 24).reshape(*lattice.shape, 4, 2, 3))


def fold_links(layout: Layout, links: np.ndarray) -> np.ndarray:
    """Links in natural order as the kernels keep them, [parity, mu, site, 3, 3, 2, lane]."""
    folded = layout.zeros(2, 4, layout.sites, 3, 3)
    for parity in (EVEN, ODD):
        layout.fold(links, parity, folded[parity].swapaxes(0, 1))
    return folded


def natural_links(layout: Layout, folded: np.ndarray) -> np.ndarray:
    """The inverse of `fold_links`."""
    links = np.empty((*layout.lattice.shape, 4, 3, 3), complex)
    for parity in (EVEN, ODD):
        layout.unfold(folded[parity].swapaxes(0, 1), parity, links)
    return links


class GaugeField:
    """A point (U, π) of phase space. Kernels are bound to its arrays, so change them in place."""

    def __init__(self, layout: Layout, links: np.ndarray | None = None) -> None:
        self.layout = layout
        self.links = layout.zeros(2, 4, layout.sites, 3, 3) if links is None else fold_links(layout, links)
        self.momenta = layout.zeros(2, 4, layout.sites, 4)
        self._step = np.zeros(1)
        self._move = move_links(layout.shape, self.links, self.momenta, 8 * layout.sites, self._step)

    def refresh_momenta(self, stream: Stream) -> None:
        """Draw π with density exp(Σ Tr π²)."""
        for parity in (EVEN, ODD):
            drawn = stream.gaussian(self.layout.global_sites[parity], 16) / np.sqrt(2)
            drawn = drawn.reshape(self.layout.sites, -1, 4, 4).transpose(2, 0, 3, 1)
            momenta = self.momenta[parity]
            momenta[..., 0, :], momenta[..., 1, :] = drawn.real, drawn.imag
            third, eighth = drawn[:, :, 3].real, drawn[:, :, 3].imag / np.sqrt(3)
            momenta[:, :, 3, 0], momenta[:, :, 3, 1] = eighth + third, eighth - third

    def kinetic_energy(self) -> float:
        """−Σ Tr π²."""
        momenta = self.layout.distinct(self.momenta)
        diagonal = momenta[..., 3, :, :]
        local = 2 * (np.square(momenta).sum() + (diagonal[..., 0, :] * diagonal[..., 1, :]).sum())
        return self.layout.lattice.comm.sum(float(local))

    def reflect_energy(self) -> float:
        """Scale π so that ln K is mirrored in its most likely value. Returns the logarithm of the Jacobian.

        K is the kinetic energy, of which each of the 32V numbers in π has ½ on average. Doing this twice
        changes nothing, and the Jacobian nearly cancels the change of e^{−K}.
        """
        usual = 16 * self.layout.lattice.volume
        self.momenta *= (factor := usual / self.kinetic_energy())
        return 2 * usual * log(factor)

    def move(self, step: float) -> None:
        """U ← exp(step·π) U."""
        # No eigenvalue of π exceeds √(−⅔ Tr π²), which is below 3.5 times its largest stored number.
        size = 3.5 * abs(step) * max(self.momenta.max(), -self.momenta.min()) / EXPONENTIAL_RADIUS
        if not isfinite(size) or size > _MOST_SUBSTEPS:
            raise NumericalError("the molecular dynamics diverged: raise hmc.steps or shorten hmc.length")
        substeps = max(1, ceil(size))
        for _ in range(substeps):
            self.nudge(step / substeps)

    def nudge(self, step: float) -> None:
        """The same, if no eigenvalue of step·π can exceed `EXPONENTIAL_RADIUS`."""
        self._step[0] = step
        self._move.run(self.layout.clock)


class SingleField:
    """The `image` of a field in single precision. Kicks on its momenta reach the field through `pull_back`.

    The field's own links and momenta keep all their digits, and a force on the image is still a function of
    those links alone. So molecular dynamics with such forces is reversible and keeps the volume of phase
    space.
    """

    def __init__(self, field: GaugeField) -> None:
        self.precisions = precisions = Precisions(field.layout)
        self.image = image = GaugeField(precisions.single)
        self._narrow = precisions.narrow(image.links, field.links)
        self._widen = precisions.add_widened(image.momenta, field.momenta)

    def follow(self) -> None:
        """Round the links as they are now, and clear the momenta."""
        self._narrow.run(self.image.layout.clock)
        self.image.momenta.fill(0)

    def pull_back(self) -> None:
        """Hand on all kicks since `follow`."""
        self._widen.run(self.image.layout.clock)
