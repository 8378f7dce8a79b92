"""The flow and the correlators of one field, against MILC and against dense matrices."""

import numpy as np
import pytest

import parlqcd
from tests.conftest import DATA
from tests.processes import assert_refused, call, call_json

FIELD = DATA / "b16.nersc"


@pytest.fixture(scope="module")
def known(reference):
    return reference["measurements"]


@pytest.mark.parametrize("time", ["0.5", "1.0"])
def test_the_flow_is_milcs(comm, known, time):
    flow = parlqcd.measure(FIELD, flow=time)["flow"]
    assert (flow["time"][0], flow["time"][-1]) == (0, float(time))
    for name, value in known["flow"][time].items():
        assert flow[name][-1] == pytest.approx(value, rel=1e-5), name


def test_milcs_own_test_of_the_flow(comm, known, gauge_files):
    flow = parlqcd.measure(gauge_files / "milc_be_4x4x4x8", flow=1, flow_step=0.0625)["flow"]
    assert len(flow["time"]) == 17
    for name, value in known["flow_test"].items():
        assert flow[name][-1] == pytest.approx(value, rel=1e-8), name


def test_wilson_hadrons(comm, known):
    given = known["hadrons"]
    found = parlqcd.measure(FIELD, hadrons=True, kappa=given["kappa"], csw=given["csw"])
    for name, values in found["correlators"].items():
        np.testing.assert_allclose(values, given[name], rtol=1e-7)
    assert "has no meaning" in "".join(found["notes"])


def test_staggered_hadrons_are_milcs(comm, known):
    given = known["milc_correlators"]
    found = parlqcd.measure(FIELD, hadrons=True, mass=given["mass"])["correlators"]
    for name, factor in ("pion", 4), ("rho", 4 / 3), ("nucleon", 8):
        np.testing.assert_allclose(found[name], factor * np.array(given[name]), rtol=1e-6)
    for case in map(dict, known["staggered_pions"]):
        pion = case.pop("pion")
        np.testing.assert_allclose(parlqcd.measure(FIELD, hadrons=True, **case)["correlators"]["pion"], pion)


def test_the_command_gives_what_the_function_does():
    found = call_json(
        "measure", FIELD, "--flow", "0.12", "--hadrons", "--mass", "0.1", "--source", 2, 0, 0, 1
    )
    assert found == parlqcd.measure(FIELD, flow=0.12, hadrons=True, mass=0.1, source=(2, 0, 0, 1))
    assert found["flow"]["time"] == [0, 0.05, 0.1, 0.12]
    assert "energy_plaquette" in call("measure", FIELD, "--flow", "0.1").stdout
    assert_refused(call("measure", FIELD), "nothing to measure")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"flow": -1}, "flow must be"),
        ({"flow": 1, "flow_step": 0.5}, "flow_step must be"),
        ({"flow": 1, "kappa": 0.1}, "kappa is for the hadrons"),
        ({"hadrons": True, "flow_step": 0.1}, "needs a time"),
        ({"hadrons": True, "kapa": 0.1}, "quarks have no kapa"),
        ({"hadrons": True, "kappa": 0.1, "mass": 0.1}, "no use for mass"),
        ({"hadrons": True, "mass": 0.1, "source": (1, 0, 0, 0)}, "are even"),
        ({"hadrons": True, "source": (0, 0, 0, 4)}, "must be a site"),
        ({"hadrons": True, "radius": 5}, "at most the box"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(parlqcd.InputError, match=words):
        parlqcd.measure(FIELD, **arguments)
