"""The chains beside two-flavour HMC and HNMC: quenched, KNMC, split u and d quarks, and RHMC."""

import json
from dataclasses import replace

import numpy as np
import pytest

from parlqcd.analysis.summary import summarize
from parlqcd.errors import NumericalError
from parlqcd.gauge.observables import plaquette
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.algorithms import pair
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.parameters import (
    ActionParameters,
    ChainParameters,
    DeterminantParameters,
    ProjectionParameters,
    RhmcParameters,
)
from parlqcd.sampling.tuned import Calibration, SeriesSize, Tuned
from parlqcd.sampling.weights.product import ProductWeight
from parlqcd.trlog.harmonics import angles
from tests import oracle
from tests.sampling.test_chain import ACTION, SMALL, agrees, history_of

THREE = ActionParameters(5.0, 0.15, kappa_u=0.16, kappa_s=0.13)
CHAINS = {
    "quenched": ChainParameters(ActionParameters(5.0), algorithm="quenched"),
    "knmc": ChainParameters(ACTION, algorithm="knmc"),
    "rhmc": ChainParameters(THREE),
    "u/d, s and B": ChainParameters(THREE, ProjectionParameters(1, harmonics=3, factors=2)),
}


def averages(parameters, steps, thermalization=100):
    chain = Chain(Lattice(SMALL, Communicator()), replace(parameters, thermalization=thermalization))
    return summarize(history_of(chain, thermalization + steps), thermalization)


def weights(parameters, links, tuned, noises):
    """R̂ with its phase. With c = 0 the centre factor is ⅓."""
    parts = pair(Layout(Lattice(SMALL, Communicator())), links, parameters, None)
    weight, configuration = ProductWeight(parts.factors, tuned), parts.proposal.configuration()
    columns = [weight(configuration, noise).columns() for noise in range(noises)]
    return np.array([3 * np.exp(c["log_weight"]) * c["phase"] for c in columns])


@pytest.mark.parametrize("estimator", ["exact", "noisy"])
def test_the_weight_of_three_flavours_is_the_fourier_sum_of_their_determinants(estimator):
    links, theta = oracle.random_links(SMALL, roughness=0.6), angles(9)
    hops = [oracle.dense_hopping(links, angle) for angle in theta]
    u, d, s = (
        np.array([np.linalg.slogdet(np.eye(384) - k * h)[1] for h in hops]) for k in (0.16, 0.15, 0.13)
    )
    expected = np.mean(np.exp(u + d + s - 2 * d[0] - s[0] - 3j * theta))
    if estimator == "exact":
        parameters = ChainParameters(THREE, ProjectionParameters(1, sectors=3, estimator="exact"))
        found = weights(parameters, links, Tuned().but(centre=0.0, shift=0.0), 1)
        assert found[0] == pytest.approx(expected, rel=1e-9)
    else:
        parameters = ChainParameters(THREE, ProjectionParameters(1, sectors=3, estimator="noisy"))
        tuned = Tuned().but(
            centre=0.0, calibration=Calibration(0.05, 2.5, 0.002), shift=0.0, series=SeriesSize(4, 1, 2)
        )
        found = weights(parameters, links, tuned, 40)
        assert abs(found.mean() - expected) < 4 * found.std() / len(found) ** 0.5 < 0.25 * abs(expected)


@pytest.mark.parametrize(("pilots", "series"), [(0, None), (1, None), (1, SeriesSize(4, 2, 3))])
def test_the_whole_determinant_is_unbiased_beside_its_shifts(pilots, series):
    links = oracle.random_links(SMALL, roughness=0.6)
    x = 2 * np.linalg.slogdet(np.eye(384) - 0.15 * oracle.dense_hopping(links))[1]
    y = x - 6 * 32 * 0.2 * plaquette(Lattice(SMALL, Communicator()), links)
    parameters = replace(CHAINS["knmc"], determinant=DeterminantParameters(pilots=pilots))
    found = (
        weights(parameters, links, Tuned().but(beta_shift=0.2, shift=y - 1, factors=9, series=series), 100)
        / 3
    )
    assert abs(found.mean() - np.e) < 4 * found.std() / len(found) ** 0.5 < 0.15 * np.e


