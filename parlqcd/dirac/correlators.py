"""Hadron correlators at zero momentum, for any kind of quark."""

from collections.abc import Sequence

import numpy as np

from parlqcd.columns import HADRONS
from parlqcd.dirac.propagators import TOLERANCE, Propagators, gaussian_source
from parlqcd.dirac.quark import Quark
from parlqcd.lattice.geometry import TIME

#: A time slice is resolved if its propagator exceeds the error of the solves by this factor.
_RESOLVED = 1e3


def correlators(
    propagators: Propagators, links: np.ndarray, site: Sequence[int], radius: float, both_ways: bool = False
) -> dict[str, np.ndarray]:
    """Each hadron's C(t), for the time t after that of a `gaussian_source` on the loaded `links`.

    The x, y and z of the `site` must be multiples of the quark's cell. With `both_ways`, C is the mean with
    the hadron that travels backward. It is NaN where heavy quarks make it too small for the solves.
    """
    lattice, quark = propagators.layout.lattice, propagators.quark
    propagator = propagators(gaussian_source(lattice, links, quark, site, radius))
    places = lattice.coordinates()[:TIME, 0] - np.reshape(site[:TIME], (3, 1, 1, 1))
    slices = enumerate(propagator, lattice.origin[TIME] - site[TIME])
    sums = lattice.join_slices(np.array([quark.contract(one, places, time) for time, one in slices]))
    pion, rho, forward, backward = np.roll(sums, -site[TIME], axis=0).T
    times = np.arange(extent := lattice.size[TIME])
    # Three quarks that cross the boundary bring three signs.
    forward, backward = np.where(times + site[TIME] < extent, 1, -1) * [forward, backward]
    found = np.array([pion, rho, forward])
    found[:, pion < (_RESOLVED * TOLERANCE) ** 2 * pion.max()] = np.nan
    if both_ways:
        mirrored = np.array([pion, rho, np.where(times, -1, 1) * backward])[:, -times]
        found = (found + mirrored) / 2
    return dict(zip(HADRONS, found, strict=True))


def bytes_per_site(quark: Quark) -> int:
    """The peak memory of `correlators`: a source, a propagator, and a solver as for the condensate."""
    return 32 * quark.components**2 + round(0.7 * quark.footprint.condensate)
