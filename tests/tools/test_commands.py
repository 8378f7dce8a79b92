import os
import runpy
import subprocess
import sys

import pytest

from parlqcd.inputs.input_file import read_settings
from tests.jobs.slurm import CHECKOUT
from tools.src.benchmark import time_to_error
from tools.src.figures import claims
from tools.src.validate import chains, family, grand

COMMANDS = sorted(path.name for path in (CHECKOUT / "tools").iterdir() if path.is_file())


@pytest.mark.parametrize("name", COMMANDS)
def test_help_installs_nothing(name, tmp_path):
    # With no interpreter, any attempt to install would fail.
    variables = os.environ | {"PARLQCD_VENV": str(tmp_path / "venv"), "PYTHON": "false"}
    command = [CHECKOUT / "tools" / name, "--help"]
    result = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.splitlines()[0] in command[0].read_text().splitlines()[1]
    assert len(result.stdout.split()) > 10


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("name", ["benchmark", "cluster", "figures", "kills", "scaling", "validate"])
def test_the_code_of_a_command_has_its_name(name, monkeypatch, capsys):
    module = f"{'tests.system' if name in ('cluster', 'kills') else 'tools.src'}.{name}"
    assert f"exec python -m {module} " in (CHECKOUT / "tools" / name).read_text()
    monkeypatch.setattr(sys, "argv", [name, "--help"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module(module, run_name="__main__")
    assert capsys.readouterr().out.startswith(f"usage: tools/{name} ")


def test_the_long_chains_have_valid_inputs():
    inputs = [keys for part in (chains.CHAINS, family.CHAINS, grand.CHAINS) for keys in part.values()]
    inputs += [keys for _, keys in (time_to_error.PROBLEMS | time_to_error.TRAJECTORIES).values()]
    for keys in (*inputs, *(keys for *_, keys in claims.RUNS)):
        assert read_settings({}, keys).run.steps == keys["run.steps"]
