"""The section [valence], which says with which quarks a run measures hadrons."""

from typing import Any

from parlqcd.errors import InputError
from parlqcd.inputs.quark_keys import OWN_KEYS, STOUT_KEYS, kind_of, require_one_kind, require_whole_stout
from parlqcd.inputs.schema import Tables, build, key_names
from parlqcd.sampling.parameters import ActionParameters, ValenceParameters


def with_valence(tables: Tables, algorithm: str, hadrons: bool) -> Tables:
    """The tables with a complete [valence], if they name such quarks. What it leaves out is as in [action].

    A quenched run has no other quarks. So if it measures `hadrons`, those of its [action] are meant.
    """
    action, told = dict(tables.get("action", {})), tables.get("valence", {})
    written = {name: action[name] for name in key_names(ValenceParameters) if action.get(name)}
    is_moved = algorithm == "quenched" and bool(told or (hadrons and written.keys() & {"kappa", "mass"}))
    if not (told or is_moved):
        return {name: table for name, table in tables.items() if name != "valence"}
    sea, told = _checked("action", written), _checked("valence", told)
    quarks = kind_of(told) or kind_of(sea) or "wilson"
    require_one_kind(quarks, told, "valence.")
    same = kind_of(sea) in (None, quarks)
    valence = {name: sea[name] for name in sea if same or name in STOUT_KEYS} | told | {"quarks": quarks}
    require_one_kind(quarks, valence, "action.")
    if (required := OWN_KEYS[quarks][0]) not in valence:
        raise InputError(f"valence.{required} is missing: add `{required} = ...` under [valence]")
    if valence.get("stout_steps") == 0:
        valence.pop("stout_rho", None)
    require_whole_stout(valence, "valence.")
    idle = [name for name in valence if not valence[name]]
    idle += [] if all(valence.get(name) for name in STOUT_KEYS) else STOUT_KEYS
    action = {name: value for name, value in action.items() if not (is_moved and name in written)}
    return tables | {
        "action": action,
        "valence": {name: valence[name] for name in valence if name not in idle},
    }


def _checked(section: str, table: dict[str, Any]) -> dict[str, Any]:
    kind, required = (ValenceParameters, {}) if section == "valence" else (ActionParameters, {"beta": 0})
    values = build(section, kind, table | required)
    return {name: getattr(values, name) for name in table if getattr(values, name) is not None}
