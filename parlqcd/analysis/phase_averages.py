"""Averages from a chain that samples the modulus of a weight, such as R̂_B, and carries its phase."""

from collections.abc import Mapping
from math import log

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.columns import OWN

History = Mapping[str, np.ndarray]

#: The columns that hold the phase already, and the numerical errors, which are in the same units.
PHASED = (
    "phase",
    "ratio_up",
    "ratio_down",
    "static_quark",
    "static_antiquark",
    "condensate",
    "condensate_powers",
)
FLOORS = "floor", "floor_up", "floor_down"

# In errors above zero: below the first there is no signal, and below the second a linearised error is rough.
SIGNAL, CLEAR_SIGNAL = 2, 4
# The numerical floor as a share of an average: where it matters if it exceeds the error, where it matters
# in any case, and where the average means nothing.
FLOOR_NOTICED, FLOOR_LARGE, FLOOR_FATAL = 0.01, 0.1, 0.5
IMPRECISE = "is limited by numerical error"
#: A ratio of two sectors needs the fields of both. The phase is the sign problem itself.
TRY_A_WINDOW = (
    ", or make a new run with both B in one window, from projection.baryon_number to projection.up_to"
)
_EASIER = ", or make a new run with heavier quarks, fewer time slices or a smaller volume"


def observables(history: History) -> dict[str, np.ndarray]:
    """The measured series. All are centre invariant, because the weight is only right for those."""
    loops = {name: history[name] for name in ("plaquette", "rectangle") if name in history}
    return loops | {"polyakov_abs": np.abs(history["polyakov"])}


def reweight(history: History, warnings: list[str], baryon_number: int | None = None) -> dict[str, Estimate]:
    """⟨phase⟩ and, if it has a signal, ⟨O⟩ = ⟨O Re phase⟩/⟨Re phase⟩. `warnings` gains what is amiss."""
    weight = history["phase"].real
    phase = gamma.mean(weight)
    # The modulus of the column is the step's centre weight, in a window times the share of this B.
    results = {"phase": gamma.ratio(weight, history["share"]) if "share" in history else phase}
    if "share" in history and np.allclose(weight, history["share"], rtol=1e-9, atol=0):
        results["phase"] = gamma.mean(np.ones(len(weight)))  # The ratio would show its rounding.
    if "floor" in history and not _above_floor("R_B", phase, history["floor"], warnings):
        return results
    if not _has_signal("the average phase", results["phase"], "reweighted average", warnings):
        return results
    results |= {name: gamma.ratio(series * weight, weight) for name, series in observables(history).items()}
    results |= occasional(history, history["phase"]) | _static_sources(history, weight)
    results |= _next_sector(history, warnings) if "ratio_up" in history else {}
    # At B = 0 the sector below is the one above.
    if baryon_number and "ratio_down" in history:
        z = sector_below(history, floor_down(history, baryon_number), warnings)
        results |= {"mu_down": Estimate(log(z.value), z.error / z.value, z.tau_int)} if z else {}
    return results


def average(values: np.ndarray, phase: np.ndarray, phased: bool = False) -> Estimate | None:
    """⟨Re(O·phase)⟩/⟨Re phase⟩ over the steps whose value is not NaN, unless their phase has no signal.

    The `values` are O, or if they are `phased`, O·phase.
    """
    steps = np.flatnonzero(~np.isnan(values))
    products, weight = values if phased else values * phase, phase.real[steps]
    if len(steps) < len(values) and not (len(steps) and gamma.mean(weight).exceeds(0, SIGNAL)):
        return None
    return gamma.in_steps(gamma.ratio(products.real[steps], weight), steps)


def occasional(history: History, phase: np.ndarray) -> dict[str, Estimate]:
    """The averages of what not every step need have measured: the condensate and a user's observables."""
    found = {
        name: average(values, phase, name in PHASED) for name, values in occasional_columns(history).items()
    }
    return {name: result for name, result in found.items() if result}


def occasional_columns(history: History) -> dict[str, np.ndarray]:
    """The columns of those measurements, by the names of their results."""
    own = {name: values for name, values in own_columns(history).items() if values.ndim == 1}
    return ({"condensate": history["condensate"]} if "condensate" in history else {}) | own


