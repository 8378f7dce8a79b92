"""Finds runs, and sorts them into replicas, points and curves. Needs neither MPI nor numba."""

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from parlqcd.analysis.curves import MOST_POINTS, Curve, Physics, Point, Study
from parlqcd.analysis.curves.other_coupling import carried, joined
from parlqcd.analysis.replicas import Replica, at_place, independent, merge
from parlqcd.errors import InputError
from parlqcd.gauge.action import GaugeAction
from parlqcd.inputs.improvements import UNIMPROVED, stated_action
from parlqcd.inputs.schema import Tables, key_names
from parlqcd.inputs.settings import SECTIONS
from parlqcd.io.folders import hidden_runs
from parlqcd.io.store import Run, is_run, read_run
from parlqcd.keys import stored_name
from parlqcd.lattice.geometry import spell
from parlqcd.results.stored_run import replica_of
from parlqcd.sampling.parameters import RhmcParameters

#: The only keys of these sections that tell ensembles apart. In any other section, each fixed key does.
_PHYSICS_IN = {"run": ("algorithm",), "projection": ("estimator", "sectors")}
_TECHNICAL = ("hmc", "heatbath", "solver")
_ESTIMATOR, _CHOSEN = "projection.estimator", "chosen by the run"
_SELF_EXPLAINING = ("lattice.size", "run.algorithm", _ESTIMATOR, "action.quarks")


#: The items of a `Physics`, and the runs that have it by baryon number.
Group = tuple[tuple[str, Any], ...]
Chains = dict[Any, list[Replica]]


def read_study(
    folders: Sequence[Path], skip: int = 0, betas: Sequence[float] = (), mus: Sequence[float] = ()
) -> Study:
    """The runs that `folders` are, or hold at any depth, without the first `skip` measured steps of each.

    The results are at the `betas` if there are any, and each curve gets its equation of state at the `mus`.
    """
    warnings: list[str] = []
    found = [(_physics(run.input), replica_of(folder, run, skip)) for folder, run in _runs(folders, warnings)]
    groups: dict[Group, Chains] = defaultdict(lambda: defaultdict(list))
    for physics, replica in _with_estimators(found):
        groups[physics][replica.baryon_number].append(replica)
    if not groups:
        raise InputError("\n".join(["none of the runs can be read:", *warnings]))
    runs = [replica for _, replica in found]
    if skip and (most := max(len(r.history.get("plaquette", ())) - r.thermalization for r in runs)) <= 0:
        raise InputError(f"skip = {skip} leaves no step, because at most {max(0, most + skip)} are measured")

    if (longest := max(map(len, groups.values()))) > MOST_POINTS:
        raise InputError(
            f"a curve can have at most {MOST_POINTS} values of B, not {longest}: give fewer runs"
        )

    warnings.sort()
    chains = {physics: _chains(dict(physics), groups[physics], warnings) for physics in sorted(groups)}
    if betas:
        points = _reweighted(chains, betas, warnings)
    else:
        points = {
            physics: [Point(baryons, replicas, merge(replicas)) for baryons, replicas in group.items()]
            for physics, group in chains.items()
        }
    shared, usual = set.intersection(*map(set, points)), _usual([dict(physics) for physics in points])
    curves = []
    for physics in sorted(points):
        label = _describe({name: value for name, value in physics if (name, value) not in shared | usual})
        curves.append(curve := Curve(label, dict(physics), points[physics], mus))
        curve.warnings.extend(() if curve.window else _shared_seeds(curve.points))
    title = _describe({name: value for name, value in next(iter(points)) if (name, value) in shared - usual})
    return Study(title, curves, warnings)


def _with_estimators(runs: Sequence[tuple[Group, Replica]]) -> Iterator[tuple[Group, Replica]]:
    """Runs that chose their estimator stay together at every B and β, and are exact if all chose that."""
    noisy = {_at(physics, 0.0) for physics, run in runs if run.tuned.get(_ESTIMATOR) != "exact"}
    for physics, run in runs:
        used = "noisy" if _at(physics, 0.0) in noisy else "exact"
        yield tuple((key, used if value == _CHOSEN else value) for key, value in physics), run


def _chains(physics: Physics, runs: Chains, warnings: list[str]) -> Chains:
    """The independent ones at each B. A window's chains serve every B in it."""
    chains = {baryons: independent(found, warnings) for baryons, found in sorted(runs.items())}
    if not (window := physics.get("projection.window")):
        return chains
    numbers = range(window[0], window[1] + 1)
    return {baryons: at_place(chains[window[0]], place) for place, baryons in enumerate(numbers)}


