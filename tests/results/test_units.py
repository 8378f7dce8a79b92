"""t₀ and w₀, physical units and energies, from runs with made-up histories."""

import csv

import numpy as np
import pytest

import parlqcd
from tests.analysis.histories import ar1, hmc_history
from tests.analysis.scales.spectra import correlator
from tests.results.folders import command, write_point, write_run

TIMES = np.arange(41) / 10
VACUUM = {"run.algorithm": "hmc", "lattice.size": [8, 8, 8, 8]}


def write_scale(folder, overrides=None, steps=400, times=TIMES, spread=0.1, seed=1):
    """t²E = 0.075 s t², with s = 1 on average. So t₀ = 2/√s and w₀² = √(2/s)."""
    rng = np.random.default_rng(seed)
    energy = 0.075 * np.outer(1 + spread * ar1(rng, steps, 2), np.ones(len(times)))
    flow = {"time": np.tile(times, (steps, 1)), "energy": energy, "energy_plaquette": energy}
    flow["charge"] = np.outer(2 * rng.normal(size=steps), np.ones(len(times)))
    masses = {"pion": 0.5, "rho": 0.8, "nucleon": 1.3}
    hadrons = {n: correlator(rng, steps, 32, m, baryon=n == "nucleon") for n, m in masses.items()}
    hadrons |= {"hadron_setup": np.ones(steps), "hadron_partners": np.zeros(steps)}
    history = hmc_history(steps, seed) | {f"flow_{name}": flow[name] for name in flow} | hadrons
    return write_run(folder, history, VACUUM | {"run.seed": seed} | (overrides or {}))


def agrees(result, value, error=None):
    assert abs(result["value"] - value) < 4 * result["error"]
    assert error is None or result["error"] == pytest.approx(error, rel=0.03)
    return True


def test_the_scales_of_a_flow_and_the_masses(tmp_path):
    found = parlqcd.analyze(write_scale(tmp_path))
    error = found["flow"]["energy"]["error"][0] / 0.075
    assert agrees(found["t0"], 2, error)
    assert agrees(found["w0"], 2**0.25, 2**0.25 * error / 4)
    assert agrees(found["topological_susceptibility"], 4 / 8**4)
    assert agrees(found["pion_over_rho"], 0.5 / 0.8)
    assert agrees(found["nucleon_mass"], 1.3)
    assert found["correlators"]["pion"]["fit"]["last"] == 16


def test_a_scale_that_the_flow_does_not_reach_is_withheld(tmp_path):
    found = parlqcd.analyze(write_scale(tmp_path, times=TIMES[:18]))
    assert "w0" in found
    assert "raise measure.flow_time from 1.7" in found["withheld"]["t0"]


def test_replicas_with_other_flow_times_are_not_mixed(tmp_path):
    write_scale(tmp_path / "a", times=TIMES[:31] / 2)
    alone = parlqcd.analyze(write_scale(tmp_path / "b", seed=2))
    (point,) = parlqcd.analyze(tmp_path)["curves"][0]["points"]
    assert point["t0"] == alone["t0"]
    assert "gaps in the flow: 400 of 800" in "".join(point["warnings"])


