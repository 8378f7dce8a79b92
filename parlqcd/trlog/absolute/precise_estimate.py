"""Re Tr ln M[0] on one configuration: the Padé-Z₂ estimator with unbiased subtraction.

Plain Z₂ noise averages η† ln(M) η. The quark's operator gives terms of mean zero that follow this noise:
short paths, less their exact traces. They are subtracted with fitted coefficients, which also removes the
part of the longer paths that follows them.
"""

from dataclasses import dataclass, field
from math import hypot, nan, prod, sqrt

import numpy as np

from parlqcd.dirac.quark import Quark
from parlqcd.errors import NumericalError
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.geometry import Extents, Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.trlog.absolute.cross_fit import subtract_fitted
from parlqcd.trlog.bilinears import BATCH

#: A Padé order serves if all the higher ones agree with it within this share of the error.
_PADE_BIAS = 0.1
#: By default, as many of these powers of two hops are subtracted as have exact traces within this memory.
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
    #: The number of subtracted powers of two hops.
    powers: int | None = None
    #: Each noise's estimate, with subtraction and without.
    samples: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)
    samples_unsubtracted: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)


def default_powers(quark: Quark, size: Extents) -> int:
    """How many powers to subtract. The number of ranks plays no part, so the result is the same."""
    return next((n for n in _POWERS if quark.path_bytes(size, n) * prod(size) <= _PATH_BYTES), _POWERS[-1])


def noisy_bytes(lattice: Lattice, quark: Quark, powers: int) -> int:
    """The memory that each rank needs."""
    halos = sum(1 / n for n, parts in zip(lattice.local, lattice.grid, strict=True) if parts > 1)
    per_site = _SOLVER_BYTES_PER_SITE + quark.path_bytes(lattice.size, powers) * (1 + 2 * halos)
    return round(per_site * lattice.local_volume)


def noisy_trlog(
    lattice: Lattice, links: np.ndarray, quark: Quark, noises: int, powers: int, seed: int
) -> Absolute:
    """The estimate for links in natural order. Collective."""
    operator = quark.operator(Layout(lattice), min(BATCH, noises))
    operator.load(fold_links(operator.layout, links))
    streams = [Stream(seed, Purpose.ABSOLUTE_NOISE, index=i) for i in range(noises)]
    found = operator.sample_logarithm(streams, powers, _MAX_ITERATIONS)
    estimates = np.array([subtract_fitted(values, found.traceless) for values in found.values])
    means = estimates.mean(axis=1)
    for i, order in enumerate(found.orders):
        error = hypot(_standard_error(estimates[i]), found.error)
        if np.abs(means[i:] - means[i]).max() <= _PADE_BIAS * error:
            samples, plain = estimates[i].reshape(noises, -1).mean(axis=1), found.plain[i]
            return Absolute(float(means[i]), error, _standard_error(plain), order, powers, samples, plain)
    raise NumericalError(
        f"the Padé approximation of ln M does not converge at {quark}: M has eigenvalues on or near the "
        "negative axis, so the quark mass is at or below its critical value. The exact method has no "
        "such limit"
    )


def _standard_error(samples: np.ndarray) -> float:
    return float(samples.std(ddof=1)) / sqrt(len(samples)) if len(samples) > 1 else nan
