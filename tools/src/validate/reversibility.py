"""Trajectories with the tuned forces, there and back, on large lattices and with light quarks."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

import parlqcd
from parlqcd.inputs.input_file import read_settings
from parlqcd.io.store import read_run
from parlqcd.lattice.layout import Layout
from parlqcd.sampling.proposals import HmcProposal
from parlqcd.sampling.tuned import Tuned
from tools.src.validate.chains import Keys
from tools.src.validate.rows import Row, at_most

_RUN = {"run.thermalization": 50, "run.steps": 0, "run.start": "cold"}
_CLOVER = {"action.gauge": "iwasaki", "action.beta": 1.95, "action.kappa": 0.14, "action.csw": 1.53}
_STAGGERED = {"action.quarks": "staggered", "action.beta": 5.2, "action.mass": 0.005}
CHAINS: Mapping[str, Keys] = {
    "wilson-12": {"lattice.size": [12] * 4, "action.beta": 5.6, "action.kappa": 0.1565, **_RUN},
    "clover-8": {"lattice.size": [8] * 4, **_CLOVER, **_RUN},
    "staggered-8": {"lattice.size": [8] * 4, **_STAGGERED, **_RUN},
}
_TRAJECTORIES = 6
#: A tenth of the spread of ΔH at the default acceptance. Its square is the bias that it could cause.
_ENERGY = 0.05


def there_and_back(proposal: HmcProposal, tuned: Tuned, step: int) -> tuple[float, float]:
    """What is left of a trajectory and its reverse: the largest change of a link's entry, and that of H."""
    assert tuned.proposal.trajectory
    hmc, start = proposal.hmc, proposal.hmc.field.links.copy()
    proposal.configure(tuned, step)

    def energy() -> float:
        return hmc.field.kinetic_energy() + sum(action.value() for action in (*hmc.slow, hmc.gauge))

    there = hmc.run(start, tuned.proposal.trajectory, step)
    far, end = energy(), hmc.field.links.copy()
    hmc.field.momenta *= -1
    far += hmc.evolve(tuned.proposal.trajectory)
    left = float(np.abs(hmc.field.links - start).max()), abs(there + energy() - far)
    hmc.field.links[...] = end if there < 1 else start
    return left


def rows(output: Path) -> Iterator[Row]:
    for name, keys in CHAINS.items():
        run, field = read_run(output / name), parlqcd.read_configuration(output / name)
        tuned = Tuned.from_dict(run.state["tuner"]["tuned"])
        proposal = HmcProposal(Layout(field.lattice), field.links, read_settings({}, keys).chain)
        first = run.state["steps_done"]
        left = np.array([there_and_back(proposal, tuned, first + i) for i in range(_TRAJECTORIES)])
        words = f"{name}, at the tolerance {run.tuned['solver.force_tolerance']:.1g}"
        yield at_most(f"{words}: the change of a link's entry", left[:, 0].max(), 1e-2)
        yield at_most(f"{words}: the change of H", left[:, 1].max(), _ENERGY)
