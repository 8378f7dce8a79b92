"""A stored run as the analysis needs it, with what must be said of how its steps were made."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from parlqcd.analysis import health
from parlqcd.analysis.phase_averages import History
from parlqcd.analysis.replicas import Replica
from parlqcd.columns import OWN
from parlqcd.configurations.own import is_taken, own_names
from parlqcd.io.makers import FIRST_RELEASE
from parlqcd.io.store import Run

#: Centre weights that vary by less than this cannot move an average, whichever constant they have.
_EVEN = 0.01


def replica_of(folder: Path, run: Run, skip: int = 0) -> Replica:
    """What the analysis needs of a run, without its first `skip` measured steps."""
    notes = list(run.notes)
    replica = Replica(
        str(folder),
        run.input["run"]["seed"],
        _with_free_names(run.history, notes),
        run.input["run"]["thermalization"] + skip,
        input_text=run.input_text,
        tuned=run.tuned,
        size=run.input["lattice"]["size"],
        baryon_number=run.input.get("projection", {}).get("baryon_number"),
        centre=_centre(run),
        has_given_slopes=bool(run.input.get("projection", {}).get("slopes")),
    )
    notes += _from_first_release(run, replica)
    for name in own_names(replica.history):
        notes += health.gaps(name, replica.stored, run.input.get("measure", {}).get("every", 1))
    return replace(replica, notes=notes)


def _centre(run: Run) -> float:
    """The c of the measured steps. While a run is being tuned again, `tuned` has a passing one."""
    if "retuning" in run.state:
        return run.state["tuner"]["tuned"].get("centre") or 0.0
    return run.tuned.get("projection.centre", 0.0)


def _with_free_names(history: History, notes: list[str]) -> History:
    """An earlier release, or earlier steps, may have let an observable have a name that parlqcd uses."""
    history = dict(history)
    for name in [name for name in own_names(history) if is_taken(name, history)]:
        values, free = history.pop(OWN + name), OWN + name
        history[OWN + free] = np.where(np.isnan(values), history.get(OWN + free, np.nan), values)
        notes.append(
            f"renamed {name}: parlqcd uses this name itself, so the observable is called {free}; "
            "give it that name when you resume"
        )
    return history


def _from_first_release(run: Run, replica: Replica) -> Iterator[str]:
    """Its noisy estimate summed a series that diverges in dense matter. Going on also tunes c anew."""
    old, steps = run.first_release_steps - replica.thermalization, len(replica.stored.get("plaquette", ()))
    if old <= 0 or not (projection := run.input.get("projection")):
        return
    made = f"{old} of the {steps} measured steps come from the first release, commit {FIRST_RELEASE}"
    skip = run.first_release_steps - run.input["run"]["thermalization"]
    advice = f"leave them out with `analyze --skip {skip}`" if old < steps else "make a new run"
    if projection["estimator"] == "noisy":
        yield (
            f"biased estimator: {made}, whose noisy weights can be biased in dense matter, "
            f"from about mu_B/T = 4 on; {advice}"
        )
    elif (
        projection["centre"] is None
        and "weight_version" in run.state
        and np.std(replica.centre_weights) > _EVEN
    ):
        yield (
            f"earlier centre factor: {made}, and the constant that it had tuned is lost, "
            f"so their centre factor is only roughly taken out; {advice}"
        )
