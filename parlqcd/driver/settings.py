"""The input of a run: its sections, and the rules that tie their keys together (see docs/input.md)."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, is_dataclass, replace
from math import prod
from types import MappingProxyType
from typing import Any, Literal, get_args, get_type_hints

from parlqcd.driver.measure import MeasureParameters
from parlqcd.driver.schema import Sections, Tables, build
from parlqcd.driver.values import EXTENT, SEED, choice
from parlqcd.errors import InputError
from parlqcd.io.formats import FORMATS
from parlqcd.keys import key
from parlqcd.sampling.parameters import ChainParameters, ProjectionParameters

NAMED_STARTS = ("hot", "cold")
NOISY_ONLY = ("flavours", "pilots", "harmonics", "pade_order", "tolerance", "subtraction")


@dataclass(frozen=True)
class LatticeParameters:
    """[lattice]: the extents, and their division among the ranks."""

    size: tuple[int, ...] = key(minimum=2, maximum=EXTENT.maximum)
    grid: tuple[int, ...] | None = key(None, minimum=1, maximum=EXTENT.maximum, fixed=False)


@dataclass(frozen=True)
class ParallelParameters:
    """[parallel]: groups of ranks that share the noisy estimator's solves."""

    groups: int = key(1, minimum=1, fixed=False)


@dataclass(frozen=True)
class RunParameters:
    """[run]: which chain, how long, and what is kept of it."""

    steps: int = key(minimum=0, maximum=10**12, fixed=False)
    algorithm: Literal["hnmc", "hmc"] | None = key(None)
    thermalization: int = key(100, minimum=0, maximum=10**12)
    seed: int = key(1, minimum=SEED.minimum, maximum=SEED.maximum)
    start: str = key("hot", fixed=False)
    minutes: float | None = key(None, above=0, fixed=False)
    checkpoint_seconds: float = key(3.0, minimum=0, fixed=False)
    save_every: int = key(0, minimum=0, fixed=False)
    save_format: str = key("nersc", fixed=False)


def _chain_sections() -> Sections:
    hints = get_type_hints(ChainParameters).items()
    kinds = ((name, kind) for name, hint in hints for kind in get_args(hint) or [hint])
    return {name: kind for name, kind in kinds if isinstance(kind, type) and is_dataclass(kind)}


SECTIONS: Sections = MappingProxyType(
    {"lattice": LatticeParameters, **_chain_sections()}
    | {"measure": MeasureParameters, "parallel": ParallelParameters, "run": RunParameters}
)


@dataclass(frozen=True)
class Settings:
    """A checked input, the `text` that it came from, and `notes` that the user should see."""

    lattice: LatticeParameters
    chain: ChainParameters
    run: RunParameters
    parallel: ParallelParameters
    measure: MeasureParameters
    text: str = ""
    notes: tuple[str, ...] = ()

    def tables(self) -> Tables:
        """Every key with its value, defaults included."""
        parts: dict[str, Any] = vars(self.chain) | vars(self)
        return {name: asdict(parts[name]) for name in SECTIONS if parts[name] is not None}


def make_settings(tables: Tables, text: str = "") -> Settings:
    """Check tables whose names are known to be right."""

    def section(name: str) -> Any:
        return build(name, SECTIONS[name], tables.get(name, {}))

    lattice = section("lattice")
    if any(extent % 2 for extent in lattice.size):
        raise InputError(f"lattice.size must have even extents, not {list(lattice.size)}")
    parts = {name: section(name) for name in _chain_sections() if name != "projection"}
    run = section("run")
    run = replace(
        run,
        algorithm=run.algorithm or ("hnmc" if "projection" in tables else "hmc"),
        save_format=choice("run.save_format", run.save_format, tuple(FORMATS)),
    )
    notes = []
    if run.algorithm == "hnmc":
        if "projection" not in tables:
            raise InputError('run.algorithm = "hnmc" needs a [projection] section with a baryon_number')
        if parts["action"].theta != 0:
            raise InputError('action.theta must be 0 under "hnmc", whose projection sums over all angles')
        parts["projection"] = section("projection")
        _check_projection(parts["projection"], tables["projection"], lattice)
    elif "projection" in tables:
        notes.append('[projection] is ignored, because run.algorithm is "hmc"')
    chain = ChainParameters(**parts, thermalization=run.thermalization, seed=run.seed)
    parallel = section("parallel")
    if parallel.groups > 1 and not (chain.projection and chain.projection.estimator == "noisy"):
        raise InputError(
            "parallel.groups shares out the solves of the noisy estimator, and this run has none"
        )
    measure = section("measure")
    measure.check(run.algorithm, chain)
    return Settings(lattice, chain, run, parallel, measure, text, tuple(notes))


def _check_projection(
    projection: ProjectionParameters, given: Mapping[str, Any], lattice: LatticeParameters
) -> None:
    baryons, full = abs(projection.baryon_number), 4 * prod(lattice.size[:3])
    if baryons > full:
        raise InputError(
            f"projection.baryon_number must lie within ±{full}: "
            "two flavours fill this lattice with 4 baryons on each spatial site"
        )
    if projection.sectors is not None and projection.sectors <= 2 * baryons:
        raise InputError(
            f"projection.sectors (B_N) must exceed 2|B| = {2 * baryons}, not {projection.sectors}: "
            "the projection mixes B with B ± B_N"
        )
    unused = [f"projection.{name}" for name in NOISY_ONLY if name in given]
    if projection.estimator == "exact" and unused:
        raise InputError(f'projection.estimator = "exact" has no use for {", ".join(unused)}: leave that out')
