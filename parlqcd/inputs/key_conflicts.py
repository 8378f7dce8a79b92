"""Which keys go together. A key that the algorithm would not use is refused by name."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from math import floor, prod

from parlqcd.errors import InputError
from parlqcd.inputs.improvements import UNSTATED, require_one_gauge_action
from parlqcd.inputs.quark_keys import OWN_KEYS, require_few_flavours, require_one_kind, require_whole_stout
from parlqcd.inputs.schema import WHICH_FLAVOURS, Tables
from parlqcd.inputs.typed_values import is_auto
from parlqcd.sampling.parameters import NOISE_KEYS, ChainParameters

#: What an algorithm would need to use a section.
_LACKING = {
    ("hnmc", "determinant"): " without action.kappa_u",
    ("hnmc", "rhmc"): " without action.kappa_s or an odd action.flavours",
    ("hmc", "rhmc"): " without action.kappa_u, action.kappa_s or an odd action.flavours",
    ("quenched", "hmc"): " with Wilson's gauge action",
    ("knmc", "hmc"): " with Wilson's gauge action",
}
_LACKING_IF_STAGGERED = {
    "determinant": " with staggered quarks",
    "rhmc": " without action.mass_s, and with action.flavours a multiple of 4,",
}
#: Beyond this, the weights of a window's two ends can differ by more than a double can hold.
_WIDEST_WINDOW = 50
_FACTORS = ("projection.factors", "determinant.factors")
#: The sections that say how fields are updated. Which of their keys apply depends on the action.
UPDATES = ("hmc", "rhmc", "heatbath", "solver")


class UnusedKeysError(InputError):
    """Keys that a run has no use for. They are in `names`, as "section.key"."""

    names: Sequence[str] = ()


def without_auto(tables: Tables) -> Tables:
    """The tables without those keys of the `UPDATES` that are left to the program."""
    return {
        section: {name: value for name, value in table.items() if not (section in UPDATES and is_auto(value))}
        for section, table in tables.items()
    }


def without_ignored(tables: Tables, algorithm: str) -> tuple[Tables, tuple[str, ...]]:
    """The tables without the one thing that sets this algorithm apart, and a note if it was there.

    So `--set run.algorithm=...` alone turns an input into the run to compare it with.
    """
    tables, ignored = {name: dict(table) for name, table in tables.items()}, []
    if algorithm == "hmc" and tables.pop("projection", None) is not None:
        ignored = ["[projection]"]
    if algorithm == "quenched":
        action, absent = tables.get("action", {}), {"kappa": 0, "csw": 0, "flavours": 2, **UNSTATED}
        ignored = [f"action.{name}" for name, value in absent.items() if action.pop(name, value) != value]
    return tables, tuple(f'{name} is ignored, because run.algorithm is "{algorithm}"' for name in ignored)


def mistakable_keys(chain: ChainParameters, given: Tables) -> tuple[str, ...]:
    """Notes on factors that are so few that, under their alias, they may have been meant as quarks."""
    if "flavours" in given.get("action", ()):
        return ()
    counts = chain.projection.factors if chain.projection else None, chain.determinant.factors
    return tuple(
        f"{name} = {count}, also called flavours, tunes an estimator and adds no quarks: their number is "
        f"action.flavours = {chain.action.flavours}"
        for name, count in zip(_FACTORS, counts, strict=True)
        if count and 2 < count <= 8
    )


def unused_sections(chain: ChainParameters) -> list[str]:
    """The chain's sections that its algorithm does not use."""
    quarks = chain.method != "quenched"
    used = {
        "projection": quarks and chain.projection,
        "valence": chain.valence,
        "determinant": chain.weighted_quarks,
        "hmc": chain.molecular_dynamics,
        "rhmc": chain.rational,
        "heatbath": not chain.molecular_dynamics,
        "solver": quarks or chain.valence,
    }
    return [name for name in used if not used[name]]


