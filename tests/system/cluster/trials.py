"""The trials. Each yields a sentence for what it has shown, and ends the program if that is not so."""

import json
import shlex
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parlqcd import InputError
from parlqcd.io.store import read_run
from tests.system.cluster.hosts import HEAD, NODES, Hosts, across, wait_for
from tests.system.cluster.slurm import Slurm

JOBS = Path(__file__).resolve().parents[3] / "jobs"
#: The folder of the chain that the others must equal.
ONE_HOST = "one-host"
_RUN = "parlqcd run in.toml --output"
# In place of `parlqcd run SECONDS --output DIR`. Rank 0 ends so much sooner, and with 75 unless it resumes.
_LATE_RANK = """#!/bin/sh
[ "$SLURM_RESTART_COUNT" = 1 ] && exit 0
mkdir -p "$4" && echo step >"$4/checkpoint.h5"
sleep $((SLURM_PROCID * $2))
exit 75
"""


def on_one_host(hosts: Hosts) -> Iterator[str]:
    hosts.run(NODES[0], f"mpiexec -n 2 {_RUN} {ONE_HOST}")
    yield f"two ranks on one host made {_steps(hosts, ONE_HOST)} steps"


def across_hosts(hosts: Hosts) -> Iterator[str]:
    mpiexec = across(hosts, 2)
    report = json.loads(hosts.run(HEAD, f"{mpiexec} parlqcd doctor --json 2>/dev/null"))
    _require((report["ranks"], report["nodes"]) == (2, 2), f"doctor finds no two nodes: {report}")
    hosts.run(HEAD, f"{mpiexec} {_RUN} two-hosts")
    _require_same_chain(hosts, "two-hosts", ONE_HOST)
    yield f"two hosts gave that chain bit for bit, and {NODES[1]} sent {hosts.packets_sent(NODES[1])} packets"

    # Two ranks of each node share memory, and the nodes exchange messages.
    hosts.run(HEAD, f"{across(hosts, 4)} {_RUN} four-ranks")
    four, two = (read_run(hosts.folder / name).history["plaquette"] for name in ("four-ranks", ONE_HOST))
    _require(abs(four - two).max() < 1e-9, "four ranks on two hosts made another chain")
    yield "two ranks on each of two hosts gave it up to rounding"

    for node in NODES:
        hosts.start(HEAD, f"echo $$ >mpiexec.pid; exec {mpiexec} {_RUN} killed >>killed.log 2>&1")
        _let_advance(hosts, "killed")
        hosts.kill(node)
        # The other rank gets no word of it, and waits until its user ends the job.
        hosts.run(HEAD, "kill -KILL $(cat mpiexec.pid) || :")
        wait_for("the other rank's end", lambda: not hosts.run(HEAD, "pgrep --exact parlqcd || :"))
        yield f"{node} was killed at step {_steps(hosts, 'killed')}"
        hosts.boot(node)
    hosts.run(HEAD, f"{mpiexec} {_RUN} killed")
    _require_same_chain(hosts, "killed", ONE_HOST)
    yield "the same command then completed that chain, bit for bit"


def at_a_prompt(slurm: Slurm) -> Iterator[str]:
    """What `doctor` finds when it is typed into SLURM's interactive shells."""
    doctor = "parlqcd doctor --json"
    # How it is started, and then whether it is content and how many ranks it counts.
    cases = {
        f"{doctor} >": (True, 1),
        f"srun --overlap -n 2 --mpi=pmi2 {doctor} >": (True, 2),
        # A dirty heap must not get into the address that MPICH hands to SLURM.
        f"MALLOC_PERTURB_=55 srun --overlap -n 2 --mpi=pmi2 {doctor} >": (True, 2),
        f"srun --overlap -n 2 --mpi=none {doctor} >": (False, 1),
        f"sbatch --wrap '{doctor}' --output ": (True, 1),
    }
    for number, shell in enumerate(("salloc -n 2", "srun -n 2 --mpi=pmi2 --pty bash")):
        files = [slurm.hosts.folder / f"prompt-{number}-{case}.json" for case in range(len(cases))]
        typed = shlex.quote(
            "".join(f"{line}{file}; " for line, file in zip(cases, files, strict=True)) + "exit"
        )
        slurm.hosts.run(HEAD, f"echo {typed} | SHELL=/bin/bash HISTFILE= script -qc '{shell}' /dev/null")
        wait_for("the batch job", lambda: not slurm.hosts.run(HEAD, "squeue --noheader"))
        for (line, expected), file in zip(cases.items(), files, strict=True):
            report = json.loads(file.read_text())
            _require((report["ok"], report["ranks"]) == expected, f"in {shell}, {line}{file}: {report}")
        yield f"in `{shell}`, one process, srun and sbatch work, and `srun --mpi=none` is refused"


