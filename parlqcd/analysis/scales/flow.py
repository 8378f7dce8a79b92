"""The scales t₀ and w₀, and the topological susceptibility, from the gradient flow."""

from dataclasses import dataclass
from functools import partial
from math import nan, sqrt
from typing import Any

import numpy as np

from parlqcd.analysis.derived import Averages, average_of, function_of
from parlqcd.analysis.phase_averages import History
from parlqcd.columns import FLOW

#: t²E has this value at t₀ (Lüscher, arXiv:1006.4518), and t d(t²E)/dt at w₀² (BMW, arXiv:1203.4469).
LEVEL = 0.3


@dataclass(frozen=True)
class FlowCurve:
    """The mean energy densities at the flow `times`, and ⟨Q²⟩ at the last one."""

    times: np.ndarray
    energy: Averages
    energy_plaquette: Averages
    charge_squared: Averages

    @classmethod
    def of(cls, measured: History, phase: np.ndarray) -> "FlowCurve | None":
        """From steps that have all flowed through the same times. None if their phase has no signal."""
        times = measured[FLOW + "time"][~np.isnan(measured[FLOW + "time"][:, 0])][0]
        times = times[~np.isnan(times)]
        clover, plaquette, charge = (
            measured[FLOW + name][:, : len(times)] for name in ("energy", "energy_plaquette", "charge")
        )
        one, two, three = (average_of(values, phase) for values in (clover, plaquette, charge[:, -1] ** 2))
        return cls(times, one, two, three) if one and two and three else None

    def scales(self) -> dict[str, Averages]:
        """They are NaN if the flow has not reached them."""
        return {
            name: function_of(partial(scale, self.times), [self.energy]) for name, scale in SCALES.items()
        }

    def as_json(self) -> dict[str, Any]:
        energies = {name: getattr(self, name).as_json() for name in ("energy", "energy_plaquette")}
        return {"time": self.times.tolist(), **energies}


def t0(times: np.ndarray, energy: np.ndarray) -> float:
    """The first time at which t²E reaches the level."""
    return _first_crossing(times, times**2 * energy)


def w0(times: np.ndarray, energy: np.ndarray) -> float:
    """The root of the first time at which t d(t²E)/dt does."""
    return sqrt(_first_crossing(times, times * _spline(times, times**2 * energy)(times, 1)))


SCALES = {"t0": t0, "w0": w0}


def _first_crossing(times: np.ndarray, values: np.ndarray) -> float:
    return float(min(_spline(times, values).solve(LEVEL, extrapolate=False), default=nan))


def _spline(times: np.ndarray, values: np.ndarray) -> Any:
    from scipy.interpolate import CubicSpline

    return CubicSpline(times, values)
