"""μ_B/T against B on 4⁴, from the fugacity expansion and from HNMC, at equal computing time.

The dearer side is cut down to the cost of the cheaper. Only measured steps count.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from math import prod
from pathlib import Path

import numpy as np

from parlqcd.analysis.curves import Curve, Point
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.grand.methods.fugacity import Fugacity
from parlqcd.analysis.grand.point import Row, effective_samples
from parlqcd.analysis.grand.pool import Pool
from parlqcd.analysis.replicas import Replica
from parlqcd.report.figures.drawing import BLUE, ORANGE, new_figure, save_figure
from parlqcd.results.find_ensembles import Source, read_sources
from tools.src.physics.runs import BARYON_NUMBERS, SCAN, ZERO, processor_seconds
from tools.src.physics.tables import header, line
from tools.src.validate.chains import FOUR

PANELS = {
    "mu_baryon": r"$\mu_B/T = -\ln(Z_{B+1}/Z_B)$",
    "plaquette": "plaquette",
    "effective_samples": r"effective samples of $\mu_B/T$",
}
STYLES = ((ORANGE, "s", -0.03), (BLUE, "o", 0.03))


def shortened(source: Source, share: float) -> Source:
    """With the first `share` of its measured steps."""
    steps = round(share * (len(source.history["plaquette"]) - source.thermalization))
    history = {name: column[: source.thermalization + steps] for name, column in source.history.items()}
    return replace(
        source, history=history, measured={name: one[:steps] for name, one in source.measured.items()}
    )


def from_reweighting(sources: Sequence[Source]) -> list[Row]:
    pool = Pool([source.ensemble() for source in sources], prod(FOUR["lattice.size"]), sources[0].beta)
    sectors = Fugacity(pool).tables()["sectors"]
    # μ_B/T needs the sector above, which has the poorer overlap.
    return [{**row, "effective_samples": above["effective_samples"]} for row, above in pairwise(sectors)]


def from_hnmc(sources: Sequence[Source]) -> list[Row]:
    """For chains in the order of B. μ_B/T and its samples are from those at B and at B + 1."""
    points = []
    for source in sources:
        replica = Replica(source.name, source.seed, source.measured, 0)
        points.append(Point(source.baryon_number, [replica], replica.summary))
    curve = Curve("", sources[0].physics, points)
    measured = {point.baryon_number: point.replicas[0].measured for point in points}

    def samples(baryons: int) -> float:
        sides = curve.slopes[baryons].used if baryons in curve.slopes else ()
        ratios = (measured[s.chain]["ratio_up" if s.chain == baryons else "ratio_down"] for s in sides)
        return sum(map(effective_samples, ratios))

    return [
        {"baryon_number": b, "effective_samples": samples(b), **point.summary.results}
        for b, point in zip(measured, curve.points, strict=True)
    ]


def draw(curves: Mapping[str, list[Row]], seconds: float, path: Path) -> None:
    figure = new_figure(10, 3.5, f"4⁴, β = 5.2, κ = 0.158: {seconds:.0f} CPU seconds for each method")
    for axes, (name, label) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
        for (method, rows), (colour, marker, shift) in zip(curves.items(), STYLES, strict=True):
            found = [(row["baryon_number"] + shift, row[name]) for row in rows if name in row]
            numbers = [(b, y.value, y.error) if isinstance(y, Estimate) else (b, y, np.nan) for b, y in found]
            x, value, error = np.array(numbers).reshape(-1, 3).T
            axes.errorbar(
                x, value, error, color=colour, marker=marker, markersize=4, linewidth=1, label=method
            )
        axes.set(xlabel="B", ylabel=label, xticks=BARYON_NUMBERS)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    figure.axes[-1].set(yscale="log", ylim=(1, None))
    save_figure(figure, path)


def compare(output: Path) -> Iterator[str]:
    """Draw `overlap.png`, and give the lines of a table."""
    sides = list(ZERO), [name for name, keys in SCAN.items() if keys["action.beta"] == FOUR["action.beta"]]
    costs = [sum(processor_seconds(output / name) for name in side) for side in sides]
    zero, scan = (
        [
            shortened(source, min(costs) / cost)
            for source in read_sources([output / name for name in side], [])
        ]
        for side, cost in zip(sides, costs, strict=True)
    )
    curves = {"reweighting": from_reweighting(zero), "HNMC": from_hnmc(scan)}
    draw(curves, min(costs), output / "overlap.png")
    yield f"Seconds: reweighting {costs[0]:.0f}, HNMC {costs[1]:.0f}; compared at {min(costs):.0f}\n"
    yield header("B", *map(str, BARYON_NUMBERS))
    for label, rows in curves.items():
        rows = (rows + [{}] * len(BARYON_NUMBERS))[: len(BARYON_NUMBERS)]
        yield line(f"μ_B/T, {label}", *(row.get("mu_baryon") for row in rows))
        yield line("Its effective samples", *(round(row.get("effective_samples", 0)) for row in rows))
