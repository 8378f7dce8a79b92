"""The keys of [action] that take it beyond two flavours of Wilson quarks in Wilson's gauge action.

Inputs, runs, gauge files and stored measurements all state an action. The older ones lack these keys, and a
gauge action has two spellings, so actions are compared only when they are `completed`.
"""

from collections.abc import Mapping
from math import isclose
from types import MappingProxyType
from typing import Any

from parlqcd.errors import InputError
from parlqcd.gauge.action import NAMED_ACTIONS
from parlqcd.inputs.quark_keys import OWN_KEYS, STOUT_KEYS, foreign_keys
from parlqcd.sampling.parameters import ActionParameters

#: What an action means that does not state them.
UNIMPROVED: Mapping[str, Any] = MappingProxyType({"gauge": "wilson", "c1": 0.0, "csw": 0.0, "flavours": 2})
#: The same for keys that results, metadata and stored inputs have only if they are set.
UNSTATED: Mapping[str, Any] = MappingProxyType(
    {"quarks": "wilson", "mass": 0.0, "mass_s": None, "stout_steps": 0, "stout_rho": 0.0}
)


def completed(action: Mapping[str, Any]) -> dict[str, Any]:
    """The action with `c1`, `csw` and `flavours`, and with the name of its c₁ as `gauge`, or else None."""
    flavours = ActionParameters(0.0, quarks=action.get("quarks") or "wilson").flavours
    defaults = {**UNIMPROVED, "flavours": flavours}
    stated = {
        name: default if action.get(name) is None else action[name] for name, default in defaults.items()
    }
    c1 = NAMED_ACTIONS[stated["gauge"]] if action.get("c1") is None else action["c1"]
    gauge = next((name for name, known in NAMED_ACTIONS.items() if isclose(known, c1)), None)
    return {**action, **stated, "gauge": gauge, "c1": NAMED_ACTIONS[gauge] if gauge else c1}


def without_idle(action: Mapping[str, Any]) -> dict[str, Any]:
    """The action without the keys of the other kind of quark, and without what goes `UNSTATED`."""
    idle = foreign_keys(action.get("quarks") or "wilson")
    idle += [name for name, default in UNSTATED.items() if action.get(name) == default]
    idle += [] if all(action.get(name) for name in STOUT_KEYS) else STOUT_KEYS
    return {name: value for name, value in action.items() if name not in idle}


def stated_action(action: Mapping[str, Any]) -> dict[str, Any]:
    """The completed action without what is unset, or says nothing because there are no quarks."""
    action = without_idle(completed(action))
    idle = ("csw", "flavours") if action.get("kappa") == 0 else ()
    return {name: value for name, value in action.items() if value is not None and name not in idle}


def completed_physics(physics: Mapping[str, Any]) -> dict[str, Any]:
    """Values by "section.key", with the `stated_action` among them."""
    action = {key.removeprefix("action."): physics[key] for key in physics if key.startswith("action.")}
    return {**physics, **{f"action.{name}": value for name, value in stated_action(action).items()}}


def improvements(action: Mapping[str, Any]) -> dict[str, Any]:
    """The fewest keys that tell the action from the unimproved one. Other quarks always get their number."""
    action = without_idle(completed(action))
    names = ("gauge" if action["gauge"] else "c1", "quarks", "csw", "flavours", *STOUT_KEYS)
    usual = {**UNIMPROVED, "flavours": None} if "quarks" in action else UNIMPROVED
    return {name: action[name] for name in names if name in action and action[name] != usual.get(name)}


def in_words(action: Mapping[str, Any]) -> list[str]:
    """The improvements for a title, such as ["gauge = iwasaki", "csw = 1.605"]."""
    return [
        value if name == "quarks" else f"{name} = {value}" for name, value in improvements(action).items()
    ]


def quarks_in_words(action: Mapping[str, Any]) -> list[str]:
    """The same after κ or the mass."""
    name = OWN_KEYS[action.get("quarks") or "wilson"][0]
    return [f"{name} = {action[name]:g}", *in_words(action)]


def require_one_gauge_action(gauge: str | None, c1: float | None, prefix: str) -> None:
    """Raise if a name and a c₁ are both given, and differ. The user's words for them start with `prefix`."""
    if gauge is not None and c1 is not None and not isclose(NAMED_ACTIONS[gauge], c1):
        raise InputError(
            f'{prefix}gauge = "{gauge}" means c1 = {NAMED_ACTIONS[gauge]:.12g}, but {prefix}c1 is {c1}: '
            "give only one of them"
        )
