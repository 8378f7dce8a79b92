"""How much memory a chain needs, known before anything is allocated."""

from parlqcd.lattice.geometry import Lattice
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.trlog.exact import exact_bytes

#: Python, numpy, numba and MPI.
_INTERPRETER = 250 * 2**20
#: Peak bytes for each local site.
_HMC, _NOISY_WEIGHT = 7000, 4000


def bytes_per_rank(lattice: Lattice, parameters: ChainParameters) -> tuple[int, int]:
    """What every rank needs, and what rank 0 needs on top of that."""
    estimator = parameters.projection.estimator if parameters.projection else None
    per_site = _HMC + (_NOISY_WEIGHT if estimator == "noisy" else 0)
    return _INTERPRETER + per_site * lattice.local_volume, exact_bytes(
        lattice.size
    ) if estimator == "exact" else 0
