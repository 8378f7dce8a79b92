"""A weight as a product of factors. Each has its own noise, so the product of the estimates is unbiased."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any, Protocol

from parlqcd.columns import WINDOW
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Tuned

#: The columns that are a value of the weight over |R̂|, and so take the phases of all factors.
SIGNED = ("phase", "ratio_up", "ratio_down", "static_quark", "static_antiquark")


class FactorEstimate(Protocol):
    """One factor at one U and ξ."""

    @property
    def log_weight(self) -> float:
        """The logarithm of its modulus."""

    def columns(self) -> dict[str, Any]:
        """For the history: its "phase", and whatever else it has to say."""


class Factor(Protocol):
    """A part of the target distribution that the proposal lacks."""

    @property
    def noisy(self) -> bool:
        """False if it is exact."""

    @property
    def iterations(self) -> int:
        """The Lanczos iterations so far."""

    def on(self, configuration: Snapshot, tuned: Tuned) -> Callable[[int], FactorEstimate]:
        """An unbiased estimate as a function of ξ, which depends on nothing else but these arguments."""

    def blank_columns(self) -> dict[str, Any]:
        """The columns for the steps of thermalization before the weight acts."""


@dataclass(frozen=True)
class Product:
    """R̂(U, ξ)."""

    #: Each factor on this U, and its value at this ξ.
    functions: Mapping[Factor, Callable[[int], FactorEstimate]]
    estimates: Mapping[Factor, FactorEstimate]
    #: ln m, the part of the weight that the proposal has sampled already.
    log_guide: float = 0.0

    def with_noise(self, noise: int) -> "Product":
        """At the same U and another ξ."""
        return replace(
            self, estimates={factor: estimate(noise) for factor, estimate in self.functions.items()}
        )

    @property
    def log_weight(self) -> float:
        """ln(|R̂|/m)."""
        return sum(estimate.log_weight for estimate in self.estimates.values()) - self.log_guide

    def columns(self) -> dict[str, Any]:
        """For the history."""
        parts, columns = [estimate.columns() for estimate in self.estimates.values()], dict[str, Any]()
        for part in parts:
            others = prod(other["phase"] for other in parts if other is not part)
            for name, value in part.items():
                columns[name] = value * others if name.removeprefix(WINDOW) in SIGNED else value
        return columns | {"log_weight": self.log_weight + self.log_guide}


@dataclass(frozen=True)
class ProductWeight:
    """R̂ as a function of U and ξ."""

    factors: Sequence[Factor]
    tuned: Tuned

    @property
    def noisy(self) -> bool:
        """False if R̂ does not depend on ξ."""
        return any(factor.noisy for factor in self.factors)

    @property
    def iterations(self) -> int:
        """The Lanczos iterations so far."""
        return sum(factor.iterations for factor in self.factors)

    def __call__(self, configuration: Snapshot, noise: int) -> Product:
        functions = {factor: factor.on(configuration, self.tuned) for factor in self.factors}
        guide = self.tuned.projection.guide
        log_guide = guide.log_weight(configuration.polyakov, configuration.plaquette) if guide else 0.0
        return Product(functions, {}, log_guide).with_noise(noise)

    def columns(self, estimate: Product | None) -> dict[str, Any]:
        """The history's columns, which are blank without an estimate."""
        if estimate:
            return estimate.columns()
        return {name: value for factor in self.factors for name, value in factor.blank_columns().items()}
