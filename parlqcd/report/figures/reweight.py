"""One figure: the results against μ_B/T above, and what is special to the method below."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.grand.point import Row
from parlqcd.report.figures.drawing import BLUE, GREY, ORANGE, Panel, in_units, per, unit_of
from parlqcd.report.figures.sheet import Sheet
from parlqcd.report.figures.symbols import mean_symbol, symbol
from parlqcd.report.tables.reweight import Reweighted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "effective_samples": "effective samples",
    "lee_yang_real": r"transition line: Re $\beta$ of the zero",
    "lee_yang_imaginary": r"Im $\beta$ of the Lee-Yang zero",
    "density": r"Im $\langle B\rangle$",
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


def reweighting_sheet(found: Reweighted) -> Sheet:
    """Points with a warning or a poor overlap are grey."""
    tables = found.tables | {"points": _points(found)}
    wanted = [("points", "mu", name) for name in ("baryon_number", "plaquette", "phase", "effective_samples")]
    wanted += [(table, x, y) for table, x, y in _SPECIAL if _numbers(tables.get(table, ()), x, y)]
    panels: dict[str, Panel] = {
        f"{y}_coefficients" if x == "order" else y: partial(_panel, tables[table], x, y, found.samples)
        for table, x, y in wanted
    }
    names = [*list(panels)[:6], "."]
    layout = [names[i : i + 2] for i in range(0, len(names) - 1, 2)]
    return Sheet(panels, layout, f"{found.title}, method {found.method}")


def _panel(table: Sequence[Row], x: str, y: str, samples: int, axes: "Axes") -> None:
    rows = [row for row in table if row.get("order") != 0]
    doubtful = [row for row in rows if _is_doubtful(row)]
    unit = unit_of(*(number[1:] for name in (y, f"{y}_fit") for number in _numbers(rows, x, name)))
    _draw(axes, _numbers([row for row in rows if not _is_doubtful(row)], x, y), unit, BLUE)
    _draw(axes, _numbers(doubtful, x, y), unit, GREY, "has a warning")
    _draw(axes, _numbers(rows, x, f"{y}_fit"), unit, ORANGE, r"fit at imaginary $\mu$")
    axes.set(xlabel=symbol(x), ylabel=per(_LABELS.get(y) or mean_symbol(y), unit))
    axes.set_yscale("log" if y in _LOGARITHMIC else "linear")
    if y == "effective_samples":
        axes.set_ylim(0.5, 2 * samples)
    if x in ("baryon_number", "order"):
        axes.set_xlabel("$B$" if x == "baryon_number" else "order")
        axes.locator_params(axis="x", integer=True)
    if x == "order" and y == "plaquette":
        axes.set_ylabel(per("coefficient of the plaquette", unit))


def _is_doubtful(row: Row) -> bool:
    return bool(row.get("doubtful") or row.get("poor_overlap"))


def _points(found: Reweighted) -> list[Row]:
    return [{**point.row, "doubtful": bool(point.faults)} for point in found.points]


def _numbers(rows: Sequence[Row], x: str, y: str) -> list[tuple[Any, float, float]]:
    """The position, value and error of each entry that can be shown."""
    entries = [(row[x], row[y]) for row in rows if y in row]
    numbers = [(at, e.value, e.error) if isinstance(e, Estimate) else (at, e, 0) for at, e in entries]
    return [number for number in numbers if (0 if y in _LOGARITHMIC else -np.inf) < number[1] < np.inf]


def _draw(
    axes: "Axes",
    numbers: Sequence[tuple[Any, float, float]],
    unit: float,
    colour: str,
    label: str | None = None,
) -> None:
    if numbers:
        at, value, error = np.array(numbers).T
        axes.errorbar(
            at,
            value / unit,
            in_units(error, unit),
            fmt="x" if colour == ORANGE else "o",
            color=colour,
            markersize=4,
            fillstyle="none",
            label=label,
        )
