"""Each algorithm is a proposal, the factors of a weight, and the rules that tune them.

algorithm   proposal    factors of the weight
quenched    heatbath
knmc        heatbath    the whole determinant, and perhaps the baryon projection
hmc         (R)HMC
hnmc        (R)HMC      the baryon projection, or R_ud, or both

Under a gauge action with rectangles, HMC without quarks takes the place of the heatbath.
"""

from dataclasses import dataclass

import numpy as np

from parlqcd.lattice.layout import Layout
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.proposals import HeatbathProposal, HmcProposal, Proposal
from parlqcd.sampling.tuned import Schedule
from parlqcd.sampling.tuning.determinant_rule import DeterminantRule
from parlqcd.sampling.tuning.force_rule import ForceRule
from parlqcd.sampling.tuning.projection_rule import ProjectionRule
from parlqcd.sampling.tuning.proposal_rules import RangeRule, ShareRule
from parlqcd.sampling.tuning.splitting_rule import SplittingRule
from parlqcd.sampling.tuning.step_rule import StepRule
from parlqcd.sampling.tuning.trajectory_rule import TrajectoryRule
from parlqcd.sampling.tuning.tuner import Rule
from parlqcd.sampling.tuning.window_rule import Replicas, WindowRule
from parlqcd.sampling.weights.determinant import Determinant
from parlqcd.sampling.weights.product import Factor
from parlqcd.sampling.weights.projection import BaryonProjection


@dataclass(frozen=True)
class Pairing:
    """The parts of an algorithm."""

    proposal: Proposal
    factors: list[Factor]
    rules: list[Rule]


def pair(
    layout: Layout,
    links: np.ndarray,
    chain: ChainParameters,
    peers: Communicator | None,
    replicas: Replicas | None = None,
) -> Pairing:
    """The parts of the chain's algorithm, with the proposal at `links`."""
    schedule, volume = Schedule(chain.thermalization, chain.has_weight), layout.lattice.volume
    factors: list[Factor] = []
    rules: list[Rule] = []
    if chain.weighted_quarks:
        factors.append(determinant := Determinant(layout, chain))
        rules.append(DeterminantRule(determinant, schedule))
    projection = BaryonProjection(layout, chain, peers) if chain.projection else None
    if projection:
        factors.append(projection)
        is_window = projection.parameters.up_to
        rules.append(
            WindowRule(projection, chain, replicas) if is_window else ProjectionRule(projection, chain)
        )

    if not chain.molecular_dynamics:
        if factors:
            rules.append(ShareRule(chain.heatbath.share, volume, schedule))
        return Pairing(HeatbathProposal(layout, links, chain), factors, rules)
    proposal = HmcProposal(layout, links, chain)
    if factors:
        rules.insert(0, StepRule(chain, volume, projection))
    rules += [TrajectoryRule(chain, volume, schedule), ForceRule(proposal, chain, volume, schedule)]
    if chain.pairs:
        rules.append(SplittingRule(proposal.hmc, chain, schedule))
    if chain.rational:
        rules.append(RangeRule(proposal.hmc, chain.rhmc.lowest, chain.seed))
    return Pairing(proposal, factors, rules)
