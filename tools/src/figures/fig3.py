"""Fig. 3: the argument x = (η† ln(M†M) η − 6VΔβ·plaquette − x₀)/N of KNMC's series, for N = 15, 20 and 25.

KNMC is slow to thermalise, so the chains start from HMC, on whose fields Δβ and x₀ are fitted.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import parlqcd
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.field import fold_links
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.world import world
from parlqcd.report.figures.drawing import BLUE, GREEN, GREY, ORANGE
from parlqcd.report.figures.trlog import panels
from parlqcd.trlog.absolute.chain_estimates import WholeTrace
from tools.src.figures.finished import finished_run
from tools.src.stored import remembered, saved_fields

BOX = {"lattice.size": [8, 8, 8, 8], "action.beta": 5.5, "action.kappa": 0.155}
FLAVOURS, SHARE, BOUND = (15, 20, 25), 0.05, 6


@dataclass(frozen=True)
class Effort:
    """The lengths of the runs, and the `noises` on each of the `fields` that each run keeps."""

    thermalization: int
    trajectories: int
    steps: int
    fields: int
    noises: int


def make(output: Path, full: bool) -> None:
    effort = Effort(300, 2000, 10_000, 200, 64) if full else Effort(80, 80, 40, 20, 24)
    found = measure(BOX, effort, output / ("fig3-full" if full else "fig3"))
    world().on_root(_draw, found, output / "fig3.png")


def measure(box: Mapping[str, Any], effort: Effort, folder: Path) -> dict[int, tuple[np.ndarray, float]]:
    """For each N, x from fresh noises on the chain's fields, and the largest |x| that the chain met."""

    def run(name: str, steps: int, keys: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray, Any]:
        lengths = {"run.steps": steps, "run.save_every": steps // effort.fields}
        history = finished_run(folder / name, {**box, **keys, **lengths}).history
        store, kappa = folder / f"{name}.{effort.noises}.npy", box["action.kappa"]
        rows = remembered(
            store,
            len(saved_fields(folder / name)),
            lambda: np.column_stack(_traces(folder / name, kappa, effort.noises)),
        )
        return rows[:, 0], rows[:, 1:], history

    plaquettes, traces, _ = run("hmc", effort.trajectories, {"run.thermalization": effort.thermalization})
    # Rounded, so that a run on other ranks finds the same input.
    beta_shift = round(np.polyfit(plaquettes, traces.mean(axis=1), 1)[0], 3)
    shift = round(np.mean(traces.T - beta_shift * plaquettes), 1)
    keys = {"run.algorithm": "knmc", "run.start": str(folder / "hmc"), "run.thermalization": 0}
    keys |= {"heatbath.share": SHARE, "determinant.pilots": 0}
    keys |= {"determinant.beta_shift": float(beta_shift), "determinant.shift": float(shift)}
    found = {}
    for n in FLAVOURS:
        own = {"determinant.factors": n, "run.seed": n}
        plaquettes, traces, history = run(f"N{n}", effort.steps, keys | own)
        found[n] = np.ravel(traces.T - beta_shift * plaquettes - shift) / n, history["exponent"].max()
    return found


def _traces(run: Path, kappa: float, noises: int) -> tuple[np.ndarray, np.ndarray]:
    """6V·plaquette [field], and estimates of Tr ln M†M [field, noise], on the fields that a run has kept."""
    plaquettes, traces, trace = [], [], None
    for path in saved_fields(run):
        file = parlqcd.read_configuration(path)
        if trace is None:
            layout = Layout(file.lattice)
            trace = WholeTrace(layout, [(WilsonQuark(kappa), 1.0)], 0.0, 1e-3, 10_000)
        seed, step = file.metadata["seed"], file.metadata["step"]
        streams = [Stream(seed, Purpose.MEASUREMENT, step, i) for i in range(noises)]
        plaquettes.append(6 * file.lattice.volume * file.plaquette)
        traces.append(trace.sample(fold_links(layout, file.links), streams))
    return np.array(plaquettes), np.array(traces)


def _draw(found: Mapping[int, tuple[np.ndarray, float]], image: Path) -> None:
    with panels(image, "8⁴, β = 5.5, κ = 0.155, Kentucky Noisy Monte Carlo", 1) as (axes,):
        edges = np.linspace(-BOUND - 1, BOUND + 1, 57)
        for (n, (x, in_chain)), colour in zip(found.items(), (BLUE, ORANGE, GREEN), strict=True):
            label = f"N = {n}: width {x.std():.2f}, largest |x| {max(np.abs(x).max(), in_chain):.1f}"
            axes.hist(x, edges, density=True, histtype="step", color=colour, linewidth=1.4, label=label)
        for bound in (-BOUND, BOUND):
            axes.axvline(bound, ymax=0.72, color=GREY, linestyle="--", linewidth=0.8)
        axes.set(xlabel="x", ylabel="probability density", ylim=(0, 1.4 * axes.get_ylim()[1]))
        axes.legend(frameon=False, fontsize=9, loc="upper left")
