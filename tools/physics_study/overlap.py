"""μ_B/T against B on 4⁴, from the fugacity expansion and from HNMC, at equal computing time.

Runs that are not given are made, one after the other, and resume if interrupted. The dearer side is then
cut down to the cost of the cheaper. Only measured steps count.
"""

import argparse
import json
import os
import resource
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from math import prod
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.grand.fugacity import Fugacity
from parlqcd.analysis.grand.point import Row, effective_samples
from parlqcd.analysis.grand.pool import Pool
from parlqcd.analysis.plots import BLUE, GREY, ORANGE
from parlqcd.analysis.summary import summarize
from parlqcd.driver.sources import Source, read_sources
from tools.validation.chains import FOUR, Keys, run

BARYON_NUMBERS = range(7)
#: About one autocorrelation time. An exact determinant costs as much as 50 trajectories.
EVERY = 20
PANELS = {
    "mu_baryon": r"$\mu_B/T = -\ln(Z_{B+1}/Z_B)$",
    "plaquette": "plaquette",
    "effective_samples": "effective samples of $Z_{B+1}$",
}
STYLES = ((ORANGE, "s", -0.03), (BLUE, "o", 0.03), (GREY, ".", 0))


def make(folder: Path, keys: Keys) -> Path:
    """Run or resume a chain, and add its CPU seconds to those in the file beside it."""
    record, before = Path(f"{folder}.cpu"), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    try:
        run(folder, {**FOUR, **keys})
    finally:
        spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        record.write_text(str(spent + (float(record.read_text()) if record.exists() else 0)))
    return folder


def cost(source: Source, known: Mapping[str, float]) -> float:
    """The CPU seconds of the measured steps. Wall time stands in if they are unknown."""
    if seconds := known.get(os.path.realpath(source.name)):
        return seconds
    wall, record = source.history["seconds"], Path(f"{source.name}.cpu")
    busy = float(record.read_text()) / wall.sum() if record.exists() else 1
    return busy * wall[source.thermalization :].sum()


def shortened(source: Source, share: float) -> Source:
    """With the first `share` of its measured steps."""
    end = source.thermalization + round(share * (len(source.history["plaquette"]) - source.thermalization))
    return replace(source, history={name: column[:end] for name, column in source.history.items()})


def from_reweighting(sources: Sequence[Source]) -> list[Row]:
    pool = Pool([source.ensemble() for source in sources], prod(FOUR["lattice.size"]), sources[0].beta)
    sectors = Fugacity(pool).tables()["sectors"]
    # μ_B/T needs the sector above, which has the poorer overlap.
    return [{**row, "effective_samples": above["effective_samples"]} for row, above in pairwise(sectors)]


def from_hnmc(sources: Sequence[Source]) -> list[Row]:
    rows = []
    for b in sorted({source.baryon_number for source in sources}):
        runs = [source for source in sources if source.baryon_number == b]
        names = set.intersection(*(set(source.history) for source in runs))
        history = {
            name: np.concatenate([s.history[name][s.thermalization :] for s in runs]) for name in names
        }
        row = {"baryon_number": b, "effective_samples": effective_samples(history["ratio_up"])}
        summary = summarize(history, 0)
        rows.append(row | summary.results)
        for text in summary.warnings:
            print(f"HNMC, B = {b}, {summary.steps} steps: {text}", file=sys.stderr)
    return rows


def draw(curves: Mapping[str, list[Row]], seconds: float, path: Path) -> None:
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    figure.suptitle(f"4⁴, β = 5.2, κ = 0.158: {seconds:.0f} CPU seconds for each method")
    for axes, (name, label) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
        for (method, rows), (colour, marker, shift) in zip(curves.items(), STYLES, strict=False):
            found = [(row["baryon_number"] + shift, row[name]) for row in rows if name in row]
            numbers = [(b, y.value, y.error) if isinstance(y, Estimate) else (b, y, np.nan) for b, y in found]
            x, value, error = np.array(numbers).reshape(-1, 3).T
            axes.errorbar(
                x, value, error, color=colour, marker=marker, markersize=4, linewidth=1, label=method
            )
        axes.set(xlabel="B", ylabel=label, xticks=BARYON_NUMBERS)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].legend()
    figure.axes[-1].set(yscale="log", ylim=(1, None))
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def table(curves: Mapping[str, list[Row]]) -> str:
    lines = [["B", *(f"{label}: μ_B/T (effective samples)" for label in curves)], ["---"] * (1 + len(curves))]
    for b in BARYON_NUMBERS:
        found = [next((row for row in rows if row["baryon_number"] == b), None) for rows in curves.values()]
        lines.append([str(b), *(_cell(row) if row else "none" for row in found)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(row: Row) -> str:
    mu = row.get("mu_baryon")
    return f"{mu if isinstance(mu, Estimate) else 'withheld'} ({row['effective_samples']:.0f})"


def _on_our_box(folders: Sequence[Path]) -> list[Source]:
    box = FOUR | {"lattice.size": tuple(FOUR["lattice.size"]), "action.theta": 0}
    found = [s for s in read_sources(folders, []) if all(s.physics.get(key) == box[key] for key in box)]
    if not found:
        raise SystemExit(f"there is no run with {FOUR} in {', '.join(map(str, folders))}")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/overlap", description=__doc__)
    parser.add_argument(
        "--output", type=Path, default=Path("runs/overlap"), help="gets the runs that are made"
    )
    parser.add_argument(
        "--scan", type=Path, nargs="+", help="canonical runs to use, or folders that hold them"
    )
    parser.add_argument("--zero", type=Path, nargs="+", help="HMC runs with measure.fugacity to use")
    parser.add_argument(
        "--cpu", type=Path, help="JSON: the CPU seconds of each given folder's measured steps"
    )
    parser.add_argument("--steps", type=int, default=250, help="of each canonical run that is made")
    parser.add_argument("--trajectories", type=int, default=16_000, help="of the HMC run that is made")
    parser.add_argument("--figure", type=Path, help="default: overlap.png in the output")
    given = parser.parse_args()

    hmc = {
        "measure.fugacity": "true",
        "measure.every": EVERY,
        "run.steps": given.trajectories,
        "run.seed": 20,
    }
    zero = _on_our_box(given.zero or [make(given.output / "zero", hmc)])
    keys = {
        b: {"projection.baryon_number": b, "run.steps": given.steps, "run.seed": b} for b in BARYON_NUMBERS
    }
    scan = _on_our_box(given.scan or [make(given.output / f"B{b}", keys[b]) for b in keys])
    scan = [source for source in scan if source.baryon_number in BARYON_NUMBERS]

    known = json.loads(given.cpu.read_text()) if given.cpu else {}
    known = {os.path.realpath(folder): seconds for folder, seconds in known.items()}
    costs = [sum(cost(source, known) for source in side) for side in (zero, scan)]
    seconds = min(costs)
    curves = {
        "reweighting": from_reweighting([shortened(source, seconds / costs[0]) for source in zero]),
        "HNMC": from_hnmc([shortened(source, seconds / costs[1]) for source in scan]),
    }
    if costs[1] > 1.5 * seconds:
        curves[f"HNMC, all {costs[1]:.0f} s"] = from_hnmc(scan)
    draw(curves, seconds, given.figure or given.output / "overlap.png")
    print(f"CPU seconds: reweighting {costs[0]:.0f}, HNMC {costs[1]:.0f}; compared at {seconds:.0f}\n")
    print(table(curves))


if __name__ == "__main__":
    main()
