"""The gauge action as a value. Reading an input makes one, so this module imports nothing heavy."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class GaugeAction:
    """Wilson's gauge action, S = β Σ_p (1 − Re Tr U_p / 3), with a sum over all plaquettes."""

    beta: float

    def plus_plaquettes(self, coupling: float) -> "GaugeAction":
        """This action plus coupling · Σ_p (1 − Re Tr U_p / 3)."""
        return replace(self, beta=self.beta + coupling)
