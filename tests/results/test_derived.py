"""Functions of averages, on chains whose answers are known."""

import numpy as np
import pytest

import parlqcd
from tests.analysis.histories import hmc_history, projected_history
from tests.results.folders import write_run

HMC = {"run.algorithm": "hmc"}


def test_it_gives_what_analyze_does_over_replicas(tmp_path):
    for seed in 2, 1:
        write_run(tmp_path / f"r{3 - seed}", projected_history(2000, seed, 0.3), {"run.seed": seed})
    (point,) = parlqcd.analyze(tmp_path)["curves"][0]["points"]
    stacked = np.concatenate([parlqcd.history(tmp_path / name)["plaquette"] for name in ("r1", "r2")])
    for name, function, columns in (
        ("mu_baryon", lambda z: -np.log(z), ["ratio_up"]),
        ("plaquette", lambda p: p, [stacked]),
        (
            "plaquette_susceptibility",
            lambda p, q: 32 * (q - p**2),
            ["plaquette", lambda h: h["plaquette"] ** 2],
        ),
    ):
        found = parlqcd.derived(tmp_path, function, *columns)
        assert found["value"] == pytest.approx(point[name]["value"], rel=1e-6)
        assert found["error"] == pytest.approx(point[name]["error"], rel=0.02)


def test_arrays_go_in_and_come_out_and_their_correlation_counts(tmp_path):
    history = hmc_history(3000)
    values = np.outer(history["plaquette"], [1, 2, 4]) + np.array([0, 0, 1])
    values[::3] = np.nan
    write_run(tmp_path, history | {"own_c": values}, HMC)
    mean = parlqcd.average(tmp_path, "c_0")
    found = parlqcd.derived(tmp_path, lambda c: [c[1] / c[0], c[2] / c[0]], "c")
    assert found["value"] == pytest.approx([2, 4 + 1 / mean["value"]])
    assert found["error"] == pytest.approx([0, mean["error"] / mean["value"] ** 2], rel=1e-4, abs=1e-9)
    assert parlqcd.analyze(tmp_path)["c"]["error"][0] == pytest.approx(mean["error"])
    late = parlqcd.derived(tmp_path, lambda c: c[0], values, skip=1000)
    assert late == pytest.approx(parlqcd.average(tmp_path, "c_0", skip=1000))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.log,), "at least one column"),
        (("plaquette", np.log), "needs a function"),
        ((np.log, "plaquete"), "has no column"),
        ((np.log, np.ones(7)), "has 7 rows"),
        ((np.log, "polyakov"), "centre images"),
        ((np.log, lambda steps: steps["ratio_up"]), "holds the phase already"),
        ((lambda p: 1j * p, "plaquette"), "must return real numbers"),
    ],
)
def test_what_would_be_wrong_is_refused(tmp_path, arguments, words):
    with pytest.raises(parlqcd.InputError, match=words):
        parlqcd.derived(write_run(tmp_path, projected_history(500)), *arguments)
