"""The fields and compiled programs that the configurations of one lattice share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from parlqcd.dirac.correlators import bytes_per_site
from parlqcd.dirac.propagators import Propagators
from parlqcd.dirac.quark import Quark
from parlqcd.gauge.action import Stout
from parlqcd.gauge.field import fold_links, natural_links
from parlqcd.gauge.flow import BYTES_PER_SITE, Flow
from parlqcd.inputs.memory_check import require_memory
from parlqcd.lattice.geometry import Lattice, spell
from parlqcd.lattice.layout import Layout, stored_sites
from parlqcd.sampling.parameters import ChainParameters, SolverParameters

#: The solvers of so many different quarks are kept.
_KEPT = 2


@dataclass(eq=False)
class Workspace:
    """Each part takes its memory when it is first used. All is collective."""

    lattice: Lattice
    #: The keys of the run's [valence], if it has one.
    valence: Mapping[str, Any] | None = None
    max_iterations: int = SolverParameters.max_iterations
    #: Whether it serves the observables of a chain at fixed baryon number.
    is_projected: bool = False
    _solvers: dict[Quark, Propagators] = field(default_factory=dict)

    @classmethod
    def of(cls, lattice: Lattice, chain: ChainParameters) -> "Workspace":
        """For a chain's observables."""
        valence = chain.valence.stated if chain.valence else None
        return cls(lattice, valence, chain.solver.max_iterations, bool(chain.projection))

    def flow(self, links: np.ndarray) -> Flow:
        """The flow, at these links."""
        self._flow.field.links[...] = fold_links(self._layout, links)
        return self._flow

    def smeared(self, links: np.ndarray, stout: Stout) -> np.ndarray:
        """Stout links, in natural order."""
        if not stout.steps:
            return links
        flow = self.flow(links)
        for _ in range(stout.steps):
            flow.stout_step(stout.rho)
        return natural_links(self._layout, flow.field.links)

    def solver(self, quark: Quark) -> Propagators:
        """For this quark."""
        if quark not in self._solvers:
            if not self._solvers:
                self._require("a propagator", bytes_per_site(quark))
            self._solvers = dict(list(self._solvers.items())[1 - _KEPT :])
            self._solvers[quark] = Propagators(self._layout, quark, self.max_iterations)
        return self._solvers[quark]

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self.lattice)

    @cached_property
    def _flow(self) -> Flow:
        self._require("the flow", BYTES_PER_SITE)
        return Flow(self._layout)

    def _require(self, work: str, each_site: int) -> None:
        needed = each_site * stored_sites(self.lattice)
        require_memory(self.lattice.comm, needed, f"{work} on {spell(self.lattice.size)}", "use more nodes")
