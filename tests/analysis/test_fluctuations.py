"""Susceptibilities, Binder cumulants, free energies and peaks, on made-up chains whose answers are known."""

import numpy as np
import pytest

from parlqcd.analysis.curves import Curve, Point, Study
from parlqcd.analysis.curves.json_fields import fields_of
from parlqcd.analysis.fluctuations import fluctuations
from parlqcd.analysis.replicas import Replica, at_place, merge
from parlqcd.analysis.summary import summarize
from parlqcd.report.figures.curves import study_sheet
from parlqcd.report.tables.curves import as_text
from tests.analysis.histories import ar1, hmc_history

SIZE = (4, 4, 4, 2)


def close(found, expected, within):
    assert abs(found.value - expected) < 4 * found.error < within


def test_they_carry_the_phase():
    # For a unit Gaussian x and the phase e^{isx}, ⟨x²⟩ = 1 − s² and ⟨x⁴⟩ = 3 − 6s² + s⁴.
    history, s = hmc_history(100_000), 0.5
    x = (history["plaquette"] - 0.5) / 0.01
    found = summarize(history | {"phase": np.exp(1j * s * x)}, 0, SIZE).fluctuations
    close(found["plaquette_susceptibility"], 128e-4 * (1 - s**2), 128e-4 * s**2 / 2)
    close(found["plaquette_binder"], (3 - 6 * s**2 + s**4) / (1 - s**2) ** 2, 0.2)
    close(found["polyakov_abs_susceptibility"], 64 * 0.02**2, 0.003)


@pytest.mark.slow
def test_their_errors_are_the_scatter_of_many_chains():
    # An exponential distribution is skewed, so the error of its mean enters: its cumulant is 9.
    rng, pulls = np.random.default_rng(1), []
    for _ in range(100):
        history = hmc_history(20_000) | {"plaquette": rng.exponential(size=20_000).clip(max=4)}
        found = summarize(history, 0, SIZE).fluctuations
        pulls.append([(one.value, one.error) for one in list(found.values())[:2]])
    values, errors = np.transpose(pulls, (2, 0, 1))
    np.testing.assert_allclose(values.std(axis=0) / errors.mean(axis=0), 1, atol=4 / np.sqrt(200))


def test_the_condensate_says_why_a_cumulant_is_withheld():
    history = hmc_history(2000)
    powers = (3 + history["plaquette"][:, None]) ** np.arange(5.0) + 0j
    history |= {"condensate": powers[:, 1], "condensate_powers": powers}
    found = summarize(history, 0, SIZE).fluctuations
    assert found["condensate_binder"].value == pytest.approx(found["plaquette_binder"].value, rel=1e-4)
    few = summarize(history | {"condensate_powers": powers[:, :3]}, 0, SIZE)
    assert "condensate_susceptibility" in few.fluctuations
    assert "condensate_noises = 4" in few.withheld["condensate_binder"]
    powers[7, 4] = np.nan
    assert "rounding" in summarize(history, 0, SIZE).withheld["condensate_binder"]


BARYONS = np.arange(10)
#: Two phases, each with ln Z_B/Z_0 = −B²/2χ. The dense one is less likely at B = 0 by e^{−gap}.
CHI = np.array([1.0, 4.0])


def exact_free_energy(gap):
    z = np.exp(-np.outer(1 / (2 * CHI), BARYONS**2) - [[0], [gap]])
    return -np.log(z.sum(axis=0) / z[:, 0].sum())


def window_curve(seed, gap=3.0, steps=4000, kappa=0.15, jump=0.0):
    rng, free = np.random.default_rng(seed), exact_free_energy(gap)
    terms = np.exp(free - np.outer(1 / (2 * CHI), BARYONS**2) - [[0], [gap]])
    totals = terms[:, :-1].sum(axis=1)
    dense = ar1(rng, steps, 3) > np.quantile(rng.normal(size=10**6), totals[0] / totals.sum())
    shares = (terms / totals[:, None])[dense.astype(int)] * (1 + 0.3 * rng.normal(size=(steps, len(BARYONS))))
    history = hmc_history(steps, seed) | {
        "polyakov": 0.1 + 0.1 * dense + 0.01 * rng.normal(size=steps) + 0j,
        "plaquette": hmc_history(steps, seed)["plaquette"] + jump * dense,
        "phase": np.ones(steps, complex),
        "window_phase": shares[:, :-1] + 0j,
        "window_ratio_up": shares[:, 1:] * np.exp(-np.diff(free)) + 0j,
        "window_floor_up": np.zeros((steps, len(BARYONS) - 1)),
    }
    chain, points = Replica("chain", seed, history, 0, size=SIZE), []
    for baryons in BARYONS[:-1].tolist():
        points.append(Point(baryons, replicas := at_place([chain], baryons), merge(replicas)))
    physics = {"lattice.size": SIZE, "action.kappa": kappa, "projection.window": (0, 8)}
    return Curve(f"kappa = {kappa}", physics, points)