@pytest.mark.slow
def test_knmc_has_the_plaquette_of_hmc(reference):
    # The proposal alone has 0.46 at this β, and 0.51 at the β that it is given here.
    summary = averages(replace(CHAINS["knmc"], determinant=DeterminantParameters(beta_shift=0.2)), 1000, 200)
    agrees(summary.plaquette, reference["ensembles"]["2x2x2x4"]["hmc"]["plaquette"], 0.035)
    assert summary.acceptance["gauge"] > 0.25
    assert summary.acceptance["noise"] > 0.6


@pytest.mark.slow
def test_two_single_flavours_of_one_mass_are_a_pair(reference):
    summary = averages(ChainParameters(replace(ACTION, kappa_u=ACTION.kappa)), 300, thermalization=40)
    agrees(summary.plaquette, reference["ensembles"]["2x2x2x4"]["hmc"]["plaquette"], 0.015)
    agrees(summary.exp_minus_dh, (1, 0), 0.1)


@pytest.mark.slow
def test_the_noisy_u_quark_agrees_with_the_rational_one():
    # Two flavours at the d quark's κ have the plaquette 0.49.
    action = ActionParameters(5.0, 0.11, kappa_u=0.16)
    noisy, rational = (
        averages(ChainParameters(action, algorithm=name), 1500, 60) for name in ("hnmc", "hmc")
    )
    agrees(noisy.plaquette, (rational.plaquette.value, rational.plaquette.error), 0.025)


@pytest.mark.slow(ranks=4)
@pytest.mark.parametrize("name", CHAINS)
def test_the_same_chain_on_any_number_of_ranks(comm, name):
    parameters = replace(CHAINS[name], thermalization=3)
    whole, split = (history_of(Chain(Lattice(SMALL, c), parameters), 5) for c in (Communicator(), comm))
    assert whole["gauge_accepted"][1:].any()
    for history in (whole, split):
        if "ratio_down" in history:  # R_{B−1} itself: the ratio is 10⁴, and magnifies the rounding of R_B.
            history["ratio_down"] = history["ratio_down"] * np.exp(history["log_weight"])
    for column in whole.keys() - {"iterations", "estimator_iterations", "floor", "floor_up", "floor_down"}:
        np.testing.assert_allclose(split[column], whole[column], rtol=0, atol=1e-6, err_msg=column)


@pytest.mark.slow
@pytest.mark.parametrize("name", CHAINS)
def test_a_chain_rebuilt_at_every_step_continues_bit_for_bit(name):
    lattice, parameters = Lattice(SMALL, Communicator()), replace(CHAINS[name], thermalization=8)
    expected, chain, tuned = history_of(Chain(lattice, parameters), 11), Chain(lattice, parameters), []
    for step in range(11):
        chain = Chain(lattice, parameters, chain.links(), json.loads(json.dumps(chain.state())))
        for column, values in history_of(chain, 1).items():
            np.testing.assert_array_equal(values[0], expected[column][step], err_msg=f"{column}, step {step}")
        tuned.append(chain.tuned())
    assert tuned[8] == tuned[10]


def test_given_shifts_and_flavours_are_kept():
    given = DeterminantParameters(beta_shift=0.2, shift=1.5, factors=7)
    chain = Chain(
        Lattice(SMALL, Communicator()), replace(CHAINS["knmc"], determinant=given, thermalization=6)
    )
    history_of(chain, 7)
    assert [chain.tuned()[f"determinant.{name}"] for name in ("beta_shift", "shift", "flavours")] == [
        0.2,
        1.5,
        7,
    ]


def test_a_spectrum_outside_the_given_range_stops_the_chain_where_it_is():
    chain = Chain(Lattice(SMALL, Communicator()), replace(CHAINS["rhmc"], rhmc=RhmcParameters(lowest=0.9)))
    before = chain.state()
    with pytest.raises(NumericalError, match=r"rhmc\.lowest"):
        chain.step()
    assert chain.state() == before
