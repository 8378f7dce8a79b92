"""Run folders with made-up histories, and the command line in this process."""

import json

import numpy as np
import pytest

from parlqcd.cli.main import main
from parlqcd.inputs.input_file import read_settings
from parlqcd.io.store import RunStore
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from tests.analysis.histories import scan_history

TABLES = {
    "lattice": {"size": [2, 2, 2, 4]},
    "action": {"beta": 5.2, "kappa": 0.15},
    "projection": {"baryon_number": 1},
    "run": {"thermalization": 0, "steps": 1000},
}


def write_run(folder, history, overrides=None, text="", tuned=None):
    settings, comm = read_settings(TABLES, overrides), Communicator()
    with RunStore(folder, comm) as store:
        for row in zip(*history.values(), strict=True):
            store.append(dict(zip(history, row, strict=True)))
        links = np.zeros((*settings.lattice.size[::-1], 4, 3, 3), complex)
        lattice = Lattice(settings.lattice.size, comm)
        store.save(lattice, links, input=settings.tables(), input_text=text, tuned=tuned or {}, state={})
    return folder


def write_point(folder, baryons, mu, seed, overrides=None, steps=400, mu_below=None, tuned=None):
    """A run whose μ_B/T is `mu`. Unless it is given, μ_{B−1}/T is lower by 1."""
    history = scan_history(steps, seed, mu, mu - 1 if mu_below is None else mu_below)
    keys = {"projection.baryon_number": baryons, "run.seed": seed}
    return write_run(folder, history, keys | (overrides or {}), tuned=tuned)


def command(capsys, *arguments, status=0):
    """The JSON that a command prints, or its message if it is to fail."""
    found = main([*map(str, arguments), "--json"])
    out, error = capsys.readouterr()
    assert found == status, error
    if status in (0, 75):
        return json.loads(out, parse_constant=pytest.fail)
    assert (out, error.count("parlqcd: error:")) == ("", 1)
    assert "Traceback" not in error
    return error
