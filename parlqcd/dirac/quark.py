"""The quark action as a value. Reading an input makes one, so a `Quark` imports nothing heavy until used."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol

if TYPE_CHECKING:
    import numpy as np

    from parlqcd.dirac.operator import Operator
    from parlqcd.lattice.layout import Layout


class Work(NamedTuple):
    """Roughly what the parts of an estimate of R_B cost, in iterations of a solver for Wilson quarks."""

    #: For each digit of the tolerance: of a Padé-Z₂ solve, and of a solve of the boundary matrix.
    bilinear: float
    boundary: float
    exact: float


class Footprint(NamedTuple):
    """Measured peak bytes for each local site that a quark adds to the parts of a chain."""

    #: In the molecular dynamics: by itself, for whole determinants, for splitting them, and for a root.
    dynamics: int
    whole: int
    splitting: int
    root: int
    #: In the noisy estimates of the projection, of a whole determinant, and of Tr M⁻¹.
    projection: int
    determinant: int
    condensate: int


class Reduced(Protocol):
    """The dependence of det M on θ, from dense matrices of one time slice."""

    #: The norm of all λ, or 1 if that is more or is not known. Rounding grows once |z| makes up for it.
    mode_size: float

    def __call__(self, theta: "np.ndarray") -> "np.ndarray":
        """ln(det M[θ] / det M[0]) at complex angles, up to multiples of 2πi."""

    def modes(self) -> "np.ndarray":
        """All λ, which costs several times as much."""


class Quark(Protocol):
    """A matrix M, and a positive matrix A on the even sites whose determinant is a power of det M.

    With z = e^{iθ}, det M[z] ∝ Π (1 + λz)(1 + λ*/z) over the quark modes. Values are frozen and hashable.
    """

    #: det A is (det M)^determinants, up to a factor that is local in the links, and has so many flavours.
    determinants: ClassVar[int]
    flavours: ClassVar[int]
    #: The entries of a quark field on each site, and the quark modes for each site of a time slice.
    components: ClassVar[int]
    modes: ClassVar[int]
    #: The sites along a direction over which its spins are spread. With two, hadrons have partners of the
    #: other parity, whose sign alternates in time.
    cell: ClassVar[int]

    @property
    def propagator_scale(self) -> float:
        """(D + m)⁻¹ is this multiple of M⁻¹."""

    @property
    def gamma(self) -> "np.ndarray | None":
        """γ_x, γ_y, γ_z, γ_t and γ5 as matrices in the components, if those have a spin."""

    @property
    def normalization(self) -> float:
        """The condensate of one flavour is this multiple of Tr M⁻¹/V."""

    @property
    def plaquette_coupling(self) -> float:
        """The shift of β that det A amounts to for heavy quarks."""

    @property
    def iteration(self) -> float:
        """The time of an iteration of its solver, over that for Wilson quarks."""

    @property
    def footprint(self) -> Footprint:
        """Its memory."""

    def static_mode(self, time_extent: int) -> float:
        """A first guess at the mean of all λ over the Polyakov loop. It is right for heavy quarks."""

    def spectral_bound(self) -> float:
        """No eigenvalue of A exceeds this on ordinary fields."""

    def arnoldi_steps(self, largest: float) -> int:
        """The steps on the boundary matrix that resolve one more harmonic, if no |λ| exceeds `largest`."""

    def work(self, size: Sequence[int], lowest: float) -> Work:
        """On a lattice of this `size`, if the spectrum of A reaches down to `lowest`."""

    def operator(self, layout: "Layout", batch: int = 1, may_round: bool = False) -> "Operator":
        """The matrices for a `batch` of vectors, with room for one gauge field. A force's `may_round` it."""

    def contract(self, propagator: "np.ndarray", places: "np.ndarray", time: int) -> "np.ndarray":
        """The pion, the rho, and the nucleons that travel forward and backward, in part of one time slice.

        The propagator is [z, y, x, component, component]. Its sites have the `places` [mu, z, y, x] and the
        `time`, both counted from its source.
        """

    def reduced(self, links: "np.ndarray") -> Reduced:
        """For the links of the whole lattice in natural order."""

    def log_determinant(self, links: "np.ndarray") -> float:
        """ln |det M[0]| for the same."""

    def reduced_bytes(self, size: Sequence[int]) -> int:
        """The memory that `reduced` needs."""

    def determinant_bytes(self, size: Sequence[int]) -> int:
        """The memory that `log_determinant` needs."""

    def path_bytes(self, size: Sequence[int], powers: int) -> int:
        """For each site, the memory of the exact traces in `Operator.sample_logarithm`."""


#: Π (det A)^power, as pairs of quark and power.
Quarks = Sequence[tuple[Quark, float]]


def is_rooted(quark: Quark, power: float) -> bool:
    """Whether (det A)^power is no whole power of det M. Each mode then has a branch point, z = −1/λ."""
    return bool(power * quark.determinants % 1)


def plaquette_coupling(quarks: Quarks) -> float:
    """The shift of β that the determinants amount to for heavy quarks."""
    return sum(power * quark.plaquette_coupling for quark, power in quarks)


def polyakov_coupling(quarks: Quarks, spatial_volume: int, time_extent: int) -> float:
    """c in the term 2c Re P that the determinants' logarithm has for heavy quarks. P is the Polyakov loop."""
    modes = (
        power * quark.determinants * quark.modes * quark.static_mode(time_extent) for quark, power in quarks
    )
    return spatial_volume * sum(modes)
