import re

from parlqcd.driver.input_file import read_settings
from parlqcd.driver.text import parse_value
from tests.cli.runs import INPUT
from tests.jobs.slurm import CHECKOUT
from tests.jobs.test_chain import STEP

TASKS = int(re.search(r"#SBATCH --array=0-(\d+)", (CHECKOUT / "jobs/array.sbatch").read_text())[1]) + 1


def run_task(slurm, task):
    return slurm.run("array.sbatch", "in.toml", "out", SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID=str(task))


def test_each_task_has_its_own_pair_folder_and_seed(slurm):
    (slurm.folder / "in.toml").write_text(INPUT)
    slurm.mock("parlqcd")
    assert [run_task(slurm, task).returncode for task in range(TASKS + 1)] == [0] * TASKS + [2]
    folders, seeds = set(), set()
    for _, name, _, folder, *options in slurm.calls("parlqcd"):
        overrides = {key: parse_value(value) for key, value in (pair.split("=") for pair in options[1::2])}
        chain = read_settings(slurm.folder / name, overrides).chain
        assert folder == f"out/B{chain.projection.baryon_number}-beta{chain.action.beta}"
        folders.add(folder)
        seeds.add(chain.seed)
    assert len(folders) == len(seeds) == TASKS


def test_a_task_requeues_itself_alone(slurm):
    slurm.mock("parlqcd", f"{STEP}; exit 75")
    run_task(slurm, TASKS - 1)
    assert slurm.calls("scontrol") == [["requeue", f"7_{TASKS - 1}"]]
