import tomllib
from pathlib import Path

import pytest

import parlqcd
from parlqcd.sampling.chain import Chain
from tests.cli.runs import INPUT, steps_saved

MANUAL = (Path(__file__).parents[1] / "docs/python.md").read_text(encoding="utf-8")
LISTED = "".join(line.split("|")[1] for line in MANUAL.splitlines() if line.startswith("|"))


def test_every_export_exists_and_is_documented():
    for name in parlqcd.__all__:
        text = getattr(parlqcd, name).__doc__
        assert text if name.endswith("Error") else "Args:" in text and "Example:" in text, name
        assert f"`{name}`" in LISTED
    assert not hasattr(parlqcd, "Chain")


def test_a_numerical_error_keeps_the_steps_before_it(comm, common_path, monkeypatch):
    step = Chain.step

    def failing_step(chain):
        if chain.steps_done == 3:
            raise parlqcd.NumericalError("no convergence")
        return step(chain)

    monkeypatch.setattr(Chain, "step", failing_step)
    with pytest.raises(parlqcd.NumericalError, match="step 4: no convergence"):
        parlqcd.run(tomllib.loads(INPUT), common_path, {"run.checkpoint_seconds": 1e6}, progress="none")
    assert steps_saved(common_path) == 3
