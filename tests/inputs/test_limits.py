"""Small inputs must not take unbounded time or memory."""

import time
from itertools import count

import numpy as np
import pytest

from parlqcd import InputError
from parlqcd.inputs.chemical_potentials import chemical_potentials
from parlqcd.inputs.input_file import read_settings
from parlqcd.inputs.toml_bytes import parse, parse_value
from parlqcd.runs.scan_tasks import read_tasks

TEXT = """\
lattice.size = [2, 2, 2, 4]
action = {beta = 5.2, kappa = 0.14}
projection.baryon_number = 1
run.steps = 4
[scan]
"""
TABLES = parse(TEXT.removesuffix("[scan]\n"))


@pytest.fixture(autouse=True)
def quickly():
    """Without the limits, each of these cases takes minutes or gigabytes."""
    began = time.process_time()
    yield
    assert time.process_time() - began < 5


@pytest.mark.parametrize(
    ("last", "cause"),
    [
        ("beta" + ".a" * 100_000 + " = 1", "line 6.*more than 8 parts"),
        ("beta" + ' . "a"' * 100_000 + " = 1", "more than 8 parts"),
        ("[beta" + ".a" * 100_000 + "]", "more than 8 parts"),
        ("beta = {a" + ".a" * 100_000 + " = 1}", "more than 8 parts"),
        ("beta = " + "[" * 100_000, "more than 8 levels"),
        ("beta = " + "[" * 20 + "5" + "]" * 20, "scan.beta has more than 8 levels"),
        ("b" * 500_000 + " = 1", "name of more than 100"),
        ("replicas = 0x" + "f" * 500_000, "scan.replicas is a number of more than"),
        ('baryon_number = "' + "0..9999 " * 10_000 + '"', "more than the 10000 runs"),
        ('beta = "5' + " " * 90_000 + '5"', "none twice"),
        ("replicas = 101\nbaryon_number = 1..100", "10100 runs"),
        ("\r" * 500_000, "nothing to scan"),
    ],
    ids=lambda text: repr(text[:12]),
)
def test_a_file_is_refused_for_its_size(tmp_path, last, cause):
    (tmp_path / "in.toml").write_text(TEXT + last)
    with pytest.raises(InputError, match=cause) as refusal:
        read_tasks(tmp_path / "in.toml", {}, tmp_path / "out", None)
    assert len(str(refusal.value)) < 400


def test_dots_in_paths_and_comments_are_no_keys():
    name = "a.b.c.d.e.f.g.h.i.j.k"
    for value in (name, f'"{name}"', f"'{name}'", f'"""{name}"""', f"'''{name}'''"):
        assert parse(f"# {name}, it's\nstart = {value}  # {name}") == {"start": name}
    assert isinstance(parse_value("{a" + ".a" * 100_000 + " = 1}"), str)


def test_python_values_are_bounded_before_they_are_copied(tmp_path):
    circle, doubling = [], [5.0]
    circle.append(circle)
    for _ in range(6):
        doubling = [doubling] * 100
    for value in (range(10**30), np.broadcast_to(5, (10**12,)), circle, doubling, "5" * 10**6, 10**5000):
        with pytest.raises(InputError, match=r"scan\.beta (is|has) "):
            read_tasks(TABLES, {"scan.beta": value}, tmp_path, None)


@pytest.mark.parametrize("given", [count(0, 0), ["0:1:0.001"] * 10_000], ids=["endless", "ranges"])
def test_the_values_of_mu_are_counted_together(given):
    with pytest.raises(InputError, match="more than 10000 values"):
        chemical_potentials(given)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"hmc.steps": 10_000}, {"hmc.gauge_steps": 1000}),
        ({"projection.factors": 10_000}, {"projection.coarse_noises": 10_000}),
        ({"projection.pilots": 10_000}, {"projection.harmonics": 1000}),
        ({"projection.sectors": 100_000}, {"projection.factors": 10_000}),
        ({"projection.sectors": 100_000}, {"projection.harmonics": 1000}),
        ({"projection.sectors": 100_000}, {"measure.condensate_noises": 10_000, "measure.condensate": True}),
        (
            {"measure.noises": 10_000},
            {"measure.harmonics": 1000, "measure.fugacity": True, "run.algorithm": "hmc"},
        ),
    ],
)
def test_keys_that_pass_alone_are_bounded_together(first, second):
    read_settings(TABLES, first), read_settings(TABLES, second)
    with pytest.raises(InputError, match=f"{next(iter(first))} times {next(iter(second))} must be at most"):
        read_settings(TABLES, first | second)


def test_the_tasks_of_a_scan_share_its_text(tmp_path):
    (tmp_path / "in.toml").write_text(TEXT + "replicas = 3")
    tasks = read_tasks(tmp_path / "in.toml", {}, tmp_path / "out", None)
    assert len({id(task.input.text) for task in tasks}) == 1
    assert not any("replicas" in task.settings.text for task in tasks)