@pytest.mark.slow
def test_units_carry_the_error_of_the_scale(tmp_path, capsys):
    scale = write_scale(tmp_path / "scale", spread=0.5)
    for baryons in range(3):
        write_point(tmp_path / "curve" / str(baryons), baryons, 3.0 + baryons, baryons + 1)
    files = [
        f"--{kind}={tmp_path}/out.{end}"
        for kind, end in (("csv", "csv"), ("plot", "png"), ("report", "html"))
    ]
    found = command(
        capsys, "analyze", tmp_path / "curve", "--scale", scale, "--w0=0.200(4)", "--mu=1", *files
    )
    (curve,), w0 = found["curves"], parlqcd.analyze(scale)["w0"]
    a, share = 0.2 / w0["value"], np.hypot(0.02, w0["error"] / w0["value"])
    temperature, point, (state,) = 197.327 / (4 * a), curve["points"][1], curve["equation_of_state"]
    for result, unit, power, given in (
        (curve["physical"]["temperature_MeV"], temperature, 1, {"value": 1, "error": 0}),
        (curve["physical"]["pion_mass_MeV"], 4 * temperature, 1, parlqcd.analyze(scale)["pion_mass"]),
        (point["physical"]["mu_baryon_MeV"], temperature, 1, point["mu_baryon"]),
        (point["physical"]["density_per_fm3"], 1 / (2 * a) ** 3, 3, {"value": 1, "error": 0}),
        (state["physical"]["pressure_MeV_per_fm3"], temperature / (4 * a) ** 3, 4, state["pressure"]),
    ):
        error = np.hypot(given["error"], power * share * given["value"])
        assert result == pytest.approx({"value": unit * given["value"], "error": unit * error}, rel=1e-6)
    row = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))[1]
    assert float(row["mu_baryon_MeV_error"]) == point["physical"]["mu_baryon_MeV"]["error"]
    assert agrees({"value": float(row["pion_over_rho"]), "error": float(row["pion_over_rho_error"])}, 0.625)
    assert "n_B [1/fm^3]" in (tmp_path / "out.html").read_text()
    one = parlqcd.analyze(tmp_path / "curve" / "1", scale=scale)["physical"]
    assert one["spacing_fm"]["value"] == pytest.approx(0.17355 / w0["value"])
    assert "mu_baryon_MeV" in one


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"action.beta": 5.3}, "action.beta is 5.3 there, and 5.2 here"),
        ({"action.kappa": 0.14}, "another action"),
        ({"action.gauge": "iwasaki"}, "another action"),
        ({"action.stout_steps": 1, "action.stout_rho": 0.1}, "and not set here"),
        ({"action.flavours": 4}, "another action"),
        ({"lattice.size": [8, 8, 8, 4]}, "has a temperature"),
    ],
)
def test_another_action_or_a_temperature_is_refused(tmp_path, overrides, words):
    run = write_point(tmp_path / "run", 1, 3.0, 1)
    with pytest.raises(parlqcd.InputError, match=words):
        parlqcd.analyze(run, scale=write_scale(tmp_path / "scale", overrides, steps=20))


def test_a_scale_needs_a_flow_and_a_size_in_fm(tmp_path):
    run, plain = (
        write_point(tmp_path / "run", 1, 3.0, 1),
        write_run(tmp_path / "plain", hmc_history(50), VACUUM),
    )
    for keys, words in (
        ({"scale": plain}, "has not measured the flow"),
        ({"scale": run}, "baryons in its box"),
        ({"w0": 0.17}, "a run for the scale"),
        ({"scale": plain, "w0": 1.7}, "w0 in fm must be"),
    ):
        with pytest.raises(parlqcd.InputError, match=words):
            parlqcd.analyze(run, **keys)


def test_the_energy_is_the_slope_of_the_cold_points(tmp_path):
    for extent, free in (4, 8.0), (8, 21.0), (12, 33.0), (16, 45.0):
        write_point(tmp_path / f"t{extent}", 0, free, extent, {"lattice.size": [2, 2, 2, extent]})
        write_point(tmp_path / f"k{extent}", 0, free, extent, {"action.kappa": 0.1 + extent / 1000})
    found = parlqcd.analyze(tmp_path, plot=tmp_path / "e.png", panel="energies", csv=tmp_path / "e.csv")
    (energy,) = found["energies"]
    assert (energy["baryon_number"], energy["time_extents"], energy["fitted_from"]) == (1, [4, 8, 12, 16], 8)
    ends = [energy["free_energy"][place]["error"] for place in (1, 3)]
    assert agrees(energy["energy"], 3, np.hypot(*ends) / 8)
    assert agrees(energy["slopes"][0], 3.25)
