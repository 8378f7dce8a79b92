"""Independent chains with the same physics become one set of averages."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from parlqcd.analysis import gamma, health
from parlqcd.analysis.centre_sectors import centre_weights, wrong_sector
from parlqcd.analysis.labels import label
from parlqcd.analysis.phase_averages import FLOORS, PHASED, History
from parlqcd.analysis.summary import Summary, summarize
from parlqcd.columns import WINDOW

#: Warnings about the size of a signal hold for the replicas together, and a drift for each alone.
JOINT, SEPARATE = ("no signal", "weak signal"), ("not thermalised", "no measured steps")
#: Averages that describe the chain and not the physics. They differ if the tuning does.
ALGORITHMIC = ("phase", "exp_minus_dh")
_WEIGHTED = *PHASED, *FLOORS, "share"


@dataclass(frozen=True)
class Replica:
    """One run. `history` includes thermalization, and `notes` are warnings from reading it."""

    name: str
    seed: int
    history: History
    thermalization: int
    notes: Sequence[str] = ()
    input_text: str = ""
    tuned: dict[str, Any] = field(default_factory=dict)
    size: Sequence[int] = ()
    #: If this is one B of a window, the chain itself.
    whole: "Replica | None" = None
    #: None without a projection. That of a whole window is its first.
    baryon_number: int | None = None
    #: The constant c of the centre factor.
    centre: float = 0.0
    #: Whether the input has fixed the weights of its window.
    has_given_slopes: bool = False
    #: What each measured step counts for at another β than the run's own.
    factors: np.ndarray | None = None

    @property
    def counts(self) -> bool:
        """False if none of its steps counts at that β."""
        return self.factors is None or bool(self.factors.any())

    @cached_property
    def stored(self) -> History:
        """The steps after thermalization, as the chain recorded them."""
        return {name: column[self.thermalization :] for name, column in self.history.items()}

    @cached_property
    def centre_weights(self) -> np.ndarray:
        """What takes the centre factor out of each measured step of a chain with a phase."""
        if self.whole:
            return self.whole.centre_weights
        return centre_weights(self.stored["polyakov"], self.stored["phase"], self.centre)

    @cached_property
    def measured(self) -> History:
        """The steps to average. The columns that hold the phase, and their errors, have the centre weights.

        The column "share" is what a step counts for apart from its phase.
        """
        if "phase" not in self.stored and self.factors is None:
            return self.stored
        ones = np.ones(len(self.stored["plaquette"]))
        weights = self.centre_weights if "phase" in self.stored else ones
        weights = weights if self.factors is None else weights * self.factors
        return {
            name: (column.T * weights).T if name.removeprefix(WINDOW) in _WEIGHTED else column
            for name, column in ({"share": ones, "phase": ones + 0j} | dict(self.stored)).items()
        }

    @cached_property
    def summary(self) -> Summary:
        """What this run says alone."""
        if not len(self.stored.get("plaquette", ())):
            summary = summarize(self.history, self.thermalization)
        elif not self.counts:
            return Summary(len(self.stored["plaquette"]))
        else:
            with slow_mode_of([self]):
                summary = summarize(self.measured, 0, self.size, self.baryon_number)
        held = wrong_sector(self.centre_weights) if self.centre else ()
        return replace(summary, warnings=[*self.notes, *held, *summary.warnings])


def slow_mode_of(*groups: Sequence[Replica]) -> AbstractContextManager[None]:
    """Within it, errors allow for the slowest mode that the plaquette has in any group of replicas."""

    def share(replicas: Sequence[Replica]) -> float:
        by_seed = sorted(replicas, key=lambda replica: replica.seed)
        measured = [one.stored["plaquette"] for one in by_seed if len(one.stored.get("plaquette", ()))]
        return gamma.window_share(np.concatenate([[], *(one - one.mean() for one in measured)]))

    return gamma.with_slow_mode(max(map(share, groups)))


def at_place(replicas: Sequence[Replica], place: int) -> list[Replica]:
    """Chains that share a window, as if they had been made at the one B that has this `place` in it.

    A step then counts by the share that this B has in it, and the unit is the mean share. Z_{B−1}/Z_B is
    kept only at the first B: elsewhere it repeats what the B before has.
    """
    phases = [replica.measured.get(WINDOW + "phase", np.empty((0, place + 1))) for replica in replicas]
    shares = np.abs(np.concatenate([phase[:, place] for phase in phases]))
    unit = shares.mean() if len(shares) else 1.0

    def history_of(whole: History) -> History:
        history = {name: column for name, column in whole.items() if not name.startswith(WINDOW)}
        for name in (name for name in whole if name.startswith(WINDOW)):
            if place == 0 or not name.endswith("_down"):
                history[name.removeprefix(WINDOW)] = whole[name][:, place] / unit
        return history | {"share": np.abs(history["phase"])} if history else history

    return [
        replace(one, history=history_of(one.history), whole=one, baryon_number=_above(one, place))
        for one in replicas
    ]


def _above(replica: Replica, place: int) -> int | None:
    return None if replica.baryon_number is None else replica.baryon_number + place


def independent(replicas: Sequence[Replica], warnings: list[str]) -> list[Replica]:
    """The longest chain of each seed, in the order of the names. `warnings` gains those that are left out."""
    replicas = sorted(replicas, key=lambda replica: replica.name)
    longest: dict[int, Replica] = {}
    for replica in sorted(replicas, key=lambda replica: -replica.summary.steps):
        if (kept := longest.setdefault(replica.seed, replica)) is not replica:
            warnings.append(
                f"duplicated seed: {replica.name} is left out, because it has the physics and the random "
                f"numbers (run.seed = {replica.seed}) of {kept.name}"
            )
    return [replica for replica in replicas if longest[replica.seed] is replica]


def pooled(replicas: Sequence[Replica]) -> History:
    """The measured steps end to end. As within a run, a measurement that a step lacks is NaN.

    Pairs of steps from two replicas average to zero in Γ(t), just as they do in the variance of the mean.
    Their noise does depend on which replicas meet, so the seeds fix the order. ΣO·phase/Σphase is right even
    if each replica was tuned to a different weight.
    """
    by_seed = sorted(replicas, key=lambda replica: replica.seed)
    parts = [replica.measured for replica in by_seed if replica.summary.steps]
    history = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        found = [part[name] for part in parts if name in part]
        if len(found) == len(parts) or np.result_type(*found).kind in "fc":
            history[name] = joined(
                [part.get(name, np.full(len(part["plaquette"]), np.nan)) for part in parts]
            )
    return history


def joined(columns: Sequence[np.ndarray]) -> np.ndarray:
    """The steps of one column after those of the other. A narrower row is filled up with NaN."""
    if len({column.shape[1:] for column in columns}) == 1:
        return np.concatenate(columns)
    deepest = max(column.ndim for column in columns)
    columns = [column.reshape(column.shape + (1,) * (deepest - column.ndim)) for column in columns]
    extents = np.max([column.shape[1:] for column in columns], axis=0)
    gaps = ([(0, 0), *((0, gap) for gap in extents - column.shape[1:])] for column in columns)
    return np.concatenate([np.pad(*pair, constant_values=np.nan) for pair in zip(columns, gaps, strict=True)])


def merge(replicas: Sequence[Replica], alike: bool = True) -> Summary:
    """The averages over all measured steps of `independent` replicas.

    Unless their histories are `alike`, the jumps between them would pass for a slow mode.
    """
    if len(replicas) == 1:
        return replicas[0].summary
    with slow_mode_of(replicas):
        summary = summarize(pooled(replicas), 0, replicas[0].size, replicas[0].baryon_number)
    warnings = [
        text
        for text in summary.warnings
        if not text.startswith(SEPARATE if alike else (*SEPARATE, "too short"))
    ]
    said = (*JOINT, *(text.partition(":")[0] for text in warnings if not text.startswith("stuck")))
    for replica in replicas:
        warnings += [f"{replica.name}: {t}" for t in replica.summary.warnings if not t.startswith(said)]
    return replace(summary, warnings=[*warnings, *_disagreements(replicas, summary)])


def _disagreements(replicas: Sequence[Replica], merged: Summary) -> Iterator[str]:
    """χ² of the replicas about their weighted mean."""
    from scipy.special import chdtrc

    usable = [r.summary.results for r in replicas if r.summary.steps >= health.FEWEST_STEPS]
    for name in (name for name in merged.results if name not in ALGORITHMIC):
        found = [results[name] for results in usable if name in results and results[name].error > 0]
        if len(found) < 2:
            continue
        values, errors = np.array([(result.value, result.error) for result in found]).T
        mean = np.average(values, weights=(errors.min() / errors) ** 2)
        if chdtrc(len(found) - 1, np.sum(((values - mean) / errors) ** 2)) < chdtrc(1, health.SIGMAS**2):
            yield (
                f"replicas disagree on {label(name)}: {', '.join(map(str, found))}; they are too "
                "short, or held in different phases, and the merged error is not to be trusted"
            )