def _reweighted(
    groups: dict[Group, Chains], betas: Sequence[float], warnings: list[str]
) -> dict[Group, list[Point]]:
    """The points at each of the `betas`, from all runs that differ from them in nothing else."""
    families: dict[Group, dict[float, Chains]] = defaultdict(dict)
    for physics, chains in groups.items():
        families[_at(physics, 0.0)][dict(physics)["action.beta"]] = chains
    points = {}
    for physics, family in families.items():
        c1, is_window = dict(physics).get("action.c1", 0.0), "projection.window" in dict(physics)
        for beta in betas:
            runs: Chains = defaultdict(list)
            for own, chains in family.items():
                for baryons, replicas in chains.items():
                    runs[baryons] += [carried(run, GaugeAction.of(beta - own, c1)) for run in replicas]
            points[_at(physics, beta)] = joined(dict(sorted(runs.items())), is_window, len(family) == 1)
        seeds = ([run.seed for run in replicas] for replicas in runs.values())
        if repeated := {seed for found in seeds for seed in found if found.count(seed) > 1}:
            warnings.append(
                f"shared seed: runs at several beta have run.seed = {min(repeated)}, so they may be "
                "correlated, which joining them does not allow for"
            )
    return points


def _at(physics: Group, beta: float) -> Group:
    return tuple((dict(physics) | {"action.beta": beta}).items())


def _runs(folders: Sequence[Path], warnings: list[str]) -> Iterator[tuple[Path, Run]]:
    """Each run once. One that was named must be readable; one that was found may be left out."""
    seen: set[str] = set()
    for named in folders:
        for folder in list(_below(named)) or [named]:
            if (real := os.path.realpath(folder)) in seen:
                continue
            seen.add(real)
            if is_run(folder) and (hidden := hidden_runs(folder)):
                warnings.append(hidden)
            try:
                yield folder, read_run(folder)
            except InputError as error:
                if folder == named:
                    raise
                warnings.append(f"left out: {error}")


def _below(top: Path) -> Iterator[Path]:
    """Links are followed, so no folder is entered twice."""
    visited, waiting = set(), [top]
    while waiting:
        folder = waiting.pop()
        broken = os.path.islink(folder) and not os.path.exists(folder)
        closed = os.path.isdir(folder) and not os.access(folder, os.R_OK | os.X_OK)
        if (
            is_run(folder) or os.path.isfile(folder / "lock") or broken or closed
        ):  # The last two get a warning.
            yield folder
        elif os.path.isdir(folder) and (real := os.path.realpath(folder)) not in visited:
            visited.add(real)
            waiting += sorted(folder.glob("[!.]*"), reverse=True)


def _physics(tables: Tables) -> Group:
    """All that is set and defines the ensemble, but B. A key that an older run lacks had its default."""
    idle = dict.fromkeys(key_names(SECTIONS["action"])) | {"theta": 0.0}
    physics, tables = {}, tables | {"action": idle | stated_action(tables["action"])}
    if projection := tables.get("projection"):
        tables["projection"] = projection | {"estimator": projection.get("estimator") or _CHOSEN}
    for section in (name for name in SECTIONS if name in tables and name not in _TECHNICAL):
        for field in fields(SECTIONS[section]):
            value = tables[section].get(stored_name(field), field.default)
            counts = field.metadata["key"].fixed and field.name in _PHYSICS_IN.get(section, [field.name])
            if counts and value is not None:
                physics[f"{section}.{stored_name(field)}"] = (
                    tuple(value) if isinstance(value, list) else value
                )
    if last := tables.get("projection", {}).get("up_to"):
        physics["projection.window"] = tables["projection"]["baryon_number"], last
    return tuple(physics.items())


def _usual(ensembles: Sequence[Physics]) -> set[tuple[str, Any]]:
    """Defaults that go without saying, because none of the ensembles departs from them."""
    defaults = {(f"action.{name}", value) for name, value in UNIMPROVED.items()}
    if any(
        "action.quarks" in ensemble for ensemble in ensembles
    ):  # Two flavours are usual only for Wilson's.
        defaults.remove(("action.flavours", UNIMPROVED["flavours"]))
    defaults |= {("rhmc.accuracy", RhmcParameters().accuracy), (_ESTIMATOR, "noisy")}
    return {(name, value) for name, value in defaults if all(e.get(name, value) == value for e in ensembles)}


def _describe(physics: Physics) -> str:
    """Such as "4x4x4x4, beta = 5.2, hnmc". A θ or κ of zero goes without saying, and so does a name's c₁."""
    words = []
    for name, value in physics.items():
        text = spell(value) if name == "lattice.size" else str(value)
        if name == "projection.window":
            name, text = "projection.B", "{} to {}".format(*value)
        key = "factors" if name == "determinant.flavours" else name.partition(".")[2]
        key = name.replace(".", " ") if name.startswith("valence.") else key
        absent = name == "valence.quarks" or (value == 0 and name in ("action.theta", "action.kappa"))
        if not absent and not (name == "action.c1" and "action.gauge" in physics):
            words.append(text if name in _SELF_EXPLAINING else f"{key} = {text}")
    return ", ".join(words)


def _shared_seeds(points: Sequence[Point]) -> Iterator[str]:
    users = defaultdict(list)
    for point in points:
        for seed in dict.fromkeys(replica.seed for replica in point.replicas):
            users[seed].append(str(point.baryon_number))
    for seed, baryons in users.items():
        if len(baryons) > 1:
            yield (
                f"shared seed: the runs at B = {', '.join(baryons)} all have run.seed = {seed}, so they may "
                "be correlated, which a fit or a Maxwell construction does not allow for"
            )
