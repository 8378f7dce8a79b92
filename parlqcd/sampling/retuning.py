"""Resuming a chain whose weight an earlier release estimated in another way."""

from dataclasses import replace
from typing import Any

import numpy as np

from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.parallel.groups import Line
from parlqcd.sampling.chain import WEIGHT_VERSION, Chain, Detour
from parlqcd.sampling.parameters import ChainParameters

#: Sets the random numbers of the repeated steps apart from those of the chain.
_OTHER_SEED = 0x2545F4914F6CDD1D


class Retuning:
    """Stands for a `Chain` that first repeats its thermalization from its links, in unrecorded steps."""

    def __init__(
        self,
        lattice: Lattice,
        parameters: ChainParameters,
        links: np.ndarray,
        state: dict[str, Any],
        peers: Communicator | None,
        scout: Line | None = None,
    ) -> None:
        self._arguments = lattice, parameters, peers, scout
        #: The state of the stored chain, until it goes on.
        self._stored: dict[str, Any] | None = state
        #: As far as the stored chain had come, or up to the first measured step.
        self.length = min(state["steps_done"], parameters.thermalization + 1)
        other = replace(parameters, seed=parameters.seed ^ _OTHER_SEED)
        self._chain = Chain(lattice, other, links, state.get("retuning"), peers, scout)

    @staticmethod
    def is_needed(parameters: ChainParameters, state: dict[str, Any]) -> bool:
        """Whether a stored chain has a weight that has changed since."""
        return parameters.has_weight and state.get("weight_version", 1) < WEIGHT_VERSION

    @property
    def steps_done(self) -> int:
        return self._stored["steps_done"] if self._stored else self._chain.steps_done

    @property
    def detour(self) -> Detour:
        return Detour("tuning again", self._chain.steps_done) if self._stored else self._chain.detour

    def step(self) -> dict[str, Any]:
        if self._stored and self._chain.steps_done >= self.length:
            lattice, parameters, peers, scout = self._arguments
            state = self._chain.state() | dict.fromkeys(("steps_done", "noise"), self.steps_done)
            self._chain, self._stored = Chain(lattice, parameters, self.links(), state, peers, scout), None
        return self._chain.step()

    def state(self) -> dict[str, Any]:
        """For a checkpoint, from which the retuning goes on."""
        return self._stored | {"retuning": self._chain.state()} if self._stored else self._chain.state()

    def __getattr__(self, name: str) -> Any:
        """All else is that of the chain that runs."""
        return getattr(self._chain, name)
