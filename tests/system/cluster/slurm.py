"""A SLURM cluster of its own on the hosts. All its settings, keys and logs are in their folder."""

import os
import re
import shutil
import subprocess

from tests.system.cluster.hosts import HEAD, NODES, Hosts, wait_for

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")
# A requeued job is held back for as long as a credential lasts.
_SETTINGS = """\
ClusterName=trial
SlurmctldHost={head}
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=10
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd-%n.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
LaunchParameters=use_interactive_step
SchedulerParameters=batch_sched_delay=0,sched_interval=2
SlurmdParameters=config_overrides
SlurmdTimeout=15
KillWait=5
KillOnBadExit=1
ReturnToService=2
NodeName={nodes} CPUs=1
PartitionName=all Nodes=ALL Default=YES
"""


def missing_programs() -> list[str]:
    """Those of PROGRAMS that are not installed."""
    return [name for name in PROGRAMS if not shutil.which(name)]


class Slurm:
    """The controller on the head, and a daemon on each node. They end with the hosts."""

    def __init__(self, hosts: Hosts) -> None:
        self.hosts, self.folder = hosts, hosts.folder / "slurm"
        self.folder.mkdir()
        settings = _SETTINGS.format(head=HEAD, nodes=",".join(NODES), folder=self.folder)
        (self.folder / "slurm.conf").write_text(settings)
        # The hosts have no cgroups. Told their version, slurmd does not look for them.
        (self.folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        os.environ["SLURM_CONF"] = str(self.folder / "slurm.conf")
        (self.folder / "munge.key").touch(0o600)
        (self.folder / "munge.key").write_bytes(os.urandom(128))
        files = " ".join(f"--{name}-file=$PWD/munge.{name}" for name in ("key", "pid", "seed"))
        self._daemon(HEAD, f"cd slurm; munged --foreground --force --socket=$PWD/munge.socket {files}")
        wait_for("munged", (self.folder / "munge.socket").exists)
        self._daemon(HEAD, "slurmctld -D")
        for node in NODES:
            self.join(node)
        wait_for(
            "idle nodes", lambda: hosts.run(HEAD, "sinfo -hN -o %t || :").split() == ["idle"] * len(NODES)
        )

    def join(self, node: str) -> None:
        """Start the daemon of a node that has been booted."""
        self._daemon(node, "slurmd -D -b")

    def submit(self, arguments: str) -> str:
        """The number of a new job."""
        return self.hosts.run(HEAD, f"sbatch --parsable {arguments}").strip()

    def show(self, job: str, field: str) -> list[str]:
        """A field of `scontrol show job`, for each task if the job is an array."""
        return re.findall(rf"\b{field}=(\S+)", self.hosts.run(HEAD, f"scontrol show job {job}"))

    def has_ended(self, job: str) -> bool:
        """Whether a job has left the queue."""
        return not self.hosts.run(HEAD, f"squeue --noheader --jobs {job}")

    def complete(self, job: str) -> None:
        """Wait for a job, which must end well."""
        wait_for(f"job {job}", lambda: self.has_ended(job))
        if set(states := self.show(job, "JobState")) != {"COMPLETED"}:
            raise SystemExit(f"job {job} ended as {states}: see its log in {self.hosts.folder}")

    def _daemon(self, host: str, script: str) -> None:
        with open(self.folder / "daemons.log", "a") as log:
            self.hosts.start(host, script, stdout=log, stderr=subprocess.STDOUT)
