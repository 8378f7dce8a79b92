"""A run's results, for people, programs and notebooks (see docs/analysis.md)."""

import textwrap
from dataclasses import dataclass, field
from math import isfinite
from typing import Any

import numpy as np

from parlqcd.analysis import gamma, health
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.phase_averages import History, condensate, observables, reweight

# Plain ASCII, which every terminal and batch log can show.
LABELS = {
    "plaquette": "plaquette",
    "rectangle": "rectangle",
    "polyakov_abs": "|Polyakov loop|",
    "phase": "phase",
    "z_ratio": "Z_{B+1}/Z_B",
    "mu_baryon": "mu_B/T",
    "condensate": "condensate",
    "static_quark": "F_quark/T",
    "static_antiquark": "F_antiquark/T",
    "exp_minus_dh": "exp(-dH)",
}


@dataclass(frozen=True)
class Summary:
    """Averages over the measured steps. A result that does not apply, or has no signal, is None."""

    steps: int
    seconds_per_step: float | None = None
    acceptance: dict[str, float] = field(default_factory=dict)
    plaquette: Estimate | None = None
    rectangle: Estimate | None = None
    polyakov_abs: Estimate | None = None
    phase: Estimate | None = None
    z_ratio: Estimate | None = None
    mu_baryon: Estimate | None = None
    condensate: Estimate | None = None
    static_quark: Estimate | None = None
    static_antiquark: Estimate | None = None
    exp_minus_dh: Estimate | None = None
    time_by_part: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def results(self) -> dict[str, Estimate]:
        """The averages that there are, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Estimate)}

    def as_json(self) -> dict[str, Any]:
        """The fields that apply, as strict JSON."""
        fields = {name: value for name, value in vars(self).items() if value not in (None, {})}
        return fields | {name: result.as_json() for name, result in self.results.items()}

    def __str__(self) -> str:
        paragraphs = [self._overview(), self._table(), self._warnings()]
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)

    def _overview(self) -> list[str]:
        rows = {"measured steps": str(self.steps)}
        if self.acceptance:
            rows["acceptance"] = ", ".join(f"{name} {share:.2f}" for name, share in self.acceptance.items())
        if total := self.seconds_per_step:
            parts = ", ".join(f"{part} {seconds / total:.0%}" for part, seconds in self.time_by_part.items())
            rows["seconds a step"] = f"{total:.3g}  ({parts})"
        return [f"{label:<18}{text}" for label, text in rows.items()]

    def _table(self) -> list[str]:
        rows = [f"{'':<18}{'average(error)':<20}{'tau_int':>7}"] if self.results else []
        for name, result in self.results.items():
            tau_int = f"{result.tau_int:.1f}" if isfinite(result.tau_int) else "?"
            rows.append(f"{LABELS[name]:<18}{result!s:<20}{tau_int:>7}")
        return rows

    def _warnings(self) -> list[str]:
        return [textwrap.fill(f"warning: {text}", 100, subsequent_indent=" " * 9) for text in self.warnings]


def summarize(history: History, thermalization: int) -> Summary:
    """Analyse the steps that follow the first `thermalization`."""
    measured = {name: np.asarray(column)[thermalization:] for name, column in history.items()}
    steps = len(measured.get("plaquette", ()))
    if steps == 0:
        done = len(history.get("plaquette", ()))
        return Summary(
            0, warnings=[f"no measured steps yet: thermalization is at {done} of {thermalization}"]
        )

    warnings: list[str] = []
    with np.errstate(invalid="ignore", over="ignore"):
        results = _averages(measured, warnings)
        warnings += health.too_short(measured, results)
        for name, series in observables(measured).items():
            warnings += health.drifting(name, series)
    accepted = health.acceptances(measured)
    for name, series in accepted.items():
        warnings += health.stuck(name, series)
    if "exp_minus_dh" in results:
        warnings += health.inexact(steps, results["exp_minus_dh"], projected="phase" in measured)

    return Summary(
        steps=steps,
        seconds_per_step=float(measured["seconds"].mean()),
        acceptance={name: float(series.mean()) for name, series in accepted.items()},
        time_by_part=_time_by_part(measured),
        warnings=warnings,
        **results,
    )


def _averages(measured: History, warnings: list[str]) -> dict[str, Estimate]:
    if "phase" in measured:
        results = reweight(measured, warnings)
    else:
        results = {name: gamma.mean(series) for name, series in observables(measured).items()}
        results |= condensate(measured, np.ones(len(measured["plaquette"])))
    if "delta_h" in measured:
        # A trajectory that blew up, ΔH = NaN, is rejected like one with ΔH = ∞.
        results["exp_minus_dh"] = gamma.mean(np.exp(-np.nan_to_num(measured["delta_h"], nan=np.inf)))

    if broken := [name for name, result in results.items() if not isfinite(result.value)]:
        warnings.append(f"not a finite number, and left out: {', '.join(broken)}")
        results = {name: result for name, result in results.items() if name not in broken}
    if not measured["gauge_accepted"][1:].any() or np.ptp(measured["plaquette"]) == 0:
        warnings.append("errors are unknown: all measured steps have the same gauge field")
        results = {name: Estimate(result.value) for name, result in results.items()}
    return results


def _time_by_part(measured: History) -> dict[str, float]:
    """Mean seconds a step in each timed part, the largest first, and then the rest as "other"."""
    timed = [name for name in measured if name.startswith("seconds_")]
    parts = {name.removeprefix("seconds_"): float(measured[name].mean()) for name in timed}
    rest = max(0.0, float(measured["seconds"].mean()) - sum(parts.values())) + parts.pop("other", 0.0)
    return dict(sorted(parts.items(), key=lambda part: -part[1])) | {"other": rest}
