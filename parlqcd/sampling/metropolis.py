"""The accept/reject decision."""

from dataclasses import dataclass, field
from math import isnan, log

from parlqcd.errors import NumericalError
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator


@dataclass(frozen=True)
class Metropolis:
    """The decisions of one step. Rank 0 makes them, so that rounding can never split the ranks."""

    comm: Communicator
    seed: int
    step: int
    #: What the tests so far were given, for the tuner.
    log_ratios: dict[Purpose, float] = field(default_factory=dict)

    def accepts(self, purpose: Purpose, log_ratio: float, repeat: int = 0) -> bool:
        """True with probability min(1, e^{log_ratio})."""
        self.log_ratios[purpose] = log_ratio
        return self.comm.on_root(self._decide, purpose, log_ratio, repeat)

    def _decide(self, purpose: Purpose, log_ratio: float, repeat: int) -> bool:
        if isnan(log_ratio):
            raise NumericalError(
                f"the ratio in step {self.step + 1}'s {purpose.name.lower()} is not a number"
            )
        return log(Stream(self.seed, purpose, self.step, repeat).uniform()[0]) < log_ratio
