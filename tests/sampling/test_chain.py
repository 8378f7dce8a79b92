import json

import numpy as np
import pytest

from parlqcd.analysis.summary import summarize
from parlqcd.gauge.observables import polyakov_loop
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, HmcParameters, ProjectionParameters
from tests import oracle

SMALL, ACTION = (2, 2, 2, 4), ActionParameters(5.0, 0.15)
NOISY = ProjectionParameters(1, estimator="noisy")


def history_of(chain, steps):
    records = [chain.step() | {"seconds": 1.0} for _ in range(steps)]
    return {
        name: np.array([r[name] for r in records]) for name in records[0] if not name.startswith("seconds_")
    }


def averages(size, action, projection, steps, **rest):
    chain = Chain(
        Lattice(size, Communicator()), ChainParameters(action, projection, thermalization=100, **rest)
    )
    return summarize(history_of(chain, 100 + steps), 100)


def agrees(result, expected, within):
    """Within 4σ, and sharp enough that 4σ is less than `within`."""
    value, error = expected
    assert abs(result.value - value) < 4 * np.hypot(result.error, error) < within


@pytest.mark.slow
def test_hmc_keeps_the_mean_of_exp_minus_delta_h_at_one():
    summary = averages((4, 4, 4, 4), ActionParameters(5.2, 0.14), None, 600, hmc=HmcParameters(steps=2))
    assert summary.acceptance["hmc"] < 0.92  # or ΔH would be too small to test anything
    agrees(summary.exp_minus_dh, (1, 0), 0.1)


@pytest.mark.slow
def test_hmc_plaquette_is_openqcds(reference):
    # Without quarks the plaquette at this β is 0.432. Near the crossover τ_int is tens of trajectories.
    summary = averages(
        (4, 4, 4, 4), ActionParameters(5.2, 0.158), None, 1200, hmc=HmcParameters(trajectories=10)
    )
    agrees(summary.plaquette, reference["ensembles"]["4x4x4x4"]["hmc"]["plaquette"], 0.012)
    assert 0.75 < summary.acceptance["hmc"] < 0.97


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["exact", "noisy"])
@pytest.mark.parametrize("baryon_number", [0, 1])
def test_fixed_baryon_number_on_a_small_box(reference, estimator, baryon_number):
    ensemble = reference["ensembles"]["2x2x2x4"]
    projection = ProjectionParameters(baryon_number, estimator=estimator)
    summary, expected = averages(SMALL, ACTION, projection, 700), ensemble[f"B{baryon_number}"]
    agrees(summary.plaquette, expected["plaquette"], 0.02)
    agrees(summary.polyakov_abs, expected["polyakov_abs"], 0.05)  # B = 0 and 1 are 0.135 apart


def test_the_same_chain_on_any_number_of_ranks(comm):
    parameters = ChainParameters(ACTION, NOISY, thermalization=4)
    whole, split = (history_of(Chain(Lattice(SMALL, c), parameters), 7) for c in (Communicator(), comm))
    assert whole["gauge_accepted"][1:].any()
    for name in (
        "plaquette",
        "polyakov",
        "delta_h",
        "phase",
        "log_weight",
        "gauge_accepted",
        "noise_accepted",
    ):
        np.testing.assert_allclose(split[name], whole[name], rtol=0, atol=1e-8, err_msg=name)


@pytest.mark.parametrize(
    "projection", [None, NOISY, ProjectionParameters(1), ProjectionParameters(1, estimator="exact")]
)
def test_a_chain_rebuilt_at_every_step_continues_bit_for_bit(projection):
    lattice, parameters = (
        Lattice(SMALL, Communicator()),
        ChainParameters(ACTION, projection, thermalization=20),
    )
    expected, chain = history_of(Chain(lattice, parameters), 24), Chain(lattice, parameters)
    for step in range(24):
        chain = Chain(lattice, parameters, chain.links(), json.loads(json.dumps(chain.state())))
        for name, values in history_of(chain, 1).items():
            np.testing.assert_array_equal(values[0], expected[name][step], err_msg=f"{name} at step {step}")


def test_a_start_in_another_centre_sector_is_turned_into_the_real_one(comm):
    lattice = Lattice(SMALL, comm)
    links = oracle.random_links(SMALL, roughness=0.2)
    links[0, ..., 3, :, :] *= np.exp(2j * np.pi / 3)
    parameters = ChainParameters(ActionParameters(8.0, 0.1), ProjectionParameters(1), thermalization=4)
    chain = Chain(lattice, parameters, links[lattice.block()])
    assert polyakov_loop(lattice, chain.links()).real < -0.2
    polyakov = history_of(chain, 5)["polyakov"][-1]
    assert polyakov == pytest.approx(polyakov_loop(lattice, chain.links()))
    assert abs(np.angle(polyakov)) < np.pi / 3


def test_steps_go_far_and_near_in_turn_unless_the_distance_is_given():
    def iterations(**given):
        parameters = ChainParameters(
            ACTION, ProjectionParameters(1, estimator="exact"), HmcParameters(**given)
        )
        return history_of(Chain(Lattice(SMALL, Communicator()), parameters), 12)["iterations"].reshape(2, 6)

    free, fixed = iterations(steps=6), iterations(steps=6, length=1.0)
    assert (free[:, 5] < 0.6 * free[:, 4]).all()
    assert (fixed[:, 5] > 0.8 * fixed[:, 4]).all()


@pytest.mark.slow
def test_settings_freeze_well_before_the_first_measured_step_and_given_ones_are_kept():
    given = ProjectionParameters(1, factors=2, pade_order=11, centre=0.5)
    chain = Chain(Lattice(SMALL, Communicator()), ChainParameters(ACTION, given, thermalization=20), "cold")
    history_of(chain, 17)
    tuned = chain.tuned()
    assert [tuned[f"projection.{name}"] for name in ("factors", "pade_order", "centre")] == [2, 11, 0.5]
    history = history_of(chain, 30)
    assert chain.tuned() == tuned
    # A rejected step repeats the old configuration.
    np.testing.assert_array_equal(np.diff(history["plaquette"]) != 0, history["gauge_accepted"][1:])
