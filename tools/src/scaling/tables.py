"""Measurements, the model and predictions as rows, and rows as Markdown or CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from math import prod
from pathlib import Path
from typing import Any

from parlqcd.io.atomic import write_file
from parlqcd.lattice.geometry import spell
from tools.src.scaling.measurement import Measurement
from tools.src.scaling.model import TERMS, Model, by_model_part
from tools.src.scaling.prediction import Prediction
from tools.src.scaling.study import Point, Series

Row = dict[str, Any]


def measured_rows(all_series: Sequence[Series], measured: Mapping[Point, Measurement]) -> list[Row]:
    """Each run of each series, with its efficiency against the first."""
    parts = sorted({part for measurement in measured.values() for part in measurement.parts})
    rows = []
    for series in all_series:
        runs = [measured[point] for point in series.points if point in measured]
        for run in runs:
            rows.append(
                {"scaling": series.kind, "series": series.label, "lattice": spell(run.point.size)}
                | {"B": run.point.baryons if run.point.algorithm == "hnmc" else ""}
                | {"ranks": run.point.ranks, "grid": spell(run.work.grid), "seconds": run.seconds}
                | {"efficiency": _cost(runs[0]) / _cost(run)}
                | {part: run.parts.get(part, 0.0) for part in parts}
                | {"cg_iterations": run.work.cg_iterations, "lanczos_iterations": run.work.lanczos_iterations}
            )
    return rows


def _cost(run: Measurement) -> float:
    """Core seconds for a flop of the solvers, whose iteration counts vary between the runs of a series."""
    vectors = run.work.cg_iterations + run.work.lanczos_iterations * run.work.batch
    return run.seconds * run.point.ranks / (prod(run.point.size) * vectors)


def price_rows(fitted: Model, given: Mapping[str, float]) -> list[Row]:
    """The model's parameters, and those that replace them in the predictions."""
    rows = []
    for name, term in TERMS.items():
        price = fitted.prices.get(name)
        value = "not measured" if price is None else term.quote(price) if price else "not resolved"
        replaced = term.quote(given[name]) if name in given else ""
        rows.append({"parameter": term.label, "unit": term.unit, "fitted": value, "given": replaced})
    return rows


def residual_rows(model: Model, measurements: Sequence[Measurement]) -> list[Row]:
    """Model minus measurement, in per cent of the measured step: in all, and part by part."""
    rows = []
    for run in measurements:
        times, modelled = by_model_part(run), model.parts(run.work)
        errors = {part: 100 * (modelled[part] - times[part]) / run.seconds for part in times}
        rows.append(
            {"run": run.point.name, "measured": run.seconds, "model": model.seconds(run.work)}
            | {
                f"{part} %": round(error, 1)
                for part, error in ({"all": sum(errors.values())} | errors).items()
            }
        )
    return rows


def predicted_rows(predictions: Sequence[Prediction]) -> list[Row]:
    return [
        {"algorithm": p.algorithm, "lattice": spell(p.work.size), "ranks": p.ranks, "groups": p.work.groups}
        | {"grid": spell(p.work.grid), "sites_a_rank": p.work.sites, "predicted_seconds": p.seconds}
        | p.parts
        for p in predictions
    ]


def markdown(rows: Sequence[Row]) -> str:
    def cell(value: Any) -> str:
        return f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else str(value)

    header = [name.replace("_", " ") for name in rows[0]]
    lines = [header, ["---"] * len(header), *([cell(value) for value in row.values()] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    writer = csv.DictWriter(text := io.StringIO(), list(rows[0]))
    writer.writeheader()
    writer.writerows(rows)
    write_file(path, text.getvalue().encode())
