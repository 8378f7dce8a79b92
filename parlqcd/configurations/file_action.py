"""The action that a gauge file was made with, from its metadata and from what the user says."""

from collections.abc import Iterator, Mapping
from math import isclose
from pathlib import Path
from typing import Any, get_type_hints

from parlqcd.analysis.grand.ensemble import require_equal_flavours
from parlqcd.errors import InputError
from parlqcd.inputs.improvements import (
    UNIMPROVED,
    UNSTATED,
    completed,
    require_one_gauge_action,
    stated_action,
)
from parlqcd.inputs.quark_keys import (
    OPTIONS,
    OWN_KEYS,
    STOUT_KEYS,
    kind_of,
    require_few_flavours,
    require_one_kind,
    require_whole_stout,
)
from parlqcd.inputs.schema import rules_of
from parlqcd.inputs.typed_values import convert
from parlqcd.sampling.parameters import ActionParameters


def quarks_of(metadata: Mapping[str, Any], given: Mapping[str, Any]) -> ActionParameters:
    """The quarks to measure with: what is given, or else what the file states. Nothing here depends on β."""
    told = _checked(given, "")
    quarks = kind_of(told) or kind_of(metadata) or "wilson"
    require_one_kind(quarks, told, "")
    chosen: dict[str, Any] = _checked(taken_from(metadata, told), " in the file") | told | {"quarks": quarks}
    if (required := OWN_KEYS[quarks][0]) not in chosen:
        others = "" if kind_of(told) else ", or mass for staggered quarks"
        raise InputError(
            f"this configuration does not say at which {required} it was made: give {required}{others}"
        )
    require_whole_stout(chosen, "")
    if not all(chosen.get(name) for name in STOUT_KEYS):
        chosen |= dict.fromkeys(STOUT_KEYS, 0)
    require_few_flavours(action := ActionParameters(0.0, **chosen), "")
    return action


def taken_from(metadata: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """What a file says of the quarks in the user's place. Another kind of quark takes only its smearing."""
    told = _checked(given, "")
    same = kind_of(told) in (None, kind_of(metadata) or "wilson")
    names = [name for name in (OPTIONS if same else STOUT_KEYS) if name not in told]
    if told.get("stout_steps") == 0:
        names = [name for name in names if name != "stout_rho"]
    return {name: metadata[name] for name in names if metadata.get(name)}


def notes_on_quarks(metadata: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[str]:
    """The same in words, and the quarks of the file that a measurement leaves out."""
    taken = taken_from(metadata, given)
    usual = {**UNIMPROVED, "flavours": None} if "mass" in {*taken, *given} else UNIMPROVED
    if words := [f"{name} = {value}" for name, value in taken.items() if value != usual.get(name)]:
        yield f"as the file states, {', '.join(words)}"
    for name in (name for name in ("kappa_u", "kappa_s", "mass_s") if name in metadata):
        yield f"this field was made with {name} too, but the result is for flavours of equal mass"


def action_of(metadata: Mapping[str, Any], path: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of [action] for a file that is to be reweighted. β may stay unknown."""
    if metadata.keys() & {"phase", "phases"} or metadata.get("kappa") == 0:
        raise InputError(f'{path} does not come from run.algorithm = "hmc", and cannot be reweighted')
    require_equal_flavours(f"reweighting {path}", metadata.get("algorithm", "hmc"), metadata)
    given = _checked(given, "")
    require_one_gauge_action(given.get("gauge"), given.get("c1"), "--")
    known, told = _known(metadata, path), {"quarks": kind_of(given), **given}
    if told.keys() & {"gauge", "c1"}:
        told |= {name: completed(given)[name] for name in ("gauge", "c1")}
    implied = {**UNSTATED, **known} if kind_of(known) else known
    for name in (name for name in implied if told.get(name) is not None):
        ours, theirs = implied[name], told[name]
        if not (ours == theirs if isinstance(ours, str) else isclose(ours, theirs)):
            raise InputError(f"{path} was made with {name} = {ours}, not {theirs}")
    quarks = told["quarks"] or kind_of(known) or "wilson"
    action: dict[str, Any] = {"theta": 0.0} | known | told | {"quarks": quarks}
    require_one_kind(quarks, action, "--")
    if (required := OWN_KEYS[quarks][0]) not in action:
        others = "" if told["quarks"] else ", or --mass for staggered quarks"
        raise InputError(f"{path} does not say at which {required} it was made: give --{required}{others}")
    require_whole_stout(action, "--")
    require_few_flavours(
        ActionParameters(0.0, quarks=action["quarks"], flavours=action.get("flavours", 0)), "--"
    )
    return stated_action(action)


def _known(metadata: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """A file that parlqcd wrote states its κ or mass, and has no improvement that it does not state."""
    stated = _checked(metadata, f" in {path}")
    require_one_gauge_action(stated.get("gauge"), stated.get("c1"), f"{path}: ")
    return stated_action(stated | {"quarks": quarks}) if (quarks := kind_of(stated)) else stated


def _checked(values: Mapping[str, Any], place: str) -> dict[str, Any]:
    """Those that are keys of [action], as an input would take them."""
    return {
        name: convert(name + place, values[name], kind, rules_of(ActionParameters, name))
        for name, kind in get_type_hints(ActionParameters).items()
        if values.get(name) is not None
    }
