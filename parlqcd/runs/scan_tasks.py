"""The input of a scan becomes a list of tasks: one run for each point of its lists, and each replica."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from parlqcd.errors import InputError
from parlqcd.inputs.improvements import improvements
from parlqcd.inputs.input_file import Input, Source, read_input, read_settings
from parlqcd.inputs.key_conflicts import UPDATES, UnusedKeysError
from parlqcd.inputs.scan_lists import run_count, scan_lists
from parlqcd.inputs.settings import Settings
from parlqcd.inputs.typed_values import convert
from parlqcd.io.folders import require_scan_folder
from parlqcd.io.scan_file import ScanFile, next_revision
from parlqcd.io.store import is_run, read_run
from parlqcd.keys import Key
from parlqcd.lattice.geometry import spell
from parlqcd.runs.precision import is_precise

#: A run's name has these only if they are scanned, so that the names of other scans stay short.
_NAMED_IF_SCANNED = "kappa", "mass", "theta", "kappa_u", "kappa_s", "mass_s"
#: What stands before a value in a name, if not its key.
_SHORT = {"gauge": "", "quarks": "", "c1": "c1_", "stout_steps": "stout", "stout_rho": "rho"}


@dataclass(frozen=True)
class Task:
    """One run of a scan: the common `input` with its own `overrides`. Steps include thermalization."""

    number: int
    folder: Path
    input: Input
    overrides: dict[str, Any]
    settings: Settings
    steps_done: int = 0
    #: Whether it has ended early, at `run.mu_error`.
    precise: bool = False
    #: The task from whose last field it starts.
    neighbour: "Task | None" = None
    #: The number of the task that begins its line of neighbours, which may be its own.
    first: int = 0
    #: The keys of the input that only other tasks have a use for.
    unused: tuple[str, ...] = ()

    @property
    def changes(self) -> dict[str, Any]:
        """All that makes the common input this run's."""
        return self.overrides | dict.fromkeys(self.unused, "auto")

    @property
    def total(self) -> int:
        return self.settings.run.thermalization + self.settings.run.steps

    @property
    def finished(self) -> bool:
        return self.precise or self.steps_done >= self.total

    def looked_up(self) -> "Task":
        """With the steps that its folder holds, which must be of the same chain."""
        if not is_run(self.folder):
            return self
        run = read_run(self.folder)
        if not self.settings.continuing(run, self.folder):
            return self
        done = len(run.history.get("plaquette", ()))
        return replace(self, steps_done=done, precise=is_precise(self.settings.run, done, self.folder))

    def waits(self) -> bool:
        """Whether it has yet to start, from a neighbour that is not finished."""
        return bool(self.neighbour and not is_run(self.folder) and not self.neighbour.looked_up().finished)

    def as_json(self) -> dict[str, Any]:
        point = {name.partition(".")[2]: value for name, value in self.overrides.items()}
        state = {"steps_done": self.steps_done, "steps_total": self.total, "finished": self.finished}
        return {"task": self.number, "folder": str(self.folder), **point, **state}

    def __str__(self) -> str:
        state = "finished" if self.finished else f"at step {self.steps_done} of {self.total}"
        return f"{self.number:4}  {self.folder}  {state}"


