"""How much memory a chain needs, known before anything is allocated."""

from parlqcd.lattice.geometry import TIME, Lattice
from parlqcd.lattice.layout import stored_sites
from parlqcd.sampling.parameters import ChainParameters

#: Python, numpy, numba and MPI.
_INTERPRETER = 250 * 2**20
#: Measured peak bytes for each local site: of the links alone, and what rectangles add; what smearing adds to
#: the molecular dynamics, and each of its steps.
_GAUGE, _RECTANGLES, _STOUT, _STOUT_STEP = 4100, 2150, 2200, 1850
#: The vectors of the search for leading modes, for each baryon.
_VECTORS = 20


def bytes_per_rank(lattice: Lattice, parameters: ChainParameters) -> tuple[int, int]:
    """What every rank needs, and what rank 0 needs on top of that."""
    action, projection, root = parameters.action, parameters.projection, 0
    quark, needs = action.quark, action.quark.footprint
    site = _GAUGE + _RECTANGLES * bool(action.rectangle_coefficient)
    if action.stout_steps:
        site += _STOUT * (1 + parameters.has_weight) + _STOUT_STEP * action.stout_steps * bool(
            parameters.dynamical_quarks
        )
    for _, power in parameters.dynamical_quarks:
        site += needs.dynamics + needs.root * bool(power % 1)
        if whole := int(power):
            site += needs.whole + needs.splitting + 16 * quark.components * whole
    if projection and projection.estimator == "exact":
        root += quark.reduced_bytes(lattice.size)
    elif projection:
        # Only the ranks at the time boundary hold the vectors.
        vectors = _VECTORS * min(projection.largest, 300) * 32 * quark.modes
        site += needs.projection * len(action.all_quarks) + vectors // (
            lattice.local[TIME] * min(2, lattice.grid[TIME])
        )
    if parameters.exact_determinant:
        root += quark.determinant_bytes(lattice.size)
    else:
        site += needs.determinant * len(parameters.weighted_quarks)
    return _INTERPRETER + site * stored_sites(lattice), root
