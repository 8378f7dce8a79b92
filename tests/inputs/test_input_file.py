import codecs
from contextlib import suppress
from dataclasses import fields
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parlqcd import InputError
from parlqcd.inputs.input_file import read_settings
from parlqcd.inputs.settings import SECTIONS
from parlqcd.inputs.toml_bytes import parse_value
from parlqcd.inputs.typed_values import show

CLEAN = """\
# β and κ as in the paper
[lattice]
size = [8, 8, 8, 4]

[action]
beta = 6.0
kappa = 0.158

[projection]
baryon_number = 1

[run]
algorithm = "hnmc"
thermalization = 20
steps = 10000
"""
KEYS = [f"{section}.{field.name}" for section, kind in SECTIONS.items() for field in fields(kind)]
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "in.toml"

    def read(content=CLEAN, overrides=None):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_settings(path, overrides)

    return read


def test_the_clean_file(read):
    found = read()
    assert found.lattice.size == (8, 8, 8, 4)
    assert (found.chain.action.beta, found.chain.projection.baryon_number) == (6, 1)
    assert (found.chain.thermalization, found.chain.seed, found.run.start) == (20, 1, "hot")
    assert found.text == CLEAN


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1253")
        ),
        codecs.BOM_UTF16_BE + CLEAN.replace("\n", "\r\n").encode("utf-16-be"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", " \t\n")),
        *(CLEAN.replace("[8, 8, 8, 4]", size) for size in ('"8x8x8x4"', "8x8x8x4  # small", "8 X 8 X 8 X 4")),
        *(CLEAN.replace("[8, 8, 8, 4]", size) for size in ("8 8 8 4", "(8, 8, 8, 4)", "[8.0, 8,\n 8, 4,]")),
        *(CLEAN.replace("10000", steps) for steps in ("1e4", "10_000", '"10000"', "10000.", "010000")),
        CLEAN.replace("6.0", "6").replace("0.158", ".158"),
        CLEAN.replace("thermalization", "thermalisation").replace("baryon_number", "baryon-number"),
        CLEAN.replace('"hnmc"', "hnmc"),
        CLEAN.replace('algorithm = "hnmc"', ""),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.upper(),
    ],
    ids=lambda _: "",
)
def test_input_as_people_type_it(read, content):
    assert repr(read(content).tables()) == repr(read().tables())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("kappa", "kapa", "unknown key action.kapa; the nearest is action.kappa"),
        ("[action]", "[actoin]", r"unknown section \[actoin\]; the nearest is \[action\]"),
        ("steps = 10000", "steps = 1\nbeta = 5", "belongs at action.beta"),
        ("steps = 10000", "steps = 1\nkapa = 5", "the nearest is action.kappa"),
        ("[lattice]", "seed = 1\n[lattice]", "seed has no section.*run.seed"),
        ("[run]", "[[run]]", "one section"),
        ("kappa = 0.158", "", "action.kappa is missing"),
        ("steps = 10000", "steps = 1\nSteps = 2", "run.steps is given twice"),
        ("steps = 10000", "steps = 1\nsteps = 2", "line 16.*given twice"),
        ("6.0", "5,2", "action.beta.*decimal point"),
        ("10000", "10,000", "run.steps.*no commas"),
        ("beta = 6.0", "beta: 6.0", "line 6.*key = value"),
        ("steps = 10000", 'start = "C:\\data\\U"', "forward slashes"),
        ("[projection]\nbaryon_number = 1", "", r"needs a \[projection\]"),
        (CLEAN, "", "sets nothing"),
        (CLEAN, "\0\0\0\0\1", "not an input file"),
    ],
)
def test_a_wrong_file_names_the_cause(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    "override",
    [
        "action.kappa=0",
        "action.kappa=0.3",
        "action.beta=nan",
        "action.beta=true",
        "action.theta=inf",
        "action.theta=0.1",
        "lattice.size=4x4x4x5",
        "lattice.size=4x4x4",
        "lattice.size=[4,4,0,4]",
        "projection.sectors=2",
        "projection.baryon_number=0.5",
        "projection.baryon_number=-2049",
        "projection.subtraction=2",
        "run.algorithm=rhmc",
        "run.seed=-1",
        f"run.seed={2**63 + 1}",
        "run.steps=1e999",
        "run.start=3",
        "run.save_format=csv",
    ],
)
def test_a_wrong_value_names_its_key(read, override):
    name, value = override.split("=")
    with pytest.raises(InputError, match=name):
        read(overrides={name: parse_value(value)})


