import numpy as np
import pytest

import parlqcd
from parlqcd.gauge.field import natural_links
from parlqcd.inputs.input_file import read_settings
from parlqcd.io.store import read_run
from parlqcd.lattice.geometry import Lattice
from parlqcd.observables.measurements import Measurements
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.trlog.inverse_trace import InverseTrace
from tests import oracle, precise

TABLES = {
    "lattice": {"size": [2, 2, 2, 4]},
    "action": {"beta": 5.0, "kappa": 0.15},
    "run": {"thermalization": 8, "steps": 2},
    "measure": {"condensate": True, "every": 2},
}
EXTRAS = [{"action.theta": 2.0}, {"projection.baryon_number": 1, "projection.estimator": "exact"}]


@pytest.mark.slow
@pytest.mark.parametrize("extra", EXTRAS)
def test_a_run_records_the_condensate_of_its_field(tmp_path, extra):
    parlqcd.run(TABLES, tmp_path, extra | {"measure.condensate_noises": 50}, progress="none")
    links, found = parlqcd.read_configuration(tmp_path).links, read_run(tmp_path).history["condensate"]
    theta = np.array([2.0]) if "action.theta" in extra else 2 * np.pi * np.arange(12) / 12
    traces = [
        np.trace(np.linalg.inv(np.eye(384) - 0.15 * oracle.dense_hopping(links, t))).real for t in theta
    ]
    weights = np.exp(oracle.difference(links, 0.15, theta) - 3j * theta) if len(theta) > 1 else np.ones(1)
    assert np.isnan(found[:-1]).all()
    assert found[-1] == pytest.approx(0.3 / 32 * np.mean(weights * traces) / abs(weights.mean()), rel=0.02)


@pytest.mark.parametrize("extra", EXTRAS)
def test_any_number_of_ranks_measures_the_same_condensate(comm, extra):
    brief = {"run.thermalization": 0, "hmc.length": 0.1, "hmc.steps": 1, "measure.condensate_noises": 1}
    settings, links = read_settings(TABLES, extra | brief), oracle.random_links((2, 2, 2, 4), roughness=0.6)

    def condensate(ranks):
        lattice = Lattice((2, 2, 2, 4), ranks)
        chain = Chain(lattice, settings.chain, links[lattice.block()])
        chain.step()
        measure = Measurements(lattice, settings.chain, settings.measure)
        return measure(chain.links(), 2, chain.average)["condensate"]

    assert condensate(comm) == pytest.approx(condensate(Communicator()), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("baryons", [0, 1, 2])
def test_its_powers_are_projected_one_by_one(tmp_path, monkeypatch, baryons):
    """With the exact trace for each noise. Two flavours leave poles in the powers 3 and 4."""

    def traces(links, theta):
        steps = precise.by_fugacity(links)
        matrices = (np.eye(384) - 0.15 * sum(h * np.exp(1j * k * t) for k, h in steps.items()) for t in theta)
        return np.array([np.trace(np.linalg.inv(matrix)) for matrix in matrices])

    known = {}

    def sample(self, links, noise, theta):
        if not known:
            known["traces"] = traces(natural_links(self.layout, links), theta)
        return known["traces"]

    monkeypatch.setattr(InverseTrace, "sample", sample)
    keys = {
        "projection.baryon_number": baryons,
        "projection.estimator": "exact",
        "measure.condensate_noises": 4,
    }
    parlqcd.run(TABLES, tmp_path, keys, progress="none")
    links, theta = parlqcd.read_configuration(tmp_path).links, 2 * np.pi * np.arange(24) / 24
    weights = np.exp(oracle.difference(links, 0.15, theta) - 3j * baryons * theta)
    condensate = 0.3 / 32 * traces(links, theta).real
    expected = [np.mean(weights * condensate**k) / abs(weights.mean()) for k in range(5)]
    np.testing.assert_allclose(read_run(tmp_path).history["condensate_powers"][-1], expected, rtol=1e-4)
