"""The process that SLURM started, of which this one is a descendant.

SLURM's variables, and those of MPI's launchers, pass from an interactive shell to every srun and sbatch typed
there. So they do not tell a copy that srun started from a command at the prompt. The task itself does.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

#: The step in which salloc runs its shell.
_INTERACTIVE_STEP = str(0xFFFFFFFA)


@dataclass(frozen=True)
class Task:
    """A task's command line, the variables that it was started with, and whether it reads a terminal."""

    words: tuple[str, ...]
    environment: Mapping[str, str]
    has_terminal: bool
    is_this_process: bool = False
    is_batch_script: bool = False

    @property
    def is_prompt(self) -> bool:
        """Whether it is a shell or an interpreter at a terminal, with no script to run."""
        return self.has_terminal and all(word.startswith("-") for word in self.words[1:])


def slurm_task(environment: Mapping[str, str]) -> Task | None:
    """The task, or None outside SLURM's steps."""
    if "SLURM_STEP_NUM_TASKS" not in environment:
        return None
    pid = environment.get("SLURM_TASK_PID", "none")
    try:
        variables = dict(entry.partition("=")[::2] for entry in _entries(pid, "environ"))
        if variables.get("SLURM_TASK_PID") == pid:
            terminal = os.readlink(f"/proc/{pid}/fd/0").startswith("/dev/pts/")
            words = _entries(pid, "cmdline")
            return Task(words, variables, terminal, pid == str(os.getpid()), _is_batch_script(pid))
    except OSError:
        pass
    # A container hides the task. Only task 0 of a step can have a terminal.
    at_terminal = "SLURM_PTY_PORT" in environment and environment.get("SLURM_PROCID") == "0" and os.isatty(0)
    step = {name: value for name, value in environment.items() if name.startswith("SLURM_")}
    return Task((), step, at_terminal or environment.get("SLURM_STEP_ID") == _INTERACTIVE_STEP)


def _is_batch_script(pid: str) -> bool:
    """The task's parent calls itself "slurmstepd: [JOB.STEP]"."""
    try:
        parent = Path("/proc", pid, "stat").read_bytes().rpartition(b")")[2].split()[1].decode()
        return ".batch]" in _entries(parent, "cmdline")[0]
    except OSError:  # Some sites hide the processes of other users.
        return False


def _entries(pid: str, file: str) -> tuple[str, ...]:
    return tuple(os.fsdecode(Path("/proc", pid, file).read_bytes()).rstrip("\0").split("\0"))
