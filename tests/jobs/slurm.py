"""Mocks of SLURM's commands, which record their arguments."""

import os
import subprocess
import sys
from pathlib import Path

from tests.processes import finish

CHECKOUT = Path(__file__).resolve().parents[2]


class Slurm:
    """Runs the templates in `folder`, where `srun` starts one copy of its command."""

    def __init__(self, folder):
        self.folder, self.programs = folder, folder / "bin"
        self.programs.mkdir()
        self.mock("srun", 'exec "$@"')
        self.mock("scontrol")
        self.mock("sbatch", "echo 7")
        path = os.pathsep.join([str(self.programs), str(Path(sys.executable).parent), os.environ["PATH"]])
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM_", "PARLQCD_"))}
        self.environment = inherited | {
            "PATH": path,
            "SLURM_JOB_ID": "7",
            "PARLQCD_JOBS": str(CHECKOUT / "jobs"),
        }

    def mock(self, name, body=""):
        record = f"""(IFS=$'\\t'; echo "$*" >>"{self.folder}/{name}.calls")"""
        (self.programs / name).write_text(f"#!/bin/bash\n{record}\n{body}\n")
        (self.programs / name).chmod(0o755)

    def calls(self, name):
        record = self.folder / f"{name}.calls"
        return [line.split("\t") for line in record.read_text().splitlines()] if record.exists() else []

    def start(self, template, *arguments, **variables):
        return subprocess.Popen(
            ["bash", CHECKOUT / "jobs" / template, *arguments],
            cwd=self.folder,
            env=self.environment | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, template, *arguments, **variables):
        return finish(self.start(template, *arguments, **variables))
