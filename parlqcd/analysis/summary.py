"""A run's results, for people, programs and notebooks (see docs/analysis.md)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from math import isfinite
from typing import Any

import numpy as np

from parlqcd.analysis import gamma, health
from parlqcd.analysis.branch_point import ruled_by_root
from parlqcd.analysis.derived import Averages, average_of
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.fluctuations import fluctuations
from parlqcd.analysis.labels import FLUCTUATIONS, flagged, label, own_label
from parlqcd.analysis.phase_averages import (
    IMPRECISE,
    History,
    observables,
    occasional,
    occasional_columns,
    own_columns,
    reweight,
)
from parlqcd.analysis.scales.scales import Scales
from parlqcd.columns import OWN

#: The results that only some histories have, and the column that each needs.
_NEEDS = (("z_ratio", "ratio_up"), ("mu_baryon", "ratio_up"), ("condensate", "condensate"))
_STATIC = "static_quark", "static_antiquark"
#: The attributes of a `Summary` whose names are no fields of its JSON.
_PARTS = "scales", "arrays"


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
    #: (F(B) − F(B−1))/T, from this run alone.
    mu_down: Estimate | None = None
    condensate: Estimate | None = None
    static_quark: Estimate | None = None
    static_antiquark: Estimate | None = None
    exp_minus_dh: Estimate | None = None
    #: The averages of a user's observables.
    own: dict[str, Estimate] = field(default_factory=dict)
    #: Susceptibilities and Binder cumulants, by names such as "plaquette_binder".
    fluctuations: dict[str, Estimate] = field(default_factory=dict)
    time_by_part: dict[str, float] = field(default_factory=dict)
    #: Why a result that applies is not given.
    withheld: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: What the flow and the hadrons give, and the averages of a user's arrays.
    scales: Scales = field(default_factory=Scales)
    arrays: dict[str, Averages] = field(default_factory=dict)

    @property
    def results(self) -> dict[str, Estimate]:
        """The averages that there are, by name."""
        plain = {name: value for name, value in vars(self).items() if isinstance(value, Estimate)}
        return plain | self.scales.results | self.own

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The averages and their fluctuations."""
        return self.results | self.fluctuations

    def as_json(self) -> dict[str, Any]:
        """The fields that apply, as strict JSON."""
        plain = {
            name: value for name, value in vars(self).items() if name not in ("own", "fluctuations", *_PARTS)
        }
        plain = {name: value for name, value in plain.items() if value not in (None, {})}
        plain |= self.scales.as_json() | {name: array.as_json() for name, array in self.arrays.items()}
        return plain | {name: result.as_json() for name, result in self.estimates.items()}

    def __str__(self) -> str:
        return "\n\n".join([self.overview(), *self.remarks()])

    def overview(self) -> str:
        """How the chain has run, and the table of results."""
        return "\n\n".join(filter(None, ["\n".join(self._facts()), "\n".join(self._table())]))

    def remarks(self) -> list[str]:
        """A paragraph on what is withheld, and one of warnings, if there are any."""
        return list(filter(None, [flagged("withheld", self.reasons()), flagged("warning", self.warnings)]))

    def reasons(self) -> list[str]:
        """A sentence for each reason to withhold results."""
        return [
            f"{', '.join(label(name) for name in self.withheld if self.withheld[name] == why)}: {why}"
            for why in dict.fromkeys(self.withheld.values())
        ]

    def _facts(self) -> list[str]:
        rows = {"measured steps": str(self.steps)}
        if self.acceptance:
            rows["acceptance"] = ", ".join(f"{name} {share:.2f}" for name, share in self.acceptance.items())
        if total := self.seconds_per_step:
            shares = {part: seconds / total for part, seconds in self.time_by_part.items()}
            parts = ", ".join(f"{part} {share:.0%}" for part, share in shares.items() if share >= 0.005)
            rows["seconds a step"] = f"{total:.3g}  ({parts})"
        return [f"{name:<18}{text}" for name, text in rows.items()]

    def _table(self) -> list[str]:
        headings = list(FLUCTUATIONS.values()) if self.fluctuations else []
        rows = [["", "average(error)", "tau_int", *headings]] if self.results else []
        for name, result in self.results.items():
            beside = (str(self.fluctuations.get(f"{name}_{kind}", "")) for kind in FLUCTUATIONS)
            tau_int = f"{result.tau_int:.1f}" if isfinite(result.tau_int) else "?"
            rows.append([(own_label if name in self.own else label)(name), str(result), tau_int, *beside])
        return [
            f"{name + ' ':<18}{value:<20}{tau_int:>7}    {''.join(cell.ljust(18) for cell in rest)}".rstrip()
            for name, value, tau_int, *rest in rows
        ]


