"""The panels of the flow, of the effective masses, and of the energies of cold matter."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from parlqcd.analysis.curves.energies import Energy
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.scales.flow import LEVEL, FlowCurve
from parlqcd.analysis.scales.masses import Hadron
from parlqcd.analysis.scales.scales import Scales
from parlqcd.report.figures.drawing import GREY, MARKERS, Panel
from parlqcd.report.figures.symbols import symbol, typeset

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HADRONS = {"pion": r"$\pi$", "rho": r"$\rho$", "nucleon": "$N$"}
#: An effective mass with a larger relative error would only stretch the axis.
_NOISY = 0.3


def scale_panels(scales: Scales) -> dict[str, Panel]:
    """By name, those that the run has measured for."""
    panels: dict[str, Panel] = (
        {"effective_masses": partial(_masses, scales.hadrons)} if scales.hadrons else {}
    )
    return panels | ({"flow": partial(_flow, scales.flow)} if scales.flow else {})


def draw_energies(energies: Sequence[Energy], axes: "Axes") -> None:
    """(F(B) − F(0))/T against N_t, and the line whose slope is the energy."""
    several = len({energy.curves[-1].label for energy in energies}) > 1
    for number, energy in enumerate(energies):
        line, colour = energy.line, f"C{number % 10}"
        words = [*[energy.curves[-1].label] * several, f"B = {energy.baryon_number}"]
        label = f"{typeset(', '.join(words))}: $aE$ = {line.slope}"
        marker = MARKERS[number % len(MARKERS)]
        values, errors = _numbers(energy.free_energies)
        axes.errorbar(energy.time_extents, values, errors, fmt=marker, label=label, color=colour)
        ends = np.array([line.first, energy.time_extents[-1]])
        axes.plot(ends, line.intercept + line.slope.value * ends, linewidth=0.9, color=colour)
    axes.set_xticks(sorted({extent for energy in energies for extent in energy.time_extents}))
    axes.set(xlabel="$N_t = 1/aT$", ylabel=symbol("free_energy"))


def _masses(hadrons: Sequence[Hadron], axes: "Axes") -> None:
    """A band shows the fitted mass over the times of its fit."""
    for number, hadron in enumerate(hadrons):
        (times, masses), colour = hadron.effective_mass, f"C{number}"
        values, errors = _numbers(masses.estimates)
        values[errors > _NOISY * values] = np.nan
        label = _HADRONS[hadron.name] + (f": $am$ = {hadron.fit.estimate}" if hadron.fit else "")
        axes.errorbar(
            times, values, errors, fmt=MARKERS[number], color=colour, markersize=4, capsize=2, label=label
        )
        if fit := hadron.fit:
            value, error = fit.estimate.value, fit.estimate.error
            axes.fill_between([fit.first, fit.last], value - error, value + error, color=colour, alpha=0.3)
    axes.set(xlabel="$t/a$", ylabel=r"$am_\mathrm{eff}$")


def _flow(flow: FlowCurve, axes: "Axes") -> None:
    for energy, label, colour in (flow.energy, "clover", "C3"), (flow.energy_plaquette, "plaquette", "C4"):
        values, errors = flow.times**2 * _numbers(energy.estimates)
        axes.plot(flow.times, values, color=colour, linewidth=1.2, label=f"$E$ from the {label}")
        axes.fill_between(flow.times, values - errors, values + errors, color=colour, alpha=0.3, linewidth=0)
    axes.axhline(LEVEL, color=GREY, linestyle="--", linewidth=0.9)
    axes.set(xlabel="flow time $t/a^2$", ylabel=r"$t^2\langle E\rangle$")


def _numbers(results: Sequence[Estimate]) -> np.ndarray:
    """The values, and the errors."""
    return np.reshape([(one.value, one.error) for one in results], (-1, 2)).T
