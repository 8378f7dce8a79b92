"""The values that thermalization tunes, and when it does so.

In the first quarter of thermalization the proposal runs alone, which is cheap and cannot get stuck on a
poorly tuned weight. The weight is then tuned a few times. A chain that adapts is not a Markov chain, and a
new weight changes its distribution. So a chain with a weight is frozen for the last fifth. A window
may first put in further steps, which the history does not record.
"""

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, NamedTuple

from parlqcd.sampling.dynamics.determinants import Splitting
from parlqcd.sampling.dynamics.guide import Guide
from parlqcd.sampling.dynamics.hmc import Trajectory
from parlqcd.sampling.lift import Lift
from parlqcd.sampling.parameters import ChainParameters

#: The variance of ln R̂ where nothing tunes it. By itself it leaves an acceptance of 0.87.
FIRST_VARIANCE = 0.1
#: The stages of a window's search: its sweeps of the plaquette, and the free chain.
UP, DOWN, UP_AGAIN, FREE = range(4)


@dataclass(frozen=True)
class Schedule:
    """The stages of `thermalization` steps. Steps count from 0."""

    thermalization: int
    has_weight: bool = True
    #: The further steps that a window has put in so far.
    extension: int = 0

    @property
    def frozen(self) -> int:
        """The first step whose settings are final."""
        return self._tuning + self.extension

    @property
    def interval(self) -> int:
        """The steps between two tunings of the weight."""
        return max(5, self.thermalization // 10)

    @property
    def _tuning(self) -> int:
        return 4 * self.thermalization // 5 if self.has_weight else self.thermalization

    def recorded(self, steps: int) -> int:
        """How many of the first so many steps the history has."""
        return steps - min(self.extension, max(0, steps - self._tuning))

    def forced(self, step: int) -> bool:
        """Whether to skip HMC's test. Far from equilibrium ΔH is of the order of the volume."""
        return step < min(10, (self.thermalization + 2) // 4)

    def weighted(self, step: int) -> bool:
        """Whether the weight acts."""
        return step >= min(100, (self.thermalization + 2) // 4)

    def explores(self, step: int) -> bool:
        """Whether enough steps are left to find out that a bolder setting fails."""
        return 4 * step < 3 * self._tuning

    def looks(self, step: int, count: int) -> bool:
        """Whether this is one of about `count` evenly spread steps in the first half of the tuning."""
        half = self._tuning // 2
        return step < half and (half - 1 - step) % max(1, half // count) == 0

    def retunes(self, step: int) -> bool:
        """Whether the weight is tuned before this step."""
        left = self._tuning - step
        is_due = step == self.frozen or (left >= 0 and left % self.interval == 0)
        return self.weighted(step) and (is_due or not self.weighted(step - 1))

    def reviews(self, step: int) -> bool:
        """Whether a window's weights are looked at: after 200, 300, 400, 600, 800, ... measured steps."""
        hundreds, rest = divmod(step - self.thermalization - self.extension, 100)
        return not rest and hundreds >= 2 and hundreds // (hundreds & -hundreds) in (1, 3)


@dataclass(frozen=True)
class Calibration:
    """What all noisy projections share: the ends of the spectrum of A, and one noise's variance in h_1."""

    lowest: float
    highest: float
    variance: float
    #: How far h_1 lies from what the Polyakov loop predicts.
    spread: float = 0.0


@dataclass(frozen=True)
class Search:
    """How far a window has come in learning its weights."""

    #: Its stage, and the step at which that began.
    stage: int
    since: int
    #: The plaquette at which the umbrella stands, and the width of the plaquette's histogram in one phase.
    centre: float
    width: float
    #: The stretches for which the umbrella has stood still.
    waited: int = 0


@dataclass(frozen=True)
class ProposalTuning:
    """How the field is moved."""

    trajectory: Trajectory | None = None
    splitting: Splitting = field(default_factory=Splitting)
    #: The lower end of the rational approximation.
    lowest: float | None = None
    #: The share of the links that a heatbath changes.
    share: float | None = None


@dataclass(frozen=True)
class ProjectionTuning:
    """How the weight of a baryon number is modelled and estimated."""

    #: The constant of the centre factor.
    centre: float | None = None
    guide: Guide | None = None
    calibration: Calibration | None = None
    #: The variance of ln R̂ to aim for, or whether exact determinants are cheaper than any.
    variance: float = FIRST_VARIANCE
    exact: bool = False
    #: The allocation of the last tuned field, for the report.
    typical: dict[str, Any] | None = None


@dataclass(frozen=True)
class WindowTuning:
    """The weights of a window, and how it has come by them."""

    #: ln v_B for each baryon number.
    weights: list[float] | None = None
    lift: Lift | None = None
    search: Search | None = None
    #: The steps that it has added to thermalization, and the measured ones after which it was mended.
    extension: int = 0
    mended: list[int] = field(default_factory=list)

    @property
    def is_sweeping(self) -> bool:
        """Whether the lift is an umbrella, which drags the plaquette."""
        return bool(self.search and self.search.stage < FREE)


class SeriesSize(NamedTuple):
    """The least `terms` of a long series, the noises in `each`, and the `pilots` for its centre."""

    terms: int
    each: int
    pilots: int


@dataclass(frozen=True)
class DeterminantTuning:
    """How a whole determinant is estimated."""

    #: What the proposal adds to β, and the constant that is taken out of the exponent.
    beta_shift: float = 0.0
    shift: float | None = None
    #: A long series, or else the factors of the paper's.
    series: SeriesSize | None = None
    factors: int | None = None


#: The values that are stored as tables, and a name that checkpoints have for another.
_TABLES = {"trajectory": Trajectory, "splitting": Splitting, "calibration": Calibration, "guide": Guide}
_TABLES |= {"lift": Lift, "search": Search}
_STORED_AS = {"factors": "flavours", "quark_number": "quarks"}


@dataclass(frozen=True)
class Tuned:
    """The settings in force. None is for a value that the algorithm lacks, or that does not act yet."""

    proposal: ProposalTuning = field(default_factory=ProposalTuning)
    projection: ProjectionTuning = field(default_factory=ProjectionTuning)
    window: WindowTuning = field(default_factory=WindowTuning)
    determinant: DeterminantTuning = field(default_factory=DeterminantTuning)

    def but(self, **changes: Any) -> "Tuned":
        """With other values, each in the part that has its name."""
        parts = {}
        for name, part in vars(self).items():
            if own := {key: changes.pop(key) for key in vars(part) if key in changes}:
                parts[name] = replace(part, **own)
        assert not changes
        return replace(self, **parts)

    def schedule(self, chain: ChainParameters) -> Schedule:
        """That of the chain, as far as it is known."""
        return Schedule(chain.thermalization, chain.has_weight, self.window.extension)

    def as_dict(self) -> dict[str, Any]:
        """The values of all parts, as a checkpoint has them."""
        parts = asdict(self, dict_factory=lambda items: {_STORED_AS.get(key, key): one for key, one in items})
        return {name: value for part in parts.values() for name, value in part.items()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Tuned":
        """The inverse of `as_dict`. What only an earlier release tuned is left out."""
        values: dict[str, Any] = {}
        for part in vars(cls()).values():
            values |= {name: value for name, value in _fields_in(stored, part).items() if value is not None}
        values |= {
            name: kind(**_fields_in(values[name], kind)) for name, kind in _TABLES.items() if name in values
        }
        return cls().but(**values | ({"series": SeriesSize(*values["series"])} if "series" in values else {}))


def _fields_in(stored: dict[str, Any], kind: Any) -> dict[str, Any]:
    names = {one.name: _STORED_AS.get(one.name, one.name) for one in fields(kind)}
    return {name: stored[key] for name, key in names.items() if key in stored}
