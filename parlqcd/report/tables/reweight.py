"""What `reweight` finds, for programs and for people."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import isfinite, nan
from typing import Any

from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.grand.point import Fault, Point, Row
from parlqcd.analysis.labels import flagged, label
from parlqcd.report.csv_files import records_csv
from parlqcd.report.tables.text import aligned, narrowed
from parlqcd.version import provenance, signature

#: These are in the JSON of every point, as null if they are withheld. The rectangle needs an action with one.
_ALWAYS = ("baryon_number", "plaquette", "rectangle", "polyakov_abs", "phase")
_HEADINGS = {
    "mu": label("mu_baryon"),
    "baryon_number": "B",
    "z": "Z_B/Z_0",
    "effective_samples": "effective samples",
    "poor_overlap": "poor overlap",
    "branch_point": "|mu_B|/T of the nearest branch point",
    "beyond_branch_point": "beyond the branch point",
    "lee_yang_real": "Re beta of the zero",
    "lee_yang_imaginary": "Im beta of the zero",
    "log_z": "ln Z",
}


@dataclass(frozen=True)
class Reweighted:
    """The results of one method at each μ_B/T. `doubts` are the warnings that hold for all of them."""

    title: str
    method: str
    beta: float
    samples: int
    z_ratio: Estimate
    points: Sequence[Point]
    tables: dict[str, list[Row]]
    doubts: Sequence[str]
    rectangles: bool = False

    @property
    def warnings(self) -> list[str]:
        return [*self._faults(), *self.doubts]

    @property
    def remarks(self) -> list[str]:
        """What is no cause for doubt."""
        zeros = [point.results["lee_yang_real"] for point in self.points if "lee_yang_real" in point.results]
        if all(isfinite(zero.value) for zero in zeros):
            return []
        return ["a Lee-Yang zero is given only if it stands out from the noise, as it does near a transition"]

    def _faults(self) -> Iterator[str]:
        for fault in Fault:
            places = [f"{point.mu:g}" for point in self.points if fault in point.faults]
            if places:
                heading, meaning = fault.value
                shown = places if len(places) < 7 else [*places[:3], "...", places[-1]]
                yield f"{heading} at mu_B/T = {', '.join(shown)}: {meaning}"

    def as_json(self) -> dict[str, Any]:
        """Strict JSON. With a single μ, the fields of its point are at the top as well."""
        points = [
            _plain(self._row(point)) | {"faults": [f.value[0] for f in point.faults]} for point in self.points
        ]
        head = {"beta": self.beta, "samples": self.samples, "z_ratio": self.z_ratio}
        tables = {name: [_plain(row) for row in rows] for name, rows in self.tables.items()}
        fields = {"method": self.method} | _plain(head) | (points[0] if len(points) == 1 else {})
        return fields | {"points": points} | tables | {"warnings": self.warnings} | provenance()

    def as_csv(self) -> bytes:
        """A row for each μ_B/T, with the headings of its own warnings, and those that hold for all."""
        return records_csv(
            [{**self._row(point), "warnings": self._warnings_at(point)} for point in self.points]
        )

    def _warnings_at(self, point: Point) -> str:
        return " | ".join([*(fault.value[0] for fault in point.faults), *self.doubts])

    def __str__(self) -> str:
        paragraphs = [
            f"{self.title}: {self.method}, {self.samples} samples\nZ_1/Z_0 = {_cell(self.z_ratio)}",
            _table([self._row(point) for point in self.points]),
            *(f"{name}\n{_table(rows)}" for name, rows in self.tables.items()),
            flagged("warning", self.warnings),
            signature(),
        ]
        return "\n\n".join(filter(None, paragraphs))

    def _row(self, point: Point) -> Row:
        withheld = {name: Estimate(nan) for name in _ALWAYS if self.rectangles or name != "rectangle"}
        return replace(point, results=withheld | point.results).row


def _plain(row: Any) -> dict[str, Any]:
    def plain(entry: Estimate | float) -> Any:
        if isinstance(entry, Estimate):
            return {"value": plain(entry.value), "error": plain(entry.error)}
        return entry if isfinite(entry) else None

    return {name: plain(entry) for name, entry in row.items()}


def _cell(entry: Estimate | float) -> str:
    if isinstance(entry, Estimate):
        return str(entry) if isfinite(entry.value) else "-"
    if isinstance(entry, bool):
        return "yes" if entry else "no"
    return "-" if not isfinite(entry) else f"{entry:.0f}" if 1000 <= entry < 1e9 else f"{entry:.4g}"


def _table(rows: Sequence[Row]) -> str:
    names = list(dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row))
    headings = [_HEADINGS.get(name) or label(name).replace("_fit", " of the fit") for name in names]
    lines = [headings, *([_cell(row.get(name, nan)) for name in names] for row in rows)]
    return "\n\n".join(map(aligned, narrowed(lines, 1)))
