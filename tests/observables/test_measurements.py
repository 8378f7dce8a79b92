"""Measuring during a run: what is stored, and that the chain does not notice."""

from dataclasses import replace

import numpy as np
import pytest

import parlqcd
from parlqcd.errors import InputError, NumericalError
from parlqcd.inputs.input_file import read_settings
from parlqcd.io.store import read_run
from parlqcd.lattice.geometry import Lattice
from parlqcd.observables import fugacity
from parlqcd.observables.measurements import Measurements, MeasureParameters
from parlqcd.parallel.communicator import Communicator
from parlqcd.trlog.harmonics import difference_from
from tests import oracle
from tests.cli.runs import assert_same_chain, chain_of

SIZE, KAPPA, THERMALIZATION = (2, 2, 2, 4), 0.15, 3
INPUT = {
    "lattice": {"size": SIZE},
    "action": {"beta": 5.0, "kappa": KAPPA, "theta": 0.4},
    "run": {"thermalization": THERMALIZATION, "steps": 4},
}
ON = {"measure.fugacity": True, "measure.noises": 2}


def run(folder, keys):
    parlqcd.run(INPUT, folder, keys, progress="none")
    return chain_of(folder)


def measurements(lattice, **keys):
    return Measurements(
        lattice, read_settings(INPUT).chain, replace(MeasureParameters(fugacity=True), **keys)
    )


def test_exact_harmonics_give_the_dense_determinant(tmp_path):
    harmonics = run(tmp_path, ON)["harmonics"][-1, 0]
    theta = np.array([0.3, 2.0, 4.5])
    expected = oracle.difference(parlqcd.read_configuration(tmp_path).links, KAPPA, theta)
    np.testing.assert_allclose(difference_from(harmonics, theta), expected, atol=1e-10)


def test_noisy_harmonics_average_to_the_exact_ones():
    lattice, links = Lattice(SIZE, Communicator()), oracle.random_links(SIZE, roughness=0.2)
    exact = measurements(lattice)(links, 1)["harmonics"][0, :2]
    noisy = measurements(lattice, estimator="noisy", noises=150, harmonics=4)(links, 1)["harmonics"][:150, :2]
    errors = noisy.std(axis=0) / np.sqrt(len(noisy))
    assert np.all(np.abs(noisy.mean(axis=0) - exact) < 4 * errors)
    assert np.all(errors < 0.1 * np.abs(exact))


@pytest.mark.parametrize("estimator", ["exact", "noisy"])
def test_any_number_of_ranks_measures_the_same(estimator, comm):
    size = (4, 2, 2, 4)
    links, lattice = oracle.random_links(size), oracle.lattices(size, comm)[-1]
    keys = {"estimator": estimator, "noises": 2, "harmonics": 3}
    together = measurements(lattice, **keys)(links[lattice.block()], 5)["harmonics"]
    alone = measurements(Lattice(size, Communicator()), **keys)
    np.testing.assert_allclose(together, alone(links, 5)["harmonics"], atol=1e-9)
    assert (estimator == "exact") == np.allclose(together[0], alone(links, 6)["harmonics"][0])


@pytest.mark.parametrize("estimator", ["exact", "noisy"])
def test_measuring_and_resuming_change_nothing(estimator, tmp_path):
    on = ON | {"measure.estimator": estimator}
    plain, whole = run(tmp_path / "plain", {}), run(tmp_path / "whole", on)
    np.testing.assert_equal({name: whole[name] for name in plain}, plain)
    assert np.isfinite(whole["harmonics"][:, 0, 0]).tolist() == [False] * THERMALIZATION + [True] * 4

    run(tmp_path / "resumed", on | {"run.steps": 2})
    run(tmp_path / "resumed", on)
    assert_same_chain(tmp_path / "resumed", tmp_path / "whole")

    run(tmp_path / "late", {"run.steps": 2})
    late = run(tmp_path / "late", on | {"measure.every": 2})["harmonics"]
    assert np.isnan(late[:-1]).all()
    np.testing.assert_equal(late[-1], whole["harmonics"][-1])


def test_a_failed_measurement_leaves_no_gap(tmp_path, monkeypatch):
    def fail(*arguments):
        raise NumericalError("singular")

    run(tmp_path / "failed", ON | {"run.steps": 1})
    with monkeypatch.context() as patch:
        patch.setattr(fugacity, "ReducedDeterminant", fail)
        with pytest.raises(NumericalError, match="step 5: singular\nThe first 4 steps are saved"):
            run(tmp_path / "failed", ON)
    assert read_run(tmp_path / "failed").state["steps_done"] == 4
    np.testing.assert_equal(run(tmp_path / "failed", ON), run(tmp_path / "whole", ON))


def test_other_weights_are_refused_by_name():
    with pytest.raises(InputError, match=r'measure\.fugacity needs run\.algorithm = "hmc", not "hnmc"'):
        read_settings(INPUT, ON | {"projection.baryon_number": 1, "action.theta": 0})
    with pytest.raises(InputError, match=r"action\.kappa_s"):
        read_settings(INPUT, ON | {"action.kappa_s": 0.1})
