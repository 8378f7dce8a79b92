"""Writes a release's run folders, files and interface, for later releases to be tested against.

    PYTHONPATH=CHECKOUT_OF_THE_RELEASE python tests/release/record.py

It writes into a new folder beside this file, named by the version. What is there is never written again.
"""

import json
import os
import shutil
import signal
import tomllib
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from interface import command, errors, field_names, flags, functions, keys

import parlqcd
from parlqcd.io.store import read_run
from parlqcd.sampling.chain import Chain

THERMALIZATION, STEPS, MORE_STEPS = 12, 20, 2
#: A projected run needs these for a signal, without which most fields of its results are left out.
PROJECTED_STEPS = 80
B1 = "[projection]\nbaryon_number = 1\n"
#: What each input has beside the lattice and β, from within [action].
RUNS = {
    "hnmc": f"kappa = 0.15\n{B1}[measure]\ncondensate = true\n[run]\nsave_every = {PROJECTED_STEPS}\n",
    "thermalising": f"kappa = 0.15\n{B1}[run]\nseed = 2\n",
    "ud": 'kappa = 0.15\nkappa_u = 0.152\n[run]\nalgorithm = "hnmc"\n',
    "knmc": 'kappa = 0.12\n[run]\nalgorithm = "knmc"\n',
    "rhmc": "kappa = 0.15\nkappa_u = 0.152\nkappa_s = 0.14\n[run]\n",
    "hmc": "kappa = 0.15\n[measure]\nfugacity = true\nharmonics = 8\n[run]\n",
    "quenched": '[run]\nalgorithm = "quenched"\n',
}
#: Its runs are those with exact determinants.
SCAN = 'kappa = 0.15\n[projection]\nestimator = "exact"\n[scan]\nbaryon_number = [0, 1]\n[run]\n'
MEANS = ("plaquette", "polyakov_abs", "phase", "z_ratio", "mu_baryon", "condensate", "exp_minus_dh")
GAUGE_FILE = "hnmc/configurations/step_00000080.nersc"
#: Their JSON fields are recorded. They run in a copy of the folder.
COMMANDS = (
    "example",
    "doctor",
    "bench --lattice 2x2x2x4 --batch 1 --seconds 0.001",
    "plan hnmc.toml --steps 80 --output trial",
    "run hnmc.toml --output hnmc",
    "scan scan.toml --output scan",
    "scan scan.toml --output scan --dry-run",
    *(f"analyze {name}" for name in (*RUNS, "scan")),
    *(f"reweight hmc --method {method} --mu 0.1" for method in ("fugacity", "multi", "taylor")),
    "reweight hmc imaginary --method imaginary --mu 0.1",
    "reweight scan --mu 0 0.1",
    "reweight measured.h5 --mu 0.1",
    "trlog gauge.h5 --kappa 0.15 --angles 3 --noises 2",
    "trlog gauge.h5 --kappa 0.15 --absolute --noises 2 --powers 1",
    "inspect gauge.h5",
    "inspect hnmc",
    f"inspect {GAUGE_FILE}",
    "convert gauge.h5 copy.nersc",
)


def write_input(name, text):
    steps = PROJECTED_STEPS if name in ("hnmc", "scan") else STEPS
    head = "[lattice]\nsize = [2, 2, 2, 4]\n[action]\nbeta = 5.2\n"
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
    with patch("parlqcd.io.history.SEGMENT_STEPS", 20):  # A short run then has a history file too.
        run("quenched")
    for name in sorted(RUNS.keys() - {"thermalising", "quenched"}):
        run(name)
    write_input("imaginary", f"theta = 0.3\n{RUNS['hmc']}seed = 3\n")
    run("imaginary")
    write_input("scan", SCAN)
    command("scan", "scan.toml", "--output", "scan")
    command("plan", "hnmc.toml", f"--steps={PROJECTED_STEPS}", "--output=trial")
    command("convert", GAUGE_FILE, "gauge.h5")
    with TemporaryDirectory() as scratch:
        command("run", "hmc.toml", "--output", scratch, "--set=run.save_every=1")
        files = sorted(map(str, Path(scratch).glob("configurations/step_*")))
        command("reweight", *files, "--mu=0.1", "--harmonics=8", "--store=measured.h5")
    for previous in Path().rglob("checkpoint.previous.h5"):  # One is enough.
        if previous.parent.name != "quenched":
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
        "averages": {
            name: {field: found["value"] for field, found in parlqcd.analyze(name).items() if field in MEANS}
            for name in folders
        },
        "continuations": {},
    }
    for name in ("hmc", "imaginary", "rhmc", "quenched"):
        parlqcd.run(f"{name}.toml", name, {"run.steps": STEPS + MORE_STEPS})
        found["continuations"][name] = read_run(name).history["plaquette"][-MORE_STEPS:].tolist()
    return found


def spelled(value, depth=2):
    """JSON with a line for each entry of the two outer levels."""
    if depth == 0:
        return json.dumps(value)
    indent = " " * (3 - depth)
    lines = [f"{indent}{json.dumps(name)}: {spelled(item, depth - 1)}" for name, item in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent[1:]}}}"


if __name__ == "__main__":
    folder = Path(__file__).resolve().parent / parlqcd.__version__
    folder.mkdir()
    with chdir(folder):
        write_files()
    with TemporaryDirectory() as scratch, chdir(shutil.copytree(folder, Path(scratch, "copy"))):
        (folder / "facts.json").write_text(spelled(facts()) + "\n")
