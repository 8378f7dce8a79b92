"""Commands in processes of their own, as a user would start them."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from tools.src.validate.chains import Keys

#: Runs the command, and then prints the peak memory of this process in bytes.
WATCHED = (
    "import resource, sys; from parlqcd.cli.main import main; status = main(sys.argv[1:]);"
    "sys.stderr.write(f'peak {1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}\\n');"
    "sys.exit(status)"
)


def start(*arguments: object, ranks: int = 1, **variables: str) -> "subprocess.Popen[str]":
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-c", WATCHED, *map(str, arguments)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, env=os.environ | variables)


def finish(process: "subprocess.Popen[str]") -> tuple[str, int]:
    """Its output, and the peak memory of its largest rank."""
    output, log = process.communicate()
    if process.returncode:
        raise SystemExit(log)
    return output, max(int(line[5:]) for line in log.splitlines() if line.startswith("peak "))


def start_run(folder: Path, keys: Keys, ranks: int = 1, **variables: str) -> "subprocess.Popen[str]":
    source = folder.with_suffix(".toml")
    source.write_text("".join(f"{name} = {value!r}\n" for name, value in keys.items()))
    return start("run", source, "--output", folder, "--json", ranks=ranks, **variables)


def run(folder: Path, keys: Keys, ranks: int = 1, **variables: str) -> tuple[dict[str, Any], int]:
    output, peak = finish(start_run(folder, keys, ranks, **variables))
    return json.loads(output), peak
