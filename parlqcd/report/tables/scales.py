"""Tables of effective masses, of a user's arrays, of energies, and of results in physical units."""

from collections.abc import Iterator, Mapping, Sequence
from math import isnan

import numpy as np

from parlqcd.analysis.curves import Curve, Point, physical
from parlqcd.analysis.curves.energies import Energy
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.labels import own_label
from parlqcd.report.tables.text import Rows, narrowed

#: A longer array is left to the JSON.
_MOST_ROWS = 128
_WORDS = {
    "spacing": "a",
    "box": "L",
    "temperature": "T",
    "mu": "mu_B",
    "mu_baryon": "mu_B",
    "mu_down": "mu_{B-1}",
    "density": "n_B",
    "mu_density": "(B+1/2)/V",
    "lower_density": "n_B of the dilute phase",
    "upper_density": "n_B of the dense phase",
    "free_energy": "F(B)-F(0)",
    "static_quark": "F_quark",
    "static_antiquark": "F_antiquark",
    "pressure": "p-p(0)",
    "pion_over_rho": "m_pion/m_rho",
}
_ENDINGS = {
    "_MeV_per_fm3": "MeV/fm^3",
    "_MeV_per_fm2": "MeV/fm^2",
    "_per_fm3": "1/fm^3",
    "_MeV": "MeV",
    "_fm": "fm",
}


def point_tables(point: Point) -> Iterator[Rows]:
    """Its effective masses with their fits, and its arrays."""
    if hadrons := point.summary.scales.hadrons:
        columns = [
            dict(zip(times.tolist(), masses.estimates, strict=True))
            for times, masses in (h.effective_mass for h in hadrons)
        ]
        rows = [
            [f"{t:g}", *(_cell(one.get(t)) for one in columns)]
            for t in sorted({t for c in columns for t in c})
        ]
        fits = [f"{h.fit.first} to {h.fit.last}" if h.fit else "-" for h in hadrons]
        squares = [f"{h.fit.chi_squared:.1f}/{h.fit.freedom}" if h.fit else "-" for h in hadrons]
        yield [
            ["effective mass at t", *(h.name for h in hadrons)],
            *rows,
            ["fitted t", *fits],
            ["chi^2/dof", *squares],
        ]
    for name, array in point.summary.arrays.items():
        if array.values.size <= _MOST_ROWS:
            places = (", ".join(map(str, index)) for index in np.ndindex(array.values.shape))
            yield [["", own_label(name)], *map(list, zip(places, map(_cell, array.estimates), strict=True))]


def physical_tables(curve: Curve) -> Iterator[Rows]:
    """The setting, the points, the Maxwell construction and the equation of state."""
    if not (units := curve.units):
        return
    points = [physical.of_point(curve, point) for point in curve.points]
    alone = points[0] if len(points) == 1 else {}
    yield _listed(f"Physical units, with w0 = {units.physical_w0} fm", physical.setting(curve) | alone)
    if len(points) > 1:
        numbers = ["B", *(str(point.baryon_number) for point in curve.points)]
        yield from narrowed([[b, *row] for b, row in zip(numbers, _columns(points), strict=True)], 1)
    if found := physical.of_coexistence(curve):
        yield _listed("Maxwell construction", found)
    if rows := physical.of_state(curve):
        yield _columns(rows)


def energy_rows(energies: Sequence[Energy]) -> Rows:
    """A row of headings, and one for each box, action and B."""
    rows = [
        ["", "B", "energy aE", "fitted N_t", "between neighbouring N_t", *map(_heading, energies[0].in_units)]
    ]
    for energy in energies:
        fitted = f"{energy.line.first} to {energy.time_extents[-1]}"
        cells = [
            str(energy.baryon_number),
            str(energy.line.slope),
            fitted,
            ", ".join(map(str, energy.slopes)),
        ]
        rows.append([energy.curves[-1].label, *cells, *map(str, energy.in_units.values())])
    return rows if len({row[0] for row in rows[1:]}) > 1 else [row[1:] for row in rows]


def _listed(title: str, results: Mapping[str, Estimate]) -> Rows:
    return [[title, "value(error)"], *([_heading(name), str(result)] for name, result in results.items())]


def _columns(rows: Sequence[Mapping[str, Estimate]]) -> Rows:
    names = list(dict.fromkeys(name for row in rows for name in row))
    return [list(map(_heading, names)), *([_cell(row.get(name)) for name in names] for row in rows)]


def _heading(name: str) -> str:
    ending = next((ending for ending in _ENDINGS if name.endswith(ending)), "")
    stem = name.removesuffix(ending)
    return _WORDS.get(stem, stem.replace("_", " ")) + (f" [{_ENDINGS[ending]}]" if ending else "")


def _cell(result: Estimate | None) -> str:
    return str(result) if result and not isnan(result.value) else "-"