def summarize(
    history: History, thermalization: int, size: Sequence[int] = (), baryon_number: int | None = None
) -> Summary:
    """Analyse the steps that follow the first `thermalization`.

    Fluctuations need the lattice `size`, and F(B) − F(B−1) needs the `baryon_number`.
    """
    measured = {name: np.asarray(column)[thermalization:] for name, column in history.items()}
    steps = len(measured.get("plaquette", ()))
    if steps == 0:
        done = len(history.get("plaquette", ()))
        return Summary(
            0, warnings=[f"no measured steps yet: thermalization is at {done} of {thermalization}"]
        )

    warnings: list[str] = []
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        results = _averages(measured, warnings, baryon_number)
        withheld, plaquette = _withheld(measured, results, warnings, baryon_number), results.get("plaquette")
        spreads = (
            _fluctuations(measured, size, withheld) if size and plaquette and plaquette.error > 0 else {}
        )
        warnings += ruled_by_root(measured, results)
        warnings += health.too_short(measured, results)
        for name, values in occasional_columns(measured).items():
            warnings += health.few_measurements(name, values, results[name]) if name in results else ()
        for name, series in observables(measured).items():
            warnings += health.drifting(name, series)
    accepted = health.acceptances(measured)
    for name, series in accepted.items():
        warnings += health.stuck(name, series)
    if "exp_minus_dh" in results:
        warnings += health.inexact(steps, results["exp_minus_dh"], projected="phase" in measured)

    own = {name: results.pop(name) for name in list(results) if OWN + name in measured}
    scales = Scales.of(measured, size)
    return Summary(
        steps=steps,
        seconds_per_step=float(measured["seconds"].mean()),
        acceptance={name: float(series.mean()) for name, series in accepted.items()},
        own=own,
        fluctuations=spreads,
        time_by_part=_time_by_part(measured),
        arrays=_arrays(measured, withheld, warnings),
        scales=scales,
        withheld=withheld | scales.withheld,
        warnings=[*warnings, *scales.warnings],
        **results,
    )


def is_reserved(name: str) -> bool:
    """Whether the results have, or can have, a field of this name."""
    return (
        name in {one.name for one in fields(Summary)} - set(_PARTS) or name.rpartition("_")[2] in FLUCTUATIONS
    )


def _arrays(measured: History, withheld: dict[str, str], warnings: list[str]) -> dict[str, Averages]:
    phase, found = measured.get("phase", np.ones(len(measured["plaquette"]))), {}
    for name, values in own_columns(measured).items():
        if values.ndim == 1:
            continue
        if "plaquette" not in withheld and (averages := average_of(values, phase)):
            found[name] = averages
            if len(averages.steps) < len(values):
                warnings += health.few_values(name, averages.steps, averages.estimates[0])
        else:
            withheld[name] = "it has no values, or the average phase has no signal on their steps"
    return found


def _fluctuations(measured: History, size: Sequence[int], withheld: dict[str, str]) -> dict[str, Estimate]:
    found = {name: spread.estimate for name, spread in fluctuations(measured, size, withheld).items()}
    for name in (name for name in found if name.startswith("condensate")):
        steps = np.flatnonzero(np.isfinite(measured["condensate_powers"][:, 0]))
        found[name] = gamma.in_steps(found[name], steps)
    return found


def _withheld(
    measured: History, results: dict[str, Estimate], warnings: list[str], baryon_number: int | None
) -> dict[str, str]:
    """Why each result is missing that the history has the column for. The warnings have the figures."""
    needs = [*_NEEDS, *((name, name) for name in _STATIC)]
    needs += [("mu_down", "ratio_down")] * bool(baryon_number)
    columns = occasional_columns(measured)
    names = [
        *observables(measured),
        *(n for n, c in needs if c in measured and np.isfinite(measured[c]).any()),
        *(name for name in columns if OWN + name in measured),
    ]

    def reason(name: str) -> str:
        if "phase" in measured and "plaquette" not in results:
            sector, average = "R_B", "the average phase"
        elif name in ("z_ratio", "mu_baryon"):
            sector, average = "R_{B+1}", label("z_ratio")
        elif name == "mu_down":
            sector, average = "R_{B-1}", "Z_{B-1}/Z_B"
        elif name in columns and np.isnan(columns[name]).all():
            return "it is NaN on all measured steps"
        elif name in columns and not np.isinf(columns[name]).any() and "phase" in measured:
            return "the average phase has no signal on the steps that measured it"
        else:
            return "its exponential has no signal" if name in _STATIC else "it is not a finite number"
        lost = any(text.startswith(f"{sector} {IMPRECISE}") and "withheld" in text for text in warnings)
        return f"{sector} {IMPRECISE}" if lost else f"{average} has no signal"

    return {name: reason(name) for name in names if name not in results}


def _averages(measured: History, warnings: list[str], baryon_number: int | None) -> dict[str, Estimate]:
    if "phase" in measured:
        results = reweight(measured, warnings, baryon_number)
    else:
        results = {name: gamma.mean(series) for name, series in observables(measured).items()}
        results |= occasional(measured, np.ones(len(measured["plaquette"])))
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
