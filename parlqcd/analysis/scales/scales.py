"""All that a run says through its flow and its hadrons."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import hypot, isfinite, prod
from typing import Any

import numpy as np

from parlqcd.analysis import health
from parlqcd.analysis.derived import Averages, average_of, function_of
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.phase_averages import History
from parlqcd.analysis.scales.flow import SCALES, FlowCurve
from parlqcd.analysis.scales.masses import Fit, Hadron
from parlqcd.columns import FLOW, HADRONS, PARTNERS, SETUP

_TOPOLOGY = "topological_susceptibility"
_NO_SIGNAL = "the average phase has no signal on the steps that measured it"
#: The names of the columns and results that come with each of these columns.
_NAMES = {
    FLOW + "time": r"t0|w0|flow|flow_(time|energy|energy_plaquette|charge)(_\d+)?",
    SETUP: rf"({'|'.join(HADRONS)})(_mass|_\d+)?|pion_over_rho|correlators|{SETUP}|{PARTNERS}",
}


def is_used(name: str, columns: Iterable[str]) -> bool:
    """Whether a history with these `columns` has, or can have, a column or a result of this name here."""
    return any(re.fullmatch(_NAMES[column], name) for column in columns if column in _NAMES)


@dataclass
class Scales:
    """The `results` in lattice units, the curves that they come from, and what is amiss with them."""

    flow: FlowCurve | None = None
    hadrons: list[Hadron] = field(default_factory=list)
    results: dict[str, Estimate] = field(default_factory=dict)
    withheld: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, measured: History, size: Sequence[int]) -> "Scales":
        """From the measured steps on a lattice of this `size`."""
        scales, phase = cls(), measured.get("phase", np.ones(len(measured["plaquette"])))
        if steps := scales._like_the_last(measured, FLOW + "time", "the flow", "other flow times"):
            scales._add_flow(FlowCurve.of(steps, phase), prod(size))
        if steps := scales._like_the_last(measured, SETUP, "the hadrons", "other quarks or sources"):
            scales._add_hadrons(steps, phase)
        return scales

    def as_json(self) -> dict[str, Any]:
        fields = {"flow": self.flow.as_json()} if self.flow else {}
        return fields | ({"correlators": {h.name: h.as_json() for h in self.hadrons}} if self.hadrons else {})

    def _like_the_last(self, measured: History, column: str, subject: str, others: str) -> History | None:
        """The columns that come with this one, on the steps where it is as in the last measurement."""
        if column not in measured:
            return None
        settings = np.nan_to_num(measured[column].reshape(len(measured[column]), -1), nan=-1)
        if not (made := settings[:, 0] >= 0).any():
            return None
        alike = (settings == settings[made][-1]).all(axis=1)
        if left := made.sum() - alike.sum():
            self.warnings.append(
                f"gaps in {subject}: {left} of {made.sum()} measurements had {others} than the last, and are "
                "left out"
            )
        names = (name for name in measured if is_used(name, [column]))
        return {name: np.where(alike, measured[name].T, np.nan).T for name in names}

    def _add_flow(self, flow: FlowCurve | None, volume: int) -> None:
        if not flow:
            self.withheld |= dict.fromkeys([*SCALES, _TOPOLOGY], _NO_SIGNAL)
            return
        self.flow = flow
        found = flow.scales() | {
            _TOPOLOGY: function_of(lambda square: square / volume, [flow.charge_squared])
        }
        for name, result in found.items():
            if isfinite(result.values):
                (self.results[name],) = result.estimates
            else:
                self.withheld[name] = (
                    f"the flow does not reach it; raise measure.flow_time from {flow.times[-1]:g}"
                )
        self._check_length(
            "the flow", flow.energy, [self.results[name] for name in found if name in self.results]
        )

    def _add_hadrons(self, steps: History, phase: np.ndarray) -> None:
        fits = {}
        for name in HADRONS:
            # A time that some steps could not resolve would have the mean of the larger values alone.
            values = steps[name].copy()
            values[:, np.isnan(values[~np.isnan(steps[SETUP])]).any(axis=0)] = np.nan
            if not (correlator := average_of(values, phase)):
                self.withheld[f"{name}_mass"] = _NO_SIGNAL
                continue
            self.hadrons.append(hadron := Hadron(name, correlator, bool(np.nanmax(steps[PARTNERS]))))
            if fit := hadron.fit:
                fits[name], self.results[f"{name}_mass"] = fit, fit.estimate
            else:
                self.withheld[f"{name}_mass"] = (
                    "its effective mass has no plateau; that needs more measurements, a longer time extent, "
                    "or another measure.source_radius"
                )
        if {"pion", "rho"} <= fits.keys():
            self.results["pion_over_rho"] = _ratio(fits["pion"], fits["rho"])
        if self.hadrons:
            self._check_length("the hadrons", self.hadrons[0].correlator, [f.estimate for f in fits.values()])

    def _check_length(self, subject: str, averages: Averages, results: Sequence[Estimate]) -> None:
        slowest = max(results, key=lambda result: np.nan_to_num(result.tau_int), default=Estimate(0.0))
        self.warnings += health.few_values(subject, averages.steps, slowest)


def _ratio(one: Fit, other: Fit) -> Estimate:
    (ratio,) = function_of(np.divide, [one.mass, other.mass]).estimates
    further = (ratio.value * fit.further_error / float(fit.mass.values) for fit in (one, other))
    return Estimate(ratio.value, hypot(ratio.error, *further), ratio.tau_int)
