"""A window that learns its weights, mends them, and shares them with its replicas."""

from dataclasses import replace

import numpy as np
import pytest

import parlqcd
from parlqcd.analysis.curves.window import shares_of
from parlqcd.inputs.input_file import read_settings
from parlqcd.io.store import read_run
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.tuned import DOWN, FREE, UP, UP_AGAIN, Schedule
from parlqcd.sampling.tuning import window_search
from parlqcd.sampling.tuning.window_evidence import Evidence, Weights
from tests.cli.runs import assert_same_chain

TABLES = {
    "lattice": {"size": [2, 2, 2, 4]},
    "action": {"beta": 5.0, "quarks": "staggered", "mass": 0.2},
    "projection": {"baryon_number": 0, "up_to": 3, "estimator": "exact"},
    "hmc": {"length": 1, "trajectories": 1},
    "run": {"steps": 20},
}


def test_further_steps_come_before_the_frozen_ones_and_are_not_recorded():
    schedule = Schedule(100, extension=30)
    assert [schedule.recorded(steps) for steps in (79, 80, 95, 110, 111, 130)] == [79, 80, 80, 80, 81, 100]
    assert [step for step in range(61, 200) if schedule.retunes(step)] == [70, 80, 110]
    assert [step - 130 for step in range(1500) if schedule.reviews(step)] == [200, 300, 400, 600, 800, 1200]


@pytest.mark.parametrize(
    ("peaks", "stages"), [([0.5], [UP, DOWN]), ([0.42, 0.45, 0.475, 0.5], [UP, DOWN, UP_AGAIN])]
)
def test_the_umbrella_passes_every_phase_and_turns_round_beyond_them(peaks, stages):
    grid, search, seen = np.linspace(0.2, 0.7, 2001), window_search.begun(0, 0.5, 4**4, True), []
    # The peaks between the two phases make a barrier that is 4 above the dense one.
    depths = [[0], [2, 4, 3, 0]][len(peaks) > 1]
    log_density = np.logaddexp.reduce(-(((grid[:, None] - peaks) / 0.009) ** 2) / 2 - depths, axis=1)
    while search.stage < FREE:
        terms = window_search.dragging(search, Weights([0.0])).log_terms(log_density[:, None], grid)[:, 0]
        seen.append([len(seen), 0, 0, 0, search.stage, np.average(grid, weights=np.exp(terms - terms.max()))])
        stretch, sweep = (Evidence(np.array(rows), [], []) for rows in (seen[-1:], seen[search.since :]))
        search = window_search.swept(search, len(seen), stretch, sweep, 4**4)
    *_, stage, plaquettes = np.transpose(seen)
    assert list(np.unique(stage)) == stages
    assert peaks[0] - 0.04 < plaquettes.min() < peaks[0] - 0.025
    assert 0.525 < plaquettes.max() < 0.54


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    parlqcd.run(TABLES, folder := tmp_path_factory.mktemp("window") / "run", progress="none")
    return folder


@pytest.mark.slow
def test_the_history_has_the_steps_that_were_asked_for(whole):
    run = read_run(whole)
    assert len(run.history["plaquette"]) == run.state["steps_done"] == 120
    assert run.tuned["window.learning"] == run.state["unrecorded"] > 100


@pytest.mark.slow
def test_it_resumes_while_it_learns(whole, tmp_path, capsys, monkeypatch):
    step = Chain.step

    def interrupted(chain):
        if chain.unrecorded in stops:
            stops.remove(chain.unrecorded)
            raise parlqcd.NumericalError("a stop")
        return step(chain)

    monkeypatch.setattr(Chain, "step", interrupted)
    for _ in list(stops := [1, 10, 47, read_run(whole).state["unrecorded"]]):
        with pytest.raises(parlqcd.NumericalError, match="step 81: a stop"):
            parlqcd.run(TABLES, tmp_path, progress="lines")
    parlqcd.run(tmp_path, progress="none")
    assert "learning the window's weights: 1 further steps" in capsys.readouterr().err
    assert_same_chain(whole, tmp_path)


def test_all_ranks_learn_together(comm):
    chain = Chain(Lattice((2, 2, 2, 4), comm), read_settings(TABLES).chain)
    while chain.unrecorded < 25:
        chain.step()
    assert chain.steps_done == 80
    assert all(one == chain.tuned() for one in comm.allgather(chain.tuned()))


@pytest.mark.slow
def test_a_default_window_is_even(tmp_path):
    tables = {"lattice": TABLES["lattice"], "action": {"beta": 5.0, "kappa": 0.15}}
    tables |= {"projection": {"baryon_number": 0, "up_to": 5}, "run": {"steps": 300}}
    (curve,) = parlqcd.run(tables, tmp_path, progress="none")["curves"]
    assert min(curve["window"]["shares"]) > 0.4 / 6
    assert not [text for text in curve["warnings"] if "window" in text]


@pytest.mark.slow
def test_uneven_weights_are_mended(whole):
    run, field = read_run(whole), parlqcd.read_configuration(whole)
    tuned, tilt = run.state["tuner"]["tuned"], 2.0 * np.arange(4)
    tuned["weights"], tuned["guide"]["offsets"] = (
        list(one + tilt) for one in (tuned["weights"], tuned["guide"]["offsets"])
    )
    chain = Chain(field.lattice, read_settings(TABLES).chain, field.links, run.state)
    shares = shares_of({"window_phase": np.array([chain.step()["window_phase"] for _ in range(380)])})
    assert chain.tuned()["window.mended"] == [200]
    assert shares[:180].mean(axis=0).min() < 0.02
    assert shares[180:].mean(axis=0).min() > 0.1


@pytest.mark.slow
def test_a_poor_guide_is_fitted_again_under_the_same_weights(whole):
    run, field = read_run(whole), parlqcd.read_configuration(whole)
    run.state["tuner"]["tuned"]["guide"]["stiffness"] -= 120  # three in ln m for each width of the plaquette
    chain = Chain(field.lattice, read_settings(TABLES).chain, field.links, run.state)
    before = chain.tuned()
    accepted = [chain.step()["gauge_accepted"] for _ in range(360)]
    assert np.mean(accepted[180:]) > np.mean(accepted[:180]) + 0.2
    for name in "projection.slopes", "projection.centre":
        assert chain.tuned()[name] == before[name]


@pytest.mark.slow
def test_given_slopes_stay(whole):
    given = read_settings(TABLES, {"projection.slopes": [9, 9, 9], "projection.lift": False}).chain
    chain = Chain(Lattice((2, 2, 2, 4), Communicator()), replace(given, thermalization=100))
    for _ in range(310):
        chain.step()
    assert chain.unrecorded == 0
    assert chain.tuned()["projection.slopes"] == [9, 9, 9]


@pytest.mark.slow
def test_a_later_replica_needs_no_sweeps_but_another_beta_does(tmp_path):
    parlqcd.scan(TABLES, tmp_path, {"run.steps": 0}, replicas=2, beta=[5.0, 5.1], progress="none")
    for folder in tmp_path.glob("B*"):
        since = read_run(folder).state["tuner"]["tuned"]["search"]["since"]
        assert (since == 80) == folder.name.endswith("r2")
    assert len(list(tmp_path.glob("B*"))) == 4
