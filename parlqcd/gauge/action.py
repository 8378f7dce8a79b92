"""The gauge action and the smearing as values. Reading an input makes them, so nothing heavy is imported."""

from dataclasses import dataclass, replace

#: The coefficient c₁ of the actions that have a name.
NAMED_ACTIONS = {"wilson": 0.0, "symanzik": -1 / 12, "iwasaki": -0.331, "dbw2": -1.4088}


@dataclass(frozen=True)
class GaugeAction:
    """S = plaquettes · Σ_p (1 − Re Tr U_p / 3) + rectangles · Σ_r (1 − Re Tr U_r / 3).

    Each site has 6 plaquettes, and 12 rectangles of 1 × 2 links.
    """

    plaquettes: float
    rectangles: float = 0.0

    @classmethod
    def of(cls, beta: float, c1: float) -> "GaugeAction":
        """The action with the coefficients βc₀ and βc₁, where c₀ = 1 − 8c₁."""
        return cls(beta * (1 - 8 * c1), beta * c1)

    def plus_plaquettes(self, coupling: float) -> "GaugeAction":
        """This action plus coupling · Σ_p (1 − Re Tr U_p / 3)."""
        return replace(self, plaquettes=self.plaquettes + coupling)


#: The force of this action is the Z of a stout step and of the gradient flow.
PLAQUETTES = GaugeAction(6.0)


@dataclass(frozen=True)
class Stout:
    """So many `steps` U ← exp(ρZ) U, where Z is the traceless anti-Hermitian part of the staples times U†."""

    steps: int = 0
    rho: float = 0.0
