"""The gauge action less a window's lift. Its force is that of a β which depends on the plaquette."""

from parlqcd.gauge.dynamics import GaugeTerm
from parlqcd.sampling.lift import Lift


class LiftedGauge(GaugeTerm):
    """For the `lift` that it has at the time."""

    lift: Lift | None = None

    def value(self) -> float:
        return super().value() - (self.lift.value(self.plaquette()) if self.lift else 0.0)

    def kick(self, step: float) -> None:
        action = self.action
        if self.lift:
            coupling = self.lift.slope(self.plaquette()) / (6 * self._layout.lattice.volume)
            self.action = action.plus_plaquettes(coupling)
        super().kick(step)
        self.action = action
