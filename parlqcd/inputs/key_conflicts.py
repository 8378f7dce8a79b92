"""Which keys go together. A key that the algorithm would not use is refused by name."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from math import prod

from parlqcd.errors import InputError
from parlqcd.inputs.schema import Tables
from parlqcd.sampling.parameters import ChainParameters

_NOISY_ONLY = (
    "flavours",
    "pilots",
    "coarse_noises",
    "fine_share",
    "harmonics",
    "pade_order",
    "tolerance",
    "subtraction",
    "dilution",
)
#: What an algorithm would need to use a section.
_LACKING = {
    ("hnmc", "determinant"): " without action.kappa_u",
    ("hnmc", "rhmc"): " without action.kappa_s",
    ("hmc", "rhmc"): " without action.kappa_u or action.kappa_s",
}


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
    quarks = chain.method != "quenched"
    used = {
        "projection": quarks and chain.projection,
        "determinant": chain.weighted_quarks,
        "hmc": chain.dynamical_quarks,
        "rhmc": chain.rational,
        "heatbath": not chain.dynamical_quarks,
        "solver": quarks,
    }
    return [name for name in used if not used[name]]


def check_combination(chain: ChainParameters, given: Tables, size: Sequence[int]) -> None:
    """Raise unless the `given` keys, each valid by itself, describe one algorithm."""
    action, method = chain.action, chain.method
    algorithm = f'run.algorithm = "{method}"'
    if method != "quenched" and not action.kappa:
        raise InputError("action.kappa is missing: add `kappa = ...` under [action]")
    if method == "hnmc" and not (chain.projection or action.kappa_u):
        raise InputError(f"{algorithm} needs a [projection] section with a baryon_number, or action.kappa_u")
    for section in unused_sections(chain):
        lacking = _LACKING.get((method, section), "")
        _refuse(algorithm + lacking, (f"{section}.{name}" for name in given.get(section, ())))

    if method == "quenched":
        _refuse(algorithm, _changed(chain, "action", "theta", "kappa_u", "kappa_s"))
        _refuse(algorithm, _changed(chain, "heatbath", "share"))
    if method == "knmc":
        _refuse(algorithm, _changed(chain, "heatbath", "overrelaxations"))
        _refuse(algorithm, _changed(chain, "projection", "guide") if chain.projection else ())
        _refuse(algorithm, _changed(chain, "solver", "action_tolerance", "force_tolerance", "precision"))
        if action.beta + (chain.determinant.beta_shift or 0) < 0:
            raise InputError(
                "action.beta + determinant.beta_shift is the heatbath's β, and must not be negative"
            )
    if method == "hmc" and action.kappa_u:
        _refuse(f"{algorithm} with action.kappa_u", _changed(chain, "solver", "precision"))
    if chain.exact_determinant:
        _refuse(
            'determinant.estimator = "exact"',
            _changed(chain, "determinant", "shift", "flavours", "pilots", "tolerance"),
        )
    if chain.determinant.shift is not None and chain.determinant.beta_shift is None:
        raise InputError("determinant.shift needs determinant.beta_shift, on which its right value depends")
    _check_projection(chain, given, size)


def _check_projection(chain: ChainParameters, given: Tables, size: Sequence[int]) -> None:
    if not (projection := chain.projection):
        return
    if chain.action.theta != 0:
        raise InputError("action.theta must be 0 under a [projection], which sums over all angles")
    baryons, each = abs(projection.baryon_number), 6 if chain.action.kappa_s else 4
    if baryons > each * prod(size[:3]):
        raise InputError(
            f"projection.baryon_number must lie within ±{each * prod(size[:3])}: "
            f"its flavours fill this lattice with {each} baryons on each spatial site"
        )
    if projection.sectors is not None and projection.sectors <= 2 * baryons:
        raise InputError(
            f"projection.sectors (B_N) must exceed 2|B| = {2 * baryons}, not {projection.sectors}: "
            "the projection mixes B with B ± B_N"
        )
    if projection.estimator == "exact":
        unused = (f"projection.{name}" for name in _NOISY_ONLY if name in given["projection"])
        _refuse('projection.estimator = "exact"', unused)
    if projection.one_level:
        _refuse("an estimator without coarse noises", _changed(chain, "projection", "fine_share"))


def _changed(chain: ChainParameters, section: str, *names: str) -> list[str]:
    """Those of a section's keys that differ from their defaults."""
    part = getattr(chain, section)
    return [
        f"{section}.{f.name}" for f in fields(part) if f.name in names and getattr(part, f.name) != f.default
    ]


def _refuse(setting: str, keys: Iterable[str]) -> None:
    if names := ", ".join(keys):
        raise InputError(f"{setting} has no use for {names}: leave that out")
