"""One figure: measured strong and weak scaling, the parts of each run's time, and the predictions."""

import io
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parlqcd.io.atomic import write_file
from tools.src.scaling.measurement import Measurement
from tools.src.scaling.tables import Row


def plot(path: Path, runs: Sequence[Measurement], measured: list[Row], predicted: list[Row]) -> None:
    figure = Figure(figsize=(12, 9), layout="constrained")
    strong, weak, parts, ahead = figure.subplots(2, 2).flat
    growing, labels = [r for r in measured if r["scaling"] in ("weak", "density")], ["series", "scaling"]
    _curves(strong, [r for r in measured if r not in growing], labels, "seconds", "o-")
    _curves(weak, growing, labels, "efficiency", "o-")
    strong.set(title="Measured: strong scaling", ylabel="seconds a step", yscale="log")
    weak.set(title="Measured: weak scaling, by the lattice of one rank", ylabel="efficiency")
    weak.set_ylim(bottom=0)
    _shares(parts, runs)
    _curves(ahead, predicted, ["algorithm", "lattice"], "predicted_seconds", "--")
    ahead.set(title="Predicted by the model, not measured", ylabel="seconds a step", yscale="log")
    figure.savefig(picture := io.BytesIO(), format="png", dpi=110)
    write_file(path, picture.getvalue())


def _curves(axes: Axes, rows: list[Row], labels: list[str], column: str, style: str) -> None:
    for label, group in groupby(rows, lambda row: " ".join(row[name] for name in labels)):
        axes.plot(*np.transpose([(row["ranks"], row[column]) for row in group]), style, label=label)
    if rows:
        ranks = sorted({row["ranks"] for row in rows})
        axes.set_xscale("log", base=2)
        axes.set_xticks(ranks, list(map(str, ranks)))
        axes.set_xlabel("ranks")
        axes.legend(fontsize="small")


def _shares(axes: Axes, runs: Sequence[Measurement]) -> None:
    left = np.zeros(len(runs))
    for part in sorted({part for run in runs for part in run.parts}):
        shares = np.array([run.parts.get(part, 0.0) / run.seconds for run in runs])
        axes.barh([run.point.name for run in runs], shares, left=left, label=part)
        left += shares
    axes.set(title="Measured: time by part", xlabel="share of a step", xlim=(0, 1))
    axes.invert_yaxis()
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
