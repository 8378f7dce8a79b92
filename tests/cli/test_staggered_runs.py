"""Staggered quarks on stout links: a run's files, scans, and `reweight` against dense matrices."""

import numpy as np
import pytest
from scipy.linalg import expm

import parlqcd
from parlqcd.gauge.su3 import dagger
from parlqcd.io.formats import FORMATS, write_gauge
from parlqcd.runs.scan_tasks import read_tasks
from tests import oracle
from tests.conftest import DATA
from tests.results.folders import command

MASS, RHO = 0.2, 0.1
QUARKS = {"quarks": "staggered", "mass": MASS, "stout_steps": 1, "stout_rho": RHO}
INPUT = {
    "lattice": {"size": [2, 2, 2, 4]},
    "action": {"beta": 5.0, **QUARKS},
    "measure": {"fugacity": True},
    "run": {"thermalization": 6, "steps": 5, "save_every": 1},
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for flavours in (2, 4):
        parlqcd.run(INPUT, folder / str(flavours), {"action.flavours": flavours}, progress="none")
    return folder


def saved(run):
    return [parlqcd.read_configuration(path) for path in sorted((run / "configurations").iterdir())]


def stout(links):
    steps = []
    for mu in range(4):
        turns = ((nu, step) for nu in range(4) if nu != mu for step in (1, -1))
        loops = sum(oracle.path(links, (nu, step), (mu, 1), (nu, -step), (mu, -1)) for nu, step in turns)
        z = (loops - dagger(loops)) / 2
        steps.append(expm(RHO * (z - np.einsum("...aa", z)[..., None, None] * np.eye(3) / 3)))
    return np.stack(steps, axis=4) @ links


def matrix(links):
    """M as its parts with z⁰, z and 1/z."""
    extents, parts = links.shape[:4], np.zeros((3, *links.shape[:4], 3, *links.shape[:4], 3), complex)
    for site in np.ndindex(extents):
        parts[0, *site, :, *site, :] = MASS * np.eye(3)
        for mu in range(4):
            there = tuple((x + (axis == 3 - mu)) % extents[axis] for axis, x in enumerate(site))
            wraps = mu == 3 and there[0] == 0
            hop = (-1) ** (sum(site[::-1][:mu]) + wraps) * links[*site, mu] / 2
            parts[1 * wraps, *site, :, *there, :] += hop
            parts[2 * wraps, *there, :, *site, :] -= dagger(hop)
    return parts.reshape(3, 3 * np.prod(extents), -1)


def determinant(parts, mu, image, power):
    """ln (det M)^power at μ_B/T + 2πi·image, followed from the unit circle, and its derivative."""
    signs, logs = [], []
    for z in np.exp((np.linspace(0, mu, 9) + 2j * np.pi * image) / 3):
        sign, log = np.linalg.slogdet(m := parts[0] + z * parts[1] + parts[2] / z)
        signs.append(sign), logs.append(log)
    slope = np.trace(np.linalg.solve(m, z * parts[1] - parts[2] / z)) / 3
    return power * (logs[-1] + 1j * np.unwrap(np.angle(signs))[-1]), power * slope


def largest_mode(parts):
    """From the zeros z = −1/λ and −λ* of det M, as the eigenvalues of a linearised pencil."""
    from scipy.linalg import eigvals

    one, zero = np.eye(len(parts[0])), 0 * parts[0]
    zeros = eigvals(
        np.block([[zero, one], [-parts[2], -parts[0]]]), np.block([[one, zero], [zero, parts[1]]])
    )
    return np.abs(zeros[np.abs(zeros) < 1]).max()


def reweighted(run, mu, flavours):
    """⟨B⟩ and the plaquette on the saved fields."""
    terms = []
    for file in saved(run):
        parts = matrix(stout(file.links))
        own = [determinant(parts, 0, image, flavours / 4)[0].real for image in range(3)]
        logs, slopes = np.transpose([determinant(parts, mu, image, flavours / 4) for image in range(3)])
        weights = np.exp(logs - np.logaddexp.reduce(own))
        terms.append([weights.sum(), weights @ slopes, weights.sum() * file.plaquette])
    z, *moments = np.sum(terms, axis=0).real
    return np.divide(moments, z)


@pytest.mark.parametrize("flavours", [2, 4])
def test_reweighting_agrees_with_dense_determinants(flavours, runs, capsys):
    mu, run = 0.6, runs / str(flavours)
    expected = reweighted(run, mu, flavours)
    for source, method in ((run, "multi"), (run, "fugacity"), (run / "configurations", "multi")):
        found = command(capsys, "reweight", source, "--method", method, "--mu", mu)
        values = [found[name]["value"] for name in ("baryon_number", "plaquette")]
        assert values == pytest.approx(expected, rel=1e-5)
        assert ("root" in found) == (flavours == 2)


@pytest.mark.parametrize("method", ["fugacity", "multi", "taylor"])
def test_a_root_is_not_continued_beyond_its_branch_point(method, runs, capsys):
    branch = -3 * np.log(max(largest_mode(matrix(stout(file.links))) for file in saved(runs / "2")))
    found = command(capsys, "reweight", runs / "2", "--method", method, "--mu", branch / 4, -1.01 * branch)
    assert found["root"][0]["branch_point"] == pytest.approx(branch)
    within, beyond = found["points"]
    # The Taylor series is cut off.
    expected = pytest.approx(reweighted(runs / "2", branch / 4, 2), rel=0.05 if method == "taylor" else 1e-5)
    assert [within[name]["value"] for name in ("baryon_number", "plaquette")] == expected
    assert beyond["faults"] == ["beyond the branch point of the root"]
    assert [beyond[name]["value"] for name in ("baryon_number", "plaquette", "phase")] == [None] * 3


def test_noisy_harmonics_find_the_branch_point_too(runs, capsys, tmp_path):
    crowded = parlqcd.read_configuration(DATA / "b16.nersc")  # Its two largest modes differ by 1%.
    write_gauge(tmp_path / "field", "nersc", crowded.lattice, crowded.links, {"mass": 0.05, "flavours": 2})
    for source in (runs / "2" / "configurations", tmp_path / "field"):
        words = "reweight", source, "--mu=0", "--harmonics=3", "--noises=2"
        exact, noisy = (command(capsys, *words, f"--estimator={name}") for name in ("exact", "noisy"))
        assert noisy["root"][0] == pytest.approx(exact["root"][0], abs=0.003)


def test_files_of_other_codes_are_told_their_quarks(runs, capsys, tmp_path):
    for number, file in enumerate(saved(runs / "2")):
        write_gauge(tmp_path / f"cfg.{number}", "nersc", file.lattice, file.links, {})
    words = "reweight", tmp_path, "--mu=0.5", f"--mass={MASS}", "--flavours=2", "--stout-steps=1"
    assert "--stout-steps needs --stout-rho" in command(capsys, *words, status=2)
    assert "no use for --csw" in command(capsys, *words, "--csw=1", status=2)
    found, expected = (
        command(capsys, *words, f"--stout-rho={RHO}"),
        parlqcd.reweight(runs / "2", method="fugacity", mu=0.5),
    )
    assert found["baryon_number"]["value"] == pytest.approx(expected["baryon_number"]["value"])


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--kappa=0.1", "quarks = staggered, not wilson"),
        ("--mass=0.3", "mass = 0.2, not 0.3"),
        ("--stout-steps=0", "stout_steps = 1, not 0"),
    ],
)
def test_our_own_files_cannot_be_told_other_quarks(option, cause, runs, capsys):
    assert cause in command(capsys, "reweight", runs / "4" / "configurations", "--mu=1", option, status=2)


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_keeps_the_quarks(format, runs, capsys, tmp_path):
    command(capsys, "convert", runs / "2", tmp_path / "field", "--format", format)
    metadata = command(capsys, "inspect", tmp_path / "field")["metadata"]
    assert metadata.items() >= (QUARKS | {"flavours": 2}).items()
    assert not metadata.keys() & {"kappa", "csw", "mass_s"}


def test_the_runs_of_a_scan_have_names_and_seeds_of_their_own(tmp_path):
    lists = {"scan.mass": [0.1, 0.2], "scan.stout_steps": "0 2", "scan.mass_s": [0.3]}
    tasks = read_tasks(INPUT | {"measure": {}}, lists, tmp_path, None)
    assert tasks[0].folder.name == "beta5.0-mass0.1-mass_s0.3-staggered-flavours4"
    assert tasks[3].folder.name == "beta5.0-mass0.2-mass_s0.3-staggered-flavours4-stout2-rho0.1"
    for mass in (0.1, 0.2):
        tasks += read_tasks(INPUT, {"action.mass": mass, "scan.beta": [5.0]}, tmp_path, None)
    assert len({task.settings.run.seed for task in tasks}) == 6
