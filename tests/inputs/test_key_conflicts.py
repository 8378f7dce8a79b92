import pytest

from parlqcd import InputError, analyze, read_configuration, run
from parlqcd.inputs.input_file import read_settings
from parlqcd.inputs.toml_bytes import parse_value

BASE = {"lattice.size": "2x2x2x4", "action.beta": 5, "action.kappa": 0.15, "run.steps": 4}


def keys(algorithm, words=""):
    pairs = (word.split("=") for word in words.split())
    return BASE | {"run.algorithm": algorithm} | {name: parse_value(value) for name, value in pairs}


@pytest.mark.parametrize(
    ("algorithm", "words"),
    [
        *(("quenched", f"action.{name}=0.1") for name in ("kappa_u", "kappa_s", "theta")),
        ("quenched", "projection.baryon_number=1"),
        ("quenched", "hmc.steps=3"),
        ("quenched", "solver.max_iterations=3"),
        ("quenched", "heatbath.share=0.5"),
        ("quenched", "determinant.flavours=3"),
        ("knmc", "hmc.length=1"),
        ("knmc", "action.kappa_s=0.1 rhmc.lowest=0.01"),
        ("knmc", "heatbath.overrelaxations=2"),
        ("knmc", "solver.force_tolerance=1e-5"),
        ("knmc", "determinant.beta_shift=-6"),
        ("knmc", "determinant.shift=3"),
        ("knmc", "determinant.estimator=exact determinant.flavours=3"),
        ("knmc", "parallel.groups=2"),
        ("knmc", "projection.baryon_number=1 action.theta=0.1"),
        ("hmc", "heatbath.share=0.5"),
        ("hmc", "rhmc.accuracy=1e-3"),
        ("hmc", "action.kappa_u=0.16 determinant.flavours=3"),
        ("hmc", "action.kappa_u=0.16 solver.precision=mixed"),
        ("hnmc", "projection.baryon_number=1 determinant.flavours=3"),
        ("hnmc", "action.kappa_u=0.16 rhmc.lowest=0.01"),
        ("hnmc", "projection.baryon_number=1 projection.estimator=exact projection.dilution=false"),
        ("hnmc", "projection.baryon_number=1 projection.flavours=3 projection.fine_share=0.5"),
        ("hnmc", "action.kappa_s=0.1 projection.baryon_number=49"),
    ],
)
def test_the_last_key_is_refused_by_name(algorithm, words):
    with pytest.raises(InputError, match=words.split()[-1].split("=")[0]):
        read_settings({}, keys(algorithm, words))


def test_hnmc_needs_a_weight():
    with pytest.raises(InputError, match=r"\[projection\].*action\.kappa_u"):
        read_settings({}, keys("hnmc", "action.kappa_s=0.1"))


def test_quenched_ignores_kappa_and_says_so():
    settings = read_settings({}, keys("quenched"))
    assert settings.chain.action.kappa == 0
    assert "action.kappa is ignored" in settings.notes[0]


@pytest.mark.parametrize(
    ("algorithm", "words", "acceptances", "signed"),
    [
        ("quenched", "", {"gauge"}, False),
        ("knmc", "action.theta=0.3", {"gauge", "noise"}, True),
        ("hmc", "action.kappa_s=0.1", {"hmc", "gauge"}, False),
        ("hnmc", "action.kappa_u=0.16", {"hmc", "gauge", "noise"}, True),
        ("hnmc", "action.kappa_u=0.16 determinant.estimator=exact", {"hmc", "gauge"}, True),
    ],
)
def test_a_run_resumes_and_reports_what_applies(tmp_path, algorithm, words, acceptances, signed):
    given = keys(algorithm, words) | {"run.thermalization": 4, "run.save_every": 4}
    tables = read_settings({}, given).tables()
    assert read_settings(tables).tables() == tables
    run({}, tmp_path / "parts", given | {"run.steps": 1}, progress="none")
    parts, whole = (run({}, tmp_path / name, given, progress="none") for name in ("parts", "whole"))
    assert parts["plaquette"] == whole["plaquette"]
    assert set(whole["acceptance"]) == acceptances
    assert ("phase" in whole, "z_ratio" in whole) == (signed, False)
    (saved,) = (tmp_path / "whole" / "configurations").iterdir()
    assert ("phase" in read_configuration(saved).metadata) == signed
    if "hmc" not in acceptances:
        analyze(tmp_path / "whole", plot=tmp_path / "plot.png")
        assert (tmp_path / "plot.png").stat().st_size > 10_000
