"""Programs written against a release keep working. Additions are free."""

import json
from operator import attrgetter

import pytest

import parlqcd
from parlqcd.inputs.input_file import read_settings
from tests.release import interface
from tests.release.conftest import FACTS, HERE, each

#: The `values` that a flag may take in place of the released ones: argparse's nargs, where None means one.
WIDER = {None: ("?", "+", "*"), "?": ("*",), "+": ("*",)}


@each("functions")
def test_a_function_takes_the_same_calls(release, name):
    released, present = FACTS[release]["functions"][name], interface.functions()[name]
    by_place = [argument for argument in released if "POSITIONAL" in argument[1]]
    assert [now[:2] for now in present[: len(by_place)]] == [then[:2] for then in by_place]
    defaults = {argument: default for argument, _, default in present}
    for argument, _, default in released:
        assert default in (None, defaults.pop(argument)), argument  # A required one may gain a default.
    assert None not in defaults.values(), "a new argument has no default"


@pytest.mark.parametrize("release", FACTS)
def test_the_errors_are_caught_as_before(release):
    for name, bases in FACTS[release]["errors"].items():
        assert set(bases) <= set(interface.errors()[name])


def test_the_results_have_their_attributes(release):
    file = parlqcd.read_configuration(HERE / release / "gauge.h5", size=(2, 2, 2, 4))
    difference = parlqcd.trlog_difference(file, 0.15, 3, noises=2)
    absolute = parlqcd.trlog_absolute(file, 0.15, noises=2, powers=1)
    for result, names in (
        (
            file,
            "links lattice.size lattice.volume format checksum plaquette link_trace polyakov metadata notes",
        ),
        (difference, "theta difference error"),
        (absolute, "trlog error error_unsubtracted pade_order powers samples samples_unsubtracted"),
    ):
        assert [name for name in names.split() if attrgetter(name)(result) is None] == []
    assert file.links.shape == (4, 2, 2, 2, 4, 3, 3)
    assert isinstance(parlqcd.__version__, str)


@each("flags")
def test_a_command_takes_the_same_flags(release, name):
    present = interface.flags()[name]
    for flag, released in FACTS[release]["flags"][name].items():
        now = present.pop(flag)
        assert now["values"] in (released["values"], *WIDER.get(released["values"], ())), flag
        assert now["required"] <= released["required"], flag
        assert not now["choices"] or set(released["choices"] or [None]) <= set(now["choices"]), flag
    assert [flag for flag, new in present.items() if new["required"]] == []


@pytest.mark.parametrize("release", FACTS)
def test_the_keys_remain(release):
    present = interface.keys()
    for key, kind in FACTS[release]["keys"].items():
        assert present.pop(key) in {"required": (kind, "fixed", "free")}.get(kind, (kind, "free")), key
    assert "required" not in present.values()


@each("examples")
def test_an_example_is_still_a_good_input(release, name):
    tables = json.loads(FACTS[release]["examples"][name])
    tables.pop("scan", None)  # Its keys are checked above.
    read = json.loads(json.dumps(read_settings(tables).tables()))
    for section, table in tables.items():
        assert table.items() <= read[section].items()


@each("fields")
def test_a_command_prints_its_fields(release, name, in_a_copy):
    present = interface.field_names(interface.command(*name.split()))
    # A result without a signal is no break, if the reason stands in its place.
    withheld = {path.replace("withheld.", "") for path in present if "withheld." in path}
    present |= {path + part for path in withheld for part in ("", ".value", ".error", ".tau_int")}
    assert set(FACTS[release]["fields"][name].split()) - present == set()
    assert {"version", "commit"} <= present


@each("csv")
def test_a_table_has_its_columns(release, name, in_a_copy):
    assert set(FACTS[release]["csv"][name].split()) - set(interface.csv_columns(name)) == set()


@each("columns")
def test_a_history_has_its_columns(release, name):
    assert set(FACTS[release]["columns"][name].split()) - set(parlqcd.history(HERE / release / name)) == set()
