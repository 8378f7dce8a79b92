"""Every method against the exact results of the model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.polynomial import polynomial

from parlqcd.analysis.grand.methods.canonical import Canonical
from parlqcd.analysis.grand.methods.fugacity import Fugacity
from parlqcd.analysis.grand.methods.imaginary import Imaginary
from parlqcd.analysis.grand.methods.multi import Multi
from parlqcd.analysis.grand.methods.taylor import Taylor
from parlqcd.analysis.grand.point import Fault
from parlqcd.errors import InputError
from tests.analysis.grand import model
from tests.analysis.grand.model import assert_agrees, ensemble, pool

COUNT = 6000
PRECISION = {"baryon_number": 0.012, "plaquette": 0.01, "polyakov_abs": 0.006, "phase": 0.005}
noise = pytest.mark.parametrize("noises", [0, 6], ids=["exact", "noisy"])


@cache
def at_zero(noises):
    return ensemble(1, COUNT, noises=noises)


def check(method, mu, beta=0.0):
    point, expected = method.at(mu), model.exact(beta, mu)
    assert not point.faults
    for name, precision in PRECISION.items():
        assert_agrees(point.results[name], expected[name], precision)
    assert_agrees(method.z_ratio, model.z_ratio(beta), 0.04 * model.z_ratio(beta))
    return point


@noise
@pytest.mark.parametrize(("method", "mu"), [(Fugacity, 1.5), (Fugacity, -1.0), (Multi, 1.5), (Taylor, 0.8)])
def test_from_zero(method, mu, noises):
    check(method(pool(at_zero(noises))), mu)


def test_at_zero_mu_nothing_is_reweighted():
    for method in (Fugacity, Multi, Taylor):
        point = method(pool(at_zero(0))).at(0)
        assert point.results["plaquette"].value == pytest.approx(at_zero(0).columns["plaquette"].mean())
        assert point.results["baryon_number"].value == pytest.approx(0, abs=1e-14)
        assert (point.results["phase"].value, point.effective_samples) == (1, pytest.approx(COUNT))


@noise
def test_centre_images_only_remove_variance(noises):
    averaged, plain = (Multi(pool(at_zero(noises), centre=on)).at(1).results for on in (True, False))
    assert_agrees(plain["baryon_number"], model.exact(0, 1)["baryon_number"], 0.02)
    assert averaged["baryon_number"].error < plain["baryon_number"].error


def test_a_chain_held_in_one_centre_sector_loses_nothing():
    held = ensemble(1, COUNT)
    turn = np.exp(-2j * np.pi / 3 * np.round(np.angle(held.columns["polyakov"]) * 1.5 / np.pi))
    held.columns["harmonics"][...] *= turn[:, None, None] ** np.arange(1, 17)
    assert Fugacity(pool(held)).z_ratio.value == pytest.approx(Fugacity(pool(at_zero(0))).z_ratio.value)


@noise
def test_sectors(noises):
    rows = Fugacity(pool(at_zero(noises))).tables()["sectors"]
    for b in (1, 2):
        z, weight = model.z_ratio(0, b), model.sector_weight(0, b).real
        assert_agrees(rows[b]["z"], z, 0.06 * z)
        assert_agrees(rows[b]["asymmetry"], 0, 0.06 * z)
        assert_agrees(rows[b]["plaquette"], weight @ model.CENTRE / weight.sum() / 6, 0.02)
        assert_agrees(rows[b - 1]["mu_baryon"], np.log(model.z_ratio(0, b - 1) / z), 0.05)


@noise
def test_taylor_coefficients(noises):
    rows, mus = Taylor(pool(at_zero(noises))).tables()["coefficients"], np.linspace(0, 0.6, 9)
    log_z = polynomial.polyfit(mus**2, [np.log(model.weight(0, mu).sum().real) for mu in mus], 6)
    plaquette = polynomial.polyfit(mus**2, [model.exact(0, mu)["plaquette"] for mu in mus], 6)
    assert [row["order"] for row in rows] == [0, 2, 4, 6]
    for n in (1, 2, 3):
        assert_agrees(rows[n]["log_z"], log_z[n], 0.25 * abs(log_z[n]))
        assert_agrees(rows[n]["plaquette"], plaquette[n], 0.25 * abs(plaquette[n]))


def test_taylor_is_the_expansion_of_the_direct_sum():
    """On the same samples they differ by the eighth order alone."""
    taylor, direct = Taylor(pool(at_zero(0))), Multi(pool(at_zero(0)))
    for name, power in {"baryon_number": 7, "plaquette": 8, "phase": 8}.items():
        near, far = (
            taylor.at(mu).results[name].value - direct.at(mu).results[name].value for mu in (0.2, 0.4)
        )
        assert far / near == pytest.approx(2**power, rel=0.1)


@noise
def test_imaginary(noises):
    angles = (0.25, -0.5, 0.8 + 2 * np.pi / 3, np.pi / 3)
    method = Imaginary(pool(*(ensemble(2 + i, COUNT // 3, 0, t, noises) for i, t in enumerate(angles))))
    assert_agrees(check(method, 1.0).results["baryon_number_fit"], model.exact(0, 1.0)["baryon_number"], 0.03)
    for row in method.tables()["angles"]:
        z = [model.weight(0, 3j * (row["theta"] + step)).sum().real for step in (1e-4, -1e-4)]
        assert_agrees(row["density"], -np.log(z[0] / z[1]) / 6e-4, 0.01)


@noise
def test_several_couplings(noises):
    runs = [
        ensemble(7, COUNT // 2, -0.7, 0, noises),
        ensemble(8, COUNT // 2, 0.6),
        ensemble(9, COUNT // 2, 0, 0.7),
    ]
    method = Multi(pool(*runs, beta=0.2))
    check(method, 1.5, 0.2)
    assert model.lee_yang_zero(0).real - model.lee_yang_zero(2).real > 0.04
    for mu in (0, 2):
        results, zero = method.at(mu).results, model.lee_yang_zero(mu)
        assert_agrees(results["lee_yang_real"], zero.real, 0.012)
        assert_agrees(results["lee_yang_imaginary"], zero.imag, 0.012)


def test_beta_multiplies_the_whole_gauge_action():
    """The model's s = 6(c₀P + 2h₁R) is shared out between P and R, so that neither alone is the action."""
    c1, runs = -0.331, []
    for seed, beta in ((7, -0.7), (8, 0.6), (9, 0.0)):
        run = ensemble(seed, COUNT // 2, beta)
        s, scatter = run.columns["plaquette"], np.random.default_rng(seed + 100).normal(0, 0.1, COUNT // 2)
        loops = {"plaquette": (s - 2 * c1 * (3 * s + scatter)) / (1 - 8 * c1), "rectangle": 3 * s + scatter}
        runs.append(replace(run, c1=c1, columns=run.columns | loops))
    results, expected = Multi(pool(*runs, beta=0.2)).at(1.5).results, model.exact(0.2, 1.5)
    assert_agrees(results["baryon_number"], expected["baryon_number"], PRECISION["baryon_number"])
    assert_agrees(results["rectangle"], 3 * expected["plaquette"], 3 * PRECISION["plaquette"])
    assert_agrees(results["lee_yang_real"], model.lee_yang_zero(1.5).real, 0.012)
    assert_agrees(results["lee_yang_imaginary"], model.lee_yang_zero(1.5).imag, 0.012)


@pytest.mark.parametrize("baryon_numbers", [(0, 1, 2, 3, 4), (1, 1, -3)])
def test_a_canonical_scan(baryon_numbers):
    method = Canonical([model.canonical_run(i, COUNT, b) for i, b in enumerate(baryon_numbers)])
    point, expected = method.at(1.5), model.exact(0, 1.5)
    assert not point.faults
    for name in ("baryon_number", "plaquette", "polyakov_abs"):
        assert_agrees(point.results[name], expected[name], 1.5 * PRECISION[name])
    assert_agrees(method.z_ratio, model.z_ratio(0), 0.04 * model.z_ratio(0))
    assert Fault.SECTORS in method.at(8).faults


def test_a_scan_stops_at_a_gap_and_at_mixed_sectors():
    runs = [
        model.canonical_run(1, 500, 0),
        model.canonical_run(2, 500, 1, sectors=4),
        model.canonical_run(3, 500, 5),
    ]
    assert "ends at B = 1" in Canonical(runs).warnings[0]
    with pytest.raises(InputError, match="B = 0 or 1"):
        Canonical(runs[2:])


def test_a_scan_links_its_sectors_from_both_sides():
    zero, one = (model.canonical_run(b, 2000, b) for b in (0, 1))
    errors = [Canonical(runs).z_ratio for runs in ([zero], [one], [zero, one])]
    lower, upper, both = (z.value / z.error for z in errors)
    assert both == pytest.approx(np.hypot(lower, upper), rel=0.1)
    assert both > 1.1 * max(lower, upper)
    doubled = one.history | {"ratio_down": 2 * one.history["ratio_down"]}
    assert "neighbours disagree" in Canonical([zero, replace(one, history=doubled)]).warnings[0]
    stuck = replace(one, history=doubled | {"gauge_accepted": np.arange(2000) < 1000})
    assert Canonical([zero, stuck]).z_ratio.value == pytest.approx(errors[0].value)
