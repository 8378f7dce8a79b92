"""What a run measures beside its own weight.

An observable is a switch in `MeasureParameters`, and the module of the same name in this package, which has

    check(algorithm, chain)                   raises InputError if the observable makes no sense for the chain
    bytes_needed(lattice, chain, parameters)  the memory of this rank
    Observable(lattice, chain, parameters)    called with (links, streams, average), returns its columns

An observable must be a function of those arguments alone, so that a resumed run repeats it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal

from parlqcd.columns import FLOW, SETUP
from parlqcd.errors import InputError
from parlqcd.keys import key
from parlqcd.sampling.parameters import ChainParameters

if TYPE_CHECKING:
    import numpy as np

    from parlqcd.lattice.geometry import Lattice
    from parlqcd.lattice.random import Stream

#: Gives an observable its independent streams 0, 1, 2, ... for one configuration.
Streams = Callable[[int], "Stream"]
#: `Chain.average`: takes real functions of θ to the chain's θ, or through its projection.
Average = Callable[[Callable[["np.ndarray"], "np.ndarray"], int], "np.ndarray"]
_STREAMS_EACH = 2**20
#: Each is kept in the history.
_MOST_FLOW_TIMES = 10_000


def require_radius(name: str, radius: float, size: Sequence[int]) -> None:
    """A source that is wider than the box would only take long."""
    if radius > (most := max(size[:3])):
        raise InputError(f"{name} must be at most the box's extent, {most}, not {radius:g}")


@dataclass(frozen=True)
class MeasureParameters:
    """[measure]: extra observables, which never change the chain."""

    # An observable's place among the switches picks its random numbers, so new ones come last.
    fugacity: bool = key(False, fixed=False)
    condensate: bool = key(False, fixed=False)
    hadrons: bool = key(False, fixed=False)

    every: int = key(1, minimum=1, fixed=False)
    estimator: Literal["noisy", "exact"] | None = key(None, fixed=False)
    noises: int = key(12, minimum=2, maximum=10_000, fixed=False)
    harmonics: int | None = key(None, minimum=3, maximum=1000, fixed=False)
    condensate_noises: int = key(1, minimum=1, maximum=10_000, fixed=False)
    sources: int = key(1, minimum=1, maximum=10_000, fixed=False)
    source_radius: float = key(0.0, minimum=0, maximum=100, fixed=False)
    #: Any time but 0 switches the flow on. Its scheme is unstable for steps beyond 0.15.
    flow_time: float = key(0.0, minimum=0, maximum=1000, fixed=False)
    flow_step: float | None = key(None, minimum=0.001, maximum=0.125, fixed=False)

    def modules(self) -> dict[int, ModuleType]:
        """The observables that are switched on, by their place among the switches."""
        switches = [(name, value) for name, value in vars(self).items() if isinstance(value, bool)]
        switches.append(("flow", bool(self.flow_time)))
        return {
            place: import_module(f"parlqcd.observables.{name}")
            for place, (name, on) in enumerate(switches)
            if on
        }

    @property
    def marks(self) -> list[str]:
        """The columns that show a history to have the flow, or hadrons."""
        return [FLOW + "time"] * bool(self.flow_time) + [SETUP] * self.hadrons

    def check(self, algorithm: str, chain: ChainParameters, size: Sequence[int]) -> None:
        """Refuse what this chain cannot measure."""
        require_radius("measure.source_radius", self.source_radius, size)
        if self.flow_step and self.flow_time > _MOST_FLOW_TIMES * self.flow_step:
            raise InputError(f"measure.flow_time must be at most {_MOST_FLOW_TIMES} times measure.flow_step")
        for module in self.modules().values():
            module.check(algorithm, chain)

    def bytes_needed(self, lattice: "Lattice", chain: ChainParameters) -> int:
        """The memory that this rank needs for measuring."""
        return sum(module.bytes_needed(lattice, chain, self) for module in self.modules().values())


class Measurements:
    """All observables that are switched on."""

    def __init__(self, lattice: "Lattice", chain: ChainParameters, parameters: MeasureParameters) -> None:
        self._chain, self._every = chain, parameters.every
        self._observables = {
            place: module.Observable(lattice, chain, parameters)
            for place, module in parameters.modules().items()
        }

    def is_due(self, steps_done: int) -> bool:
        """Whether the configuration after this many steps is one to measure."""
        step = steps_done - self._chain.thermalization
        return step > 0 and step % self._every == 0

    def __call__(
        self, links: "np.ndarray", steps_done: int, average: Average | None = None
    ) -> dict[str, Any]:
        """The history's columns for links in natural order. Collective."""
        columns: dict[str, Any] = {}
        for place, observable in self._observables.items():
            columns |= observable(links, partial(self._stream, steps_done, place), average)
        return columns

    def _stream(self, steps_done: int, place: int, index: int) -> "Stream":
        from parlqcd.lattice.random import Purpose, Stream  # This loads numba, which reading an input avoids.

        assert index < _STREAMS_EACH
        return Stream(self._chain.seed, Purpose.MEASUREMENT, steps_done, place * _STREAMS_EACH + index)
