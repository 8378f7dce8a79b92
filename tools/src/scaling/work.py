"""What one rank does in a step, counted from the solvers' iterations."""

from dataclasses import dataclass, replace
from math import log2, prod

from parlqcd.kernels.compiler.target import vector_bytes
from parlqcd.lattice.folding import filled_lanes
from parlqcd.lattice.geometry import Extents

#: An iteration of either solver applies M̂†M̂: four hops onto half the sites, and two global sums.
HOPS, SUMS = 4, 2
FLOP_A_SITE = 1320
#: A half spinor is six complex numbers, which both solvers mostly keep in single precision.
HALO_BYTES = 6 * 8


@dataclass(frozen=True)
class Work:
    """One step, with all its solves, however many `groups` share them."""

    size: Extents
    grid: Extents
    #: Outer steps of all trajectories, and their CG iterations.
    hmc_steps: float
    cg_iterations: float
    #: Lanczos iterations, each of `batch` vectors.
    lanczos_iterations: float = 0.0
    batch: int = 1
    groups: int = 1
    #: The share of the proposals that the weight rejects.
    rejected: float = 0.0

    @property
    def sites(self) -> int:
        """On one rank."""
        return prod(self.size) // prod(self.grid)

    def paid_sites(self, real_bytes: int) -> int:
        """The sites of one rank, with the lanes that they leave empty in this CPU's vectors."""
        lanes = vector_bytes() // real_bytes
        return self.sites // filled_lanes(self.sites, lanes) * lanes

    def of_scout(self) -> "Work":
        """The trajectories alone."""
        return replace(self, lanczos_iterations=0.0, groups=1)

    def of_leader(self) -> "Work":
        """One group's share of the weight, if another one is the scout."""
        share = self.lanczos_iterations / (self.groups - 1)
        return replace(self, hmc_steps=0.0, cg_iterations=0.0, lanczos_iterations=share, groups=1)

    def counts(self) -> dict[str, float]:
        """The quantities that the model puts a price on."""
        sites = self.paid_sites(4)
        cuts = zip(self.size, self.grid, strict=True)
        faces = [self.sites * parts / extent for extent, parts in cuts if parts > 1] * 2
        iterations, vectors = (
            self.cg_iterations + self.lanczos_iterations,
            self.lanczos_iterations * self.batch,
        )
        halo_bytes = HALO_BYTES * (self.cg_iterations + vectors)
        return {
            "cg_flop": HOPS * FLOP_A_SITE * sites / 2 * self.cg_iterations,
            "lanczos_flop": HOPS * FLOP_A_SITE * sites / 2 * vectors,
            "iterations": iterations,
            "messages": HOPS * len(faces) * iterations,
            "bytes": HOPS * sum(faces) / 2 * halo_bytes,
            "sum_stages": SUMS * log2(prod(self.grid)) * iterations,
            "force_sites": self.hmc_steps * sites,
            "hmc_steps": self.hmc_steps,
            "estimator_sites": self.paid_sites(8) if vectors else 0,
            "lanczos_iterations": self.lanczos_iterations,
            "sites": self.sites,
            "steps": 1,
        }
