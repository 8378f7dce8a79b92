import json

import numpy as np
import pytest

from parlqcd.cli.commands.example import names
from parlqcd.cli.main import COMMANDS
from parlqcd.cli.output import Report
from parlqcd.inputs.input_file import read_settings
from parlqcd.version import provenance
from tests.processes import assert_refused, call, call_json

HEAVY = {"mpi4py", "numba", "llvmlite"}


def imported(*arguments):
    result = call(*arguments, program=("-X", "importtime", "-m", "parlqcd"))
    assert result.returncode == 0, result.stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()}


@pytest.mark.parametrize(
    "arguments", [["--help"], ["example"], *([name, "--help"] for name in COMMANDS)], ids=" ".join
)
def test_help_and_example_load_nothing_heavy(arguments):
    assert not imported(*arguments) & {"numpy", *HEAVY}


def test_analyze_loads_neither_mpi_nor_numba(finished):
    modules = imported("analyze", finished)
    assert "h5py" in modules
    assert not modules & HEAVY


def test_copies_under_mpiexec_print_once():
    assert call("--help", ranks=2).stdout.count("usage:") == 1
    assert call_json("example", ranks=2)["name"] == "hnmc"
    assert_refused(call("run", ranks=2), "--output")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ru"], "invalid choice"),
        (["example", "none"], "demo"),
        (["run", "in.toml", "--output", "x", "--set", "steps"], "SECTION.KEY=VALUE"),
        (["inspect", "U", "--lattice", "8x8"], "four numbers"),
        (["analyze", "no-such-folder"], "does not exist"),
    ],
)
def test_wrong_arguments(arguments, cause):
    assert_refused(call(*arguments), cause)


@pytest.mark.parametrize("name", names())
def test_every_example_is_a_valid_input(name, tmp_path):
    (tmp_path / "in.toml").write_text(call("example", name).stdout)
    assert read_settings(tmp_path / "in.toml").run.algorithm in (name, "quenched", "hmc", "hnmc")


def test_json_is_strict():
    report = Report({"a": np.array([1.5, np.nan]), "b": {"c": np.complex128(1, np.inf)}}, "", notes=["d"])
    assert (
        json.loads(report.json()) == {"a": [1.5, None], "b": {"c": [1, None]}, "notes": ["d"]} | provenance()
    )
