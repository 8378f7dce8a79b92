"""The measured configurations of one grand-canonical chain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parlqcd.analysis.branch_point import LARGEST_MODE
from parlqcd.analysis.phase_averages import History
from parlqcd.errors import InputError

COLUMNS = ("plaquette", "polyakov", "harmonics", "harmonics_error", "harmonics_noises")


@dataclass(frozen=True)
class Ensemble:
    """Configurations drawn from e^{−S_g} |det M[θ]|^N_f. `steps` counts from the start of the chain.

    The harmonics are those of all N_f flavours together, so nothing here needs to know that number.
    For staggered quarks, N_f stands for a quarter of it.
    """

    beta: float
    theta: float
    seed: int
    steps: np.ndarray
    columns: History
    #: The coefficient of the rectangles in S_g. Unless it is 0, there is a column "rectangle".
    c1: float = 0.0

    @classmethod
    def of(
        cls, name: str, history: History, beta: float, theta: float, seed: int, c1: float, first: int = 0
    ) -> "Ensemble":
        """The steps of a history on which the harmonics were measured, from the `first` on."""
        steps = np.flatnonzero(np.isfinite(history.get("harmonics_noises", ())))
        if len(steps := steps[steps >= first]) == 0:
            raise InputError(
                f"{name} has no winding harmonics yet: resume it with `--set measure.fugacity=true` and a "
                "larger run.steps, or give its saved configurations"
            )
        names = [*COLUMNS, *["rectangle"] * bool(c1), *[LARGEST_MODE] * (LARGEST_MODE in history)]
        return cls(beta, theta, seed, steps, {column: history[column][steps] for column in names}, c1)


def require_equal_flavours(who: str, algorithm: str, action: Mapping[str, Any]) -> None:
    """Reweighting uses the centre images of the weight, which must therefore hold no other quarks."""
    if algorithm != "hmc":
        raise InputError(f'{who} needs run.algorithm = "hmc", not "{algorithm}"')
    for name in ("kappa_u", "kappa_s", "mass_s"):
        if action.get(name) is not None:
            raise InputError(f"{who} needs flavours of equal mass, so it cannot have action.{name}")