def own_columns(history: History) -> dict[str, np.ndarray]:
    """A user's numbers and arrays, by their names."""
    return {name.removeprefix(OWN): history[name] for name in history if name.startswith(OWN)}


def _static_sources(history: History, weight: np.ndarray) -> dict[str, Estimate]:
    """F/T = −ln(⟨P R_{3B−1}⟩/⟨R_{3B}⟩) of a static quark, and likewise an antiquark, given a signal."""
    names = [name for name in ("static_quark", "static_antiquark") if name in history]
    loops = {name: gamma.ratio(history[name].real, weight) for name in names}
    return {name: _minus_log(loop) for name, loop in loops.items() if loop.exceeds(0, SIGNAL)}


def _minus_log(z: Estimate) -> Estimate:
    return Estimate(-log(z.value), z.error / z.value, z.tau_int)


def _next_sector(history: History, warnings: list[str]) -> dict[str, Estimate]:
    """Z_{B+1}/Z_B = ⟨Re R̂_{B+1}/|R̂_B|⟩/⟨Re phase⟩, and μ_B/T = −ln(Z_{B+1}/Z_B)."""
    above = history["ratio_up"].real
    if not _above_floor("R_{B+1}", gamma.mean(above), history["floor_up"], warnings):
        return {}
    z = gamma.ratio(above, history["phase"].real)
    if not _has_signal("Z_{B+1}/Z_B", z, "mu_B/T", warnings):
        return {"z_ratio": z}
    return {"z_ratio": z, "mu_baryon": _minus_log(z)}


def sector_below(history: History, floors: np.ndarray, warnings: list[str]) -> Estimate | None:
    """Z_{B−1}/Z_B, if it stands above its noise and its numerical error `floors`."""
    below, found = history["ratio_down"].real, list[str]()
    z = gamma.ratio(below, history["phase"].real)
    usable = _above_floor("R_{B-1}", gamma.mean(below), floors, found)
    usable = usable and _has_signal("Z_{B-1}/Z_B", z, "mu_{B-1}/T of this run", found)
    warnings += [text for text in found if text not in warnings]
    return z if usable else None


def floor_down(history: History, baryon_number: int) -> np.ndarray:
    """The numerical error of R̂_{B−1} over |R̂_B|. For steps that have not recorded it, an upper estimate.

    Towards B = 0 the relative error of a sector falls, and away from it the absolute one. R_{−1} = R_1*.
    """
    estimated = history["floor_up" if baryon_number == 0 else "floor"]
    if baryon_number > 0:
        estimated = estimated * np.abs(history["ratio_down"])
    recorded = history.get("floor_down", estimated)
    return np.where(np.isnan(recorded), estimated, recorded)


def _has_signal(name: str, estimate: Estimate, dependent: str, warnings: list[str]) -> bool:
    advice = TRY_A_WINDOW if name.startswith("Z") else _EASIER
    if not estimate.exceeds(0, SIGNAL):
        warnings.append(
            f"no signal: {name}, {estimate}, is compatible with zero or negative, "
            f"so no {dependent} is given; raise run.steps{advice}"
        )
        return False
    if not estimate.exceeds(0, CLEAR_SIGNAL):
        warnings.append(
            f"weak signal: {name}, {estimate}, is within {CLEAR_SIGNAL} errors of zero, "
            f"so the error of any {dependent} is rough"
        )
    return True


def _above_floor(name: str, average: Estimate, floors: np.ndarray, warnings: list[str]) -> bool:
    """Whether an average is more than numerical error. That error need not cancel between steps."""
    floor, size = floors.mean(), abs(average.value)
    if floor <= FLOOR_NOTICED * size or floor <= min(average.error, FLOOR_LARGE * size):
        return True
    # An average that its statistical error hides is small by chance, and says nothing of the floor.
    if floor < average.error and size <= SIGNAL * average.error:
        return True
    usable = bool(floor < FLOOR_FATAL * size)
    warnings.append(
        f"{name} {IMPRECISE}: its average is {average} and its numerical error "
        f"{floor:.2g}, in units of |R_B|, so results that depend on it "
        f"{'may be biased' if usable else 'are withheld'}; "
        "make a new run with a lower projection.accuracy or |B|"
    )
    return usable
