"""The parameters of a chain, one class for each section of the input file (see docs/input.md)."""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal

from parlqcd.dirac.quark import Quark, Quarks
from parlqcd.dirac.staggered.quark import StaggeredQuark
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.action import NAMED_ACTIONS, GaugeAction, Stout
from parlqcd.keys import key

Algorithm = Literal["hnmc", "hmc", "knmc", "quenched"]
#: The keys of [projection] that only its noisy estimator has.
NOISE_KEYS = (
    *("joint", "variance", "factors", "pilots", "coarse_noises", "fine_share"),
    *("harmonics", "pade_order", "tolerance", "subtraction", "dilution"),
)
#: Below this many sites, single precision never pays for its copies.
_SMALLEST_MIXED = 256


@dataclass(frozen=True)
class ActionParameters:
    """[action]: the gauge action, and Wilson or staggered quarks on thin or stout links."""

    beta: float = key(minimum=0, maximum=1000)
    #: 0 stands for no Wilson quarks, and a `mass` of 0 for no staggered ones.
    kappa: float = key(0.0, above=0, maximum=0.25)
    theta: float = key(0.0, minimum=-1000, maximum=1000)
    kappa_u: float | None = key(None, above=0, maximum=0.25)
    kappa_s: float | None = key(None, above=0, maximum=0.25)
    gauge: Literal["wilson", "symanzik", "iwasaki", "dbw2"] = key("wilson")
    c1: float | None = key(None, minimum=-10, below=0.125)
    csw: float = key(0.0, minimum=0, maximum=10)
    #: By default those of one determinant of the positive matrix: two, or four of staggered quarks.
    flavours: int = key(0, minimum=1, maximum=32)
    quarks: Literal["wilson", "staggered"] = key("wilson")
    mass: float = key(0.0, minimum=1e-4, maximum=1000)
    mass_s: float | None = key(None, minimum=1e-4, maximum=1000)
    stout_steps: int = key(0, minimum=0, maximum=12)
    stout_rho: float = key(0.0, minimum=0, maximum=0.25)

    def __post_init__(self) -> None:
        object.__setattr__(self, "flavours", self.flavours or self.quark.flavours)

    @property
    def rectangle_coefficient(self) -> float:
        """c₁, given by itself or by the action's name."""
        return NAMED_ACTIONS[self.gauge] if self.c1 is None else self.c1

    @property
    def gauge_action(self) -> GaugeAction:
        """The gauge action."""
        return GaugeAction.of(self.beta, self.rectangle_coefficient)

    @property
    def stout(self) -> Stout:
        """The smearing of the links that the quarks see."""
        return Stout(self.stout_steps, self.stout_rho)

    @property
    def quark(self) -> Quark:
        """The quark of all flavours that have no mass of their own."""
        return StaggeredQuark(self.mass) if self.quarks == "staggered" else WilsonQuark(self.kappa, self.csw)

    @property
    def all_quarks(self) -> Quarks:
        """All flavours. The u quark is one of the `flavours`, and the s quark a further one."""
        others: list[Quark] = [
            WilsonQuark(kappa, self.csw) for kappa in (self.kappa_u, self.kappa_s) if kappa
        ]
        others += [StaggeredQuark(self.mass_s)] if self.mass_s else []
        counts = [(self.quark, self.flavours - bool(self.kappa_u)), *((quark, 1) for quark in others)]
        return [(quark, flavours / quark.flavours) for quark, flavours in counts]

    @property
    def baryons_per_site(self) -> float:
        """How many baryons fill a spatial site, with one quark in each mode of each det M."""
        return sum(power * quark.determinants * quark.modes for quark, power in self.all_quarks) / 3


