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


def centre_history(steps, seed, rates, centre, signs=(1, 1, 1)):
    """A chain with the weight r g/s, where |P| is otherwise uniform from 0 to 1, sorted by its Z(3) sectors.

    Each sector has a rate r and an average sign s, and g is the centre factor. Within a sector the steps are
    independent, and so are their plaquettes.
    """
    rng, draws = np.random.default_rng([seed, 2]), 40 * steps
    sectors, turns = rng.integers(3, size=draws), np.exp(2j * np.pi * np.arange(3) / 3)
    loops = rng.random(draws) * np.exp(1j * rng.uniform(-0.5, 0.5, draws)) * turns[sectors]
    images = np.exp(2 * centre * (loops * turns[:, None]).real)
    chances = np.divide(rates, signs)[sectors] * images[0] / images.sum(axis=0)
    chosen = rng.choice(draws, steps, p=chances / chances.sum())
    chosen = chosen[np.argsort(sectors[chosen], kind="stable")]
    phase = np.where(rng.uniform(-1, 1, steps) < np.take(signs, sectors[chosen]), 1, -1) + 0j
    size = np.abs(loops[chosen])
    columns = {"phase": 1, "ratio_up": size**3, "ratio_down": 1 + size, "condensate": size}
    history = hmc_history(steps, seed, 0.5) | {name: factor * phase for name, factor in columns.items()}
    floors = dict.fromkeys(["floor", "floor_up", "floor_down"], np.full(steps, 1e-9))
    return history | floors | {"polyakov": loops[chosen]}
