import ctypes
import errno
import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from parlqcd.cli.commands import doctor
from parlqcd.parallel import shared_blocks
from parlqcd.parallel.launcher import place_on_node
from parlqcd.parallel.tight_memory import economize
from tests.processes import call

# Its mount is private, and ends with it.
IN_A_SMALL_FOLDER = [
    "unshare",
    "-rm",
    "sh",
    "-c",
    'mount -t tmpfs -o size=192k none /dev/shm && exec "$@"',
    "sh",
]


def mappings():
    return Path("/proc/self/maps").read_text().count(f"{shared_blocks.FOLDER}/parlqcd-")


def test_blocks_are_shared_have_no_name_and_go_with_their_mapping(comm):
    gc.collect()
    before, (memory, blocks) = mappings(), shared_blocks.allocate(comm, 5000)
    ctypes.memset(blocks[comm.rank], comm.rank + 1, 4999)
    comm.barrier()
    for rank, block in enumerate(blocks):
        assert ctypes.string_at(block, 5000) == bytes([rank + 1] * 4999 + [0])
    lines = Path("/proc/self/maps").read_text().splitlines()
    assert not os.path.exists(next(line for line in lines if line.startswith(f"{blocks[0]:x}-")).split()[5])
    del memory
    assert mappings() == before


def test_if_one_rank_gets_no_block_none_does_and_that_is_said(comm, monkeypatch, capsys):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    shared_blocks._say_so.cache_clear()
    if comm.rank == comm.size - 1:
        monkeypatch.setattr(os, "posix_fallocate", full)
    assert shared_blocks.allocate(comm, 1) == shared_blocks.allocate(comm, 2) == (None, [])
    assert capsys.readouterr().err.count("warning: /dev/shm") == (comm.rank == 0)


@pytest.mark.parametrize(
    ("megabytes", "settings", "warned"), [(64, 0, False), (20, 2, False), (5, 2, True), (0, 4, True)]
)
def test_mpi_is_told_to_need_less_only_if_it_must(megabytes, settings, warned, monkeypatch, capsys):
    monkeypatch.setattr(shared_blocks, "free_bytes", lambda: megabytes << 20)
    economize(environment := {"MPI_LOCALRANKID": "0", "MPI_LOCALNRANKS": "4"})
    assert (len(environment) - 2, "/dev/shm" in capsys.readouterr().err) == (settings, warned)
    economize(environment := {"MPI_LOCALRANKID": "1", "MPI_LOCALNRANKS": "4", "UCX_TLS": "rc"})
    assert (environment["UCX_TLS"], capsys.readouterr().err) == ("rc", "")


def test_doctor_names_a_full_folder(monkeypatch):
    monkeypatch.setattr(shared_blocks, "free_bytes", lambda: 4000)
    monkeypatch.setattr("parlqcd.parallel.world.mpi_library", lambda: None)
    assert any("/dev/shm" in text and "4 kB" in text for text in doctor.execute(None).fields["warnings"])


def test_srun_s_ranks_are_counted_for_each_node():
    step = {
        "SLURM_PROCID": "5",
        "SLURM_STEP_NUM_TASKS": "7",
        "SLURM_STEP_NUM_NODES": "2",
        "SLURM_LOCALID": "1",
    }
    assert place_on_node(step) == (1, 4)


@pytest.mark.slow
def test_a_run_gets_through_with_a_nearly_full_folder(tmp_path):
    if not (mpiexec := Path(sys.executable).with_name("mpiexec")).exists():
        pytest.skip("the MPI library is not that of a wheel")
    if (
        not shutil.which("unshare")
        or subprocess.run([*IN_A_SMALL_FOLDER, "true"], capture_output=True).returncode
    ):
        pytest.skip("this machine has no private mounts")
    (tmp_path / "in.toml").write_text(
        "lattice.size = [2, 2, 2, 4]\naction.beta = 5.2\nrun.algorithm = 'quenched'"
    )
    run = "-m", "parlqcd", "run", "in.toml", "--output=run", "--set=run.thermalization=0", "--set=run.steps=1"
    command = [*IN_A_SMALL_FOLDER, mpiexec, "-n", "2", sys.executable, *run]
    result = call(
        *command, program=("-c", "import os, sys; os.execvp(sys.argv[1], sys.argv[1:])"), cwd=tmp_path
    )
    assert result.returncode == 0, result.stderr
    assert "/dev/shm" in result.stderr
    assert "send messages" in result.stderr