def test_a_window_gives_the_free_energy_the_s_shape_and_the_peak():
    curve, free = window_curve(1), exact_free_energy(3.0)
    for baryons in range(1, 10):
        close(curve.free_energy[baryons], free[baryons], 0.5)
    assert (curve.fall.start, curve.fall.end, curve.fall.significant) == (2.5, 3.5, True)
    # The common tangent of B²/2 and 3 + B²/8 has the slope √2, and the phases are equally likely at B = √8.
    assert curve.maxwell.mu.value == pytest.approx(np.sqrt(2), abs=0.05)
    assert curve.peak.baryon_number.value == pytest.approx(np.sqrt(8), abs=0.2)
    assert fields_of(curve)["peak_of"] == "polyakov_abs_susceptibility"
    assert "S shape: mu_B/T falls by" in as_text(Study("", [curve]))
    assert "susceptibility of plaquette peaks at B = 2." in as_text(Study("", [window_curve(1, jump=0.1)]))
    flat = window_curve(1, gap=-3.0)
    assert (flat.maxwell, flat.peak, flat.fall.significant) == (None, None, False)


@pytest.mark.slow
def test_the_errors_of_a_window_allow_for_its_one_chain():
    curves = [window_curve(seed, steps=1500) for seed in range(60)]
    found = [[curve.free_energy[6], curve.maxwell.mu, curve.peak.mu_baryon] for curve in curves]
    values, errors = (
        np.array([[getattr(one, part) for one in row] for row in found]) for part in ("value", "error")
    )
    np.testing.assert_allclose(values.std(axis=0) / errors.mean(axis=0), 1, atol=4 / np.sqrt(120))


def test_the_boundary_has_a_point_for_each_curve():
    curves = [window_curve(2, gap, 1500, kappa) for gap, kappa in ((3.0, 0.15), (4.0, 0.14))]
    (axes,) = study_sheet(Study("", curves)).figure("boundary").axes
    (drawn,) = axes.containers
    np.testing.assert_allclose(
        drawn[0].get_xydata().astype(float), [[2**0.5, 0.15], [(8 / 3) ** 0.5, 0.14]], rtol=0.06
    )


def test_no_impossible_or_empty_number_is_given():
    """Short chains with a sign problem, whose cumulants scatter far below 1 and whose variances below 0."""
    reasons, given = set(), 0
    for seed in range(200):
        history, withheld = hmc_history(300, seed), {}
        x = (history["plaquette"] - 0.5) / 0.01
        found = fluctuations(history | {"phase": np.exp(1j * x * (0.4 + seed / 300))}, SIZE, withheld)
        assert len(found) + len(withheld) == 4
        for name, result in found.items():
            assert result.value > max(2 * result.estimate.error, name.endswith("binder"))
        reasons, given = reasons | set(withheld.values()), given + ("plaquette_binder" in found)
    assert given > 20
    assert reasons == {"it has no signal", "it needs a susceptibility with a clear signal"}


def test_two_sharp_peaks_have_the_least_cumulant_and_less_is_withheld():
    history = hmc_history(2000) | {"plaquette": 0.5 + 0.1 * (-1.0) ** np.arange(2000)}
    assert fluctuations(history, SIZE, {})["plaquette_binder"].value == pytest.approx(1)
    history["plaquette"][:2], withheld = (0.2, 0.8), {}
    phase = np.where(np.arange(2000) < 2, -1 + 0j, 1)
    assert "plaquette_binder" not in fluctuations(history | {"phase": phase}, SIZE, withheld)
    assert "below 1" in withheld["plaquette_binder"]
