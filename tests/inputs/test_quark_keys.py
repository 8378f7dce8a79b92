import pytest

from parlqcd import InputError
from parlqcd.inputs.input_file import read_settings
from parlqcd.inputs.settings import SECTIONS, as_written
from parlqcd.inputs.toml_bytes import parse_value

STAGGERED, STOUT = "quarks=staggered mass=0.1", "stout_steps=2 stout_rho=0.15"


def settings(words):
    pairs = (word.split("=") for word in words.split())
    given = {name if "." in name else f"action.{name}": parse_value(value) for name, value in pairs}
    return read_settings({}, {"lattice.size": "2x2x2x4", "action.beta": 5, "run.steps": 4} | given)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        *(
            (f"{STAGGERED} {name}=0.1", f"staggered quarks have no use for action.{name}:")
            for name in ("kappa", "kappa_u", "kappa_s", "csw")
        ),
        ("kappa=0.1 mass_s=0.1", "Wilson quarks have no use for action.mass_s"),
        ("mass=0.1", 'no use for action.mass: .* action.quarks = "staggered"'),
        ("quarks=staggered", "action.mass is missing"),
        ("kappa=0.1 stout_steps=2", "action.stout_steps needs action.stout_rho"),
        (f"{STAGGERED} stout_rho=0.1", "action.stout_rho needs action.stout_steps"),
        ("kappa=0.1 flavours=9", "action.flavours must .* at most 8"),
        (f"{STAGGERED} flavours=33", "action.flavours must .* at most 32"),
        (f"{STAGGERED} run.algorithm=knmc", '"knmc" cannot have action.quarks = "staggered"'),
        (f"{STAGGERED} run.algorithm=hnmc", "with a baryon_number$"),
        (f"{STAGGERED} flavours=8 rhmc.lowest=0.01", "multiple of 4, has no use for rhmc.lowest"),
        (f"{STAGGERED} flavours=2 hmc.mass_shift=0.1", "fewer than four .* hmc.mass_shift"),
        (f"{STAGGERED} projection.baryon_number=9", "within ±8: .* 1 baryon on"),
        (f"{STAGGERED} flavours=2 mass_s=0.2 projection.baryon_number=-7", "within ±6: .* 0.75 baryons"),
        ("rho=0.1", "nearest is action.stout_rho"),
        ("fermions=staggered", "nearest is action.quarks"),
        ("am=0.1", "nearest is action.mass$"),
    ],
)
def test_what_is_refused(words, message):
    with pytest.raises(InputError, match=message):
        settings(words)


@pytest.mark.parametrize(
    ("words", "keys", "rational"),
    [
        ("kappa=0.1", "kappa kappa_u kappa_s csw", False),
        ("kappa=0.1 stout_steps=0 stout_rho=0.1", "kappa kappa_u kappa_s csw", False),
        (f"kappa=0.1 {STOUT}", "kappa kappa_u kappa_s csw stout_steps stout_rho", False),
        (f"{STAGGERED} flavours=32 hmc.mass_shift=0.2", "quarks mass", False),
        (f"{STAGGERED} flavours=2 rhmc.lowest=0.01", "quarks mass", True),
        (f"{STAGGERED} mass_s=0.3 {STOUT}", "quarks mass mass_s stout_steps stout_rho", True),
    ],
)
def test_a_stored_input_has_only_the_keys_of_its_quarks_and_gives_them_again(words, keys, rational):
    given = settings(words)
    tables = given.tables()
    assert set(tables["action"]) - {"beta", "theta", "gauge", "c1", "flavours"} == set(keys.split())
    assert ("rhmc" in tables) == rational
    assert read_settings(tables).chain == read_settings(as_written(tables)).chain == given.chain


@pytest.mark.parametrize("change", ["mass=0.2", "mass_s=0.2", "flavours=2", STOUT])
def test_a_run_cannot_resume_with_other_quarks(change):
    for old, new in ((STAGGERED, f"{STAGGERED} {change}"), (f"{STAGGERED} {change}", STAGGERED)):
        phrases = settings(new).changes_from(settings(old).tables(), SECTIONS, fixed=True)
        assert phrases[0].startswith(f"action.{change.split('=')[0]} was")


def test_quenched_ignores_them_and_says_so():
    found = settings(f"run.algorithm=quenched {STAGGERED} mass_s=0.2 {STOUT}")
    assert found.tables() == settings("run.algorithm=quenched").tables()
    ignored = [note.split()[0].removeprefix("action.") for note in found.notes]
    assert ignored == ["quarks", "mass", "mass_s", "stout_steps", "stout_rho"]
