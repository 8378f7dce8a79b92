"""Which keys go together. A key that the algorithm would not use is refused by name."""

from collections.abc import Iterable, Sequence
from math import prod

from parlqcd.driver.schema import Tables
from parlqcd.errors import InputError
from parlqcd.sampling.parameters import ChainParameters, ProjectionParameters

_NOISY_ONLY = ("flavours", "pilots", "harmonics", "pade_order", "tolerance", "subtraction")


def without_ignored(tables: Tables, algorithm: str) -> tuple[Tables, tuple[str, ...]]:
    """The tables without the one thing that sets this algorithm apart, and a note if it was there.

    So `--set run.algorithm=...` alone turns an input into the run to compare it with.
    """
    tables, ignored = {name: dict(table) for name, table in tables.items()}, None
    if algorithm == "hmc" and tables.pop("projection", None) is not None:
        ignored = "[projection]"
    if algorithm == "quenched" and tables.get("action", {}).pop("kappa", 0) != 0:
        ignored = "action.kappa"
    return tables, (f'{ignored} is ignored, because run.algorithm is "{algorithm}"',) if ignored else ()


def unused_sections(chain: ChainParameters) -> list[str]:
    """The chain's sections that its algorithm does not use."""
    quarks = chain.algorithm != "quenched"
    used = {
        "projection": quarks and chain.projection is not None,
        "hmc": quarks,
        "heatbath": not quarks,
        "solver": quarks,
    }
    return [name for name in used if not used[name]]


def check_combination(chain: ChainParameters, given: Tables, size: Sequence[int]) -> None:
    """Raise unless the `given` keys, each valid by itself, describe one algorithm."""
    action, algorithm = chain.action, f'run.algorithm = "{chain.algorithm}"'
    _refuse(
        algorithm,
        (f"{section}.{name}" for section in unused_sections(chain) for name in given.get(section, ())),
    )
    if chain.algorithm == "quenched":
        _refuse(algorithm, ["action.theta"] if action.theta else [])
        return
    if not action.kappa:
        raise InputError("action.kappa is missing: add `kappa = ...` under [action]")
    if chain.algorithm == "hnmc" and not chain.projection:
        raise InputError(f"{algorithm} needs a [projection] section with a baryon_number")
    if chain.projection:
        if action.theta != 0:
            raise InputError("action.theta must be 0 under a [projection], which sums over all angles")
        _check_projection(chain.projection, given, size)


def _check_projection(projection: ProjectionParameters, given: Tables, size: Sequence[int]) -> None:
    baryons, full = abs(projection.baryon_number), 4 * prod(size[:3])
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
    if projection.estimator == "exact":
        unused = (f"projection.{name}" for name in _NOISY_ONLY if name in given["projection"])
        _refuse('projection.estimator = "exact"', unused)


def _refuse(setting: str, keys: Iterable[str]) -> None:
    if names := ", ".join(keys):
        raise InputError(f"{setting} has no use for {names}: leave that out")