@dataclass(frozen=True)
class ValenceParameters:
    """[valence]: the quarks of measured hadrons, if they are not those of the action."""

    quarks: Literal["wilson", "staggered"] = key("wilson")
    kappa: float | None = key(None, above=0, maximum=0.25)
    csw: float | None = key(None, minimum=0, maximum=10)
    mass: float | None = key(None, minimum=1e-4, maximum=1000)
    stout_steps: int | None = key(None, minimum=0, maximum=12)
    stout_rho: float | None = key(None, minimum=0, maximum=0.25)

    @property
    def stated(self) -> dict[str, Any]:
        """The keys that are set."""
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class ProjectionParameters:
    """[projection]: the baryon number, and how its weight R_B is estimated."""

    baryon_number: int = key()
    up_to: int | None = key(None, minimum=1)
    slopes: tuple[float, ...] | None = key(None, minimum=-100, maximum=100)
    sectors: int | None = key(None, minimum=1, maximum=100_000)
    estimator: Literal["noisy", "exact"] | None = key(None)
    centre: float | None = key(None, minimum=-(10**9), maximum=10**9)
    guide: bool = key(True)
    joint: bool | None = key(None)
    accuracy: float = key(1e-3, above=0, below=1)
    variance: float | None = key(None, minimum=1e-3, maximum=1)
    factors: int | None = key(None, minimum=1, maximum=10_000, alias="flavours")
    pilots: int | None = key(None, minimum=0, maximum=10_000)
    coarse_noises: int | None = key(None, minimum=0, maximum=10_000)
    fine_share: float | None = key(None, above=0, maximum=1)
    harmonics: int | None = key(None, minimum=1, maximum=1000)
    pade_order: int | None = key(None, minimum=1, maximum=1000)
    tolerance: float | None = key(None, minimum=1e-15, below=1)
    subtraction: bool = key(True)
    dilution: bool = key(True)
    lift: bool = key(True)

    @property
    def baryon_numbers(self) -> range:
        """The one B of the chain, or those of its window."""
        return range(self.baryon_number, (self.up_to or self.baryon_number) + 1)

    @property
    def largest(self) -> int:
        """The largest |B|."""
        return abs(self.baryon_numbers[-1])

    @property
    def noise_keys(self) -> list[str]:
        """Those keys of the noisy estimator that are set."""
        return [
            one.name
            for one in fields(self)
            if one.name in NOISE_KEYS and getattr(self, one.name) != one.default
        ]

    @property
    def is_prescribed(self) -> bool:
        """Whether the keys fix the series or the angles, which are otherwise chosen for each field."""
        return bool(self.factors or self.harmonics) or self.coarse_noises is not None

    @property
    def one_level(self) -> bool:
        """Whether the keys rule out coarse noises."""
        return self.coarse_noises == 0 or (self.coarse_noises is None and bool(self.factors))


@dataclass(frozen=True)
class DeterminantParameters:
    """[determinant]: the weight that is a whole determinant, or the ratio of the u and d quarks' ones."""

    estimator: Literal["noisy", "exact"] | None = key(None)
    beta_shift: float | None = key(None, minimum=-1000, maximum=1000)
    shift: float | None = key(None, minimum=-(10**12), maximum=10**12)
    factors: int | None = key(None, minimum=1, maximum=10_000, alias="flavours")
    pilots: int = key(1, minimum=0, maximum=10_000)
    tolerance: float = key(1e-6, minimum=1e-12, below=1)


@dataclass(frozen=True)
class HmcParameters:
    """[hmc]: the molecular dynamics. Its Metropolis test makes up for any integrator, so that may change."""

    length: float | None = key(None, above=0, maximum=100, fixed=False)
    steps: int | None = key(None, minimum=1, maximum=10_000, fixed=False)
    trajectories: int | None = key(None, minimum=1, maximum=1000, fixed=False)
    gauge_steps: int | None = key(None, minimum=1, maximum=1000, fixed=False)
    integrator: Literal["omelyan2", "omelyan4", "force-gradient"] | None = key(None, fixed=False)
    reflections: bool | None = key(None, fixed=False)
    acceptance: float | None = key(None, minimum=0.001, below=1)
    hasenbusch: bool | None = key(None)
    mass_shift: float | None = key(None, above=0, below=1)


@dataclass(frozen=True)
class RhmcParameters:
    """[rhmc]: the rational approximation for single flavours."""

    lowest: float | None = key(None, minimum=1e-12, below=1, fixed=False)
    accuracy: float = key(1e-6, minimum=1e-10, below=1)


@dataclass(frozen=True)
class HeatbathParameters:
    """[heatbath]: the pure-gauge update."""

    overrelaxations: int = key(4, minimum=0, maximum=1000)
    share: float | None = key(None, above=0, maximum=1)


