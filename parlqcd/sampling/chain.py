"""The Markov chain: a proposal, then the two Metropolis steps of its weight, if it has one."""

from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

import numpy as np

from parlqcd.gauge.field import cold_links, hot_links, natural_links
from parlqcd.gauge.su3 import unitarize
from parlqcd.kernels.compiler.clock import Part
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.parallel.groups import Line
from parlqcd.sampling.algorithms import pair
from parlqcd.sampling.metropolis import Metropolis
from parlqcd.sampling.noisy_step import State, joint_step, noisy_step
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.scout import Scouted
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Schedule
from parlqcd.sampling.tuning.tuner import Outcome, Tuner
from parlqcd.sampling.tuning.window_rule import Replicas
from parlqcd.sampling.weights.product import Product, ProductWeight
from parlqcd.sampling.weights.projection import Projected

#: Raised whenever a weight's estimator changes, so that stored chains are tuned again.
WEIGHT_VERSION = 2


class Detour(NamedTuple):
    """The `purpose` of steps that the history does not record, and how many `steps` it has taken so far."""

    purpose: str
    steps: int


class Chain:
    """A chain from `start`: "hot", "cold", or links in natural order.

    With the `state` of an earlier chain and its links as `start`, it continues that chain. `peers` are
    the ranks of other groups, which share the noisy projection's solves. A group at the end of the line to
    a `scout` makes the proposals. A window learns from its `replicas` too.
    """

    def __init__(
        self,
        lattice: Lattice,
        parameters: ChainParameters,
        start: str | np.ndarray = "hot",
        state: dict[str, Any] | None = None,
        peers: Communicator | None = None,
        scout: Line | None = None,
        replicas: Replicas | None = None,
    ) -> None:
        self._layout, self._seed, self._theta = Layout(lattice), parameters.seed, parameters.action.theta
        self._schedule = Schedule(parameters.thermalization, parameters.has_weight)
        self._projected = bool(parameters.projection)
        self._test = joint_step if parameters.joint else noisy_step
        if isinstance(start, str):
            stream = Stream(parameters.seed, Purpose.START)
            links = cold_links(lattice) if start == "cold" else hot_links(lattice, stream)
        else:
            links = start if state else unitarize(start)
        self._parts = parts = pair(self._layout, links, parameters, peers, replicas)
        del links
        self._scouted = Scouted(scout, parameters) if scout else None
        self._tuner = Tuner(lattice.comm, self._schedule, parts.rules, state and state["tuner"])
        self._configuration = parts.proposal.configuration()
        self._noise: int = state["noise"] if state else 0
        #: R̂(U, ξ), or None where it must be computed anew.
        self._estimate: Product | None = None
        #: All steps so far, with those that a window has put in.
        self._steps: int = state["steps_done"] + state.get("unrecorded", 0) if state else 0

    @property
    def steps_done(self) -> int:
        """The steps that belong in the history. They stand still while a window learns its weights."""
        return self._tuner.schedule.recorded(self._steps)

    @property
    def unrecorded(self) -> int:
        """The other steps."""
        return self._steps - self.steps_done

    @property
    def detour(self) -> Detour:
        """What those are for."""
        return Detour("learning the window's weights", self.unrecorded)

    def step(self) -> dict[str, Any]:
        """Advance by one step and return its record. If this raises, the chain has not moved."""
        step, current, noise, clock = self._steps, self._configuration, self._noise, self._layout.clock
        seconds, metropolis = clock.seconds.copy(), Metropolis(self._layout.lattice.comm, self._seed, step)
        # At large B or β no field leaves its Z(3) sector, and the centre factor wants the real one.
        is_early = self._projected and not self._schedule.weighted(step - 1)
        if is_early and (turned := current.links_in_real_sector(self._layout)) is not None:
            current = self._parts.proposal.configuration(turned)
        tuned = self._tuner.settings_for(step, current)
        weight = ProductWeight(self._parts.factors, tuned)
        estimate = None if self._tuner.changes_weight(step) else self._estimate
        if weight.factors and self._schedule.weighted(step):
            estimate = estimate or weight(current, noise)
        iterations = weight.iterations

        def settled(configuration: Snapshot) -> None:
            if self._scouted:
                self._scouted.expect(step + 1, configuration, tuned)

        proposal, record = (self._scouted or self._parts.proposal)(current, tuned, metropolis)
        after = proposal or current
        if estimate:
            state = self._test(State(current, noise, estimate), proposal, weight, metropolis, settled)
            after, noise, estimate = state.configuration, state.noise, state.estimate

        record |= {
            "plaquette": after.plaquette,
            "polyakov": after.polyakov,
            "gauge_accepted": after is not current,
        }
        if after.rectangle is not None:
            record["rectangle"] = after.rectangle
        record |= weight.columns(estimate)
        if weight.noisy:
            record["noise_accepted"] = noise != self._noise
            record["estimator_iterations"] = weight.iterations - iterations
        record |= {
            f"seconds_{part.name.lower()}": float(clock.seconds[part] - seconds[part]) for part in Part
        }
        estimates, work = estimate.estimates if estimate else {}, record.get("iterations", 0)
        self._tuner.learn(
            Outcome(step, after, metropolis.log_ratios, estimates, current, proposal, work), tuned
        )
        self._configuration, self._noise, self._estimate, self._steps = after, noise, estimate, step + 1
        return record

    def average(self, observable: Callable[[np.ndarray], np.ndarray], regular: int) -> np.ndarray:
        """[B, row]: O·phase after the last step, for real O[row, angle] as functions of complex angles θ.

        The rows from `regular` on may have poles that the determinant does not cancel.
        """
        estimates = list(self._estimate.estimates.values()) if self._estimate else []
        phase = prod(one.columns()["phase"] for one in estimates if not isinstance(one, Projected))
        for projected in estimates:
            if isinstance(projected, Projected):
                return phase * projected.insert(observable, regular)
        return phase * observable(np.array([self._theta])).real.T.astype(complex)

    def links(self) -> np.ndarray:
        """The present links, in natural order."""
        return natural_links(self._layout, self._configuration.links)

    def state(self) -> dict[str, Any]:
        """All that the future depends on beside the links and parameters, as plain values."""
        state = {"steps_done": self.steps_done, "noise": self._noise, "tuner": self._tuner.state()}
        state |= {"unrecorded": self.unrecorded} if self.unrecorded else {}
        return state | {"weight_version": WEIGHT_VERSION}

    def tuned(self) -> dict[str, Any]:
        """The settings in force, under the names of their input keys."""
        return self._tuner.report()
