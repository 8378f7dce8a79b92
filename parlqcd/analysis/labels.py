"""What the results are called in all tables. Plain ASCII, which every terminal and batch log can show."""

import textwrap
from collections.abc import Iterable
from types import MappingProxyType

_LABELS = MappingProxyType(
    {
        "polyakov_abs": "|Polyakov loop|",
        "polyakov": "Polyakov loop",
        "link_trace": "link trace",
        "z_ratio": "Z_{B+1}/Z_B",
        "mu_baryon": "mu_B/T",
        "static_quark": "F_quark/T",
        "static_antiquark": "F_antiquark/T",
        "exp_minus_dh": "exp(-dH)",
        "free_energy": "(F(B)-F(0))/T",
    }
)
#: How the results that describe an observable's fluctuations end.
FLUCTUATIONS = MappingProxyType({"susceptibility": "susceptibility", "binder": "Binder cumulant"})


def label(name: str) -> str:
    """For a result's name in JSON and CSV. One that needs no other words stays as it is."""
    observable, _, kind = name.rpartition("_")
    if kind in FLUCTUATIONS:
        return f"{FLUCTUATIONS[kind]} of {label(observable)}"
    return _LABELS.get(name, name)


def flagged(kind: str, texts: Iterable[str]) -> str:
    """Paragraphs such as "warning: ...", wrapped for a terminal."""
    indent = " " * (len(kind) + 2)
    return "\n".join(textwrap.fill(f"{kind}: {text}", 100, subsequent_indent=indent) for text in texts)
