"""The study's tables, in Markdown."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import hypot
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.summary import Summary
from parlqcd.io.store import read_run
from parlqcd.results.analyze import summarize_folder
from parlqcd.results.find_runs import read_study
from tools.src.autocorrelation import plaquette_tau
from tools.src.physics.runs import BASELINES, DENSE, EXACT, SCAN, VOLUMES, processor_seconds
from tools.src.validate.same_fields import compare


def line(*cells: object) -> str:
    return "| " + " | ".join("no signal" if cell is None else str(cell) for cell in cells) + " |"


def header(*names: str) -> str:
    return line(*names) + "\n" + "|---" * len(names) + "|"


@dataclass(frozen=True)
class Measured:
    """A finished chain, with the processor `seconds` of a step."""

    extent: int
    baryon_number: int
    summary: Summary
    phase: Estimate
    seconds: float
    tau: Estimate

    @classmethod
    def of(cls, folder: Path) -> "Measured":
        run, summary = read_run(folder), summarize_folder(folder)
        assert summary.phase
        box = run.input["lattice"]["size"][0], run.input["projection"]["baryon_number"]
        return cls(
            *box, summary, summary.phase, processor_seconds(folder) / summary.steps, plaquette_tau(run)
        )

    @property
    def independent(self) -> Estimate:
        """The seconds for an independent field."""
        return Estimate(2 * self.seconds * self.tau.value, 2 * self.seconds * self.tau.error)

    @property
    def cost(self) -> Estimate:
        """The seconds for an independent measurement."""
        return _ratio(
            self.independent, Estimate(self.phase.value**2, 2 * self.phase.value * self.phase.error)
        )

    @property
    def acceptances(self) -> str:
        return "{gauge:.2f}, {noise:.2f}".format(**self.summary.acceptance)


def scan(output: Path) -> Iterator[str]:
    """μ_B/T is from the chains at B and at B + 1, as `parlqcd analyze` gives it for the whole scan."""
    curves = read_study([output / name for name in SCAN]).curves
    mu = {(c.physics["action.beta"], b): slope.mu for c in curves for b, slope in c.slopes.items()}
    yield header("β", "B", "μ_B/T", "⟨phase⟩", "Gauge, noise acceptance", "Seconds a step", "R_B", "R_{B+1}")
    for name, keys in SCAN.items():
        run, ratios = Measured.of(output / name), compare(output / name)
        point = keys["action.beta"], run.baryon_number
        yield line(
            *point, mu.get(point), run.phase, run.acceptances, f"{run.seconds:.2f}", ratios.here, ratios.above
        )


def volumes(output: Path) -> Iterator[str]:
    runs = {name: Measured.of(output / name) for name in {**VOLUMES, **DENSE, **BASELINES, **EXACT}}
    results = "Plaquette", r"⟨\|P\|⟩", "μ_B/T", "⟨phase⟩"
    yield header(
        "Lattice", "B", "Steps", *results, "Gauge, noise acceptance", "Seconds a step", "τ_int", "Cost"
    )
    for run in map(runs.__getitem__, {**VOLUMES, **DENSE}):
        found = run.summary
        physics = found.plaquette, found.polyakov_abs, found.mu_baryon, run.phase
        costs = run.acceptances, f"{run.seconds:.2f}", run.tau, run.cost if found.plaquette else None
        yield line(f"{run.extent}³×4", run.baryon_number, found.steps, *physics, *costs)

    yield from _trends([runs[name] for name in VOLUMES], [runs[f"vol/{n}"] for n in ("L4", "L6-B3", "L8-B8")])

    gains = "Gain in seconds × τ_int", "Gain in cost"
    yield "\n" + header("Plain", "Steps", "⟨phase⟩", "Seconds a step", "τ_int", "Cost", *gains)
    for name in BASELINES:
        plain, new = runs[name], runs[name.removesuffix("-plain")]
        own = plain.summary.steps, plain.phase, f"{plain.seconds:.2f}", plain.tau, plain.cost
        gain = _ratio(plain.independent, new.independent), _ratio(plain.cost, new.cost)
        yield line(f"{plain.extent}³×4", *own, *gain)

    yield "\n" + header("Noisy over exact on 6³×4", "R_B", "R_{B+1}")
    for name in ("vol/L6", "vol/L6-B10"):
        ratios = compare(output / name)
        yield line(f"B = {runs[name].baryon_number}", ratios.here, ratios.above)
    yield f"\nA step with exact determinants on 6³×4: {runs['vol/L6-exact'].seconds:.1f} s"


def _trends(one_baryon: list[Measured], one_density: list[Measured]) -> Iterator[str]:
    volumes, dense = ([run.extent**3 for run in series] for series in (one_baryon, one_density))
    seconds, dense_seconds = ([Estimate(r.seconds, 0.0) for r in s] for s in (one_baryon, one_density))
    columns = seconds, [run.phase for run in one_baryon], [run.cost for run in one_baryon]
    yield "\n" + header("", "Seconds a step", "⟨phase⟩", "Cost")
    yield line("B = 1", *(f"V₃^{_exponent(volumes, column)}" for column in columns))
    phases, errors = np.array([(run.phase.value, run.phase.error) for run in one_density]).T
    fit, covariance = curve_fit(lambda v, a, v0: a * np.exp(-v / v0), dense, phases, (1, 200), errors)
    decay = f"exp(−V₃/{Estimate(fit[1], np.sqrt(covariance[1, 1]))})"
    yield line("B ≈ V₃/64", f"V₃^{_exponent(dense, dense_seconds)}", decay, None)


def _ratio(top: Estimate, bottom: Estimate) -> Estimate:
    value = top.value / bottom.value
    return Estimate(value, abs(value) * hypot(top.error / top.value, bottom.error / bottom.value))


def _exponent(volumes: list[int], results: list[Estimate]) -> Estimate:
    """The slope in a double-logarithmic fit. Its error grows with the scatter where a power fits badly."""
    values, errors = np.array([(result.value, result.error) for result in results]).T
    x, y, weights = np.log(volumes), np.log(values), values / errors if errors.any() else None
    slope, scattered = np.polyfit(x, y, 1, w=weights, cov=True)
    least = 0.0 if weights is None else np.polyfit(x, y, 1, w=weights, cov="unscaled")[1][0, 0]
    return Estimate(slope[0], np.sqrt(max(least, scattered[0, 0])))
