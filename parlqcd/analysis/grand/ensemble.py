"""The measured configurations of one grand-canonical chain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parlqcd.analysis.phase_averages import History
from parlqcd.errors import InputError

COLUMNS = ("plaquette", "polyakov", "harmonics", "harmonics_error", "harmonics_noises")


@dataclass(frozen=True)
class Ensemble:
    """Configurations drawn from e^{−S_g} det M†M[θ]. `steps` counts from the start of the chain."""

    beta: float
    theta: float
    seed: int
    steps: np.ndarray
    columns: History

    @classmethod
    def of(cls, name: str, history: History, beta: float, theta: float, seed: int) -> "Ensemble":
        """The steps of a history on which the harmonics were measured."""
        steps = np.flatnonzero(np.isfinite(history.get("harmonics_noises", ())))
        if len(steps) == 0:
            raise InputError(
                f"{name} has no winding harmonics yet: run more steps with `--set measure.fugacity=true`, "
                "or give its saved configurations"
            )
        return cls(beta, theta, seed, steps, {column: history[column][steps] for column in COLUMNS})


def require_two_flavours(who: str, algorithm: str, action: Mapping[str, Any]) -> None:
    """Reweighting uses the centre images of the weight, which must therefore hold no other quarks."""
    if algorithm != "hmc":
        raise InputError(f'{who} needs run.algorithm = "hmc", not "{algorithm}"')
    for name, value in action.items():
        if name not in ("beta", "kappa", "theta") and value is not None:
            raise InputError(f"{who} needs two equal flavours and no others, so it cannot have action.{name}")