@dataclass(frozen=True)
class SolverParameters:
    """[solver]: the conjugate gradient. Tolerances bound the relative residual."""

    action_tolerance: float = key(1e-10, minimum=1e-14, below=1)
    force_tolerance: float | None = key(None, minimum=1e-14, below=1, fixed=False)
    precision: Literal["double", "mixed"] | None = key(None)
    max_iterations: int = key(10_000, minimum=1, maximum=10**7, fixed=False)

    def mixed(self, volume: int) -> bool:
        """Whether to use singles where they do no harm."""
        return self.precision == "mixed" if self.precision else volume >= _SMALLEST_MIXED


@dataclass(frozen=True)
class ChainParameters:
    """Everything that defines a chain but its lattice and start."""

    action: ActionParameters
    projection: ProjectionParameters | None = None
    hmc: HmcParameters = HmcParameters()
    solver: SolverParameters = SolverParameters()
    thermalization: int = 0
    seed: int = 1
    #: By default "hnmc" with a `projection`, and "hmc" without.
    algorithm: Algorithm | None = None
    heatbath: HeatbathParameters = HeatbathParameters()
    determinant: DeterminantParameters = DeterminantParameters()
    rhmc: RhmcParameters = RhmcParameters()
    valence: ValenceParameters | None = None

    @property
    def probe(self) -> ActionParameters:
        """The action whose `quark` and `stout` make the measured hadrons."""
        return ActionParameters(0.0, **self.valence.stated) if self.valence else self.action

    @property
    def method(self) -> Algorithm:
        """The algorithm, given or not."""
        return self.algorithm or ("hnmc" if self.projection else "hmc")

    @property
    def dynamical_quarks(self) -> Quarks:
        """The quarks in the molecular dynamics. Under "hnmc" the u quark has the d quark's mass there."""
        if self.method == "hnmc":
            return replace(self.action, kappa_u=None).all_quarks
        return self.action.all_quarks if self.method == "hmc" else ()

    @property
    def molecular_dynamics(self) -> bool:
        """Whether HMC makes the proposals. The heatbath knows neither quarks nor rectangles."""
        return bool(self.dynamical_quarks or self.action.rectangle_coefficient)

    @property
    def pairs(self) -> bool:
        """Whether the molecular dynamics has a whole det A: two Wilson flavours, or four staggered ones."""
        return any(power >= 1 for _, power in self.dynamical_quarks)

    @property
    def weighted_quarks(self) -> Quarks:
        """The determinants that the molecular dynamics lacks, and that go into the weight."""
        action = self.action
        if self.method == "hnmc" and action.kappa_u:
            return (WilsonQuark(action.kappa_u, action.csw), 0.5), (action.quark, -0.5)
        return action.all_quarks if self.method == "knmc" else ()

    @property
    def has_weight(self) -> bool:
        """Whether a second Metropolis test follows the proposal."""
        return bool(self.projection or self.weighted_quarks)

    @property
    def has_noisy_projection(self) -> bool:
        """Whether the baryon number may be fixed by the noisy estimator."""
        return bool(self.projection and self.projection.estimator != "exact")

    @property
    def joint(self) -> bool:
        """Whether the field and the noise are proposed together.

        Trajectories under a guide go so far that the same ξ gives an independent noise. A step of its own for
        ξ then costs a second estimate, and adds nothing to the acceptance of U. The paper's series needs that
        step.
        """
        if not (given := self.projection) or given.joint is not None:
            return bool(given and given.joint)
        return self.has_noisy_projection and self.guided and not (given.factors or self.weighted_quarks)

    @property
    def guided(self) -> bool:
        """Whether the molecular dynamics holds a model of the projection."""
        return bool(self.projection and self.projection.guide and self.dynamical_quarks)

    @property
    def rational(self) -> bool:
        """Whether the molecular dynamics has a root of a determinant."""
        return any(power % 1 for _, power in self.dynamical_quarks)

    @property
    def exact_determinant(self) -> bool:
        """Whether the `weighted_quarks` are computed without noise. By default, as the projection is."""
        estimator = self.determinant.estimator or (self.projection and self.projection.estimator)
        return bool(self.weighted_quarks) and estimator == "exact"