def read_tasks(source: Source, overrides: Mapping[str, Any], folder: Path, only: int | None) -> list[Task]:
    """The tasks of a scan in `folder`, or `only` the one of that number. All inputs are checked."""
    require_scan_folder(folder)
    given = read_input(source, overrides)
    lists = scan_lists(given.tables.get("scan", {}))
    count, overridden = run_count(lists), Input({}).changed(overrides).tables
    for section, _, name in (scanned.partition(".") for scanned in lists):
        if name in overridden.get(section, {}):
            raise InputError(f"--set {section}.{name} would have no effect: set scan.{name} instead")
    stored = ScanFile(given.tables, given.text, next_revision(folder))
    common = replace(given.without_scan(), scan=stored, notes=given.notes)
    chained = convert("scan.from_neighbour", given.tables["scan"].get("from_neighbour", False), bool, Key())
    along = next((name for name in reversed(lists) if len(lists[name]) > 1), "replicas")
    if chained and along in ("replicas", "run.start", "lattice.size"):
        raise InputError("scan.from_neighbour needs a list of several values of B or of a key of [action]")
    tasks: list[Task] = []
    for number, (replica, point) in enumerate(product(lists["replicas"], _points(lists))):
        neighbour = tasks[-1] if chained and point[along] != lists[along][0] else None
        tasks.append(_task(number, common, point, replica, folder, neighbour))
    if useless := [name for name in tasks[0].unused if all(name in task.unused for task in tasks)]:
        raise InputError(f"no run of the scan has a use for {', '.join(useless)}: leave that out")
    if len({task.folder for task in tasks}) < count:
        raise InputError("the lists of the scan name one run twice, or a key that its algorithm ignores")
    if only is not None and only >= count:
        raise InputError(f"there is no task {only}: this scan has the tasks 0 to {count - 1}")
    if only is not None and (task := tasks[only]).neighbour and task.waits():
        raise InputError(f"task {only} starts from {task.neighbour.folder}: finish task {only - 1} first")
    return [task.looked_up() for task in tasks if only in (None, task.number)]


def _points(lists: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    names = [name for name in lists if name != "replicas"]
    return [dict(zip(names, values, strict=True)) for values in product(*(lists[name] for name in names))]


def _task(
    number: int, common: Input, point: dict[str, Any], replica: int, folder: Path, neighbour: Task | None
) -> Task:
    settings, unused = _settings(common, point)
    projection = settings.chain.projection
    if "projection.baryon_number" in point and not projection:
        raise InputError(f'run.algorithm = "{settings.run.algorithm}" has no baryon number to scan')
    name = _name(settings, point, replica)
    overrides = point | {"run.seed": _seed(settings, name)}
    if neighbour:
        overrides["run.start"] = str(neighbour.folder)
    settings, _ = _settings(common, overrides)
    task = Task(number, folder / name, common, overrides, settings, first=number, unused=unused)
    return (
        replace(task, neighbour=replace(neighbour, neighbour=None), first=neighbour.first)
        if neighbour
        else task
    )


def _settings(common: Input, overrides: dict[str, Any]) -> tuple[Settings, tuple[str, ...]]:
    """Those of one run, and the keys of the updates that it must do without, such as rhmc.lowest."""
    unused: tuple[str, ...] = ()
    while True:
        try:  # The text stays behind, or each of many tasks would hold a copy.
            return read_settings(Input(common.tables), overrides | dict.fromkeys(unused, "auto")), unused
        except UnusedKeysError as error:
            if not all(name.partition(".")[0] in UPDATES for name in error.names):
                raise
            unused += tuple(error.names)


def _name(settings: Settings, point: dict[str, Any], replica: int) -> str:
    """Such as B1-beta5.2, or B1-beta1.8-kappa0.14-iwasaki-csw1.605-flavours3-6x6x6x4-r2."""
    action, projection = settings.chain.action, settings.chain.projection
    words = [f"B{projection.baryon_number}"] if projection else []
    if projection and projection.up_to:
        words[0] += f"to{projection.up_to}"
    words.append(f"beta{action.beta!r}")
    words += [f"{key}{point[f'action.{key}']!r}" for key in _NAMED_IF_SCANNED if f"action.{key}" in point]
    for key, value in improvements(vars(action)).items():
        words.append(_SHORT.get(key, key) + str(value))
    words += [spell(settings.lattice.size)] * ("lattice.size" in point)
    words += [point["run.start"]] if "run.start" in point else []
    return "-".join(words) + (f"-r{replica}" if replica > 1 else "")


def _seed(settings: Settings, name: str) -> int:
    """It stays the same when the lists grow, and differs between scans that one might compare."""
    chain, run = settings.chain, settings.run
    estimator = (chain.projection.estimator or "noisy") if chain.projection else None
    words = f"{run.seed} {name} {settings.lattice.size} {chain.action.kappa} {run.algorithm} {estimator}"
    words += "".join(f" {mass}" for mass in (chain.action.mass, chain.action.mass_s) if mass)
    return int.from_bytes(hashlib.sha256(words.encode()).digest()[:6])  # Exact in any JSON reader.
