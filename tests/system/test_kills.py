import shutil

import pytest

import parlqcd
from tests.processes import call
from tests.runs.test_first_field import INPUT
from tests.system.kills.lives import StudyError
from tests.system.kills.rounds import compare


@pytest.mark.slow
def test_a_few_kills_and_a_second_call_that_goes_on(tmp_path):
    for kills, rounds in ((3, 1), (4, 2)):
        result = call(
            "--output", tmp_path, "--ranks", 1, "--kills", kills, program=("-m", "tests.system.kills")
        )
        assert f"{kills} kills; all {rounds} runs end as if undisturbed" in result.stdout, result.stderr


def test_the_comparison_finds_another_chain_and_a_stray_file(tmp_path):
    for name, seed in (("a", 1), ("b", 2)):
        parlqcd.run(INPUT, tmp_path / name, {"run.seed": seed}, progress="none")
    with pytest.raises(StudyError, match=r"step_00000001\.nersc.*links.*plaquette"):
        compare(tmp_path / "a", tmp_path / "b")
    compare(copy := shutil.copytree(tmp_path / "a", tmp_path / "c"), tmp_path / "a")
    (copy / ".stray.partial").touch()
    with pytest.raises(StudyError, match=r"in \.stray\.partial$"):
        compare(copy, tmp_path / "a")
