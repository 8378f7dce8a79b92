"""Writes a release's run folders, files and interface, for later releases to be tested against.

    PYTHONPATH=COPY_OF_THE_RELEASE python tests/release/record.py COMMIT

It writes into a new folder beside this file, named by the commit. What is there is never written again. The
runs and commands below are those of the latest folder: what its release added to the ones before.
"""

import json
import os
import shutil
import signal
import sys
import tomllib
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from interface import (
    averages,
    command,
    csv_columns,
    errors,
    field_names,
    flags,
    functions,
    keys,
    own_observables,
)

import parlqcd
from parlqcd.io.store import read_run
from parlqcd.sampling.chain import Chain

HERE = Path(__file__).resolve().parent
THERMALIZATION, STEPS, MORE_STEPS = 12, 20, 2
#: A projected run needs these for a signal, without which most fields of its results are left out.
PROJECTED_STEPS = 100
WILSON, IMPROVED = "beta = 5.2\nkappa = 0.15\n", 'gauge = "iwasaki"\nbeta = 1.8\nkappa = 0.13\ncsw = 1.6\n'
B1 = "[projection]\nbaryon_number = 1\n"
#: What each input has beside the lattice, from within [action].
RUNS = {
    "own": f"{WILSON}{B1}[measure]\ncondensate = true\n[run]\n",
    "window": f"{WILSON}[projection]\nbaryon_number = 0\nup_to = 2\n[run]\nsave_every = {PROJECTED_STEPS}\n",
    "thermalising": f"{WILSON}[projection]\nbaryon_number = 1\nup_to = 2\n[run]\nseed = 2\n",
    "improved": f"{IMPROVED}flavours = 4\n{B1}[run]\n",
    "hmc": f"{IMPROVED}[measure]\nfugacity = true\nharmonics = 8\n[run]\n",
    "ud": f'{WILSON}kappa_u = 0.152\n[run]\nalgorithm = "hnmc"\n',
}
#: Its runs are those with exact determinants.
SCAN = f'{WILSON}[projection]\nestimator = "exact"\n[scan]\nbaryon_number = [0, 1]\nkappa = [0.15]\n[run]\n'
MEANS = (
    "plaquette",
    "rectangle",
    "polyakov_abs",
    "phase",
    "z_ratio",
    "mu_baryon",
    "condensate",
    "exp_minus_dh",
)
GAUGE_FILE = f"window/configurations/step_{PROJECTED_STEPS:08d}.nersc"
#: Their JSON fields are recorded. They run in a copy of the folder.
COMMANDS = (
    "example",
    "doctor",
    "run window.toml --output window",
    "plan improved.toml --steps 100 --output trial",
    "scan scan.toml --output scan",
    "scan scan.toml --output scan --dry-run",
    *(f"analyze {name}" for name in (*RUNS, "scan")),
    "reweight hmc --mu 0.1",
    "reweight scan --mu 0 0.1",
    "reweight measured.h5 --mu 0.1",
    "trlog gauge.h5 --kappa 0.15 --baryons 1 --samples 2",
    "inspect gauge.h5",
    "inspect improved",
)


def write_input(name, text):
    steps = STEPS if name in ("hmc", "ud") else PROJECTED_STEPS
    head = "[lattice]\nsize = [2, 2, 2, 4]\n[action]\n"
    Path(f"{name}.toml").write_text(f"{head}{text}thermalization = {THERMALIZATION}\nsteps = {steps}\n")


def run(name, status=0):
    command("run", f"{name}.toml", "--output", name, status=status)


def step_and_stop(chain, step=Chain.step):
    """Stop when the weight acts and has been tuned, but is still to be tuned again."""
    if chain.steps_done == 5:
        os.kill(os.getpid(), signal.SIGUSR1)
    return step(chain)


def write_files():
    for name, text in RUNS.items():
        write_input(name, text)
    with patch.object(Chain, "step", step_and_stop):
        run("thermalising", status=75)
    parlqcd.run("own.toml", "own", observables=own_observables())
    with patch("parlqcd.io.history.SEGMENT_STEPS", 64):  # A short run then has a history file too.
        run("window")
    for name in ("improved", "hmc", "ud"):
        run(name)
    write_input("scan", SCAN)
    command("scan", "scan.toml", "--output", "scan")
    command("plan", "improved.toml", f"--steps={PROJECTED_STEPS}", "--output=trial")
    # A run that two releases have worked on.
    shutil.copy(HERE / "db54bbc/hnmc.toml", "resumed.toml")
    shutil.copytree(HERE / "db54bbc/hnmc", "resumed", ignore=shutil.ignore_patterns("configurations"))
    parlqcd.run("resumed.toml", "resumed", {"run.steps": PROJECTED_STEPS})
    command("convert", GAUGE_FILE, "gauge.h5")
    with TemporaryDirectory() as scratch:
        command("run", "hmc.toml", "--output", scratch, "--set=run.save_every=1")
        files = sorted(map(str, Path(scratch).glob("configurations/step_*")))
        command("reweight", *files, "--mu=0.1", "--harmonics=8", "--store=measured.h5")
    for previous in Path().rglob("checkpoint.previous.h5"):
        previous.unlink()


def configuration(path):
    found = parlqcd.read_configuration(path)
    return {"plaquette": found.plaquette, "link_trace": found.link_trace, "metadata": found.metadata}


def facts():
    """What the release says of the files in the working directory. This changes them."""
    printed = {line: command(*line.split()) for line in COMMANDS}
    folders = sorted(str(path.parent) for path in Path().rglob("checkpoint.h5"))
    found = {
        "functions": functions(),
        "errors": errors(),
        "flags": flags(),
        "keys": keys(),
        "examples": {
            name: json.dumps(tomllib.loads(command("example", name)["input"]))
            for name in printed["example"]["examples"]
        },
        "fields": {line: " ".join(sorted(field_names(value))) for line, value in printed.items()},
        "configurations": {path: configuration(path) for path in (*folders, "gauge.h5", GAUGE_FILE)},
        "averages": {name: averages(parlqcd.analyze(name), (*MEANS, *own_observables())) for name in folders},
        "columns": {name: " ".join(parlqcd.history(name)) for name in folders if name != "thermalising"},
        "csv": {name: " ".join(csv_columns(name)) for name in ("own", "window", "improved", "scan")},
    }
    parlqcd.run("hmc.toml", "hmc", {"run.steps": STEPS + MORE_STEPS})
    return found | {"continuations": {"hmc": read_run("hmc").history["plaquette"][-MORE_STEPS:].tolist()}}


def spelled(value, depth=2):
    """JSON with a line for each entry of the two outer levels."""
    if depth == 0:
        return json.dumps(value)
    indent = " " * (3 - depth)
    lines = [f"{indent}{json.dumps(name)}: {spelled(item, depth - 1)}" for name, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent[1:]}}}"


if __name__ == "__main__":
    folder = HERE / sys.argv[1]
    folder.mkdir()
    with chdir(folder):
        write_files()
    with TemporaryDirectory() as scratch, chdir(shutil.copytree(folder, Path(scratch, "copy"))):
        (folder / "facts.json").write_text(spelled(facts()) + "\n")
