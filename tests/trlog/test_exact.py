import numpy as np
import pytest

from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.field import cold_links
from parlqcd.gauge.su3 import unitarize
from parlqcd.io.formats import read_gauge
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.trlog.harmonics import angles
from tests import oracle
from tests.precise import exact_difference


def exact(links, kappa, theta):
    return exact_difference(Lattice(links.shape[3::-1], Communicator()), links, WilsonQuark(kappa), theta)


# A long time extent, a small κ and a large one each strain the product of slices in their own way.
@pytest.mark.parametrize(
    ("size", "kappa"),
    [
        ((2, 2, 2, 2), 0.15),
        ((4, 2, 2, 4), 0.158),
        ((2, 2, 2, 12), 0.16),
        ((2, 2, 2, 4), 0.02),
        ((2, 2, 4, 4), 0.22),
    ],
    ids=str,
)
@pytest.mark.parametrize("count", [2, 7])
def test_equals_the_determinant_of_the_whole_matrix(size, kappa, count):
    links, theta = oracle.random_links(size, roughness=0.2), angles(count) + 0.3
    np.testing.assert_allclose(
        exact(links, kappa, theta)[:2], oracle.difference(links, kappa, theta[:2]), 0, 2e-11
    )


@pytest.mark.parametrize("size", [(2, 4, 2, 4), (2, 2, 2, 32)], ids=str)
def test_free_field(comm, size):
    kappa, theta, lattice = 0.12, angles(8), Lattice(size, comm)
    logs = []
    for angle in theta:
        p = [(2 * np.pi * np.arange(n) + (np.pi + angle) * (mu == 3)) / n for mu, n in enumerate(size)]
        p = np.array(np.meshgrid(*p))
        eigenvalues = (1 - 2 * kappa * np.cos(p).sum(axis=0)) ** 2 + 4 * kappa**2 * (np.sin(p) ** 2).sum(
            axis=0
        )
        logs.append(12 * np.log(eigenvalues).sum())
    x = exact_difference(lattice, cold_links(lattice), WilsonQuark(kappa), theta)
    np.testing.assert_allclose(x, np.array(logs) - logs[0], rtol=0, atol=1e-10)


def test_gauge_invariance_and_the_centre():
    size, theta = (2, 2, 4, 4), angles(9)
    links = oracle.random_links(size, roughness=0.3)
    x = exact(links, 0.15, theta)
    rotated = oracle.transform(links, unitarize(oracle.gaussian(5, *size[::-1], 3, 3)))
    rotated[1, ..., 3, :, :] *= np.exp(2j * np.pi / 3)
    np.testing.assert_allclose(exact(rotated, 0.15, theta), np.roll(x, -3) - x[3], atol=1e-11)


@pytest.mark.parametrize(
    ("name", "file"), [("ildg_cl2qcd_4x4x4x4",) * 2, ("milc_be_4x4x4x8", "ildg_f32_nochecksum_4x4x4x8")]
)
def test_reference_values(comm, gauge_files, reference, name, file):
    expected, field = reference["trlog"][name], read_gauge(gauge_files / file, comm)
    x = exact_difference(field.lattice, field.links, WilsonQuark(expected["kappa"]), angles(12))
    np.testing.assert_allclose(x, expected["difference"], rtol=0, atol=expected["tolerance"])
