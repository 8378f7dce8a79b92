"""The action that a gauge file was made with, from its metadata and from what the user says."""

from collections.abc import Mapping
from math import isclose
from pathlib import Path
from typing import Any, get_type_hints

from parlqcd.analysis.grand.ensemble import require_equal_flavours
from parlqcd.errors import InputError
from parlqcd.inputs.improvements import completed, require_one_gauge_action, stated_action
from parlqcd.inputs.schema import rules_of
from parlqcd.inputs.typed_values import convert
from parlqcd.sampling.parameters import ActionParameters


def action_of(metadata: Mapping[str, Any], path: Path, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of [action] for a file that is to be reweighted. β may stay unknown."""
    if metadata.keys() & {"phase", "phases"} or metadata.get("kappa") == 0:
        raise InputError(f'{path} does not come from run.algorithm = "hmc", and cannot be reweighted')
    require_equal_flavours(f"reweighting {path}", metadata.get("algorithm", "hmc"), metadata)
    require_one_gauge_action(given.get("gauge"), given.get("c1"), "--")
    known, told = _known(metadata, path), dict(given)
    if told.keys() & {"gauge", "c1"}:
        told |= {name: completed(given)[name] for name in ("gauge", "c1")}
    for name in (name for name in known if told.get(name) is not None):
        if not (known[name] == told[name] if name == "gauge" else isclose(known[name], told[name])):
            raise InputError(f"{path} was made with {name} = {known[name]}, not {told[name]}")
    action = {"theta": 0.0} | known | told
    if "kappa" not in action:
        raise InputError(f"{path} does not say at which kappa it was made: give --kappa")
    return stated_action(action)


def _known(metadata: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """A file that parlqcd wrote states its κ, and has no improvement that it does not state."""
    stated = {
        name: convert(f"{name} in {path}", metadata[name], kind, rules_of(ActionParameters, name))
        for name, kind in get_type_hints(ActionParameters).items()
        if metadata.get(name) is not None
    }
    require_one_gauge_action(stated.get("gauge"), stated.get("c1"), f"{path}: ")
    return stated_action(stated) if "kappa" in stated else stated
