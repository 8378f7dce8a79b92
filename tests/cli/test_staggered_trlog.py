"""`trlog` with staggered quarks and stout links, against dense matrices."""

import numpy as np
import pytest

import parlqcd
from parlqcd.io.formats import write_gauge
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from tests import oracle
from tests.conftest import DATA
from tests.results.folders import command

FIELD, SIZE = DATA / "b16.nersc", (2, 2, 2, 4)
STATED = {"quarks": "staggered", "mass": 0.2, "flavours": 2, "stout_steps": 1, "stout_rho": 0.1}


def options(case, *names):
    return [f"--{name.replace('_', '-')}={case[name]}" for name in (*names, "stout_steps", "stout_rho")]


@pytest.fixture(params=["thin", "stout"])
def staggered(request, reference):
    """The start of a command, and the values that it must give."""
    case = reference["quarks"]["staggered"][request.param == "stout"]
    return ["trlog", FIELD, *options(case, "mass")], case


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """One field in files that state nothing, staggered quarks and Wilson's."""
    folder, links = tmp_path_factory.mktemp("small"), oracle.random_links(SIZE, roughness=0.2)
    for name, metadata in {"bare": {}, "staggered": STATED, "wilson": {"kappa": 0.1, "flavours": 3}}.items():
        write_gauge(folder / name, "nersc", Lattice(SIZE, Communicator()), links, metadata)
    return folder


def weight(found):
    return np.exp(found["log_modulus"] + 1j * found["angle"])


def test_the_exact_values(staggered, capsys):
    words, case = staggered
    words.append("--method=exact")
    assert command(capsys, *words, "--absolute")["trlog"] == pytest.approx(case["trlog"], abs=1e-8)
    found = command(capsys, *words, "--angles=12")
    np.testing.assert_allclose(found["difference"], case["difference"], rtol=0, atol=1e-8)
    for row in case["R"]:
        found = command(capsys, *words, f"--baryons={row['baryons']}", f"--flavours={row['flavours']}")
        assert weight(found) == pytest.approx(weight(row), rel=1e-7, abs=0)


def test_the_noisy_values(staggered, capsys):
    words, case = staggered
    found = command(capsys, *words, "--absolute", "--noises=64")
    assert abs(found["trlog"] - case["trlog"]) < 4 * found["error"] < case["trlog"] / 10
    found = command(capsys, *words, "--angles=2", "--flavours=3", "--noises=32")
    expected = 0.75 * case["difference"][6]
    assert abs(found["difference"][1] - expected) < 4 * found["error"][1] < abs(expected) / 3


@pytest.mark.slow
def test_the_noisy_weights(staggered, capsys):
    words, case = staggered
    for row in case["R"]:
        found = command(capsys, *words, f"--baryons={row['baryons']}", f"--flavours={row['flavours']}")
        assert abs(weight(row) / weight(found) - 1) < 4 * found["relative_error"] < 0.4


def test_clover_quarks_on_stout_links(reference, capsys):
    case = reference["quarks"]["stout_clover"]
    words = "trlog", FIELD, *options(case, "kappa", "csw"), "--angles=6", "--method=exact"
    np.testing.assert_allclose(command(capsys, *words)["difference"], case["difference"], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("staggered", {}, STATED),
        ("staggered", {"mass": 0.3, "stout_steps": 2}, STATED | {"mass": 0.3, "stout_steps": 2}),
        ("staggered", {"stout_steps": 0}, {"mass": 0.2, "flavours": 2}),
        ("staggered", {"kappa": 0.1}, {"kappa": 0.1, "stout_steps": 1, "stout_rho": 0.1}),
        ("wilson", {"mass": 0.2}, {"quarks": "staggered", "mass": 0.2, "flavours": 4}),
    ],
)
def test_what_is_not_given_is_taken_from_the_file(name, given, meant, small):
    found, expected = (
        parlqcd.trlog_difference(small / file, angles=3, method="exact", **keys).difference
        for file, keys in ((name, given), ("bare", meant))
    )
    np.testing.assert_array_equal(found, expected)


def test_a_note_and_the_figure_name_the_quarks(small, capsys, tmp_path):
    words = "trlog", small / "staggered", "--angles=2", "--method=exact", "--plot", tmp_path / "x.svg"
    (note,) = command(capsys, *words)["notes"]
    assert all(f"{name} = {value}" in note for name, value in STATED.items())
    figure = (tmp_path / "x.svg").read_text()
    assert "$am$ = 0.2, staggered quarks, $N_f$ = 2" in figure
    assert "x(θ) = 0.5 (ln" in figure


@pytest.mark.parametrize(
    ("name", "words", "cause"),
    [
        ("bare", "--absolute", "give kappa, or mass"),
        ("wilson", "--absolute --quarks=staggered", "give mass"),
        ("staggered", "--absolute --quarks=wilson", "give kappa"),
        ("staggered", "--absolute --csw=1", "no use for csw"),
        ("bare", "--absolute --kappa=0.1 --mass=0.1", "no use for mass"),
        ("bare", "--absolute --mass=0", "mass must be"),
        ("wilson", "--absolute --stout-rho=0.1", "stout_rho needs stout_steps"),
        ("staggered", "--baryons=5", "at most 4,"),
    ],
)
def test_wrong_arguments(name, words, cause, small, capsys):
    assert cause in command(capsys, "trlog", small / name, *words.split(), status=2)
