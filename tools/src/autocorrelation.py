"""The autocorrelation time by which algorithms are compared."""

from math import sqrt

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.io.store import Run


def plaquette_tau(run: Run) -> Estimate:
    """τ_int of the plaquette before reweighting, whose noise would hide it.

    The error is Madras and Sokal's, for a window of 5τ.
    """
    series = run.history["plaquette"][run.input["run"]["thermalization"] :]
    tau = gamma.mean(series).tau_int
    return Estimate(tau, tau * sqrt(2 * (10 * tau + 1) / len(series)))
