"""Whatever a Python caller catches, no rank is left waiting, and the next call works."""

import gc
import os
from pathlib import Path

import numpy as np
import pytest

import parlqcd
from parlqcd.parallel import shared_blocks
from parlqcd.sampling.proposals import HmcProposal
from tests.processes import call

pytestmark = pytest.mark.slow(ranks=4)
TABLES = {
    "lattice": {"size": [2, 2, 2, 4]},
    "action": {"beta": 5.6, "kappa": 0.1},
    "hmc": {"length": 0.1, "steps": 1, "trajectories": 1},
    "run": {"algorithm": "hmc", "thermalization": 0, "steps": 1},
}
SCOUTED = {"run.algorithm": "hnmc", "parallel.groups": 2, "projection.baryon_number": 1}
SCOUTED |= {f"projection.{key}": 1 for key in ("flavours", "pilots", "coarse_noises", "harmonics")}
# Rank 1 fails while rank 0 waits for it in a sum.
LEFT_IN_A_SUM = """
import sys, parlqcd
from parlqcd.parallel import abort

abort.PATIENCE_SECONDS = 0.2
tables = {"lattice": {"size": [2, 2, 2, 4]}, "action": {"beta": 5.6}}
tables["run"] = {"algorithm": "quenched", "thermalization": 0, "steps": 1}
try:
    parlqcd.run(tables, sys.argv[1], observables={"x": lambda u: u.sum(1 / (1 - u.lattice.comm.rank))})
except Exception:
    print("caught")
"""


def run(folder, groups=1, **observables):
    return parlqcd.run(
        TABLES, folder, SCOUTED if groups > 1 else {}, progress="none", observables=observables
    )


@pytest.mark.needs_ranks(2)
@pytest.mark.parametrize(
    ("scouted", "rank", "kind"),
    [
        (False, 1, OSError),
        (False, None, KeyboardInterrupt),
        (True, 0, ZeroDivisionError),
        (True, 0, SystemExit),
    ],
)
def test_an_observable_s_exception_leaves_on_all_ranks(comm, common_path, scouted, rank, kind):
    error, groups = kind("the cause"), 1 + scouted

    def failing(u):
        if rank in (None, comm.rank):
            raise error
        return 0

    with pytest.raises(kind, match="the cause") as caught:
        run(common_path / "run", groups, x=failing)
    assert caught.value is error if rank in (None, comm.rank) else "in failing" in caught.value.__notes__[0]
    assert run(common_path / "run", groups, x=lambda u: u.sum(1))["finished"]


@pytest.mark.needs_ranks(2)
def test_the_scout_s_exception_leaves_on_all_ranks(comm, common_path, monkeypatch):
    if comm.rank >= comm.size // 2:
        monkeypatch.setattr(HmcProposal, "__call__", lambda *_: np.empty(2**60, np.uint8))
    with pytest.raises(MemoryError):
        run(common_path / "run", 2)


@pytest.mark.needs_ranks(2)
def test_one_team_s_exception_ends_a_scan_on_all_ranks(comm, common_path):
    observables = {"x": lambda u: 1 / comm.rank}
    with pytest.raises(ZeroDivisionError):
        parlqcd.scan(
            TABLES, common_path / "scan", replicas=comm.size, progress="none", observables=observables
        )


@pytest.mark.needs_ranks(2)
def test_an_observable_can_call_parlqcd_while_other_groups_work(comm, common_path):
    def stored(u):
        return parlqcd.read_configuration(common_path / "run").lattice.volume

    assert run(common_path / "run", 2, x=stored)["finished"]


@pytest.mark.needs_ranks(2)
def test_further_calls_take_no_more_of_mpi_or_of_the_system(comm, common_path):
    def holdings(turn):
        for groups in (1, 2):
            run(common_path / f"{turn}-{groups}", groups)
        gc.collect()
        return (
            Path("/proc/self/maps").read_text().count(f"{shared_blocks.FOLDER}/parlqcd-"),
            len(os.listdir("/proc/self/fd")),
            sum(type(one) is type(comm) for one in gc.get_objects()),
        )

    first = holdings(0)
    assert all(first)
    assert holdings(1) == first


@pytest.mark.slow
def test_a_rank_that_fails_while_another_waits_for_it_ends_all(tmp_path):
    result = call(tmp_path / "run", program=("-c", LEFT_IN_A_SUM), ranks=2)
    assert result.returncode != 0
    assert "caught" not in result.stdout
    assert "rank 1 of 2 failed" in result.stderr
    assert "ZeroDivisionError" in result.stderr
