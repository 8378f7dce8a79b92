"""Shows that a chain across two hosts is the chain of one host, whatever happens to them.

The hosts are namespaces of this machine, and MPICH joins them by TCP. It needs root and iproute2, and for
SLURM the Debian packages slurmctld, slurmd, slurm-client and munge, or their like. It uses neither the
machine's network nor its SLURM.
"""

import argparse
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from tests.system.cluster import trials
from tests.system.cluster.hosts import Hosts
from tests.system.cluster.slurm import Slurm, missing_programs

VARIABLES = {
    "UCX_TLS": "self,sm,tcp",
    "UCX_NET_DEVICES": "eth0",
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # The hosts share their cores.
    "PARLQCD_LAUNCHER": "srun --mpi=pmi2",
    "PARLQCD_JOBS": str(trials.JOBS),
}


def findings(hosts: Hosts, only: str | None) -> Iterator[str]:
    yield from trials.on_one_host(hosts)
    if only != "slurm":
        yield from trials.across_hosts(hosts)
    if only != "mpiexec":
        slurm = Slurm(hosts)
        for trial in (trials.at_a_prompt, trials.late_rank, trials.chain_job, trials.array_job):
            yield from trial(slurm)


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/cluster", description=__doc__)
    parser.add_argument("--only", choices=("mpiexec", "slurm"), help="default: both")
    only = parser.parse_args().only
    if only != "mpiexec" and (missing := missing_programs()):
        parser.error(f"{', '.join(missing)} not found: install SLURM and munge, or add --only mpiexec")
    # A site's settings for its own SLURM and network must not reach ours.
    for name in list(os.environ):
        if name.startswith(("SLURM", "SBATCH_", "SALLOC_", "SRUN_", "PMI", "HYDRA_", "UCX_", "PARLQCD_")):
            del os.environ[name]
    os.environ.update(VARIABLES)

    folder = Path(tempfile.mkdtemp(prefix="parlqcd-cluster-"))
    print(f"working in {folder}, which is kept if a trial fails", flush=True)
    shutil.copy(Path(__file__).parents[1] / "short_chain.toml", folder / "in.toml")
    with Hosts(folder) as hosts:
        for finding in findings(hosts, only):
            print(f"ok: {finding}", flush=True)
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
