"""The input of a run: its sections and their keys (see docs/input.md)."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, get_args, get_type_hints

from parlqcd.errors import InputError
from parlqcd.inputs.improvements import completed, without_idle
from parlqcd.inputs.key_conflicts import (
    check_combination,
    mistakable_keys,
    unused_sections,
    without_auto,
    without_ignored,
)
from parlqcd.inputs.schema import Sections, Tables, build, changes, stored_table
from parlqcd.inputs.typed_values import EXTENT, SEED, choice
from parlqcd.inputs.valence import with_valence
from parlqcd.inputs.work_limits import check_work
from parlqcd.io.formats import FORMATS
from parlqcd.io.scan_file import ScanFile
from parlqcd.io.store import Run
from parlqcd.keys import key, stored_name
from parlqcd.observables.measurements import MeasureParameters
from parlqcd.sampling.parameters import Algorithm, ChainParameters

NAMED_STARTS = ("hot", "cold")
_OPTIONAL = "projection", "valence"
#: The first two releases stored these defaults for keys that are now left to the program.
_FORMER_DEFAULTS: Tables = {
    "projection": {"estimator": "noisy", "joint": False, "variance": 0.1},
    "hmc": {"gauge_steps": 2, "integrator": "omelyan2"},
    "solver": {"force_tolerance": 1e-7},
}


@dataclass(frozen=True)
class LatticeParameters:
    """[lattice]: the extents, and their division among the ranks."""

    size: tuple[int, ...] = key(minimum=2, maximum=EXTENT.maximum)
    grid: tuple[int, ...] | None = key(None, minimum=1, maximum=EXTENT.maximum, fixed=False)


@dataclass(frozen=True)
class ParallelParameters:
    """[parallel]: groups of ranks that each hold the whole lattice, and share a noisy chain's work."""

    groups: int | None = key(None, minimum=1, maximum=10**6, fixed=False)


@dataclass(frozen=True)
class RunParameters:
    """[run]: which chain, how long, and what is kept of it."""

    steps: int = key(minimum=0, maximum=10**12, fixed=False)
    algorithm: Algorithm | None = key(None)  # noqa: RUF009 (ruff does not see the Literal)
    thermalization: int = key(100, minimum=0, maximum=10**12)
    seed: int = key(1, minimum=SEED.minimum, maximum=SEED.maximum)
    start: str = key("hot", fixed=False)
    minutes: float | None = key(None, above=0, fixed=False)
    mu_error: float | None = key(None, above=0, fixed=False)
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
    #: If the chain starts from another: `run.seed` in the inputs of its forerunners, then in its own.
    input_seeds: tuple[int, ...] = ()
    #: The input of the scan that this is one run of.
    scan: ScanFile | None = None
    #: A user's functions of the configuration, by name.
    observables: Mapping[str, Callable[..., Any]] = field(default_factory=dict)

    def seeded(self, seed: int) -> "Settings":
        """These settings with other random numbers."""
        return replace(self, run=replace(self.run, seed=seed), chain=replace(self.chain, seed=seed))

    def tables(self) -> Tables:
        """Every key of the sections in use with its value, defaults included. Other quarks have no keys."""
        parts: dict[str, Any] = vars(self.chain) | vars(self)
        tables = {
            name: stored_table(parts[name]) for name in SECTIONS if name not in unused_sections(self.chain)
        }
        if self.chain.action.c1 is not None:  # The default name would contradict it.
            del tables["action"]["gauge"]
        return tables | {"action": without_idle(tables["action"])}

    def continuing(self, earlier: Run, folder: Path) -> "Settings | None":
        """These settings with the seed that they gave the run in `folder`, which they must describe.

        A run that has stored no step has nothing to lose. If they differ from it, the result is None.
        """
        settings = replace(self, input_seeds=tuple(earlier.state.get("input_seeds", ())))
        if earlier.state.get("steps_done") != 0:
            settings = replace(settings, chain=_with_former_defaults(self.chain, earlier))
        if settings.input_seeds[-1:] == (self.run.seed,):
            settings = settings.seeded(earlier.input["run"]["seed"])
        refused = settings.changes_from(earlier.input, SECTIONS, fixed=True)
        if earlier.state.get("steps_done") == 0 and (
            refused or self.run.start != earlier.input["run"]["start"]
        ):
            return None
        if refused:
            raise InputError(
                f"{folder} holds another chain: {'; '.join(refused)}.\n"
                "Restore that to resume it, or choose another output folder."
            )
        return settings

    def changes_from(self, stored: Tables, sections: Iterable[str], *, fixed: bool) -> list[str]:
        """A phrase for each fixed, or each free, key of these sections that a `stored` run has otherwise."""
        old, new = (tables | {"action": completed(tables["action"])} for tables in (stored, self.tables()))
        return changes(old, new, {name: SECTIONS[name] for name in sections}, fixed=fixed)


