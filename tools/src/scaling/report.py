"""The report of a study, from the runs that have measured steps so far."""

from collections.abc import Mapping
from pathlib import Path

from parlqcd.errors import InputError
from parlqcd.io.atomic import write_file
from tools.src.scaling import tables
from tools.src.scaling.measurement import measure
from tools.src.scaling.model import Model, fit
from tools.src.scaling.plot import plot
from tools.src.scaling.prediction import ASSUMPTIONS, predict
from tools.src.scaling.study import Study


def write_report(folder: Path, given: Mapping[str, float]) -> str:
    """Write the files of the report, and return its Markdown. `given` replaces fitted prices."""
    study = Study.read(folder)
    measured = {point: run for point in study.points() if (run := measure(folder, point))}
    if not measured:
        raise InputError(f"no run in {folder} has a measured step yet")
    runs = list(measured.values())
    model = fit(runs)
    measured_rows = tables.measured_rows(study.series(), measured)
    predicted_rows = tables.predicted_rows(predict(Model({**model.prices, **given}), runs))
    missing = [point.name for point in study.points() if point not in measured]
    paragraphs = [
        "# Scaling",
        "## Measured",
        "Times are seconds a step on rank 0. Efficiency is solver work for each core second, against the "
        "first run of the series. A weak or density series is named by the lattice of one rank, and in a "
        "groups series each rank is a group.",
        tables.markdown(measured_rows),
        *([f"Left out, for lack of a measured step: {', '.join(missing)}."] if missing else []),
        "## Model",
        "Each part is a sum of prices times counts of flop, messages, bytes and sums. The counts follow from "
        "the solvers' iterations, so the halos of the forces are in the prices. A price that is not resolved "
        "came out as zero, which makes the predictions too hopeful.",
        tables.markdown(tables.price_rows(model, given)),
        "Residuals, as model minus measurement in per cent of the step. Runs in groups were not fitted, and "
        "only their totals compare:",
        tables.markdown(tables.residual_rows(model, runs)),
        "## Predicted, not measured",
        "\n".join(f"- {assumption}" for assumption in ASSUMPTIONS),
        tables.markdown(predicted_rows),
    ]
    text = "\n\n".join(paragraphs) + "\n"
    write_file(folder / "report.md", text.encode())
    tables.write_csv(folder / "measured.csv", measured_rows)
    tables.write_csv(folder / "predicted.csv", predicted_rows)
    plot(folder / "scaling.png", runs, measured_rows, predicted_rows)
    return text
