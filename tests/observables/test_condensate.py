import numpy as np
import pytest

import parlqcd
from parlqcd.io.store import read_run
from tests import oracle


@pytest.mark.parametrize(
    "extra", [{"action.theta": 2.0}, {"projection.baryon_number": 1, "projection.estimator": "exact"}]
)
def test_a_run_records_the_condensate_of_its_field(comm, common_path, extra):
    tables = {"lattice": {"size": [2, 2, 2, 4]}, "action": {"beta": 5.0, "kappa": 0.15}}
    tables |= {"run": {"thermalization": 8, "steps": 2}, "measure": {"condensate": True, "every": 2}}
    parlqcd.run(tables, common_path / "run", extra | {"measure.condensate_noises": 50}, progress="none")
    file, found = (
        parlqcd.read_configuration(common_path / "run"),
        read_run(common_path / "run").history["condensate"],
    )
    links = comm.broadcast(file.lattice.assemble(file.links))
    theta = np.array([2.0]) if "action.theta" in extra else 2 * np.pi * np.arange(12) / 12
    traces = [
        np.trace(np.linalg.inv(np.eye(384) - 0.15 * oracle.dense_hopping(links, t))).real for t in theta
    ]
    weights = np.exp(oracle.difference(links, 0.15, theta) - 3j * theta) if len(theta) > 1 else np.ones(1)
    assert np.isnan(found[:-1]).all()
    assert found[-1] == pytest.approx(0.3 / 32 * np.mean(weights * traces) / abs(weights.mean()), rel=0.02)
