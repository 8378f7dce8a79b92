"""Chains of this checkout and of an earlier commit, and their processor time side by side."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tools.src.validate.chains import Keys, beside

#: The release that the figures of docs/performance.md compare with.
BASELINE = "c64cf31"
#: It uses only what every release offers. The first runs load the kernels, and show what resuming alone
#: costs.
_TIMED = """
import json, sys, time, parlqcd
source, folder, counts = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
for count in counts:
    began = time.process_time()
    parlqcd.run(source, folder, {"run.steps": count}, progress="none")
    print(time.process_time() - began)
"""


@dataclass(frozen=True)
class Release:
    """The package in the folder `source`, whose chains go into `output`."""

    source: Path
    output: Path

    @classmethod
    def of(cls, commit: str | None, output: Path) -> "Release":
        """The package at this commit, or else as it is now. A copy that is there already is kept."""
        if not (source := output / (commit or "checkout") / "source").exists():
            if commit:
                archive = subprocess.run(
                    ["git", "archive", commit, "parlqcd"], capture_output=True, check=True
                )
                source.mkdir(parents=True)
                subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
            else:
                shutil.copytree("parlqcd", source / "parlqcd")
        return cls(source.resolve(), source.parent.resolve())

    def chain(self, name: str, keys: Keys) -> Path:
        """Run or resume a chain, and return its folder."""
        self._run(folder := self.output / name, keys, [keys["run.steps"]])
        return folder

    def seconds(self, name: str, keys: Keys, steps: int) -> float:
        """Of one core, for each of so many further steps of a copy of that chain."""
        shutil.rmtree(copy := self.output / "timed", ignore_errors=True)
        shutil.copytree(self.output / name, copy)
        done = keys["run.steps"] + 1
        _, resuming, seconds = self._run(copy, keys, [done, done, done + steps])
        return (seconds - resuming) / steps

    def _run(self, folder: Path, keys: Keys, counts: Sequence[int]) -> list[float]:
        source = beside(folder, ".toml")
        source.write_text("".join(f"{name} = {json.dumps(value)}\n" for name, value in keys.items()))
        command = [sys.executable, "-c", _TIMED, source, folder, json.dumps(counts)]
        variables = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(command, cwd=self.source, env=variables, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        return list(map(float, done.stdout.split()))