def check_combination(chain: ChainParameters, given: Tables, size: Sequence[int]) -> None:
    """Raise unless the `given` keys, each valid by itself, describe one algorithm."""
    action, method = chain.action, chain.method
    algorithm = f'run.algorithm = "{method}"'
    staggered = action.quarks == "staggered"
    if method == "knmc" and staggered:
        raise InputError(
            f'{algorithm} cannot have action.quarks = "staggered": use "hnmc" for a fixed B, or else "hmc"'
        )
    _check_action(chain, given)
    if method == "hnmc" and not (chain.projection or action.kappa_u):
        otherwise = "" if staggered else ", or action.kappa_u"
        raise InputError(f"{algorithm} needs a [projection] section with a baryon_number{otherwise}")
    for section in unused_sections(chain):
        if section == "heatbath" and not chain.dynamical_quarks:
            # Defaults may stay, so that `--set action.gauge=...` alone changes the action.
            updated = f"{algorithm} with rectangles, which HMC updates,"
            _refuse(updated, _changed(chain, section, *given.get(section, ())))
        else:
            lacking = (
                _LACKING_IF_STAGGERED.get(section, "") if staggered else _LACKING.get((method, section), "")
            )
            _refuse(algorithm + lacking, (f"{section}.{name}" for name in given.get(section, ())))

    if method == "quenched":
        _refuse(algorithm, _changed(chain, "action", "theta", "kappa_u", "kappa_s"))
        _refuse(algorithm, _changed(chain, "heatbath", "share"))
        _refuse(algorithm, _changed(chain, "solver", "action_tolerance", "force_tolerance", "precision"))
    if method == "knmc":
        _refuse(algorithm, _changed(chain, "heatbath", "overrelaxations"))
        _refuse(algorithm, _changed(chain, "projection", "guide") if chain.projection else ())
        _refuse(algorithm, _changed(chain, "solver", "action_tolerance", "force_tolerance", "precision"))
        if action.beta + (chain.determinant.beta_shift or 0) < 0:
            raise InputError(
                "action.beta + determinant.beta_shift is the proposal's β, and must not be negative"
            )
    if not chain.pairs:
        whole = "fewer than four equal staggered" if staggered else "no pair of equal"
        unpaired = f"{algorithm} with {whole} flavours in the molecular dynamics"
        _refuse(unpaired, _changed(chain, "hmc", "hasenbusch", "mass_shift"))
        _refuse(unpaired, _changed(chain, "solver", "precision") if method == "hmc" else ())
    if chain.hmc.hasenbusch is False:
        _refuse("hmc.hasenbusch = false", _changed(chain, "hmc", "mass_shift"))
    if chain.exact_determinant:
        _refuse(
            'determinant.estimator = "exact"',
            _changed(chain, "determinant", "shift", "factors", "pilots", "tolerance"),
        )
    if chain.determinant.shift is not None and chain.determinant.beta_shift is None:
        raise InputError("determinant.shift needs determinant.beta_shift, on which its right value depends")
    _check_projection(chain, given, size)


def _check_action(chain: ChainParameters, given: Tables) -> None:
    action = chain.action
    stated = {name: getattr(action, name) for name in given["action"]}
    require_one_kind(action.quarks, stated, "action.")
    if chain.method != "quenched" and (required := OWN_KEYS[action.quarks][0]) not in stated:
        raise InputError(f"action.{required} is missing: add `{required} = ...` under [action]")
    require_whole_stout(stated, "action.")
    require_few_flavours(action, "action.")
    require_one_gauge_action(action.gauge if "gauge" in given["action"] else None, action.c1, "action.")
    if action.kappa_u and action.flavours == 1:
        raise InputError(
            "action.kappa_u gives one of the action.flavours a mass of its own, so it needs at least 2: "
            "for a single flavour, set action.kappa alone"
        )


def _check_projection(chain: ChainParameters, given: Tables, size: Sequence[int]) -> None:
    if not (projection := chain.projection):
        return
    if chain.action.theta != 0:
        raise InputError("action.theta must be 0 under a [projection], which sums over all angles")
    if projection.up_to:
        _check_window(chain, projection.baryon_number, projection.up_to)
    elif not projection.lift:
        raise InputError("projection.lift needs a window, which projection.up_to gives")
    gaps = len(projection.baryon_numbers) - 1
    if projection.slopes is not None and len(projection.slopes) != (gaps or None):
        raise InputError(
            "projection.slopes needs a window, and one number for each B in it but the last: "
            f"{gaps}, not {len(projection.slopes)}"
        )
    baryons, each = projection.largest, chain.action.baryons_per_site
    if baryons > (most := floor(each * prod(size[:3]))):
        raise InputError(
            f"projection.{'up_to' if projection.up_to else 'baryon_number'} must lie within ±{most}: "
            f"its flavours fill this lattice with {each:g} baryon{'s' * (each != 1)} on each spatial site"
        )
    if projection.sectors is not None and projection.sectors <= 2 * baryons:
        raise InputError(
            f"projection.sectors (B_N) must exceed 2|B| = {2 * baryons}, not {projection.sectors}: "
            "the projection mixes B with B ± B_N"
        )
    if projection.estimator == "exact":
        unused = (f"projection.{name}" for name in NOISE_KEYS if name in given["projection"])
        _refuse('projection.estimator = "exact"', unused)
    if projection.one_level:
        _refuse("an estimator without coarse noises", _changed(chain, "projection", "fine_share"))


def _check_window(chain: ChainParameters, first: int, last: int) -> None:
    if not 0 <= first < last <= first + _WIDEST_WINDOW:
        raise InputError(
            f"a window runs from a projection.baryon_number of 0 or more to a projection.up_to that is "
            f"larger by 1 to {_WIDEST_WINDOW}, not from {first} to {last}"
        )
    if not chain.guided:
        raise InputError('projection.up_to needs run.algorithm = "hnmc", and projection.guide = true')


def _changed(chain: ChainParameters, section: str, *names: str) -> list[str]:
    """Those of a section's keys that differ from their defaults."""
    part = getattr(chain, section)
    return [
        f"{section}.{f.name}" for f in fields(part) if f.name in names and getattr(part, f.name) != f.default
    ]


def _refuse(setting: str, keys: Iterable[str]) -> None:
    if names := list(keys):
        hint = f"\n{WHICH_FLAVOURS}" if set(names) & set(_FACTORS) else ""
        error = UnusedKeysError(f"{setting} has no use for {', '.join(names)}: leave that out{hint}")
        error.names = names
        raise error
