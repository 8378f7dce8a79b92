"""How much memory a chain needs, known before anything is allocated."""

from parlqcd.lattice.geometry import TIME, Lattice
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.trlog.exact.dense import dense_bytes
from parlqcd.trlog.exact.reduced import exact_bytes

#: Python, numpy, numba and MPI.
_INTERPRETER = 250 * 2**20
#: Measured peak bytes for each local site: of the links alone, and what each part adds.
_GAUGE, _PAIR, _SINGLE_FLAVOUR, _PROJECTION, _DETERMINANT = 3000, 2100, 7000, 8500, 8600
#: What rectangles add; the second solver of tuned pairs, and each pair's two pseudofermions.
_RECTANGLES, _SPLITTING, _PSEUDOFERMIONS = 1900, 600, 200
#: What a clover term adds to a quark of the molecular dynamics, to the projection, and to the determinant.
_CLOVER, _CLOVER_PROJECTION, _CLOVER_DETERMINANT = 4900, 12_000, 2900
#: The vectors of the search for leading modes, for each baryon, and the bytes of one for each spatial site.
_VECTORS, _VECTOR = 20, 192


def bytes_per_rank(lattice: Lattice, parameters: ChainParameters) -> tuple[int, int]:
    """What every rank needs, and what rank 0 needs on top of that."""
    clover, root = bool(parameters.action.csw), 0
    site = _GAUGE + _RECTANGLES * bool(parameters.action.rectangle_coefficient)
    for _, power in parameters.dynamical_quarks:
        site += _CLOVER * clover + _SINGLE_FLAVOUR * bool(power % 1)
        if pairs := int(power):
            site += _PAIR + (_SPLITTING + _PSEUDOFERMIONS * pairs) * parameters.tunes_pairs
    if parameters.projection and parameters.projection.estimator == "exact":
        root += exact_bytes(lattice.size)
    elif parameters.projection:
        # Only the ranks at the time boundary hold them.
        baryons = min(parameters.projection.largest, 300)
        site += _PROJECTION + _CLOVER_PROJECTION * clover
        site += _VECTORS * baryons * _VECTOR // (lattice.local[TIME] * min(2, lattice.grid[TIME]))
    if parameters.exact_determinant:
        root += dense_bytes(lattice.size)
    elif parameters.weighted_quarks:
        site += _DETERMINANT + _CLOVER_DETERMINANT * clover
    return _INTERPRETER + site * lattice.local_volume, root
