"""Tables become parameter dataclasses, led by nothing but their fields, type hints and `Key`s."""

from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields
from difflib import get_close_matches
from functools import cache
from typing import Any, get_type_hints

from parlqcd.errors import InputError
from parlqcd.inputs.typed_values import convert, show
from parlqcd.keys import Key, stored_name

Sections = Mapping[str, type]
Tables = dict[str, dict[str, Any]]

_SPELLINGS = (("-", "_"), (" ", "_"), ("isation", "ization"), ("flavor", "flavour"), ("center", "centre"))
#: What papers and other codes call our keys, where no likeness of spelling would find them.
_OTHER_NAMES = {
    "flavours": ("nf", "n_f", "nflavours", "n_flavours", "num_flavours"),
    "csw": ("c_sw", "clover", "clover_coeff", "clover_coefficient"),
    "gauge": ("gauge_action", "action"),
    "c1": ("h_1", "rectangle", "rectangles"),
    "quarks": ("fermion", "fermions", "fermion_action", "quark_action", "dirac", "staggered"),
    "mass": ("m", "am", "mq", "m_q", "ml", "m_l", "m_ud", "mass_l", "mass_ud", "quark_mass", "light_mass"),
    "mass_s": ("ms", "m_s", "am_s", "strange_mass", "mass_strange"),
    "stout_steps": ("stout", "nstout", "n_stout", "nsmear", "n_smear", "smear", "smearing", "smearing_steps"),
    "stout_rho": ("rho", "rho_stout", "smearing_rho", "stout_parameter"),
}
WHICH_FLAVOURS = (
    "The number of quark flavours is action.flavours; "
    "in [projection] and [determinant], flavours is another name for the factors of a series"
)


#: A scan checks thousands of inputs.
_hints = cache(get_type_hints)


def standard(name: object) -> str:
    """The spelling of a key or section that the dataclasses use."""
    spelled = str(name).strip().lower()
    for variant, ours in _SPELLINGS:
        spelled = spelled.replace(variant, ours)
    return spelled


def key_names(section: type) -> list[str]:
    """The keys of a section."""
    return [field.name for field in fields(section)]


def rules_of(section: type, name: str) -> Key:
    """The rules of one key."""
    return next(field.metadata["key"] for field in fields(section) if field.name == name)


def known_tables(tables: Mapping[str, Any], sections: Sections) -> Tables:
    """The tables with their names in standard spelling. Every section and key must exist, and come once."""
    known: Tables = {}
    for written, table in tables.items():
        section = standard(written)
        if not isinstance(table, Mapping):
            if section in sections:
                raise InputError(f"{written} must be one section, which starts with the line [{section}]")
            raise InputError(f"{written} has no section{_advice(section, None, sections)}")
        if section not in sections:
            (nearest,) = _nearest(section, sections, cutoff=0)
            raise InputError(
                f"unknown section [{written}]; the nearest is [{nearest}]\n"
                f"The sections are {', '.join(sections)}"
            )
        values = known.setdefault(section, {})
        aliases = {stored_name(field): field.name for field in fields(sections[section])}
        for key, value in table.items():
            name = aliases.get(standard(key), standard(key))
            if name not in key_names(sections[section]):
                raise InputError(f"unknown key {section}.{key}{_advice(name, section, sections)}")
            if name in values:
                raise InputError(f"{section}.{name} is given twice")
            values[name] = value
    return known


def build(section: str, kind: type, table: Mapping[str, Any]) -> Any:
    """The dataclass `kind` with the values of a known table."""
    hints, values = _hints(kind), {}
    for field in fields(kind):
        name = f"{section}.{field.name}"
        if field.name in table:
            values[field.name] = convert(name, table[field.name], hints[field.name], field.metadata["key"])
        elif field.default is MISSING:
            raise InputError(f"{name} is missing: add `{field.name} = ...` under [{section}]")
    return kind(**values)


def stored_table(section: Any) -> dict[str, Any]:
    """The inverse of `build`, with every key."""
    return {stored_name(field): getattr(section, field.name) for field in fields(section)}


def changes(old: Tables, new: Tables, sections: Sections, *, fixed: bool) -> list[str]:
    """A phrase for each fixed, or each free, key that differs. A key that is lacking has its default."""
    phrases = []
    for section in (name for name in sections if name in old and name in new):
        for field in fields(sections[section]):
            was, now = (tables[section].get(stored_name(field), field.default) for tables in (old, new))
            was = tuple(was) if isinstance(was, list) else was
            if field.metadata["key"].fixed == fixed and was != now:
                phrases.append(f"{section}.{field.name} was {show(was)} and is now {show(now)}")
    return phrases


def _nearest(name: str, names: Iterable[str], cutoff: float) -> list[str]:
    return get_close_matches(name, list(names), n=1, cutoff=cutoff)


def _advice(name: str, section: str | None, sections: Sections) -> str:
    keys = {place: key_names(kind) for place, kind in sections.items()}
    here, anywhere = keys.get(section or "", []), [key for names in keys.values() for key in names]
    if meant := [key for key, others in _OTHER_NAMES.items() if name in others]:
        return f"; the nearest is action.{meant[0]}"
    for candidates, cutoff in ((anywhere, 1), (here, 0.75), (anywhere, 0.75), (here or anywhere, 0)):
        if found := _nearest(name, candidates, cutoff):
            break
    hint = f"\n{WHICH_FLAVOURS}" if found[0] == "flavours" and section != "action" else ""
    if found[0] in here:
        return f"; the nearest is {section}.{found[0]}\n[{section}] has the keys {', '.join(here)}{hint}"
    homes = " or ".join(f"{place}.{found[0]}" for place in keys if found[0] in keys[place])
    return f"; {'it belongs at' if found[0] == name else 'the nearest is'} {homes}{hint}"