def late_rank(slurm: Slurm) -> Iterator[str]:
    """This SLURM has KillOnBadExit=1."""
    (mock := slurm.hosts.folder / "mock/parlqcd").parent.mkdir()
    mock.write_text(_LATE_RANK)
    mock.chmod(0o755)
    options = f'--export=ALL,SLURM_WAIT=8,PATH={mock.parent}:"$PATH" {JOBS}/chain.sbatch'
    slurm.complete(job := slurm.submit(f"{options} 3 late"))
    _require(slurm.show(job, "Restarts") == ["1"], f"job {job} was not requeued")
    yield "a job was requeued although one rank ended 3 s after the other"
    job = slurm.submit(f"{options} 9999 stuck")
    wait_for(f"job {job}", lambda: slurm.has_ended(job))
    _require(slurm.show(job, "JobState") == ["FAILED"], f"job {job} did not fail")
    yield "a job failed when one rank went on waiting after the other's end"


def chain_job(slurm: Slurm) -> Iterator[str]:
    hosts = slurm.hosts
    job = slurm.submit(f"{JOBS}/chain.sbatch in.toml chain")
    _let_advance(hosts, "chain")
    hosts.run(HEAD, f"scancel --batch --signal=USR1 {job}")
    wait_for("the requeue", lambda: slurm.show(job, "Restarts") == ["1"])
    yield f"chain.sbatch requeued itself on SIGUSR1 at step {_steps(hosts, 'chain')}"
    _let_advance(hosts, "chain")
    hosts.kill(NODES[1])
    wait_for("the requeue", lambda: slurm.show(job, "Restarts") == ["2"] or slurm.has_ended(job))
    yield f"{NODES[1]} was killed at step {_steps(hosts, 'chain')}"
    hosts.boot(NODES[1])
    slurm.join(NODES[1])
    slurm.complete(job)
    _require_same_chain(hosts, "chain", ONE_HOST)
    yield "SLURM requeued the job, which completed the one-host chain, bit for bit"


def array_job(slurm: Slurm) -> Iterator[str]:
    hosts, scan = slurm.hosts, "-B 0 1 --set run.steps=4"
    hosts.run(NODES[0], f"mpiexec -n 2 parlqcd scan in.toml --output one-host-scan {scan}")
    slurm.complete(slurm.submit(f"--array=0-1 {JOBS}/array.sbatch in.toml array {scan}"))
    names = sorted(path.parent.name for path in hosts.folder.glob("one-host-scan/*/checkpoint.h5"))
    _require(len(names) == 2, f"the scan has the runs {names}")
    for name in names:
        _require_same_chain(hosts, f"array/{name}", f"one-host-scan/{name}")
    yield "array.sbatch gave the two chains of a scan on one host, bit for bit"


def _steps(hosts: Hosts, name: str) -> int:
    try:
        return len(read_run(hosts.folder / name).history.get("plaquette", ()))
    except InputError:  # It has no checkpoint yet.
        return 0


def _let_advance(hosts: Hosts, name: str) -> None:
    """Return when a run has saved a few more steps, and still has some to make."""
    wanted = _steps(hosts, name) + 3
    wait_for(f"step {wanted} of {name}", lambda: _steps(hosts, name) >= wanted)
    _require(_steps(hosts, name) < _steps(hosts, ONE_HOST), f"{name} ended before it could be disturbed")


def _require_same_chain(hosts: Hosts, *names: str) -> None:
    histories = (read_run(hosts.folder / name).history.items() for name in names)
    np.testing.assert_equal(*({k: v for k, v in one if not k.startswith("seconds")} for one in histories))


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        raise SystemExit(otherwise)
