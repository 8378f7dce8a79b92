"""The winding harmonics h_w of x(θ) = 2 Re Σ_w h_w (e^{iwθ} − 1), which give (det M)^N_f at any fugacity.

They are those of all N_f flavours together.
Each noise's own estimate is kept, because only distinct noises can be multiplied without bias.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from parlqcd.analysis.branch_point import LARGEST_MODE
from parlqcd.analysis.grand.ensemble import require_equal_flavours
from parlqcd.dirac.quark import Quark, is_rooted
from parlqcd.gauge.field import fold_links
from parlqcd.gauge.stout import smeared
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.observables.measurements import Average, MeasureParameters, Streams
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.trlog.bilinears import Bilinears, Quadrature
from parlqcd.trlog.exact import EXACT_ERROR, ReducedDeterminant
from parlqcd.trlog.harmonics import angles, harmonics_of
from parlqcd.trlog.modes.boundary import BoundaryMatrix
from parlqcd.trlog.modes.leading import ModeSearch
from parlqcd.trlog.modes.ritz import lambdas
from parlqcd.trlog.noisy_trace import NoisyTrace
from parlqcd.trlog.stochastic_series import MOST_FURTHER, series_of_stored_noises

#: Up to so many quark components on a time slice, an exact determinant costs no more than the default noises.
_SMALL_SLICE = 768
#: With these, the number of angles is a multiple of 3, and aliasing keeps the centre symmetry.
_EXACT_HARMONICS, _NOISY_HARMONICS = 16, 7
_TOLERANCE = 1e-9
_NOISY_SITE_BYTES = 4000
#: The largest |λ| is sought among so many modes a round, above this share of a first guess at it.
_SOUGHT, _SHARE, _RESIDUAL, _ROUNDS = 24, 0.7, 1e-4, 4
#: The stream of that search, beyond those of any noises.
_SEARCH = 2**19


def check(algorithm: str, chain: ChainParameters) -> None:
    require_equal_flavours("measure.fugacity", algorithm, asdict(chain.action))


def bytes_needed(lattice: Lattice, chain: ChainParameters, parameters: MeasureParameters) -> int:
    if _is_exact(lattice, chain.action.quark, parameters):
        return chain.action.quark.reduced_bytes(lattice.size) * (lattice.comm.rank == 0)
    return _NOISY_SITE_BYTES * lattice.local_volume


def _is_exact(lattice: Lattice, quark: Quark, parameters: MeasureParameters) -> bool:
    if parameters.estimator:
        return parameters.estimator == "exact"
    return quark.components * lattice.spatial_volume <= _SMALL_SLICE


class Observable:
    """Gives `harmonics` [sample, w], their numerical error, and `measure.noises`, which is 0 if exact.

    Under a root it also gives the largest |λ|, which says how far the harmonics converge.
    """

    def __init__(self, lattice: Lattice, chain: ChainParameters, parameters: MeasureParameters) -> None:
        self._lattice, self._quark, self._noises = lattice, chain.action.quark, parameters.noises
        self._power = chain.action.flavours / self._quark.flavours
        self._stout, exact = chain.action.stout, _is_exact(lattice, self._quark, parameters)
        harmonics = parameters.harmonics or (_EXACT_HARMONICS if exact else _NOISY_HARMONICS)
        self._theta = angles(2 * harmonics + 1)
        self._bilinears = None if exact else Bilinears(Layout(lattice), chain.solver.max_iterations)
        self._rooted, self._boundary = is_rooted(self._quark, self._power), None
        if self._rooted and self._bilinears:
            layout, most = self._bilinears.layout, chain.solver.max_iterations
            self._boundary = BoundaryMatrix(layout, self._quark, _RESIDUAL / 100, most)

    def __call__(self, links: np.ndarray, streams: Streams, average: Average | None) -> dict[str, Any]:
        links = smeared(self._lattice, links, self._stout)
        if self._bilinears is None:
            reduced = ReducedDeterminant(self._lattice, links, self._quark, self._rooted)
            root = {LARGEST_MODE: np.abs(reduced.modes).max()} if self._rooted else {}
            return (
                self._columns(harmonics_of(reduced.difference(self._theta).real)[None], EXACT_ERROR, 0) | root
            )
        trace = NoisyTrace(self._bilinears, fold_links(self._bilinears.layout, links), [(self._quark, 1.0)])
        quadrature = Quadrature(*trace.spectrum(streams(0)), _TOLERANCE)
        count = series_of_stored_noises(self._noises).draw(streams(1).uniform).terms
        x = trace.sample([streams(2 + i) for i in range(count)], self._theta, quadrature)
        # All steps have one shape, so that any HDF5 reader can show them as one dataset.
        unused = (0, self._noises + MOST_FURTHER - count), (0, 0)
        harmonics = np.pad(harmonics_of(x), unused, constant_values=np.nan)
        root = {LARGEST_MODE: _largest_mode(self._boundary, trace.links, streams)} if self._boundary else {}
        return self._columns(harmonics, _TOLERANCE, self._noises) | root

    def _columns(self, harmonics: np.ndarray, error: float, noises: int) -> dict[str, Any]:
        harmonics, error = self._power * harmonics, self._power * error
        return {"harmonics": harmonics, "harmonics_error": error, "harmonics_noises": float(noises)}


def _largest_mode(boundary: BoundaryMatrix, links: np.ndarray, streams: Streams) -> float:
    """By Arnoldi's iteration, for folded links."""
    boundary.load(links)
    search = ModeSearch(boundary, streams(_SEARCH))
    smallest, largest = _SHARE * search.modes.largest_of_all, 0.0
    # Modes come in close groups, and the first to converge need not be the largest. So look above it again.
    for _ in range(_ROUNDS):
        if not search.deepen(smallest, _RESIDUAL, min(search.modes.count + _SOUGHT, boundary.order // 4)):
            break
        smallest = largest = float(np.abs(lambdas(search.modes.eigenvalues)).max())
    return largest or search.modes.largest_of_all
