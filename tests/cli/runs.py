"""A tiny run, and how to compare two of them."""

import numpy as np

from parlqcd import InputError
from parlqcd.io.store import read_run

THERMALIZATION, STEPS = 8, 12
INPUT = f"""\
[lattice]
size = [2, 2, 2, 4]

[action]
beta = 5.2
kappa = 0.15

[projection]
baryon_number = 1
estimator = "noisy"

[run]
thermalization = {THERMALIZATION}
steps = {STEPS}
"""


def sets(**keys):
    """Arguments that set keys of [run]."""
    return [f"--set=run.{name}={value}" for name, value in keys.items()]


def steps_saved(folder):
    try:
        return len(read_run(folder).history.get("plaquette", ()))
    except InputError:
        return 0


def chain_of(folder):
    """The history, without its timings."""
    return {
        name: column for name, column in read_run(folder).history.items() if not name.startswith("seconds")
    }


def assert_same_chain(folder, other):
    np.testing.assert_equal(chain_of(folder), chain_of(other))
    np.testing.assert_equal(read_run(folder).tuned, read_run(other).tuned)


def configurations(folder):
    return sorted(path.name for path in (folder / "configurations").glob("step_*"))
