"""`trlog` with a clover term and any number of flavours, against dense matrices."""

import numpy as np
import pytest

import parlqcd
from parlqcd.io.formats import write_gauge
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from tests import oracle
from tests.conftest import DATA
from tests.results.folders import command

PUBLIC, SIZE = "ildg_cl2qcd_4x4x4x4", (2, 2, 2, 4)


@pytest.fixture(params=["b16.nersc", PUBLIC])
def clover(request, reference):
    """The start of a command, and the values that it must give."""
    folder = request.getfixturevalue("gauge_files") if request.param == PUBLIC else DATA
    case = reference["clover"][request.param]
    return ["trlog", folder / request.param, "--kappa", case["kappa"], "--csw", case["csw"]], case


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    path, links = tmp_path_factory.mktemp("small") / "U.nersc", oracle.random_links(SIZE, roughness=0.2)
    write_gauge(path, "nersc", Lattice(SIZE, Communicator()), links, {"csw": 1.5, "flavours": 3})
    return path


def test_the_exact_values(clover, capsys):
    words, case = clover
    found = command(capsys, *words, "--method=exact", "--absolute", "--flavours=3")
    assert found["trlog"] == pytest.approx(case["trlog"], abs=1e-8)
    found = command(capsys, *words, "--method=exact", "--angles=12")
    np.testing.assert_allclose(found["difference"], case["difference"], rtol=0, atol=1e-8)


def test_the_noisy_difference_of_three_flavours(clover, capsys):
    words, case = clover
    found = command(capsys, *words, "--angles=4", "--flavours=3", "--noises=16")
    expected, error = 1.5 * np.array(case["difference"][::3]), np.array(found["error"])
    assert np.all(np.abs(found["difference"] - expected) <= 4 * error)
    assert 4 * error[2] < abs(expected[2]) / 3, "two flavours could pass"


def test_the_noisy_trace(clover, capsys):
    words, case = clover
    found = command(capsys, *words, "--absolute", "--noises=16", "--powers=2")
    assert abs(found["trlog"] - case["trlog"]) < 4 * found["error"] < 5


@pytest.mark.parametrize("baryons", ["1", "4"])
@pytest.mark.slow
def test_the_weight_of_four_flavours(baryons, reference, gauge_files, capsys):
    case = reference["projection"][PUBLIC]
    words = ["trlog", gauge_files / PUBLIC, "--baryons", baryons]
    words += [f"--{name}={case[name]}" for name in ("kappa", "csw", "flavours")]
    expected, exact = case["R"][baryons], command(capsys, *words, "--method=exact")
    assert {name: exact[name] for name in expected} == pytest.approx(expected, abs=1e-7)
    noisy = command(capsys, *words, "--samples=8")
    ratio = np.exp(expected["log_modulus"] - noisy["log_modulus"] + 1j * (expected["angle"] - noisy["angle"]))
    assert abs(ratio - 1) < 4 * noisy["relative_error"] < 1


@pytest.mark.slow
@pytest.mark.parametrize("flavours", [1, 5])
def test_an_odd_number_of_flavours(flavours, small, capsys, tmp_path):
    file, theta = parlqcd.read_configuration(small), 2 * np.pi * np.arange(24) / 24
    x = flavours / 2 * oracle.difference(file.links, 0.12, theta, csw=1.5)
    keys = {"csw": 1.5, "flavours": flavours, "method": "exact", "plot": tmp_path / "x.svg"}
    np.testing.assert_allclose(parlqcd.trlog_difference(file, 0.12, 24, **keys).difference, x, atol=1e-10)
    assert f"= 1.5, $N_f$ = {flavours}" in (tmp_path / "x.svg").read_text()
    options = "--kappa=0.12", "--csw=1.5", f"--flavours={flavours}", "--baryons=1", "--method=exact"
    found = command(capsys, "trlog", small, *options)
    expected = np.mean(np.exp(x - 3j * theta))
    assert np.exp(found["log_modulus"] + 1j * found["angle"]) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("options", "taken"), [([], ["csw", "flavours"]), (["--csw=0"], ["flavours"])])
def test_a_note_says_what_is_taken_from_the_file(options, taken, small, capsys):
    (note,) = command(capsys, "trlog", small, "--kappa=0.12", "--method=exact", "--angles=2", *options)[
        "notes"
    ]
    assert [name for name in ("kappa", "csw", "flavours") if name in note] == taken


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--angles=2 --csw=-1", "csw must be"),
        ("--absolute --flavours=9", "flavours must be"),
        ("--baryons=1 --flavours=1.5", "flavours must be"),
        ("--baryons=17 --flavours=1", "at most 16,"),
        ("--baryons=49 --flavours=3", "at most 48,"),
    ],
)
def test_wrong_arguments(options, cause, small, capsys):
    assert cause in command(capsys, "trlog", small, "--kappa=0.12", *options.split(), status=2)
