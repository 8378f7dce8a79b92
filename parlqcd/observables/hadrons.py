"""The correlators of the pion, the rho and the nucleon, from sources at random sites."""

import zlib
from typing import Any

import numpy as np

from parlqcd.columns import HADRONS, PARTNERS, SETUP
from parlqcd.dirac.correlators import bytes_per_site, correlators
from parlqcd.dirac.propagators import Propagators
from parlqcd.errors import InputError
from parlqcd.gauge.field import fold_links, natural_links
from parlqcd.gauge.stout import Smearing
from parlqcd.lattice.geometry import TIME, Lattice
from parlqcd.lattice.layout import Layout, stored_sites
from parlqcd.observables.measurements import Average, MeasureParameters, Streams
from parlqcd.sampling.parameters import ChainParameters

AT_FIXED_B = (
    "a propagator depends on the angle theta, so it would have to be projected together with the "
    "determinant; measure hadrons in a run without a [projection]"
)


def check(algorithm: str, chain: ChainParameters) -> None:
    if chain.projection:
        raise InputError(f"measure.hadrons cannot be had at a fixed baryon number: {AT_FIXED_B}")
    if chain.action.theta:
        raise InputError("measure.hadrons needs action.theta = 0, since a mass is defined in the vacuum")
    if algorithm == "quenched" and not chain.valence:
        raise InputError(
            "measure.hadrons needs quarks, and this run is quenched: give valence.kappa or valence.mass"
        )


def bytes_needed(lattice: Lattice, chain: ChainParameters, parameters: MeasureParameters) -> int:
    return bytes_per_site(chain.probe.quark) * stored_sites(lattice)


class Observable:
    """Gives the arrays `pion`, `rho` and `nucleon`, as means over the sources and both directions in time."""

    def __init__(self, lattice: Lattice, chain: ChainParameters, parameters: MeasureParameters) -> None:
        quark, stout, layout = chain.probe.quark, chain.probe.stout, Layout(lattice)
        self._solver = Propagators(layout, quark, chain.solver.max_iterations)
        self._smearing, self._parameters = Smearing(layout, stout), parameters
        setup = zlib.crc32(f"{quark} {stout.steps} {stout.rho} {parameters.source_radius}".encode())
        self._labels = {SETUP: float(setup), PARTNERS: float(quark.cell > 1)}

    def __call__(self, links: np.ndarray, streams: Streams, average: Average | None) -> dict[str, Any]:
        layout, given = self._solver.layout, self._parameters
        if self._smearing.stout.steps:
            links = natural_links(layout, self._smearing(fold_links(layout, links)))
        self._solver.load(links)
        # The sources are spread evenly in time, where they are least alike.
        places = streams(0).uniform(4 * given.sources).reshape(-1, 4)
        places[:, TIME] = (places[0, TIME] + np.arange(given.sources) / given.sources) % 1
        cell = np.array([self._solver.quark.cell] * 3 + [1])
        found = [
            correlators(self._solver, links, site, given.source_radius, both_ways=True)
            for site in (cell * (places * layout.lattice.size / cell).astype(int)).tolist()
        ]
        return {name: np.mean([one[name] for one in found], axis=0) for name in HADRONS} | self._labels
