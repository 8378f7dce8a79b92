"""e^{x(θ)} = Π (det A[θ] / det A[0])^power as a function of complex θ, and its exact value."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parlqcd.dirac.quark import Quarks, is_rooted
from parlqcd.gauge.field import natural_links
from parlqcd.lattice.layout import Layout
from parlqcd.trlog.exact import EXACT_ERROR, ReducedDeterminant
from parlqcd.trlog.harmonics import angles, harmonics_of

#: e^{log_scale}·values, so that nothing overflows.
Scaled = tuple[float, np.ndarray]


@dataclass(frozen=True)
class Exponential:
    """e^x, or an unbiased estimate of it."""

    #: Its values at `angles(count)`, and a function that gives them at any complex angles.
    real: Scaled
    at: Callable[[np.ndarray], Scaled]
    #: h_1, h_2, ... of x, and the numerical errors of as many of them as have one.
    harmonics: np.ndarray
    errors: np.ndarray
    #: The relative rounding error of the values. It grows like |z|·`mode_size` once that exceeds 1.
    rounding: float = 0.0
    #: The largest |λ| under a root, or 0. Beyond |z| = 1/|λ| the values are not those of a Laurent series.
    largest_mode: float = 0.0
    #: About the size of the modes, or 1 if that is more or is not known.
    mode_size: float = 1.0


def scaled(x: np.ndarray) -> Scaled:
    """e^x."""
    return float(x.real.max()), np.exp(x - x.real.max())


def exact_exponential(layout: Layout, links: np.ndarray, quarks: Quarks, count: int) -> Exponential:
    """For folded links."""
    links = natural_links(layout, links)
    determinants = [
        (ReducedDeterminant(layout.lattice, links, quark, is_rooted(quark, power)), power)
        for quark, power in quarks
    ]

    def difference(theta: np.ndarray) -> np.ndarray:
        return np.sum([power * determinant.difference(theta) for determinant, power in determinants], axis=0)

    x = difference(angles(count))
    log_scale, sizes = scaled(x.real)
    # The determinant of an odd number of flavours can change its sign with θ.
    real = log_scale, np.copysign(sizes, np.cos(x.imag))
    largest = max(float(np.abs(determinant.modes).max(initial=0)) for determinant, _ in determinants)
    harmonics = harmonics_of(x.real)
    scale = max(determinant.mode_size for determinant, _ in determinants)
    return Exponential(
        real, lambda theta: scaled(difference(theta)), harmonics, np.zeros(0), EXACT_ERROR, largest, scale
    )
