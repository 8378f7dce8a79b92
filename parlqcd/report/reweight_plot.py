"""One figure: the results against μ_B/T above, and what is special to the method below."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.grand.point import Row
from parlqcd.report.drawing import BLUE, GREY, ORANGE, new_figure
from parlqcd.report.reweight_tables import Reweighted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LABELS = {
    "mu": r"$\mu_B/T$",
    "baryon_number": r"$\langle B\rangle$",
    "plaquette": "plaquette",
    "phase": "average phase",
    "effective_samples": "effective samples",
    "lee_yang_real": r"transition line: Re $\beta$ of the zero",
    "lee_yang_imaginary": r"Im $\beta$ of the Lee-Yang zero",
    "z": r"$Z_B/Z_0$",
    "mu_baryon": r"$\mu_B/T = -\ln(Z_{B+1}/Z_B)$",
    "theta": r"$\theta$",
    "density": r"Im $\langle B\rangle$",
    "order": "order",
    "log_z": r"coefficient of $\ln Z$",
}
#: The lower panels are the first two that have data: a table, and its columns x and y.
_SPECIAL = (
    ("points", "mu", "lee_yang_real"),
    ("points", "mu", "lee_yang_imaginary"),
    ("angles", "theta", "density"),
    ("sectors", "baryon_number", "z"),
    ("sectors", "baryon_number", "mu_baryon"),
    ("coefficients", "order", "log_z"),
    ("coefficients", "order", "plaquette"),
)
_LOGARITHMIC = ("effective_samples", "z")


def reweighting_figure(found: Reweighted) -> "Figure":
    """Points with a warning or a poor overlap are grey."""
    tables = found.tables | {"points": _points(found)}
    panels = [("points", "mu", name) for name in ("baryon_number", "plaquette", "phase", "effective_samples")]
    panels += [(table, x, y) for table, x, y in _SPECIAL if _numbers(tables.get(table, ()), x, y)][:2]
    height = (len(panels) + 1) // 2
    figure = new_figure(9, 0.5 + 2.9 * height, f"{found.title}: {found.method}")
    for number, (table, x, y) in enumerate(panels, start=1):
        axes = figure.add_subplot(height, 2, number)
        rows = [row for row in tables[table] if row.get("order") != 0]
        doubtful = [row for row in rows if row.get("doubtful") or row.get("poor_overlap")]
        _draw(axes, [row for row in rows if row not in doubtful], x, y, BLUE)
        _draw(axes, doubtful, x, y, GREY, "not to be trusted")
        _draw(axes, rows, x, f"{y}_fit", ORANGE, r"fit at imaginary $\mu$")
        axes.set(xlabel=LABELS[x], ylabel=LABELS[y], yscale="log" if y in _LOGARITHMIC else "linear")
        if y == "effective_samples":
            axes.set_ylim(0.5, 2 * found.samples)
        if x in ("baryon_number", "order"):
            axes.set_xlabel("$B$" if x == "baryon_number" else "order")
            axes.locator_params(axis="x", integer=True)
        if table == "coefficients" and y == "plaquette":
            axes.set_ylabel("coefficient of the plaquette")
        if y in ("baryon_number", "density", "z") and axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize=9)
    return figure


def _points(found: Reweighted) -> list[Row]:
    return [{**point.row, "doubtful": bool(point.faults)} for point in found.points]


def _numbers(rows: Sequence[Row], x: str, y: str) -> list[tuple[Any, float, float]]:
    """The position, value and error of each entry that can be shown."""
    entries = [(row[x], row[y]) for row in rows if y in row]
    numbers = [(at, e.value, e.error) if isinstance(e, Estimate) else (at, e, 0) for at, e in entries]
    return [number for number in numbers if number[1] > (0 if y in _LOGARITHMIC else -np.inf)]


def _draw(axes: "Axes", rows: Sequence[Row], x: str, y: str, colour: str, label: str | None = None) -> None:
    if numbers := _numbers(rows, x, y):
        at, value, error = np.array(numbers).T
        axes.errorbar(
            at,
            value,
            error,
            fmt="x" if colour == ORANGE else "o",
            color=colour,
            markersize=4,
            fillstyle="none",
            label=label,
        )
