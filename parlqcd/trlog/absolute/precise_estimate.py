"""Re Tr ln M[0] on one configuration: the Padé-Z₂ estimator with unbiased subtraction.

Plain Z₂ noise averages η† ln(M) η. The odd powers of H are traceless, and are subtracted whole. What is
left is ½ ln(1 − K) = −Σ K^n/2n on each parity, and of that the first terms are subtracted, less their exact
traces. Their coefficients are fitted, which also removes the part of the higher terms that follows them.
With a clover term, Tr ln A is exact, and all of this is for A⁻¹M = 1 − κA⁻¹H.
"""

from dataclasses import dataclass, field
from math import hypot, nan, prod, sqrt

import numpy as np

from parlqcd.dirac.closed_paths import HoppingTraces, path_bytes_per_site
from parlqcd.dirac.operator import DiracOperator
from parlqcd.dirac.quark import Quark
from parlqcd.errors import NumericalError
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Extents, Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.trlog.absolute.cross_fit import subtract_fitted
from parlqcd.trlog.absolute.pade_z2 import TOLERANCE, sample_logarithm
from parlqcd.trlog.bilinears import BATCH
from parlqcd.trlog.pade import Pade

#: An order serves if all the higher ones agree with it within this share of the error. Two only check.
_PADE_ORDERS, _PADE_BIAS = (11, 44, 67, 89), 0.1
#: The approximation is centred for eigenvalues of M within the quark's `radius` of 1, and above this.
_LOWEST = 0.05
#: By default, as many of these powers of K are subtracted as have exact traces within this memory.
_POWERS, _PATH_BYTES = (6, 5, 4), 2 * 2**30
_SOLVER_BYTES_PER_SITE = 8000
_MAX_ITERATIONS = 10_000


@dataclass(frozen=True)
class Absolute:
    """Re Tr ln M[0], with the standard error of the mean, and that of the same noises if left plain."""

    trlog: float
    error: float = 0.0
    error_unsubtracted: float = 0.0
    pade_order: int | None = None
    #: The number of subtracted powers of K.
    powers: int | None = None
    #: Each noise's estimate, with subtraction and without.
    samples: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)
    samples_unsubtracted: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)


def default_powers(size: Extents) -> int:
    """How many powers of K to subtract. The number of ranks plays no part, so the result is the same."""
    return next((n for n in _POWERS if path_bytes_per_site(size, n) * prod(size) <= _PATH_BYTES), _POWERS[-1])


def noisy_bytes(lattice: Lattice, powers: int) -> int:
    """The memory that each rank needs."""
    halos = sum(1 / n for n, parts in zip(lattice.local, lattice.grid, strict=True) if parts > 1)
    per_site = _SOLVER_BYTES_PER_SITE + path_bytes_per_site(lattice.size, powers) * (1 + 2 * halos)
    return round(per_site * lattice.local_volume)


def noisy_trlog(
    lattice: Lattice, links: np.ndarray, quark: Quark, noises: int, powers: int, seed: int
) -> Absolute:
    """The estimate for links in natural order. Collective."""
    operator = DiracOperator(Layout(lattice), quark, min(BATCH, noises))
    operator.load(fold_links(operator.layout, links))
    pades = [Pade(order, max(_LOWEST, 1 - quark.radius), 1 + quark.radius) for order in _PADE_ORDERS]
    streams = [Stream(seed, Purpose.ABSOLUTE_NOISE, index=i) for i in range(noises)]
    even, odd, terms = sample_logarithm(operator, streams, pades, powers, _MAX_ITERATIONS)
    even += operator.log_diagonal_determinant() / 2

    # The two parities of a noise are independent, and each estimates half of Tr ln M.
    traceless = terms.reshape(powers, 2 * noises) - HoppingTraces(operator, powers)()[:, None]
    series = 1 / np.arange(1, powers + 1) @ traceless
    estimates = np.array([subtract_fitted(2 * part.ravel() + series, traceless) for part in even])
    means, solver_error = estimates.mean(axis=1), TOLERANCE * 12 * lattice.volume

    for i, order in enumerate(_PADE_ORDERS[:-2]):
        error = hypot(_standard_error(estimates[i]), solver_error)
        if np.abs(means[i:] - means[i]).max() <= _PADE_BIAS * error:
            samples, plain = estimates[i].reshape(noises, 2).mean(axis=1), (even[i] + odd[i]).sum(axis=1)
            return Absolute(float(means[i]), error, _standard_error(plain), order, powers, samples, plain)
    raise NumericalError(
        f"the Padé approximation of ln M does not converge at {quark}: M has eigenvalues on or near the "
        "negative axis, so κ is at or beyond its critical value. The exact method has no such limit"
    )


def _standard_error(samples: np.ndarray) -> float:
    return float(samples.std(ddof=1)) / sqrt(len(samples)) if len(samples) > 1 else nan
