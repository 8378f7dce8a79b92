"""Made-up chains whose answers are known."""

import numpy as np
from scipy.signal import lfilter


def ar1(rng, steps, tau_int):
    """x_{i+1} = a x_i + √(1 − a²) η_i: mean 0, variance 1 and τ_int = (1 + a)/(2(1 − a))."""
    a = (2 * tau_int - 1) / (2 * tau_int + 1)
    return lfilter([np.sqrt(1 - a**2)], [1, -a], rng.normal(size=steps), zi=[a * rng.normal()])[0]


def hmc_history(steps, seed=1, tau_int=2):
    rng = np.random.default_rng(seed)
    accepted = rng.random(steps) < 0.8
    return {
        "plaquette": 0.5 + 0.01 * ar1(rng, steps, tau_int),
        "polyakov": (0.2 + 0.02 * ar1(rng, steps, tau_int))
        * np.exp(2j * np.pi * rng.integers(3, size=steps) / 3),
        "delta_h": rng.normal(0.4**2 / 2, 0.4, steps),
        "hmc_accepted": accepted,
        "gauge_accepted": accepted | (np.arange(steps) == 1),
        "iterations": np.full(steps, 100),
        "seconds": np.full(steps, 0.5),
        "seconds_io": np.full(steps, 0.125),
        "seconds_kernel": np.full(steps, 0.25),
    }


def projected_history(steps, seed=1, spread=1.0):
    """The angle is s·x, with x the plaquette's unit Gaussian, and the plaquette gains 0.01 x².

    ⟨cos sx⟩ = e^{−s²/2} and ⟨x² cos sx⟩ = (1 − s²) e^{−s²/2}, so ⟨plaquette⟩ = 0.5 + 0.01 (1 − s²).
    Likewise Z_{B+1}/Z_B = ⟨0.05 cos(sx/2)⟩/⟨cos sx⟩ = 0.05 e^{3s²/8}.
    """
    history = hmc_history(steps, seed)
    x = (history["plaquette"] - 0.5) / 0.01
    return history | {
        "plaquette": history["plaquette"] + 0.01 * x**2,
        "noise_accepted": np.arange(steps) % 10 > 0,
        "phase": np.exp(1j * spread * x),
        "log_weight": np.zeros(steps),
        "ratio_up": 0.05 * np.exp(0.5j * spread * x),
        "ratio_down": np.full(steps, 20 + 0j),
        "floor": np.full(steps, 1e-3),
        "floor_up": np.full(steps, 5e-5),
    }


def scan_history(steps, seed, mu, mu_below, correlation=0.8):
    """A chain with these μ_B/T and μ_{B−1}/T, whose errors are about equal and have this `correlation`."""
    history, rng = projected_history(steps, seed, spread=0.5), np.random.default_rng([seed, 1])
    x, y = ar1(rng, steps, 1.5), ar1(rng, steps, 1.5)
    y = correlation * x + np.sqrt(1 - correlation**2) * y
    return history | {
        "ratio_up": np.exp(-mu) * history["phase"] * (1 + 0.1 * x),
        "ratio_down": np.exp(mu_below) * history["phase"] * (1 - 0.1 * y),
        "floor": np.full(steps, 1e-5),
        "floor_up": np.full(steps, 1e-5 * np.exp(-mu)),
    }
