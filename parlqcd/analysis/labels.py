"""What the results are called in all tables. Plain ASCII, which every terminal and batch log can show."""

import textwrap
from collections.abc import Iterable, Sequence
from types import MappingProxyType

from parlqcd.columns import OWN

_LABELS = MappingProxyType(
    {
        "polyakov_abs": "|Polyakov loop|",
        "polyakov": "Polyakov loop",
        "link_trace": "link trace",
        "z_ratio": "Z_{B+1}/Z_B",
        "mu_baryon": "mu_B/T",
        "mu_down": "mu_{B-1}/T",
        "static_quark": "F_quark/T",
        "static_antiquark": "F_antiquark/T",
        "exp_minus_dh": "exp(-dH)",
        "free_energy": "(F(B)-F(0))/T",
        "topological_susceptibility": "<Q^2>/V",
    }
)
#: How the results that describe an observable's fluctuations end.
FLUCTUATIONS = MappingProxyType({"susceptibility": "susceptibility", "binder": "Binder cumulant"})


def label(name: str) -> str:
    """For a result's name in JSON and CSV. One that needs no other words stays as it is."""
    observable, _, kind = name.rpartition("_")
    if kind in FLUCTUATIONS and name not in _LABELS:
        return f"{FLUCTUATIONS[kind]} of {label(observable)}"
    return _LABELS.get(name) or own_label(name)


def own_label(name: str) -> str:
    """For a user's observable: its name, unless that could be taken for one of our labels."""
    ours = name in _LABELS.values() or name.startswith(tuple(f"{kind} of " for kind in FLUCTUATIONS.values()))
    return OWN + name if ours else name


def kept_apart(names: Iterable[str], taken: Iterable[str], endings: Sequence[str] = ("",)) -> dict[str, str]:
    """A heading for each of a user's `names`, whose columns have these `endings`.

    It is the name itself, unless a column would then be one that is `taken`, or one of another name. Then it
    gets the prefix "own_".
    """
    used, headings, waiting = set(taken), dict[str, str](), sorted(set(names))
    prefix = ""
    while waiting:
        for name in waiting:
            if used.isdisjoint(columns := [prefix + name + ending for ending in endings]):
                headings[name] = prefix + name
                used.update(columns)
        waiting, prefix = [name for name in waiting if name not in headings], prefix + OWN
    return headings


def printable(text: str) -> str:
    """With escapes for the characters that would steer a terminal, as a folder's name may have."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def flagged(kind: str, texts: Iterable[str]) -> str:
    """Paragraphs such as "warning: ...", wrapped for a terminal. No name or flag is cut in two."""
    indent = " " * (len(kind) + 2)
    wrapper = textwrap.TextWrapper(
        100, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(wrapper.fill(f"{kind}: {printable(text)}") for text in texts)
