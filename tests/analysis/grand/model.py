"""A model that can be solved: one Polyakov loop U with heavy quarks, and two phases.

    det(μ) = [det(1 + h e^{μ/3} U) det(1 + h e^{−μ/3} U†)]^n,
    e^{−S_g} = e^{βs} × Haar × Gauss(s ∓ GAP/2).

The phases differ in s and in n, so the transition moves with μ. Exact results come from the determinant
itself, never from its harmonics. There is one site, and so the plaquette is s/6.
"""

from functools import cache

import numpy as np

from parlqcd.analysis.grand.ensemble import Ensemble
from parlqcd.analysis.grand.methods.canonical import CanonicalRun
from parlqcd.analysis.grand.pool import Pool
from parlqcd.trlog.stochastic_series import MOST_FURTHER, series_of_stored_noises

H, GAP, GRID = 0.12, 5.0, 36
_first, _second, _phase = np.indices((GRID, GRID, 2)).reshape(3, -1)
EIGENVALUES = np.exp(2j * np.pi / GRID * np.stack([_first, _second, -_first - _second], axis=1))
HAAR = np.prod(np.abs(EIGENVALUES - np.roll(EIGENVALUES, 1, axis=1)) ** 2, axis=1)
QUARKS, CENTRE = np.where(_phase, 8, 6), GAP * (_phase - 0.5)
POLYAKOV = EIGENVALUES.mean(axis=1)


def weight(beta, mu):
    """On the grid, with s integrated out, up to e^{β²/2}."""
    forward, backward = 1 + H * np.exp(mu / 3) * EIGENVALUES, 1 + H * np.exp(-mu / 3) / EIGENVALUES
    return HAAR * np.exp(beta * CENTRE) * np.prod(forward * backward, axis=1) ** QUARKS


@cache
def sector_weight(beta, baryon_number):
    phi = 2 * np.pi * np.arange(72) / 24
    return np.mean([weight(beta, 1j * angle) * np.exp(-1j * baryon_number * angle) for angle in phi], axis=0)


def z_ratio(beta, baryon_number=1):
    return (sector_weight(beta, baryon_number).sum() / sector_weight(beta, 0).sum()).real


def exact(beta, mu):
    w, step = weight(beta, mu), 1e-4
    slope = (weight(beta, mu + step) - weight(beta, mu - step)).sum() / (2 * step)
    return {
        "baryon_number": (slope / w.sum()).real,
        "plaquette": ((w @ CENTRE / w.sum()).real + beta) / 6,
        "polyakov_abs": (w @ np.abs(POLYAKOV) / w.sum()).real,
        "phase": w.sum().real / np.abs(w).sum(),
    }


def lee_yang_zero(mu):
    """Where the two phases cancel."""
    low, high = weight(0, mu).real.reshape(-1, 2).sum(axis=0)
    return (np.log(low / high) + 1j * np.pi) / GAP


def _draw(rng, probability, beta, count):
    places = rng.choice(len(HAAR), count, p=probability / probability.sum())
    plaquette = (CENTRE[places] + beta + rng.normal(size=count)) / 6
    return places, {"plaquette": plaquette, "polyakov": POLYAKOV[places]}


def ensemble(seed, count, beta=0.0, theta=0.0, noises=0, spread=0.35, harmonics=16):
    """Independent samples. Each noise misses h_w by about spread·H^{w−1}."""
    rng, w = np.random.default_rng(seed), np.arange(1, harmonics + 1)
    places, columns = _draw(rng, weight(beta, 3j * theta).real, beta, count)
    c = (-QUARKS[:, None] * (-H) ** w / w * np.sum(EIGENVALUES[..., None] ** w, axis=1))[places, None]
    if noises:
        noise = rng.normal(size=(count, noises + MOST_FURTHER, harmonics, 2)).view(complex)[..., 0]
        c = c + spread / np.sqrt(2) * H ** (w - 1) * noise
        used = np.array([series_of_stored_noises(noises).draw(rng.random).terms for _ in range(count)])
        c[np.arange(c.shape[1]) >= used[:, None]] = np.nan
    columns |= {
        "harmonics": c,
        "harmonics_noises": np.full(count, noises),
        "harmonics_error": np.full(count, 1e-13),
    }
    return Ensemble(beta, theta, seed, np.arange(count), columns)


def pool(*ensembles, beta=0.0, **options):
    return Pool(ensembles, 1, beta, **options)


def canonical_run(seed, count, baryon_number, sectors=64):
    down, here, up = (sector_weight(0, baryon_number + step) for step in (-1, 0, 1))
    places, history = _draw(np.random.default_rng(seed), np.abs(here), 0, count)
    for name, values in {"ratio_down": down, "phase": here, "ratio_up": up}.items():
        history[name] = values[places] / np.abs(here[places])
    history |= dict.fromkeys(("floor", "floor_up"), np.full(count, 1e-12))
    return CanonicalRun(baryon_number, sectors, seed, np.arange(count), history)


def assert_agrees(found, expected, precision):
    """Within 4σ, with σ below `precision`."""
    assert abs(found.value - expected) < 4 * found.error < 4 * precision, (str(found), expected)
