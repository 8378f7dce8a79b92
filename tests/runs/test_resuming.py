"""Advice can be followed, and a resumed run says what is different."""

import pytest

import parlqcd
from parlqcd import InputError, NumericalError
from parlqcd.io.store import read_run
from parlqcd.runs.resuming import after_failure
from tests.cli.runs import assert_same_chain, steps_saved

TABLES = {
    "lattice": {"size": [2, 2, 2, 4]},
    "action": {"beta": 5.2, "kappa": 0.14},
    "run": {"thermalization": 0, "steps": 2},
}
DIVERGING = {"hmc.length": 100, "hmc.steps": 1}


def trajectory(folder):
    tuned = read_run(folder).tuned
    return tuned["hmc.length"], tuned["hmc.steps"]


@pytest.mark.parametrize("remedy", [{"hmc.steps": 10}, {"action.kappa": 0.1}, {"run.start": "cold"}, {}])
def test_a_run_without_a_step_takes_any_input(tmp_path, remedy):
    with pytest.raises(NumericalError, match="same output folder takes any change"):
        parlqcd.run(TABLES, tmp_path / "failed", {"solver.max_iterations": 1} | DIVERGING)
    for name in ("failed", "fresh"):
        parlqcd.run(TABLES, tmp_path / name, remedy)
    assert_same_chain(tmp_path / "failed", tmp_path / "fresh")


def test_a_begun_run_takes_another_integrator_and_records_it(tmp_path, capsys):
    parlqcd.run(TABLES, tmp_path, {"run.thermalization": 4})
    _, tuned = trajectory(tmp_path)
    keys = {"run.thermalization": 4}
    parlqcd.run(TABLES, tmp_path, keys | {"run.steps": 3, "hmc.length": 2})
    assert trajectory(tmp_path) == (2, 2 * tuned)
    with pytest.raises(NumericalError, match=r"Resuming takes another .*hmc\.steps"):
        parlqcd.run(TABLES, tmp_path, keys | {"run.steps": 4} | DIVERGING)
    fine = {
        "hmc.steps": 50,
        "hmc.gauge_steps": 3,
        "hmc.integrator": "omelyan4",
        "hmc.reflections": False,
        "solver.force_tolerance": 1e-11,
    }
    parlqcd.run(TABLES, tmp_path, keys | {"run.steps": 4} | fine)
    run = read_run(tmp_path)
    assert trajectory(tmp_path) == (1, 50)
    assert abs(run.history["delta_h"][-1]) < 1e-6 < abs(run.history["delta_h"][-2])
    assert "hmc.steps was unset and is now 50" in capsys.readouterr().err
    assert "# after step 6: hmc.length was unset and is now 2.0\n# after step 7: " in run.input_text
    with pytest.raises(InputError, match="choose another output folder"):
        parlqcd.run(tmp_path, overrides={"solver.action_tolerance": 1e-3})
    assert steps_saved(tmp_path) == 8


def test_advice_is_sorted_by_what_resuming_takes():
    advice = after_failure('raise hmc.steps, or use projection.estimator = "exact" (see in.toml)', begun=True)
    assert advice.startswith("Resuming takes another hmc.steps. Another projection.estimator, ")
    assert "new output folder" in after_failure("use a smaller κ", begun=True)


def test_a_warning_that_advises_a_fixed_key_is_followed_by_a_note(tmp_path, capsys):
    window = {"baryon_number": 0, "up_to": 2, "slopes": [-20, -20], "estimator": "exact"}
    parlqcd.run(TABLES | {"projection": window}, tmp_path, {"run.steps": 12})
    assert "projection.slopes" in capsys.readouterr().err.partition("this run cannot change")[2]


def test_a_failed_trial_does_not_speak_of_resuming():
    with pytest.raises(NumericalError, match="the trial failed in step 1") as failure:
        parlqcd.plan(TABLES, {"solver.max_iterations": 1})
    assert "\n" not in str(failure.value)


def test_an_own_observable_is_not_dropped_in_silence(tmp_path, capsys):
    both = {"mine": lambda u: u.plaquette, "yours": lambda u: 1}
    parlqcd.run(TABLES, tmp_path, observables=both)
    parlqcd.run(tmp_path, overrides={"run.steps": 3}, observables=both)
    parlqcd.run(tmp_path)
    assert "will lack" not in capsys.readouterr().err
    parlqcd.run(tmp_path, overrides={"run.steps": 4}, observables={"yours": both["yours"]})
    assert "has measured mine, which the steps after 3 will lack" in capsys.readouterr().err


def test_a_lack_of_memory_names_the_estimator_that_causes_it(tmp_path):
    keys = {"lattice.size": "48x48x48x2", "run.algorithm": "knmc", "determinant.estimator": "exact"}
    with pytest.raises(InputError, match=r'a new run with determinant\.estimator = "noisy"$'):
        parlqcd.run(TABLES, tmp_path, keys)


def test_the_first_steps_make_no_reflections(tmp_path):
    plaquettes = []
    for reflections in (False, True):
        keys = {"run.thermalization": 8, "run.start": "cold", "hmc.reflections": reflections}
        parlqcd.run(TABLES, tmp_path / str(reflections), keys, progress="none")
        plaquettes.append(read_run(tmp_path / str(reflections)).history["plaquette"])
    assert list(plaquettes[0] == plaquettes[1])[:2] == [True, True]
    assert plaquettes[0][-1] != plaquettes[1][-1]
