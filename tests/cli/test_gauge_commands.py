import numpy as np
import pytest

from parlqcd.cli.main import main
from parlqcd.io.formats import FORMATS
from tests.cli.runs import chain_of
from tests.conftest import DATA
from tests.processes import assert_refused, call, call_json
from tests.results.folders import command


@pytest.mark.slow
@pytest.mark.parametrize("format", FORMATS)
def test_convert_writes_a_runs_latest_configuration(finished, tmp_path, format):
    assert (
        call_json("convert", finished, tmp_path / "U", "--format", format.upper(), ranks=2)["format"]
        == format
    )
    found, history = call_json("inspect", tmp_path / "U"), chain_of(finished)
    assert (found["format"], found["lattice"]) == (format, [2, 2, 2, 4])
    assert found["plaquette"] == pytest.approx(history["plaquette"][-1], abs=1e-6)
    assert complex(*found["polyakov"]) == pytest.approx(history["polyakov"][-1], abs=1e-6)
    assert complex(*found["metadata"]["phase"]) == history["phase"][-1]


def test_inspect_a_bare_file(gauge_files):
    path = gauge_files / "ildg_bare_4x4x4x4"
    found = call_json("inspect", path, "--lattice", "4x4x4x4", ranks=2)
    assert found["checksum"] == "absent"
    assert f"{found['plaquette']:.8f}"[:-1] in call("inspect", path, "--lattice", "4x4x4x4").stdout


def test_inspect_gives_the_rectangle(reference, capsys):
    expected = reference["clover"]["b16.nersc"]["rectangle"]
    assert command(capsys, "inspect", DATA / "b16.nersc")["rectangle"] == pytest.approx(expected, abs=1e-11)
    assert main(["inspect", str(DATA / "b16.nersc")]) == 0
    assert f"rectangle {expected:.12g}" in " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_trlog_noisy_agrees_with_exact(finished):
    common = ["trlog", finished, "--kappa", "0.15", "--angles", "4"]
    exact, noisy = call_json(*common, "--method", "exact"), call_json(*common, "--noises", "64", ranks=2)
    np.testing.assert_allclose(noisy["theta"], np.arange(4) * np.pi / 2)
    assert np.all(
        np.abs(np.subtract(noisy["difference"], exact["difference"])) <= 4 * np.array(noisy["error"]) + 1e-9
    )


@pytest.mark.slow
def test_wrong_arguments(finished, tmp_path):
    assert_refused(call("trlog", finished, "--kappa", "nan", "--angles", "4", ranks=2), "kappa")
    assert_refused(call("trlog", finished, "--kappa", "0.1", "--angles", "0"), "angles")
    assert_refused(call("convert", finished, tmp_path / "U"), "--format")
    assert_refused(call("inspect", finished, "--lattice", "4x4x4x4"), "holds a 2x2x2x4")
    assert_refused(call("convert", finished, tmp_path / "no" / "U.nersc", ranks=2), "cannot write", status=1)
