"""The parameters of a chain, one class for each section of the input file (see docs/input.md)."""

from dataclasses import dataclass
from typing import Literal

from parlqcd.keys import key

Algorithm = Literal["hnmc", "hmc", "quenched"]


@dataclass(frozen=True)
class ActionParameters:
    """[action]: the Wilson gauge action and two flavours of Wilson quarks."""

    beta: float = key(minimum=0, maximum=1000)
    #: 0 stands for no quarks.
    kappa: float = key(0.0, above=0, maximum=0.25)
    theta: float = key(0.0)


@dataclass(frozen=True)
class ProjectionParameters:
    """[projection]: the baryon number, and how its weight R_B is estimated."""

    baryon_number: int = key()
    sectors: int | None = key(None, minimum=1, maximum=100_000)
    estimator: Literal["noisy", "exact"] = key("noisy")
    centre: float | None = key(None)
    accuracy: float = key(1e-3, above=0, below=1)
    flavours: int | None = key(None, minimum=1, maximum=10_000)
    pilots: int | None = key(None, minimum=0, maximum=10_000)
    harmonics: int | None = key(None, minimum=1, maximum=1000)
    pade_order: int | None = key(None, minimum=1, maximum=1000)
    tolerance: float | None = key(None, minimum=1e-15, below=1)
    subtraction: bool = key(True)


@dataclass(frozen=True)
class HmcParameters:
    """[hmc]: the molecular dynamics."""

    length: float | None = key(None, above=0, maximum=100)
    steps: int | None = key(None, minimum=1, maximum=10_000)
    gauge_steps: int = key(2, minimum=1, maximum=1000)
    integrator: Literal["omelyan2", "omelyan4"] = key("omelyan2")
    acceptance: float | None = key(None, above=0, below=1)


@dataclass(frozen=True)
class HeatbathParameters:
    """[heatbath]: the pure-gauge update."""

    overrelaxations: int = key(4, minimum=0, maximum=1000)


@dataclass(frozen=True)
class SolverParameters:
    """[solver]: the conjugate gradient. Tolerances bound the relative residual."""

    action_tolerance: float = key(1e-10, minimum=1e-14, below=1)
    force_tolerance: float = key(1e-7, minimum=1e-14, below=1)
    precision: Literal["double", "mixed"] | None = key(None)
    max_iterations: int = key(10_000, minimum=1, maximum=10**7, fixed=False)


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
