"""Each algorithm is a proposal, the factors of a weight, and the rules that tune them.

algorithm   proposal    weight
quenched    heatbath
hmc         HMC
hnmc        HMC         the baryon projection
"""

from dataclasses import dataclass, field

import numpy as np

from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.projection import BaryonProjection
from parlqcd.sampling.proposals import HeatbathProposal, HmcProposal, Proposal
from parlqcd.sampling.step_tuner import TrajectoryRule
from parlqcd.sampling.tuning import Rule, Schedule
from parlqcd.sampling.weight import Factor
from parlqcd.sampling.weight_tuner import ProjectionRule


@dataclass(frozen=True)
class Pairing:
    """The parts of an algorithm."""

    proposal: Proposal
    factors: list[Factor] = field(default_factory=list)
    rules: list[Rule] = field(default_factory=list)


def pair(layout: Layout, links: np.ndarray, chain: ChainParameters, peers: Communicator | None) -> Pairing:
    """The parts of the chain's algorithm, with the proposal at `links`."""
    schedule = Schedule(chain.thermalization)
    factors: list[Factor] = []
    rules: list[Rule] = []
    if chain.algorithm == "quenched":
        return Pairing(HeatbathProposal(layout, links, chain))
    proposal = HmcProposal(layout, links, chain)
    if chain.projection:
        projection = BaryonProjection(layout, chain, peers)
        factors.append(projection)
        rules.append(ProjectionRule(projection, schedule))
    rules.append(TrajectoryRule(chain.hmc, layout.lattice.volume, bool(factors)))
    return Pairing(proposal, factors, rules)
