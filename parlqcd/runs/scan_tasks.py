"""The input of a scan becomes a list of tasks: one run for each point of its lists, and each replica."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, Literal

from parlqcd.errors import InputError
from parlqcd.inputs.improvements import improvements
from parlqcd.inputs.input_file import Input, ScanParameters, Source, read_input, read_settings
from parlqcd.inputs.schema import rules_of
from parlqcd.inputs.settings import SECTIONS, Settings
from parlqcd.inputs.typed_values import convert, show
from parlqcd.io.store import is_run, read_run
from parlqcd.keys import Key
from parlqcd.lattice.geometry import Extents, spell
from parlqcd.runs.precision import is_precise

#: The keys that [scan] has lists for: (section, name, type). The last varies fastest.
SCANNED = (
    ("run", "start", Literal["hot", "cold"]),
    ("lattice", "size", Extents),
    ("action", "gauge", str),
    ("action", "flavours", int),
    *(("action", name, float) for name in ("c1", "csw", "kappa_s", "kappa_u", "theta", "kappa", "beta")),
    ("projection", "baryon_number", int),
)
#: A run's name has these only if they are scanned, so that the names of other scans stay short.
_NAMED_IF_SCANNED = "action.kappa", "action.theta", "action.kappa_u", "action.kappa_s"
MOST_TASKS = 10_000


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
        self.settings.continuing(run, self.folder)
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
    if is_run(folder) or os.path.isfile(folder):
        raise InputError(f"{folder} is a single run or a file: a scan needs a folder of its own")
    given = read_input(source, overrides)
    lists = _lists(given.tables.get("scan", {}), Input({}).changed(overrides))
    if (count := prod(map(len, lists.values()))) > MOST_TASKS:
        raise InputError(f"the scan has {count} runs, and at most {MOST_TASKS} are allowed")
    chained = convert("scan.from_neighbour", given.tables["scan"].get("from_neighbour", False), bool, Key())
    along = next((name for name in reversed(lists) if len(lists[name]) > 1), "replicas")
    if chained and along in ("replicas", "run.start", "lattice.size"):
        raise InputError("scan.from_neighbour needs a list of several values of B or of a key of [action]")
    tasks: list[Task] = []
    for number, (replica, point) in enumerate(product(lists["replicas"], _points(lists))):
        neighbour = tasks[-1] if chained and point[along] != lists[along][0] else None
        tasks.append(_task(number, given, point, replica, folder, neighbour))
    if len({task.folder for task in tasks}) < count:
        raise InputError("the lists of the scan name one run twice, or a key that its algorithm ignores")
    if only is not None and only >= count:
        raise InputError(f"there is no task {only}: this scan has the tasks 0 to {count - 1}")
    if only is not None and (task := tasks[only]).neighbour and task.waits():
        raise InputError(f"task {only} starts from {task.neighbour.folder}: finish task {only - 1} first")
    return [task.looked_up() for task in tasks if only in (None, task.number)]


def _lists(scan: Mapping[str, Any], overridden: Input) -> dict[str, Any]:
    if not scan:
        raise InputError(
            "nothing to scan: give a list such as --baryon-number or --beta, or a [scan] section"
        )
    replicas = convert("scan.replicas", scan.get("replicas", 1), int, rules_of(ScanParameters, "replicas"))
    lists: dict[str, Any] = {"replicas": range(1, replicas + 1)}
    for section, name, kind in (row for row in SCANNED if row[1] in scan):
        if name in overridden.tables.get(section, {}):
            raise InputError(f"--set {section}.{name} would have no effect: set scan.{name} instead")
        rules = rules_of(SECTIONS[section], name)
        words = _sizes(scan[name]) if name == "size" else _words(name, scan[name], kind)
        values = [convert(f"scan.{name}", word, kind, rules) for word in words]
        if not values or len(set(values)) < len(values):
            raise InputError(f"scan.{name} must list at least one value, and none twice, not {values}")
        lists[f"{section}.{name}"] = values
    return lists


def _sizes(given: Any) -> list[Any]:
    """The lattices in a list of them, or in a text such as "4x4x4x4 6x6x6x4"."""
    if isinstance(given, str):
        return given.replace(",", " ").split()
    if isinstance(given, list | tuple) and not all(isinstance(part, int) for part in given):
        return [size for part in given for size in _sizes(part)]
    return [given]


def _words(name: str, given: Any, kind: Any) -> list[Any]:
    """The entries of a list, or of a text such as "5.1 5.2" or "0..4, 8"."""
    if isinstance(given, list | tuple):
        return [word for part in given for word in _words(name, part, kind)]
    if not isinstance(given, str) or (kind is float and re.fullmatch(r"\d+,\d+", given)):  # 5,2 is no list
        return [given]
    words: list[Any] = []
    for word in re.sub(r"\s*\.\.+\s*", "..", given).replace(",", " ").split():
        if ".." in word and kind is not int:
            raise InputError(f"scan.{name} takes no range, such as {show(word)}: list its values")
        if ".." in word:
            first, last = (
                convert(f"each end of scan.{name}", end, int, Key()) for end in word.split("..", 1)
            )
            if abs(last - first) >= MOST_TASKS:
                raise InputError(f"scan.{name} = {show(word)} is more than the {MOST_TASKS} runs of a scan")
            words += range(first, last + 1) if first <= last else range(first, last - 1, -1)
        else:
            words.append(word)
    return words


def _points(lists: Mapping[str, Any]) -> list[dict[str, Any]]:
    names = [name for name in lists if name != "replicas"]
    return [dict(zip(names, values, strict=True)) for values in product(*(lists[name] for name in names))]


def _task(
    number: int, given: Input, point: dict[str, Any], replica: int, folder: Path, neighbour: Task | None
) -> Task:
    common = replace(given.without_scan(), scan=given)
    settings = read_settings(common, point)
    projection = settings.chain.projection
    if "projection.baryon_number" in point and not projection:
        raise InputError(f'run.algorithm = "{settings.run.algorithm}" has no baryon number to scan')
    name = _name(settings, point, replica)
    overrides = point | {"run.seed": _seed(settings, name)}
    if neighbour:
        overrides["run.start"] = str(neighbour.folder)
    task = Task(number, folder / name, common, overrides, read_settings(common, overrides), first=number)
    return (
        replace(task, neighbour=replace(neighbour, neighbour=None), first=neighbour.first)
        if neighbour
        else task
    )


def _name(settings: Settings, point: dict[str, Any], replica: int) -> str:
    """Such as B1-beta5.2, or B1-beta1.8-kappa0.14-iwasaki-csw1.605-flavours3-6x6x6x4-r2."""
    action, projection = settings.chain.action, settings.chain.projection
    words = [f"B{projection.baryon_number}"] if projection else []
    if projection and projection.up_to:
        words[0] += f"to{projection.up_to}"
    words.append(f"beta{action.beta!r}")
    words += [f"{key.partition('.')[2]}{point[key]!r}" for key in _NAMED_IF_SCANNED if key in point]
    for key, value in improvements(vars(action)).items():
        words.append({"gauge": "", "c1": "c1_"}.get(key, key) + str(value))
    words += [spell(settings.lattice.size)] * ("lattice.size" in point)
    words += [point["run.start"]] if "run.start" in point else []
    return "-".join(words) + (f"-r{replica}" if replica > 1 else "")


def _seed(settings: Settings, name: str) -> int:
    """It stays the same when the lists grow, and differs between scans that one might compare."""
    chain, run = settings.chain, settings.run
    estimator = chain.projection.estimator if chain.projection else None
    words = f"{run.seed} {name} {settings.lattice.size} {chain.action.kappa} {run.algorithm} {estimator}"
    return int.from_bytes(hashlib.sha256(words.encode()).digest()[:6])  # Exact in any JSON reader.
