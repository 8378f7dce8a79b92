"""The names of results and the words of a title, typeset for a figure."""

import re
from types import MappingProxyType

from parlqcd.analysis.labels import label, own_label

_SYMBOLS = MappingProxyType(
    {
        "beta": r"\beta",
        "kappa": r"\kappa",
        "theta": r"\theta",
        "csw": r"c_\mathrm{sw}",
        "c1": "c_1",
        "kappa_u": r"\kappa_u",
        "kappa_s": r"\kappa_s",
        "flavours": "N_f",
        "mass": "am",
        "mass_s": "am_s",
        "stout_steps": r"n_\mathrm{stout}",
        "stout_rho": r"\rho",
        "B": "B",
        "T": "T",
        "baryon_number": r"\langle B\rangle",
        "density": "n_B/T^3",
        "pressure": r"\Delta p/T^4",
        **{f"chi{order}": rf"\chi_{order}^B" for order in (2, 3, 4)},
        "mu": r"\mu_B/T",
        "mu_baryon": r"\mu_B/T",
        "mu_down": r"\mu_{B-1}/T",
        "z_ratio": "Z_{B+1}/Z_B",
        "free_energy": "(F(B)-F(0))/T",
        "z": "Z_B/Z_0",
        "plaquette": r"U_\mathrm{plaq}",
        "rectangle": r"U_\mathrm{rect}",
        "phase": r"\cos\varphi",
        "polyakov_abs": "|P|",
        "condensate": r"\bar\psi\psi",
        "static_quark": "F_q/T",
        "static_antiquark": r"F_{\bar q}/T",
        "delta_h": r"\Delta H",
        "exp_minus_dh": r"e^{-\Delta H}",
        "t0": "t_0/a^2",
        "w0": "w_0/a",
        "topological_susceptibility": r"a^4\chi_\mathrm{top}",
        "pion_mass": r"am_\pi",
        "rho_mass": r"am_\rho",
        "nucleon_mass": "am_N",
        "pion_over_rho": r"m_\pi/m_\rho",
    }
)
#: The same in physical units.
PHYSICAL = MappingProxyType(
    {
        "temperature": "$T$ [MeV]",
        "density": "$n_B$ [fm$^{-3}$]",
        "pressure": r"$\Delta p$ [MeV/fm$^3$]",
        "mu": r"$\mu_B$ [MeV]",
        "mu_baryon": r"$\mu_B$ [MeV]",
        "mu_down": r"$\mu_{B-1}$ [MeV]",
        "free_energy": "$F(B)-F(0)$ [MeV]",
        "static_quark": "$F_q$ [MeV]",
        "static_antiquark": r"$F_{\bar q}$ [MeV]",
        "pion_mass": r"$m_\pi$ [MeV]",
        "rho_mass": r"$m_\rho$ [MeV]",
        "nucleon_mass": "$m_N$ [MeV]",
    }
)
_KINDS = MappingProxyType({"susceptibility": r"\chi", "binder": "B_4"})
#: Their results are averages.
_AVERAGED = "plaquette", "rectangle", "phase", "polyakov_abs", "condensate", "exp_minus_dh"
_NAMES = MappingProxyType({"iwasaki": "Iwasaki", "symanzik": "Symanzik", "wilson": "Wilson", "dbw2": "DBW2"})


def symbol(name: str) -> str:
    """For the name of a result or of a key. It is text with mathematics between dollar signs."""
    observable, _, kind = name.rpartition("_")
    if kind in _KINDS and observable in _SYMBOLS:
        return f"${_KINDS[kind]}({_SYMBOLS[observable]})$"
    return f"${_SYMBOLS[name]}$" if name in _SYMBOLS else verbatim(label(name))


def mean_symbol(name: str) -> str:
    """The same for the result, where `symbol` is that of a single step."""
    return rf"$\langle {_SYMBOLS[name]}\rangle$" if name in _AVERAGED else symbol(name)


def own_symbol(name: str) -> str:
    """For a user's observable, which keeps its name even if that is "beta"."""
    return verbatim(own_label(name))


def verbatim(text: str) -> str:
    """Text that is not to be read as mathematics."""
    return text.replace("$", r"\$")


def typeset(words: str) -> str:
    """Such as "4³×4, β = 5.2, HNMC" for "4x4x4x4, beta = 5.2, hnmc"."""
    return ", ".join(map(_word, words.split(", ")))


def _word(word: str) -> str:
    if word.startswith("valence "):
        return "valence " + _word(word.removeprefix("valence "))
    name, equals, value = word.partition(" = ")
    if equals:
        return (
            f"{_NAMES[value]} action"
            if name == "gauge" and value in _NAMES
            else f"{symbol(name)} = {verbatim(value)}"
        )
    if re.fullmatch(r"(\d+x){3}(\d+|N_t)", word):
        x, y, z, t = word.split("x")
        return f"${x}^3{{\\times}}{t}$" if x == y == z else word.replace("x", "×").replace("N_t", "$N_t$")
    if word == "staggered":
        return "staggered quarks"
    return word.upper() if word in ("hnmc", "hmc", "knmc") else verbatim(word)
