"""The keys of [action] that say which quarks there are, and which links they see."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from parlqcd.errors import InputError
from parlqcd.sampling.parameters import ActionParameters

#: The keys that only one kind of quark has. The first is required.
OWN_KEYS: Mapping[str, tuple[str, ...]] = MappingProxyType(
    {"wilson": ("kappa", "kappa_u", "kappa_s", "csw"), "staggered": ("mass", "mass_s")}
)
STOUT_KEYS = "stout_steps", "stout_rho"
#: What a command that measures on a gauge file can be told of its quarks.
OPTIONS = "quarks", "kappa", "csw", "mass", "flavours", *STOUT_KEYS
#: Of a chain's quarks. This bounds the power to which any estimate of ln det M is raised.
_MOST_DETERMINANTS = 8


def foreign_keys(quarks: str) -> list[str]:
    """The keys of the other kind of quark."""
    return [name for kind, names in OWN_KEYS.items() if kind != quarks for name in names]


def kind_of(given: Mapping[str, Any]) -> str | None:
    """The kind of quark that options or metadata name, or imply by their κ or mass."""
    implied = (kind for kind, names in OWN_KEYS.items() if given.get(names[0]) is not None)
    return given.get("quarks") or next(implied, None)


def require_one_kind(quarks: str, given: Mapping[str, Any], prefix: str) -> None:
    """Raise if a key of the other kind is `given`. The user's words for keys start with `prefix`."""
    if names := [prefix + name for name in foreign_keys(quarks) if given.get(name) is not None]:
        (other,) = OWN_KEYS.keys() - {quarks}
        raise InputError(
            f"{quarks.replace('w', 'W')} quarks have no use for {', '.join(names)}: leave that out and give "
            f'{prefix}{OWN_KEYS[quarks][0]}, or set {prefix}quarks = "{other}"'
        )


def require_whole_stout(given: Mapping[str, Any], prefix: str) -> None:
    """Raise if one of the two keys asks for smearing, and the other is not `given`."""
    for name, other in (STOUT_KEYS, STOUT_KEYS[::-1]):
        if given.get(name) and given.get(other) is None:
            raise InputError(
                f"{_spelled(prefix, name)} needs {_spelled(prefix, other)}: stout links have a number of "
                "steps and a step size, such as 2 and 0.15"
            )


def _spelled(prefix: str, name: str) -> str:
    return prefix + (name.replace("_", "-") if prefix == "--" else name)


def require_few_flavours(action: ActionParameters, prefix: str) -> None:
    """Raise if the flavours are more than eight det M."""
    most = _MOST_DETERMINANTS * action.quark.flavours // action.quark.determinants
    if action.flavours > most:
        raise InputError(
            f"{prefix}flavours must be at least 1 and at most {most} for these quarks, not {action.flavours}"
        )