def former_defaults(run: Run) -> Tables:
    """Those that a run has, if one of those releases began it."""
    stored = run.input if run.makers[0].version == "0.1.0" else {}
    return {
        section: {
            name: value for name, value in defaults.items() if stored.get(section, {}).get(name) == value
        }
        for section, defaults in _FORMER_DEFAULTS.items()
    }


def _with_former_defaults(chain: ChainParameters, run: Run) -> ChainParameters:
    """A run goes on with those that it has, unless its input now says otherwise."""
    for section, defaults in former_defaults(run).items():
        if part := getattr(chain, section):
            kept = {name: value for name, value in defaults.items() if getattr(part, name) is None}
            chain = replace(chain, **{section: replace(part, **kept)})
    return chain


def as_written(stored: Tables, former: Tables | None = None) -> Tables:
    """The input of a run's `stored` tables, less its `former_defaults` and its division among ranks."""
    tables = {}
    for name in (name for name in SECTIONS if name in stored and name != "parallel"):
        defaults = {stored_name(one): one.default for one in fields(SECTIONS[name]) if one.name != "grid"}
        defaults |= (former or {}).get(name, {})
        tables[name] = {
            key: value for key, value in stored[name].items() if value != defaults.get(key, value)
        }
    return tables


def make_settings(tables: Tables, text: str = "") -> Settings:
    """Check tables whose names are known to be right."""

    def section(name: str) -> Any:
        return build(name, SECTIONS[name], tables.get(name, {}))

    lattice = section("lattice")
    if any(extent % 2 for extent in lattice.size):
        raise InputError(f"lattice.size must have even extents, not {list(lattice.size)}")
    run = section("run")
    run = replace(
        run,
        algorithm=run.algorithm or ("hnmc" if "projection" in tables else "hmc"),
        save_format=choice("run.save_format", run.save_format, tuple(FORMATS)),
    )
    measure = section("measure")
    tables = with_valence(without_auto(tables), run.algorithm, measure.hadrons)
    tables, notes = without_ignored(tables, run.algorithm)
    parts = {name: section(name) for name in _chain_sections() if name in tables or name not in _OPTIONAL}
    chain = ChainParameters(
        **parts, thermalization=run.thermalization, seed=run.seed, algorithm=run.algorithm
    )
    check_combination(chain, tables, lattice.size)
    if bool(chain.action.stout_steps) != bool(chain.action.stout_rho):  # As in a scan that starts from 0.
        chain = replace(chain, action=replace(chain.action, stout_steps=0, stout_rho=0.0))
        notes += ("the links are not smeared, because action.stout_steps or action.stout_rho is 0",)
    if run.mu_error and not chain.projection:
        raise InputError("run.mu_error is the error of mu_B/T, which only a run with a [projection] measures")
    parallel = section("parallel")
    if (parallel.groups or 1) > 1 and not chain.has_noisy_projection:
        raise InputError(
            "parallel.groups shares out the noisy estimator of a [projection], and this run has none"
        )
    measure.check(run.algorithm, chain, lattice.size)
    check_work(chain, measure)
    return Settings(lattice, chain, run, parallel, measure, text, (*notes, *mistakable_keys(chain, tables)))
