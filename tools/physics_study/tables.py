"""The study's tables, in Markdown."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.driver.results import summarize_folder
from parlqcd.io.store import read_run
from tools.physics_study.runs import SCAN, VOLUMES, processor_seconds
from tools.validation.same_fields import compare


def _row(*cells: object) -> str:
    return "| " + " | ".join("no signal" if cell is None else str(cell) for cell in cells) + " |"


def _header(*names: str) -> str:
    return _row(*names) + "\n" + "|---" * len(names) + "|"


def scan(output: Path) -> Iterator[str]:
    yield _header("β", "B", "μ_B/T", "⟨phase⟩", "Gauge acceptance", "Seconds a step", "R_B", "R_{B+1}")
    for name, keys in SCAN.items():
        found, ratios = summarize_folder(output / name), compare(output / name)
        seconds = processor_seconds(output / name) / found.steps
        physics = keys["action.beta"], keys["projection.baryon_number"], found.mu_baryon, found.phase
        yield _row(*physics, f"{found.acceptance['gauge']:.2f}", f"{seconds:.2f}", ratios.here, ratios.above)


def volumes(output: Path) -> Iterator[str]:
    results = "Plaquette", r"⟨\|P\|⟩", "μ_B/T", "⟨phase⟩"
    yield _header("Run", "Steps", *results, "Gauge, noise acceptance", "Seconds a step", "τ_int", "Cost")
    trend = []
    for name, keys in VOLUMES.items():
        found, extent = summarize_folder(output / name), keys["lattice.size"][0]
        assert found.phase
        # Before reweighting, whose noise would hide the autocorrelation.
        tau = gamma.mean(read_run(output / name).history["plaquette"][-found.steps :]).tau_int
        seconds = processor_seconds(output / name) / found.steps
        cost = f"{seconds * 2 * tau / found.phase.value**2:.3g}" if found.plaquette else None
        plain = name.endswith("plain")
        yield _row(
            f"{extent}³×4" + ", plain" * plain,
            found.steps,
            *(found.plaquette, found.polyakov_abs, found.mu_baryon, found.phase),
            "{gauge:.2f}, {noise:.2f}".format(**found.acceptance),
            *(f"{seconds:.2f}", f"{tau:.1f}", cost),
        )
        if not plain:
            trend.append((extent**3, seconds, seconds * 2 * tau, found.phase.value, found.phase.error))
    volume, seconds, independent, phase, error = np.array(trend).T
    yield f"\nSeconds a step ∝ V₃^{_exponent(volume, seconds)}"
    yield f"Seconds a step × 2τ_int ∝ V₃^{_exponent(volume, independent)}"
    seen = phase > 2 * error
    yield f"⟨phase⟩ ∝ V₃^{_exponent(volume[seen], phase[seen], (error / phase)[seen])} ({seen.sum()} boxes)"
    ratios = compare(output / "vol/L6")
    yield f"6³×4, noisy over exact: R_B {ratios.here}, R_{{B+1}} {ratios.above}"
    yield f"6³×4, one exact weight: {ratios.seconds_exact:.1f} s"


def _exponent(volume: np.ndarray, values: np.ndarray, errors: np.ndarray | None = None) -> Estimate:
    """The slope in a double-logarithmic fit. Without relative `errors`, its error is from the scatter."""
    weights, covariance = (None, True) if errors is None else (1 / errors, "unscaled")
    slope, variance = np.polyfit(np.log(volume), np.log(values), 1, w=weights, cov=covariance)
    return Estimate(slope[0], np.sqrt(variance[0, 0]))
