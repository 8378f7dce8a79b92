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
        ("quenched", "determinant.factors=3"),
        ("knmc", "hmc.length=1"),
        ("knmc", "action.kappa_s=0.1 rhmc.lowest=0.01"),
        ("knmc", "heatbath.overrelaxations=2"),
        ("knmc", "solver.force_tolerance=1e-5"),
        ("knmc", "determinant.beta_shift=-6"),
        ("knmc", "determinant.shift=3"),
        ("knmc", "determinant.estimator=exact determinant.factors=3"),
        ("knmc", "parallel.groups=2"),
        ("knmc", "projection.baryon_number=1 action.theta=0.1"),
        ("hmc", "heatbath.share=0.5"),
        ("hmc", "rhmc.accuracy=1e-3"),
        ("hmc", "action.kappa_u=0.16 determinant.factors=3"),
        ("hmc", "action.kappa_u=0.16 solver.precision=mixed"),
        ("hnmc", "projection.baryon_number=1 determinant.factors=3"),
        ("hnmc", "action.kappa_u=0.16 rhmc.lowest=0.01"),
        ("hnmc", "projection.baryon_number=1 projection.estimator=exact projection.dilution=false"),
        ("hnmc", "projection.baryon_number=1 projection.factors=3 projection.fine_share=0.5"),
        ("hnmc", "action.kappa_s=0.1 projection.baryon_number=49"),
        ("hmc", "action.gauge=iwasaki action.c1=-0.3"),
        ("hmc", "action.gauge=wilson action.c1=-0.331"),
        ("hmc", "action.flavours=1 action.kappa_u=0.16"),
        ("hmc", "action.flavours=4 rhmc.lowest=0.01"),
        ("hmc", "action.flavours=1 solver.precision=mixed"),
        ("hmc", "action.flavours=1 hmc.hasenbusch=true"),
        ("hmc", "action.kappa_u=0.16 hmc.mass_shift=0.1"),
        ("hmc", "hmc.hasenbusch=false hmc.mass_shift=0.1"),
        ("hmc", "action.gauge=dbw2 heatbath.overrelaxations=4"),
        ("quenched", "action.gauge=dbw2 heatbath.overrelaxations=2"),
        ("quenched", "action.gauge=dbw2 hmc.hasenbusch=true"),
        ("quenched", "action.c1=0 hmc.steps=3"),
        ("knmc", "action.c1=-0.1 heatbath.share=0.5"),
        ("knmc", "action.c1=-0.1 hmc.mass_shift=0.1"),
    ],
)
def test_the_last_key_is_refused_by_name(algorithm, words):
    with pytest.raises(InputError, match=words.split()[-1].split("=")[0]):
        read_settings({}, keys(algorithm, words))


@pytest.mark.parametrize(
    ("algorithm", "words", "sections"),
    [
        ("quenched", "action.gauge=iwasaki heatbath.overrelaxations=4 hmc.steps=3", "hmc"),
        ("quenched", "action.gauge=iwasaki action.c1=-0.331", "hmc"),
        ("knmc", "action.c1=-0.2 action.csw=1 hmc.length=0.1", "determinant hmc solver"),
        ("knmc", "action.csw=1 action.flavours=3 heatbath.share=0.5", "determinant heatbath solver"),
        ("hmc", "action.flavours=3 rhmc.lowest=0.01 hmc.mass_shift=0.1", "hmc rhmc solver"),
        ("hmc", "action.flavours=3 action.kappa_u=0.16 solver.precision=mixed", "hmc rhmc solver"),
        ("hnmc", "action.kappa_u=0.16 hmc.hasenbusch=true", "determinant hmc solver"),
    ],
)
def test_the_sections_in_use_follow_the_action(algorithm, words, sections):
    tables = read_settings({}, keys(algorithm, words)).tables()
    assert set(tables) - {"lattice", "action", "measure", "parallel", "run"} == set(sections.split())
    assert read_settings(tables).tables() == tables


@pytest.mark.parametrize(
    ("words", "most"),
    [
        ("action.flavours=1", 16),
        ("action.flavours=3 action.kappa_u=0.16", 48),
        ("action.flavours=8 action.kappa_s=0.1", 144),
    ],
)
def test_every_flavour_makes_room_for_baryons(words, most):
    assert read_settings({}, keys("hnmc", f"{words} projection.baryon_number={-most}")).chain.projection
    with pytest.raises(InputError, match=f"within ±{most}"):
        read_settings({}, keys("hnmc", f"{words} projection.baryon_number={most + 1}"))


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        ("run.flavours=3", "quark flavours is action.flavours"),
        ("projection.flavor=3", "quark flavours is action.flavours"),
        ("determinant.factors=3", "quark flavours is action.flavours"),
        ("action.Nf=3", "nearest is action.flavours"),
        ("hmc.clover=1", "nearest is action.csw"),
    ],
)
def test_a_key_in_the_wrong_place_points_to_the_action(words, hint):
    with pytest.raises(InputError, match=hint):
        read_settings({}, keys("hmc", words))


def test_few_fractional_flavours_are_not_taken_for_quarks_in_silence():
    given = keys("hnmc", "projection.baryon_number=1 projection.factors=4")
    assert "adds no quarks" in read_settings({}, given).notes[0]
    for more in ({"action.flavours": 4}, {"projection.factors": 20}):
        assert read_settings({}, given | more).notes == ()


def test_hnmc_needs_a_weight():
    with pytest.raises(InputError, match=r"\[projection\].*action\.kappa_u"):
        read_settings({}, keys("hnmc", "action.kappa_s=0.1"))


def test_quenched_ignores_kappa_and_says_so():
    settings = read_settings({}, keys("quenched"))
    assert settings.chain.action.kappa == 0
    assert "action.kappa is ignored" in settings.notes[0]
    improved = read_settings({}, keys("quenched", "action.csw=1.5 action.flavours=3"))
    assert improved.tables() == settings.tables()
    assert [note.split()[0] for note in improved.notes] == ["action.kappa", "action.csw", "action.flavours"]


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


def test_the_factors_of_a_series_keep_their_other_name():
    old, new = (
        read_settings(
            {}, keys("knmc", f"projection.baryon_number=1 projection.{name}=9 determinant.{name}=20")
        )
        for name in ("flavours", "factors")
    )
    assert old.chain == new.chain
    assert (new.chain.projection.factors, new.tables()["determinant"]["flavours"]) == (9, 20)
    with pytest.raises(InputError, match="given twice"):
        read_settings({"determinant": {"flavours": 2, "factors": 2}}, keys("knmc", ""))
