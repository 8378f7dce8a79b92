"""Z_{B+1}/Z_B from chains at fixed B, against dense determinants on fields from plain HMC.

The box is hot, so that no rare fields carry a ratio, and a short chain knows it to a few per cent.
"""

import numpy as np
import pytest

import parlqcd
from parlqcd.analysis import gamma
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, HmcParameters
from tests import oracle

SIZE, BETA, KAPPA = (2, 2, 2, 2), 12.0, 0.1
TABLES = {
    "lattice": {"size": SIZE},
    "action": {"beta": BETA, "kappa": KAPPA},
    "run": {"start": "cold", "steps": 500},
}


def sectors(links):
    """The determinants of B = 0, 1 and 2 baryons, over the full one's mean on the field's centre images.

    HMC samples the full determinant, and all else is equal on the images. So the means are the Z_B.
    """
    three = [oracle.dense_hopping(links, theta) for theta in 2 * np.pi * np.arange(3) / 3]
    constant, forward, backward = np.fft.fft(three, axis=0) / 3
    z = np.exp(2j * np.pi * np.arange(18) / 18)[:, None, None]
    logs = np.linalg.slogdet(np.eye(len(constant)) - KAPPA * (constant + z * forward + backward / z))[1]
    determinants = np.exp(2 * (logs - logs[0]))
    return np.fft.fft(determinants)[[0, 3, 6]].real / determinants[::6].sum()


def dense_ratios(fields=300):
    """By B, with Z_{-B} = Z_B."""
    parameters = ChainParameters(
        ActionParameters(BETA, KAPPA), hmc=HmcParameters(trajectories=4), thermalization=50
    )
    chain, rows = Chain(Lattice(SIZE, Communicator()), parameters, "cold"), []
    for step in range(50 + fields):
        chain.step()
        rows += [sectors(chain.links())] if step >= 50 else []
    z, changes = np.mean(rows, axis=0), np.diff(rows / np.mean(rows, axis=0))
    ratios = {b: gamma.derived(z[b + 1] / z[b], z[b + 1] / z[b] * changes[:, b]) for b in (0, 1)}
    return ratios | {-1: gamma.derived(z[0] / z[1], -z[0] / z[1] * changes[:, 0])}


@pytest.mark.slow
def test_each_chain_has_the_ratios_of_the_dense_determinants(tmp_path):
    expected = dense_ratios()
    projections = [
        {"baryon_number": 1, "estimator": "exact"},
        {"baryon_number": 1, "estimator": "noisy"},
        {"baryon_number": 0, "estimator": "noisy"},
        {"baryon_number": -1, "estimator": "exact"},
        {"baryon_number": 0, "up_to": 1, "estimator": "noisy"},
    ]
    for index, projection in enumerate(projections):
        found = parlqcd.run(TABLES | {"projection": projection}, tmp_path / str(index), progress="none")
        for point in found["curves"][0]["points"] if "curves" in found else [found]:
            ratio, dense = point["z_ratio"], expected[point["baryon_number"]]
            allowed = 4 * np.hypot(ratio["error"], dense.error)
            assert abs(ratio["value"] - dense.value) < allowed < 0.14 * dense.value, projection
