"""The Markov chain: HMC alone, or Hybrid Noisy Monte Carlo at fixed baryon number."""

from dataclasses import asdict
from typing import Any

import numpy as np

from parlqcd.gauge.field import cold_links, hot_links, natural_links
from parlqcd.gauge.su3 import unitarize
from parlqcd.kernels.clock import Part
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.sampling.hmc import HybridMonteCarlo
from parlqcd.sampling.metropolis import Metropolis
from parlqcd.sampling.noisy_step import State, noisy_step
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.projection import UNWEIGHTED, BaryonProjection, Projected
from parlqcd.sampling.tuning import Tuner


class Chain:
    """A chain from `start`: "hot", "cold", or links in natural order.

    With the `state` of an earlier chain and its links as `start`, it continues that chain. `peers` are
    the ranks of other groups, which share the noisy weight's solves.
    """

    def __init__(
        self,
        lattice: Lattice,
        parameters: ChainParameters,
        start: str | np.ndarray = "hot",
        state: dict[str, Any] | None = None,
        peers: Communicator | None = None,
    ) -> None:
        self._parameters, self._layout = parameters, Layout(lattice)
        if isinstance(start, str):
            links = (
                cold_links(lattice)
                if start == "cold"
                else hot_links(lattice, Stream(parameters.seed, Purpose.START))
            )
        else:
            links = start if state else unitarize(start)
        self._hmc = HybridMonteCarlo(self._layout, links, parameters)
        del links
        self._projection = (
            BaryonProjection(self._layout, parameters, peers) if parameters.projection else None
        )
        self._tuner = Tuner(lattice, parameters, self._projection, state["tuner"] if state else None)
        self._configuration = self._hmc.configuration()
        self._noise: int = state["noise"] if state else 0
        #: R̂(U, ξ), or None where it must be computed anew.
        self._estimate: Projected | None = None
        self.steps_done: int = state["steps_done"] if state else 0

    def step(self) -> dict[str, Any]:
        """Advance by one step and return its record. If this raises, the chain has not moved."""
        step, schedule, clock = self.steps_done, self._tuner.schedule, self._layout.clock
        metropolis = Metropolis(self._layout.lattice.comm, self._parameters.seed, step)
        seconds, current, noise, estimate = clock.seconds.copy(), self._configuration, self._noise, None
        tuned, weight = self._tuner.settings_for(step, current), None
        if self._projection and tuned.centre is not None:
            weight = self._projection.weight(tuned.centre, tuned.recipe)
            estimate = (
                self._estimate if self._estimate and not schedule.retunes(step) else weight(current, noise)
            )
        iterations = self._iterations()

        delta_h = self._hmc.run(current, tuned.trajectory, step)
        passed = metropolis.accepts(Purpose.HMC_TEST, -delta_h) or schedule.forced(step)
        proposal = self._hmc.configuration() if passed else None
        if weight and estimate:
            state = noisy_step(State(current, noise, estimate), proposal, weight, metropolis)
            after, noise, estimate = state.configuration, state.noise, state.estimate
        else:
            after = proposal or current

        record = {
            "plaquette": after.plaquette,
            "polyakov": after.polyakov,
            "delta_h": delta_h,
            "hmc_accepted": passed,
            "gauge_accepted": after is not current,
            **{name: count - iterations[name] for name, count in self._iterations().items()},
            **{f"seconds_{part.name.lower()}": float(clock.seconds[part] - seconds[part]) for part in Part},
        }
        if self._projection:
            record |= estimate.columns() if estimate else UNWEIGHTED
            if self._projection.bilinears:
                record["noise_accepted"] = noise != self._noise
        self._tuner.learn(step, tuned, metropolis.log_ratios, estimate)
        self._configuration, self._noise, self._estimate, self.steps_done = after, noise, estimate, step + 1
        return record

    def _iterations(self) -> dict[str, int]:
        counts = {"iterations": self._hmc.quarks.solver.iterations}
        if self._projection and self._projection.bilinears:
            counts["estimator_iterations"] = self._projection.bilinears.lanczos.iterations
        return counts

    def links(self) -> np.ndarray:
        """The present links, in natural order."""
        return natural_links(self._layout, self._configuration.links)

    def state(self) -> dict[str, Any]:
        """All that the future depends on beside the links and parameters, as plain values."""
        return {"steps_done": self.steps_done, "noise": self._noise, "tuner": self._tuner.state()}

    def tuned(self) -> dict[str, Any]:
        """The settings in force, under the names of their input keys."""
        tuned = self._tuner.tuned
        values = {f"hmc.{name}": value for name, value in asdict(tuned.trajectory).items()}
        if self._projection and tuned.centre is not None:
            values |= {"projection.sectors": self._projection.sectors, "projection.centre": tuned.centre}
        if self._projection and self._projection.bilinears:
            values["estimator.batch"] = self._projection.bilinears.batch
        if recipe := tuned.recipe:
            quadrature = recipe.quadrature
            values |= {
                f"projection.{name}": getattr(recipe, name) for name in ("flavours", "pilots", "harmonics")
            }
            values["projection.pade_order"] = quadrature.pade(self._parameters.action.kappa).order
            values["projection.tolerance"] = quadrature.tolerance
            values |= {"spectrum.lowest": quadrature.lowest, "spectrum.highest": quadrature.highest}
        return values
