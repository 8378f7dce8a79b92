"""The section [scan] becomes a list of checked values for each key that it varies."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from math import prod
from typing import Any, Literal

from parlqcd.errors import InputError
from parlqcd.inputs.schema import rules_of
from parlqcd.inputs.settings import SECTIONS
from parlqcd.inputs.typed_values import convert, show
from parlqcd.keys import Key, key
from parlqcd.lattice.geometry import Extents

#: The keys that [scan] has lists for: (section, name, type). The last varies fastest.
SCANNED = (
    ("run", "start", Literal["hot", "cold"]),
    ("lattice", "size", Extents),
    ("action", "gauge", str),
    ("action", "flavours", int),
    ("action", "stout_steps", int),
    *(("action", name, float) for name in ("stout_rho", "c1", "csw", "mass_s", "kappa_s", "kappa_u")),
    *(("action", name, float) for name in ("theta", "mass", "kappa", "beta")),
    ("projection", "baryon_number", int),
)
MOST_TASKS = 10_000


@dataclass(frozen=True)
class ScanParameters:
    """[scan]: the runs that `parlqcd scan` makes of the input."""

    baryon_number: tuple[int, ...] | None = key(None)
    beta: tuple[float, ...] | None = key(None)
    kappa: tuple[float, ...] | None = key(None)
    theta: tuple[float, ...] | None = key(None)
    kappa_u: tuple[float, ...] | None = key(None)
    kappa_s: tuple[float, ...] | None = key(None)
    csw: tuple[float, ...] | None = key(None)
    flavours: tuple[int, ...] | None = key(None)
    c1: tuple[float, ...] | None = key(None)
    gauge: tuple[str, ...] | None = key(None)
    size: tuple[tuple[int, ...], ...] | None = key(None)
    start: tuple[str, ...] | None = key(None)
    replicas: int = key(1, minimum=1, maximum=MOST_TASKS)
    from_neighbour: bool = key(False)
    mass: tuple[float, ...] | None = key(None)
    mass_s: tuple[float, ...] | None = key(None)
    stout_steps: tuple[int, ...] | None = key(None)
    stout_rho: tuple[float, ...] | None = key(None)


def scan_lists(scan: Mapping[str, Any]) -> dict[str, Sequence[Any]]:
    """The numbers of the "replicas", and then the values of each "section.key" that is scanned."""
    if not scan:
        raise InputError(
            "nothing to scan: give a list such as --baryon-number or --beta, or a [scan] section"
        )
    replicas = convert("scan.replicas", scan.get("replicas", 1), int, rules_of(ScanParameters, "replicas"))
    lists: dict[str, Sequence[Any]] = {"replicas": range(1, replicas + 1)}
    for section, name, kind in (row for row in SCANNED if row[1] in scan):
        entries = _sizes(scan[name]) if name == "size" else _words(name, scan[name], kind)
        if len(words := list(islice(entries, MOST_TASKS + 1))) > MOST_TASKS:
            raise InputError(f"scan.{name} = {show(scan[name])} is more than the {MOST_TASKS} runs of a scan")
        rules = rules_of(SECTIONS[section], name)
        values = [convert(f"scan.{name}", word, kind, rules) for word in words]
        if not values or len(set(values)) < len(values):
            raise InputError(f"scan.{name} must list at least one value, and none twice, not {show(values)}")
        lists[f"{section}.{name}"] = values
        if (count := run_count(lists)) > MOST_TASKS:
            raise InputError(f"the scan has {count} runs or more, and at most {MOST_TASKS} are allowed")
    return lists


def run_count(lists: Mapping[str, Sequence[Any]]) -> int:
    """The number of runs that these lists make."""
    return prod(map(len, lists.values()))


def _sizes(given: Any) -> Iterator[Any]:
    """The lattices in a list of them, or in a text such as "4x4x4x4 6x6x6x4"."""
    if isinstance(given, str):
        yield from given.replace(",", " ").split()
    elif isinstance(given, list) and not all(isinstance(part, int) for part in given):
        yield from (size for part in given for size in _sizes(part))
    else:
        yield given


def _words(name: str, given: Any, kind: Any) -> Iterator[Any]:
    """The entries of a list, or of a text such as "5.1 5.2" or "0..4, 8"."""
    if isinstance(given, list):
        yield from (word for part in given for word in _words(name, part, kind))
    elif not isinstance(given, str):
        yield given
    else:
        for part in re.sub(r" ?\.\.+ ?", "..", " ".join(given.split())).split():
            decimal_comma = kind is float and re.fullmatch(r"[-−]?\d+,\d+,?", part)  # 5,2 is no list.
            for word in [part] if decimal_comma else part.replace(",", " ").split():
                yield from _range(name, word, kind) if ".." in word else [word]


def _range(name: str, word: str, kind: Any) -> range:
    if kind is not int:
        raise InputError(f"scan.{name} takes no range, such as {show(word)}: list its values")
    first, last = (convert(f"each end of scan.{name}", end, int, Key()) for end in word.split("..", 1))
    return range(first, last + 1) if first <= last else range(first, last - 1, -1)
