"""Resuming a chain whose weight an earlier release estimated in another way."""

from dataclasses import replace
from typing import Any

import numpy as np

from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.parallel.groups import Line
from parlqcd.sampling.chain import WEIGHT_VERSION, Chain
from parlqcd.sampling.parameters import ChainParameters

#: Sets the random numbers of the repeated steps apart from those of the chain.
_OTHER_SEED = 0x2545F4914F6CDD1D


class Retuning:
    """The stored chain's thermalization once more, from its present links. These steps are not recorded."""

    def __init__(
        self,
        lattice: Lattice,
        parameters: ChainParameters,
        links: np.ndarray,
        state: dict[str, Any],
        peers: Communicator | None,
        scout: Line | None = None,
    ) -> None:
        self._arguments, self._stored = (lattice, parameters, peers, scout), state
        self.steps_done: int = state["steps_done"]
        #: As far as the stored chain had come, or up to the first measured step.
        self.length = min(self.steps_done, parameters.thermalization + 1)
        other = replace(parameters, seed=parameters.seed ^ _OTHER_SEED)
        self._chain = chain = Chain(lattice, other, links, state.get("retuning"), peers, scout)
        self.links, self.tuned = chain.links, chain.tuned

    @staticmethod
    def is_needed(parameters: ChainParameters, state: dict[str, Any]) -> bool:
        """Whether a stored chain has a weight that has changed since."""
        return parameters.has_weight and state.get("weight_version", 1) < WEIGHT_VERSION

    def advanced(self) -> "Retuning | Chain":
        """Itself after one more step, or at the end the chain that goes on."""
        if self._chain.steps_done < self.length:
            self._chain.step()
            return self
        lattice, parameters, peers, scout = self._arguments
        state = self._chain.state() | {"steps_done": self.steps_done, "noise": self.steps_done}
        return Chain(lattice, parameters, self.links(), state, peers, scout)

    def state(self) -> dict[str, Any]:
        """For a checkpoint, from which the retuning goes on."""
        return self._stored | {"retuning": self._chain.state()}