def test_exact_determinants_take_no_noise_keys(read):
    with pytest.raises(InputError, match=r"no use for projection\.pilots"):
        read(overrides={"projection.estimator": "exact", "projection.pilots": 2})


def test_plain_hmc_ignores_the_projection_and_says_so(read):
    found = read(overrides={"run.algorithm": "hmc", "action.theta": 0.5})
    assert found.chain.projection is None
    assert "ignored" in found.notes[0]
    assert read(CLEAN.split("[projection]")[0], {"run.steps": 1}).run.algorithm == "hmc"


def test_auto_gives_a_key_back_to_the_tuner(read):
    assert read(CLEAN + "[hmc]\nsteps = 5", {"HMC.Steps": "auto"}).chain.hmc.steps is None


def test_where_a_start_file_is_looked_for(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/someone")
    path = tmp_path / "in.toml"
    path.write_text(CLEAN + 'start = "my files/U 1"')
    assert read_settings(path).run.start == str(tmp_path / "my files/U 1")
    assert read_settings(path, {"run.start": "U"}).run.start == str(Path.cwd() / "U")
    assert read_settings(path, {"run.start": "~/U"}).run.start == "/home/someone/U"
    assert read_settings(path, {"run.start": "Cold"}).run.start == "cold"
    path.write_bytes(path.read_bytes().replace(b"my", b"m\xe9"))
    with pytest.raises(InputError, match="UTF-8"):
        read_settings(path)


def test_only_fixed_keys_count_as_changes(read):
    old = read().tables()
    del old["hmc"]["gauge_steps"]
    free = {"run.steps": 5, "lattice.grid": "1x1x1x2", "run.save_every": 2, "solver.max_iterations": 9}
    assert read(overrides=free).changes_from(old, SECTIONS, fixed=True) == []
    new = read(overrides={"action.beta": 5.9})
    assert new.changes_from(old, SECTIONS, fixed=True) == ["action.beta was 6.0 and is now 5.9"]


def test_the_manual_lists_every_key():
    page = (Path(__file__).parents[2] / "docs/input.md").read_text(encoding="utf-8")
    first_cells = "".join(line.split("|")[1] for line in page.splitlines() if line.startswith("|"))
    assert [name for name in KEYS if f"`{name}`" not in first_cells] == []


@seeded
@given(
    st.fixed_dictionaries(
        {
            "lattice.size": st.tuples(*[st.integers(1, 64).map(lambda n: 2 * n)] * 4),
            "action.beta": st.floats(0, 1000),
            "action.kappa": st.floats(1e-9, 0.25),
            "projection.baryon_number": st.integers(-32, 32),
            "projection.subtraction": st.booleans(),
            "run.seed": st.integers(0, 2**63),
            "run.steps": st.integers(0, 10**9),
        }
    ),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
)
def test_values_survive_a_round_trip(read, values, encoding):
    text = "\n".join(f"{name} = {show(value)}" for name, value in values.items())
    tables = read(text.encode(encoding)).tables()
    assert {name: tables[name.split(".")[0]][name.split(".")[1]] for name in values} == values
    assert read_settings(tables).tables() == tables


def assert_sound_or_refused(read, *arguments):
    """Whatever is accepted is a fixed point of reading, and all else is an InputError."""
    tables = None
    with suppress(InputError):
        tables = read(*arguments).tables()
    assert tables is None or read_settings(tables).tables() == tables


@seeded
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 12),
    st.binary(max_size=6) | st.text(max_size=6).map(str.encode),
)
def test_damage_gives_our_error(read, place, length, insert):
    clean = CLEAN.encode()
    assert_sound_or_refused(read, clean[:place] + insert + clean[place + length :])


scalars = st.integers() | st.floats() | st.text() | st.booleans() | st.dates() | st.none()


@seeded
@given(st.sampled_from(KEYS) | st.text(), scalars | st.lists(scalars) | st.dictionaries(st.text(), scalars))
def test_any_value_for_any_key_gives_our_error(read, name, value):
    assert_sound_or_refused(read, CLEAN, {name: value})
